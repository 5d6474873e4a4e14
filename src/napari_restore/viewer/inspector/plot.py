"""The convergence plot: draws a chart, reads out values under the cursor, and reports dragging."""

import html
from typing import Any

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QPointF, QSize, Qt, Signal
from qtpy.QtGui import QFontMetrics
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from napari_restore.viewer.figures import COLOURS
from napari_restore.viewer.inspector.axis import Axis
from napari_restore.viewer.inspector.chart import Chart, Curve, Graph, chart_of

# isort: split
import pyqtgraph as pg  # after qtpy, so that it takes the same Qt binding

# Okabe and Ito's colour-blind-safe palette, in the order that stands out best from each background.
PALETTES = {
    "dark": ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#D55E00"),
    "light": COLOURS,
}
_DASHES = ((Qt.PenStyle.SolidLine, "━━"), (Qt.PenStyle.DashDotLine, "━·"))
_RIGHT_DASH = Qt.PenStyle.DotLine, "┅┅"
STYLES = len(_DASHES) * len(PALETTES["dark"])
_EXPLANATION = "A run draws its progress here. Falling curves mean that the run is converging."
_MIN_HEIGHT, _STAGE_FONT_PIXELS = 170, 10
_MAX_NAME_LENGTH = 44  # characters that fit on one line of the narrowest dock


class _Canvas(pg.PlotWidget):
    def sizeHint(self) -> QSize:
        return QSize(300, _MIN_HEIGHT)  # pyqtgraph asks for 600 x 480, which squeezes napari's canvas


