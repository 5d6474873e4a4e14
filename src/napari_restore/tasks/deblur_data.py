"""How far deblurring trusts each value of a tile, and whether its result can be trusted."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.engine.working import WorkingImage, finite_range
from napari_restore.estimation import outliers
from napari_restore.estimation.noise_model import Growth, NoiseModel
from napari_restore.numerics.arrays import Field, Mask
from napari_restore.numerics.pyramid import fill
from napari_restore.tasks.noise import GivenNoise, estimate_noise_model, without_points

_CONFIDENCE_RANGE = (1e-3, 10.0)  # by trial; a wider one slows the solvers and gains nothing
_WEAK_GROWTH, _WEAK_UNEVENNESS = 0.4, 0.3  # by trial, with benchmarks/blurred_noise.py
# Rings overshoot by this share of the result's range, and this share of the pixels by half as much. By trial.
_RINGING, _RINGING_SHARE = 0.15, 5e-4
_LEAST_PLATEAU = 5  # values at the top that show a ceiling, if they are also more than those just below
_OVER_CEILING = 0.1  # of the input's range. Less is the usual overshoot at an edge.


class Outliers(NamedTuple):
    """Shaped like the tile, since a hot or clipped value may be in one channel only."""

    spikes: Mask  # hot and dead pixels, which the solution replaces
    regions: Mask  # a constant fill and clipped highlights, which come back as they were

    @classmethod
    def none(cls, source: WorkingImage) -> "Outliers":
        return cls(*np.zeros((2, *source.working.shape), bool))

    @classmethod
    def find(cls, source: WorkingImage, noise: Field, psf: NDArray[Any]) -> "Outliers":
        found, sharpest = cls.none(source), outliers.sharpest_peaks(psf)
        for index in np.ndindex(source.working.shape[:2]):
            plane, known, level = source.working[index], source.known[index[1]], noise[index]
            regions = outliers.find_fill(plane, known, level)
            regions |= outliers.find_clipped(plane, known & ~regions, level)
            found.regions[index] = regions
            found.spikes[index] = outliers.find_spikes(plane, level, sharpest) & known & ~regions
        # Nothing could be solved without any data.
        return found if (source.known & ~found.all.any(axis=0)).any() else cls.none(source)

    @property
    def all(self) -> Mask:
        return self.spikes | self.regions

    def removed_from(self, source: WorkingImage) -> WorkingImage:
        """For estimates: without the pixels that are outliers in any channel."""
        if not (marked := self.all.any(axis=0)).any():
            return source
        return replace(source, pixels=source.pixels._replace(known=source.known & ~marked))

    def filled(self, source: WorkingImage) -> Field:
        """The tile with a smooth continuation in their place."""
        if not (marked := self.all).any():
            return source.working
        pairs = zip(source.working, marked, strict=True)
        return np.concatenate([fill(channel[None].copy(), source.known & ~bad) for channel, bad in pairs])

    def capped(self, result: NDArray[Any], source: WorkingImage, reach: Sequence[int]) -> NDArray[Any]:
        """Held under the ceiling within ``reach`` of a clipped region, in place.

        The region keeps its clipped values, so its sharpened rim would stand above it as a bright ring.
        """
        for channel, given, regions in zip(result, source.pixels.values, self.regions, strict=True):
            if regions.any() and (clipped := regions & (given == (top := given[source.known].max()))).any():
                near = ndimage.maximum_filter(clipped, reach) & source.known
                channel[near] = np.minimum(channel[near], top)
        return result

    def note(self) -> str:
        spikes, regions = (int(mask.any(axis=0).sum()) for mask in self)
        parts = [f"Replaced {spikes:,} hot or dead pixel{'s' * (spikes > 1)}."] * bool(spikes)
        return " ".join(parts + [f"Left {regions:,} clipped or filled pixels as they were."] * bool(regions))


def measure_blurred(samples: Sequence[WorkingImage], given: GivenNoise) -> NoiseModel:
    """A weak dependence on brightness or place is left out: it is mostly texture, and gains nothing."""
    model = estimate_noise_model([without_points(sample) for sample in samples], given)
    growths = [growth if growth and Growth(*growth).base < _WEAK_GROWTH else [] for growth in model.growths]
    return replace(model, growths=growths, unevenness=[x * (x > _WEAK_UNEVENNESS) for x in model.unevenness])


def is_uniform(noise: Field, level: float) -> bool:
    return bool(np.allclose([noise.min(), noise.max()], level, rtol=1e-3, atol=1e-9))


def confidence(
    source: WorkingImage, excluded: Mask, noise: Field | None, level: float
) -> Mask | Field | None:
    """Inverse variances, 1 where the noise equals ``level``. A mask or None if that says the same."""
    trusted = source.known & ~excluded
    if noise is not None and level > 0 and not is_uniform(noise, level) and trusted.any():
        lowest, highest = _CONFIDENCE_RANGE
        relative = np.clip(noise / np.float32(level), highest**-0.5, lowest**-0.5)
        return np.divide(trusted, np.square(relative), dtype=np.float32)
    if not excluded.any():
        return source.pixels.known
    return trusted[0] if (trusted == trusted[0]).all() else trusted.astype(np.float32)


def result_warnings(source: WorkingImage, result: NDArray[Any], peak: float) -> list[str]:
    """Sharpened spots pass the input's range on one side, by up to ``1 / peak``. Rings pass it on both."""
    if not source.known.any():
        return []
    given = source.pixels.values
    if source.pixels.known is not None:
        given, result = given[:, source.known], result[:, source.known]
    (low, high), (least, most) = finite_range(given), finite_range(result)
    lesser, greater = sorted((low - least, most - high))
    far = _RINGING * (most - least)
    beyond = result < low - far / 2 if low - least < most - high else result > high + far / 2
    if low < high and lesser > far and beyond.mean() > _RINGING_SHARE:
        return [
            "The result rings: it overshoots the input's range at both ends. "
            "Use a narrower PSF, or raise the strength."
        ]
    if low < high and greater > (high - low) / min(peak, 1):
        return ["The result lies far outside the range of the input's values. Check the PSF and the noise."]
    for before, after in zip(given, result, strict=True):
        bottom, top = finite_range(before)
        if finite_range(after)[1] > top + _OVER_CEILING * (top - bottom) and _is_ceiling(before, top):
            return [
                f"The image is clipped at {top:.6g}, and the result rises well above that. "
                "Values above it are estimates: do not measure them."
            ]
    return []


def _is_ceiling(values: NDArray[Any], top: float) -> bool:
    """Values pile up at a ceiling, and thin out toward any other maximum."""
    below = values[values < top]
    count = np.count_nonzero(values == top)
    return bool(below.size and count >= _LEAST_PLATEAU and count > 2 * np.count_nonzero(below == below.max()))
