"""Stepping through a run, and going back to its snapshots."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QAbstractButton, QSlider, QWidget

from napari_restore.viewer.controls import button, row
from napari_restore.viewer.form import add_row, form_layout, plain_label
from napari_restore.viewer.inspector.chart import positions
from napari_restore.viewer.inspector.view import Inspector, SliceRequest
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.running.controller import Output
from napari_restore.viewer.running.recorder import MAX_SNAPSHOTS, SNAPSHOT_MEGABYTES
from napari_restore.viewer.running.request import RunInputs
from napari_restore.viewer.running.worker import RunUpdate

_BUDGET = f"A run keeps at most {MAX_SNAPSHOTS} snapshots, within {SNAPSHOT_MEGABYTES} MB."


class RunTab(QWidget):
    """`removed_button` is the panel's own, which may be scrolled out of sight."""

    shown_iteration_changed = Signal()

    def __init__(
        self, inspector: Inspector, slice_request: SliceRequest, removed_button: QAbstractButton
    ) -> None:
        super().__init__()
        self._inspector, self._slice_request, self._panel_removed = inspector, slice_request, removed_button
        controller = self._controller = inspector.controller
        self._result = inspector.result
        self.iterations: list[int] = []  # at the slider's positions
        self.pause_button = button("Pause", "Hold the run, or let it go on: past its stop rule, too.")
        self.step_button = button("One step", "Make one more iteration.")
        self.restart_button = button("Restart", "Begin a new run, and pause it after its first iteration.")
        self.slider, self.caption = QSlider(Qt.Orientation.Horizontal), plain_label()
        self.slider.setPageStep(1)
        self.caption.setObjectName("caption")
        self.removed_button = button(
            "Removed", "Show source minus the image of this iteration.", checkable=True
        )
        self.keep_button = button(
            "Keep this one", "Add this iteration as a layer, and what it removed if that is shown."
        )
        self.stack_button = button("Keep all", "Add every snapshot and the result, as a stack.")
        form = form_layout(self)
        steps = row((self.pause_button, 1), (self.step_button, 1), (self.restart_button, 1))
        add_row(form, "This run", steps, "Go through a run at your own pace.")
        add_row(form, "Go back", self.slider, f"Show the image at an earlier iteration. {_BUDGET}")
        form.addRow(self.caption)
        form.addRow("", row((self.removed_button, 1), (self.keep_button, 1), (self.stack_button, 1)))
        form.addRow("", inspector.every_iteration)

        self._replaying, self._stacking = BackgroundCall(self), BackgroundCall(self)
        self._replaying.finished.connect(self._show_snapshot)
        self._stacking.finished.connect(self._add_stack)
        for call in (self._replaying, self._stacking):
            call.failed.connect(controller.fail)
        self.pause_button.clicked.connect(self._pause_or_continue)
        self.step_button.clicked.connect(self._step)
        self.restart_button.clicked.connect(self._first_step)
        self.slider.valueChanged.connect(self._replay)
        self.removed_button.clicked.connect(removed_button.click)
        removed_button.toggled.connect(self.removed_button.setChecked)
        self.keep_button.clicked.connect(self._keep)
        self.stack_button.clicked.connect(self._start_stack)
        controller.changed.connect(self._refresh)
        self._refresh()

    def go_to(self, x: float, by_time: bool = False) -> None:
        """Show the snapshot that is nearest to this place on the plot's horizontal axis."""
        if self.iterations:
            at = positions(self._inspector.records[-1], by_time)[self.iterations]
            self.slider.setValue(int(np.abs(at - x).argmin()))

    def _refresh(self) -> None:
        controller = self._controller
        running, output = controller.running, controller.inspectable
        can_start = not running and self._inspector.image.layer is not None
        can_resume = output is not None and output.update.stop_reason != "diverged"
        self.pause_button.setText("Continue" if output else "Pause")
        self.pause_button.setEnabled(not controller.running_on_stack if running else can_resume)
        self.step_button.setEnabled(can_resume if output else can_start)
        self.restart_button.setEnabled(can_start)
        for control in (self.slider, self.keep_button, self.stack_button):
            control.setEnabled(output is not None)
        self.removed_button.setEnabled(output is not None and not self._panel_removed.isHidden())
        self.iterations = list(_snapshots(output.update)) if output else []
        shown, last = controller.shown_iteration, max(len(self.iterations) - 1, 0)
        with QSignalBlocker(self.slider):
            self.slider.setRange(0, last)
            self.slider.setValue(self.iterations.index(shown) if shown in self.iterations else last)
        self._describe()

    def _describe(self) -> None:
        if self.iterations:
            shown, last = self.iterations[self.slider.value()], self.iterations[-1]
            self.caption.setText(
                f"Iteration {shown} of {last}. Snapshots take at most {SNAPSHOT_MEGABYTES} MB."
            )
        else:
            self.caption.setText("Press Run on one slice to record snapshots.")
        self.shown_iteration_changed.emit()

    def _pause_or_continue(self) -> None:
        (self._controller.runner.pause if self._controller.running else self._controller.resume)()

    def _step(self) -> None:
        if self._controller.inspectable:
            self._controller.resume(one_step=True)
        else:
            self._first_step()

    def _first_step(self) -> None:
        with self._controller.reporting_errors():
            request = self._slice_request()
            self._controller.start(
                [(request, replace(self._inspector.run_options(request), pause_at=1))], quiet=True
            )

    def _replay(self) -> None:
        """Make one image at a time, on a thread: it passes through the stages after the solver."""
        if (output := self._controller.inspectable) is None or self._replaying.running:
            return
        wanted, shown = self.iterations[self.slider.value()], self._controller.shown_iteration
        if wanted != (output.update.iteration if shown is None else shown):
            self._replaying.start(_snapshots(output.update)[wanted], (output, wanted))

    def _show_snapshot(self, image: np.ndarray, context: tuple[Output, int]) -> None:
        output, iteration = context
        if (current := self._controller.inspectable) is not None and current.update is output.update:
            inputs, update = output.request.inputs, output.update
            is_result = iteration == update.iteration
            self._controller.show_snapshot(None if is_result else iteration)
            shown = update if is_result else replace(update, image=image, recipe=None)
            self._result.show(inputs.source, inputs.layer_slice, shown)
            self._describe()
        self._replay()

    def _keep(self) -> None:
        result, output = self._result, self._controller.inspectable
        if output is None or result.image is None:
            return
        inputs, shown = output.request.inputs, self._controller.shown_iteration
        name = f"iteration {output.update.iteration if shown is None else shown}"
        self._lower(result.add_comparison(inputs.source, inputs.layer_slice, result.image.copy(), name))
        if (removed := result.removed_layer) is not None:
            pixels = np.array(removed.data).reshape(inputs.layer_slice.shape)
            layer = result.add_field(pixels, f"removed at {name}")
            layer.contrast_limits, layer.colormap = removed.contrast_limits, removed.colormap
            self._lower(layer)

    def _lower(self, layer: Image) -> None:
        """Put a kept layer under the result, which the slider goes on changing."""
        layers = self._inspector.viewer.layers
        layers.move(layers.index(layer), layers.index(self._result.layer))

    def _start_stack(self) -> None:
        if (output := self._controller.inspectable) is not None:
            images = _snapshots(output.update)
            context = output.request.inputs, list(images)
            self._stacking.start(lambda: np.stack([make() for make in images.values()]), context)

    def _add_stack(self, stack: np.ndarray, context: tuple[RunInputs, list[int]]) -> None:
        inputs, iterations = context
        if self._inspector.isVisible() and inputs.source in self._inspector.viewer.layers:
            layer = self._result.add_comparison(
                inputs.source, inputs.layer_slice.stacked(), stack, "snapshots"
            )
            layer.metadata["iterations"] = iterations


def _snapshots(update: RunUpdate) -> dict[int, Callable[[], np.ndarray]]:
    return (update.recorder.snapshots if update.recorder else {}) | {update.iteration: lambda: update.image}
