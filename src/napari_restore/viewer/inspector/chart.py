"""Which curves a plot or a figure shows for a choice of quantities, on which axes. Needs no Qt."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_restore.engine.pipeline import REFINEMENT_ROUND
from napari_restore.viewer.inspector.history import Record
from napari_restore.viewer.running.recorder import SCORES

RESIDUALS, ENERGY, CHANGE = "change and residuals", "energy", "relative change"
Scale = Literal["log", "linear", "whole"]

_KRYLOV, _COUNT = "Krylov residual", "Krylov iterations"
_LINEAR = (*SCORES, _COUNT, REFINEMENT_ROUND)


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    x: np.ndarray
    y: np.ndarray
    style: int | None
    """Picks a colour; None stands for the colour of text."""
    dots: bool = False
    breaks: tuple[float, ...] = ()
    """The line is interrupted at these places, where its quantity changes its meaning."""

    @property
    def pieces(self) -> np.ndarray:
        """For each point, the number of the uninterrupted piece that it belongs to."""
        return np.searchsorted(self.breaks, self.x)


@dataclass(frozen=True)
class Graph:
    """The curves that share a vertical axis."""

    title: str
    scale: Scale
    curves: list[Curve]
    tolerances: dict[float, int | None]
    """Maps each tolerance to the style of its curve, or to None if several share it."""


@dataclass(frozen=True)
class Chart:
    graphs: list[Graph]
    """One or two."""
    by_time: bool
    stages: dict[float, str]
    """Where the stages of the latest run that is drawn begin, and their names. Empty if it has only one."""

    @property
    def x_title(self) -> str:
        return "Solver time (s)" if self.by_time else "Iteration"


def chart_of(
    records: Sequence[Record], chosen: Sequence[str] = (RESIDUALS, ENERGY), by_time: bool = False
) -> Chart:
    """Each `chosen` quantity for all `records`. With `RESIDUALS` among them, only the last run is drawn."""
    records = records[-1:] if RESIDUALS in chosen else records
    graphs = [
        _residuals(records, by_time)
        if name == RESIDUALS
        else _graph(records, name, by_time, RESIDUALS in chosen)
        for name in dict.fromkeys(chosen)
    ]
    stages = _stages(records[-1], by_time) if records else {}
    return Chart([graph for graph in graphs if graph.curves] or graphs[:1], by_time, stages)


def title_of(quantity: str) -> str:
    return quantity[0].upper() + quantity[1:] + (" (dB)" if quantity.endswith("SNR") else "")


def positions(record: Record, by_time: bool) -> np.ndarray:
    """Where iterations 0, 1, 2... lie along the horizontal axis."""
    return record.series("seconds") if by_time else np.arange(record.iterations + 1)


def _graph(records: Sequence[Record], quantity: str, by_time: bool, beside_residuals: bool) -> Graph:
    curves = []
    tolerances: dict[float, int | None] = {}
    for record in (one for one in records if quantity in one.history):
        name, style = (quantity, None) if beside_residuals else (record.name, record.number - 1)
        breaks = tuple(_stages(record, by_time))[1:] if quantity == ENERGY else ()
        curves.append(Curve(name, *_points(record, quantity, by_time), style, breaks=breaks))
        if quantity == CHANGE and record.tolerance:
            tolerances[record.tolerance] = None if record.tolerance in tolerances else style
    return Graph(title_of(quantity), "linear" if quantity in _LINEAR else "log", curves, tolerances)


def _residuals(records: Sequence[Record], by_time: bool) -> Graph:
    record = records[0] if records else Record(0, "")
    # The change of a multiplier only repeats the residual of its constraint, scaled.
    names = [
        name
        for name in record.history
        if name not in ("seconds", ENERGY, *_LINEAR) and not name.endswith("multiplier change")
    ]
    curves = [Curve(name, *_points(record, name, by_time), at) for at, name in enumerate(names)]
    if REFINEMENT_ROUND in record.history:
        x, y = _points(record, CHANGE, by_time)
        marked = np.isin(x, positions(record, by_time)[np.isfinite(record.series(REFINEMENT_ROUND))])
        curves.append(Curve("rounds with patches", x[marked], y[marked], 0, dots=True))
    return Graph(title_of(RESIDUALS), "log", curves, {record.tolerance: 0} if record.tolerance else {})


def _stages(record: Record, by_time: bool) -> dict[float, str]:
    at = positions(record, by_time)
    stages = {
        0.0 if first == 1 else float(at[first - 1] + at[first]) / 2: name
        for first, name in record.stage_names.items()
        if first < len(at)
    }
    return stages if len(stages) > 1 else {}


def _points(record: Record, quantity: str, by_time: bool) -> tuple[np.ndarray, np.ndarray]:
    """The drawable points. The residuals of an inner solve are spread between two iterations."""
    x, y = positions(record, by_time), record.series(quantity)
    if quantity == _KRYLOV and any(record.inner_residuals):
        solves = zip(x, x[1:], record.inner_residuals, strict=False)
        x = np.concatenate([np.linspace(start, end, len(solve) + 1)[1:] for start, end, solve in solves])
        y = np.concatenate(record.inner_residuals)
    drawable = np.isfinite(y) & ((y > 0) | (quantity in _LINEAR))
    return x[drawable], y[drawable]
