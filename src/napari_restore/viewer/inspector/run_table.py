"""The table of runs."""

import math
from collections.abc import Sequence

from qtpy.QtCore import QSignalBlocker, QSize, Qt, Signal
from qtpy.QtWidgets import QHeaderView, QTreeWidget, QTreeWidgetItem

from napari_restore.viewer.form import set_tooltip
from napari_restore.viewer.inspector.history import SUMMARY, Record

_TITLES = ("Run", "Iter.", "Seconds", "Energy", "PSNR", "SSIM")
_FORMATS = ("{:.3g}", "{:.5g}", "{:.2f}", "{:.3f}")


class RunTable(QTreeWidget):
    """A row for each run, with a box that shows or hides its curves."""

    toggled = Signal()

    def __init__(self) -> None:
        super().__init__()
        self._records: list[Record] = []
        self.setHeaderLabels(_TITLES)
        self.setRootIsDecorated(False)
        self.setTextElideMode(Qt.TextElideMode.ElideRight)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setSelectionMode(QTreeWidget.SelectionMode.NoSelection)
        set_tooltip(self, "The runs on this image. Untick one to hide its curves.")
        header = self.header()
        assert header is not None
        header.setStretchLastSection(False)
        header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        self.itemChanged.connect(self._on_ticked)

    def sizeHint(self) -> QSize:
        return QSize(300, 90)

    def show_runs(self, records: Sequence[Record]) -> None:
        with QSignalBlocker(self):
            if added := list(records) != self._records:
                self._records = list(records)
                self.clear()
                self.addTopLevelItems([QTreeWidgetItem() for _ in records])
            for index, record in enumerate(records):
                item = self.topLevelItem(index)
                assert item is not None
                item.setCheckState(0, Qt.CheckState.Checked if record.shown else Qt.CheckState.Unchecked)
                for column, text in enumerate(_cells(record)):
                    item.setText(column, text)
                    item.setToolTip(column, ": ".join(filter(None, (record.name, record.ending))))
        for column, name in enumerate(SUMMARY[1:], 3):
            self.setColumnHidden(column, not any(name in record.history for record in records))
        if added:
            self.scrollToBottom()

    def _on_ticked(self, item: QTreeWidgetItem) -> None:
        self._records[self.indexOfTopLevelItem(item)].shown = item.checkState(0) == Qt.CheckState.Checked
        self.toggled.emit()


def _cells(record: Record) -> list[str]:
    values = zip(map(record.latest, SUMMARY), _FORMATS, strict=True)
    return [record.name, str(record.iterations), *("" if math.isnan(v) else f.format(v) for v, f in values)]
