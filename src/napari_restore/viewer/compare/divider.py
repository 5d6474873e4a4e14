"""A line across the canvas, with the source on its left and the result on its right."""

from typing import Any

from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QEvent, QObject, QPointF, QRect, Qt, Signal
from qtpy.QtGui import QColor, QCursor, QPainter, QPen, QRegion
from qtpy.QtWidgets import QLabel, QWidget

from napari_restore.viewer.layers.cursor_value import dividers
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.napari_private import LeftClip, canvas_widget

_GRIP_RADIUS = 12
_GRAB_DISTANCE = 5  # pixels on either side in which the line can be grabbed
_CAPTION_GAP = 8
_CAPTION_STYLE = "background: rgba(0, 0, 0, 190); color: white; padding: 2px 6px; border-radius: 3px"


class _Handle(QWidget):
    dragged = Signal(float)  # to this column of the canvas

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)
        self.setCursor(Qt.CursorShape.SplitHCursor)
        self.setToolTip("Drag to move the divider.")
        self.setStyleSheet("background: transparent")

    def move_to(self, x: int, height: int) -> None:
        reach = _GRIP_RADIUS + 2
        self.setGeometry(x - reach, 0, 2 * reach, height)
        line = QRegion(reach - _GRAB_DISTANCE, 0, 2 * _GRAB_DISTANCE, height)
        self.setMask(line.united(QRect(0, height // 2 - reach, 2 * reach, 2 * reach)))

    def paintEvent(self, event: Any) -> None:
        x, y = self.width() // 2, self.height() // 2
        painter = QPainter(self)
        painter.fillRect(x - 2, 0, 4, self.height(), QColor("black"))  # a rim, for bright images
        painter.fillRect(x - 1, 0, 2, self.height(), QColor("white"))
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        painter.setBrush(QColor("white"))
        painter.setPen(QPen(QColor("black"), 1.5))
        painter.drawEllipse(QPointF(x, y), _GRIP_RADIUS, _GRIP_RADIUS)
        for side in (-1, 1):
            for end in (-4, 4):
                painter.drawLine(x + 7 * side, y, x + 3 * side, y + end)
        painter.end()

    def mousePressEvent(self, event: Any) -> None:
        event.accept()  # or the canvas would pan, or paint in a mask

    def mouseReleaseEvent(self, event: Any) -> None:
        event.accept()

    def mouseMoveEvent(self, event: Any) -> None:
        if event.buttons() & Qt.MouseButton.LeftButton:
            self.dragged.emit(self.x() + event.pos().x())


class Divider(QObject):
    """Hides the images above the source, left of a line that stays in place as the camera moves.

    It changes no pixel and adds no layer.
    """

    changed = Signal()  # `is_on` or `why_unavailable`

    def __init__(self, parent: Any, viewer: Viewer, result: ResultLayer) -> None:
        super().__init__(parent)
        self._viewer, self._result = viewer, result
        self._canvas = canvas_widget(viewer)
        self._clip = LeftClip(viewer)
        self._revealed: Image | None = None  # the source, if it was hidden
        self._captions: list[QLabel] = []
        self.handle: _Handle | None = None
        self.position = 0.5  # as a share of the canvas's width
        dividers.add(self)
        result.changed.connect(self._refresh)
        layers = viewer.layers.events
        for emitter in (layers.inserted, layers.reordered):
            emitter.connect(self._refresh)
        for emitter in (viewer.dims.events.ndisplay, viewer.canvas.grid.events.enabled):
            emitter.connect(self._on_view_changed)

    @property
    def is_on(self) -> bool:
        return self.handle is not None

    @property
    def why_unavailable(self) -> str:
        """Why there can be no divider now; empty if there can."""
        if self._canvas is None:
            return "This version of napari offers no divider. Use Show before."
        if self._viewer.dims.ndisplay != 2 or self._viewer.canvas.grid.enabled:
            return "The divider needs the 2-D view, without the grid."
        if not isinstance(self._result.layer, Image | None):
            return "The divider is for images. Use Show before."
        return "The divider needs a result. Press Run." if self._result.layer is None else ""

    def show(self, on: bool) -> None:
        """Only one divider is shown at a time, as two would hide the same layers."""
        if on == self.is_on:
            return
        if on and not self.why_unavailable:
            for other in self._canvas.window().findChildren(Divider):
                other.show(False)
            self._result.show_before(False)
            self._create()
            self._refresh()
        elif self.handle is not None:
            self._canvas.removeEventFilter(self)
            for widget in (self.handle, *self._captions):
                widget.hide()
                widget.deleteLater()
            self.handle, self._captions = None, []
            self._clip.apply([], 0)
            if self._revealed is not None:
                self._revealed.visible, self._revealed = False, None
        self.changed.emit()

    def hides_at_pointer(self, layer: Image) -> bool:
        layers, source = self._viewer.layers, self._result.source
        if self.handle is None or layer not in layers or source not in layers:
            return False
        is_left = self._canvas.mapFromGlobal(QCursor.pos()).x() < self.position * self._canvas.width()
        return is_left and layers.index(layer) > layers.index(source)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Resize:
            self._refresh()
        return False

    def _create(self) -> None:
        if (source := self._result.source) is not None and not source.visible:
            source.visible, self._revealed = True, source
        self.handle = _Handle(self._canvas)
        self.handle.dragged.connect(self._move)
        self._captions = [QLabel(self._canvas) for _ in range(2)]
        for caption in self._captions:
            caption.setStyleSheet(_CAPTION_STYLE)
            caption.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._canvas.installEventFilter(self)

    def _move(self, x: float) -> None:
        width = self._canvas.width()
        self.position = min(max(x, _GRAB_DISTANCE), width - _GRAB_DISTANCE) / width
        self._refresh()

    def _on_view_changed(self, event: Any = None) -> None:
        self._refresh()
        self.changed.emit()

    def _refresh(self, event: Any = None) -> None:
        if self.handle is None:
            return
        layers, result = self._viewer.layers, self._result
        if self.why_unavailable or result.source not in layers:
            self.show(False)
            return
        x = round(self.position * self._canvas.width())
        above = layers[layers.index(result.source) + 1 :]
        self._clip.apply([layer for layer in above if isinstance(layer, Image)], x)
        self.handle.move_to(x, self._canvas.height())
        left, right = self._captions
        for caption, text in ((left, "Before"), (right, "Removed" if result.removed_layer else "After")):
            caption.setText(text)
            caption.adjustSize()
        left.move(x - _CAPTION_GAP - left.width(), _CAPTION_GAP)
        right.move(x + _CAPTION_GAP, _CAPTION_GAP)
        for widget in (self.handle, left, right):
            widget.setVisible(not result.showing_before)