class ConvergencePlot(QWidget):
    """Draws a chart, with a legend under it."""

    dragged = Signal(float)  # to this place along the horizontal axis

    def __init__(self, *, names_stages: bool = False) -> None:
        super().__init__()
        self._names_stages = names_stages
        self.stage_labels: list[pg.TextItem] = []
        self.curves: dict[str, pg.PlotCurveItem | pg.ScatterPlotItem] = {}
        self._tolerances: list[pg.InfiniteLine] = []
        self.stage_lines: list[pg.InfiniteLine] = []
        self._chart = chart_of([])
        self._theme = get_theme("dark")
        self._styled_for: Any = None

        self._axes = {side: Axis(side) for side in ("left", "bottom", "right")}
        self.canvas = _Canvas(axisItems=self._axes, enableMenu=False)
        self.canvas.setMinimumHeight(_MIN_HEIGHT)
        self._plot = self.canvas.getPlotItem()
        self._plot.hideButtons()
        self._plot.layout.setContentsMargins(2, 8, 8, 2)
        self._right_view = pg.ViewBox(enableMenu=False)
        self._plot.scene().addItem(self._right_view)
        self._axes["right"].linkToView(self._right_view)
        self._axes["left"].setGrid(40)
        self._views = self._plot.vb, self._right_view
        for view in self._views:
            view.setMouseEnabled(False, False)
        self._plot.vb.sigResized.connect(self._align_views)
        self._cursor, self._marker = pg.InfiniteLine(), pg.InfiniteLine()
        self.readout = QLabel(self.canvas)
        self.readout.setTextFormat(Qt.TextFormat.RichText)
        self.readout.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.readout.hide()
        for line in (self._cursor, self._marker):
            self._plot.addItem(line, ignoreBounds=True)
            line.hide()
        self.canvas.viewport().installEventFilter(self)

        self.legend = QLabel()
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.legend.setWordWrap(True)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignCenter)
        self.legend.setMinimumWidth(1)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.canvas, 1)
        layout.addWidget(self.legend)
        self.legend.setToolTip(
            "Falling curves mean that the run is converging.\n"
            "The run ends when the relative change drops under the tolerance.\n"
            "A solver that works in stages changes its energy at each dotted line.\n"
            "Drag along the plot to see the image of each iteration."
        )

    def set_theme(self, name: str) -> None:
        theme = self._theme = get_theme(name)
        self.canvas.setBackground(theme.background.as_hex())
        for axis in self._axes.values():
            axis.setPen(theme.secondary.as_hex())
            axis.setTickPen(theme.icon.as_hex())
            axis.setTextPen(theme.text.as_hex())
        self._cursor.setPen(theme.secondary.as_hex())
        self._marker.setPen(theme.text.as_hex(), width=2)
        self.readout.setStyleSheet(f"background: {theme.foreground.as_hex()}; padding: 3px")
        self._styled_for = None
        self.draw(self._chart)

    def draw(self, chart: Chart) -> None:
        """Show `chart` in place of what was shown."""
        self._chart, axes, text = chart, self._axes, self._theme.text.as_hex()
        axes["bottom"].configure("linear" if chart.by_time else "whole", chart.x_title, text)
        self._plot.showAxis("right", len(chart.graphs) > 1)
        key = [
            ([(c.name, c.style) for c in graph.curves], graph.tolerances, graph.title)
            for graph in chart.graphs
        ]
        if (key, chart.stages) != self._styled_for:
            self._styled_for = key, chart.stages
            self._make_items()
        across = axes["bottom"].span(np.concatenate([[0], *(curve.x for curve in self._all_curves())]))
        for graph, side, view in zip(chart.graphs, ("left", "right"), self._views, strict=False):
            axis = axes[side]
            axis.configure(graph.scale, graph.title, text)
            values = np.concatenate([[*graph.tolerances], *(curve.y for curve in graph.curves)])
            low, high = axis.span(axis.to_coordinates(values))
            headroom = (
                0.08 * (high - low) * bool(chart.stages and self._names_stages)
            )  # for the stages' names
            view.setRange(xRange=across, yRange=(low, high + headroom), padding=0.04)
            for curve in graph.curves:
                # About one point per pixel. More would only slow the redraw.
                count = len(curve.x)
                at = np.linspace(0, count - 1, min(count, max(self.width(), 400))).round().astype(int)
                pieces = curve.pieces[at]
                joined = {} if curve.dots else {"connect": np.diff(pieces, append=pieces[-1:]) == 0}
                item = self.curves[self._key(graph, curve)]
                item.setData(curve.x[at], axis.to_coordinates(curve.y[at]), **joined)
        self._name_stages()

    def mark(self, x: float | None) -> None:
        """Draw a line at the iteration whose image is shown, or hide the line."""
        self._marker.setVisible(x is not None)
        self._marker.setValue(x or 0)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if kind in (QEvent.Type.Leave, QEvent.Type.Resize):
            self._cursor.hide()
            self.readout.hide()
        elif kind in (QEvent.Type.MouseMove, QEvent.Type.MouseButtonPress):
            x = self._plot.vb.mapSceneToView(QPointF(event.pos())).x()
            self._read_out(x, on_left=event.pos().x() > self.canvas.width() / 2)
            if event.buttons() & Qt.MouseButton.LeftButton:
                self.dragged.emit(x)
        return False

    def _key(self, graph: Graph, curve: Curve) -> str:
        """A curve's name, with its quantity if it is on the right axis and named after its run."""
        is_plain = graph is self._chart.graphs[0] or curve.style is None
        return curve.name if is_plain else f"{curve.name}: {graph.title}"

    def _all_curves(self) -> list[Curve]:
        return [curve for graph in self._chart.graphs for curve in graph.curves]

    def _read_out(self, x: float, on_left: bool) -> None:
        if not (curves := [curve for curve in self._all_curves() if len(curve.x)]):
            return
        x = min((curve.x[_nearest(curve, x)] for curve in curves), key=lambda near: abs(near - x))
        place = f"{x:.3g} s" if self._chart.by_time else f"Iteration {round(x, 2):.10g}"
        stage = [name for start, name in self._chart.stages.items() if start <= x][-1:]
        values: dict[tuple[int | None, str], list[str]] = {}
        for curve in curves:
            if curve.x[0] <= x <= curve.x[-1]:
                at = _nearest(curve, x)
                elsewhere = "" if curve.x[at] == x else f" at {curve.x[at]:.4g}"  # it was not measured here
                key = curve.style, curve.name.partition(",")[0]
                values.setdefault(key, []).append(f"{curve.y[at]:.5g}{elsewhere}")
        lines = [html.escape(", ".join(filter(None, (place, *stage))))]
        lines += [
            self._entry(style, f"{name}: {'; '.join(found)}") for (style, name), found in values.items()
        ]
        self.readout.setText("<br>".join(lines))
        self.readout.adjustSize()
        area = self._plot.vb.sceneBoundingRect().toRect()
        self.readout.move(area.left() + 4 if on_left else area.right() - self.readout.width(), area.top())
        self.readout.show()
        self._cursor.setValue(x)
        self._cursor.show()

    def _make_items(self) -> None:
        for item in (*self.curves.values(), *self._tolerances, *self.stage_lines):
            item.getViewBox().removeItem(item)
        self.curves, self._tolerances, entries = {}, [], []
        for graph, view in zip(self._chart.graphs, self._views, strict=False):
            for curve in graph.curves:
                colour, key = self._colour(curve.style), self._key(graph, curve)
                dash, sample = _dash(curve.style) if key == curve.name else _RIGHT_DASH
                if curve.dots:
                    self.curves[key] = pg.ScatterPlotItem(pen=None, brush=colour, size=7)
                else:
                    self.curves[key] = pg.PlotCurveItem(
                        antialias=True, pen=pg.mkPen(colour, width=2, style=dash)
                    )
                view.addItem(self.curves[key])
                if key == curve.name:
                    entries.append(self._entry(curve.style, key, "●" if curve.dots else sample))
                elif curve is graph.curves[-1]:
                    entries.append(self._entry(None, f"{graph.title}, right axis", sample))
            for tolerance, style in graph.tolerances.items():
                pen = pg.mkPen(self._colour(style), style=Qt.PenStyle.DashLine)
                self._tolerances.append(pg.InfiniteLine(np.log10(tolerance), angle=0, pen=pen))
                view.addItem(self._tolerances[-1], ignoreBounds=True)
            if styles := list(graph.tolerances.values()):
                entries.append(self._entry(styles[0] if len(styles) == 1 else None, "tolerance", "╌╌"))
        pen = pg.mkPen(self._theme.icon.as_hex(), style=Qt.PenStyle.DotLine)
        self.stage_lines = [pg.InfiniteLine(x, pen=pen) for x in list(self._chart.stages)[1:]]
        for line in self.stage_lines:
            self._plot.vb.addItem(line, ignoreBounds=True)
        if self.stage_lines:
            entries.append(self._entry(None, _stage_entry(self._chart), "┊"))
        self.legend.setText("&nbsp;&nbsp; ".join(entries) or _EXPLANATION)

    def _name_stages(self) -> None:
        view = self._plot.vb
        for label in self.stage_labels:
            view.removeItem(label)
        (left, right), (_, top) = view.viewRange()
        font = self.font()
        font.setPixelSize(_STAGE_FONT_PIXELS)
        metrics = QFontMetrics(font)
        stages, self.stage_labels = self._chart.stages if self._names_stages else {}, []
        for (x, name), end in zip(stages.items(), [*list(stages)[1:], right], strict=False):
            room = (end - x) * view.width() / (right - left)
            # Where the name does not fit, its last word may: the value that sets the stage apart.
            texts = name, name.rpartition(" ")[2], ""
            text = next(text for text in texts if metrics.horizontalAdvance(text) <= max(room - 2, 0))
            label = pg.TextItem(text, self._theme.text.as_hex(), anchor=(0.5, 0.15))
            label.setFont(font)
            label.setPos((x + end) / 2, top)
            view.addItem(label, ignoreBounds=True)
            self.stage_labels.append(label)

    def _colour(self, style: int | None) -> str:
        palette = PALETTES[self._theme.type]
        return self._theme.text.as_hex() if style is None else palette[style % len(palette)]

    def _entry(self, style: int | None, name: str, line: str = "") -> str:
        text = html.escape(name)
        text = text.replace(" ", "&nbsp;") if len(name) <= _MAX_NAME_LENGTH else text
        return f'<b style="color: {self._colour(style)}">{line or _dash(style)[1]}</b>&nbsp;{text}'

    def _align_views(self) -> None:
        self._right_view.setGeometry(self._plot.vb.sceneBoundingRect())
        self._name_stages()


def _dash(style: int | None) -> tuple[Qt.PenStyle, str]:
    return _DASHES[(style or 0) % STYLES * len(_DASHES) // STYLES]


def _stage_entry(chart: Chart) -> str:
    """Such as "new stage: smoothing changes", for stages named "1/2 size, smoothing 0.1"."""
    varied = next(iter(chart.stages.values())).rpartition(", ")[2].partition(" ")[0]
    return f"new stage: {varied} changes" if len(chart.stages) > 2 else "new stage"


def _nearest(curve: Curve, x: float) -> int:
    return int(np.abs(curve.x - x).argmin())
