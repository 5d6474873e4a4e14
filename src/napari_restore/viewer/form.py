"""A form made from a dataclass of parameters."""

import dataclasses
import html
from collections.abc import Mapping, Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QComboBox,
    QFormLayout,
    QHBoxLayout,
    QLabel,
    QLineEdit,
    QSlider,
    QWidget,
)

from napari_restore.schema import FieldType, Schema, fields_by_key, from_text

_AUTO, _FROM_RECIPE = "auto", "from the recipe"
CONTROLS: Any = (QAbstractButton, QAbstractSpinBox, QComboBox, QLineEdit, QSlider)
LABEL_WIDTH = 190  # shared, so that stacked forms line up


def plain_label(text: str = "") -> QLabel:
    """A wrapping plain-text label, so that a layer's name is never read as markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    return label


def form_layout(parent: QWidget | None = None) -> QFormLayout:
    """A form layout whose fields fill the width on every platform."""
    layout = QFormLayout(parent)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setHorizontalSpacing(6)
    layout.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    return layout


def horizontal(holder: QWidget, *parts: tuple[QWidget, int]) -> QHBoxLayout:
    """Lay widgets side by side in `holder`, each with its share of the spare width."""
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for part, stretch in parts:
        layout.addWidget(part, stretch)
    return layout


def set_tooltip(widget: QWidget, text: str) -> None:
    widget.setToolTip(f"<p>{html.escape(text)}</p>")  # Qt wraps only rich text


def add_row(layout: QFormLayout, title: str, widget: QWidget, tooltip: str) -> QLabel:
    """Add a labelled row, and return its label. Parts of `widget` that have no tooltip get the row's."""
    label = QLabel(title)
    parts = [part for part in widget.findChildren(CONTROLS) if not part.toolTip()]
    for part in (label, widget, *parts):
        set_tooltip(part, tooltip)
    layout.addRow(label, widget)
    return label


class ParameterForm(QWidget):
    """A row for each of a schema's fields, or those named. Numbers are typed, as they span many decades."""

    def __init__(self, schema: type[Schema], names: Sequence[str] | None = None) -> None:
        super().__init__()
        declared = fields_by_key(schema)
        self._schema, self._fields = schema, declared if names is None else {n: declared[n] for n in names}
        self.inputs = {name: _input(field) for name, field in self._fields.items()}
        self._loaded: dict[str, Any] = {}  # values that cannot be typed, such as a noise model
        layout = form_layout(self)
        layout.setVerticalSpacing(3)
        for name, field in self._fields.items():
            label = add_row(layout, field.metadata["label"], self.inputs[name].native, field.metadata["help"])
            label.setMinimumWidth(LABEL_WIDTH)

    def values(self) -> dict[str, Any]:
        """Every field's value. Raises ValueError, naming the row, for invalid text."""
        return {
            n: self._parse(n, w.value) if isinstance(w, LineEdit) else w.value for n, w in self.inputs.items()
        }

    def _parse(self, name: str, text: str) -> Any:
        if text.strip().lower() in ("", _AUTO):
            return self._fields[name].default
        if text == _FROM_RECIPE and name in self._loaded:
            return self._loaded[name]
        parts = text.split(",") if FieldType.of(self._fields[name].type).several else [text]
        values = [from_text(part.strip()) for part in parts]
        try:
            return self._schema.checked_field(name, values if len(values) > 1 else values[0])
        except (ValueError, TypeError) as error:
            row, fault = self._fields[name].metadata["label"], str(error).partition(name)[2]
            raise ValueError(f"{row}, under Advanced,{fault} Empty the box for the default.") from None

    def load(self, values: Mapping[str, Any]) -> None:
        """Show `values` at full precision, and the default in every other row."""
        for name, widget in self.inputs.items():
            default = self._fields[name].default
            value = values.get(name, default)
            text = "" if value == default else repr(value).strip("[]")
            if isinstance(value, dict):
                self._loaded[name], text = value, _FROM_RECIPE
                widget.value = ""  # so that one such value in place of another counts as a change
            widget.value = text if isinstance(widget, LineEdit) else value

    def show_chosen(self, chosen: Mapping[str, Any]) -> None:
        """Show in each empty automatic row the value that a run chose for it."""
        for name, widget in self.inputs.items():
            if isinstance(widget, LineEdit) and self._fields[name].default is None:
                known = isinstance(chosen.get(name), int | float) and widget.value.strip() in ("", _AUTO)
                widget.native.setPlaceholderText(f"{_AUTO} ({chosen[name]:.4g})" if known else _AUTO)
            elif isinstance(widget, ComboBox) and self._fields[name].default is None:
                value = chosen.get(name)
                word = ("yes" if value else "no") if isinstance(value, bool) else value
                widget.native.setItemText(0, f"{_AUTO} ({word})" if word and widget.value is None else _AUTO)


def _input(field: dataclasses.Field) -> Any:
    automatic = [(_AUTO, None)] if field.default is None else []
    if choices := field.metadata.get("choices"):
        return ComboBox(choices=automatic + [(choice, choice) for choice in choices], value=field.default)
    if field.type == bool | None:
        return ComboBox(choices=[*automatic, ("yes", True), ("no", False)], value=None)
    if field.type is bool:
        return CheckBox(value=bool(field.default))
    line = LineEdit()
    line.native.setPlaceholderText(_AUTO if automatic else f"{field.default:g}")
    return line
