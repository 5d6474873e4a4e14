"""The usual CT windows, for a source and its results together."""

from typing import Any

from napari.components import LayerList
from napari.layers import Image, Layer
from qtpy.QtWidgets import QComboBox, QFormLayout
from superqt.utils import signals_blocked

from napari_restore.viewer.controls import LayerChoice
from napari_restore.viewer.form import add_row
from napari_restore.viewer.layers.provenance import source_of
from napari_restore.viewer.layers.value_unit import value_unit

_WIDTH_AND_LEVEL = {
    "Liver": (150, 30),
    "Soft tissue": (400, 40),
    "Lung": (1500, -600),
    "Bone": (1800, 400),
    "Brain": (80, 40),
}


class WindowChoice(QComboBox):
    """Shown only while the image is in HU. It names the window in use, however that was set."""

    def __init__(self, layers: LayerList, image: LayerChoice) -> None:
        super().__init__()
        self._layers, self._image = layers, image
        self._watched: Image | None = None
        self._windows = [[level - width / 2, level + width / 2] for width, level in _WIDTH_AND_LEVEL.values()]
        self.addItems([f"{name} (W {w}, L {level})" for name, (w, level) in _WIDTH_AND_LEVEL.items()])
        self.setPlaceholderText("Custom")
        self.currentIndexChanged.connect(self._apply)

    def add_row(self, form: QFormLayout) -> None:
        tooltip = "The CT window, by width and level, of the image and its results. It changes no pixel."
        self._label = add_row(form, "Window", self, tooltip)
        self._image.changed.connect(self.refresh)
        self.refresh()

    def refresh(self) -> None:
        if self._watched is not None:
            self._watched.events.contrast_limits.disconnect(self._show_current)
        layer = self._image.layer
        self._watched = layer if layer is not None and _in_hu(layer) else None
        for part in (self._label, self):
            part.setVisible(self._watched is not None)
        if self._watched is not None:
            self._watched.events.contrast_limits.connect(self._show_current)
            self._show_current()

    def _show_current(self, event: Any = None) -> None:
        assert self._watched is not None
        window = list(self._watched.contrast_limits)
        with signals_blocked(self):
            self.setCurrentIndex(self._windows.index(window) if window in self._windows else -1)

    def _apply(self, index: int) -> None:
        if (source := self._watched) is None or index < 0:
            return
        for layer in self._layers:
            if _in_hu(layer) and (layer is source or source_of(layer) is source):
                layer.contrast_limits = self._windows[index]


def _in_hu(layer: Layer) -> bool:
    return value_unit(layer) == "HU"
