"""Splitting an image into bands of frequency, and the share of the noise that falls into each."""

from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.estimation.noise_model import Spectrum, grid_frequencies
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.smoothing import gaussian, gaussian_taps

SIGMAS = (0.56, 0.8, 1.4, 2.7, 5.2)  # Each blur follows the one before.
VARIANCE_ACROSS_SLICES = np.float32(3 / 8)  # what `blur_across_slices` leaves of noise


def has_thin_slices(spacing: tuple[float, ...]) -> bool:
    """Whether this is a volume whose neighbouring slices show much the same detail."""
    return len(spacing) == 3 and spacing[0] < 2.5 * spacing[2]


def blur_across_slices(field: Field) -> Field:
    return np.asarray(ndimage.correlate1d(field, (0.25, 0.5, 0.25), axis=-3, mode="mirror"))


def blurs(field: Field, count: int = len(SIGMAS)) -> Iterator[Field]:
    for sigma in SIGMAS[:count]:
        yield (field := gaussian(field, sigma))


def split_bands(field: Field) -> Iterator[Field]:
    """The differences of successive blurs within each plane, finest first. The last blur is left out."""
    for number, sigma in enumerate(SIGMAS):
        blurred = gaussian(field, sigma)
        yield np.subtract(field, blurred, out=field if number else None)  # All but the first are our own.
        field = blurred


@cache
def _gains() -> NDArray[np.float64]:
    """Of no blur and of each in turn, on the spectrum's grid."""
    gains = [np.ones(len(grid_frequencies()))]
    for taps in map(gaussian_taps, SIGMAS):
        waves = np.cos(2 * np.pi * np.outer(grid_frequencies(), np.arange(len(taps))))
        gains.append(gains[-1] * (2 * waves @ taps - taps[0]))
    return np.einsum("ky,kx->kyx", gains, gains)


def band_variances(spectrum: Spectrum) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """For noise of unit variance: what each band holds, and that over what it holds of white noise."""
    squares = np.square(np.diff(_gains(), axis=0))
    variances = (squares * spectrum.on_grid()).mean(axis=(1, 2))
    return variances, variances / squares.mean(axis=(1, 2))


def blur_variances(spectrum: Spectrum) -> NDArray[np.float64]:
    """What is left of noise of unit variance after each of the `blurs`."""
    return np.asarray((np.square(_gains()[1:]) * spectrum.on_grid()).mean(axis=(1, 2)))


def contrast_variance(spectrum: Spectrum, first: int, second: int) -> float:
    """The same for the difference of two of the `blurs`."""
    return float(np.mean(np.square(_gains()[first + 1] - _gains()[second + 1]) * spectrum.on_grid()))
