"""The row of buttons that act on the result."""

import weakref
from contextlib import suppress
from typing import Any

from napari import Viewer
from qtpy.QtWidgets import QAbstractButton, QHBoxLayout, QPushButton, QVBoxLayout, QWidget

from napari_restore.viewer.compare.divider import Divider
from napari_restore.viewer.compare.removed_scale import RemovedScale
from napari_restore.viewer.controls import button
from napari_restore.viewer.docking import is_in_front
from napari_restore.viewer.form import set_tooltip
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.napari_private import unwrapped
from napari_restore.viewer.panel.kept_results import KeptResults
from napari_restore.viewer.running.controller import RunController

FLIP_KEY = "W"  # one of the few letters that neither napari nor its layers use
_flip_buttons: weakref.WeakKeyDictionary[QAbstractButton, weakref.ref[Viewer]] = weakref.WeakKeyDictionary()
_DIVIDER_TOOLTIP = "Show the source left of a line that you drag, and the result right of it."


class ResultBar(QWidget):
    def __init__(
        self, viewer: Viewer, controller: RunController, result: ResultLayer, kept: KeptResults
    ) -> None:
        super().__init__()
        self._controller, self._result, self._kept = controller, result, kept
        self.before_button = button(
            "Show before",
            f"Flip between source and result. The key {FLIP_KEY} does the same.",
            checkable=True,
        )
        self.divider = Divider(self, viewer, result)
        self.divider_button = button("Split view", _DIVIDER_TOOLTIP, checkable=True)
        self.scale = RemovedScale()
        self.removed_button = button(
            "Show removed", "Show source minus result. Vessels here mean lost detail.", checkable=True
        )
        self.keep_button = button("Keep", "Make the result a layer of its own, which no run replaces.")
        self._row = QHBoxLayout()
        self._row.setSpacing(4)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addLayout(self._row)
        column.addWidget(self.scale)
        for part in (self.before_button, self.divider_button, self.removed_button, self.keep_button):
            self._row.addWidget(part, 1)
        self.before_button.toggled.connect(result.show_before)
        _bind_flip_key(viewer, self.before_button)
        self.divider_button.clicked.connect(self.divider.show)
        self.divider.changed.connect(self._refresh)
        self.removed_button.toggled.connect(result.show_removed)
        self.keep_button.clicked.connect(self._keep)
        result.changed.connect(self._on_result_changed)
        controller.changed.connect(self._refresh)

    def hideEvent(self, event: Any) -> None:
        if not event.spontaneous():  # the dock was closed, and the window not merely minimised
            self.divider.show(False)

    def replace_removed_button(self, other: QPushButton) -> None:
        self._row.replaceWidget(self.removed_button, other)
        self.removed_button.hide()

    def _keep(self) -> None:
        self._kept.keep()

    def _on_result_changed(self) -> None:
        if self._result.layer is None:
            self._controller.release_output()
        self._refresh()

    def _refresh(self) -> None:
        has_result = self._result.layer is not None
        self.keep_button.setEnabled(has_result and not self._controller.running)
        self.before_button.setEnabled(has_result)
        self.before_button.setChecked(self._result.showing_before)
        self.removed_button.setEnabled(has_result)
        self.removed_button.setChecked(self._result.removed_layer is not None)
        layer_slice = self._result.layer_slice
        self.scale.describe(self._result.removed_layer, layer_slice.unit if layer_slice else "")
        self.divider_button.setEnabled(not self.divider.why_unavailable)
        self.divider_button.setChecked(self.divider.is_on)
        set_tooltip(self.divider_button, self.divider.why_unavailable or _DIVIDER_TOOLTIP)


def _bind_flip_key(viewer: Viewer, toggle: QAbstractButton) -> None:
    """Let the key press `toggle`. Of several panels with a result, the one in front comes first."""
    _flip_buttons[toggle] = weakref.ref(viewer)
    with suppress(ValueError):  # another panel has bound it, or the user has
        viewer.bind_key(FLIP_KEY, _flip)


def _flip(viewer: Viewer) -> None:
    usable = []
    for toggle, owner in list(_flip_buttons.items()):
        with suppress(RuntimeError):  # Qt has destroyed it
            if owner() is unwrapped(viewer) and toggle.isEnabled() and toggle.isVisible():
                usable.append(toggle)
    if usable:
        max(reversed(usable), key=lambda toggle: (toggle.isChecked(), _panel_is_in_front(toggle))).click()


def _panel_is_in_front(toggle: QAbstractButton) -> bool:
    """The button itself may be scrolled out of view."""
    row = toggle.parentWidget()
    return is_in_front((row and row.parentWidget()) or toggle)
