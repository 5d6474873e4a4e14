"""The rows Strength and Noise: the noise in words, its map and spectrum, and its level in a region."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes
from napari.utils.theme import get_theme
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import QFormLayout, QVBoxLayout, QWidget

from napari_restore.engine.task import Estimates
from napari_restore.estimation.noise_model import NoiseModel, Spectrum
from napari_restore.estimation.noise_network import FREQUENCIES
from napari_restore.estimation.noise_region import level_in_region
from napari_restore.viewer.controls import LayerChoice, StrengthControl, button
from napari_restore.viewer.curve_plot import CurvePlot
from napari_restore.viewer.form import add_row, horizontal, plain_label
from napari_restore.viewer.inspector.plot import PALETTES
from napari_restore.viewer.layers.layer_slice import LayerSlice, slice_in_view
from napari_restore.viewer.layers.layer_stack import LayerStack, is_stack
from napari_restore.viewer.layers.region import NOISE_REGION_KEY, add_region_layer, box_of_shape
from napari_restore.viewer.layers.result import ResultLayer, result_events
from napari_restore.viewer.layers.shapes import current_outline, rasterised
from napari_restore.viewer.panel.status import RunStatus
from napari_restore.viewer.panel.variational import VariationalPanel
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.running.controller import Output, RunController
from napari_restore.viewer.running.request import RunInputs
from napari_restore.viewer.running.study import Measured, Study, map_noise

_UNMEASURED = "measured when you run"
_DOUBTFUL_RATIO = 3  # of a region's level to the automatic one
_SPECTRUM_TITLES = ("Frequency (cycles per pixel)", "Power / white noise")
_NYQUIST = 0.5


def _noise_model(chosen: dict[str, Any]) -> NoiseModel | None:
    return NoiseModel.nested("noise_model", chosen["noise_model"]) if chosen.get("noise_model") else None


def _map_of_slice(plane: LayerSlice, estimates: Estimates) -> np.ndarray:
    deviation = map_noise(plane.read(), plane, estimates)
    return deviation[..., :3] if plane.rgb else deviation


def describe_noise(chosen: dict[str, Any], unit: str) -> str:
    """Such as "12 HU, coarse"; empty if the run measured no noise."""
    if model := _noise_model(chosen):
        return model.describe(unit)
    return f"{_rounded(chosen['noise'])} {unit}".strip() if "noise" in chosen else ""


def _rounded(level: float) -> str:
    return f"{float(f'{level:.3g}'):g}"


class SpectrumPlot(CurvePlot):
    def __init__(self) -> None:
        super().__init__("The noise's power at each frequency. The dashed line is white noise of that level.")
        self.setFixedHeight(self.minimumHeight())

    def draw(self, spectrum: Spectrum | None, theme: str) -> None:
        colours, highest = get_theme(theme), 2.0
        self.begin(_SPECTRUM_TITLES, theme)
        self.add_curve([0, _NYQUIST], [1, 1], colours.text.as_hex(), width=1, style=Qt.PenStyle.DashLine)
        if spectrum is not None:
            frequencies = np.union1d(FREQUENCIES[FREQUENCIES < _NYQUIST], [_NYQUIST])
            power = np.interp(frequencies, FREQUENCIES, spectrum.unit_power())
            self.add_curve(frequencies, power, PALETTES[colours.type][0])
            highest = max(highest, 1.1 * power.max())
        self.getPlotItem().setRange(xRange=(0, 1.03 * _NYQUIST), yRange=(0, highest), padding=0)


class NoiseControls(QWidget):
    """A region's level goes into the setting Noise under Advanced, and so into the recipe."""

    changed = Signal()

    def __init__(
        self,
        viewer: Viewer,
        image: LayerChoice,
        noise_setting: Any,
        controller: RunController,
        result: ResultLayer,
        status: RunStatus,
    ) -> None:
        super().__init__()
        self._viewer, self._image, self._controller = viewer, image, controller
        self._result, self._status = result, status
        self._setting = noise_setting
        self._region_text = ""  # what the region put into the setting
        self._region_level = 0.0
        self._automatic_level: float | None = None  # of this image's latest run that measured it
        self.shapes: Shapes | None = None
        self.label = plain_label()
        self.map_button = button(
            "Show map", "Add the noise's standard deviation in this slice as a layer. Run first."
        )
        self.spectrum_button = button(
            "Spectrum", "Plot the noise's power against frequency. Run first.", checkable=True
        )
        self.spectrum_plot: SpectrumPlot | None = None  # made when first shown, as that is slow
        self._model: NoiseModel | None = None
        self._mapping = BackgroundCall(self)
        self.region_button = button(
            "Set from region",
            "Take the level from a flat region that you draw. Press again for the automatic level.",
            checkable=True,
        )
        layout = self._layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.label)
        buttons = QWidget()
        parts = (self.map_button, self.spectrum_button, self.region_button)
        horizontal(buttons, *((part, 1) for part in parts)).setSpacing(2)
        buttons.setStyleSheet("QPushButton { padding-left: 3px; padding-right: 3px; }")  # so that three fit
        layout.addWidget(buttons)
        self.map_button.clicked.connect(self._request_map)
        self._mapping.finished.connect(self._on_mapped)
        self._mapping.failed.connect(self._on_mapping_failed)
        self.spectrum_button.toggled.connect(self.draw_spectrum)
        viewer.events.theme.connect(self.draw_spectrum)
        self.region_button.toggled.connect(self._on_toggled)
        self._image.changed.connect(self._on_image)
        viewer.layers.events.removed.connect(self._on_layer_removed)
        controller.changed.connect(self._refresh)
        self.draw_spectrum()

    def show_chosen(self, chosen: dict[str, Any], unit: str) -> None:
        text, output = describe_noise(chosen, unit), self._controller.output
        if not text:
            text = "not needed, as a weight is given" if chosen else _UNMEASURED
        elif output is not None and output.request.inputs.settings["noise"] is not None:
            text += self._region_remark() if self._holds_region_level else " (level given)"
        else:
            self._automatic_level = chosen.get("noise")
        self.label.setText(text)
        if (model := _noise_model(chosen)) != self._model:
            self._model = model
            self.draw_spectrum()

    def draw_spectrum(self, event: Any = None) -> None:
        shown = self.spectrum_button.isChecked()
        self.spectrum_button.setEnabled(shown or self._model is not None)
        if shown and self.spectrum_plot is None:
            self.spectrum_plot = SpectrumPlot()
            self._layout.addWidget(self.spectrum_plot)
        if self.spectrum_plot is not None:
            self.spectrum_plot.setVisible(shown)
            self.spectrum_plot.draw(self._model.spectrum() if self._model else None, self._viewer.theme)

    def _region_remark(self) -> str:
        if self._automatic_level and self._region_level > _DOUBTFUL_RATIO * self._automatic_level:
            return (
                f" (far above the automatic {_rounded(self._automatic_level)}: the region may hold an edge)"
            )
        return " (from the region)"

    @property
    def _holds_region_level(self) -> bool:
        return bool(self._region_text) and self._setting.value == self._region_text

    def _refresh(self) -> None:
        output = self._controller.output
        has_map = bool(output and (output.update.run or output.update.progress))
        self.map_button.setEnabled(has_map and not (self._controller.running or self._mapping.running))
        self.region_button.setEnabled(self._image.layer is not None)

    def _request_map(self) -> None:
        output = self._controller.output
        assert output is not None
        if self._model is None:
            self._status.show_message("This run used no noise level, so it has no map.")
        elif output.update.run is None:
            try:
                self._map_slice_in_view(output)
            except ValueError as error:
                self._status.show_message(str(error))
        elif (noise := output.update.run.fields().get("noise")) is None:
            self._status.show_message("This run found no noise to remove, so it has no map.")
        else:
            self._add_map(noise, output.request.inputs.layer_slice)

    def _map_slice_in_view(self, output: Output) -> None:
        inputs, chosen = output.request.inputs, output.update.chosen
        plane = slice_in_view(inputs.source, self._viewer.dims)
        if inputs.stack is None or tuple(plane.axes) != inputs.stack.order[-2:]:
            raise ValueError("The noise was measured in slices along other axes. Display those for its map.")
        shared = {
            key: chosen.get(key) for key in ("centre", "spread", "padding", "excludes_gaps", "noise_model")
        }
        estimates = Estimates(**Estimates.arguments(shared, "an estimate"))
        self._mapping.start(partial(_map_of_slice, plane, estimates), (output, plane))
        self._refresh()

    def _on_mapped(self, noise: np.ndarray, context: tuple[Output, LayerSlice]) -> None:
        self._refresh()
        output, plane = context
        if output is self._controller.output and self._result.source is not None:
            self._add_map(noise, plane)

    def _on_mapping_failed(self, error: BaseException) -> None:
        self._refresh()
        self._status.show_message(f"Cannot map the noise: {error}")

    def _add_map(self, noise: np.ndarray, plane: LayerSlice) -> None:
        if np.isnan(noise).all():
            self._status.show_message("This slice has no data, so it has no map.")
            return
        layer = self._result.add_field(noise, "noise", plane)
        low, high = float(np.nanmin(layer.data)), float(np.nanmax(layer.data))
        # An even map is mid-scale, and not saturated.
        limit = max(layer.contrast_limits[1], 2 * low)
        layer.contrast_limits_range = (0, max(limit, high))
        layer.contrast_limits, layer.colormap, layer.opacity = (0, limit), "viridis", 0.6
        extent = f"{' to '.join(dict.fromkeys(map(_rounded, (low, high))))} {plane.unit}".strip()
        where = " everywhere" * (_rounded(low) == _rounded(high))
        self._status.show_message(f"Added the noise map. The standard deviation is {extent}{where}.")

    def _on_toggled(self, on: bool) -> None:
        if on:
            self._start_drawing()
            return
        if self.shapes is not None:
            self.shapes.mode, self.shapes.visible = "pan_zoom", False
        self._status.show_hint()
        if self._clear_level():
            self.changed.emit()

    def _start_drawing(self) -> None:
        if self.shapes is None:
            self.shapes = add_region_layer(
                self._viewer, self._image.layer, "Noise region", "#56B4E9", NOISE_REGION_KEY
            )
            self.shapes.events.data.connect(self._on_shapes)
        self.shapes.visible = True
        self._viewer.layers.selection.active = self.shapes
        self.shapes.mode = "add_rectangle"
        self._status.show_message("Drag over a flat part of the image, without edges or texture.")
        self._on_shapes()

    def _on_shapes(self, event: Any = None) -> None:
        if getattr(event, "action", None) in ("adding", "changing", "removing"):
            return
        if self.shapes is None or not self.shapes.nshapes or not self.region_button.isChecked():
            return
        try:
            self._measure(self.shapes)
        except ValueError as error:
            self._status.show_message(str(error))
        else:
            self.changed.emit()

    def _measure(self, shapes: Shapes) -> None:
        source, dims = self._image.layer, self._viewer.dims
        whole = slice_in_view(source, dims)
        part = whole.cropped(box_of_shape(shapes, source, whole, dims))
        pixels, inside = part.read(), rasterised([current_outline(shapes, source, dims)], part)
        if (padding := part.ignored(pixels)) is not None:
            inside &= ~padding
        levels = level_in_region(np.moveaxis(pixels[..., :3], -1, 0) if part.rgb else pixels[None], inside)
        if not any(levels):
            raise ValueError("The region is constant, so it shows no noise. Draw it elsewhere.")
        self._setting.value = self._region_text = ", ".join(map(_rounded, levels))
        text = f"{self._region_text} {part.unit}".strip()
        self._region_level = max(levels)
        self.label.setText(text + self._region_remark())
        self._status.show_message(f"The noise in the region's {np.count_nonzero(inside):,} pixels is {text}.")

    def _clear_level(self) -> bool:
        """Empty the setting, unless the user has changed it since. Returns whether it was emptied."""
        if held := self._holds_region_level:
            self._setting.value = ""
            self.label.setText(_UNMEASURED)
        self._region_text = ""
        return held

    def _release_shapes(self) -> None:
        if self.shapes is not None:
            self.shapes.events.data.disconnect(self._on_shapes)
        self.shapes = None
        with QSignalBlocker(self.region_button):
            self.region_button.setChecked(False)

    def _on_image(self) -> None:
        self._automatic_level = None
        self._release_shapes()
        self._clear_level()

    def _on_layer_removed(self, event: Any) -> None:
        if event.value is self.shapes:
            self._release_shapes()


