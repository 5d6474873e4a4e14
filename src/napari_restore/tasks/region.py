"""Solving a part of an array with the estimates of the whole, as the viewer does for a preview."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.job import Job
from napari_restore.engine.layout import Layout, as_array
from napari_restore.engine.pipeline import Phase, Pipeline
from napari_restore.engine.run import Result
from napari_restore.engine.task import Estimates, Task
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.models.solver import Unchanged
from napari_restore.tasks.base import make_job, maps_among
from napari_restore.tasks.noise import tile_noise
from napari_restore.tasks.noise_estimate import MapNoise
from napari_restore.warning import raise_warnings


@dataclass(frozen=True, kw_only=True, eq=False)
class MapLocalLevel(MapNoise):
    """The deviation without its growth with brightness, which a task applies to a given map itself."""

    def pipeline(self, source: WorkingImage, estimates: Estimates) -> Pipeline:
        assert isinstance(estimates.noise_model, NoiseModel)
        noise = tile_noise(source, estimates.noise_model)
        levels = np.broadcast_to(noise.levels * noise.local_factors, source.working.shape)
        return Pipeline([lambda *_: Phase(Unchanged(), lambda _: levels.astype(float) * estimates.spread)])


def needs_local_levels(estimates: Estimates, is_tiled: bool) -> bool:
    """How noisy a region is beside the rest is read on its whole slice, unless that is solved in tiles."""
    model = estimates.noise_model
    return isinstance(model, NoiseModel) and (model.varies_by_slice or any(model.unevenness)) and not is_tiled


def _checked_region(region: Any, layout: Layout) -> tuple[int | slice, ...]:
    """One entry for each axis but that of the channels."""
    shape, given = layout.pixel_shape, region if isinstance(region, tuple) else (region,)
    if layout.channel_axis not in (None, len(layout.shape) - 1):
        raise ValueError("region needs the channels on the last axis. Move them there.")
    if len(given) > len(shape):
        raise ValueError(f"region has {len(given)} entries, but the image has {len(shape)} axes of pixels.")
    entries = (*given, *[slice(None)] * (len(shape) - len(given)))
    for axis, (entry, size) in enumerate(zip(entries, shape, strict=True)):
        if isinstance(entry, slice) and entry.step in (None, 1) and range(size)[entry]:
            continue
        if not (
            isinstance(entry, int | np.integer) and axis < len(layout.stack_shape) and -size <= entry < size
        ):
            raise ValueError(
                f"region has {entry!r} for axis {axis}, of length {size}. "
                "Give a range such as 2:9 that holds pixels, or the index of a slice."
            )
    return entries


def _local_levels(whole: Job, region: tuple[int | slice, ...]) -> NDArray[Any]:
    slices, arguments = whole.image[region[:-2]], {"channel_axis": -1 if whole.layout.channel_axis else None}
    layout, levels = Layout.of(slices.shape, arguments["channel_axis"], volume=False), []
    for index in np.ndindex(layout.stack_shape):
        given, estimates = arguments | {"ignore": whole.ignore}, whole.prepared.estimates
        job = make_job(MapLocalLevel, slices[index], given, estimates=estimates, whole=True, solves=False)
        levels.append(job.start(job.tiling[0], diagnostics=False).image[region[-2:]])
    return np.reshape(levels, (*layout.stack_shape, *levels[0].shape)).astype(float)


def solve_region(kind: type[Task[Any]], image: Any, arguments: Mapping[str, Any], region: Any) -> Result:
    masks = [key for key in ("ignore", kind.mask_argument or "") if np.ndim(arguments.get(key, 0))]
    if arrays := masks + maps_among(kind, arguments):
        raise ValueError(f"region cannot be combined with an array as {arrays[0]}. Crop both yourself.")
    image = as_array("image", image)
    whole = make_job(kind, image, arguments, solves=False)
    region, estimates = _checked_region(region, whole.layout), whole.prepared.estimates
    sides = zip(region, whole.layout.pixel_shape, strict=True)
    is_cropped = any(isinstance(entry, slice) and len(range(size)[entry]) < size for entry, size in sides)
    options: dict[str, Any] = {"estimates": estimates}
    if is_cropped and needs_local_levels(estimates, whole.tiling.is_tiled):
        options["noise_map"] = _local_levels(whole, region)
    is_one_slice = sum(isinstance(entry, slice) for entry in region) == 2
    part = np.asarray(image[region]) if is_one_slice else image[region]
    own = dict(arguments) | ({"channel_axis": -1} if whole.layout.channel_axis else {})
    if whole.task.spacing:
        own["spacing"] = whole.task.spacing[-whole.layout.dimensions :]
    result = make_job(kind, part, own, whole=is_one_slice, in_memory=True, **options).solve()
    raise_warnings(result.warnings)
    return result
