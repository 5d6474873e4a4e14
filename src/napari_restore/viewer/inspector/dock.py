"""The one Convergence dock of a viewer, which shows the page of one widget at a time."""

from typing import Any

from napari import Viewer
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QMainWindow, QVBoxLayout, QWidget

from napari_restore.viewer.inspector.workbench import Workbench

NAME = "Convergence"


class ConvergenceDock(QWidget):
    """A page that is not shown is a hidden child of its widget, and so is destroyed with it."""

    def __init__(self) -> None:
        super().__init__()
        self.page: Workbench | None = None
        self._layout = QVBoxLayout(self)
        self._layout.setContentsMargins(0, 0, 0, 0)

    def show_page(self, page: Workbench | None) -> None:
        if page is self.page:
            return
        if self.page is not None:
            self.page.return_to_widget()
        self.page = page
        if page is not None:
            self._layout.addWidget(page)
            page.show()

    def changeEvent(self, event: QEvent | None) -> None:
        # napari closes a dock by removing this widget from it.
        if event is not None and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.show_page(None)
        super().changeEvent(event)


def find_dock(viewer: Viewer) -> ConvergenceDock | None:
    return next((w for w in viewer.window.dock_widgets.values() if isinstance(w, ConvergenceDock)), None)


def open_dock(viewer: Viewer, page: Workbench) -> None:
    """Show `page` under the canvas."""
    if (dock := find_dock(viewer)) is None:
        dock = ConvergenceDock()
        dock.show_page(page)
        frame: Any = viewer.window.add_dock_widget(dock, name=NAME, area="bottom", add_vertical_stretch=False)
        if isinstance(window := frame.parent(), QMainWindow):
            # The layer list keeps its height. The widgets on the right can scroll.
            window.setCorner(Qt.Corner.BottomLeftCorner, Qt.DockWidgetArea.LeftDockWidgetArea)
            frame.show()
            window.resizeDocks([frame], [page.sizeHint().height()], Qt.Orientation.Vertical)
    dock.show_page(page)
    frame = dock.parentWidget()
    frame.show()
    frame.raise_()
