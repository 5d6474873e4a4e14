"""The state of a panel's runs, and every action that changes it. Needs no Qt."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from psygnal import Signal

from napari_restore.viewer.running.request import Request
from napari_restore.viewer.running.runner import Runner
from napari_restore.viewer.running.worker import RunFactory, RunOptions, RunUpdate

COMPLETE = ("converged", "max_iterations")
"""The stop reasons of a run that has met a stop rule."""

_MIN_EXTRA_ITERATIONS = 10  # that `resume` adds to a run which has met a stop rule


class State(Enum):
    IDLE = "idle"  # there is no result
    RUNNING = "running"
    STOPPED = "stopped"  # the result is partial: its run was stopped or paused, or it failed or diverged
    FINISHED = "finished"
    OUT_OF_DATE = "out of date"  # the settings differ from those of the result's run, or its input was edited


class Revision(NamedTuple):
    """What a result depends on. It is equal again once a setting is changed back."""

    settings: object
    edits: int  # how often the source or a mask has been edited


@dataclass(frozen=True)
class Output:
    """The update that the result layer shows, its request, and the revision of the settings that it used."""

    request: Request
    update: RunUpdate
    revision: Revision


class RunController:
    """Views call its methods and listen to its signals.

    `draw` displays an update, and returns the update to report. If it raises, the run fails.
    """

    starting = Signal(Request)  # before each run begins or resumes
    started = Signal(Request)  # after a new run has begun, unless it is quiet
    updated = Signal(Request, RunUpdate)
    failed = Signal(BaseException)
    snapshot_shown = Signal(Output, object)  # with the new `shown_iteration`
    changed = Signal()  # `state` may have changed

    def __init__(self, draw: Callable[[Request, RunUpdate], RunUpdate]) -> None:
        self.runner = Runner()
        self.output: Output | None = None
        self.queue: list[tuple[Request, RunOptions]] = []
        self.shown_iteration: int | None = None  # set while a snapshot is shown in place of the result
        self.last_run_on_slice = False
        self.read_settings: Callable[[], object] = object  # by default, no two readings are equal
        self._draw = draw
        self._active: tuple[Request, Revision] | None = None  # the run in progress, and its revision
        self._revision = Revision(None, 0)
        self.runner.previewed.connect(self._on_update)
        self.runner.finished.connect(self._on_update)
        self.runner.failed.connect(self.fail)
        self.runner.dropped.connect(self._on_ended)
        self.runner.skipped.connect(self._on_skipped)

    @property
    def state(self) -> State:
        if self.running:
            return State.RUNNING
        if self.output is None:
            return State.IDLE
        if self.output.revision != self._revision:
            return State.OUT_OF_DATE
        return State.FINISHED if self.output.update.stop_reason in COMPLETE else State.STOPPED

    @property
    def revision(self) -> Revision:
        return self._revision

    @property
    def running(self) -> bool:
        return self.runner.running

    @property
    def running_on_stack(self) -> bool:
        return self.running and self._active is not None and self._active[0].inputs.stack is not None

    @property
    def inspectable(self) -> Output | None:
        """The output, if no run is in progress and its solver and snapshots are available."""
        return self.output if not self.running and self.output and self.output.update.inspectable else None

    def fields(self) -> dict[str, np.ndarray]:
        """The solver's variables, if the output is inspectable."""
        output = self.inspectable
        return output.update.run.fields() if output and output.update.run else {}

    def start(self, runs: Sequence[tuple[Request, RunOptions]], *, quiet: bool = False) -> None:
        """Make `runs` one after another, in place of any that are in progress or queued."""
        self._reread_settings()  # some, such as the spacing, change without notice
        self._start(runs, self._revision, quiet=quiet)

    def _start(
        self, runs: Sequence[tuple[Request, RunOptions]], revision: Revision, *, quiet: bool = False
    ) -> None:
        (request, options), *self.queue = runs
        self._launch(request, revision, request.make_run, options)
        if not quiet:
            self.started.emit(request)

    def resume(self, *, one_step: bool = False) -> None:
        """Continue the inspectable run. If it has met a stop rule, double its iterations."""
        if (output := self.inspectable) is None or (run := output.update.run) is None:
            return
        done, before = output.update.iteration, output.update.before
        extra = max(done, _MIN_EXTRA_ITERATIONS) if run.stop_reason else 0
        options = RunOptions(output.update.recorder, min_iteration=done + extra)
        if one_step:
            options = replace(options, min_iteration=done + 1, pause_at=done + 1)
        self.output = replace(output, update=replace(output.update, run=None))  # the worker now owns it
        self._launch(output.request, output.revision, lambda: (before, run), options)

    def stop(self) -> None:
        """End the run and keep its latest image."""
        self.queue = []
        self.runner.stop()

    def drop(self) -> None:
        """End the run and ignore its further updates."""
        self.queue = []
        self.runner.drop()

    def fail(self, error: BaseException) -> None:
        self.drop()
        self.failed.emit(error)
        self._on_ended()

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        """Pass the errors that bad input raises to `fail`."""
        try:
            yield
        except (ValueError, TypeError, MemoryError) as error:
            self.fail(error)

    def invalidate(self) -> None:
        """Record that a setting has changed."""
        self._reread_settings()
        self.changed.emit()

    def record_edit(self) -> None:
        """Record a change that is not in the settings, such as one to the source or a mask."""
        self._revision = self._revision._replace(edits=self._revision.edits + 1)
        self.changed.emit()

    def show_snapshot(self, iteration: int | None) -> None:
        self.shown_iteration = iteration
        self.snapshot_shown.emit(self.output, iteration)

    def release_output(self) -> None:
        """Forget the result, which frees its solver and snapshots."""
        self.output = self.shown_iteration = None
        self.changed.emit()

    def reset(self) -> None:
        """Return to idle, for another image."""
        self.drop()
        self.last_run_on_slice = False
        self._reread_settings()
        self.release_output()

    def _reread_settings(self) -> None:
        try:
            settings = self.read_settings()
        except (ValueError, TypeError):  # no result was made with invalid settings
            settings = object()
        self._revision = self._revision._replace(settings=settings)

    def _launch(
        self, request: Request, revision: Revision, make_run: RunFactory, options: RunOptions
    ) -> None:
        self.starting.emit(request)
        self._active, self.last_run_on_slice = (request, revision), request.inputs.stack is None
        self.runner.start(make_run, options)
        self.changed.emit()

    def _on_update(self, update: RunUpdate) -> None:
        assert self._active is not None
        request, revision = self._active
        try:
            update = self._draw(request, update)
        except Exception as error:
            self.fail(error)
            return
        self.output, self.shown_iteration = Output(request, update, revision), None
        self.updated.emit(request, update)
        if self.queue and update.stop_reason not in (None, "paused", "cancelled"):
            self._start(self.queue, revision)
        elif not self.running:
            self._on_ended()

    def _on_skipped(self, reason: str) -> None:
        if self.output and self._active and self.last_run_on_slice:  # the change affects no pixel
            self.output = replace(self.output, revision=self._active[1])
        self._on_ended()

    def _on_ended(self) -> None:
        self._active = None
        self.changed.emit()
