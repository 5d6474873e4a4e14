"""A task with its estimates. It is small, can be pickled, and solves any tile in any process."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Result, Run
from napari_restore.engine.task import Estimates, Task
from napari_restore.engine.tiling import Tile, Tiling
from napari_restore.engine.working import MaskedImage, Neighbour, Units, WorkingImage
from napari_restore.models.solver import never
from napari_restore.numerics.arrays import Mask

MaskRule = Callable[[NDArray[Any]], NDArray[np.bool_] | None]
"""Makes a mask from pixel values, whose last two axes are rows and columns."""


class TileInput(NamedTuple):
    """One tile's values and masks, as they were read."""

    values: NDArray[Any]
    ignore: Mask | MaskRule | None
    holes: Mask | MaskRule | None
    noise_map: NDArray[Any] | None
    other_masks: Mapping[str, Mask]
    neighbours: Sequence[Neighbour] = ()

    def masked(self, task: Task[Any], tiling: Tiling, padding: float | None, gaps: bool) -> MaskedImage:
        """Without its alpha channel. A whole slice is searched for padding if its value is not given."""
        colours = self.values[:3] if tiling.layout.has_alpha else self.values
        ignore, holes = (_marked(mask, colours) for mask in (self.ignore, self.holes))
        if holes is None and task.mask_argument and not task.finds_own_mask:
            holes = np.zeros(colours.shape[1:], bool)
        value_or_search = not tiling.is_tiled if padding is None else padding
        return MaskedImage.classify(colours, ignore, holes, not task.finds_padding and value_or_search, gaps)

    def working(
        self,
        task: Task[Any],
        tiling: Tiling,
        tile: Tile,
        pixels: MaskedImage,
        units: Units,
        spacing: tuple[float, ...],
    ) -> WorkingImage:
        pixels = pixels if task.finds_padding else pixels.without_sentinels(units)
        noise_map = None if self.noise_map is None else self.noise_map[: len(pixels.values)]
        origin = (*tile.stack_index, *(side.start for side in tile.extent))
        in_stack = math.prod(tiling.layout.stack_shape) > 1
        alpha = self.values[3:] if tiling.layout.has_alpha else None
        more = origin, tiling.is_tiled, in_stack, self.other_masks, alpha, tiling.edges(tile), self.neighbours
        return WorkingImage(pixels, units, spacing, noise_map, *more)


def _marked(mask: Mask | MaskRule | None, values: NDArray[Any]) -> Mask | None:
    if not callable(mask):
        return mask
    marked = mask(values)
    if marked is not None and np.shape(marked) != values.shape:
        raise ValueError("A function given as mask or ignore must return an array shaped like its argument.")
    return None if marked is None else np.asarray(np.any(marked, axis=0))


@dataclass(frozen=True)
class PreparedTask:
    task: Task[Any]
    tiling: Tiling
    spacing: tuple[float, ...]
    estimates: Estimates

    @cached_property
    def recipe(self) -> Recipe:
        return Recipe(self.task.name, self.task.settings(), self.estimates.to_mapping())

    def start(
        self, given: TileInput, tile: Tile, diagnostics: bool, source: WorkingImage | None = None
    ) -> Run:
        """``source`` is the input in working units, if that has been made already."""
        task, estimates = self.task, self.estimates
        if source is None:
            pixels = given.masked(task, self.tiling, estimates.padding, bool(estimates.excludes_gaps))
            source = given.working(task, self.tiling, tile, pixels, estimates.units, self.spacing)
        pipeline = task.pipeline(source, estimates)
        pipeline = pipeline._replace(
            warnings=[*estimates.warnings, *pipeline.warnings],
            check=lambda values: task.check_result(source, values, estimates),
        )
        layout = self.tiling.layout
        alpha = source.alpha if pipeline.alpha is None else pipeline.alpha
        run = Run(pipeline, self.recipe, layout.arrange, diagnostics, tile.stack_index, alpha)
        if estimates.iterations is not None:
            run.tolerance, run.max_iterations = 0.0, estimates.iterations
        return run

    def finish(self, run: Run, tile: Tile) -> Result:
        """The result of a tile, without its margin."""
        result = run.result()
        if self.tiling.is_tiled:
            core = self.tiling.layout.within_tile(self.tiling.core_of(tile))
            result = replace(result, image=result.image[core])
        if result.stop_reason == "max_iterations" and self.estimates.iterations_end:
            result = replace(result, stop_reason=self.estimates.iterations_end)
        return result

    def solve(self, tile: Tile, given: TileInput, cancelled: Callable[[], bool] = never) -> Result:
        run = self.start(given, tile, diagnostics=False)
        run.interrupted = cancelled
        for _ in run.in_batches():
            if cancelled():
                run.stop()
        return self.finish(run, tile)
