"""The thread that makes one run, and the updates that it reports. Needs no Qt."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from napari_restore.engine.pipeline import REFINEMENT_ROUND
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Run
from napari_restore.numerics.numba_private import on_compile
from napari_restore.numerics.threads import python_is_exiting
from napari_restore.viewer.running.recorder import Recorder
from napari_restore.viewer.running.stack_run import Checkpoint, Progress, StackRun
from napari_restore.viewer.running.warm_up import THREAD_NAME as WARM_UP

RunFactory = Callable[[], tuple[np.ndarray, Run] | StackRun | None]
"""Reads the input and starts a run on it, returning both, or None if there is nothing to do.

For a stack it returns a run that reads its own input. It is called on the worker's thread.
"""

_MAX_FIRST_DRAW_WAIT = 0.5  # seconds
_STACK_PREVIEW_SECONDS = 0.3  # a stack takes minutes, and frequent redraws would slow it


@dataclass(frozen=True)
class RunUpdate:
    """A run at one moment. Its values are copies, except a stack's image, which is filled in place."""

    before: np.ndarray
    image: np.ndarray
    iteration: int
    max_iterations: int
    tolerance: float
    seconds: float
    history: dict[str, list[float]]
    chosen: dict[str, Any]
    note: str = ""
    inner_residuals: Sequence[list[float]] = ()
    recorder: Recorder | None = None
    stop_reason: str | None = None
    """As in a result, or "paused"."""
    recipe: Any = None
    run: Run | None = None
    """The run itself, once the worker has finished with it."""
    progress: Progress | None = None
    """Set for a stack. Iterations and history are then those of the slice that was begun first."""
    warnings: tuple[str, ...] = ()
    stage_names: Mapping[int, str] = field(default_factory=dict)
    """By the first iteration of each stage."""
    fields: Mapping[str, np.ndarray] | None = None
    """The solver's variables, in a preview of a run whose recorder asks for them."""
    step: Recipe | None = None
    """The run's recipe, which unlike `recipe` is set even if it does not give this image."""
    checkpoint: Checkpoint | None = None
    """Set for a run on a stack, while it has slices left that another run could finish."""

    @property
    def rounds(self) -> int:
        """How many of the iterations were rounds of refinement."""
        return sum(not math.isnan(number) for number in self.history.get(REFINEMENT_ROUND, ()))

    @property
    def inspectable(self) -> bool:
        return bool(self.run and self.recorder and self.iteration)


@dataclass(frozen=True)
class RunOptions:
    """How a run is recorded, stepped and previewed. Its stop rules apply from `min_iteration` on."""

    recorder: Recorder | None = None
    min_iteration: int = 0
    pause_at: float = math.inf
    max_seconds: float = math.inf
    """The solver's time after which the iteration reached becomes the run's limit."""
    first_preview: float = 0.15
    """Seconds until the first preview. Drawing one would double the time of a shorter run."""
    previews_every_iteration: bool = False
    """For a run of a few long iterations. The next then waits until this one has been drawn."""


@dataclass(frozen=True)
class Skipped:
    """The outcome of a run that had nothing to do."""

    reason: str = ""


