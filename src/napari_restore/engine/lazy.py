"""A job as a dask graph, with one chunk for each tile."""

import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.job import Job
from napari_restore.engine.prepared import PreparedTask, TileInput
from napari_restore.engine.run import Result
from napari_restore.numerics.threads import serially
from napari_restore.warning import raise_warnings


def is_lazy(array: Any) -> bool:
    # Importing dask is slow, and without it there can be no dask array.
    return "dask.array" in sys.modules and isinstance(array, sys.modules["dask.array"].Array)


class _ChunkSolver:
    def __init__(self, prepared: PreparedTask, rules: list[Any], other_names: list[str]) -> None:
        self.prepared, self.rules, self.other_names = prepared, rules, other_names

    def __call__(
        self, values: NDArray[Any], noise_map: Any, *masks: Any, block_id: tuple[int, ...]
    ) -> NDArray[Any]:
        tiling, layout = self.prepared.tiling, self.prepared.tiling.layout
        tile = tiling.at([i for axis, i in enumerate(block_id) if axis != layout.channel_axis])
        here = (0,) * len(tile.stack_index)
        ignore, holes, *others = (
            rule if mask is None else np.array(layout.read(mask, here)[0])
            for mask, rule in zip(masks, self.rules, strict=True)
        )
        given = TileInput(
            layout.read(values, here),
            ignore,
            holes,
            None if noise_map is None else layout.read(noise_map, here),
            dict(zip(self.other_names, others, strict=True)),
        )
        # Dask spreads the tiles over the cores itself.
        result = serially(lambda _: self.prepared.solve(tile, given), None)
        raise_warnings(text for text in result.warnings if text not in self.prepared.estimates.warnings)
        stacked = [axis for axis, key in enumerate(layout.selector(here)) if isinstance(key, int)]
        return np.expand_dims(result.image, stacked)


def solve_lazily(job: Job) -> Result:
    import dask.array as da

    layout, tiling = job.layout, job.tiling

    def with_channels(per_pixel_axis: list[Any], value: Any) -> tuple[Any, ...]:
        axis = layout.channel_axis
        return tuple(
            per_pixel_axis if axis is None else [*per_pixel_axis[:axis], value, *per_pixel_axis[axis:]]
        )

    def in_tiles(array: Any) -> Any:
        array = array.rechunk(with_channels(tiling.chunks(), -1))
        depth = with_channels([*[0] * len(layout.stack_shape), *tiling.margins], 0)
        overlap = partial(da.overlap.overlap, boundary="none", allow_rechunk=False)
        return overlap(array, dict(enumerate(depth))) if any(depth) else array

    def chunked(mask: Any) -> Any:
        if mask is None or callable(mask):
            return None
        everywhere = da.broadcast_to(da.asarray(mask) != 0, layout.pixel_shape)
        return in_tiles(everywhere[with_channels([slice(None)] * everywhere.ndim, None)])

    masks = job.ignore, job.mask, *job.other_masks.values()
    rules = [mask if callable(mask) else None for mask in masks]
    image = da.map_blocks(
        _ChunkSolver(job.prepared, rules, list(job.other_masks)),
        in_tiles(job.image),
        None if job.noise_map is None else in_tiles(da.asarray(job.noise_map)),
        *map(chunked, masks),
        chunks=with_channels(tiling.chunks(enlarged=True), (layout.channels,)),
        dtype=job.result_type,
        meta=np.empty((0,) * len(layout.shape), job.result_type),
        token=job.task.name,
    )
    return Result(image, 0, "lazy", {}, job.recipe, warnings=tuple(job.prepared.estimates.warnings))
