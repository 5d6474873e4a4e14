"""A run over all slices of a stack, or over its volumes. It uses neither Qt nor a layer."""

import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from napari_restore.engine.job import Job, worst_reason
from napari_restore.engine.memory import require_memory
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Result, Run
from napari_restore.engine.tiling import Tile
from napari_restore.io.lazy_array import lazy_view
from napari_restore.tasks.base import make_job
from napari_restore.tasks.registry import make_task, task_class
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.layer_stack import LayerStack
from napari_restore.warning import WarningLog

HoleReader = Callable[[tuple[int, ...], Callable[[], np.ndarray]], np.ndarray]
"""The holes of one slice, from its indices along the sliders and a function that reads its pixels."""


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


@dataclass(eq=False)
class Checkpoint:
    """What a run on a stack has prepared and finished: all that another run needs to continue it."""

    job: Job
    input_key: tuple[Any, ...]  # equal for runs on the same part of the same array
    before: Any
    holes: np.ndarray | None
    result: np.ndarray  # in the engine's axis order
    image: np.ndarray  # the same pixels, with the axes of the layer
    finished: set[int] = field(default_factory=set)  # the numbers of the tiles
    stopped: dict[int, Run] = field(default_factory=dict)  # the runs that Stop ended, by those numbers
    stop_reasons: Counter[str] = field(default_factory=Counter)
    warning_log: WarningLog = field(default_factory=WarningLog)
    note_log: WarningLog = field(default_factory=WarningLog)
    notes: set[str] = field(default_factory=set)
    without_holes: int = 0
    has_changed_pixels: bool = False
    seconds: float = 0.0
    source_changed: bool = False  # If so, no run can continue it.


class _Cancelled(Exception):
    """Stop was pressed while the input was being read."""


