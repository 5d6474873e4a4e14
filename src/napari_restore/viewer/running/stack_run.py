"""A run over all slices of a stack, or over its volumes. It uses neither Qt nor a layer."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_restore.engine.job import Job, worst_reason
from napari_restore.engine.memory import require_memory
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Result, Run
from napari_restore.engine.tiling import Tile
from napari_restore.engine.warnings import WarningLog
from napari_restore.io.lazy_array import lazy_view
from napari_restore.tasks.base import make_job
from napari_restore.tasks.registry import make_task, task_class
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.layer_stack import LayerStack

HoleReader = Callable[[tuple[int, ...], Callable[[], np.ndarray]], np.ndarray]
"""The holes of one slice, from its place along the sliders and a function that reads its pixels."""


@dataclass(frozen=True)
class Progress:
    noun: str
    """What there are `total` of: "slice", "volume" or "tile"."""
    total: int
    stop_reasons: Counter[str]
    """How many have ended for each reason."""
    in_view: tuple[int | slice, ...]
    """Where the slice that was in view lies in the result."""
    without_holes: int = 0
    """How many of the finished ones had nothing to fill."""
    changed_nothing: bool = False

    @property
    def done(self) -> int:
        return self.stop_reasons.total()


class _Cancelled(Exception):
    """Stop was pressed while the input was being read."""


class StackRun:
    """Solves outwards from the slice in view, into one array that is NaN where nothing is finished."""

    image: np.ndarray
    """With the axes of the layer."""
    recipe: Recipe
    _job: Job
    _result: np.ndarray

    def __init__(
        self,
        task: str,
        layer_slice: LayerSlice,
        stack: LayerStack,
        settings: dict[str, Any],
        holes: HoleReader | None,
    ) -> None:
        self._task, self._slice, self._stack = task_class(task), layer_slice, stack
        self._settings, self._holes = settings, holes
        self._stop_reasons: Counter[str] = Counter()
        self._warning_log = WarningLog()
        self._note_log = WarningLog()
        self._notes: set[str] = set()
        self._finished: set[int] = set()  # the numbers of the tiles
        self._hole_mask: np.ndarray | None = None
        self._without_holes = 0
        self._earlier_seconds = 0.0
        self._began, self._ended = time.perf_counter(), 0.0
        self.before: Any = lazy_view(stack.pixels, layer_slice.index)
        self.plotted_run: Run | None = None
        """The first run to make a step, which the plot follows."""
        self.has_begun = False
        """Whether there is anything to show."""
        self.resumable = True
        """Cleared when the source's pixels change."""
        self._earlier: StackRun | None = None
        self._replaces_result = self._has_changed_pixels = False

    def follow(self, earlier: "StackRun | None") -> None:
        """Say that this run would replace a result, which it then does only if it changes a pixel.

        If that result is the stopped run `earlier` and nothing has changed, its finished slices are kept.
        """
        self._replaces_result, self._earlier = True, earlier

    @property
    def seconds(self) -> float:
        """Including those of the run that it resumes."""
        return self._earlier_seconds + (self._ended or time.perf_counter()) - self._began

    @property
    def progress(self) -> Progress:
        tiles = self._job.tiling
        noun = "tile" if tiles.is_tiled else "volume" if self._stack.volume else "slice"
        in_view = tuple(at if isinstance(at, int) else slice(None) for at in self._stack.in_view.index)
        return Progress(
            noun,
            len(tiles),
            self._stop_reasons.copy(),
            in_view,
            self._without_holes,
            not self._has_changed_pixels,
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the finished slices, or else those known from the start; and notes on only some slices."""
        if not self._notes and self.plotted_run is not None:
            return self.plotted_run.warnings
        return *self._warning_log.sentences(), *(() if self.note else self._note_log.sentences())

    @property
    def note(self) -> str:
        """The note that all finished slices share."""
        return next(iter(self._notes)) if len(self._notes) == 1 else ""

    @property
    def is_unfinished(self) -> bool:
        return 1 < len(self._job.tiling) > len(self._finished)

    @property
    def why_unchanged(self) -> str:
        """For a run that has ended with nothing to show: the reason, or nothing if it was stopped."""
        if not self._finished or len(self._finished) < len(self._job.tiling):
            return ""
        return self.note or " ".join(self._note_log.sentences())

    @property
    def stop_reason(self) -> str:
        return (
            "cancelled"
            if self._stop_reasons.total() < len(self._job.tiling)
            else worst_reason(self._stop_reasons)
        )

    def preview_single_tile(self) -> None:
        """Show the current iterate of a run that has only one tile. Call this from `on_progress`."""
        if len(self._job.tiling) == 1 and self.plotted_run is not None and not self._stop_reasons:
            self._result[self._job.tiling.target(self._job.tiling[0])] = self.plotted_run.image

    def solve(self, cancelled: Callable[[], bool], on_progress: Callable[[], None]) -> None:
        """`on_progress` is called after each step and each tile, from one thread at a time."""
        try:
            self._prepare(cancelled)
        except _Cancelled:
            return
        finally:
            self._earlier = None
        job, stop = self._job, threading.Event()

        def report() -> None:
            self.has_begun = self._has_changed_pixels or not self._replaces_result
            if self.has_begun:
                on_progress()
            if cancelled():
                stop.set()

        def stepped(run: Run) -> None:
            self.plotted_run, self._has_changed_pixels = self.plotted_run or run, True
            report()

        def finished(tile: Tile, result: Result) -> None:
            if result.stop_reason != "cancelled" or len(job.tiling) == 1:
                self._result[job.tiling.target(tile)] = result.image
                self._log(tile, result)
            if result.stop_reason != "cancelled":
                self._stop_reasons[result.stop_reason] += 1
                self._finished.add(tile.number)
            report()

        # In a volume the place has one axis more than a tile's index, which is the last.
        place = self._stack.place[: len(job.layout.stack_shape)]
        tiles = [tile for tile in job.tiling if tile.number not in self._finished]
        tiles.sort(key=lambda tile: math.dist(tile.stack_index, place))
        try:
            job.solve_each(finished, stop, tiles, stepped)
        finally:
            self._ended = time.perf_counter()

    def _log(self, tile: Tile, result: Result) -> None:
        self._has_changed_pixels |= result.iterations > 0 or not result.note
        first = [self._slice.first_index[axis] for axis in self._stack.order]
        index = tuple(at + shift for at, shift in zip(tile.stack_index, first, strict=False))
        self._warning_log.add(index, result.warnings)
        self._notes.add(result.note)
        mask = None if self._task.finds_own_mask else self._hole_mask
        notes = [result.note] * bool(result.note)
        if mask is not None and not result.iterations and not mask[tile.stack_index].any():
            self._without_holes += 1  # which is usual in a stack, and so is only counted
            notes = []
        if result.stop_reason == "diverged":
            notes.append("The solver diverged.")
        self._note_log.add(index, notes)

    def _has_same_input(self, other: "StackRun") -> bool:
        def identity(run: StackRun) -> tuple[Any, ...]:
            return id(run._slice.data), run._slice.index, run._slice.padding, run._stack.order

        return other.resumable and identity(self) == identity(other)

    def _resume(self, earlier: "StackRun") -> bool:
        """Take over the finished slices of `earlier`, which had this input, if it also had these settings."""
        if make_task(self._task.name, self._settings).settings() != earlier.recipe.settings:
            return False
        own, other = self._hole_mask, earlier._hole_mask
        if (own is None) != (other is None):
            return False
        if own is not None and other is not None and not np.array_equal(own, other):
            return False
        self._job, self.recipe, self._earlier_seconds = earlier._job, earlier.recipe, earlier.seconds
        self._result, self.image, self._hole_mask = earlier._result, earlier.image, other
        self._finished, self._stop_reasons = earlier._finished, earlier._stop_reasons
        self._warning_log, self._note_log, self._notes = (
            earlier._warning_log,
            earlier._note_log,
            earlier._notes,
        )
        self._without_holes, self._has_changed_pixels = earlier._without_holes, earlier._has_changed_pixels
        self._replaces_result = False
        return True

    def _prepare(self, cancelled: Callable[[], bool]) -> None:
        order, settings = self._stack.order, dict(self._settings)
        crosses_files = self._stack.in_view.axes[0] != len(order) - 2 and (
            self._holes or not self._stack.volume
        )
        earlier = self._earlier if self._earlier and self._has_same_input(self._earlier) else None
        if earlier is not None:
            self.before = earlier.before
        elif crosses_files and not isinstance(self._stack.pixels, np.ndarray):
            self.before = self._loaded(cancelled)  # or each coronal slice would read every file again
        if self._holes is not None:
            self._hole_mask = self._mask(self._holes, cancelled).transpose(order)
        if earlier is not None and self._resume(earlier):
            return
        if self._task.mask_argument is not None:
            settings[self._task.mask_argument] = self._hole_mask
        if self._slice.padding is not None:
            settings["ignore"] = self._slice.ignored
        self._job = make_job(self._task, lazy_view(self.before, order=order), settings, cancelled=cancelled)
        if cancelled():
            raise _Cancelled
        self.recipe = self._job.recipe
        self._result = self._job.empty_result()
        self._result.fill(np.nan)
        self.image = self._result.transpose(*np.argsort(order), *range(len(order), self._result.ndim))

    def _loaded(self, cancelled: Callable[[], bool]) -> np.ndarray:
        pixels = _allocated(self.before.shape, self.before.dtype)
        for index in np.ndindex(self._slice.shape[:-2]):
            if cancelled():
                raise _Cancelled
            pixels[index] = self.before[index]
        return pixels

    def _mask(self, holes: HoleReader, cancelled: Callable[[], bool]) -> np.ndarray:
        mask, shown = _allocated(self._slice.shape, np.dtype(bool)), self._stack.in_view.axes
        order = (*(axis for axis in range(mask.ndim) if axis not in shown), *shown)
        slices, pixels = mask.transpose(order), lazy_view(self.before, order=order)
        for place in np.ndindex(slices.shape[:-2]):
            if cancelled():
                raise _Cancelled
            slices[place] = holes(place, lambda: pixels[place])  # noqa: B023 - called at once
        return mask


def _allocated(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    require_memory(math.prod(shape) * dtype.itemsize, f"A stack of shape {shape}", "Choose a smaller region.")
    return np.empty(shape, dtype)
