"""Detail recovery as recipes of formats 1 and 2 record it. It runs only under ``reuse``.

What was removed is split into three bands. All of the coarsest is added back, and the other two where their
local energy rises above that of the noise. With CT noise the finest band tells the local level instead.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_restore.estimation.format2_noise import BandNoise
from napari_restore.numerics.arrays import Field, Flat, mixed, split
from napari_restore.numerics.jit import ONE, TINY, ZERO, inline, kernel
from napari_restore.numerics.smoothing import gaussian_in_space
from napari_restore.numerics.threads import in_parallel

_FINE_SIGMA, _CONTRAST_SIGMA, _WINDOW_SIGMA = 0.72, 2.0, 3.6
_FINE_STEEPNESS, _MIDDLE_STEEPNESS = np.float32(1.2), np.float32(2.2)
_MARGIN = 1.15  # Local energies of pure noise scatter about this far above their mean.
_CT_NOISE_KEPT = 0.15


class _Thresholds(NamedTuple):
    fine: np.float32
    middle: np.float32
    correlation: np.float32
    least_share: np.float32


@inline
def _share(energy: np.float32, threshold: np.float32, steepness: np.float32) -> np.float32:
    return min(steepness * (ONE - threshold / (energy + TINY)), ONE)


@kernel
def _recombine(
    fine: Flat, middle: Flat, fine_energy: Flat, middle_energy: Flat, contrast: Flat, k: _Thresholds
) -> None:
    """Write the sum of the recovered bands over ``contrast``."""
    for i in range(len(fine)):
        local_level = ONE + k.correlation * max(
            fine_energy[i] * np.float32(_MARGIN) / (k.fine + TINY) - ONE, ZERO
        )
        fine_share = max(
            (ONE - k.correlation) * _share(fine_energy[i], k.fine, _FINE_STEEPNESS), k.least_share
        )
        middle_share = max(_share(middle_energy[i], k.middle * local_level, _MIDDLE_STEEPNESS), k.least_share)
        contrast[i] += middle_share * (middle[i] - contrast[i]) + fine_share * fine[i]


def _low_pass(y: Any, x: Any) -> Any:
    return np.exp(-2 * (np.pi * _FINE_SIGMA) ** 2 * (y**2 + x**2))


def recover_detail(
    observed: Field,
    smooth: Field,
    noise: BandNoise,
    strength: float,
    spacing: tuple[float, ...],
    factors: Field | None,
    basis: Field,
) -> Field:
    """Add to ``smooth`` the contrast and texture of ``observed``; the less, the greater ``strength``.

    ``factors`` is the noise's level at each value over ``noise.level``.
    """
    excess, width = min(max(strength, 1.0), 100.0), noise.width
    scale = excess**2 * min(strength, 1.0) ** 0.5
    thresholds = _Thresholds(
        np.float32(_MARGIN * scale * noise.variance_after(lambda y, x: 1 - _low_pass(y, x))),
        np.float32(_MARGIN ** (1 - noise.correlation) * scale * noise.variance_after(_low_pass)),
        np.float32(noise.correlation),
        np.float32(_CT_NOISE_KEPT * noise.correlation / excess),
    )
    fine = mixed(basis, observed - smooth if factors is None else (observed - smooth) / factors)
    middle, recovered = in_parallel(
        lambda blur: gaussian_in_space(fine, *blur),
        ((_FINE_SIGMA * width, spacing[-2:]), (_CONTRAST_SIGMA * excess**0.5 * width, spacing)),
    )
    fine -= middle
    window = _WINDOW_SIGMA * width
    energies = in_parallel(lambda band: gaussian_in_space(np.square(band), window, spacing), (fine, middle))
    bands = (split(field) for field in (fine, middle, *energies, recovered))
    for fine_part, middle_part, fine_energy, middle_energy, contrast in zip(*bands, strict=True):
        _recombine(fine_part, middle_part, fine_energy, middle_energy, contrast, thresholds)
    recovered = mixed(basis.T, recovered)
    return np.add(smooth, recovered if factors is None else recovered * factors, out=fine)
