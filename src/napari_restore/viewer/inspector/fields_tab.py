"""Showing a field of the running solver, and the level lines of its image."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QSignalBlocker, QTimer
from qtpy.QtWidgets import QCheckBox, QComboBox, QWidget
from superqt.utils import qdebounced

from napari_restore.viewer.controls import button, number_box, row
from napari_restore.viewer.form import add_row, form_layout, plain_label
from napari_restore.viewer.inspector.overlays import LINES, Overlay, field_look, level_lines
from napari_restore.viewer.inspector.view import Inspector
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.running.worker import RunUpdate

_NO_FIELD = "none"


class _Drawing(NamedTuple):
    names: list[str] | None  # None if the update has no fields to offer
    field: np.ndarray | None
    look: dict[str, Any]
    lines: np.ndarray | None


class FieldsTab(QWidget):
    """`own_fields` are variables that the panel shows itself, as they are not on the image's grid."""

    def __init__(self, inspector: Inspector, own_fields: tuple[str, ...]) -> None:
        super().__init__()
        self._controller, self._result, self._own_fields = inspector.controller, inspector.result, own_fields
        self.field_overlay = Overlay(inspector.viewer, inspector.result)
        self.lines_overlay = Overlay(inspector.viewer, inspector.result)
        self._inspector, self._is_stale = inspector, False
        self.field = QComboBox()
        self.field.addItem(_NO_FIELD)
        self.keep_button = button("Keep field", "Leave the field's layer as it is now.")
        self.lines = QCheckBox("Show")
        self.count = number_box(1, 50, 5, suffix=" levels")
        self.caption = plain_label()
        self.caption.setObjectName("caption")
        form = form_layout(self)
        fields, lines = row((self.field, 1), (self.keep_button, 0)), row((self.lines, 0), (self.count, 1))
        add_row(form, "Field", fields, "A variable of the solver, drawn over the image as the run goes.")
        add_row(form, "Level lines", lines, "Lines of equal value, evenly spaced within the contrast limits.")
        form.addRow(self.caption)

        self._drawing = BackgroundCall(self)
        self._drawing.finished.connect(self._show)
        self._drawing.failed.connect(self._controller.fail)
        # Later, since napari may be midway through deleting layers when the result changes.
        self._soon = QTimer(self)
        self._soon.setSingleShot(True)
        self._soon.timeout.connect(self._draw)
        # Creating a colour bar takes as long as adding its layer. The window responds between the two.
        self._add_colour_bar_soon = qdebounced(self._add_colour_bar, timeout=50, parent=self)
        for signal in (self.field.currentIndexChanged, self.lines.toggled, self.count.valueChanged):
            signal.connect(self._request)
        for event in (self._controller.updated, self._controller.snapshot_shown, self._result.changed):
            event.connect(self._request)
        self.keep_button.clicked.connect(self._keep)
        inspector.viewer.layers.events.removed.connect(self._on_layer_removed)

    def showEvent(self, event: Any) -> None:
        self._request()

    def hideEvent(self, event: Any) -> None:
        self._inspector.follows_fields = self.field.currentIndex() > 0

    def switch_off(self) -> None:
        self.field.setCurrentIndex(0)
        self.lines.setChecked(False)

    def _request(self, *_: Any) -> None:
        self._inspector.follows_fields = self.isVisible() or self.field.currentIndex() > 0
        has_layer = self.field_overlay.layer is not None or self.lines_overlay.layer is not None
        if self._inspector.follows_fields or self.lines.isChecked() or has_layer:
            self._soon.start(0)

    def _draw(self) -> None:
        self._is_stale = self._drawing.running
        if self._is_stale:
            return
        result, update = self._result, self._result.update
        if update is None or result.layer is None or result.is_stack:
            self._show(_Drawing(None, None, {}, None), update)
            return
        wants_fields = self._inspector.follows_fields
        if update.recorder is not None:
            update.recorder.follows_fields = wants_fields
        low, high = result.layer.contrast_limits
        levels = np.linspace(low, high, int(self.count.value()) + 2)[1:-1]
        # Only a run that no worker is stepping may be asked for its fields.
        run = update.run if wants_fields and self._controller.inspectable else None
        work = partial(
            _drawing, update, run, self.field.currentText(), levels if self.lines.isChecked() else None
        )
        self._drawing.start(work, update)

    def _show(self, drawing: _Drawing, update: RunUpdate | None) -> None:
        current = self._result.update
        if self._is_stale:
            self._request()
        # A later preview of the same run may have come, but not another run or another slice.
        if current is not update and (
            current is None or update is None or current.before is not update.before
        ):
            return
        if drawing.names is not None:
            self._offer([name for name in drawing.names if name not in self._own_fields])
        is_snapshot = self._controller.shown_iteration is not None
        if drawing.field is not None and self.field.currentIndex():
            if not self.field_overlay.show(
                drawing.field, self.field.currentText(), **drawing.look
            ).colorbar.visible:
                self._add_colour_bar_soon()
            self.field_overlay.set_visible(not is_snapshot and not self._result.showing_before)
        elif self.field.currentIndex() and self._controller.running and update and update.recorder:
            self.field_overlay.set_visible(False)  # the next preview brings it
        else:
            self.field_overlay.remove()
        if drawing.lines is not None and self.lines.isChecked():
            look = {"colormap": LINES, "contrast_limits": (0, 1), "interpolation2d": "linear"}
            self.lines_overlay.show(drawing.lines, "level lines", **look)
        else:
            self.lines_overlay.remove()
        self.keep_button.setEnabled(self.field_overlay.layer is not None and not is_snapshot)
        self.caption.setText(self._explanation(update, is_snapshot))

    def _add_colour_bar(self) -> None:
        if self.field_overlay.layer is not None:
            self.field_overlay.layer.colorbar.visible = True

    def _explanation(self, update: RunUpdate | None, is_snapshot: bool) -> str:
        if update is None or update.recorder is None:
            return "Press Run on one slice to see its fields."
        if is_snapshot:
            return "Snapshots hold no fields. Move the slider to its right end to see them."
        if self.field.count() == 1 and not self._controller.running:
            return "This solver has no fields."
        return "Blue is negative, orange is positive, and zero is clear."

    def _offer(self, names: list[str]) -> None:
        offered, chosen = [_NO_FIELD, *names], self.field.currentText()
        if offered != [self.field.itemText(at) for at in range(self.field.count())]:
            with QSignalBlocker(self.field):
                self.field.clear()
                self.field.addItems(offered)
                self.field.setCurrentText(chosen)

    def _keep(self) -> None:
        if (layer := self.field_overlay.layer) is not None and (update := self._result.update) is not None:
            layer.name += f" at iteration {update.iteration}"
            self.field_overlay.layer = None
            self.field.setCurrentIndex(0)

    def _on_layer_removed(self, event: Any) -> None:
        if event.value is self.field_overlay.layer:
            self.field_overlay.layer = None
            self.field.setCurrentIndex(0)
        elif event.value is self.lines_overlay.layer:
            self.lines_overlay.layer = None
            self.lines.setChecked(False)


def _drawing(update: RunUpdate, run: Any, name: str, levels: np.ndarray | None) -> _Drawing:
    fields: Mapping[str, np.ndarray] | None = update.fields if run is None else run.fields()
    if (field := (fields or {}).get(name)) is not None and field.ndim == 3:
        field = field.mean(axis=-1)
    return _Drawing(
        None if fields is None else list(fields),
        field,
        {} if field is None else field_look(field),
        None if levels is None else level_lines(update.image, levels),
    )
