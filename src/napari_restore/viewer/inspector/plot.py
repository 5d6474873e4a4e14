"""The convergence plot: draws a chart, reads out values under the cursor, and reports dragging."""

import html
from typing import Any

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QPointF, QRectF, QSize, Qt, Signal
from qtpy.QtGui import QColor, QPainter, QTextDocument
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from napari_restore.viewer.inspector.axis import Axis
from napari_restore.viewer.inspector.chart import Chart, Curve, chart_of

# isort: split
import pyqtgraph as pg  # after qtpy, so that it takes the same Qt binding

# Okabe and Ito's colour-blind-safe palette, in the order that stands out best from each background.
PALETTES = {
    "dark": ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#D55E00"),
    "light": ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
}
_DASHES = ((Qt.PenStyle.SolidLine, "━━"), (Qt.PenStyle.DotLine, "┅┅"))
STYLES = len(_DASHES) * len(PALETTES["dark"])
_EXPLANATION = "A run draws its progress here. Falling curves mean that the run is converging."
_MIN_HEIGHT = 170
_MAX_NAME_LENGTH = 44  # characters that fit on one line of the narrowest dock


class _Canvas(pg.PlotWidget):
    def sizeHint(self) -> QSize:
        return QSize(300, _MIN_HEIGHT)  # pyqtgraph asks for 600 x 480, which squeezes napari's canvas


class ConvergencePlot(QWidget):
    """Draws a chart, with a legend under it."""

    dragged = Signal(float)  # to this place along the horizontal axis

    def __init__(self) -> None:
        super().__init__()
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
        for view in (self._plot.vb, self._right_view):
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
        axes["left"].configure(chart.scale, chart.title, text)
        axes["right"].configure("log", chart.right_title, text)
        if chart.by_time:
            axes["bottom"].configure("linear", "Solver time (s)", text)
        else:
            axes["bottom"].configure("whole", "Iteration", text)
        self._plot.showAxis("right", any(curve.on_right for curve in chart.curves))
        key = [(curve.name, curve.style) for curve in chart.curves], chart.tolerances, chart.stage_starts
        if key != self._styled_for:
            self._styled_for = key
            self._make_items()

        placed = {"left": [np.log10([*chart.tolerances])], "right": [np.empty(0)], "bottom": [np.zeros(1)]}
        for curve in chart.curves:
            side, count = "right" if curve.on_right else "left", len(curve.x)
            y = axes[side].to_coordinates(curve.y)
            # About one point per pixel. More would only slow the redraw.
            at = np.linspace(0, count - 1, min(count, max(self.width(), 400))).round().astype(int)
            self.curves[curve.name].setData(curve.x[at], y[at])
            placed[side].append(y)
            placed["bottom"].append(curve.x)
        spans = {side: axes[side].span(np.concatenate(values)) for side, values in placed.items()}
        self._plot.vb.setRange(xRange=spans["bottom"], yRange=spans["left"], padding=0.05)
        self._right_view.setRange(xRange=spans["bottom"], yRange=spans["right"], padding=0.05)

    def mark(self, x: float | None) -> None:
        """Draw a line at the iteration whose image is shown, or hide the line."""
        self._marker.setVisible(x is not None)
        self._marker.setValue(x or 0)

    def paint(self, painter: QPainter) -> None:
        """Draw the plot and its legend as shapes and text, at the size of this widget."""
        painter.fillRect(self.rect(), QColor(self._theme.background.as_hex()))
        area = QRectF(self.canvas.viewport().rect())
        self.canvas.scene().render(painter, area, area)
        legend = QTextDocument()
        legend.setDocumentMargin(0)
        legend.setDefaultFont(self.legend.font())
        legend.setHtml(f'<p align="center" style="color: {self._colour(None)}">{self.legend.text()}</p>')
        legend.setTextWidth(self.width())
        painter.translate(0, self.legend.y())
        legend.drawContents(painter)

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

    def _read_out(self, x: float, on_left: bool) -> None:
        if not (curves := [curve for curve in self._chart.curves if len(curve.x)]):
            return
        x = min((curve.x[_nearest(curve, x)] for curve in curves), key=lambda near: abs(near - x))
        lines = [f"{x:.3g} s" if self._chart.by_time else f"Iteration {round(x, 2):.10g}"]
        for curve in curves:
            if x <= curve.x[-1]:
                name = curve.name.partition(",")[0]
                lines.append(self._entry(curve.style, f"{name}: {curve.y[_nearest(curve, x)]:.5g}"))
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
        for curve in self._chart.curves:
            pen = pg.mkPen(self._colour(curve.style), width=2, style=_dash(curve.style)[0])
            if curve.dots:
                item = pg.ScatterPlotItem(pen=None, brush=self._colour(curve.style), size=7)
            else:
                item = pg.PlotCurveItem(antialias=True, pen=pen)
            self.curves[curve.name] = item
            (self._right_view if curve.on_right else self._plot.vb).addItem(item)
            entries.append(self._entry(curve.style, curve.name, "●" * curve.dots))
        for tolerance, style in self._chart.tolerances.items():
            pen = pg.mkPen(self._colour(style), style=Qt.PenStyle.DashLine)
            self._tolerances.append(pg.InfiniteLine(np.log10(tolerance), angle=0, pen=pen))
            self._plot.vb.addItem(self._tolerances[-1], ignoreBounds=True)
        if styles := list(self._chart.tolerances.values()):
            entries.append(self._entry(styles[0] if len(styles) == 1 else None, "tolerance", "╌╌"))
        pen = pg.mkPen(self._theme.icon.as_hex(), style=Qt.PenStyle.DotLine)
        self.stage_lines = [pg.InfiniteLine(x, pen=pen) for x in self._chart.stage_starts]
        for line in self.stage_lines:
            self._plot.vb.addItem(line, ignoreBounds=True)
        if self.stage_lines:
            entries.insert(0, self._entry(None, "new stage: the energy may jump here", "┊"))
        self.legend.setText("&nbsp;&nbsp; ".join(entries) or _EXPLANATION)

    def _colour(self, style: int | None) -> str:
        palette = PALETTES[self._theme.type]
        return self._theme.text.as_hex() if style is None else palette[style % len(palette)]

    def _entry(self, style: int | None, name: str, line: str = "") -> str:
        text = html.escape(name)
        text = text.replace(" ", "&nbsp;") if len(name) <= _MAX_NAME_LENGTH else text
        return f'<b style="color: {self._colour(style)}">{line or _dash(style)[1]}</b>&nbsp;{text}'

    def _align_views(self) -> None:
        self._right_view.setGeometry(self._plot.vb.sceneBoundingRect())


def _dash(style: int | None) -> tuple[Qt.PenStyle, str]:
    return _DASHES[(style or 0) % STYLES * len(_DASHES) // STYLES]


def _nearest(curve: Curve, x: float) -> int:
    return int(np.abs(curve.x - x).argmin())
