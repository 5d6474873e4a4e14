"""The Zoom widget."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from napari.layers import Shapes
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QComboBox, QLabel, QSpinBox

from napari_restore.engine.block import result_type
from napari_restore.numerics.resampling import enlarge
from napari_restore.tasks.zoom import check_memory
from napari_restore.viewer.controls import LayerChoice, button, row
from napari_restore.viewer.form import add_row, plain_label
from napari_restore.viewer.panel import RestorePanel
from napari_restore.viewer.plane import geometry_of
from napari_restore.viewer.region import box_in_view, box_of_shape
from napari_restore.viewer.request import Request, Setup

if TYPE_CHECKING:
    from qtpy.QtWidgets import QFormLayout

    from napari_restore.viewer.worker import Frame

_WHOLE, _IN_VIEW, _RECTANGLE = "Whole image", "In view", "Rectangle"
_SIZE_DELAY_MS = 50


@dataclass(frozen=True)
class _Options:
    """Zoom has no settings of its own under Advanced."""


class ZoomPanel(RestorePanel):
    """Enlarges the slice in view, or a part of it."""

    task = "zoom"
    result_suffix = "zoomed"
    options = _Options
    hint = "Choose a factor and a region, and press Run."

    def add_controls(self, settings: QFormLayout) -> None:
        self._shown: tuple[Setup, tuple[int, ...]] | None = None
        self._started_factors: tuple[int, ...] = ()
        self._size_timer = QTimer(self)
        self._size_timer.setSingleShot(True)
        self._size_timer.setInterval(_SIZE_DELAY_MS)

        self.row_factor, self.column_factor = _factor_box("rows"), _factor_box("columns")
        self.same_button = button("Same", "Use one factor for both axes.", checkable=True)
        self.region = QComboBox()
        self.region.addItems([_WHOLE, _IN_VIEW, _RECTANGLE])
        self.shapes = LayerChoice(self.viewer.layers, lambda layer: isinstance(layer, Shapes), "None yet")
        self.draw_button = button("Draw", "Take up the rectangle tool, and drag over the image.")
        self.sampling = QComboBox()
        self.sampling.addItem("Area: a pixel is a mean", "area")
        self.sampling.addItem("Point: a pixel is a sample", "point")
        self.output = plain_label()
        self.bicubic_button = button("Add bicubic", "Add the same enlargement by bicubic interpolation.")

        add_row(
            settings,
            "Factor",
            row((self.row_factor, 1), (QLabel("by"), 0), (self.column_factor, 1), (self.same_button, 0)),
            "How many pixels each one becomes, along rows and along columns.",
        )
        add_row(settings, "Region", self.region, "The part of the slice to enlarge.")
        shapes_row = row((self.shapes, 1), (self.draw_button, 0))
        shapes_label = add_row(
            settings, "Shapes", shapes_row, "The box around this layer's selected shape, or else its newest."
        )
        self._shapes_row = (shapes_label, shapes_row)
        add_row(
            settings,
            "Sampling",
            self.sampling,
            "Area suits scanners and cameras, whose pixels average what they cover. "
            "Point suits an image made by dropping pixels.",
        )
        add_row(settings, "Output", self.output, "The size of the result.")
        # A zoom removes nothing, so the comparison that takes this place is with interpolation.
        self.comparison_button = self.bicubic_button

        self.same_button.setChecked(True)
        self.region.currentIndexChanged.connect(self._on_settings)
        self.row_factor.valueChanged.connect(self._on_settings)
        self.column_factor.valueChanged.connect(self._on_settings)
        self.same_button.toggled.connect(self._on_settings)
        self.image.changed.connect(self._show_size)
        self.shapes.changed.connect(self._watch_shapes)
        self.draw_button.clicked.connect(self._draw_rectangle)
        self.bicubic_button.clicked.connect(self._add_bicubic)
        self._size_timer.timeout.connect(self._show_size)
        for events in (
            self.viewer.scene.camera.events,
            self.viewer.dims.events,
            self.viewer.canvas.events.size,
        ):
            events.connect(self._show_size_soon)
        self._watch_shapes()
        self._on_settings()

    def request(self, setup: Setup) -> Request:
        part, factors = self._part(setup), self._factors()
        self._started_factors = factors
        return Request(part, _times(factors), part.job(factor=factors, sampling=self.sampling.currentData()))

    def draw(self, request: Request, frame: Frame) -> Frame:
        self._shown = request.setup, self._started_factors
        return super().draw(request, frame)

    def _factors(self) -> tuple[int, ...]:
        return self.row_factor.value(), self.column_factor.value()

    def _part(self, setup: Setup) -> Setup:
        """Narrow `setup` to the region. Raises ValueError if there is none, or if its result cannot fit."""
        source, plane, factors = setup.source, setup.plane, self._factors()
        if max(factors) == 1:
            raise ValueError("A factor of 1 on both axes enlarges nothing. Raise one of them.")
        if self.region.currentText() == _IN_VIEW:
            box = box_in_view(source, plane, self.viewer)
        elif self.region.currentText() == _RECTANGLE:
            box = box_of_shape(self.shapes.layer, source, plane, self.viewer.dims)
        else:
            box = tuple(slice(0, size) for size in plane.shape)
        part = plane.magnified(box, factors)
        check_memory(part.shape, factors, part.channels)
        return replace(setup, plane=part)

    def _on_settings(self) -> None:
        same = self.same_button.isChecked()
        self.column_factor.setEnabled(not same)
        if same:
            self.column_factor.setValue(self.row_factor.value())
        for widget in self._shapes_row:
            widget.setVisible(self.region.currentText() == _RECTANGLE)
        self._show_size()

    def _watch_shapes(self) -> None:
        if (shapes := self.shapes.layer) is not None:
            shapes.events.data.connect(self._show_size_soon)
            shapes.events.highlight.connect(self._show_size_soon)
        self._show_size_soon()

    def _show_size_soon(self, event: Any = None) -> None:
        if not self.closed:
            self._size_timer.start()

    def _show_size(self) -> None:
        self.bicubic_button.setEnabled(self.image.layer is not None)
        try:
            plane = self._part(self.setup()).plane
        except (ValueError, TypeError) as error:
            self.output.setText(str(error))
            return
        rows, columns = (size * factor for size, factor in zip(plane.shape, self._factors(), strict=True))
        megabytes = rows * columns * plane.channels * result_type(plane.data.dtype).itemsize / 1e6
        size = f"{megabytes:,.0f}" if megabytes >= 10 else f"{megabytes:.2g}"
        self.output.setText(f"{rows} x {columns} from {plane.shape[0]} x {plane.shape[1]}, {size} MB")

    def _draw_rectangle(self) -> None:
        with self.reporting_errors():
            if (shapes := self.shapes.layer) is None:
                source = self.setup().source
                shapes = self.viewer.add_shapes(
                    name="Zoom region",
                    ndim=source.ndim,
                    face_color="transparent",
                    edge_color="#E69F00",
                    **geometry_of(source),
                )
            self.viewer.layers.selection.active = shapes
            shapes.mode = "add_rectangle"

    def _add_bicubic(self) -> None:
        with self.reporting_errors():
            if self._shown is not None and self.result.source is self.image.layer:
                setup, factors = self._shown  # the view may have moved since that run
            else:
                setup, factors = self._part(self.setup()), self._factors()
            plane = setup.plane
            pixels = plane.read()
            image = enlarge(np.moveaxis(pixels, -1, 0) if plane.rgb else pixels, factors, "cubic")
            image = np.moveaxis(image, 0, -1) if plane.rgb else image
            self.result.add_companion(setup.source, plane, image, f"bicubic {_times(factors)}")


def _factor_box(axis: str) -> QSpinBox:
    box = QSpinBox()
    box.setRange(1, 8)
    box.setValue(2)
    box.setAlignment(Qt.AlignmentFlag.AlignCenter)
    box.setToolTip(f"The number of {axis} is multiplied by this.")
    return box


def _times(factors: tuple[int, ...]) -> str:
    return " by ".join(f"x{factor}" for factor in dict.fromkeys(factors))
