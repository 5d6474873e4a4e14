"""The runs that the inspector remembers, and their numbers as CSV. Needs no Qt."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from napari_restore.tables import csv_text

SUMMARY = ("seconds", "energy", "PSNR", "SSIM")


@dataclass(eq=False)
class Record:
    """The history of one run. It holds no pixels, and no layer's name, which might be a patient's."""

    number: int
    description: str
    history: Mapping[str, Sequence[float]] = field(default_factory=dict)
    initial: Mapping[str, float] = field(default_factory=dict)
    """The values of iteration 0."""
    inner_residuals: Sequence[Sequence[float]] = ()
    tolerance: float = 0.0
    stage_names: Mapping[int, str] = field(default_factory=dict)
    """By the first iteration of each stage. The energy changes its meaning between them."""
    ending: str = ""
    """Why the run ended, in words."""
    shown: bool = True
    retained: bool = False
    """Whether it is kept when the next run begins."""

    @property
    def name(self) -> str:
        return f"{self.number}. {self.description}"

    @property
    def iterations(self) -> int:
        return len(self.history.get("seconds", ()))

    def series(self, quantity: str) -> np.ndarray:
        """Its values from iteration 0 on, with NaN where it was not measured."""
        first = 0.0 if quantity == "seconds" else self.initial.get(quantity, math.nan)
        return np.array([first, *self.history.get(quantity, [math.nan] * self.iterations)], float)

    def latest(self, quantity: str) -> float:
        """The last value that was measured, or NaN."""
        return next((v for v in reversed(self.history.get(quantity, ())) if not math.isnan(v)), math.nan)

    def stage_at(self, iteration: int) -> str:
        begun = [first for first in self.stage_names if first <= max(iteration, 1)]
        return self.stage_names[max(begun)] if begun else ""


def quantities(records: Sequence[Record]) -> list[str]:
    """The names of the quantities that any run has measured, except time."""
    return list(dict.fromkeys(name for record in records for name in record.history if name != "seconds"))


def history_csv(records: Sequence[Record]) -> str:
    """A row for each iteration of each run. What was not measured is left empty."""
    columns = ["seconds", *quantities(records)]
    rows = (
        [record.number, record.description, iteration, record.stage_at(iteration), *values]
        for record in records
        for iteration, values in enumerate(np.transpose([record.series(name) for name in columns]).tolist())
    )
    return csv_text(["run", "description", "iteration", "stage", *columns], rows)


def summary_csv(records: Sequence[Record]) -> str:
    """A row for each run, with its final values."""
    rows = (
        [one.number, one.description, one.iterations, *map(one.latest, SUMMARY), one.ending]
        for one in records
    )
    return csv_text(["run", "description", "iterations", *SUMMARY, "ending"], rows)