class StudyCache:
    """Keeps what was measured on the chosen layer until its pixels change."""

    def __init__(self) -> None:
        self.measured = Measured()
        self._layer: Image | None = None
        result_events.redrawn.connect(self._on_redrawn)

    def follow(self, layer: Image | None) -> None:
        if self._layer is not None:
            self._layer.events.data.disconnect(self._forget)
        self._layer = layer
        self._forget()
        if self._layer is not None:
            self._layer.events.data.connect(self._forget)

    def _on_redrawn(self, layer: Image) -> None:
        if layer is self._layer:
            self._forget()

    def _forget(self, event: Any = None) -> None:
        self.measured = Measured()  # A worker may still be writing to the old one.


class WeightedPanel(VariationalPanel):
    """A panel whose weight follows from the noise, with Strength to scale it."""

    def read_inputs(self, *, one_slice: bool = False, whole: bool = False) -> RunInputs:
        """A run on one slice or in a region takes the estimates of the whole layer."""
        inputs = super().read_inputs(one_slice=one_slice, whole=whole)
        if not inputs.layer_slice.is_cropped and (inputs.stack or not is_stack(inputs.source)):
            return inputs
        stack = inputs.stack or LayerStack.of(inputs.source, inputs.layer_slice, volume=False)
        return replace(inputs, study=Study(stack, self._study_cache.measured))

    def _on_image_changed(self) -> None:
        self._study_cache.follow(self.image.layer)
        super()._on_image_changed()

    def add_weight_rows(self, form: QFormLayout) -> None:
        self._study_cache = StudyCache()
        self.strength = StrengthControl()
        self.strength.changed.connect(self.rerun)
        self.noise = NoiseControls(
            self.viewer,
            self.image,
            self.advanced.options.inputs["noise"],
            self.controller,
            self.result,
            self.status,
        )
        self.noise.changed.connect(self.rerun)
        tooltip = "1 suits the measured noise; more is smoother. After a first run, moving it runs again."
        add_row(form, "Strength", self.strength, tooltip)
        tooltip = (
            "The standard deviation of the noise, and its kind. It is measured once for the whole layer."
        )
        add_row(form, "Noise", self.noise, tooltip)

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        return {"strength": self.strength.value}

    def load(self, task: Any) -> None:
        self.strength.load(task.strength)

    def show_chosen(self, chosen: dict[str, Any], unit: str) -> None:
        self.noise.show_chosen(chosen, unit)
