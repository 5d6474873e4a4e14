"""The controls that say how much of a layer a run works on: which slices, and which part of each."""

from collections.abc import Callable

from napari import Viewer
from napari.layers import Layer, Shapes
from qtpy.QtCore import QObject, Signal
from qtpy.QtGui import QStandardItemModel
from qtpy.QtWidgets import QComboBox, QFormLayout

from napari_restore.numerics.masks import Box
from napari_restore.viewer.controls import LayerChoice, button, choice, row
from napari_restore.viewer.form import add_row
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.layer_stack import is_stack
from napari_restore.viewer.layers.region import (
    NOISE_REGION_KEY,
    REGION_KEY,
    add_region_layer,
    box_in_view,
    box_of_shape,
)

_SLICES = {"slice": "This slice", "slices": "All slices", "volume": "Volume"}
_POPUP_MARGIN = 40
_WHOLE, _IN_VIEW, _RECTANGLE = "Whole image", "In view", "Rectangle"


class ScopeChoice(QObject):
    """The choice of slices is shown only for a stack, and that of shapes only for a rectangle."""

    changed = Signal()

    def __init__(self, viewer: Viewer, image: LayerChoice, may_mark_region: Callable[[Layer], bool]) -> None:
        super().__init__()
        self._viewer, self._image = viewer, image
        self._offers_regions = True
        self.slices = choice(_SLICES)
        self.region = QComboBox()
        self.region.addItems([_WHOLE, _IN_VIEW, _RECTANGLE])
        for narrow in (self.slices, self.region):  # side by side, they must not widen the dock
            narrow.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.shapes = LayerChoice(
            viewer.layers,
            lambda layer: (
                isinstance(layer, Shapes)
                and may_mark_region(layer)
                and NOISE_REGION_KEY not in layer.metadata
            ),
            "None yet",
        )
        self.draw_button = button("Draw", "Take up the rectangle tool, and drag over the image.")

    def add_rows(self, form: QFormLayout, *, volume: bool, regions: bool) -> None:
        """`volume` and `regions` say whether the task can work on those."""
        self._offers_regions = regions
        if not volume:
            items, entries = self.slices.model(), self.slices.view()
            assert isinstance(items, QStandardItemModel) and entries is not None
            entry = items.item(self.slices.findData("volume"))
            assert entry is not None
            entry.setText("Volume: not offered")
            entry.setEnabled(False)
            entries.setMinimumWidth(entries.sizeHintForColumn(0) + _POPUP_MARGIN)
        choices = row((self.slices, 1), (self.region, 1))
        tooltip = (
            "The part of the image to restore. Of a stack: the slice in view, all slices one by one, "
            "or the volume in 3-D, where neighbouring slices inform each other."
        )
        if not regions:
            self.region.hide()
            tooltip = "The slice in view, or all slices one by one."
        label = add_row(form, "Work on", choices, tooltip)
        self._choices_row = (label, choices)
        shapes = row((self.shapes, 1), (self.draw_button, 0))
        tooltip = "The box around this layer's selected shape, or else its newest."
        self._shapes_row = (add_row(form, "Drawn in", shapes, tooltip), shapes)
        self.slices.currentIndexChanged.connect(self._on_changed)
        self.region.currentIndexChanged.connect(self._on_changed)
        self._image.changed.connect(self._on_changed)
        self.draw_button.clicked.connect(self._draw_rectangle)
        self._on_changed()

    @property
    def one_slice(self) -> bool:
        return not is_stack(self._image.layer) or self.slices.currentData() == "slice"

    @property
    def volume(self) -> bool:
        return not self.one_slice and self.slices.currentData() == "volume"

    def set_volume(self, volume: bool) -> None:
        """Raises ValueError if a volume is asked of a flat image."""
        if volume and not is_stack(self._image.layer):
            raise ValueError("The recipe is for a volume. Choose a stack as Image, and load it again.")
        if volume or self.slices.currentData() == "volume":
            self.slices.setCurrentIndex(self.slices.findData("volume" if volume else "slices"))

    def box(self, layer_slice: LayerSlice) -> Box:
        """The region of `layer_slice`, the whole slice in view. Raises ValueError if there is none."""
        if self.region.currentText() == _IN_VIEW:
            return box_in_view(self._image.layer, layer_slice, self._viewer)
        if self.region.currentText() == _RECTANGLE:
            return box_of_shape(self.shapes.layer, self._image.layer, layer_slice, self._viewer.dims)
        return tuple(slice(0, size) for size in layer_slice.shape)

    def _on_changed(self) -> None:
        self.slices.setVisible(is_stack(self._image.layer))
        for widget in () if self._offers_regions else self._choices_row:
            widget.setVisible(is_stack(self._image.layer))
        self.draw_button.setEnabled(self._image.layer is not None)
        for widget in self._shapes_row:
            widget.setVisible(self.region.currentText() == _RECTANGLE)
        self.changed.emit()

    def _draw_rectangle(self) -> None:
        if (shapes := self.shapes.layer) is None:
            shapes = add_region_layer(self._viewer, self._image.layer, "Region", "#E69F00", REGION_KEY)
        self._viewer.layers.selection.active = shapes
        shapes.mode = "add_rectangle"
