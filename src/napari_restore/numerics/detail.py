"""Giving back what a denoiser removed that was not noise.

What was removed is split into three bands. The coarsest is the contrast that total variation costs,
which would shift tissue means, and all of it returns. The other two return where their local energy
rises above that of the noise, as in a Wiener filter. CT noise varies across a slice and fills the
finest band alone, so there that band tells the local noise level instead. A trace of CT noise stays
everywhere: it hides the flat patches that make total variation look like plastic.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_restore.numerics.arrays import Field, Flat
from napari_restore.numerics.jit import ONE, TINY, ZERO, inline, kernel
from napari_restore.numerics.noise import Noise
from napari_restore.numerics.smoothing import gaussian
from napari_restore.numerics.threads import in_parallel

_FINE_SIGMA, _CONTRAST_SIGMA, _WINDOW_SIGMA = 0.72, 2.0, 3.6
_FINE_STEEPNESS, _MIDDLE_STEEPNESS = np.float32(1.2), np.float32(2.2)
_MARGIN = 1.15  # Local energies of pure noise scatter about this far above their mean.
_TRACE = 0.15


class _Floors(NamedTuple):
    fine: np.float32
    middle: np.float32
    correlation: np.float32
    trace: np.float32


@inline
def _share(energy: np.float32, floor: np.float32, steepness: np.float32) -> np.float32:
    return min(steepness * (ONE - floor / (energy + TINY)), ONE)


@kernel
def _recombine(
    smooth: Flat, fine: Flat, middle: Flat, energies: tuple[Flat, Flat], k: _Floors, contrast: Flat
) -> None:
    """Write the restored image over ``contrast``."""
    fine_energy, middle_energy = energies
    for i in range(len(smooth)):
        louder = ONE + k.correlation * max(fine_energy[i] * np.float32(_MARGIN) / (k.fine + TINY) - ONE, ZERO)
        fine_share = max((ONE - k.correlation) * _share(fine_energy[i], k.fine, _FINE_STEEPNESS), k.trace)
        middle_share = max(_share(middle_energy[i], k.middle * louder, _MIDDLE_STEEPNESS), k.trace)
        contrast[i] += smooth[i] + middle_share * (middle[i] - contrast[i]) + fine_share * fine[i]


def _low_pass(y: Any, x: Any) -> Any:
    return np.exp(-2 * (np.pi * _FINE_SIGMA) ** 2 * (y**2 + x**2))


def _local_energy(band: Field) -> Flat:
    squares = np.square(band)
    return gaussian(squares[0] if len(band) == 1 else squares.mean(axis=0), _WINDOW_SIGMA).ravel()


def recover_detail(observed: Field, smooth: Field, noise: Noise, strength: float = 1.0) -> Field:
    """Add to ``smooth`` the contrast and texture of ``observed``; the less, the greater ``strength``."""
    excess = min(max(strength, 1.0), 100.0)
    floors = _Floors(
        np.float32(_MARGIN * strength**2 * noise.variance_after(lambda y, x: 1 - _low_pass(y, x))),
        np.float32(_MARGIN ** (1 - noise.correlation) * strength**2 * noise.variance_after(_low_pass)),
        np.float32(noise.correlation),
        np.float32(_TRACE * noise.correlation / excess),
    )
    fine = observed - smooth
    middle, restored = in_parallel(lambda s: gaussian(fine, s), (_FINE_SIGMA, _CONTRAST_SIGMA * excess**0.5))
    fine -= middle
    fine_energy, middle_energy = in_parallel(_local_energy, (fine, middle))
    for c in range(len(smooth)):
        bands = smooth[c].ravel(), fine[c].ravel(), middle[c].ravel()
        _recombine(*bands, (fine_energy, middle_energy), floors, restored[c].ravel())
    return restored
