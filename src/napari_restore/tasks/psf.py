"""The point spread function of a task: checking the user's, or making one from measured widths."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_restore.engine.layout import as_array
from napari_restore.numerics.psf import disc, gaussian, motion

gaussian_psf, disc_psf, motion_psf = gaussian, disc, motion  # their public names

_NARROWEST_SIGMA = 0.2  # A narrower Gaussian gives its neighbours under 4e-6.
_SCENE_SIDE = 96


def checked_psf(name: str, value: Any, dimensions: int = 3) -> NDArray[np.float64]:
    """The PSF as given, if it can be normalised and has at most this many dimensions."""
    psf = np.array(as_array(name, value), float)
    if psf.size == 0:
        raise ValueError(f"{name} is empty. Give a small image of how one point is blurred.")
    if psf.ndim < 2 or psf.size != math.prod(psf.shape[-dimensions:]):
        kinds = "2-D image" if dimensions == 2 else "2-D image or 3-D stack"
        raise ValueError(f"{name} must be one {kinds}, but its shape is {psf.shape}.")
    if not np.isfinite(psf).all():
        raise ValueError(f"{name} holds NaN or infinite values. Replace them, usually by 0.")
    if abs(psf.sum()) <= 1e-6 * abs(psf).sum():
        raise ValueError(f"{name} sums to zero, but a blur must keep the mean brightness.")
    return psf.reshape(psf.shape[-2 if psf.size == math.prod(psf.shape[-2:]) else -3 :])


def gaussian_within(sigma: Sequence[float], frame: Sequence[int]) -> NDArray[np.float64]:
    """A Gaussian with these widths in pixels, cut to fit in the frame. A width of 0 leaves its axis alone."""
    psf = gaussian([width * (width > _NARROWEST_SIGMA) for width in sigma])
    cuts = (max(length - size + 1, 0) // 2 for length, size in zip(psf.shape, frame, strict=True))
    psf = psf[*(slice(cut, -cut or None) for cut in cuts)]
    return psf / psf.sum()


def step_attenuation(psf: NDArray[np.float64]) -> float:
    """The factor by which a blur lowers the steps between neighbours, in a scene with a 1 / f spectrum."""
    plane = psf.sum(axis=0) if psf.ndim == 3 else psf
    shape = [max(_SCENE_SIDE, size) for size in plane.shape]
    y, x = np.meshgrid(*map(fft.fftfreq, shape), indexing="ij", sparse=True)
    steps = (np.sin(np.pi * y) ** 2 + np.sin(np.pi * x) ** 2) / np.maximum(y**2 + x**2, _SCENE_SIDE**-2)
    return math.sqrt(max(np.average(abs(fft.fft2(plane, shape)) ** 2, weights=steps), 1e-4))
