"""Drive a run on its own thread, and hand its progress to the window no faster than it can be drawn.

napari's ``thread_worker`` does not serve: it queues every yield, and swallows a RuntimeError.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numba.core import event as numba_event
from qtpy.QtCore import QObject, QTimer, Signal

if TYPE_CHECKING:
    from napari_restore.engine.run import Run

Job = Callable[[], tuple[np.ndarray, "Run"] | None]
"""Reads the input and starts a run on it, returning both, or None if there is nothing to do.

It is called on the worker's thread.
"""

POLL_SECONDS = 0.015
REST_PER_REDRAW = 2.0  # so previews take at most a third of the window's time


@dataclass(frozen=True)
class Frame:
    """A run at one moment. The solver writes to none of it."""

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
    stop_reason: str | None = None
    recipe: Any = None
    run: Run | None = None
    """The run itself, once its thread has let go of it."""


class _Skipped:
    """The outcome of a job that found nothing to do."""


class _Worker(numba_event.Listener):
    """One job on one thread. It touches no Qt object, so it may outlive the window."""

    def __init__(self, job: Job, previous: _Worker | None, preview_wanted: bool) -> None:
        self.preview: Frame | None = None
        self.preview_wanted = preview_wanted
        self.outcome: Frame | BaseException | _Skipped | None = None
        self.compiling: bool = previous is not None and previous.compiling
        self.run: Run | None = None
        self._cancelled = False
        self.thread: threading.Thread = threading.Thread(
            target=self._work, args=(job, previous and previous.thread), name="napari-restore worker"
        )
        self.thread.start()

    def cancel(self) -> None:
        self._cancelled = True
        if (run := self.run) is not None:
            run.stop()

    def on_start(self, event: numba_event.Event) -> None:
        self.compiling = True

    def on_end(self, event: numba_event.Event) -> None:
        """Leave the flag up: more kernels may follow, until an iteration is through."""

    def _work(self, job: Job, previous: threading.Thread | None) -> None:
        try:
            with numba_event.install_listener("numba:compile", self):
                if previous is not None:
                    previous.join()  # a dragged slider must not pile up solvers in memory
                if not self._cancelled:
                    self.outcome = self._iterate(*started) if (started := job()) else _Skipped()
        except BaseException as error:
            self.outcome = error
        finally:
            self.compiling = False
            self.run = None

    def _iterate(self, before: np.ndarray, run: Run) -> Frame:
        self.run = run
        if self._cancelled:
            run.stop()
        for _ in run:
            self.compiling = False
            # Once the main thread has ended, Python is waiting for this one in order to exit.
            if self._cancelled or not threading.main_thread().is_alive():
                run.stop()
            elif self.preview_wanted:
                self.preview_wanted = False
                self.preview = _frame(before, run, run.image)
        result = run.result()
        return _frame(
            before, run, result.image, stop_reason=result.stop_reason, recipe=result.recipe, run=run
        )


def _frame(before: np.ndarray, run: Run, image: np.ndarray, /, **ending: Any) -> Frame:
    history = {name: list(values) for name, values in run.history.items()}
    return Frame(
        before,
        image,
        run.iteration,
        run.max_iterations,
        run.tolerance,
        run.seconds,
        history,
        dict(run.chosen),
        run.note,
        list(run.inner_residuals),
        **ending,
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
        self.destroyed.connect(lambda: _cancel_all(workers))

    @property
    def running(self) -> bool:
        return self._worker is not None

    def start(self, job: Job, first_preview: float = 0.0) -> None:
        """Start `job`, dropping the one under way. No preview comes before `first_preview` seconds."""
        _cancel_all(self._latest)
        self._worker = _Worker(job, self._latest.pop() if self._latest else None, not first_preview)
        self._latest.append(self._worker)
        self._redraw_began = None
        self._next_preview = time.perf_counter() + first_preview if first_preview else None
        self._timer.start()

    def stop(self) -> None:
        """End the run after this iteration, with its latest image; at once if it has no image yet."""
        if self._worker is None or self._worker.outcome is not None:
            return
        if (run := self._worker.run) is None or run.iteration == 0:
            self.drop()
        else:
            self._worker.cancel()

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
