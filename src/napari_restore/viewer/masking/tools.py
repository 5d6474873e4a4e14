"""The tool bar: napari's own brushes, tools that select by the image's values, and edits of a whole mask."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Labels
from napari.utils.notifications import show_info
from qtpy.QtCore import QEvent, QObject, QSignalBlocker, Qt, Signal
from qtpy.QtGui import QKeyEvent, QKeySequence
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox, QFormLayout, QLineEdit, QPushButton, QSlider, QWidget

from napari_restore.estimation.marks import select_mark
from napari_restore.numerics import mask_edits, masks
from napari_restore.viewer.controls import button, number_box, row
from napari_restore.viewer.form import add_row, horizontal
from napari_restore.viewer.masking.target import MaskTarget
from napari_restore.viewer.napari_private import canvas_widget, hide_brush_box, history_lengths, wrap_drags
from napari_restore.viewer.panel.status import RunStatus, notify_error

_TOOLS = {  # the mode of the Labels layer, and the tooltip
    "Paint": ("paint", "Add to the mask with the brush (P)."),
    "Erase": ("erase", "Take from the mask with the brush (E)."),
    "Polygon": ("polygon", "Click each corner, and double-click the last one (3)."),
    "Thin mark": ("paint", "Brush roughly over a scratch, hair, wire or lettering, to select only that."),
    "Wand": ("fill", "Click to add the connected pixels that look alike. Shift-click takes them away."),
    "Pick": ("fill", "Click to add all pixels of that value or colour. Shift-click takes them away."),
}
_BUCKET = "Bucket"  # napari's own. It fills a closed outline, and is the wand anywhere else.
_TOOL_OF_MODE = {"paint": "Paint", "erase": "Erase", "polygon": "Polygon", "fill": _BUCKET}
_FIRST_BRUSH, _SLIDER_MAXIMUM = 10, 100  # pixels

_users: weakref.WeakKeyDictionary[Labels, weakref.ref["MaskTools"]] = weakref.WeakKeyDictionary()
"""The tool bar that last took up each layer. Two panels may have the same mask."""


class MaskTools(QObject):
    """`target` gives what to edit, makes a mask if there is none, and raises ValueError if it cannot."""

    picked = Signal(object, object)  # the lowest and the highest grey value that Pick has selected

    def __init__(self, panel: Any, viewer: Viewer, status: RunStatus, target: Callable[[], MaskTarget]):
        super().__init__(panel)
        self._panel, self._viewer, self._status, self.target = panel, viewer, status, target
        self.layer: Labels | None = None
        self._tool = "Paint"
        self.buttons = {name: button(name, tip, checkable=True) for name, (_, tip) in _TOOLS.items()}
        for tool in self.buttons.values():
            tool.clicked.connect(self._on_tool_clicked)
        for name, action, tooltip in (
            ("Undo", self.undo, "Take back the last change of the mask (Ctrl+Z)."),
            ("Redo", self.redo, "Make the change again that was undone (Ctrl+Shift+Z)."),
            ("Invert", self._invert, "Swap what is marked on this slice and what is not."),
            ("Clear", self._clear, "Empty the mask on this slice."),
            ("Grow", self._grow, "Widen what is marked on this slice."),
            ("Shrink", self._shrink, "Narrow what is marked on this slice."),
        ):
            self.buttons[name] = button(name, tooltip)
            self.buttons[name].clicked.connect(action)
        self.size = number_box(1, 999, _FIRST_BRUSH, suffix=" px")
        self.tolerance = number_box(0, 100, 10, suffix=" %")
        self.growth = number_box(1, 99, 2, suffix=" px")
        self._slider = QSlider(Qt.Orientation.Horizontal)
        self._slider.setRange(1, _SLIDER_MAXIMUM)
        self._slider.setValue(_FIRST_BRUSH)
        self._slider.valueChanged.connect(self.size.setValue)
        self.size.valueChanged.connect(self._on_size)
        viewer.layers.selection.events.active.connect(self._refresh)
        hide_brush_box(viewer)

    def add_rows(self, form: QFormLayout, *others: QPushButton) -> None:
        """`others` are the panel's own buttons that edit the mask."""
        form.addRow(self._bar(*_TOOLS))
        self.size.setFixedWidth(112)
        size = row((self._slider, 1), (self.size, 0))
        self._size_row = add_row(form, "Brush size", size, "The width of the brush, in pixels."), size
        tooltip = "How far a pixel may differ from the one that you click, as a share of the contrast limits."
        self._tolerance_row = add_row(form, "Tolerance", self.tolerance, tooltip), self.tolerance
        form.addRow(self._bar("Undo", "Redo", "Invert", "Clear", others=others))
        growth = row((self.growth, 1), (self._bar("Grow", "Shrink"), 1))
        add_row(form, "Grow by", growth, "How far Grow and Shrink move the outline.")
        self._refresh()

    def take_undo_keys(self) -> None:
        """Call this once the panel has its controls. Boxes would keep the keys to themselves."""
        for widget in (self._panel, *self._panel.findChildren((QAbstractSpinBox, QComboBox, QLineEdit))):
            widget.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if not isinstance(event, QKeyEvent) or event.type() != QEvent.Type.KeyPress:
            return False
        if isinstance(watched, QLineEdit) and (watched.isUndoAvailable() or watched.isRedoAvailable()):
            return False
        with_shift = Qt.KeyboardModifier.ControlModifier | Qt.KeyboardModifier.ShiftModifier
        is_napari_redo = event.key() == Qt.Key.Key_Z and event.modifiers() == with_shift
        if event.matches(QKeySequence.StandardKey.Undo):
            self.undo()
        elif event.matches(QKeySequence.StandardKey.Redo) or is_napari_redo:
            self.redo()
        else:
            return False
        return True

    def follow(self, layer: Labels | None) -> None:
        """Show the tool, the brush size and the history of `layer`."""
        if layer is not self.layer:
            if self.layer is not None:
                self.layer.events.disconnect(self)
            self.layer = layer
            if layer is not None:
                _users[layer] = weakref.ref(self)
                wrap_drags(layer, ("paint", "fill"), _on_drag)
                for name in ("mode", "brush_size", "paint", "set_data"):  # An undo emits only the last.
                    getattr(layer.events, name).connect(self._refresh)
        self._refresh()

    def set_enabled(self, enabled: bool) -> None:
        for name, each in self.buttons.items():
            if name not in ("Undo", "Redo"):
                each.setEnabled(enabled)

    def select(self, tool: str) -> None:
        with self.reporting_errors():
            size, is_first = round(self.size.value()), self.layer is None
            layer = self.target().mask
            if is_first and size != _FIRST_BRUSH:  # it was set before there was a mask
                layer.brush_size = size
            self._viewer.layers.selection.active = layer
            _users[layer], self._tool = weakref.ref(self), tool
            layer.visible, layer.mode, layer.selected_label = True, _TOOLS[tool][0], layer.selected_label or 1
            if (canvas := canvas_widget(self._viewer)) is not None:
                canvas.setFocus()  # so that napari's keys work
        self._refresh()

    def undo(self) -> None:
        if self.layer is not None:
            self.layer.undo()

    def redo(self) -> None:
        if self.layer is not None:
            self.layer.redo()

    @contextmanager
    def reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, MemoryError) as error:
            self._status.show_message(notify_error(error))

    def edit(self, change: Callable[[MaskTarget, np.ndarray], np.ndarray], if_nothing: str) -> None:
        """Replace the marked pixels of the slice in view by what `change` makes of them."""
        with self.reporting_errors():
            target = self.target()
            self.report(target.edit(partial(change, target)), if_nothing)

    def report(self, counts: tuple[int, int], if_nothing: str) -> None:
        added, removed = counts
        sentences = [f"Added {added:,} pixels to the mask."] * bool(added)
        sentences += [f"Took {removed:,} pixels from the mask."] * bool(removed)
        self._status.show_message(" ".join(sentences) or if_nothing)

    def _bar(self, *names: str, others: Sequence[QPushButton] = ()) -> QWidget:
        bar = QWidget()
        parts = [*(self.buttons[name] for name in names), *others]
        horizontal(bar, *((part, 1) for part in parts)).setSpacing(2)
        return bar

    def _on_tool_clicked(self) -> None:
        """A second click puts the tool down, so that dragging moves the image again."""
        tool = self.sender()
        assert isinstance(tool, QPushButton)
        if tool.isChecked() or self.layer is None:
            self.select(tool.text())
        else:
            self.layer.mode = "pan_zoom"

    def _on_size(self, size: float) -> None:
        with QSignalBlocker(self._slider):
            self._slider.setValue(round(size))
        if self.layer is not None and self.layer.brush_size != round(size):
            self.layer.brush_size = round(size)

    def _refresh(self, event: Any = None) -> None:
        layer = self.layer
        mode = layer.mode if layer is not None and layer is self._viewer.layers.selection.active else None
        # Holding Space moves the image, and must not turn Thin mark into Paint.
        if mode in _TOOL_OF_MODE and mode != _TOOLS.get(self._tool, ("fill",))[0]:
            self._tool = _TOOL_OF_MODE[mode]
        shown = "Wand" if self._tool == _BUCKET else self._tool
        with suppress(RuntimeError):  # Qt has destroyed the panel
            for name in _TOOLS:
                self.buttons[name].setChecked(name == shown and mode in _TOOL_OF_MODE)
            for widget in (*self._size_row, *self._tolerance_row):
                widget.setVisible((widget in self._tolerance_row) == (_TOOLS[shown][0] == "fill"))
            steps = (0, 0) if layer is None else history_lengths(layer)
            for name, count in zip(("Undo", "Redo"), steps, strict=True):
                if not count and self.buttons[name].hasFocus():  # Qt would pass the focus on to a setting
                    self._panel.setFocus()
                self.buttons[name].setEnabled(count > 0)
            if layer is not None:
                self.size.setValue(layer.brush_size)

    def _invert(self) -> None:
        self.edit(lambda target, marked: target.without_padding(~marked), "There is only padding here.")

    def _clear(self) -> None:
        self.edit(lambda _, marked: np.zeros_like(marked), "Nothing is marked here.")

    def _grow(self) -> None:
        pixels = round(self.growth.value())
        self.edit(lambda _, marked: masks.dilate(marked, pixels), "There is nothing to grow here.")

    def _shrink(self) -> None:
        pixels = round(self.growth.value())
        self.edit(lambda _, marked: mask_edits.erode(marked, pixels), "There is nothing to shrink here.")

    def drag(self, layer: Labels, event: Any) -> Iterator[None] | None:
        """What a press of the mouse does. None leaves it to napari."""
        is_followed = layer is self.layer and not self._panel.closed
        if not is_followed or self._tool == "Paint":
            return None
        if event.button != 1 or self._viewer.dims.ndisplay != 2:
            return None if layer.mode == "paint" else iter(())
        with self.reporting_errors():
            target = self.target()
            if layer.mode == "paint":
                return self._select_mark(target, event)
            if self._tool == _BUCKET and not layer.selected_label:
                return None  # which erases one hole
            self._select_similar(target, tuple(target.position(event.position)), "Shift" in event.modifiers)
        return iter(())

    def _select_similar(self, target: MaskTarget, seed: tuple[int, ...], removes: bool) -> None:
        if not target.contains(seed):
            self._status.show_message("Click inside the part of the image that you work on.")
            return
        share = self.tolerance.value() / 100
        found = mask_edits.enclosed(target.marked(), seed) if self._tool == _BUCKET else None
        if found is None:
            found = target.similar(seed, share)
            if self._tool != "Pick":
                found = mask_edits.connected(found, seed)
            elif not target.plane.rgb and not removes:
                self.picked.emit(*target.similar_range(seed, share))
        counts = target.edit(lambda marked: marked & ~found if removes else marked | found)
        self.report(counts, "That click changes nothing. Try another pixel, or a higher tolerance.")

    def _select_mark(self, target: MaskTarget, event: Any) -> Iterator[None]:
        """Paint the rough stroke, and put the mark under it in its place, all in one step of the undo."""
        layer, before, path = target.mask, target.marked(), [target.position(event.position)]
        last = np.asarray(layer.world_to_data(event.position))
        with layer.block_history():
            while event.type != "mouse_release":
                here = np.asarray(layer.world_to_data(event.position))
                dabs = 1 + int(4 * abs(here - last).max() / layer.brush_size)
                for number, point in enumerate(np.linspace(last, here, dabs + 1)[1:], 1):
                    layer.paint(point, layer.selected_label or 1, refresh=number == dabs)
                last = here
                path.append(target.position(event.position))
                yield
            stroke = mask_edits.brush_stroke(np.array(path), layer.brush_size // 2, before.shape)
            found = np.zeros_like(before)
            with self.reporting_errors():
                if stroke.any():
                    mark = select_mark(target.colours(), stroke, target.plane.channel_axis)
                    found[target.box] = target.without_padding(mark)[target.box]
            target.whole().edit(lambda _: before | found)
        if not found.any():
            show_info("No thin mark was found under the stroke. Cover it with a wider brush, or use Paint.")


def _on_drag(layer: Labels, event: Any) -> Iterator[None] | None:
    tools = _users[layer]() if layer in _users else None
    return None if tools is None else tools.drag(layer, event)
