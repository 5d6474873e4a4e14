"""The estimates of a whole layer, for a run on one slice or a region of it. Uses neither Qt nor a layer."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_restore.engine.task import Estimates
from napari_restore.io.lazy_array import LazyArray, Ranges, as_slices, lazy_view
from napari_restore.schema import keys_where
from napari_restore.tasks.base import make_job
from napari_restore.tasks.noise_estimate import MapNoise
from napari_restore.tasks.region import MapLocalLevel, needs_local_levels
from napari_restore.tasks.registry import make_task, task_class
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.layer_stack import LayerStack

_COMPARED_VALUES = 1009


def map_noise(
    pixels: np.ndarray, plane: LayerSlice, estimates: Estimates, task: type[MapNoise] = MapNoise
) -> np.ndarray:
    """The standard deviation that `estimates` give each pixel of one slice."""
    arguments = {"channel_axis": plane.channel_axis, "ignore": plane.ignored}
    job = make_job(task, pixels, arguments, estimates=estimates, whole=True, solves=False)
    return job.start(job.tiling[0], diagnostics=False).image


@dataclass(eq=False)
class Measured:
    """What was last measured on a layer. Its owner replaces it when the layer's data change."""

    key: tuple[Any, ...] = ()
    estimates: Any = None
    is_tiled: bool = False
    levels: dict[tuple[int, ...], np.ndarray] = field(default_factory=dict)  # of the latest slice


@dataclass(frozen=True)
class Study:
    """All of a layer. Its methods read pixels, so they belong on the worker's thread."""

    stack: LayerStack
    measured: Measured

    def job_options(self, task: str, settings: dict[str, Any], part: LayerSlice) -> dict[str, Any]:
        """With these, a job on `part` solves it as a job on the whole layer would."""
        estimates = self._estimates(task, settings)
        options = {"estimates": estimates}
        if part.is_cropped and needs_local_levels(estimates, self.measured.is_tiled):
            levels, box = self._local_levels(estimates), tuple(part.index[axis] for axis in self.stack.order)
            options["noise_map"] = levels[box] if len(part.axes) == 2 else lazy_view(levels, box)
        return options

    @property
    def _pixels(self) -> LazyArray:
        return lazy_view(self.stack.pixels, order=self.stack.order)

    def _estimates(self, task: str, settings: dict[str, Any]) -> Any:
        plane, measured = self.stack.in_view, self.measured
        given = make_task(task, settings)
        # No estimate depends on these settings, except that Strength multiplies the weight.
        unmeasured = keys_where(type(given), renews=())
        needed = {key: value for key, value in given.settings().items() if key not in unmeasured}
        key = needed, self.stack.order, plane.padding, _some_values(plane.data)
        if key != measured.key:
            job = make_job(task_class(task), self._pixels, needed | {"ignore": plane.ignored}, solves=False)
            measured.estimates, measured.is_tiled = job.prepared.estimates, job.tiling.is_tiled
            measured.key, measured.levels = key, {}
        weight = given.adapt_reused({"weight": measured.estimates.weight}, needed)["weight"]
        return replace(measured.estimates, weight=weight)

    def _local_levels(self, estimates: Estimates) -> LazyArray:
        pixels, split = self._pixels, len(self.stack.order) - 2

        def of_slice(slice_index: tuple[int, ...]) -> np.ndarray:
            if (levels := self.measured.levels.get(slice_index)) is None:
                levels = map_noise(pixels[slice_index], self.stack.in_view, estimates, MapLocalLevel)
                self.measured.levels = {slice_index: levels}
            return levels

        def read(ranges: Ranges) -> np.ndarray:
            values = np.empty([len(side) for side in ranges])
            for at in np.ndindex(values.shape[:split]):
                slice_index = tuple(side[step] for side, step in zip(ranges, at, strict=False))
                values[at] = of_slice(slice_index)[as_slices(ranges[split:])]
            return values

        return LazyArray(pixels.shape, float, read)


def _some_values(data: Any) -> bytes:
    """They show most edits in place, of which napari gives no notice."""
    if not isinstance(data, np.ndarray):
        return b""
    return np.asarray(data).flat[np.linspace(0, data.size - 1, _COMPARED_VALUES, dtype=np.intp)].tobytes()
