"""The list in which the layers to measure are ticked."""

from typing import Any

from napari.components import LayerList
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QListWidget, QListWidgetItem

from napari_restore.viewer.layers.provenance import DTYPE_KEY, SOURCE_KEY, source_of

_MAX_ROWS = 4


class LayerTicks(QListWidget):
    """The image layers, oldest first. A new layer is ticked if it is visible and not a derived field."""

    changed = Signal()

    def __init__(self, layers: LayerList) -> None:
        super().__init__()
        self._layers = layers
        self._ticks: dict[Image, bool] = {}
        self.setSelectionMode(QListWidget.SelectionMode.NoSelection)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTextElideMode(Qt.TextElideMode.ElideMiddle)
        for name in ("inserted", "removed", "renamed"):
            getattr(layers.events, name).connect(self._refresh)
        self.itemChanged.connect(self._on_ticked)
        self._refresh()

    @property
    def offered(self) -> list[Image]:
        return list(self._ticks)

    @property
    def ticked(self) -> list[Image]:
        return [layer for layer, on in self._ticks.items() if on]

    def source_of(self, layer: Image) -> Image | None:
        """The layer that `layer` was restored from, if it is still open."""
        return source if (source := source_of(layer)) in self._ticks else None

    def heading(self, layer: Image) -> str:
        """A short name for a ticked layer, or its full name if the short one would fit another too."""
        short = [self._short_name(each) for each in self.ticked]
        return name if short.count(name := self._short_name(layer)) == 1 else layer.name

    def _short_name(self, layer: Image) -> str:
        if self.source_of(layer) is not None:
            return layer.name.removeprefix(f"{layer.metadata[SOURCE_KEY]} ")
        return "source" if any(self.source_of(each) is layer for each in self.ticked) else layer.name

    def _refresh(self, event: Any = None) -> None:
        self._ticks = {layer: on for layer, on in self._ticks.items() if layer in self._layers}
        for layer in self._layers:
            if isinstance(layer, Image) and layer not in self._ticks:
                # A field, such as what was removed, does not inherit its source's pixel type.
                is_field = SOURCE_KEY in layer.metadata and DTYPE_KEY not in layer.metadata
                self._ticks[layer] = layer.visible and not is_field
        with QSignalBlocker(self):
            self.clear()
            for layer, on in self._ticks.items():
                item = QListWidgetItem(layer.name, self)
                item.setToolTip(f"Tick to measure '{layer.name}'.")
                item.setCheckState(Qt.CheckState.Checked if on else Qt.CheckState.Unchecked)
        self.fit_rows()
        self.changed.emit()

    def fit_rows(self) -> None:
        row = max(self.sizeHintForRow(0), self.fontMetrics().height())
        self.setFixedHeight(row * min(max(self.count(), 1), _MAX_ROWS) + 2 * self.frameWidth() + 2)

    def _on_ticked(self, item: QListWidgetItem) -> None:
        self._ticks[self.offered[self.row(item)]] = item.checkState() == Qt.CheckState.Checked
        self.changed.emit()
