"""The Zoom widget's controls for the size of its result: factors, or a target spacing."""

from typing import Any

import numpy as np
from napari import Viewer
from qtpy.QtCore import QObject, Qt, Signal
from qtpy.QtWidgets import QDoubleSpinBox, QFormLayout, QLabel, QLineEdit

from napari_restore.tasks.zoom import LARGEST_FACTOR, Zoom
from napari_restore.viewer.controls import LayerChoice, button, row
from napari_restore.viewer.form import add_row
from napari_restore.viewer.layers.anatomy import plane_axes
from napari_restore.viewer.layers.axes import volume_axes
from napari_restore.viewer.layers.layer_slice import is_length, pixel_lengths
from napari_restore.viewer.panel.scope import ScopeChoice
from napari_restore.viewer.running.request import RunInputs


class _FactorBox(QDoubleSpinBox):
    """It holds all digits of a recipe's factor, and shows no trailing zeros."""

    def __init__(self) -> None:
        super().__init__()
        self.setDecimals(12)
        self.setRange(1, LARGEST_FACTOR)
        self.setSingleStep(0.5)
        self.setValue(2)
        self.setKeyboardTracking(False)
        self.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.setObjectName("narrow")

    def textFromValue(self, v: float) -> str:
        return self.locale().toString(float(v), "g", 6)


class SizeControls(QObject):
    """In a volume each factor keeps its axis, whichever plane is in view. In slices they follow the view."""

    changed = Signal()

    def __init__(self, viewer: Viewer, image: LayerChoice, scope: ScopeChoice) -> None:
        super().__init__()
        self._dims, self._image, self._scope = viewer.dims, image, scope
        self.slice_factor, self.row_factor, self.column_factor = _FactorBox(), _FactorBox(), _FactorBox()
        self.same_button = button("Equal", "Use one factor for both axes.", checkable=True)
        self.same_button.setChecked(True)
        self.spacing, self._unit_label = QLineEdit(), QLabel()
        self.spacing.setPlaceholderText("from the factor")
        self.cubic_button = button(
            "Cubic voxels", "Work on the volume, and make every side of a voxel as short as its shortest."
        )

    def add_rows(self, form: QFormLayout) -> None:
        factors = row((self.row_factor, 1), (QLabel("by"), 0), (self.column_factor, 1), (self.same_button, 0))
        tooltip = "How many pixels each one becomes: down and across the view, or in a volume along y and x."
        add_row(form, "Factor", factors, tooltip)
        tooltip = (
            "How many slices each one becomes, along z. Set Factor to 1 to make only the slices thinner."
        )
        self._slices_label = add_row(form, "Slice factor", self.slice_factor, tooltip)
        add_row(
            form,
            "Spacing",
            row((self.spacing, 1), (self._unit_label, 0), (self.cubic_button, 0)),
            "In place of a factor: the pixel size to reach. Give one, or one for each axis, with commas. "
            "An axis that is finer already stays as it is.",
        )
        for box in (self.slice_factor, self.row_factor, self.column_factor):
            box.valueChanged.connect(self._on_edited)
        self.same_button.toggled.connect(self._on_edited)
        self.spacing.textChanged.connect(self._on_edited)
        self.cubic_button.clicked.connect(self._choose_cubic_voxels)
        self._scope.changed.connect(self._refresh)
        self._dims.events.order.connect(self._refresh)
        self._refresh()

    @property
    def unit(self) -> str:
        """That of the spacing; empty if the layer has none."""
        layer = self._image.layer
        return f"{layer.units[-1]:~P}" if layer is not None and is_length(layer.units[-1]) else ""

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        """Raises ValueError if the target spacing is invalid, or the layer has no spacing."""
        axes = inputs.layer_slice.axes if inputs.stack is None else inputs.stack.solved_axes
        boxes = self._boxes()
        if not set(axes) <= set(boxes):
            raise ValueError("A volume is the layer's z and its last two axes. Display two of those.")
        if not (text := self.spacing.text().strip()):
            return {"factor": tuple(boxes[axis].value() for axis in axes)}
        try:
            sizes = np.broadcast_to([float(part) for part in text.split(",")], len(boxes)).tolist()
        except ValueError:
            raise ValueError(
                f"Spacing must be one number such as 0.5, or {len(boxes)} with commas between, not '{text}'."
            ) from None
        if "," in text and ", " not in text and len(boxes) == 2:
            raise ValueError(
                f"Spacing '{text}' is ambiguous. Use a decimal point, or a space after the comma."
            )
        self._check_calibrated(axes)
        by_axis = dict(zip(sorted(boxes), sizes, strict=True))
        return {"to_spacing": [by_axis[axis] for axis in axes] if "," in text else sizes[0]}

    def load(self, task: Zoom) -> None:
        self.spacing.setText("" if task.to_spacing is None else repr(task.to_spacing).strip("[]"))
        if task.to_spacing is None:
            self.same_button.setChecked(task.factors[-2] == task.factors[-1])
            for (_, box), factor in zip(
                sorted(self._boxes().items())[::-1], task.factors[::-1], strict=False
            ):
                box.setValue(factor)

    def _boxes(self) -> dict[int, QDoubleSpinBox]:
        """By the axis of the layer that each enlarges. Raises ValueError if a volume has no z."""
        if self._scope.volume:
            boxes = self.slice_factor, self.row_factor, self.column_factor
            return dict(zip(volume_axes(self._image.layer), boxes, strict=True))
        absent = 0 if self._image.layer is None else self._dims.ndim - self._image.layer.ndim
        down, across = [axis - absent for axis in self._dims.order if axis >= absent][-2:]
        return {down: self.row_factor, across: self.column_factor}

    def _check_calibrated(self, axes: list[int]) -> None:
        layer = self._image.layer
        lengths = [is_length(layer.units[axis]) for axis in axes]
        is_scaled = any(layer.scale != 1) or not np.array_equal(
            layer.affine.linear_matrix, np.eye(layer.ndim)
        )
        if not (all(lengths) or (is_scaled and not any(lengths))):
            raise ValueError(
                f"'{layer.name}' has no {'step between slices' if any(lengths) else 'pixel size'}. "
                "Empty Spacing to use a factor, or set the layer's scale and units."
            )

    def _choose_cubic_voxels(self) -> None:
        layer = self._image.layer
        self._scope.set_volume(True)
        spacing = pixel_lengths(layer, self._dims)
        self.spacing.setText(f"{min(spacing[axis] for axis in volume_axes(layer)):.9g}")

    def _on_edited(self) -> None:
        if self.same_button.isChecked():
            self.column_factor.setValue(self.row_factor.value())
        self._refresh()
        self.changed.emit()

    def _refresh(self, event: Any = None) -> None:
        layer, by_factor = self._image.layer, not self.spacing.text().strip()
        for control in (self.row_factor, self.same_button):
            control.setEnabled(by_factor)
        self.column_factor.setEnabled(by_factor and not self.same_button.isChecked())
        for widget in (self._slices_label, self.slice_factor):
            widget.setVisible(self._scope.volume and by_factor)
        self._unit_label.setText(self.unit)
        planes = {} if layer is None else plane_axes(layer)
        self.cubic_button.setVisible(bool(planes))
        self.cubic_button.setEnabled(bool(planes))
        names = dict(zip(sorted(planes["Axial"]), "zyx", strict=True)) if planes else {}
        named = {box: names.get(axis - layer.ndim) for axis, box in self._boxes().items()} if planes else {}
        for box in (self.slice_factor, self.row_factor, self.column_factor):
            box.setPrefix(f"{name}: " if (name := named.get(box)) else "\N{MULTIPLICATION SIGN} ")
