"""The Zoom widget."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Image, Labels
from PIL import Image as Picture
from qtpy.QtWidgets import QFormLayout
from superqt.utils import qdebounced

from napari_restore.engine.layout import Layout
from napari_restore.io.dicom.derived import INTERPOLATED
from napari_restore.numerics.resampling import enlarge
from napari_restore.tasks.zoom import Zoom, check_memory
from napari_restore.viewer.controls import button, choice
from napari_restore.viewer.form import add_row, plain_label
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.provenance import DESCRIPTION_KEY
from napari_restore.viewer.panel.variational import VariationalPanel
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.running.request import Request, RunInputs
from napari_restore.viewer.running.worker import RunUpdate
from napari_restore.viewer.widgets.zoom_size import SizeControls


class _Enlargement(NamedTuple):
    inputs: RunInputs  # whose slice has the geometry of the result
    task: Zoom
    shape: tuple[int, ...]  # of the result, along the axes of that slice


class ZoomPanel(VariationalPanel):
    """Enlarges an image, or a part of it."""

    task = "zoom"
    result_suffix = "zoomed"
    manual_page = "zoom"
    hint = "Choose a factor and a region, and press Run."
    layer_types = (Image, Labels)

    def add_rows(self, form: QFormLayout) -> None:
        self.add_image_rows(form)
        self.add_model_rows(form)
        self._shown: _Enlargement | None = None
        self._started: _Enlargement | None = None
        self._bicubic = BackgroundCall(self)
        self._debounced_size = qdebounced(self._show_size, timeout=50, parent=self)

        self.size_controls = SizeControls(self.viewer, self.image, self.scope)
        self.sampling = choice({"area": "Area: a pixel is a mean", "point": "Point: a pixel is a sample"})
        self.output = plain_label()
        self.bicubic_button = button("Add bicubic", "Add the same enlargement by bicubic interpolation.")

        self.size_controls.add_rows(form)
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

        self.scope.changed.connect(self._on_input_changed)
        for signal in (self.size_controls.changed, self.sampling.currentIndexChanged):
            signal.connect(self._show_size)
            signal.connect(self.controller.invalidate)
        self.scope.shapes.changed.connect(self._watch_shapes)
        self.bicubic_button.clicked.connect(self._start_bicubic)
        self._bicubic.finished.connect(self._add_bicubic)
        self._bicubic.failed.connect(self._on_bicubic_failed)
        viewer = self.viewer
        for events in (viewer.scene.camera.events, viewer.dims.events, viewer.canvas.events.size):
            events.connect(self._show_size_soon)
        self._watch_shapes()
        self._on_input_changed()

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        if isinstance(inputs.source, Labels):
            return self.size_controls.arguments(inputs) | {"labels": True}
        return self.size_controls.arguments(inputs) | {"sampling": self.sampling.currentData()}

    def load(self, task: Any) -> None:
        if task.labels and not isinstance(self.image.layer, Labels):
            raise ValueError("The recipe is for a segmentation. Choose a Labels layer, and load it again.")
        self.size_controls.load(task)
        self.sampling.setCurrentIndex(self.sampling.findData(task.sampling))

    def request(self, inputs: RunInputs) -> Request:
        self._started = self._enlargement(inputs)
        return super().request(self._started.inputs)

    def draw(self, request: Request, update: RunUpdate) -> RunUpdate:
        self._shown = None if request.inputs.stack else self._started
        return super().draw(request, update)

    def _enlargement(self, inputs: RunInputs) -> _Enlargement:
        """Raises ValueError if a setting is invalid, nothing is enlarged, or a slice cannot fit."""
        layer_slice, stack = inputs.layer_slice, inputs.stack
        settings = replace(inputs, settings={}).arguments(**self.arguments(inputs))
        task, solved = Zoom(**settings), [0, 1] if stack is None else stack.solved_axes
        shape, shift = np.array(layer_slice.shape), np.zeros(len(layer_slice.shape))
        shape[solved] = Layout.of(tuple(shape[solved].tolist()), None, task.volume).enlarged(task.factors)
        shift[solved] = task.grid_shift[-len(solved) :]
        factors = (shape / layer_slice.shape).tolist()
        if max(factors) == 1:
            cure = "Raise a factor." if task.to_spacing is None else "The pixels are that small already."
            raise ValueError(f"This enlarges nothing. {cure}")
        if stack is None:
            check_memory(layer_slice.shape, factors, layer_slice.channels)
        enlarged = replace(inputs, layer_slice=layer_slice.enlarged(factors, shift.tolist()))
        return _Enlargement(enlarged, task, tuple(shape.tolist()))

    def _on_input_changed(self) -> None:
        for control in (self.model, self.quality, self.sampling):  # A segmentation has one method.
            if control is not None:
                control.setEnabled(not isinstance(self.image.layer, Labels))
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
        self.bicubic_button.setEnabled(isinstance(self.image.layer, Image) and not self._bicubic.running)
        try:
            inputs, task, shape = self._enlargement(self.read_inputs())
        except (ValueError, TypeError) as error:
            self.output.setText("shown for an open image" if self.image.layer is None else str(error))
            return
        layer_slice = inputs.layer_slice
        pixel_bytes = layer_slice.channels * task.result_type(np.dtype(layer_slice.data.dtype)).itemsize
        megabytes = math.prod(shape) * pixel_bytes / 1e6
        size = f"{megabytes:,.0f}" if megabytes >= 10 else f"{megabytes:.2g}"
        after, before = (" x ".join(map(str, sides)) for sides in (shape, layer_slice.shape))
        text = f"{after} from {before}\n{size} MB"
        if (unit := self.size_controls.unit) or task.to_spacing:
            steps = np.multiply(layer_slice.spacing, layer_slice.shape) / shape
            steps = steps if inputs.stack is None else steps[inputs.stack.solved_axes]
            text += f", spacing {' x '.join(f'{step:.3g}' for step in steps)} {unit}"
        self.output.setText(text)

    def _start_bicubic(self) -> None:
        with self.controller.reporting_errors():
            if self._shown is not None and self.result.source is self.image.layer:
                inputs, task, shape = self._shown  # the view may have moved since that run
            else:
                inputs, task, shape = self._enlargement(self.read_inputs(one_slice=True))
            self._bicubic.start(lambda: _bicubic(inputs.layer_slice, task, shape), (inputs, task))
            self.bicubic_button.setEnabled(False)

    def _add_bicubic(self, image: np.ndarray, context: tuple[RunInputs, Zoom]) -> None:
        inputs, task = context
        if not self.closed and inputs.source in self.viewer.layers:
            times = " by ".join(dict.fromkeys(f"x{factor:.3g}" for factor in task.factors[1:]))
            layer = self.result.add_comparison(inputs.source, inputs.layer_slice, image, f"bicubic {times}")
            layer.metadata[DESCRIPTION_KEY] = INTERPOLATED
        self._show_size()

    def _on_bicubic_failed(self, error: BaseException) -> None:
        self._show_size()
        self.controller.fail(error)


def _bicubic(layer_slice: LayerSlice, task: Zoom, shape: tuple[int, ...]) -> np.ndarray:
    channels = np.moveaxis(np.atleast_3d(layer_slice.read()), -1, 0).astype(np.float32)
    if task.sampling == "point":
        image = enlarge(channels, [round(factor) for factor in task.factors[1:]], "cubic", on_points=True)
    else:
        size = shape[1], shape[0]
        image = np.array(
            [Picture.fromarray(each).resize(size, Picture.Resampling.BICUBIC) for each in channels]
        )
    return np.moveaxis(image, 0, -1) if layer_slice.rgb else image[0]
