"""A sweep's table as curves: on screen, where a click picks a run, and as a figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import Signal

from napari_restore.tasks.sweep import Row
from napari_restore.viewer.curve_plot import CurvePlot
from napari_restore.viewer.figures import COLOURS, new_figure

# isort: split
import pyqtgraph as pg  # after qtpy, so that it takes the same Qt binding

if TYPE_CHECKING:
    from matplotlib.figure import Figure

L_CURVE = "L-curve"
TITLES = {"PSNR": "PSNR (dB)", "SSIM": "SSIM", "iterations": "Iterations", "seconds": "Seconds"}
_NOISE = "Noise level"
_MOST_LABELS = 7
_CLICK_RADIUS = 14  # pixels
_LOG_RATIO = 4  # Values that span less are plotted on a linear axis.
_MARKERS = "osd"  # alike in pyqtgraph and matplotlib; they tell curves apart once the colours repeat


class Axis(NamedTuple):
    title: str
    values: np.ndarray  # one for each run
    is_log: bool
    ticks: Sequence[float] = ()  # empty: the library chooses

    @classmethod
    def of(cls, title: str, values: Sequence[float], *, tried: bool = False) -> Axis:
        """With `tried`, the ticks are among the values."""
        array = np.array(values, float)
        finite = np.unique(array[np.isfinite(array)])
        is_log = len(finite) > 1 and 0 < finite[0] * _LOG_RATIO <= finite[-1]
        if tried:
            return cls(title, array, is_log, finite[:: -(-len(finite) // _MOST_LABELS)].tolist())
        ticks = [float(f"{tick:.2g}") for tick in np.geomspace(finite[0], finite[-1], 5)] if is_log else []
        return cls(title, array, is_log, ticks)

    def position(self, values: Any) -> np.ndarray:
        return np.log10(values) if self.is_log else np.asarray(values)


@dataclass(frozen=True)
class Chart:
    x: Axis
    y: Axis
    curves: dict[str, list[int]]
    """The runs of each value of the second setting, by that value in words."""
    notes: dict[int, str]
    """What is written beside some runs."""
    noise: float | None = None
    """On the L-curve, the residual of a result that has lost just the noise."""

    @classmethod
    def of(cls, table: Sequence[Row], labels: Mapping[str, str], quantity: str, noise: float | None) -> Chart:
        """`labels` are those of the swept settings, and `quantity` is `L_CURVE` or one of `TITLES`."""
        first, *others = labels
        curves: dict[str, list[int]] = {}
        for run, row in enumerate(table):
            curves.setdefault(describe_point(row, {key: labels[key] for key in others}), []).append(run)
        if quantity != L_CURVE:
            x = Axis.of(labels[first], [row[first] for row in table], tried=True)
            return cls(
                x, Axis(TITLES[quantity], np.array([row[quantity] for row in table]), False), curves, {}
            )
        x = Axis.of("Residual (root mean square)", [row["residual"] for row in table])
        y = Axis.of("Total variation", [row["total variation"] for row in table])
        runs = next(iter(curves.values()))
        notes = {run: f"{table[run][first]:g}" for run in runs[:: -(-len(runs) // _MOST_LABELS)]}
        return cls(x, y, curves, notes, noise)

    def styled_curves(self) -> list[tuple[str, list[int], str, str]]:
        """Each with its colour and its marker."""
        styles = cycle((colour, marker) for marker in _MARKERS for colour in COLOURS)
        return [(name, runs, *next(styles)) for name, runs in self.curves.items()]

    def figure(self) -> Figure:
        figure = new_figure()
        axes = figure.subplots()
        for name, runs, colour, marker in self.styled_curves():
            axes.plot(self.x.values[runs], self.y.values[runs], color=colour, marker=marker, label=name)
        for run, note in self.notes.items():
            axes.annotate(note, (self.x.values[run], self.y.values[run]), (5, 5), textcoords="offset points")
        axes.set(xscale="log" if self.x.is_log else "linear", yscale="log" if self.y.is_log else "linear")
        for drawn, axis in ((axes.xaxis, self.x), (axes.yaxis, self.y)):
            drawn.set_label_text(axis.title)
            if axis.ticks:
                drawn.set_ticks(axis.ticks, [f"{tick:g}" for tick in axis.ticks])
                drawn.set_ticks([], minor=True)
        if self.noise:
            axes.axvline(self.noise, color="grey", linestyle="--", label=_NOISE)
        axes.margins(0.08)
        axes.grid(alpha=0.25)
        if any(self.curves) or self.noise:
            axes.legend()
        return figure


def describe_point(point: Row, labels: Mapping[str, str]) -> str:
    return ", ".join(f"{label} {point[key]:g}" for key, label in labels.items())


class SweepPlot(CurvePlot):
    picked = Signal(int)  # the number of the run

    def __init__(self) -> None:
        super().__init__("Click a point to adopt its values. The ring marks the result in view.")
        self._legend = self.getPlotItem().addLegend(offset=(-4, 1), verSpacing=-8, labelTextSize="8pt")
        self._ring = pg.ScatterPlotItem(size=17, brush=None)
        self._ring.setAcceptedMouseButtons(pg.QtCore.Qt.MouseButton.NoButton)
        self.positions = np.empty((0, 2))
        self.scene().sigMouseClicked.connect(self._on_click)

    def draw(self, chart: Chart | None, theme: str) -> None:
        self.begin([chart.x.title, chart.y.title] if chart else ["Value", "Score"], theme)
        plot, text = self.getPlotItem(), get_theme(theme).text.as_hex()
        self._legend.setLabelTextColor(text)
        self.positions = np.empty((0, 2))
        if chart is None:
            return
        self._legend.setOffset((4, -4) if chart.notes else (-4, 1))  # An L-curve leaves the lower left empty.
        self.positions = np.column_stack([axis.position(axis.values) for axis in (chart.x, chart.y)])
        for side, axis in (("bottom", chart.x), ("left", chart.y)):
            ticks = [(float(axis.position(tick)), f"{tick:g}") for tick in axis.ticks]
            plot.getAxis(side).setTicks([ticks] if ticks else None)
        for name, runs, colour, marker in chart.styled_curves():
            style = {"symbol": marker, "symbolSize": 8, "symbolBrush": colour, "symbolPen": colour}
            line = pg.mkPen(colour, width=2)
            plot.plot(*self.positions[runs].T, pen=line, name=name or None, antialias=True, **style)
        for run, note in chart.notes.items():
            plot.addItem(label := pg.TextItem(note, text, anchor=(0, 1)), ignoreBounds=True)
            label.setPos(*self.positions[run])
        if chart.noise:
            dashes = pg.mkPen(text, style=pg.QtCore.Qt.PenStyle.DashLine)
            caption = {"label": _NOISE, "labelOpts": {"position": 0.93, "color": text}}
            plot.addItem(pg.InfiniteLine(float(chart.x.position(chart.noise)), pen=dashes, **caption))
        self._ring.setPen(text, width=2)
        plot.addItem(self._ring, ignoreBounds=True)
        plot.getViewBox().setDefaultPadding(0.12)

    def mark(self, run: int | None) -> None:
        self._ring.setData(pos=self.positions[run : run + 1] if run is not None else np.empty((0, 2)))

    def _on_click(self, event: Any) -> None:
        view = self.getPlotItem().getViewBox()
        clicked = view.mapSceneToView(event.scenePos())
        pixels = np.hypot(*((self.positions - (clicked.x(), clicked.y())) / view.viewPixelSize()).T)
        if (pixels < _CLICK_RADIUS).any():
            self.picked.emit(int(np.nanargmin(pixels)))
