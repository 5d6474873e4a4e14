"""The Zoom widget."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFormLayout, QLabel, QSpinBox
from superqt.utils import qdebounced

from napari_restore.engine.working import result_type
from napari_restore.io.dicom.derived import INTERPOLATED
from napari_restore.numerics.resampling import enlarge, point_shift
from napari_restore.tasks.zoom import check_memory
from napari_restore.viewer.controls import button, choice, row
from napari_restore.viewer.form import add_row, plain_label
from napari_restore.viewer.layers.layer_slice import LayerSlice, split_axes
from napari_restore.viewer.layers.provenance import DESCRIPTION_KEY
from napari_restore.viewer.panel.variational import VariationalPanel
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.running.request import Request, RunInputs
from napari_restore.viewer.running.worker import RunUpdate


class ZoomPanel(VariationalPanel):
    """Enlarges an image, or a part of it."""

    task = "zoom"
    result_suffix = "zoomed"
    manual_page = "zoom"
    hint = "Choose a factor and a region, and press Run."

    def add_rows(self, form: QFormLayout) -> None:
        self.add_image_rows(form)
        self.add_model_rows(form)
        self._shown: tuple[RunInputs, tuple[int, ...], bool] | None = None
        self._started_grid: tuple[tuple[int, ...], bool] = (), False
        self._bicubic = BackgroundCall(self)
        self._debounced_size = qdebounced(self._show_size, timeout=50, parent=self)

        self.row_factor, self.column_factor = _factor_box("rows"), _factor_box("columns")
        self.same_button = button("Equal", "Use one factor for both axes.", checkable=True)
        self.slice_factor = _factor_box("slices")
        self.sampling = choice({"area": "Area: a pixel is a mean", "point": "Point: a pixel is a sample"})
        self.output = plain_label()
        self.bicubic_button = button("Add bicubic", "Add the same enlargement by bicubic interpolation.")

        add_row(
            form,
            "Factor",
            row((self.row_factor, 1), (QLabel("by"), 0), (self.column_factor, 1), (self.same_button, 0)),
            "How many pixels each one becomes, along rows and along columns.",
        )
        tooltip = "How many slices each one becomes. Set Factor to 1 to make only the slices thinner."
        self._slices_label = add_row(form, "Slice factor", self.slice_factor, tooltip)
        add_row(
            form,
            "Sampling",
            self.sampling,
            "Area suits scanners and cameras, whose pixels average what they cover. "
            "Point suits an image made by dropping pixels.",
        )
        add_row(form, "Output", self.output, "The size of the result.")
        # A zoom removes nothing, so it is compared with interpolation instead.
        self.result_bar.replace_removed_button(self.bicubic_button)

        self.same_button.setChecked(True)
        self.scope.changed.connect(self._on_settings)
        for box in (self.slice_factor, self.row_factor, self.column_factor):
            box.valueChanged.connect(self._on_settings)
            box.valueChanged.connect(self.controller.invalidate)
        self.sampling.currentIndexChanged.connect(self.controller.invalidate)
        self.same_button.toggled.connect(self._on_settings)
        self.scope.shapes.changed.connect(self._watch_shapes)
        self.bicubic_button.clicked.connect(self._start_bicubic)
        self._bicubic.finished.connect(self._add_bicubic)
        self._bicubic.failed.connect(self._on_bicubic_failed)
        viewer = self.viewer
        for events in (viewer.scene.camera.events, viewer.dims.events, viewer.canvas.events.size):
            events.connect(self._show_size_soon)
        self._watch_shapes()
        self._on_settings()

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        factors = self._factors(inputs)
        if inputs.stack is not None:
            factors = tuple(factors[axis] for axis in inputs.stack.solved_axes)
        return {"factor": factors, "sampling": self.sampling.currentData()}

    def load(self, task: Any) -> None:
        factors, shown = list(task.factors), [1, 2]
        if task.volume:  # whose factors follow the layer's axes, and not the displayed ones
            layer = self.image.layer
            shown = [max(axis - layer.ndim + 3, 0) for axis in split_axes(layer, self.viewer.dims)[1]]
            self.slice_factor.setValue(next(f for axis, f in enumerate(factors) if axis not in shown))
        rows, columns = (factors[axis] for axis in shown)
        self.same_button.setChecked(rows == columns)
        self.row_factor.setValue(rows)
        self.column_factor.setValue(columns)
        self.sampling.setCurrentIndex(self.sampling.findData(task.sampling))

    def request(self, inputs: RunInputs) -> Request:
        self._started_grid = self._factors(inputs), self._on_points
        return super().request(self._enlarged(inputs))

    def draw(self, request: Request, update: RunUpdate) -> RunUpdate:
        self._shown = None if request.inputs.stack else (request.inputs, *self._started_grid)
        return super().draw(request, update)

    @property
    def _on_points(self) -> bool:
        return self.sampling.currentData() == "point"

    def _factors(self, inputs: RunInputs) -> tuple[int, ...]:
        """One for each axis of the slice."""
        in_plane = self.row_factor.value(), self.column_factor.value()
        if (stack := inputs.stack) is None:
            return in_plane
        factors = np.ones(len(inputs.layer_slice.axes), int)
        factors[list(stack.volume_axes)] = self.slice_factor.value()
        factors[stack.in_view.axes] = in_plane
        return tuple(factors.tolist())

    def _enlarged(self, inputs: RunInputs) -> RunInputs:
        """Raises ValueError if nothing is enlarged, or if a slice cannot fit."""
        layer_slice, factors = inputs.layer_slice, self._factors(inputs)
        if max(factors) == 1:
            raise ValueError("A factor of 1 on every axis enlarges nothing. Raise one of them.")
        if inputs.stack is None:
            check_memory(layer_slice.shape, factors, layer_slice.channels)
        shift = point_shift(factors) if self._on_points else 0
        return replace(inputs, layer_slice=layer_slice.enlarged(factors, shift))

    def _on_settings(self) -> None:
        same = self.same_button.isChecked()
        self.column_factor.setEnabled(not same)
        if same:
            self.column_factor.setValue(self.row_factor.value())
        for widget in (self._slices_label, self.slice_factor):
            widget.setVisible(self.scope.volume)
        self._show_size()

    def _watch_shapes(self) -> None:
        if (shapes := self.scope.shapes.layer) is not None:
            shapes.events.data.connect(self._show_size_soon)
            shapes.events.highlight.connect(self._show_size_soon)
        self._show_size_soon()

    def _show_size_soon(self, event: Any = None) -> None:
        if not self.closed:
            self._debounced_size()

    def _show_size(self) -> None:
        self.bicubic_button.setEnabled(self.image.layer is not None and not self._bicubic.running)
        try:
            inputs = self._enlarged(self.read_inputs())
        except (ValueError, TypeError) as error:
            self.output.setText("shown for an open image" if self.image.layer is None else str(error))
            return
        layer_slice = inputs.layer_slice
        shape = [size * factor for size, factor in zip(layer_slice.shape, self._factors(inputs), strict=True)]
        pixel_bytes = layer_slice.channels * result_type(layer_slice.data.dtype).itemsize
        megabytes = math.prod(shape) * pixel_bytes / 1e6
        size = f"{megabytes:,.0f}" if megabytes >= 10 else f"{megabytes:.2g}"
        after, before = (" x ".join(map(str, sides)) for sides in (shape, layer_slice.shape))
        self.output.setText(f"{after} from {before}, {size} MB")

    def _start_bicubic(self) -> None:
        with self.controller.reporting_errors():
            if self._shown is not None and self.result.source is self.image.layer:
                inputs, factors, on_points = self._shown  # the view may have moved since that run
            else:
                inputs = self._enlarged(self.read_inputs(one_slice=True))
                factors, on_points = self._factors(inputs), self._on_points
            self._bicubic.start(lambda: _bicubic(inputs.layer_slice, factors, on_points), (inputs, factors))
            self.bicubic_button.setEnabled(False)

    def _add_bicubic(self, image: np.ndarray, context: tuple[RunInputs, tuple[int, ...]]) -> None:
        inputs, factors = context
        if not self.closed and inputs.source in self.viewer.layers:
            suffix = f"bicubic {_times(factors)}"
            layer = self.result.add_comparison(inputs.source, inputs.layer_slice, image, suffix)
            layer.metadata[DESCRIPTION_KEY] = INTERPOLATED
        self._show_size()

    def _on_bicubic_failed(self, error: BaseException) -> None:
        self._show_size()
        self.controller.fail(error)


def _bicubic(layer_slice: LayerSlice, factors: tuple[int, ...], on_points: bool) -> np.ndarray:
    pixels = layer_slice.read()
    image = enlarge(np.moveaxis(pixels, -1, 0) if layer_slice.rgb else pixels, factors, "cubic", on_points)
    return np.moveaxis(image, 0, -1) if layer_slice.rgb else image


def _factor_box(axis: str) -> QSpinBox:
    box = QSpinBox()
    box.setRange(1, 8)
    box.setValue(2)
    box.setPrefix("x ")
    box.setAlignment(Qt.AlignmentFlag.AlignCenter)
    box.setToolTip(f"The number of {axis} is multiplied by this.")
    return box


def _times(factors: tuple[int, ...]) -> str:
    return " by ".join(f"x{factor}" for factor in dict.fromkeys(factors))
