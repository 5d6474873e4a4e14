"""A chart as a figure for a paper. Needs no Qt."""

from __future__ import annotations

import re
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_restore.viewer.figures import COLOURS, new_figure
from napari_restore.viewer.inspector.chart import Chart, Graph

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))  # so that curves also differ when printed in grey
_GREY = "#777777"
_LEGEND_CHARACTERS = 90  # that fit across the figure


def figure_of(chart: Chart) -> Figure:
    """One graph above the other, with one legend under them."""
    from matplotlib.ticker import MaxNLocator

    figure = new_figure(height=1.6 + 2.0 * len(chart.graphs))
    panels = figure.subplots(len(chart.graphs), sharex=True, squeeze=False)[:, 0]
    legend: dict[str, Any] = {}
    for axes, graph in zip(panels, chart.graphs, strict=True):
        legend |= _draw(axes, graph)
        for x in list(chart.stages)[1:]:
            axes.axvline(x, color=_GREY, linestyle=":", linewidth=0.7)
    bottom = panels[-1]
    bottom.set_xlabel(chart.x_title)
    bottom.set_xlim(left=0)
    if not chart.by_time:
        bottom.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    above = panels[0].get_xaxis_transform()
    for x, name in _spaced_stages(chart, bottom.get_xlim()[1] / 45).items():
        panels[0].text(x, 1.02, name, transform=above, rotation=90, va="bottom", fontsize=7)
    plain = [
        re.sub(r"^\d+\. ", "", name) for name in legend
    ]  # a run's number is needed only to tell twins apart
    names = [
        textwrap.fill(name, _LEGEND_CHARACTERS) for name in (plain if len({*plain}) == len(plain) else legend)
    ]
    columns = int(np.clip(_LEGEND_CHARACTERS // (max(map(len, names), default=0) + 8), 1, 3))
    figure.legend(
        legend.values(), names, loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    return figure


def _spaced_stages(chart: Chart, gap: float) -> dict[float, str]:
    """The stages that are long enough for their names not to overlap. The last is always named."""
    ends = [*list(chart.stages)[1:], np.inf]
    return {
        x: name for (x, name), end in zip(chart.stages.items(), ends, strict=False) if name and end - x >= gap
    }


def _draw(axes: Any, graph: Graph) -> dict[str, Any]:
    """Returns the lines by their names."""
    lines = {}
    for curve in graph.curves:
        cuts = np.flatnonzero(np.diff(curve.pieces)) + 1
        x, y = (np.insert(values.astype(float), cuts, np.nan) for values in (curve.x, curve.y))
        look: dict[str, Any] = {"linestyle": _DASHES[(curve.style or 0) % len(_DASHES)], "linewidth": 1.4}
        if curve.dots or len(x) == 1:
            look = {"linestyle": "none", "marker": "o", "markersize": 4}
        (lines[curve.name],) = axes.plot(x, y, color=_colour(curve.style), **look)
    for tolerance, style in graph.tolerances.items():
        lines["tolerance"] = axes.axhline(tolerance, color=_colour(style), dashes=(8, 4), linewidth=0.7)
    if graph.scale == "log" and any(len(curve.y) for curve in graph.curves):
        values = np.concatenate([curve.y for curve in graph.curves])
        if graph.tolerances or values.max() > 10 * values.min():  # less than a decade reads better as it is
            axes.set_yscale("log")
    axes.set_ylabel(graph.title)
    axes.grid(color="#e4e4e4", linewidth=0.5)
    axes.spines[["top", "right"]].set_visible(False)
    return lines


def _colour(style: int | None) -> str:
    return "black" if style is None else COLOURS[style % len(COLOURS)]
