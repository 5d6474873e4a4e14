"""The Inpaint widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Labels, Layer, Shapes
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QFormLayout, QLabel, QLineEdit, QPushButton, QSpinBox
from superqt.utils import qdebounced

from napari_restore.numerics import masks
from napari_restore.viewer.controls import GrainControl, LayerChoice, button, row, typed_number
from napari_restore.viewer.form import add_row, plain_label
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.masks import (
    hole_reader,
    make_translucent,
    mark,
    new_mask,
    stack_hole_reader,
)
from napari_restore.viewer.layers.region import NOISE_REGION_KEY, REGION_KEY
from napari_restore.viewer.panel.variational import VariationalPanel
from napari_restore.viewer.running.request import Request, RunInputs
from napari_restore.viewer.running.worker import RunOptions, RunUpdate
from napari_restore.viewer.script import mask_code
from napari_restore.viewer.widgets.fill import IncrementalFill, SliceFill
from napari_restore.viewer.widgets.noise_controls import describe_noise

_FIRST_LIVE_PREVIEW = 0.3  # seconds; most strokes are done by then, and a preview would only delay them


class InpaintPanel(VariationalPanel):
    """Fills the holes that a mask marks."""

    task = "inpaint"
    result_suffix = "inpainted"
    manual_page = "inpaint"
    options = ("weight",)
    hint = "Press New and paint over what should go, or choose a mask and press Run."

    def add_rows(self, form: QFormLayout) -> None:
        self.add_image_rows(form)
        self.add_model_rows(form)
        self._fill: SliceFill | None = None
        self._watched: list[tuple[Any, Callable[..., None]]] = []
        self._marked_count: int | None = None  # in the mask of the latest run, unless Live follows it
        self._styled_masks: WeakSet[Labels | Shapes] = WeakSet()
        self._fill_soon = qdebounced(self._fill_live, timeout=0, parent=self)  # one edit sends several events

        self.mask_choice = LayerChoice(
            self.viewer.layers,
            lambda layer: (
                isinstance(layer, Labels | Shapes)
                and not self.may_mark_region(layer)
                and NOISE_REGION_KEY not in layer.metadata
            ),
            "None yet",
        )
        self.new_button = button("New", "Add an empty mask over the image, and take up the brush.")
        self.low, self.high = QLineEdit(), QLineEdit()
        self.low.setPlaceholderText("lowest")
        self.high.setPlaceholderText("highest")
        self.range_button = button("Mask", "Add this slice's pixels within the range to the mask.")
        self.nan_button = QPushButton("Mask pixels that have no value")
        self.growth = QSpinBox()
        self.growth.setRange(1, 99)
        self.growth.setValue(2)
        self.growth.setSuffix(" px")
        self.growth.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.grow_button = button("Grow", "Widen every hole of this slice.")
        self.live = QCheckBox("Fill after each stroke")
        self.live.setChecked(True)
        self.by_value = QCheckBox("Also fill that range on every slice")
        self.grain, self.noise = GrainControl(), plain_label()
        for narrow in (self.new_button, self.range_button, self.grow_button):
            narrow.setFixedWidth(64)

        tooltip = "A Labels or Shapes layer. Whatever it covers is filled, and so are empty (NaN) pixels."
        add_row(form, "Mask", row((self.mask_choice, 1), (self.new_button, 0)), tooltip)
        values = row((self.low, 1), (QLabel("to"), 0), (self.high, 1), (self.range_button, 0))
        tooltip = "Mask by value. An empty box leaves that end open. For implants in CT, use Metal artefacts."
        add_row(form, "By value", values, tooltip)
        tooltip = "Pixels that have no value (NaN) are always filled. Mask this slice's to see or grow them."
        add_row(form, "Empty", self.nan_button, tooltip)
        tooltip = "A rim of damage left outside the mask would spread into the fill."
        add_row(form, "Grow by", row((self.growth, 1), (self.grow_button, 0)), tooltip)
        tooltip = (
            "Adds synthetic noise to the fill. At 0 the fill is smooth; at 1 it matches its surroundings."
        )
        add_row(form, "Add grain", self.grain, tooltip)
        add_row(form, "Noise", self.noise, "The noise that was measured around the holes.")
        live = add_row(form, "Live", self.live, "Keep the fill up to date as you paint, erase and undo.")
        tooltip = (
            "Besides the mask, fill each slice's pixels within the range of By value, widened by Grow by."
        )
        by_value = add_row(form, "All slices", self.by_value, tooltip)
        self._slice_row, self._stack_row = (live, self.live), (by_value, self.by_value)

        self.scope.changed.connect(self._on_scope)
        self.mask_choice.changed.connect(self._on_mask_chosen)
        self.new_button.clicked.connect(self._new_mask)
        self.range_button.clicked.connect(self._add_range)
        self.nan_button.clicked.connect(self._add_missing)
        self.grow_button.clicked.connect(self._grow)
        self.live.toggled.connect(self._update_fill)
        self.model.currentIndexChanged.connect(self._update_fill)
        self.viewer.dims.events.point.connect(self._update_fill)
        self.by_value.toggled.connect(self.controller.invalidate)
        for signal in (self.low.textChanged, self.high.textChanged, self.growth.valueChanged):
            signal.connect(self._on_range_changed)
        self.grain.changed.connect(self.controller.invalidate)
        self.grain.changed.connect(self._update_fill)
        self._on_mask_chosen()
        self._on_scope()

    @staticmethod
    def may_mark_region(layer: Layer) -> bool:
        return REGION_KEY in layer.metadata  # any other shapes are holes

    def describe(self) -> str:
        return self._mask_name()

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        return {"grain": self.grain.value}

    def current_settings(self) -> dict[str, Any]:
        by_value = self.by_value.isChecked() and (self._range(), self.growth.value())
        return super().current_settings() | {"by value": by_value}

    def python_arguments(self, inputs: RunInputs) -> dict[str, str]:
        if inputs.stack is not None and self.by_value.isChecked():
            raise ValueError("Python needs the whole mask in a layer. Untick the range on every slice.")
        return {"mask": mask_code(self.mask_choice.layer, inputs)}

    def load(self, task: Any) -> None:
        self.grain.load(task.grain)

    def show_chosen(self, chosen: dict[str, Any], unit: str) -> None:
        unmeasured = "not needed for this fill" if chosen else "measured when you run"
        self.noise.setText(describe_noise(chosen, unit) or unmeasured)

    def _with_arguments(self, inputs: RunInputs) -> RunInputs:
        return replace(inputs, settings=inputs.settings | self.arguments(inputs))

    def request(self, inputs: RunInputs) -> Request:
        inputs = self._with_arguments(inputs)
        is_live = inputs.stack is None and self.live.isChecked()
        self._marked_count = None if is_live else self._count_marked()
        if inputs.stack is None:
            return Request(inputs, self._mask_name(), SliceFill(inputs, self._hole_reader(inputs)))
        layer_slice, growth = inputs.stack.in_view, self.growth.value()
        marked = stack_hole_reader(self.mask_choice.layer, inputs.source, layer_slice, self.viewer.dims)
        if not self.by_value.isChecked():
            return Request(
                inputs, self._mask_name(), inputs.run_factory(lambda slice_index, read: marked(slice_index))
            )
        low, high = self._range()
        make_run = inputs.run_factory(
            lambda slice_index, read: (
                marked(slice_index) | masks.dilate(_in_range(layer_slice, read(), low, high), growth)
            )
        )
        return Request(inputs, "by value", make_run)

    def draw(self, request: Request, update: RunUpdate) -> RunUpdate:
        make_run = request.make_run
        if isinstance(make_run, IncrementalFill):
            update = make_run.write(update)
            self.result.show(request.inputs.source, request.inputs.layer_slice, update, only=make_run.box)
            return update
        if isinstance(make_run, SliceFill) and update.stop_reason:
            make_run.image, self._fill = update.image, make_run
        return super().draw(request, update)

    def refresh(self) -> None:
        super().refresh()
        for edits_mask in (self.new_button, self.range_button, self.nan_button, self.grow_button):
            edits_mask.setEnabled(self.image.layer is not None)

    def _on_scope(self) -> None:
        for widget in (*self._slice_row, *self._stack_row):
            widget.setVisible((widget in self._slice_row) == self.scope.one_slice)

    def _range(self) -> tuple[float | None, float | None]:
        return typed_number(self.low, "The lowest value"), typed_number(self.high, "The highest value")

    def _mask_name(self) -> str:
        return self.mask_choice.currentText() or "NaN"

    def _hole_reader(self, inputs: RunInputs) -> Callable[[], np.ndarray]:
        mask = self.mask_choice.layer
        reader = hole_reader(mask, inputs.source, inputs.layer_slice, self.viewer.dims)
        if mask is not None and mask not in self._styled_masks:  # only once, so that the user can restyle it
            self._styled_masks.add(mask)
            make_translucent(mask, inputs.layer_slice)
        self._fill_soon.cancel()  # the reader includes every edit so far, and restyling is not an edit
        return reader

    def _on_mask_chosen(self) -> None:
        for emitter, callback in self._watched:
            emitter.disconnect(callback)
        mask, self._watched = self.mask_choice.layer, []
        self.controller.record_edit()
        if isinstance(mask, Labels):
            # An undo emits only `set_data`.
            self._watched = [(mask.events.paint, self._on_edit), (mask.events.set_data, self._update_fill)]
            self._watched.append((mask.events.set_data, self._detect_undo))
        elif mask is not None:
            self._watched = [(mask.events.data, self._on_edit), (mask.events.edge_width, self._update_fill)]
        for emitter, callback in self._watched:
            emitter.connect(callback)

    def _count_marked(self) -> int | None:
        data = getattr(self.mask_choice.layer, "data", None)
        return int(np.count_nonzero(data)) if isinstance(data, np.ndarray) else None

    def _detect_undo(self, event: Any = None) -> None:
        if self._marked_count is not None and self._marked_count != self._count_marked():
            self._marked_count = None
            self.controller.record_edit()

    def _on_range_changed(self) -> None:
        if self.by_value.isChecked() and self.result.is_stack:
            self.controller.invalidate()

    def _on_edit(self, event: Any = None) -> None:
        if getattr(event, "action", None) not in ("adding", "changing", "removing"):
            self.controller.record_edit()
            self._fill_soon()

    def _update_fill(self, event: Any = None) -> None:
        """Update a fill that is in view. Only an edit starts one, so browsing a segmentation does not."""
        if self.controller.shown_iteration is not None or self.result.is_stack:
            return  # a snapshot or a stack is in view, which only an edit should replace
        has_fill = self.result.layer is not None and self.result.source is self.image.layer
        if self.controller.running or has_fill:
            self._fill_soon()

    def _fill_live(self) -> None:
        if self.closed or not self.live.isChecked() or self.image.layer is None:
            return
        if not self.scope.one_slice or self.controller.running_on_stack:
            return
        self.controller.drop()
        try:
            inputs = self._with_arguments(self.read_inputs(one_slice=True))
            fill = self._fill
            if fill is not None and fill.image is self.result.image and fill.can_update(inputs):
                request = Request(inputs, self._mask_name(), IncrementalFill(fill, self._hole_reader(inputs)))
            else:
                self._fill, request = None, self.request(inputs)
        except (ValueError, TypeError) as error:
            self.status.show_message(str(error))  # a notification for each stroke or slice would be too many
            return
        self.controller.start([(request, RunOptions(first_preview=_FIRST_LIVE_PREVIEW))], quiet=True)

    def _new_mask(self) -> None:
        with self.controller.reporting_errors():
            self._add_mask(self.read_inputs(whole=True)).mode = "paint"
            self._on_edit()  # the result layer is made now, so that the first stroke does not wait for it

    def _add_mask(self, inputs: RunInputs) -> Labels:
        mask = new_mask(inputs.source, inputs.layer_slice)
        self.viewer.add_layer(mask)  # which selects it, and so chooses it
        return mask

    def _add_range(self) -> None:
        self._extend_mask(
            lambda layer_slice, holes: _in_range(layer_slice, layer_slice.read(), *self._range()),
            "No unmasked pixel of this slice is within that range.",
        )

    def _add_missing(self) -> None:
        self._extend_mask(
            lambda layer_slice, holes: masks.missing(layer_slice.read(), layer_slice.channel_axis),
            "No unmasked pixel of this slice is empty (NaN).",
        )

    def _grow(self) -> None:
        growth = self.growth.value()
        self._extend_mask(lambda _, holes: masks.dilate(holes, growth), "There is no hole to grow here.")

    def _extend_mask(self, find: Callable[[LayerSlice, np.ndarray], np.ndarray], if_nothing: str) -> None:
        """Add the pixels that `find` returns, given the slice and its holes so far, to the mask."""
        with self.controller.reporting_errors():
            inputs, mask = self.read_inputs(whole=True), self.mask_choice.layer
            holes = self._hole_reader(inputs)()
            added = find(inputs.layer_slice, holes) & ~holes
            if not added.any():
                self.status.show_message(if_nothing)
                return
            if isinstance(mask, Labels) and not mask.multiscale:
                mark(mask, inputs.layer_slice, added)
            else:  # shapes and pyramids cannot be painted in, so their holes are copied to a new mask
                mark(self._add_mask(inputs), inputs.layer_slice, added | holes)
            self.status.show_message(f"Added {np.count_nonzero(added):,} pixels to the mask.")


def _in_range(
    layer_slice: LayerSlice, pixels: np.ndarray, low: float | None, high: float | None
) -> np.ndarray:
    found = masks.in_range(
        pixels[..., :3] if layer_slice.rgb else pixels, low, high, layer_slice.channel_axis
    )
    padding = layer_slice.ignored(pixels)
    return found if padding is None else found & ~padding
