"""Which curves the plot shows for a choice of quantity, on which axes. Needs no Qt."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from napari_restore.engine.pipeline import REFINEMENT_ROUND
from napari_restore.viewer.inspector.history import Record
from napari_restore.viewer.running.recorder import SCORES

OVERVIEW = "Overview of the latest run"
Scale = Literal["decades", "log", "linear", "whole"]
"""Both "decades" and "log" are logarithmic; the second may span far less than a decade."""

_ENERGY, _CHANGE, _KRYLOV, _COUNT = "energy", "relative change", "Krylov residual", "Krylov iterations"


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    x: np.ndarray
    y: np.ndarray
    style: int | None
    """Picks a colour and a dash; None stands for the colour of text."""
    on_right: bool = False
    dots: bool = False


@dataclass(frozen=True)
class Chart:
    curves: list[Curve]
    tolerances: dict[float, int | None]
    """Maps each tolerance to the style of its run, or to None if several runs share it."""
    by_time: bool
    title: str
    scale: Scale
    right_title: str = ""
    stage_starts: tuple[float, ...] = ()
    """Where the later stages of the latest run that is drawn begin, along the horizontal axis."""


def chart_of(records: Sequence[Record], quantity: str = OVERVIEW, by_time: bool = False) -> Chart:
    """One quantity of all runs that are shown, or the overview of the last."""
    if quantity == OVERVIEW:
        return _overview(records[-1] if records else Record(0, ""), by_time)
    scale: Scale = "linear" if quantity in (*SCORES, _COUNT) else "log" if quantity == _ENERGY else "decades"
    shown = [record for record in records if record.shown and quantity in record.history]
    curves = [Curve(one.name, *_points(one, quantity, by_time, scale), one.number - 1) for one in shown]
    tolerances: dict[float, int | None] = {}
    for record in shown:
        if quantity == _CHANGE and record.tolerance:
            tolerances[record.tolerance] = None if record.tolerance in tolerances else record.number - 1
    title = quantity[0].upper() + quantity[1:] + (" (dB)" if quantity.endswith("SNR") else "")
    return Chart(
        curves, tolerances, by_time, title, scale, "", _stage_starts(shown[-1], by_time) if shown else ()
    )


def _overview(record: Record, by_time: bool) -> Chart:
    # The change of a multiplier only repeats the residual of its constraint, scaled.
    residuals = [
        name
        for name in record.history
        if name not in ("seconds", _ENERGY, _COUNT, REFINEMENT_ROUND, *SCORES)
        and not name.endswith("multiplier change")
    ]
    curves = [
        Curve(name, *_points(record, name, by_time, "decades"), at) for at, name in enumerate(residuals)
    ]
    if REFINEMENT_ROUND in record.history:
        rounds = positions(record, by_time)[1:][np.isfinite(record.history[REFINEMENT_ROUND])]
        x, y = _points(record, _CHANGE, by_time, "decades")
        marked = np.isin(x, rounds)
        curves.append(Curve("rounds of refinement", x[marked], y[marked], 0, dots=True))
    if _ENERGY in record.history:
        curves.append(Curve(_ENERGY, *_points(record, _ENERGY, by_time, "log"), None, on_right=True))
    tolerances: dict[float, int | None] = {record.tolerance: 0} if record.tolerance else {}
    return Chart(
        curves, tolerances, by_time, "Change, residuals", "decades", "Energy", _stage_starts(record, by_time)
    )


def _stage_starts(record: Record, by_time: bool) -> tuple[float, ...]:
    """Each lies between the last iteration of one stage and the first of the next."""
    at = positions(record, by_time)
    return tuple(float(at[first - 1] + at[first]) / 2 for first in record.stage_starts if first < len(at))


def positions(record: Record, by_time: bool) -> np.ndarray:
    """Where iterations 0, 1, 2... lie along the horizontal axis."""
    return np.array([0, *record.history.get("seconds", ())]) if by_time else np.arange(record.iterations + 1)


def _points(record: Record, quantity: str, by_time: bool, scale: Scale) -> tuple[np.ndarray, np.ndarray]:
    """The drawable points. The residuals of an inner solve are spread between two iterations."""
    at = positions(record, by_time)
    if quantity == _KRYLOV and any(record.inner_residuals):
        solves = zip(at, at[1:], record.inner_residuals, strict=False)
        x = np.concatenate([np.linspace(start, end, len(solve) + 1)[1:] for start, end, solve in solves])
        y = np.concatenate(record.inner_residuals)
    else:
        x, y = at[1:], np.array(record.history[quantity], float)
    drawable = np.isfinite(y) & ((y > 0) | (scale == "linear"))
    return x[drawable], y[drawable]
