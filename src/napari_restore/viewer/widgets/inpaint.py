"""The Inpaint widget."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Labels, Layer, Shapes
from qtpy.QtWidgets import QCheckBox, QFormLayout, QLabel, QLineEdit, QVBoxLayout
from superqt.utils import qdebounced

from napari_restore.models.priors import Exemplar
from napari_restore.numerics import masks
from napari_restore.tasks.inpaint import SUGGESTS_TEXTURE
from napari_restore.viewer.controls import GrainControl, LayerChoice, button, row, typed_number
from napari_restore.viewer.form import add_row, form_layout, plain_label
from napari_restore.viewer.layers.layer_slice import slice_in_view
from napari_restore.viewer.layers.masks import (
    fits,
    hole_reader,
    make_translucent,
    paintable_copy,
    stack_hole_reader,
)
from napari_restore.viewer.layers.metal_labels import metal_layers
from napari_restore.viewer.layers.region import NOISE_REGION_KEY, REGION_KEY
from napari_restore.viewer.masking.patch_source import PATCH_SOURCE_KEY, PatchSource
from napari_restore.viewer.masking.slice_tools import SliceTools
from napari_restore.viewer.masking.target import MaskTarget, in_range
from napari_restore.viewer.masking.tools import MaskTools
from napari_restore.viewer.panel.variational import VariationalPanel
from napari_restore.viewer.running.controller import State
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
    follows_slider = False  # Live fill does that.
    options = ("weight",)
    hint = "Press Paint and brush over what should go, or choose a mask and press Run."

    def add_rows(self, form: QFormLayout) -> None:
        self.add_image_rows(form)
        self.add_model_rows(form)
        self._fill: SliceFill | None = None
        self._watched: list[tuple[Any, Callable[..., None]]] = []
        self._marked_count: list[int] | None = None  # in the masks of the latest run, unless Live follows it
        self._styled_masks: WeakSet[Labels | Shapes] = WeakSet()
        self._fill_soon = qdebounced(self._fill_live, timeout=0, parent=self)  # one edit sends several events

        self.mask_choice = LayerChoice(
            self.viewer.layers,
            lambda layer: (
                isinstance(layer, Labels | Shapes)
                and not self.may_mark_region(layer)
                and NOISE_REGION_KEY not in layer.metadata
                and PATCH_SOURCE_KEY not in layer.metadata
                and layer not in metal_layers
            ),
            "None yet",
        )
        self.new_button = button("New", "Add an empty mask over the image, and take up the brush.")
        self.tools = MaskTools(self, self.viewer, self.status, self._target)
        self.slice_tools = SliceTools(self.tools, self.image, self.viewer.dims)
        self.patch_source = PatchSource(self.viewer, self.image, self.tools)
        self.rim_button = button("Grow the mask", "Widen the holes, so that they cover the rim of the mark.")
        self.texture_button = button("Fill with copied texture", Exemplar.hint)
        self.low, self.high = QLineEdit(), QLineEdit()
        self.low.setPlaceholderText("lowest")
        self.high.setPlaceholderText("highest")
        self.range_button = button("Mask", "Add this slice's pixels within the range to the mask.")
        self.nan_button = button(
            "Mask NaN", "Pixels that have no value (NaN) are always filled. Mask these to see or grow them."
        )
        self.live = QCheckBox("Fill after each stroke")
        self.live.setChecked(True)
        self.by_value = QCheckBox("Also fill that range on every slice")
        self.grain, self.noise = GrainControl(), plain_label()
        for narrow in (self.new_button, self.range_button):
            narrow.setFixedWidth(64)

        tooltip = "A Labels or Shapes layer. Whatever it covers is filled, and so are empty (NaN) pixels."
        add_row(form, "Mask", row((self.mask_choice, 1), (self.new_button, 0)), tooltip)
        self.patch_source.add_row(form)
        self.tools.add_rows(form, self.nan_button)
        values = row((self.low, 1), (QLabel("to"), 0), (self.high, 1), (self.range_button, 0))
        tooltip = "Mask by value. An empty box leaves that end open. For implants in CT, use Metal artefacts."
        add_row(form, "By value", values, tooltip)
        self.slice_tools.add_rows(form)
        tooltip = (
            "Adds synthetic noise to the fill. At 0 the fill is smooth; at 1 it matches its surroundings."
        )
        add_row(form, "Add grain", self.grain, tooltip)
        live = add_row(form, "Live", self.live, "Keep the fill up to date as you paint, erase and undo.")
        tooltip = (
            "Besides the mask, fill each slice's pixels within the range of By value, widened by Grow by."
        )
        by_value = add_row(form, "All slices", self.by_value, tooltip)
        self._slice_row, self._stack_row = (live, self.live), (by_value, self.by_value)
        for offer in (self.rim_button, self.texture_button):
            self.status.add_offer(offer)

        self.scope.changed.connect(self._on_scope)
        self.mask_choice.changed.connect(self._on_mask_chosen)
        self.new_button.clicked.connect(self._new_mask)
        self.range_button.clicked.connect(self._add_range)
        self.nan_button.clicked.connect(self._add_missing)
        self.rim_button.clicked.connect(self._cover_rim)
        self.texture_button.clicked.connect(self._copy_texture)
        self.tools.picked.connect(self._show_range)
        self.patch_source.changed.connect(self._on_source_changed)
        self.patch_source.switched.connect(self._follow_edited_layer)
        self.model.currentIndexChanged.connect(self._on_model)
        self.live.toggled.connect(self._update_fill)
        self.model.currentIndexChanged.connect(self._update_fill)
        self.viewer.dims.events.point.connect(self._update_fill)
        self.by_value.toggled.connect(self.controller.invalidate)
        for signal in (self.low.textChanged, self.high.textChanged, self.tools.growth.valueChanged):
            signal.connect(self._on_range_changed)
        self.grain.changed.connect(self.controller.invalidate)
        self.grain.changed.connect(self._update_fill)
        self._on_mask_chosen()
        self._on_scope()
        self._on_model()

    def add_sections(self, column: QVBoxLayout) -> None:
        super().add_sections(column)
        form = form_layout()
        add_row(form, "Noise", self.noise, "The noise that was measured around the holes.")
        column.insertLayout(column.indexOf(self.advanced), form)

    def prepare_for_docking(self) -> None:
        super().prepare_for_docking()
        self.tools.take_undo_keys()

    @staticmethod
    def may_mark_region(layer: Layer) -> bool:
        return REGION_KEY in layer.metadata  # any other shapes are holes

    def describe(self) -> str:
        return self._mask_name()

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        return {"grain": self.grain.value}

    def current_settings(self) -> dict[str, Any]:
        by_value = self.by_value.isChecked() and (self._range(), self._growth())
        return super().current_settings() | {"by value": by_value}

    def python_arguments(self, inputs: RunInputs) -> dict[str, str]:
        if inputs.stack is not None and self.by_value.isChecked():
            raise ValueError("Python needs the whole mask in a layer. Untick the range on every slice.")
        code = {"mask": mask_code(self.mask_choice.layer, inputs)}
        if (source := self.patch_source.layer) is not None:
            code["patch_source"] = mask_code(source, inputs)
        return code

    def load(self, task: Any) -> None:
        self.grain.load(task.grain)

    def show_chosen(self, chosen: dict[str, Any], unit: str) -> None:
        unmeasured = "not needed for this fill" if chosen else "measured when you run"
        self.noise.setText(describe_noise(chosen, unit) or unmeasured)

    def _solver_settings(self) -> dict[str, Any]:
        settings = super()._solver_settings()
        return settings | {"refine": False} if self.patch_source.is_offered else settings

    def _with_arguments(self, inputs: RunInputs) -> RunInputs:
        return replace(inputs, settings=inputs.settings | self.arguments(inputs))

    def request(self, inputs: RunInputs) -> Request:
        inputs = self._with_arguments(inputs)
        is_live = inputs.stack is None and self.live.isChecked()
        self._marked_count = None if is_live else self._count_marked()
        others = self.patch_source.arguments(inputs)
        if inputs.stack is None:
            return Request(inputs, self._mask_name(), SliceFill(inputs, self._hole_reader(inputs), **others))
        layer_slice, growth = inputs.stack.in_view, self._growth()
        marked = stack_hole_reader(self.mask_choice.layer, inputs.source, layer_slice, self.viewer.dims)
        if not self.by_value.isChecked():
            return Request(
                inputs,
                self._mask_name(),
                inputs.run_factory(lambda slice_index, read: marked(slice_index), **others),
            )
        low, high = self._range()
        make_run = inputs.run_factory(
            lambda slice_index, read: (
                marked(slice_index) | masks.dilate(in_range(layer_slice, read(), low, high), growth)
            ),
            **others,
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
        layer = self.image.layer
        self.tools.set_enabled(layer is not None)
        for edits_mask in (self.new_button, self.range_button, self.patch_source.switch):
            edits_mask.setEnabled(layer is not None)
        self.nan_button.setVisible(layer is not None and np.dtype(layer.dtype).kind == "f")
        output = self.controller.output if self.controller.state is State.FINISHED else None
        remarks = " ".join([output.update.note, *output.update.warnings]) if output else ""
        self.texture_button.setVisible(SUGGESTS_TEXTURE in remarks)
        self._rim_width = int(output.update.chosen.get("rim_width") or 0) if output else 0
        self.rim_button.setText(f"Grow the mask by {self._rim_width} px")
        self.rim_button.setVisible(self._rim_width > 0)

    def _on_model(self) -> None:
        copies = self.model.currentData() == Exemplar.name
        assert self.quality is not None
        self.quality.setEnabled(not copies)
        self.patch_source.offer(copies)

    def _growth(self) -> int:
        return round(self.tools.growth.value())

    def _show_range(self, low: float | None, high: float | None) -> None:
        for box, value in ((self.low, low), (self.high, high)):
            box.setText("" if value is None else f"{value:.6g}")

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
        self._watched = []
        self.controller.record_edit()
        for mask in (self.mask_choice.layer, self.patch_source.layer):
            if isinstance(mask, Labels):
                # An undo emits only `set_data`.
                self._watched += [
                    (mask.events.paint, self._on_edit),
                    (mask.events.set_data, self._update_fill),
                ]
                self._watched.append((mask.events.set_data, self._detect_undo))
            elif mask is not None:
                self._watched += [
                    (mask.events.data, self._on_edit),
                    (mask.events.edge_width, self._update_fill),
                ]
        for emitter, callback in self._watched:
            emitter.connect(callback)
        self._follow_edited_layer()

    def _on_source_changed(self) -> None:
        self._on_mask_chosen()
        self._update_fill()

    def _follow_edited_layer(self) -> None:
        mask = self.patch_source.layer if self.patch_source.is_edited else self.mask_choice.layer
        self.tools.follow(mask if isinstance(mask, Labels) and not mask.multiscale else None)

    def _count_marked(self) -> list[int]:
        arrays = (getattr(mask, "data", None) for mask in (self.mask_choice.layer, self.patch_source.layer))
        return [int(np.count_nonzero(data)) for data in arrays if isinstance(data, np.ndarray)]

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
            self._add_mask(None)
            self.tools.select("Paint")

    def _add_mask(self, copied: Labels | Shapes | None) -> Labels:
        source, dims = self.image.layer, self.viewer.dims
        mask = paintable_copy(copied, source, slice_in_view(source, dims), dims)
        self.viewer.add_layer(mask)  # which selects it
        self.mask_choice.choose(mask)
        self._on_edit()  # the result layer is made now, so that the first stroke does not wait for it
        return mask

    def _target(self) -> MaskTarget:
        """What the tools edit. Shapes and pyramids cannot be painted in, so they are copied to a new mask."""
        if (source := self.image.layer) is None:
            raise ValueError("No image is open. Open one first.")
        plane = slice_in_view(source, self.viewer.dims)
        box = self.scope.box(plane)
        mask = self.patch_source.layer if self.patch_source.is_edited else self.mask_choice.layer
        if isinstance(mask, Labels) and not fits(mask, plane):  # it is another image's
            mask = None
        if not isinstance(mask, Labels) or mask.multiscale:
            mask = self._add_mask(mask)
        return MaskTarget(mask, source, plane, box)

    def _add_range(self) -> None:
        self.tools.edit(
            lambda target, marked: marked | in_range(target.plane, target.plane.read(), *self._range()),
            "No unmasked pixel here is within that range.",
        )

    def _add_missing(self) -> None:
        self.tools.edit(
            lambda target, marked: marked | masks.missing(target.plane.read(), target.plane.channel_axis),
            "No unmasked pixel here is empty (NaN).",
        )

    def _cover_rim(self) -> None:
        """Grow the holes of all that the run has filled, and fill them again."""
        width, on_stack = self._rim_width, self.result.is_stack
        with self.controller.reporting_errors():
            self.patch_source.edit_holes()
            target = self._target()
            if on_stack:
                target.edit_every_slice(lambda holes: masks.dilate(holes, width))
            else:
                missing = masks.missing(target.plane.read(), target.plane.channel_axis)
                target.edit(lambda holes: masks.dilate(holes | missing, width))
            if on_stack and self.by_value.isChecked():
                self.tools.growth.setValue(self._growth() + width)
            self.run()

    def _copy_texture(self) -> None:
        self.model.setCurrentIndex(self.model.findData(Exemplar.name))
        self.run()
