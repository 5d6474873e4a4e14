"""A widget's page of the Convergence dock: the large plot on the left, and tabs on the right."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_info
from qtpy.QtCore import QSignalBlocker, QSize
from qtpy.QtWidgets import (
    QAction,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QMenu,
    QSizePolicy,
    QStackedWidget,
    QTabBar,
    QVBoxLayout,
    QWidget,
)

from napari_restore.viewer.controls import button, row
from napari_restore.viewer.figures import save_figure, save_table
from napari_restore.viewer.form import set_tooltip
from napari_restore.viewer.inspector.chart import (
    CHANGE,
    ENERGY,
    RESIDUALS,
    Chart,
    chart_of,
    positions,
    title_of,
)
from napari_restore.viewer.inspector.compare_tab import CompareTab
from napari_restore.viewer.inspector.export import figure_of
from napari_restore.viewer.inspector.fields_tab import FieldsTab
from napari_restore.viewer.inspector.history import history_csv, quantities, summary_csv
from napari_restore.viewer.inspector.plot import ConvergencePlot
from napari_restore.viewer.inspector.run_tab import RunTab
from napari_restore.viewer.inspector.view import Inspector
from napari_restore.viewer.open_files import check_not_open, with_added_suffix
from napari_restore.viewer.panel.status import notify_error
from napari_restore.viewer.running.background import BackgroundCall

_EXPORTS = {
    "Figure as SVG": ("convergence.svg", None),
    "Figure as PDF": ("convergence.pdf", None),
    "Figure as PNG": ("convergence.png", None),
    "Curves as CSV": ("convergence.csv", history_csv),
    "Table as CSV": ("runs.csv", summary_csv),
}
_TOOLS_WIDTH, _HEIGHT, _MIN_HEIGHT = 440, 330, 280


class Workbench(QWidget):
    """`make_sweep` builds the page Sweep, which takes the whole width, when it is first opened."""

    def __init__(
        self,
        inspector: Inspector,
        run: RunTab,
        fields: FieldsTab,
        compare: CompareTab,
        make_sweep: Callable[[], QWidget],
    ) -> None:
        super().__init__()
        self.inspector, self.run, self.fields, self.compare = inspector, run, fields, compare
        self._make_sweep = make_sweep
        self.sweep: QWidget | None = None
        self.plot = ConvergencePlot(names_stages=True)
        self.left, self.right, self.against = QComboBox(), QComboBox(), QComboBox()
        self._wanted = {self.left: RESIDUALS, self.right: ENERGY}  # also while no run has measured them
        self.against.addItems(["Iteration", "Solver time"])
        set_tooltip(
            self.left, "The left axis. One quantity is drawn for every run that is ticked under Compare."
        )
        set_tooltip(self.right, "A second quantity, on the right axis.")
        set_tooltip(self.against, "What the horizontal axis shows.")
        self.export_button = button("Export", "Save the plot as a figure for a paper, or its numbers as CSV.")
        self.exports = QMenu(self.export_button)
        self.export_button.setMenu(self.exports)
        for title in _EXPORTS:
            self.exports.addAction(f"{title}…")
        self.title = QLabel()
        self.title.setStyleSheet("font-weight: bold")
        set_tooltip(self.title, "The widget whose runs are shown.")
        self.tabs = QTabBar()
        for part in (self.tabs, *self.tabs.findChildren(QWidget)):
            set_tooltip(part, "Tools to study the runs of this widget.")
        for title in ("Run", "Fields", "Compare", "Sweep"):
            self.tabs.addTab(title)
        self._lay_out()
        self.setMinimumHeight(_MIN_HEIGHT)

        self._saving = BackgroundCall(self)
        self._saving.finished.connect(self._on_saved)
        self._saving.failed.connect(self._on_save_failed)
        self.exports.triggered.connect(self._export)
        self.tabs.currentChanged.connect(self._show_tab)
        for combo in self._wanted:
            combo.currentIndexChanged.connect(self._on_quantity)
        self.against.currentIndexChanged.connect(self.redraw)
        inspector.records_changed.connect(self.redraw)
        run.shown_iteration_changed.connect(self._mark)
        compare.began.connect(self._show_all_runs)
        self.plot.dragged.connect(self._go_to)
        inspector.plot.dragged.connect(run.go_to)

    def sizeHint(self) -> QSize:
        return QSize(1000, _HEIGHT)

    def return_to_widget(self) -> None:
        """Become a hidden child of the widget, while the dock is closed or shows another page."""
        parent: Any = self.inspector
        self.hide()
        self.setParent(parent)

    def showEvent(self, event: Any) -> None:
        self.redraw()

    @property
    def chart(self) -> Chart:
        chosen = [combo.currentData() for combo in self._wanted if combo.currentData()]
        return chart_of([one for one in self.inspector.records if one.shown], chosen, self._by_time)

    def redraw(self) -> None:
        if not self.isVisible():
            return
        measured = quantities(self.inspector.records)
        for (combo, wanted), first in zip(self._wanted.items(), (RESIDUALS, ""), strict=True):
            offered = [first, *measured]
            with QSignalBlocker(combo):
                if offered != [combo.itemData(at) for at in range(combo.count())]:
                    combo.clear()
                    for name in offered:
                        combo.addItem(title_of(name or "nothing"), name)
                combo.setCurrentIndex(max(combo.findData(wanted), 0))
        self.plot.draw(self.chart)
        self._mark()
        self.compare.show_runs()
        self.export_button.setEnabled(any(record.shown for record in self.inspector.records))

    @property
    def _by_time(self) -> bool:
        return self.against.currentIndex() == 1

    def _on_quantity(self) -> None:
        combo: Any = self.sender()
        self._wanted[combo] = combo.currentData()
        self.redraw()

    def _show_all_runs(self) -> None:
        if self._wanted[self.left] == RESIDUALS:  # which shows only the latest
            self._wanted[self.left] = CHANGE

    def _go_to(self, x: float) -> None:
        self.run.go_to(x, self._by_time)

    def _mark(self) -> None:
        shown, records = self.inspector.controller.shown_iteration, self.inspector.records
        for plot, by_time in ((self.plot, self._by_time), (self.inspector.plot, False)):
            plot.mark(None if shown is None or not records else positions(records[-1], by_time)[shown])

    def _show_tab(self, index: int) -> None:
        is_sweep = index == self._tools.count()
        if is_sweep and self.sweep is None:
            self.sweep = self._make_sweep()
            self._pages.addWidget(self.sweep)
        self._tools.setCurrentIndex(index)
        self._pages.setCurrentIndex(int(is_sweep))
        self._choices.setVisible(not is_sweep)

    def _export(self, action: QAction) -> None:
        title = action.text().removesuffix("…")
        default, table = _EXPORTS[title]
        suffix = Path(default).suffix
        name, _ = QFileDialog.getSaveFileName(self, title, default, f"{title} (*{suffix})")
        if not name:
            return
        try:
            path = with_added_suffix(name, suffix)
            check_not_open(path)
        except ValueError as error:
            notify_error(error)
            return
        shown = [record for record in self.inspector.records if record.shown]
        self._saving.start(
            partial(_save_rows, path, table, shown) if table else partial(_save_chart, path, self.chart), path
        )

    def _on_saved(self, _: None, path: Path) -> None:
        show_info(f"Saved {path.name}.")

    def _on_save_failed(self, error: BaseException) -> None:
        notify_error(error)

    def _lay_out(self) -> None:
        parts = (self.left, 5), (QLabel("and"), 0), (self.right, 3), (QLabel("against"), 0), (self.against, 3)
        self._choices = row(*parts, (self.export_button, 0))
        for combo in (self.left, self.right, self.against):
            combo.setSizePolicy(
                QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed
            )  # or the window would widen
        self.tabs.setDrawBase(False)
        self.tabs.setFixedWidth(_TOOLS_WIDTH)
        header = QHBoxLayout()
        header.addWidget(self._choices, 1)
        header.addStretch()
        header.addWidget(self.tabs)
        self._tools = QStackedWidget()
        for tab in (self.run, self.fields, self.compare):
            self._tools.addWidget(tab)
        side = QWidget()
        side.setFixedWidth(_TOOLS_WIDTH)
        column = QVBoxLayout(side)
        column.setContentsMargins(0, 0, 0, 0)
        column.addWidget(row((self.title, 0), (self.inspector.scored, 0), (self.inspector.reference, 1)))
        column.addWidget(self._tools, 1)
        self._pages = QStackedWidget()
        self._pages.addWidget(row((self.plot, 1), (side, 0)))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 0, 6, 2)
        layout.setSpacing(4)
        layout.addLayout(header)
        layout.addWidget(self._pages, 1)


def _save_chart(path: Path, chart: Chart) -> None:
    save_figure(path, figure_of(chart))


def _save_rows(path: Path, table: Callable[[Any], str], records: Any) -> None:
    save_table(path, table(records))
