"""The Metal artefacts widget."""

from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Image
from qtpy.QtCore import QEvent
from qtpy.QtWidgets import QFormLayout, QLineEdit
from superqt.utils import qdebounced

from napari_restore.tasks.registry import make_task
from napari_restore.viewer.controls import button, row, typed_number
from napari_restore.viewer.form import add_row, plain_label
from napari_restore.viewer.layers.layer_slice import LayerSlice, slice_in_view
from napari_restore.viewer.layers.metal_labels import (
    MetalLabels,
    SliceIndex,
    check_axial,
    detect,
    slice_index_of,
)
from napari_restore.viewer.masking.target import MaskTarget
from napari_restore.viewer.masking.tools import MaskTools
from napari_restore.viewer.napari_private import insert_unselected
from napari_restore.viewer.panel.variational import VariationalPanel
from napari_restore.viewer.running.request import Request, RunInputs
from napari_restore.viewer.script import mask_code
from napari_restore.viewer.widgets.sinogram import SinogramWindow

_labels: WeakKeyDictionary[Image, MetalLabels] = WeakKeyDictionary()  # so that edits outlive a panel
_BROWSING_MS = 50


class MetalPanel(VariationalPanel):
    """Reduces the streaks around metal in axial CT slices."""

    task = "reduce_metal"
    result_suffix = "metal reduced"
    manual_page = "metal"
    input_unit = "HU"
    previews_every_iteration = True
    own_fields = ("sinogram", "trace")

    def add_rows(self, form: QFormLayout) -> None:
        self.add_image_rows(form, regions=False)
        self._watched: MetalLabels | None = None
        self._seen: tuple[SliceIndex, int | None] | None = None  # the slice in view, and its labels' checksum
        self._applied_threshold = ""
        self._follow_soon = qdebounced(self._follow_view, timeout=_BROWSING_MS, parent=self)
        self._check_soon = qdebounced(self._detect_undo, timeout=0, parent=self)

        self.threshold = QLineEdit()
        self.threshold.setPlaceholderText("auto")
        self.tools = MaskTools(self, self.viewer, self.status, self._target)
        self.reset_button = button("Reset", "Discard your edits of this slice, and find its metal again.")
        self.found = plain_label()
        self.sinogram_button = button(
            "Sinogram", "Open the projections of this run's slice, with the rays through metal marked."
        )
        self.prior_button = button(
            "Prior image", "Add the simplified image from which the rays through metal were filled in."
        )
        self.sinogram_window = SinogramWindow(self)

        tooltip = "The value in HU from which a pixel is metal. With the box empty it is chosen for you."
        add_row(form, "Threshold", row((self.threshold, 1), (plain_label("HU"), 0)), tooltip)
        tooltip = (
            "The metal of the slice in view. On slices that you have not edited it is found automatically."
        )
        add_row(form, "Metal", row((self.found, 1), (self.reset_button, 0)), tooltip)
        self.tools.add_rows(form)
        views = row((self.sinogram_button, 1), (self.prior_button, 1))
        add_row(form, "Show", views, "See how the result came about, after a run on one slice.")
        disclaimer = plain_label("Values near metal are estimates: not for diagnosis or dose planning.")
        disclaimer.setObjectName("caption")
        form.addRow(disclaimer)

        self.threshold.textChanged.connect(self.controller.invalidate)
        self.threshold.editingFinished.connect(self._on_threshold)
        self.reset_button.clicked.connect(self._reset)
        self.sinogram_button.clicked.connect(self._open_sinogram)
        self.prior_button.clicked.connect(self._add_prior)
        self.image.changed.connect(self._follow_view)
        self.viewer.dims.events.point.connect(self._on_view_changed)
        self.viewer.dims.events.order.connect(self._on_view_changed)
        self.viewer.layers.events.removed.connect(self._on_removed)
        self._follow_view()

    def prepare_for_docking(self) -> None:
        super().prepare_for_docking()
        self.tools.take_undo_keys()

    @property
    def labels(self) -> MetalLabels | None:
        """Those of the chosen image, while their layer is open."""
        labels = None if self.image.layer is None else _labels.get(self.image.layer)
        return labels if labels is not None and labels.layer in self.viewer.layers else None

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        return {"threshold": self._threshold()}

    def load(self, task: Any) -> None:
        self.threshold.setText("" if task.threshold is None else repr(task.threshold).removesuffix(".0"))
        self._applied_threshold = self.threshold.text()
        self._follow_view()

    def python_arguments(self, inputs: RunInputs) -> dict[str, str]:
        if (labels := self.labels) is None or not labels.edited_slices():
            return {}
        if inputs.stack is not None:  # The layer marks only the slices that were in view.
            raise ValueError("Python cannot mix edited and detected metal. Copy the call for one slice.")
        is_edited = labels.is_edited(slice_index_of(inputs.layer_slice))
        return {"metal": mask_code(labels.layer, inputs)} if is_edited else {}

    def request(self, inputs: RunInputs) -> Request:
        plane = inputs.layer_slice if inputs.stack is None else inputs.stack.in_view
        arguments, labels = self.arguments(inputs), self._show_metal(plane)
        if inputs.stack is None:
            if not labels.is_edited(index := slice_index_of(plane)):
                return super().request(inputs)
            return Request(
                inputs, "edited metal", inputs.run_factory(metal=labels.marked(index), **arguments)
            )
        if not (edited := labels.edited_slices()):
            return super().request(inputs)
        threshold = arguments["threshold"]
        make_run = inputs.run_factory(
            lambda index, read: edited[index] if index in edited else detect(plane, read(), threshold),
            **arguments,
        )
        return Request(inputs, "edited metal", make_run)

    def refresh(self) -> None:
        super().refresh()
        self.tools.set_enabled(self.image.layer is not None)
        output = self.controller.inspectable
        for view in (self.sinogram_button, self.prior_button):
            view.setEnabled(output is not None)
        if self.sinogram_window.isVisible() and not self.controller.running:
            self._draw_sinogram()

    def changeEvent(self, event: QEvent | None) -> None:
        super().changeEvent(event)
        if self.closed:
            self.sinogram_window.close()

    def _threshold(self) -> float | None:
        threshold = typed_number(self.threshold, "Threshold")
        make_task(self.task, {"threshold": threshold})  # The task checks its range.
        return threshold

    def _plane(self) -> LayerSlice:
        return slice_in_view(self.image.layer, self.viewer.dims)

    def _show_metal(self, plane: LayerSlice) -> MetalLabels:
        """Draw the detection on `plane` unless it is edited, in a new layer if need be. Raises ValueError."""
        source, labels, index = self.image.layer, self.labels, slice_index_of(plane)
        if plane.rgb:
            raise ValueError(f"'{source.name}' is a colour picture. Open the CT's own files, which hold HU.")
        check_axial(source, plane)
        if labels is None or not labels.fits(plane):
            labels = MetalLabels(source, plane)
        if not labels.is_edited(index):
            labels.draw_detection(index, detect(plane, plane.read(), self._threshold()))
        if labels is not self.labels:
            _labels[source] = labels
            insert_unselected(self.viewer.layers, len(self.viewer.layers), labels.layer)
        self._watch(labels)
        self._seen, is_edited = (index, labels.checksum(index)), labels.is_edited(index)
        count = int(labels.marked(index).sum())
        amount = f"{count:,} pixel{'s' * (count != 1)}" if count else "none"
        self.found.setText(f"{amount}, as you edited it" if is_edited else f"{amount} found")
        self.reset_button.setEnabled(is_edited)
        return labels

    def _follow_view(self) -> None:
        """Show the metal of the slice in view, so that an edit always starts from the detection."""
        self._seen = None
        self._watch(self.labels)
        self.reset_button.setEnabled(False)
        self.found.setText("found when you run")
        if self.closed or self.image.layer is None:
            return
        with suppress(ValueError):  # Run reports the cause.
            plane = self._plane()
            try:
                check_axial(self.image.layer, plane)
            except ValueError:
                self.found.setText("needs an axial view")
                return
            if self.labels is not None and self.labels.fits(plane):
                self._show_metal(plane)

    def _watch(self, labels: MetalLabels | None) -> None:
        if labels is self._watched:
            return
        if self._watched is not None:
            self._watched.layer.events.disconnect(self)
        self._watched = labels
        self.tools.follow(None if labels is None else labels.layer)
        if labels is not None:
            labels.layer.events.paint.connect(self._on_edit)
            labels.layer.events.data.connect(self._on_edit)
            labels.layer.events.set_data.connect(self._on_redrawn)  # An undo emits only this.

    def _on_view_changed(self, event: Any = None) -> None:
        self._follow_soon()

    def _on_removed(self, event: Any) -> None:
        if (labels := self._watched) is not None and event.value is labels.layer:
            if self.result.layer is not None and labels.edited_slices():
                self.controller.record_edit()
            self._follow_view()

    def _on_redrawn(self, event: Any = None) -> None:
        self._check_soon()

    def _detect_undo(self) -> None:
        if (labels := self.labels) is not None and self._seen is not None:
            index, checksum = self._seen
            if labels.checksum(index) != checksum:
                self._on_edit()

    def _on_edit(self, event: Any = None) -> None:
        if not self.closed:
            self._follow_view()
            self.controller.record_edit()
            self.rerun()

    def _on_threshold(self) -> None:
        if self.threshold.text() != self._applied_threshold and self.image.layer is not None:
            self._applied_threshold = self.threshold.text()
            with self.controller.reporting_errors():
                self._show_metal(self._plane())
                self.rerun()

    def _target(self) -> MaskTarget:
        plane = self._plane()
        return MaskTarget(self._show_metal(plane).layer, self.image.layer, plane, self.scope.box(plane))

    def _reset(self) -> None:
        with self.controller.reporting_errors():
            plane = self._plane()
            self._show_metal(plane).reset(plane, detect(plane, plane.read(), self._threshold()))
            self._on_edit()

    def _open_sinogram(self) -> None:
        self._draw_sinogram()
        self.sinogram_window.show()
        self.sinogram_window.raise_()

    def _draw_sinogram(self) -> None:
        output, fields = self.controller.inspectable, self.controller.fields()
        if output is None or "sinogram" not in fields:
            self.sinogram_window.clear()
            return
        inputs = output.request.inputs
        parts = (inputs.source.name, inputs.layer_slice.label, f"after round {output.update.iteration}")
        self.sinogram_window.draw(fields["sinogram"], fields["trace"], ", ".join(filter(None, parts)))

    def _add_prior(self) -> None:
        if (output := self.controller.inspectable) is not None:
            inputs = output.request.inputs
            self.result.add_comparison(
                inputs.source, inputs.layer_slice, self.controller.fields()["prior"], "prior"
            )
