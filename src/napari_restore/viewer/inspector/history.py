"""The runs that the inspector remembers, their names, and their history as CSV. Needs no Qt."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from napari_restore.models.parameters import Parameters

_NOT_IN_NAMES = ("model", "solver", "spacing", "channel_axis")


@dataclass(eq=False)
class Record:
    """The history of one run. It holds no pixels, and no layer's name, which might be a patient's."""

    number: int
    description: str
    history: Mapping[str, Sequence[float]] = field(default_factory=dict)
    inner_residuals: Sequence[Sequence[float]] = ()
    tolerance: float = 0.0
    stage_starts: Sequence[int] = ()
    """The iterations at which the solver changed its energy."""
    shown: bool = True
    retained: bool = False
    """Whether it is kept when the next run begins."""

    @property
    def name(self) -> str:
        return f"{self.number}. {self.description}"

    @property
    def iterations(self) -> int:
        return len(self.history.get("seconds", ()))

    def latest(self, quantity: str) -> float:
        """The last value that was measured, or NaN."""
        return next((v for v in reversed(self.history.get(quantity, ())) if not math.isnan(v)), math.nan)


def describe(model: str, solver: Parameters, where: str, settings: Mapping[str, Any]) -> str:
    """Such as "Primal-dual (pdm), tv, slice 3, strength 2", from the settings of a recipe."""
    changed = {
        item.name: value for item in fields(solver) if (value := getattr(solver, item.name)) != item.default
    }
    parts = [solver.full_label(), model, where]
    for key, value in {**settings, **changed}.items():
        if key not in _NOT_IN_NAMES:
            parts.append(f"{key.replace('_', ' ')} {_brief(value)}")
    return ", ".join(filter(None, parts))


def _brief(value: Any) -> str:
    if np.ndim(value) == 2:
        return "{}x{}".format(*np.shape(value))
    if np.ndim(value) == 1:
        return "/".join(map(_brief, value))
    return f"{value:g}" if isinstance(value, float) else str(value)


def quantities(records: Sequence[Record]) -> list[str]:
    """The names of the quantities that any run has measured, except time."""
    return list(dict.fromkeys(name for record in records for name in record.history if name != "seconds"))


def as_csv(records: Sequence[Record]) -> str:
    """A row for each iteration of each run. What was not measured is left empty."""
    columns = ["seconds", *quantities(records)]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["run", "description", "iteration", *map(_escape_formula, columns)])
    for record in records:
        absent = [math.nan] * record.iterations
        rows = zip(*(record.history.get(name, absent) for name in columns), strict=True)
        for iteration, values in enumerate(rows, 1):
            cells = ("" if math.isnan(value) else value for value in values)
            writer.writerow([record.number, _escape_formula(record.description), iteration, *cells])
    return text.getvalue()


def _escape_formula(text: str) -> str:
    """Spreadsheets read a cell that starts with one of these characters as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
