"""Marking the impulses of each channel: by their values, and as outliers from the noise model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.working import MaskedImage, Units, WorkingImage
from napari_restore.estimation.format2_noise import AnyNoiseModel
from napari_restore.estimation.hot_pixels import Outliers, defect_threshold, find_outliers
from napari_restore.estimation.impulses import MaskedSlice, find_impulses, has_value, padding_under_impulses
from napari_restore.numerics.arrays import Mask
from napari_restore.numerics.smoothing import gaussian
from napari_restore.tasks.noise import estimate_noise_model, noise_map, without_points

Rates = dict[float, float]

_LEAST_LEVEL = 0.01  # of the spread. A clean photograph has real points that stand out of its tiny noise.


class Channel(NamedTuple):
    """One channel of a slice. Impulses in its padding are replaced, and the others are its holes."""

    source: WorkingImage
    impulses: Mask
    clipped: Mask  # pixels that have an impulse value but belong to the scene


def planes_of(source: WorkingImage) -> list[MaskedSlice]:
    return [MaskedSlice(channel[0], source.known[0]) for channel in source.pixels.values]


def _channel(source: WorkingImage, plane: MaskedSlice, impulses: Mask, rates: Rates) -> Channel:
    values, known, holes = plane.values, plane.usable & ~impulses, impulses
    if len(source.pixels.values) == 1 and (found := padding_under_impulses(plane, impulses)):
        padding, value = found
        values, known, holes = np.where(padding, value, values), known & ~padding, holes & ~padding
    pixels = MaskedImage(values[None, None], known[None], holes[None])
    clipped = known & np.isin(values, list(rates))
    return Channel(replace(source, pixels=pixels), impulses[None], clipped[None])


def _by_value(source: WorkingImage, rates: Rates) -> list[Channel]:
    channels: list[Channel] = source.memo.setdefault(tuple(rates.items()), [])
    for plane in planes_of(source)[len(channels) :]:
        channels.append(_channel(source, plane, find_impulses(plane, rates), rates))
    return channels


def _remainder(source: WorkingImage, rates: Rates) -> MaskedImage:
    """All channels, without padding and without the impulses that their values gave away."""
    known = np.logical_and.reduce([channel.source.known for channel in _by_value(source, rates)])
    return MaskedImage(source.pixels.values, known)


def _least_step(values: NDArray[Any]) -> float:
    steps = np.diff(np.unique(values).astype(float))
    return float(steps.min()) if steps.size else 0.0


def _outliers(source: WorkingImage, rates: Rates, model: AnyNoiseModel) -> list[Outliers]:
    # In the slice's own units, so that a reused recipe finds the same pixels as its first run.
    key = "outliers", *rates.items(), repr(model)
    if key not in source.memo:
        pixels = _remainder(source, rates)
        rest = replace(source, pixels=pixels, units=Units.of([pixels]))
        # Photon noise is judged at a brightness between a pixel's own and that of its surroundings.
        noise = noise_map(rest, model, (rest.working + gaussian(rest.working, 1.5)) / 2)
        # Rare single counts on an empty ground are not defects.
        least = _least_step(pixels.sample()) / rest.units.spread / 2
        source.memo[key] = []
        for plane, channel, level in zip(planes_of(source), _by_value(source, rates), noise, strict=True):
            values, usable = rest.units.to_working(plane.values), plane.usable & ~channel.impulses[0]
            suspects = has_value(plane, list(rates))
            source.memo[key].append(find_outliers(values, usable, np.maximum(level[0], least), suspects))
    found: list[Outliers] = source.memo[key]
    return found


class OutlierSearch(NamedTuple):
    """How hot and dead pixels are found. With ``values``, only clusters of those values are sought."""

    model: AnyNoiseModel
    threshold: float
    values: Sequence[float] | None

    @classmethod
    def of(
        cls, samples: Sequence[WorkingImage], rates: Rates, values: Sequence[float] | None
    ) -> "OutlierSearch":
        remainders = [_remainder(sample, rates) for sample in samples]
        units = Units.of(remainders)
        pairs = zip(samples, remainders, strict=True)
        rests = [replace(sample, pixels=rest, units=units) for sample, rest in pairs]
        found = estimate_noise_model([without_points(rest) for rest in rests])
        # Defects would raise a map or a slice's own level, and the search follows the local texture anyway.
        # A level that is too low gives false alarms, so it is taken at the high end of its error.
        least = _LEAST_LEVEL * units.spread
        levels = [max(level * (1 + 2 * max(found.errors)), least) for level in found.levels]
        model = replace(found.uniform(levels), growths=found.growths)
        outliers = [plane for sample in samples for plane in _outliers(sample, rates, model)]
        return cls(model, defect_threshold(outliers), values)


def split_channels(source: WorkingImage, rates: Rates, search: OutlierSearch | None) -> list[Channel]:
    channels = _by_value(source, rates)
    if search is None:
        return channels
    marked = []
    outliers = _outliers(source, rates, search.model)
    for plane, channel, found in zip(planes_of(source), channels, outliers, strict=True):
        more = (
            found.stuck & has_value(plane, search.values)
            if search.values
            else found.defects(search.threshold)
        )
        marked.append(_channel(source, plane, channel.impulses[0] | more, rates) if more.any() else channel)
    return marked
