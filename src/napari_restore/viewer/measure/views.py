"""The table and the plot that show a report."""

import html
import math
from typing import cast

from napari.utils.theme import get_theme
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHeaderView, QScrollBar, QTableWidget, QTableWidgetItem

from napari_restore.viewer.curve_plot import CurvePlot
from napari_restore.viewer.inspector.plot import PALETTES
from napari_restore.viewer.measure.report import Column, Report


def _colour(column: Column, theme: str) -> str:
    palette = PALETTES[get_theme(theme).type]
    return palette[column.style % len(palette)]


def _number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "\N{EN DASH}"
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.{3 if abs(value) < 1 else 4}g}"


def legend_text(report: Report, theme: str) -> str:
    """Rich text that names each curve."""
    return "&nbsp;&nbsp; ".join(
        f'<b style="color: {_colour(column, theme)}">━━</b>&nbsp;{html.escape(column.heading)}'
        for column in report.measured
    )


class FigureTable(QTableWidget):
    """A row for each quantity, and a column for each layer."""

    def __init__(self) -> None:
        super().__init__()
        self._columns = cast(QHeaderView, self.horizontalHeader())
        self._rows = cast(QHeaderView, self.verticalHeader())
        self._bar = cast(QScrollBar, self.horizontalScrollBar())
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setSelectionMode(QTableWidget.SelectionMode.NoSelection)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setShowGrid(False)
        self.setCornerButtonEnabled(False)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setToolTip("The figures for each ticked layer. Point at a row's name for its meaning.")
        self._columns.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self._columns.setMinimumSectionSize(54)
        self._columns.setTextElideMode(Qt.TextElideMode.ElideRight)
        self._columns.setDefaultAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self._rows.setSectionResizeMode(QHeaderView.ResizeMode.Fixed)
        self._bar.rangeChanged.connect(self._fit_rows)

    def draw(self, report: Report, theme: str) -> None:
        self.setRowCount(len(report.kind.quantities))
        self.setColumnCount(len(report.readings))
        for row, quantity in enumerate(report.kind.quantities):
            self.setVerticalHeaderItem(row, item := QTableWidgetItem(report.title(quantity)))
            item.setToolTip(f"<p>{quantity.tooltip}</p>")
            for at, (column, reading) in enumerate(report.readings.items()):
                text = _number(value := reading.figures.get(quantity))
                if value is not None and report.shared_unit(quantity) is None:
                    text += f" {column.unit(quantity)}"
                self.setItem(row, at, item := QTableWidgetItem(text))
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        for at, column in enumerate(report.readings):
            self.setHorizontalHeaderItem(at, item := QTableWidgetItem(column.heading))
            item.setToolTip(column.name)
        self._fit_rows()

    def _fit_rows(self) -> None:
        rows, bar = self._rows, self._bar
        rows.setMinimumSectionSize(1)
        rows.setDefaultSectionSize(self.fontMetrics().height() + 6)
        extra = 2 * self.frameWidth() + (bar.sizeHint().height() if bar.maximum() else 0)
        self.setFixedHeight(self._columns.sizeHint().height() + rows.length() + extra)


class ReportPlot(CurvePlot):
    def __init__(self) -> None:
        super().__init__("A curve for each layer. Export CSV saves its points.")

    def draw(self, report: Report, theme: str) -> None:
        self.begin([report.title(quantity) for quantity in report.kind.axes or ()], theme)
        for column, reading in report.readings.items():
            if reading.curve is not None:
                self.add_curve(*reading.curve, _colour(column, theme))
