"""Drive a run on its own thread, and hand its progress to the window no faster than it can be drawn.

napari's ``thread_worker`` does not serve: it queues every yield, and swallows a RuntimeError.
"""

from __future__ import annotations

import math
import threading
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numba.core import event as numba_event
from qtpy.QtCore import QObject, QTimer, Signal

from napari_restore.viewer.running.stack_run import Progress, StackRun
from napari_restore.viewer.running.warm_up import THREAD_NAME as WARM_UP
from napari_restore.viewer.running.warm_up import python_is_exiting

if TYPE_CHECKING:
    from napari_restore.engine.run import Run
    from napari_restore.viewer.running.recorder import Recorder

Job = Callable[[], tuple[np.ndarray, "Run"] | StackRun | None]
"""Reads the input and starts a run on it, returning both, or None if there is nothing to do.

For a stack it returns a run that reads its own input. It is called on the worker's thread.
"""

POLL_SECONDS = 0.015
REST_PER_REDRAW = 2.0  # so previews take at most a third of the window's time
_STACK_PREVIEW_SECONDS = 0.3  # a study takes minutes, and needs the cores more than the window does


@dataclass(frozen=True)
class Frame:
    """A run at one moment. The solver writes to none of it, but a stack's image goes on filling."""

    before: np.ndarray
    image: np.ndarray
    iteration: int
    max_iterations: int
    tolerance: float
    seconds: float
    history: dict[str, list[float]]
    chosen: dict[str, Any]
    note: str
    inner_residuals: list[list[float]]
    recorder: Recorder | None
    stop_reason: str | None = None
    """As in a result, or "paused"."""
    recipe: Any = None
    run: Run | None = None
    """The run itself, once its thread has let go of it."""
    progress: Progress | None = None
    """Set for a stack. Iterations and history are then those of the slice that was begun first."""


@dataclass(frozen=True)
class Course:
    """Who takes notes of a run, and the iterations between which its stop rules may end it."""

    recorder: Recorder | None = None
    at_least: int = 0
    at_most: float = math.inf


class _Skipped:
    """The outcome of a job that found nothing to do."""


class _Worker(numba_event.Listener):
    """One job on one thread. It touches no Qt object, so it may outlive the window."""

    def __init__(self, job: Job, course: Course, previous: _Worker | None) -> None:
        self.preview: Frame | None = None
        self.preview_wanted = False
        self.outcome: Frame | BaseException | _Skipped | None = None
        self.compiling: bool = previous is not None and previous.compiling
        self.run: Run | None = None
        self.stack: StackRun | None = None
        self._course = course
        self._cancelled = self._paused = False
        self.thread: threading.Thread = threading.Thread(
            target=self._work, args=(job, previous and previous.thread), name="napari-restore worker"
        )
        self.thread.start()

    def cancel(self) -> None:
        self._cancelled = True

    def pause(self) -> None:
        self._paused = True

    def on_start(self, event: numba_event.Event) -> None:
        # Until its first image a run may be waiting for the warm-up's kernels.
        self.compiling |= threading.current_thread().name != WARM_UP or not self.has_image

    def on_end(self, event: numba_event.Event) -> None:
        """Leave the flag up: more kernels may follow, until an iteration is through."""

    def _work(self, job: Job, previous: threading.Thread | None) -> None:
        try:
            with numba_event.install_listener("numba:compile", self):
                if previous is not None:
                    previous.join()  # a dragged slider must not pile up solvers in memory
                if not self._cancelled:
                    if isinstance(started := job(), StackRun):
                        self.outcome = self._sweep(started)
                    else:
                        self.outcome = self._iterate(*started) if started else _Skipped()
        except BaseException as error:
            self.outcome = error
        finally:
            self.compiling = False
            self.run, self.stack, self._course = None, None, Course()

    @property
    def has_image(self) -> bool:
        run, stack = self.run, self.stack
        return stack.has_begun if stack else run is not None and run.iteration > 0

    def _is_unwanted(self) -> bool:
        return self._cancelled or python_is_exiting()

    def _sweep(self, stack: StackRun) -> Frame | _Skipped:
        self.stack, due = stack, 0.0

        def tick() -> None:
            nonlocal due
            self.compiling = False
            if self.preview_wanted and stack.seconds >= due:
                stack.show_lone_piece()
                self.preview_wanted, due = False, stack.seconds + _STACK_PREVIEW_SECONDS
                self.preview = _stack_frame(stack)

        stack.solve(self._is_unwanted, tick)
        if not stack.has_begun:
            return _Skipped()
        return replace(_stack_frame(stack), stop_reason=stack.stop_reason, recipe=stack.recipe)

    def _iterate(self, before: np.ndarray, run: Run) -> Frame:
        self.run, course = run, self._course
        while not self._is_unwanted():
            if run.stop_reason and run.iteration >= course.at_least:
                break
            reached = run.iteration
            run.step()
            self.compiling = False
            if run.iteration == reached:  # it has diverged, or has nothing to do
                break
            if course.recorder:
                course.recorder.note(run, before)
            self._paused |= run.iteration >= course.at_most
            if self._paused:
                break
            if self.preview_wanted:
                self.preview_wanted = False
                self.preview = self._frame(before, run, run.image)
        result = run.result()
        if course.recorder:
            course.recorder.finish(result.image)
        reason = "paused" if self._paused and not run.stop_reason else result.stop_reason
        frame = self._frame(before, run, result.image)
        return replace(frame, stop_reason=reason, recipe=result.recipe, run=run)

    def _frame(self, before: np.ndarray, run: Run, image: np.ndarray) -> Frame:
        recorder = self._course.recorder
        history = run.history | (recorder.scores if recorder else {})
        return Frame(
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
        )


