"""The layer in which the user marks where patches may be copied from."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari import Viewer
from napari.layers import Image, Labels
from napari.utils import CyclicLabelColormap
from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QFormLayout

from napari_restore.viewer.controls import LayerChoice, button, row
from napari_restore.viewer.form import add_row
from napari_restore.viewer.layers.layer_slice import slice_in_view
from napari_restore.viewer.layers.masks import new_mask
from napari_restore.viewer.layers.provenance import plain_name
from napari_restore.viewer.masking.tools import MaskTools
from napari_restore.viewer.running.request import RunInputs

PATCH_SOURCE_KEY = "marks_patch_source"
"""In the metadata of such a layer. It is never taken for a mask."""

_COLOUR = "#00E5FF"
_layers: WeakKeyDictionary[Image, Labels] = WeakKeyDictionary()  # so that they outlive a panel


class PatchSource(QObject):
    """The tools edit it while it is the selected layer, and else they edit the holes."""

    changed = Signal()  # `layer` is another
    switched = Signal()  # `is_edited` may have changed

    def __init__(self, viewer: Viewer, image: LayerChoice, tools: MaskTools) -> None:
        parent: Any = tools
        super().__init__(parent)
        self._viewer, self._image, self._tools = viewer, image, tools
        self.layer: Labels | None = None  # of the chosen image, while the model copies patches
        self.is_offered = False
        self.holes_button = button("Holes", "Use the tools on what should be filled.", checkable=True)
        tooltip = "Use the tools on where patches may come from. With none marked, that is around the holes."
        self.source_button = button("Patch source", tooltip, checkable=True)
        self.switch = row((self.holes_button, 1), (self.source_button, 1))
        self.holes_button.clicked.connect(self._paint_holes)
        self.source_button.clicked.connect(self._paint_source)
        image.changed.connect(self._refresh)
        viewer.layers.events.removed.connect(self._refresh)
        viewer.layers.selection.events.active.connect(self._refresh)

    def add_row(self, form: QFormLayout) -> None:
        self._label = add_row(form, "Mark", self.switch, "What the tools below mark.")

    def offer(self, is_offered: bool) -> None:
        self.is_offered = is_offered
        for widget in (self._label, self.switch):
            widget.setVisible(is_offered)
        self._refresh()

    @property
    def is_edited(self) -> bool:
        return self.layer is not None and self.layer is self._viewer.layers.selection.active

    def arguments(self, inputs: RunInputs) -> dict[str, np.ndarray]:
        """A copy of what is marked, for a run. Raises ValueError if that lies wholly outside its region."""
        if self.layer is None:
            return {}
        index = inputs.layer_slice.index
        marked = self.layer.data[index] != 0
        uncropped = tuple(slice(None) if isinstance(entry, slice) else entry for entry in index)
        if not marked.any() and self.layer.data[uncropped].any():
            raise ValueError("The patch source lies outside the region that you work on. Widen the region.")
        return {"patch_source": marked if inputs.stack is None else marked.transpose(inputs.stack.order)}

    def edit_holes(self) -> None:
        if self.is_edited:
            self._viewer.layers.selection.active = None

    def _paint_holes(self) -> None:
        self.edit_holes()
        self._tools.select("Paint")
        self._refresh()

    def _paint_source(self) -> None:
        with self._tools.reporting_errors():
            if (layer := self.layer) is None:
                source = self._image.layer
                layer = _layers[source] = new_mask(source, slice_in_view(source, self._viewer.dims))
                layer.name, layer.metadata[PATCH_SOURCE_KEY] = f"{plain_name(source)} patch source", True
                layer.colormap = CyclicLabelColormap(colors=["transparent", _COLOUR])
                layer.brush_size = 40  # a source must hold many whole patches
                self._viewer.add_layer(layer)
            self._viewer.layers.selection.active = layer
            self._tools.select("Paint")
        self._refresh()

    def _refresh(self, event: Any = None) -> None:
        source = self._image.layer
        layer = _layers.get(source) if self.is_offered and source is not None else None
        if layer is not None and (
            layer not in self._viewer.layers or layer.data.shape != tuple(source.data.shape[: source.ndim])
        ):
            layer = None
        if layer is not self.layer:
            self.layer = layer
            self.changed.emit()
        self.source_button.setChecked(self.is_edited)
        self.holes_button.setChecked(not self.is_edited)
        self.switched.emit()
