"""The Axial, Coronal and Sagittal buttons, and the letters for the patient's sides on the canvas."""

from typing import Any

from napari import Viewer
from napari.layers import Image, Labels, Layer
from qtpy.QtCore import QEvent, QObject, Qt, Signal
from qtpy.QtWidgets import QFormLayout, QLabel, QWidget

from napari_restore.viewer.controls import button
from napari_restore.viewer.form import add_row, horizontal
from napari_restore.viewer.layers.anatomy import (
    PLANES,
    directions,
    plane_axes,
    runs_down_or_right,
    side_letters,
)
from napari_restore.viewer.layers.provenance import source_of
from napari_restore.viewer.napari_private import canvas_widget

_LAYER_EVENTS = {"inserted", "removed", "reordered", "visible", "scale", "rotate", "affine", "axis_labels"}
_LETTER_STYLE = (
    "color: #F0E442; background: rgba(0, 0, 0, 160); font-size: 15px; font-weight: bold; padding: 0 3px"
)
_LETTER_PLACES = {"top": (0.5, 0), "bottom": (0.5, 1), "left": (0, 0.5), "right": (1, 0.5)}
_MARGIN = 4


class PatientView(QObject):
    """Turns the camera so that the image in front is upright, and names its sides. One serves a viewer."""

    changed = Signal()

    def __init__(self, viewer: Viewer, canvas: Any) -> None:
        super().__init__(canvas)
        self._viewer, self._canvas = viewer, canvas
        self._usual_orientation: Any = None  # of the camera, while this has turned it
        self._layer = self._layer_in_front()
        self.letters = {} if canvas is None else {edge: QLabel(canvas) for edge in _LETTER_PLACES}
        for letter in self.letters.values():
            letter.setStyleSheet(_LETTER_STYLE)
            letter.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        if canvas is not None:
            canvas.installEventFilter(self)
        viewer.layers.events.connect(self._on_layers)
        viewer.dims.events.order.connect(self._turn_upright)
        dims, camera, grid = viewer.dims.events, viewer.scene.camera.events, viewer.canvas.grid.events
        for emitter in (dims.ndisplay, dims.axis_labels, camera.orientation, grid.enabled):
            emitter.connect(self._refresh)
        self._refresh()

    @classmethod
    def of(cls, viewer: Viewer) -> "PatientView":
        canvas = canvas_widget(viewer)
        return (canvas is not None and canvas.findChild(cls)) or cls(viewer, canvas)

    @property
    def planes(self) -> dict[str, tuple[int, ...]]:
        return {} if self._layer is None else plane_axes(self._layer)

    @property
    def plane(self) -> str | None:
        """The name of the plane in view."""
        shown = set(self._displayed)
        return next((name for name, axes in self.planes.items() if set(axes[1:]) == shown), None)

    def show_plane(self, name: str) -> None:
        dims, planes = self._viewer.dims, self.planes
        for axis, label in zip(sorted(planes[name]), "zyx", strict=True):
            if dims.axis_labels[axis] == str(axis):  # napari's default
                dims.set_axis_label(axis, label)
        last = [axis + dims.ndim for axis in planes[name]]
        dims.ndisplay = 2
        dims.order = (*(axis for axis in range(dims.ndim) if axis not in last), *last)
        self._turn_upright()
        self._viewer.fit_to_view()

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.Resize:
            self._place_letters()
        return False

    @property
    def _displayed(self) -> list[int]:
        return [axis - self._viewer.dims.ndim for axis in self._viewer.dims.displayed]

    def _directions_in_view(self) -> list[Any]:
        """Those of the vertical and the horizontal axis, or nothing."""
        known, shown = {} if self._layer is None else directions(self._layer), self._displayed
        return [known[axis] for axis in shown] if len(shown) == 2 and set(shown) <= set(known) else []

    def _layer_in_front(self) -> Layer | None:
        """The topmost visible image, or the layer that it was made from."""
        layers = self._viewer.layers
        layer = max(
            (layer for layer in reversed(layers) if isinstance(layer, Image | Labels)),
            key=lambda layer: (isinstance(layer, Image), layer.visible),
            default=None,
        )
        while layer is not None and (source := source_of(layer)) is not None and source in layers:
            layer = source
        return layer

    def _on_layers(self, event: Any) -> None:
        if event.type in _LAYER_EVENTS:
            earlier, self._layer = self._layer, self._layer_in_front()
            if self._layer is not earlier and self._usual_orientation is not None:
                self._turn_upright()
            else:
                self._refresh()

    def _turn_upright(self, event: Any = None) -> None:
        camera = self._viewer.scene.camera
        if shown := self._directions_in_view():
            self._usual_orientation = self._usual_orientation or camera.orientation2d
            down, right = map(runs_down_or_right, shown)
            camera.orientation2d = "down" if down else "up", "right" if right else "left"
        elif self._usual_orientation is not None:
            camera.orientation2d, self._usual_orientation = self._usual_orientation, None
        self._refresh()

    def _refresh(self, event: Any = None) -> None:
        texts = {}
        if (shown := self._directions_in_view()) and not self._viewer.canvas.grid.enabled:
            vertical, sideways = map(str, self._viewer.scene.camera.orientation2d)
            down = shown[0] if vertical == "down" else -shown[0]
            right = shown[1] if sideways == "right" else -shown[1]
            texts = dict(zip(_LETTER_PLACES, map(side_letters, (-down, down, -right, right)), strict=True))
        for edge, letter in self.letters.items():
            letter.setText(texts.get(edge, ""))
            letter.setVisible(edge in texts)
        self._place_letters()
        self.changed.emit()

    def _place_letters(self) -> None:
        for edge, letter in self.letters.items():
            letter.adjustSize()
            room, (x, y) = self._canvas.size() - letter.size(), _LETTER_PLACES[edge]
            letter.move(
                round(_MARGIN + x * (room.width() - 2 * _MARGIN)),
                round(_MARGIN + y * (room.height() - 2 * _MARGIN)),
            )


class PlaneChoice(QWidget):
    """Shown only for a volume. It marks the plane in view, however that was chosen."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()
        self.view = PatientView.of(viewer)
        self.buttons = {
            name: button(
                name,
                f"Show {name.lower()} slices. Slices of unknown orientation are taken for axial.",
                checkable=True,
            )
            for name in PLANES
        }
        horizontal(self, *((each, 1) for each in self.buttons.values())).setSpacing(2)
        for each in self.buttons.values():
            each.setStyleSheet("padding: 2px")
            each.clicked.connect(self._on_clicked)

    def add_row(self, form: QFormLayout) -> None:
        self._label = add_row(form, "Plane", self, "The plane in view. It changes no pixel.")
        self.view.changed.connect(self._refresh)
        self._refresh()

    def _on_clicked(self) -> None:
        self.view.show_plane(next(name for name, each in self.buttons.items() if each is self.sender()))

    def _refresh(self) -> None:
        is_volume, plane = bool(self.view.planes), self.view.plane
        for part in (self._label, self):
            part.setVisible(is_volume)
        self.setEnabled(is_volume)
        for name, each in self.buttons.items():
            each.setChecked(name == plane)
