"""A bound on the harm of denoising: what a run removed is compared with the noise that it assumed."""

import math
from operator import call
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.models.bands import blur_across_slices, blur_variances, blurs, contrast_variance
from napari_restore.models.detail import ComponentNoise
from napari_restore.numerics.arrays import Field, Mask
from napari_restore.numerics.smoothing import gaussian
from napari_restore.numerics.threads import in_parallel

# In standard deviations. Normal noise passes the first at one pixel in 2,000, and the second in 150,000.
_CLEAR, _CERTAIN = 3.5, 4.5
# A hot spot is this many times as bright as its surroundings, which are a blur of this sigma.
_HOT, _SURROUNDINGS, _LARGEST_LOSS = (1.5, 2.0), 12.0, 0.15
_BLOCK = 16
# Ratios of energies in a block, and the share of the blocks that must pass them.
_TOO_MUCH, _TOO_LITTLE = (2.5, 0.03), (0.25, 0.3)
_SPREAD = 2.5  # After a blur of one pixel, a line that is one pixel wide keeps its certainty.

_MORE_THAN_NOISE = (
    "More was removed than the noise explains, so the result has lost detail. "
    "Check what was removed, and lower the strength or the weight."
)
_LESS_THAN_ASSUMED = (
    "Much of the image has far less noise than was assumed, so detail may have been taken for noise. "
    "Check what was removed, and give a lower noise level or none."
)


def _certainty(values: Field, variance: float, precision: Field) -> Field:
    """From 0 to 1 as the values stand clear of noise with this share of the pixels' variance."""
    scores = abs(values)
    scores *= precision
    scores -= _CLEAR * math.sqrt(variance)
    scores /= (_CERTAIN - _CLEAR) * math.sqrt(variance)
    return np.clip(scores, 0, 1, out=scores)


def protect_structures(observed: Field, restored: Field, noise: ComponentNoise, thin_slices: bool) -> Field:
    """Give back, in one channel, what was removed and cannot have been noise.

    A structure that stands clear of the noise gets back its contrast: the blur of what it lost. Then any
    pixel or small spot that has still lost more than the noise explains gets its values back.
    """
    # The doubt about the level counts in favour of the structure.
    precision = np.divide(math.exp(noise.error), np.sqrt(noise.variance), dtype=np.float32)
    removed = observed - restored

    def near(values: Field, variance: float) -> Field:
        share = gaussian(_certainty(values, variance, precision), 1.0)
        return np.minimum(np.multiply(share, _SPREAD, out=share), 1, out=share)

    def structures() -> list[Field]:
        sharp, *_, wide = blurs(observed, 4)
        return [near(sharp - wide, contrast_variance(noise.spectrum, 0, 3))]

    def spots() -> list[Field]:
        _, lost = blurs(removed, 2)
        return [
            near(lost, blur_variances(noise.spectrum)[1]),
            blur_across_slices(lost) if thin_slices else lost,
        ]

    (is_structure,), (is_spot, lost_contrast) = in_parallel(call, [structures, spots])
    removed -= np.multiply(is_structure, lost_contrast, out=is_structure)
    removed *= 1 - np.maximum(is_spot, _certainty(removed, 1.0, precision), out=is_spot)
    return np.subtract(observed, removed, out=removed)


def protect_hot_spots(observed: Field, restored: Field, zero: float, trust: float) -> Field:
    """Bound what a hot spot loses of its height above ``zero``, whatever the noise.

    In PET the grain is as wide as a lesion and grows with the uptake, so no test tells the two apart, and
    yet the peak is the measurement. ``trust``, from 0 to 1, is how far the bound applies.
    """
    height = np.maximum(observed - np.float32(zero), 0)
    ratio = height / (gaussian(height, _SURROUNDINGS) + np.float32(1e-12))
    is_hot = np.clip((ratio - _HOT[0]) / (_HOT[1] - _HOT[0]), 0, 1)
    returned = trust * is_hot * np.maximum(observed - restored - _LARGEST_LOSS * height, 0)
    # The surroundings give up as much, or the mean of a noisy tissue would rise.
    return restored + returned - (1 - is_hot) * gaussian(returned, _SURROUNDINGS)


def disagreement(
    observed: Field, restored: Field, deviation: Field, known: Mask, strength: float
) -> list[str]:
    """Warnings about a result whose removed part is still unlike the noise, judged in blocks."""
    rows, columns = (size // _BLOCK for size in known.shape[1:])

    def blocks(field: NDArray[Any]) -> NDArray[Any]:
        """Shaped (..., row, column, pixel), from every second pixel."""
        parts = field[..., : rows * _BLOCK : 2, : columns * _BLOCK : 2]
        parts = parts.reshape(*field.shape[:-2], rows, _BLOCK // 2, columns, _BLOCK // 2).swapaxes(-2, -3)
        return parts.reshape(*parts.shape[:-2], _BLOCK**2 // 4)

    seen, whole = blocks(observed), blocks(known).all(axis=-1)
    variance = np.square(blocks(deviation), dtype=float).mean(axis=-1)
    # Clipped areas have no noise, whatever the rest has.
    counts = whole & ((seen == seen[..., :1]).mean(axis=-1) < 0.25) & (variance > 0)
    if counts.sum() < 8:
        return []
    removed = np.square(seen - blocks(restored), dtype=float).mean(axis=-1)[counts] / variance[counts]
    present = seen.var(axis=-1, dtype=float)[counts] / variance[counts]
    too_much = np.mean(removed > _TOO_MUCH[0] * max(strength, 1) ** 2) > _TOO_MUCH[1]
    too_little = np.mean(present < _TOO_LITTLE[0]) > _TOO_LITTLE[1]
    return [_MORE_THAN_NOISE] * bool(too_much) + [_LESS_THAN_ASSUMED] * bool(too_little)
