"""The table of runs."""

import math
from collections.abc import Sequence
from typing import Any

from qtpy.QtCore import QSignalBlocker, QSize, Qt, Signal
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from napari_restore.viewer.form import set_tooltip
from napari_restore.viewer.inspector.history import Record

_COLUMNS = {
    "seconds": ("Time", "{:.3g} s"),
    "energy": ("Energy", "{:.5g}"),
    "PSNR": ("PSNR", "{:.2f}"),
    "SSIM": ("SSIM", "{:.3f}"),
}
_EXTRA_WIDTH = 60  # the check box, the padding and the scroll bar


class RunTable(QTreeWidget):
    """Two rows for each run: its name, with a box that shows or hides its curve, and its numbers."""

    toggled = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._records: list[Record] = []
        self.setHeaderLabels(["Iterations", *(title for title, _ in _COLUMNS.values())])
        self.setRootIsDecorated(False)
        self.setItemsExpandable(False)
        self.setIndentation(24)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        self.setMinimumHeight(140)
        self.setWordWrap(True)
        set_tooltip(self, "The runs on this image. Untick one to hide its curve.")
        header = self.header()
        assert header is not None
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Fixed)
        header.resizeSection(0, 72)
        self.itemChanged.connect(self._on_ticked)

    def sizeHint(self) -> QSize:
        return QSize(300, 140)

    def show_runs(self, records: Sequence[Record]) -> None:
        with QSignalBlocker(self):
            if added := list(records) != self._records:
                self._records = list(records)
                self.clear()
                for _ in records:
                    heading = QTreeWidgetItem(self)
                    heading.addChild(QTreeWidgetItem())
                    heading.setFirstColumnSpanned(True)
                    heading.setExpanded(True)
            for index, record in enumerate(records):
                item = self.topLevelItem(index)
                assert item is not None
                item.setCheckState(0, Qt.CheckState.Checked if record.shown else Qt.CheckState.Unchecked)
                item.setText(0, record.name)
                numbers = item.child(0)
                assert numbers is not None
                for column, text in enumerate(_cells(record)):
                    numbers.setText(column, text)
        self._fit_rows()
        if added:
            self.scrollToBottom()

    def resizeEvent(self, event: Any) -> None:
        super().resizeEvent(event)
        self._fit_rows()

    def _fit_rows(self) -> None:
        """Make each row as high as its wrapped name, which Qt does not do in a tree."""
        width = max(self.width() - _EXTRA_WIDTH, 1)
        with QSignalBlocker(self):
            for index in range(self.topLevelItemCount()):
                item = self.topLevelItem(index)
                assert item is not None
                text = self.fontMetrics().boundingRect(0, 0, width, 0, Qt.TextFlag.TextWordWrap, item.text(0))
                item.setSizeHint(0, QSize(width, text.height() + 6))
        self.scheduleDelayedItemsLayout()

    def _on_ticked(self, item: QTreeWidgetItem) -> None:
        self._records[self.indexOfTopLevelItem(item)].shown = item.checkState(0) == Qt.CheckState.Checked
        self.toggled.emit()


def _cells(record: Record) -> list[str]:
    values = ((record.latest(name), form) for name, (_, form) in _COLUMNS.items())
    return [str(record.iterations), *("" if math.isnan(v) else f.format(v) for v, f in values)]