class Worker:
    """One run on one thread. It uses no Qt object, so it may outlive the window."""

    def __init__(self, make_run: RunFactory, options: RunOptions, previous: Worker | None) -> None:
        self.preview: RunUpdate | None = None
        self.preview_wanted = False
        self.outcome: RunUpdate | BaseException | Skipped | None = None
        self.compiling: bool = previous is not None and previous.compiling
        self.run: Run | None = None
        self.stack: StackRun | None = None
        self.first_drawn = threading.Event()
        self._options = options
        self._cancelled = self._paused = False
        self.thread: threading.Thread = threading.Thread(
            target=self._work, args=(make_run, previous and previous.thread), name="napari-restore worker"
        )
        self.thread.start()

    def cancel(self) -> None:
        self._cancelled = True
        self.first_drawn.set()

    def pause(self) -> None:
        self._paused = True

    def _on_compile(self) -> None:
        # Until its first image a run may be waiting for the warm-up's kernels. An iteration clears the flag.
        self.compiling |= threading.current_thread().name != WARM_UP or not self.has_image

    def _work(self, make_run: RunFactory, previous: threading.Thread | None) -> None:
        try:
            with on_compile(self._on_compile):
                if previous is not None:
                    previous.join()  # so that dragging a slider keeps only one solver in memory
                if not self._cancelled:
                    if isinstance(started := make_run(), StackRun):
                        self.outcome = self._solve_stack(started)
                    else:
                        self.outcome = self._iterate(*started) if started else Skipped()
        except BaseException as error:
            self.outcome = error
        finally:
            self.compiling = False
            self.run, self.stack, self._options = None, None, RunOptions()

    @property
    def has_image(self) -> bool:
        run, stack = self.run, self.stack
        return stack.has_begun if stack else run is not None and run.iteration > 0

    def _should_stop(self) -> bool:
        return self._cancelled or python_is_exiting()

    def _publish(self, preview: RunUpdate) -> None:
        """Wait for the first preview to be drawn: adding its layer is far slower while a solver runs."""
        self.preview = preview
        self.first_drawn.wait(_MAX_FIRST_DRAW_WAIT)
        self.first_drawn.set()

    def _solve_stack(self, stack: StackRun) -> RunUpdate | Skipped:
        self.stack, due = stack, 0.0

        def on_progress() -> None:
            nonlocal due
            self.compiling = False
            if self.preview_wanted and stack.seconds >= due:
                stack.preview_single_tile()
                self.preview_wanted, due = False, stack.seconds + _STACK_PREVIEW_SECONDS
                self._publish(_stack_update(stack))

        stack.solve(self._should_stop, on_progress)
        if not stack.has_begun:
            return Skipped(stack.why_unchanged)
        return replace(_stack_update(stack), stop_reason=stack.stop_reason, recipe=stack.recipe)

    def _iterate(self, before: np.ndarray, run: Run) -> RunUpdate:
        self.run, options = run, self._options
        run.interrupted, recorder = self._should_stop, options.recorder
        if recorder and not run.iteration:
            recorder.begin(run, before)
        while not self._should_stop():
            if run.stop_reason and run.iteration >= options.min_iteration:
                break
            reached = run.iteration
            run.diagnostics = (
                not recorder or run.phase.solver.has_free_diagnostics
            )  # else the recorder decides
            run.step()
            self.compiling = False
            if run.iteration == reached:  # it has diverged, or has nothing to do
                break
            if run.iteration < options.min_iteration:
                run.prolong_first_phase()
            if run.seconds >= options.max_seconds:
                run.limit_to_here()
            if recorder:
                recorder.record(run, before)
            self._paused |= run.iteration >= options.pause_at
            if self._paused:
                break
            if options.previews_every_iteration and not run.stop_reason:
                self.first_drawn.clear()
                self.preview_wanted = not self._should_stop()
            if self.preview_wanted or run.past_first_phase:
                self.preview_wanted = False
                fields = run.fields() if recorder and recorder.follows_fields else None
                self._publish(replace(self._update(before, run, run.image), fields=fields))
        result = run.result()
        if recorder:
            recorder.finish(result.image)
        reason = "paused" if self._paused and not run.stop_reason else result.stop_reason
        update = self._update(before, run, result.image)
        return replace(update, stop_reason=reason, recipe=result.recipe, run=run, warnings=result.warnings)

    def _update(self, before: np.ndarray, run: Run, image: np.ndarray) -> RunUpdate:
        run.complete_diagnostics()
        recorder = self._options.recorder
        history = run.history | (recorder.scores if recorder else {})
        return RunUpdate(
            before,
            image,
            run.iteration,
            run.max_iterations,
            run.tolerance,
            run.seconds,
            {name: list(values) for name, values in history.items()},
            dict(run.chosen),
            run.note,
            list(run.inner_residuals),
            recorder,
            warnings=run.warnings,
            stage_names=dict(run.stage_names),
            step=run.recipe,
        )


def _stack_update(stack: StackRun) -> RunUpdate:
    run = stack.plotted_run
    history = {name: list(values) for name, values in run.history.items()} if run else {}
    count = min(map(len, history.values()), default=0)  # another thread may be midway through a step
    return RunUpdate(
        stack.checkpoint.before,
        stack.checkpoint.image,
        count,
        run.max_iterations if run else 0,
        run.tolerance if run else 0.0,
        stack.seconds,
        {name: values[:count] for name, values in history.items()},
        dict(stack.recipe.chosen),
        stack.note,
        progress=stack.progress,
        warnings=stack.warnings,
        stage_names=dict(run.stage_names) if run else {},
        step=stack.recipe,
        checkpoint=stack.checkpoint if stack.is_unfinished else None,
    )
