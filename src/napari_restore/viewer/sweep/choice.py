"""The controls that choose a setting and its values."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import QComboBox, QLineEdit, QWidget

from napari_restore.engine.task import Task
from napari_restore.schema import FieldType, fields_by_key
from napari_restore.tasks.sweep import MOST_RUNS, SOLVER_PREFIX
from napari_restore.viewer.form import horizontal, set_tooltip

_SPAN = re.compile(r"\s*(\S+)\s+to\s+(\S+)\s+in\s+(\d{1,12})\s*")
_FACTORS = (0.25, 0.5, 1, 2, 4)
_EXAMPLES = "such as 0.5, 1, 2, or a range such as 0.25 to 4 in 9"


class Sweepable(NamedTuple):
    label: str
    suggested: list[float]


def sweepable_settings(task: Task[Any], chosen: Mapping[str, Any]) -> dict[str, Sweepable]:
    """The numbers that leave the result's shape alone: the task's own, its solver's, then the stop rules."""
    owners = [("", task)] + [(SOLVER_PREFIX, found) for found in [getattr(task, "parameters", None)] if found]
    offered = {}
    for prefix, owner in owners:
        for key, item in fields_by_key(type(owner)).items():
            kind, rule = FieldType.of(item.type), item.metadata
            if kind.item in (int, float) and kind.single and not (rule["of_image"] or rule["resizes"]):
                value = getattr(owner, item.name)
                around = chosen.get(prefix + key) if value is None else value
                offered[prefix + key] = Sweepable(
                    rule["label"], _suggested(around, rule["maximum"], kind.item)
                )
    return dict(sorted(offered.items(), key=lambda pair: pair[0] in fields_by_key(Task)))


def _suggested(value: Any, maximum: float | None, number: type) -> list[float]:
    if isinstance(value, int | float) and value > 0:
        values = [min(value * factor, maximum or math.inf) for factor in _FACTORS]
    else:
        values = np.linspace(0, 1, len(_FACTORS)).tolist() if maximum == 1 else []
    return sorted({max(round(v), 1) if number is int else float(f"{v:.3g}") for v in values})


def parse_values(text: str, label: str) -> Sequence[float]:
    """A list, or a range in equal ratios. A range that is not all positive has equal steps."""
    span = _SPAN.fullmatch(text)
    try:
        numbers = [
            float(part) for part in (span.groups() if span else re.split(r"[,;\s]+", text.strip(" ,")))
        ]
    except ValueError:
        raise ValueError(f"{label} needs a list of numbers, {_EXAMPLES}.") from None
    if span:
        first, last, count = numbers[0], numbers[1], int(span[3])
        if count > MOST_RUNS:
            return range(count)  # Only its length is needed, to refuse it.
        spaced = np.geomspace if min(first, last) > 0 else np.linspace
        numbers = [float(f"{value:.4g}") for value in spaced(first, last, count)]
    return sorted(set(numbers))


class SettingChoice(QWidget):
    """If `optional`, its first entry chooses no setting."""

    def __init__(self, *, optional: bool) -> None:
        super().__init__()
        self._optional = optional
        self._offered: dict[str, Sweepable] = {}
        self.setting, self.values = QComboBox(), QLineEdit()
        self.setting.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.values.setPlaceholderText("" if optional else "0.5, 1, 2")
        set_tooltip(self.values, f"The values to try, {_EXAMPLES}.")
        horizontal(self, (self.setting, 1), (self.values, 1))
        self.setting.currentIndexChanged.connect(self._suggest)

    def offer(self, settings: dict[str, Sweepable]) -> None:
        """Keep the choice and its values, if that setting is still offered."""
        chosen, has_changed = self.setting.currentData(), list(settings) != list(self._offered)
        self._offered = settings
        if has_changed:
            with QSignalBlocker(self.setting):
                self.setting.clear()
                self.setting.addItems(["Nothing else"] * self._optional)
                for key, offered in settings.items():
                    self.setting.addItem(offered.label, key)
                self.setting.setCurrentIndex(max(self.setting.findData(chosen), 0))
        if chosen != self.setting.currentData() or not self.values.text():
            self._suggest()

    def _suggest(self) -> None:
        offered = self._offered.get(self.setting.currentData())
        self.values.setEnabled(offered is not None)
        self.values.setText(", ".join(f"{value:g}" for value in offered.suggested) if offered else "")
        self.values.setCursorPosition(0)
