"""Small controls that the panels share."""

import math
from collections.abc import Callable
from typing import Any

from napari.components import LayerList
from napari.layers import Image, Layer
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QFrame,
    QGridLayout,
    QLabel,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSlider,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QWidget,
)

from napari_restore.viewer.form import horizontal, set_tooltip
from napari_restore.viewer.layers.provenance import SOURCE_KEY, STEPS_KEY

_ARROW_AND_PADDING = 46  # pixels of a combo box in napari's style
_SLIDER_STEPS = 20  # from 0 to 1, or for each doubling


def button(text: str, tooltip: str, *, checkable: bool = False) -> QPushButton:
    widget = QPushButton(text)
    set_tooltip(widget, tooltip)
    widget.setCheckable(checkable)
    return widget


def collapsible_heading(
    title: str, body: QWidget, tooltip: str = "Show or hide these controls."
) -> QPushButton:
    """A heading that shows and hides `body`, which starts hidden."""
    heading = button(f"▸ {title}", tooltip, checkable=True)
    heading.setObjectName("fold")
    heading.toggled.connect(body.setVisible)
    heading.toggled.connect(lambda on: heading.setText(f"{'▾' if on else '▸'} {title}"))
    body.hide()
    return heading


def choice(labels: dict[str, str]) -> QComboBox:
    """Shows the labels; `currentData` is the key of the chosen one."""
    widget = QComboBox()
    for key, label in labels.items():
        widget.addItem(label, key)
    return widget


def number_box(
    low: float, high: float, value: float, *, step: float = 1, decimals: int = 0, suffix: str = ""
) -> QDoubleSpinBox:
    """A spin box that emits a typed number only once it is complete."""
    box = QDoubleSpinBox()
    box.setDecimals(decimals)
    box.setRange(low, high)
    box.setSingleStep(step)
    box.setValue(value)
    box.setSuffix(suffix)
    box.setKeyboardTracking(False)
    box.setAlignment(Qt.AlignmentFlag.AlignCenter)
    return box


def typed_number(box: QLineEdit, name: str) -> float | None:
    """None if `box` is empty. Raises ValueError if it holds no number."""
    text = box.text().strip()
    try:
        return float(text) if text else None
    except ValueError:
        raise ValueError(f"{name} must be a number or empty, not '{text}'.") from None


def row(*parts: tuple[QWidget, int]) -> QWidget:
    """Widgets side by side, each with its share of the spare width."""
    holder = QWidget()
    horizontal(holder, *parts)
    return holder


def scrolling(content: QWidget) -> QScrollArea:
    """`content` at the width of its dock, scrolling only up and down."""
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setFocusPolicy(Qt.FocusPolicy.NoFocus)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    area.setMinimumWidth(360)  # the widest panel, and a scroll bar
    area.setWidget(content)
    return area


