"""The convergence plot: changes and residuals on the left axis, energy on the right, both logarithmic."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
from napari.utils.theme import get_theme
from qtpy.QtCore import QSize, Qt
from qtpy.QtWidgets import QLabel, QSizePolicy, QVBoxLayout, QWidget

# isort: split
import pyqtgraph as pg  # after qtpy, so that it takes the same Qt binding

# Okabe and Ito's colour-blind-safe palette, in the order that stands out best from each background.
_PALETTES = {
    "dark": ("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#F0E442", "#D55E00"),
    "light": ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"),
}
_ENERGY = "energy"
_MOST_POINTS = 400  # about one a pixel; more only slows the redraw
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class _WholeAxis(pg.AxisItem):
    """Ticks at round whole numbers, for iterations."""

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        least = max(1.0, (high - low) * 30 / max(size, 1))
        decade = 10 ** math.floor(math.log10(least))
        return [(next(step * decade for step in (1, 2, 5, 10) if step * decade >= least), 0)]


class _DecadeAxis(_WholeAxis):
    """Shows exponents as powers of ten."""

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        return ["10" + str(round(value)).translate(_SUPERSCRIPTS) if value else "1" for value in values]


class _EnergyAxis(pg.AxisItem):
    """Shows exponents as plain numbers, for a curve that may span far less than a decade."""

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        return [((high - low) / 4, list(np.linspace(low, high, 9)[1::2]))]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        digits = int(np.clip(1 - math.floor(math.log10(spacing)), 2, 6))
        return [f"{float(f'{10**value:.{digits}g}'):g}" for value in values]


class ConvergencePlot(QWidget):
    """Draws a run's history, with a legend under it."""

    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, pg.PlotCurveItem] = {}
        self._text_colour = "#808080"
        self._palette = _PALETTES["dark"]

        axes: dict[str, pg.AxisItem] = {
            "left": _DecadeAxis("left"),
            "bottom": _WholeAxis("bottom"),
            "right": _EnergyAxis("right"),
        }
        self._canvas = pg.PlotWidget(axisItems=axes, enableMenu=False)
        self._plot = self._canvas.getPlotItem()
        self._plot.hideButtons()
        self._plot.layout.setContentsMargins(2, 8, 4, 2)
        self._energy_view = pg.ViewBox(enableMenu=False)
        self._plot.scene().addItem(self._energy_view)
        axes["right"].linkToView(self._energy_view)
        axes["left"].setGrid(40)
        for axis in axes.values():
            axis.enableAutoSIPrefix(False)
        for view in (self._plot.vb, self._energy_view):
            view.setMouseEnabled(False, False)
        self._plot.vb.sigResized.connect(self._align_views)
        self._tolerance = pg.InfiniteLine(angle=0)
        self._plot.addItem(self._tolerance, ignoreBounds=True)

        self.legend = QLabel()
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.legend.setWordWrap(True)
        self.legend.setAlignment(Qt.AlignmentFlag.AlignCenter)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self._canvas, 1)
        layout.addWidget(self.legend)
        # Left to itself pyqtgraph asks for 600 x 480, which squeezes napari's canvas.
        self._canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.setMinimumHeight(230)
        self.setToolTip(
            "Falling curves mean that the image is settling.\n"
            "The run ends when the relative change drops under the tolerance."
        )
        self.draw({}, 0.0)

    def sizeHint(self) -> QSize:
        return QSize(300, 260)

    def set_theme(self, name: str) -> None:
        theme = get_theme(name)
        self._text_colour = theme.text.as_hex()
        self._palette = _PALETTES[theme.type]
        self._canvas.setBackground(theme.background.as_hex())
        for side, title in (("left", "Change, residuals"), ("bottom", "Iteration"), ("right", "Energy")):
            axis = self._plot.getAxis(side)
            axis.setPen(theme.secondary.as_hex())
            axis.setTickPen(theme.icon.as_hex())
            axis.setTextPen(self._text_colour)
            axis.setLabel(title, color=self._text_colour)
        self._restyle()

    def draw(
        self, history: Mapping[str, Sequence[float]], tolerance: float, inner: Sequence[Sequence[float]] = ()
    ) -> None:
        """Show `history`, one value per iteration under each name, in place of what was shown."""
        # The change of a multiplier only repeats the residual of its constraint, scaled.
        names = [
            name
            for name in history
            if name not in ("seconds", "Krylov iterations") and not name.endswith("multiplier change")
        ]
        if names != list(self.curves) or (tolerance > 0) == (self._tolerance.opacity() == 0):
            self._tolerance.setOpacity(float(tolerance > 0))
            self._make_curves(names)

        left, right = [np.empty(0)], [np.empty(0)]
        if tolerance > 0:
            self._tolerance.setValue(math.log10(tolerance))
            left.append(np.log10([tolerance]))
        for name, curve in self.curves.items():
            iterations, exponents = (
                _inner_points(inner) if name == "Krylov residual" and any(inner) else _points(history[name])
            )
            curve.setData(iterations, exponents)
            (right if name == _ENERGY else left).append(exponents)

        span = (0, max([5, *map(len, history.values())]))
        shown, energy = np.concatenate(left), np.concatenate(right)
        low, high = (math.floor(shown.min()), math.ceil(shown.max())) if shown.size else (-4, 0)
        self._plot.vb.setRange(xRange=span, yRange=(low, max(high, low + 1)), padding=0.03)
        low, high = (energy.min(), energy.max()) if energy.size else (0, 1)
        self._energy_view.setRange(xRange=span, yRange=(low, max(high, low + 1e-4)), padding=0.03)
        self._plot.getAxis("right").setStyle(showValues=bool(energy.size))

    def _make_curves(self, names: list[str]) -> None:
        for curve in self.curves.values():
            curve.getViewBox().removeItem(curve)
        self.curves = {name: pg.PlotCurveItem(antialias=True) for name in names}
        for name, curve in self.curves.items():
            (self._energy_view if name == _ENERGY else self._plot.vb).addItem(curve)
        self._restyle()

    def _restyle(self) -> None:
        colours = cycle(self._palette)
        entries = []
        for name, curve in self.curves.items():
            colour = self._text_colour if name == _ENERGY else next(colours)
            curve.setPen(pg.mkPen(colour, width=2))
            entries.append(_legend_entry("━━", colour, name))
        self._tolerance.setPen(pg.mkPen(self._palette[0], style=Qt.PenStyle.DashLine))
        if self._tolerance.opacity():
            entries.append(_legend_entry("╌╌", self._palette[0], "tolerance"))
        self.legend.setText("&nbsp;&nbsp; ".join(entries))

    def _align_views(self) -> None:
        self._energy_view.setGeometry(self._plot.vb.sceneBoundingRect())


def _points(values: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Iteration numbers and base-10 exponents, thinned, and without values that have no logarithm."""
    at = np.linspace(0, len(values) - 1, min(len(values), _MOST_POINTS)).round().astype(int)
    picked = np.array([values[index] for index in at], dtype=float)
    drawable = np.isfinite(picked) & (picked > 0)
    return at[drawable] + 1, np.log10(picked[drawable])


def _inner_points(inner: Sequence[Sequence[float]]) -> tuple[np.ndarray, np.ndarray]:
    """As `_points`, with each inner solve spread over the step that leads to its outer iteration."""
    at = np.concatenate([outer + np.linspace(0, 1, len(one) + 1)[1:] for outer, one in enumerate(inner)])
    numbers, exponents = _points([value for one in inner for value in one])
    return at[numbers - 1], exponents


def _legend_entry(line: str, colour: str, name: str) -> str:
    unbroken = html.escape(f" {name}").replace(" ", "&nbsp;")
    return f'<b style="color: {colour}">{line}</b>{unbroken}'
