"""A small plot of curves, in the viewer's theme."""

from collections.abc import Sequence
from typing import Any

from napari.utils.theme import get_theme
from qtpy.QtCore import QSize

# isort: split
import pyqtgraph as pg  # after qtpy, so that it takes the same Qt binding

_MIN_PLOT_HEIGHT = 170


class CurvePlot(pg.PlotWidget):
    """It cannot be panned or zoomed."""

    def __init__(self, tooltip: str) -> None:
        super().__init__(enableMenu=False)
        self.setMinimumHeight(_MIN_PLOT_HEIGHT)
        self.setToolTip(tooltip)
        plot = self.getPlotItem()
        plot.hideButtons()
        for side in ("bottom", "left"):
            plot.getAxis(side).enableAutoSIPrefix(False)  # before it has a label, or the ticks are rescaled
        plot.setMouseEnabled(False, False)
        plot.showGrid(x=True, y=True, alpha=0.15)
        plot.layout.setContentsMargins(2, 8, 10, 5)

    def sizeHint(self) -> QSize:
        return QSize(300, _MIN_PLOT_HEIGHT)  # pyqtgraph asks for 600 x 480, which squeezes napari's canvas

    def begin(self, titles: Sequence[str], theme: str) -> None:
        """Clear it, and label the horizontal and the vertical axis."""
        colours, plot = get_theme(theme), self.getPlotItem()
        self.setBackground(colours.background.as_hex())
        for side, title in zip(("bottom", "left"), titles, strict=False):
            axis = plot.getAxis(side)
            axis.setPen(colours.secondary.as_hex())
            axis.setTickPen(colours.icon.as_hex())
            axis.setTextPen(colours.text.as_hex())
            axis.setLabel(title, color=colours.text.as_hex())
        plot.clear()

    def add_curve(self, x: Any, y: Any, colour: str, **pen: Any) -> None:
        line = pg.mkPen(colour, **{"width": 2} | pen)
        self.getPlotItem().addItem(pg.PlotCurveItem(x, y, pen=line, antialias=True, connect="finite"))