class LayerChoice(QComboBox):
    """Chooses among the layers that are `suitable`, following the selection in the layer list.

    With a `preference` it ignores the selection, and holds the layer with the lowest value of that function
    until the user picks one.
    """

    changed = Signal()

    def __init__(
        self,
        layers: LayerList,
        suitable: Callable[[Layer], bool],
        placeholder: str,
        preference: Callable[[Layer], float] | None = None,
    ) -> None:
        super().__init__()
        self.layer: Any = None
        self.follows_selection = preference is None
        self.ignores: Callable[[Any], bool] = lambda layer: False  # these are not taken when selected
        self._picked: Layer | None = None
        self._layers = layers
        self._suitable, self._preference = suitable, preference
        self._offered: list[Layer] = []
        # A long name must not widen the dock.
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumWidth(80)
        self.setPlaceholderText(placeholder)
        for name in ("inserted", "removed", "moved", "renamed"):
            getattr(layers.events, name).connect(self.refresh)
        layers.selection.events.active.connect(self._follow_selection)
        self.currentIndexChanged.connect(self._on_picked)
        self.refresh()
        self._follow_selection()

    def refresh(self, event: Any = None) -> None:
        self._offered = [layer for layer in reversed(self._layers) if self._suitable(layer)]
        # Keep the current choice, or else take the topmost visible layer that is not a result.
        best = min(
            self._offered,
            key=lambda layer: (
                layer is not (self._picked if self._preference else self.layer),
                self._preference(layer) if self._preference else 0,
                not isinstance(layer, Image),
                SOURCE_KEY in layer.metadata,
                not layer.visible,
            ),
            default=None,
        )
        with QSignalBlocker(self):
            self.clear()
            self.addItems([layer.name for layer in self._offered])
            self.setCurrentIndex(-1 if best is None else self._offered.index(best))
        self._on_index(self.currentIndex())

    def paintEvent(self, event: Any) -> None:
        """Shorten a long name in its middle, since related layers differ at the end."""
        if self.currentIndex() < 0:
            super().paintEvent(event)
            return
        painter, option = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(option)
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        room = self.width() - _ARROW_AND_PADDING
        option.currentText = self.fontMetrics().elidedText(
            self.currentText(), Qt.TextElideMode.ElideMiddle, room
        )
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        painter.end()

    def choose(self, layer: Layer) -> None:
        self.setCurrentIndex(self._offered.index(layer))

    def _follow_selection(self, event: Any = None) -> None:
        active = self._layers.selection.active
        if not self.follows_selection or active is None:
            return
        # A result can be the next input, but a layer that is only there to compare with cannot.
        is_input = SOURCE_KEY not in active.metadata or STEPS_KEY in active.metadata
        if active in self._offered and active.visible and is_input and not self.ignores(active):
            self.choose(active)

    def _on_picked(self, index: int) -> None:
        self._picked = self._offered[index] if index >= 0 else None
        self._on_index(index)

    def _on_index(self, index: int) -> None:
        layer = self._offered[index] if index >= 0 else None
        if layer is not self.layer:
            self.layer = layer
            self.changed.emit()


class _SliderWithBox(QWidget):
    """A slider, and a box to type in. A subclass maps the slider's positions to values."""

    changed = Signal()

    def __init__(self, low: float, high: float, value: float) -> None:
        super().__init__()
        self.value, self._limits = value, (low, high)
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setRange(round(self._position_of(low)), round(self._position_of(high)))
        self.slider.setPageStep(_SLIDER_STEPS // 4)
        self.box = number_box(low, high, value, step=0.1, decimals=2)
        self.box.setFixedWidth(96)
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setVerticalSpacing(0)
        self._grid.addWidget(self.slider, 0, 0, 1, 2)
        self._grid.addWidget(self.box, 0, 2)
        self.slider.valueChanged.connect(self._on_slider)
        self.box.valueChanged.connect(self._on_box)

    def load(self, value: float) -> None:
        """Hold a recipe's value, even one beyond the slider's ends or the box's decimals."""
        self.box.setRange(min(value, self._limits[0]), max(value, self._limits[1]))
        self.box.setValue(value)
        self.value = value

    def _position_of(self, value: float) -> float:
        return value * _SLIDER_STEPS

    def _value_at(self, position: int) -> float:
        return position / _SLIDER_STEPS

    def _on_slider(self, position: int) -> None:
        self.box.setValue(self._value_at(position))

    def _on_box(self, value: float) -> None:
        self.value = value
        with QSignalBlocker(self.slider):
            self.slider.setValue(round(self._position_of(max(value, self._limits[0]))))
        self.changed.emit()


class GrainControl(_SliderWithBox):
    """A share from 0 to 1."""

    def __init__(self) -> None:
        super().__init__(0.0, 1.0, 0.0)


class StrengthControl(_SliderWithBox):
    """A factor from 1/4 to 4, on a logarithmic slider with 1 in the middle."""

    def __init__(self) -> None:
        super().__init__(0.25, 4.0, 1.0)
        ends = (("more detail", Qt.AlignmentFlag.AlignLeft), ("smoother", Qt.AlignmentFlag.AlignRight))
        for column, (text, side) in enumerate(ends):
            caption = QLabel(text)
            caption.setObjectName("caption")
            self._grid.addWidget(caption, 1, column, side)
            self._grid.setColumnStretch(column, 1)

    def _position_of(self, value: float) -> float:
        return math.log2(value) * _SLIDER_STEPS

    def _value_at(self, position: int) -> float:
        return 2 ** (position / _SLIDER_STEPS)
