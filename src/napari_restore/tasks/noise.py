"""The noise model as tasks use it: measured on a few tiles, then evaluated on each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.format2_noise import AnyNoiseModel, Format2Noise
from napari_restore.estimation.impulses import median_of_nine
from napari_restore.estimation.noise_features import Cells
from napari_restore.estimation.noise_measurement import (
    Measurement,
    local_deviation,
    measure_noise,
    plane_level,
    slice_factor,
)
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.numerics.arrays import Field, Mask, mixed
from napari_restore.numerics.smoothing import gaussian
from napari_restore.tasks.format2_noise import format2_deviation

GivenNoise = float | list[float] | NoiseModel | None

_SAMPLED_PLANES = 5
_LARGEST_VALUE = 10  # in working units
_BRIGHTNESS_SIGMA = 1.5  # of the blur that stands in for the clean image
_LEAST_FACTOR = 1e-3  # A given map may hold zeros.
_VISIBLE_NOISE = 0.01  # of the spread. A wrong level below it does too little harm to warn of.
_DOUBTFUL_ERROR = 0.15  # the expected error of the level, as a share of it
_POINT_RATIO = 15.0  # to the median detail nearby. For white noise that is 9 standard deviations.
_POINT_CELL = 8  # the side of the cells in which that median is taken
_POINT_HALO = np.ones((1, 3, 3), bool)

_UNCERTAIN = (
    "The noise is hard to tell from fine texture here, so its level is uncertain. "
    "Check what was removed, or give the noise level."
)
_NOISE_FLOOR = (
    "This looks like a magnitude image, as in MR. Its Rician noise floor raises dark tissue, and smoothing "
    "does not lower that. For true levels, subtract the background's mean square from the squared result."
)


def sampled_planes(samples: Sequence[WorkingImage]) -> list[tuple[Field, Mask]]:
    """A few planes with all their channels, none of them blank if others are not."""
    planes = [(sample.working[:, z], sample.known[z]) for sample in samples for z in range(len(sample.known))]
    if len(planes) > len(samples):
        planes = [(image, known) for image, known in planes if np.ptp(image[:, ::3, ::3])] or planes
    chosen = planes[len(planes) // (2 * _SAMPLED_PLANES) :: max(1, len(planes) // _SAMPLED_PLANES)]
    return [(_bounded(image), known) for image, known in chosen]


def _bounded(field: Field) -> Field:
    """A hot pixel then weighs no more in the cells' statistics than a strong edge does."""
    return np.clip(field, -_LARGEST_VALUE, _LARGEST_VALUE)


