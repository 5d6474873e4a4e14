"""The tools that carry a mask from slice to slice."""

from collections.abc import Callable
from typing import Any

import numpy as np
from napari.components import Dims
from qtpy.QtCore import QObject
from qtpy.QtWidgets import QFormLayout, QLabel

from napari_restore.numerics import mask_edits
from napari_restore.viewer.controls import LayerChoice, button, number_box, row
from napari_restore.viewer.form import add_row
from napari_restore.viewer.layers.layer_slice import OFFSET_KEY, split_axes
from napari_restore.viewer.layers.layer_stack import is_stack
from napari_restore.viewer.masking.target import MaskTarget
from napari_restore.viewer.masking.tools import MaskTools


class SliceTools(QObject):
    """Each adds to the mask within a range of the last slider's slices. They are shown only for a stack."""

    def __init__(self, tools: MaskTools, image: LayerChoice, dims: Dims) -> None:
        parent: Any = tools
        super().__init__(parent)
        self._tools, self._image, self._dims = tools, image, dims
        self.first, self.last = number_box(0, 0, 0), number_box(0, 0, 0)
        self.copy_button = button("Copy", "Add this slice's mask to each slice of the range.")
        self.interpolate_button = button(
            "Interpolate", "Mark the empty slices between painted ones, within the range."
        )
        self.grow_button = button("Grow along z", "Extend the mask by one slice each way, within the range.")
        self.copy_button.clicked.connect(self._copy)
        self.interpolate_button.clicked.connect(self._interpolate)
        self.grow_button.clicked.connect(self._grow)
        image.changed.connect(self._reset_range)
        dims.events.order.connect(self._reset_range)

    def add_rows(self, form: QFormLayout) -> None:
        limits = row((self.first, 1), (QLabel("to"), 0), (self.last, 1))
        actions = row((self.copy_button, 1), (self.interpolate_button, 1), (self.grow_button, 1))
        label = add_row(form, "Slices", limits, "The slices that the three buttons below may change.")
        form.addRow(actions)
        self._widgets, self._offset = (label, limits, actions), 0
        self._reset_range()

    def _reset_range(self, event: object = None) -> None:
        layer = self._image.layer
        for widget in self._widgets:
            widget.setVisible(is_stack(layer))
        if is_stack(layer) and layer.ndim <= self._dims.ndim:
            axis = split_axes(layer, self._dims)[0][-1]
            self._offset = (*layer.metadata.get(OFFSET_KEY, ()), *[0] * layer.ndim)[axis]
            ends = self._offset, self._offset + layer.data.shape[axis] - 1
            for box, end in zip((self.first, self.last), ends, strict=True):
                box.setRange(*ends)
                box.setValue(end)

    def _edit(self, change: Callable[[MaskTarget, np.ndarray], np.ndarray], if_nothing: str) -> None:
        with self._tools.reporting_errors():
            target = self._tools.target()
            first, last = sorted(round(box.value()) - self._offset for box in (self.first, self.last))
            counts = target.edit_slices(first, last, lambda slices: change(target, slices))
            self._tools.report(counts, if_nothing)

    def _copy(self) -> None:
        self._edit(lambda target, slices: slices | target.marked(), "This slice has nothing to add to those.")

    def _interpolate(self) -> None:
        if_nothing = "No empty slice of the range lies between two painted ones. Paint a first and a last."
        self._edit(lambda _, slices: mask_edits.interpolate(slices), if_nothing)

    def _grow(self) -> None:
        self._edit(lambda _, slices: mask_edits.grow_across(slices), "There is nothing to grow in the range.")
