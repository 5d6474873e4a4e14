"""What the inspector's controls do: record, step, replay, compare and export runs."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from napari import Viewer
from qtpy.QtWidgets import QAction, QFileDialog

from napari_restore.models.methods import Method
from napari_restore.viewer.inspector.chart import positions
from napari_restore.viewer.inspector.export import FORMATS, export
from napari_restore.viewer.inspector.history import describe
from napari_restore.viewer.inspector.reference import ReferenceScores, reference_slice
from napari_restore.viewer.inspector.view import Inspector
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.open_files import with_added_suffix
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.running.controller import RunController
from napari_restore.viewer.running.recorder import Recorder
from napari_restore.viewer.running.request import Request, RunInputs
from napari_restore.viewer.running.worker import RunOptions, RunUpdate


class InspectorActions:
    """`slice_request` makes a request for the slice in view, with the given method or else the chosen one.

    `own_fields` are variables of the solver that the panel shows itself, as they cannot be layers.
    """

    def __init__(
        self,
        view: Inspector,
        controller: RunController,
        viewer: Viewer,
        result: ResultLayer,
        slice_request: Callable[[Method | None], Request],
        own_fields: tuple[str, ...] = (),
        previews_every_iteration: bool = False,
    ) -> None:
        self._view, self._controller, self._viewer, self._result = view, controller, viewer, result
        self._slice_request, self._own_fields = slice_request, own_fields
        self._slice_options = partial(RunOptions, previews_every_iteration=previews_every_iteration)
        self._recorded: Request | None = None  # the request of the latest record
        self._stacking = BackgroundCall(view)
        self._scores = ReferenceScores(view, controller, viewer, result)
        self.closed = False
        view.exports.triggered.connect(self._export)
        view.fields.aboutToShow.connect(self._offer_fields)
        view.fields.triggered.connect(self._add_field)
        view.pause_button.clicked.connect(self._pause_or_continue)
        view.step_button.clicked.connect(self._step)
        view.restart_button.clicked.connect(self._first_step)
        view.compare_button.clicked.connect(self._compare)
        view.stack_button.clicked.connect(self._start_stack)
        view.plot.dragged.connect(self._replay)
        self._stacking.finished.connect(self._add_stack)
        self._stacking.failed.connect(controller.fail)
        controller.updated.connect(self._record)
        controller.changed.connect(self._refresh)

    def run_options(self, request: Request) -> RunOptions:
        """The options for a new run on one slice. Raises ValueError if the reference has no slice here."""
        layer = self._view.reference.layer if self._view.scored.isChecked() else None
        if layer is None:
            return self._slice_options(Recorder(), all_diagnostics=self._view.is_open)
        reference = reference_slice(layer, request.inputs.layer_slice, self._viewer.dims)
        return self._slice_options(Recorder(reference))

    def _record(self, request: Request, update: RunUpdate) -> None:
        view, settings = self._view, request.inputs.settings
        if request is not self._recorded:
            self._recorded = request
            view.begin_record()
        record = view.records[-1]
        if update.recipe is not None or not record.description:
            given, where = update.recipe.settings if update.recipe else {}, request.inputs.layer_slice.label
            record.description = describe(settings["model"], settings["solver"], where, given)
        record.history, record.inner_residuals = update.history, update.inner_residuals
        record.tolerance, record.stage_starts = update.tolerance, update.stage_starts
        record.retained |= update.inspectable
        view.mark(None)
        view.redraw()
        if self._controller.queue:
            view.show_all_runs()

    def _refresh(self) -> None:
        view, running, output = self._view, self._controller.running, self._controller.inspectable
        if self._controller.output is None and not running:
            self._recorded = None  # it holds pixels
        can_start = not running and view.image.layer is not None
        can_resume = output is not None and output.update.stop_reason != "diverged"
        view.pause_button.setText("Continue" if output else "Pause")
        view.pause_button.setEnabled(not self._controller.running_on_stack if running else can_resume)
        view.step_button.setEnabled(can_resume if output else can_start)
        view.restart_button.setEnabled(can_start)
        view.compare_button.setEnabled(can_start)
        view.stack_button.setEnabled(output is not None)
        view.fields_button.setEnabled(output is not None)

    def _pause_or_continue(self) -> None:
        (self._controller.runner.pause if self._controller.running else self._controller.resume)()

    def _step(self) -> None:
        if self._controller.inspectable:
            self._controller.resume(one_step=True)
        else:
            self._first_step()

    def _first_step(self) -> None:
        with self._controller.reporting_errors():
            request = self._slice_request(None)
            self._controller.start([(request, replace(self.run_options(request), pause_at=1))], quiet=True)

    def _compare(self) -> None:
        with self._controller.reporting_errors():
            ticked = [method for method, box in self._view.solver_boxes.items() if box.isChecked()]
            if not ticked:
                raise ValueError("No solver is ticked. Tick those to compare under Choose.")
            self._controller.start([(one, self.run_options(one)) for one in map(self._slice_request, ticked)])
            self._view.show_all_runs()

    def _replay(self, x: float) -> None:
        if (output := self._controller.inspectable) is None:
            return
        inputs, update = output.request.inputs, output.update
        images, at = _snapshots(update), positions(self._view.records[-1], self._view.by_time)
        nearest = min(images, key=lambda iteration: abs(at[iteration] - x))
        if (shown := None if nearest == update.iteration else nearest) != self._controller.shown_iteration:
            update = replace(update, image=images[shown](), recipe=None) if shown else update
            self._controller.show_snapshot(shown)
            self._result.show(inputs.source, inputs.layer_slice, update)
            self._view.mark(shown)

    def _start_stack(self) -> None:
        if (output := self._controller.inspectable) is not None:
            images = _snapshots(output.update)
            context = output.request.inputs, list(images)
            self._stacking.start(lambda: np.stack([make() for make in images.values()]), context)

    def _add_stack(self, stack: np.ndarray, context: tuple[RunInputs, list[int]]) -> None:
        inputs, iterations = context
        if not self.closed and inputs.source in self._viewer.layers:
            layer = self._result.add_comparison(
                inputs.source, inputs.layer_slice.stacked(), stack, "snapshots"
            )
            layer.metadata["iterations"] = iterations

    def _offer_fields(self) -> None:
        menu = self._view.fields
        menu.clear()
        for name in self._controller.fields():
            if name not in self._own_fields:
                menu.addAction(name)
        if menu.isEmpty():
            menu.addSection("This solver has none")

    def _add_field(self, action: QAction) -> None:
        with self._controller.reporting_errors():
            self._result.add_field(self._controller.fields()[action.text()], action.text())

    def _export(self, action: QAction) -> None:
        suffix = action.data()
        name, _ = QFileDialog.getSaveFileName(
            self._view.plot, FORMATS[suffix], f"convergence{suffix}", f"{FORMATS[suffix]} (*{suffix})"
        )
        if not name:
            return
        with self._controller.reporting_errors():
            path = Path(name) if Path(name).suffix else with_added_suffix(name, suffix)
            export(path, self._view.records, self._view.plot)


def _snapshots(update: RunUpdate) -> dict[int, Callable[[], np.ndarray]]:
    return (update.recorder.snapshots if update.recorder else {}) | {update.iteration: lambda: update.image}