def _points(plane: Field) -> Mask:
    """Specks and thin lines that stand far out of the detail around them."""
    detail = abs(plane - median_of_nine(plane))
    padded = np.pad(detail, [(0, -size % _POINT_CELL) for size in plane.shape], "symmetric")
    cells = padded.reshape(len(padded) // _POINT_CELL, _POINT_CELL, -1, _POINT_CELL)
    typical = ndimage.maximum_filter(np.median(cells, axis=(1, 3)), 3)
    per_pixel = typical.repeat(_POINT_CELL, 0).repeat(_POINT_CELL, 1)
    limit = _POINT_RATIO * per_pixel[: len(plane), : plane.shape[1]]
    return (detail > limit) & (limit > 0)


def without_points(source: WorkingImage) -> WorkingImage:
    """For a measurement: a few beads or hot pixels would pass for noise that rises with brightness."""
    points = np.any([[_points(plane) for plane in channel] for channel in source.working], axis=0)
    if not points.any() or not (known := source.known & ~ndimage.binary_dilation(points, _POINT_HALO)).any():
        return source
    return replace(source, pixels=source.pixels._replace(known=known))


def _cells(source: WorkingImage, channel: int, z: int) -> Cells:
    """Those of a single plane are kept, since both its model and its map are read from them."""
    if len(source.known) > 1:
        return Cells.of(_bounded(source.working[channel, z]), source.known[z])
    if (key := ("cells", channel)) not in source.memo:
        source.memo[key] = Cells.of(_bounded(source.working[channel, 0]), source.known[0])
    found: Cells = source.memo[key]
    return found


def measure_samples(samples: Sequence[WorkingImage], given: GivenNoise = None) -> Measurement:
    """In the image's units. Given levels and maps are kept, but the spectrum is still measured."""
    first, channels = samples[0], len(samples[0].working)
    centre, spread = first.units
    if isinstance(given, NoiseModel):
        return Measurement(given, False)
    if isinstance(given, list) and len(given) not in (1, channels):
        raise ValueError(
            f"noise has {len(given)} values, but the image has {channels} channel{'s' * (channels > 1)}. "
            "Give one value or one for each channel, and check channel_axis."
        )
    if first.noise_map is not None:
        squares = [np.square(sample.working_noise, dtype=float).mean(axis=(1, 2, 3)) for sample in samples]
        given = (np.sqrt(np.mean(squares, axis=0)) * spread).tolist()
    is_one_plane = len(samples) == len(first.known) == 1
    cells = [_cells(first, channel, 0) for channel in range(channels)] if is_one_plane else ()
    found = measure_noise(sampled_planes(samples), first.in_stack or len(first.known) > 1, cells)
    model = found.model.rescaled(-centre / spread, 1 / spread)
    if given is None:
        return found._replace(model=model)
    return found._replace(model=model.uniform(np.broadcast_to(given, channels).tolist()))


def estimate_noise_model(samples: Sequence[WorkingImage], given: GivenNoise = None) -> NoiseModel:
    return measure_samples(samples, given).model


def noise_warnings(samples: Sequence[WorkingImage], found: Measurement) -> list[str]:
    """About what the estimate cannot be sure of, and about noise that smoothing does not cure."""
    is_visible = found.model.level > _VISIBLE_NOISE * samples[0].units.spread
    return [_UNCERTAIN] * (is_visible and min(found.model.errors) > _DOUBTFUL_ERROR) + [
        _NOISE_FLOOR
    ] * found.has_floor


class TileNoise:
    """The model on one tile, in working units. Make one with `tile_noise`, which measures a tile once."""

    def __init__(self, source: WorkingImage, model: NoiseModel) -> None:
        self.model = model = model.for_tile(*source.units, len(source.working))
        self.levels = np.array(model.levels, np.float32)[:, None, None, None]
        self.local_factors = self._measure_local_factors(source)
        """The deviation over what level and brightness explain. It broadcasts to the tile."""
        self.factors = self.factors_at(
            gaussian(source.working, _BRIGHTNESS_SIGMA) if any(model.growths) else source.working
        )
        """The deviation over the channel's level. It broadcasts to the tile."""
        self.mixing = np.array(model.mixing) * self.levels[:, 0, 0]
        """From components whose noise is independent, and of unit variance where the factors are 1."""

    def _measure_local_factors(self, source: WorkingImage) -> Field:
        if source.noise_map is not None:
            return np.maximum(source.working_noise / self.levels, np.float32(_LEAST_FACTOR))
        model, (count, depth, *shape) = self.model, source.working.shape
        by_slice = model.varies_by_slice and not source.is_part  # A factor for each tile would show as seams.
        factors = np.ones((count, depth, *(shape if any(model.unevenness) else (1, 1))), np.float32)
        for z in range(depth if by_slice or any(model.unevenness) else 0):
            planes, factor = [_cells(source, channel, z) for channel in range(count)], 1.0
            if by_slice:
                factor = slice_factor(
                    float(np.median([plane_level(p, model, c) for c, p in enumerate(planes)]))
                )
            factors[:, z] = factor
            for channel in np.flatnonzero(model.unevenness).tolist():
                factors[channel, z] *= local_deviation(planes[channel], model, channel, tuple(shape), factor)
        for channel in range(count):
            source.memo.pop(("cells", channel), None)
        return factors

    def factors_at(self, clean: Field | None) -> Field:
        """As ``factors``, for this estimate of the image without its noise."""
        if clean is None:
            return self.factors
        if not any(self.model.growths):
            return self.local_factors
        pairs = zip(map(self.model.growth, range(len(clean))), clean, strict=True)
        return self.local_factors * np.sqrt([g.variance(x) if g else np.ones_like(x) for g, x in pairs])

    def component_variances(self, clean: Field | None = None) -> Field:
        """Of the components' noise. It broadcasts to the tile."""
        shares = np.square(self.model.mixing, dtype=np.float32).T
        return mixed(shares / shares.sum(axis=1, keepdims=True), np.square(self.factors_at(clean)))


def tile_noise(source: WorkingImage, model: NoiseModel) -> TileNoise:
    if (key := ("noise", repr(model))) not in source.memo:
        source.memo[key] = TileNoise(source, model)
    found: TileNoise = source.memo[key]
    return found


def noise_map(source: WorkingImage, model: AnyNoiseModel, clean: Field | None = None) -> Field:
    """The standard deviation at each value, in working units. It may be a read-only view.

    ``clean`` is an estimate of the image without its noise, if one is at hand.
    """
    if isinstance(model, Format2Noise):
        return format2_deviation(source, model, clean)
    noise = tile_noise(source, model)
    return np.broadcast_to(noise.levels * noise.factors_at(clean), source.working.shape)