def _stack_frame(stack: StackRun) -> Frame:
    run = stack.watched
    history = {name: list(values) for name, values in run.history.items()} if run else {}
    count = min(map(len, history.values()), default=0)  # another thread may be midway through a step
    return Frame(
        stack.before,
        stack.image,
        count,
        run.max_iterations if run else 0,
        run.tolerance if run else 0.0,
        stack.seconds,
        {name: values[:count] for name, values in history.items()},
        dict(stack.recipe.chosen),
        "",
        [],
        None,
        progress=stack.progress,
    )


def _cancel_all(workers: list[_Worker]) -> None:
    for worker in workers:
        worker.cancel()


class Runner(QObject):
    """Runs one job at a time. Every signal comes on the window's thread.

    A job ends in exactly one of ``finished``, ``failed``, ``dropped`` and ``skipped``, unless another
    replaces it.
    """

    compiling = Signal()
    previewed = Signal(object)  # Frame
    finished = Signal(object)  # Frame
    failed = Signal(object)  # the exception
    dropped = Signal()
    skipped = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self._worker: _Worker | None = None
        self._redraw_began: float | None = None
        self._next_preview: float | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(round(1000 * POLL_SECONDS))
        self._timer.timeout.connect(self._poll)
        # Qt calls no method of an object that it is destroying, so this goes through a plain list.
        workers: list[_Worker] = []
        self._latest = workers
        # A lambda would crash: the garbage collector empties it before it destroys a closed panel.
        self.destroyed.connect(weakref.finalize(self, _cancel_all, workers))

    @property
    def running(self) -> bool:
        return self._worker is not None

    def start(self, job: Job, course: Course, first_preview: float) -> None:
        """Start `job`, dropping the one under way. No preview comes before `first_preview` seconds."""
        _cancel_all(self._latest)
        self._worker = _Worker(job, course, self._latest.pop() if self._latest else None)
        self._latest.append(self._worker)
        self._redraw_began = None
        self._next_preview = time.perf_counter() + first_preview
        self._timer.start()

    def stop(self) -> None:
        """End the run after this iteration, with its latest image; at once if it has no image yet."""
        if self._worker is None or self._worker.outcome is not None:
            return
        if self._worker.has_image:
            self._worker.cancel()
        else:
            self.drop()

    def pause(self) -> None:
        """End the job after this iteration. Another job can take up the run in its last frame."""
        if self._worker is not None:
            self._worker.pause()

    def drop(self) -> None:
        """End the run and deliver nothing more of it."""
        if self._worker is not None:
            self._worker.cancel()
            self._release()
            self.dropped.emit()

    def _release(self) -> None:
        self._timer.stop()
        self._worker = None

    def _poll(self) -> None:
        worker = self._worker
        if worker is None:
            return
        if (outcome := worker.outcome) is not None:
            worker.outcome = worker.preview = None
            self._release()
            if isinstance(outcome, _Skipped):
                self.skipped.emit()
            else:
                (self.finished if isinstance(outcome, Frame) else self.failed).emit(outcome)
        elif (preview := worker.preview) is not None:
            worker.preview = None
            self._redraw_began = time.perf_counter()
            self.previewed.emit(preview)
        elif worker.compiling:
            self.compiling.emit()
        else:
            self._pace(worker)

    def _pace(self, worker: _Worker) -> None:
        now = time.perf_counter()
        if self._redraw_began is not None:
            # Qt paints between two polls, so this spans both the layer's update and the canvas's.
            self._next_preview = now + REST_PER_REDRAW * (now - self._redraw_began)
            self._redraw_began = None
        elif self._next_preview is not None and now >= self._next_preview:
            self._next_preview = None
            worker.preview_wanted = True