class StackRun:
    """Solves outwards from the slice in view, into one array that is NaN where nothing is finished."""

    checkpoint: Checkpoint
    """Set once `solve` has read the input."""

    def __init__(
        self,
        task: str,
        layer_slice: LayerSlice,
        stack: LayerStack,
        settings: dict[str, Any],
        holes: HoleReader | None,
        job_options: Callable[[dict[str, Any]], dict[str, Any]],
    ) -> None:
        self._task, self._slice, self._stack = task_class(task), layer_slice, stack
        self._settings, self._holes, self._job_options = settings, holes, job_options
        self._earlier_seconds = 0.0
        self._began, self._ended = time.perf_counter(), 0.0
        self.plotted_run: Run | None = None
        """The first run to make a step, which the plot follows."""
        self.has_begun = False
        """Whether there is anything to show."""
        self._earlier: Checkpoint | None = None
        self._replaces_result = False

    def replace_result(self, earlier: Checkpoint | None) -> None:
        """Say that this run would replace a result, which it then does only if it changes a pixel.

        If that result's run stopped at `earlier` and nothing has changed, this run continues it.
        """
        self._replaces_result, self._earlier = True, earlier

    @property
    def recipe(self) -> Recipe:
        return self.checkpoint.job.recipe

    @property
    def seconds(self) -> float:
        """Including those of the run that it resumes."""
        return self._earlier_seconds + (self._ended or time.perf_counter()) - self._began

    @property
    def progress(self) -> Progress:
        state, tiles = self.checkpoint, self.checkpoint.job.tiling
        noun = "tile" if tiles.is_tiled else "volume" if self._stack.volume else "slice"
        in_view = tuple(at if isinstance(at, int) else slice(None) for at in self._stack.in_view.index)
        reasons, unchanged = state.stop_reasons.copy(), not state.has_changed_pixels
        return Progress(noun, len(tiles), reasons, in_view, state.without_holes, unchanged)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those of the finished slices, or else those known from the start; and notes on only some slices."""
        state = self.checkpoint
        if not state.notes and self.plotted_run is not None:
            return self.plotted_run.warnings
        return *state.warning_log.sentences(), *(() if self.note else state.note_log.sentences())

    @property
    def note(self) -> str:
        """The note that all finished slices share."""
        return next(iter(self.checkpoint.notes)) if len(self.checkpoint.notes) == 1 else ""

    @property
    def is_unfinished(self) -> bool:
        return len(self.checkpoint.job.tiling) > len(self.checkpoint.finished)

    @property
    def why_unchanged(self) -> str:
        """For a run that has ended with nothing to show: the reason, or nothing if it was stopped."""
        if not self._ended or len(self.checkpoint.finished) < len(self.checkpoint.job.tiling):
            return ""
        return self.note or " ".join(self.checkpoint.note_log.sentences())

    @property
    def stop_reason(self) -> str:
        reasons = self.checkpoint.stop_reasons
        return "cancelled" if reasons.total() < len(self.checkpoint.job.tiling) else worst_reason(reasons)

    def preview_single_tile(self) -> None:
        """Show the current iterate of a run that has only one tile. Call this from `on_progress`."""
        state, tiles = self.checkpoint, self.checkpoint.job.tiling
        if len(tiles) == 1 and self.plotted_run is not None and not state.stop_reasons:
            state.result[tiles.target(tiles[0])] = self.plotted_run.image

    def solve(self, cancelled: Callable[[], bool], on_progress: Callable[[], None]) -> None:
        """`on_progress` is called after each step and each tile, from one thread at a time."""
        try:
            state = self.checkpoint = self._prepare(cancelled)
        except _Cancelled:
            return
        finally:
            self._earlier = None
        job, stop = state.job, threading.Event()

        def report() -> None:
            self.has_begun = state.has_changed_pixels or not self._replaces_result
            if self.has_begun:
                on_progress()
            if cancelled():
                stop.set()

        def stepped(run: Run) -> None:
            self.plotted_run, state.has_changed_pixels = self.plotted_run or run, True
            report()

        def finished(tile: Tile, result: Result) -> None:
            if result.stop_reason != "cancelled" or len(job.tiling) == 1:
                state.result[job.tiling.target(tile)] = result.image
            if result.stop_reason != "cancelled":
                self._log_tile(tile, result)
                state.stop_reasons[result.stop_reason] += 1
                state.finished.add(tile.number)
            report()

        # In a volume a slice's index has one axis more than a tile's, which is the last.
        slice_index = self._stack.slice_index[: len(job.layout.stack_shape)]
        tiles = [tile for tile in job.tiling if tile.number not in state.finished]
        tiles.sort(key=lambda tile: math.dist(tile.stack_index, slice_index))
        try:
            job.solve_each(finished, stop, tiles, stepped, stopped=state.stopped)
            if not tiles:  # the last one was finished just as Stop was pressed
                report()
        finally:
            self._ended = time.perf_counter()
            state.seconds = self.seconds

    def _log_tile(self, tile: Tile, result: Result) -> None:
        state = self.checkpoint
        state.has_changed_pixels |= result.iterations > 0 or not result.note
        first = [self._slice.first_index[axis] for axis in self._stack.order]
        index = tuple(at + shift for at, shift in zip(tile.stack_index, first, strict=False))
        state.warning_log.add(index, result.warnings)
        state.notes.add(result.note)
        mask = None if self._task.finds_own_mask else state.holes
        notes = [result.note] * bool(result.note)
        if mask is not None and not result.iterations and not mask[tile.stack_index].any():
            state.without_holes += 1  # which is usual in a stack, and so is only counted
            notes = []
        if result.stop_reason == "diverged":
            notes.append("The solver diverged.")
        state.note_log.add(index, notes)

    def _can_continue(self, earlier: Checkpoint, holes: np.ndarray | None) -> bool:
        """Whether `earlier`, which had this input, also had these settings and holes."""
        settings = dict(self._settings)
        for name in self._task.other_masks:
            if not np.array_equal(settings.pop(name, False), earlier.job.other_masks.get(name, False)):
                return False
        if make_task(self._task.name, settings).settings() != earlier.job.recipe.settings:
            return False
        if holes is None or earlier.holes is None:
            return holes is earlier.holes
        return np.array_equal(holes, earlier.holes)

    def _prepare(self, cancelled: Callable[[], bool]) -> Checkpoint:
        order, settings, earlier = self._stack.order, dict(self._settings), self._earlier
        key = id(self._slice.data), self._slice.index, self._slice.padding, order
        if earlier is not None and (earlier.source_changed or earlier.input_key != key):
            earlier = None
        before = earlier.before if earlier else self._input(cancelled)
        holes = self._read_holes(self._holes, before, cancelled).transpose(order) if self._holes else None
        if earlier is not None and self._can_continue(earlier, holes):
            self._earlier_seconds, self._replaces_result = earlier.seconds, False
            return earlier
        if self._task.mask_argument is not None:
            settings[self._task.mask_argument] = holes
        if self._slice.padding is not None:
            settings["ignore"] = self._slice.ignored
        options = self._job_options(self._settings)
        job = make_job(self._task, lazy_view(before, order=order), settings, cancelled=cancelled, **options)
        if cancelled():
            raise _Cancelled
        result = job.empty_result()
        result.fill(np.nan if result.dtype.kind == "f" else 0)
        image = result.transpose(*np.argsort(order), *range(len(order), result.ndim))
        return Checkpoint(job, key, before, holes, result, image)

    def _input(self, cancelled: Callable[[], bool]) -> Any:
        """Read on demand, unless each slice would then read every file again, as a coronal one does."""
        stack, lazy = self._stack, lazy_view(self._stack.pixels, self._slice.index)
        crosses_files = stack.in_view.axes[0] != len(stack.order) - 2 and (self._holes or not stack.volume)
        if not crosses_files or isinstance(stack.pixels, np.ndarray):
            return lazy
        pixels = _allocated(lazy.shape, lazy.dtype)
        for index in np.ndindex(self._slice.shape[:-2]):
            if cancelled():
                raise _Cancelled
            pixels[index] = lazy[index]
        return pixels

    def _read_holes(self, holes: HoleReader, before: Any, cancelled: Callable[[], bool]) -> np.ndarray:
        mask, shown = _allocated(self._slice.shape, np.dtype(bool)), self._stack.in_view.axes
        order = (*(axis for axis in range(mask.ndim) if axis not in shown), *shown)
        slices, pixels = mask.transpose(order), lazy_view(before, order=order)
        for slice_index in np.ndindex(slices.shape[:-2]):
            if cancelled():
                raise _Cancelled
            slices[slice_index] = holes(slice_index, lambda: pixels[slice_index])  # noqa: B023 - called at once
        return mask


def _allocated(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    require_memory(math.prod(shape) * dtype.itemsize, f"A stack of shape {shape}", "Choose a smaller region.")
    return np.empty(shape, dtype)
