"""What every dock widget needs: to open as a tab, a style, and settings that the wheel leaves alone."""

from typing import Any

from napari import Viewer
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox, QDockWidget, QMainWindow, QSlider, QTabBar, QWidget

from napari_restore.viewer.napari_private import guard_removals, unwrapped

_CHANGED_BY_WHEEL = (QAbstractSpinBox, QComboBox, QSlider, QTabBar)
_STYLE = """
QPushButton#run {{ font-weight: bold; }}
QPushButton#run:enabled {{ background-color: {accent}; }}
QProgressBar {{ border: none; background-color: {track}; }}
QProgressBar::chunk {{ background-color: {accent}; }}
QLabel#caption {{ color: {faint}; padding: 0; }}
QLabel#warning {{ border-left: 3px solid {warning}; border-radius: 0; padding: 0 0 0 4px; }}
QPushButton#fold {{ text-align: left; background: transparent; border: none; }}
QTreeView, QHeaderView, QHeaderView::section {{ background: transparent; border: none; }}
QTreeView::item {{ padding: 1px 8px 1px 0; }}
QTreeView::indicator {{ width: 14px; height: 14px; border-radius: 2px; background-color: {track}; }}
QTreeView::indicator:checked {{ image: url("theme_{name}:/check.svg"); }}
QMenu QCheckBox {{ padding: 4px 8px; }}
QHeaderView::section {{ color: {faint}; padding: 2px 6px 2px 3px; }}
QAbstractSpinBox {{ min-width: 36px; }}
QAbstractSpinBox#narrow {{ padding: 1px 0; }}
"""


class DockPanel(QWidget):
    """The base class of every widget in the manifest."""

    extra_style = ""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer: Viewer = unwrapped(napari_viewer)
        guard_removals(self.viewer)

    def prepare_for_docking(self) -> None:
        """Open as a tab beside this plugin's other widgets, follow the theme, and make the wheel only scroll.

        Call this once the panel has its controls. Call `guard_wheel` for any that it adds later.
        """
        _TabOpener(self)
        guard_wheel(self)
        self.viewer.events.theme.connect(self._apply_theme)
        self._apply_theme()

    def _apply_theme(self, event: Any = None) -> None:
        theme = get_theme(self.viewer.theme)
        style = _STYLE.format(
            accent=theme.current.as_hex(),
            track=theme.primary.as_hex(),
            faint="rgba({}, {}, {}, 170)".format(*theme.text.as_rgb_tuple()),
            name=theme.id,
            warning=theme.warning.as_hex(),
        )
        self.setStyleSheet(style + self.extra_style)


def guard_wheel(parent: Any) -> None:
    """Pass the wheel events of every setting in `parent` on to the widget that holds it."""
    guard: Any = _WheelGuard(parent)
    for control in parent.findChildren(QWidget):
        if isinstance(control, _CHANGED_BY_WHEEL):
            control.installEventFilter(guard)
            if control.focusPolicy() == Qt.FocusPolicy.WheelFocus:
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)


def is_in_front(widget: QWidget) -> bool:
    """False also behind another tab, where Qt still calls a widget visible."""
    return not widget.visibleRegion().isEmpty()


class _WheelGuard(QObject):
    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        # The focus makes no exception: a control keeps it long after it was used.
        if event is None or event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()
        return True


class _TabOpener(QObject):
    """A child of the panel, by which this plugin's docks are also recognised."""

    def __init__(self, panel: Any) -> None:
        super().__init__(panel)
        panel.installEventFilter(self)

    def eventFilter(self, watched: QObject | None, event: QEvent | None) -> bool:
        if event is not None and event.type() == QEvent.Type.ParentChange:
            QTimer.singleShot(0, self._join_tabs)  # napari has yet to add the dock to its window
        return False

    def _join_tabs(self) -> None:
        dock = self.parent()
        while dock is not None and not isinstance(dock, QDockWidget):
            dock = dock.parent()
        if dock is None or not isinstance(window := dock.parent(), QMainWindow):
            return
        dock.setWindowTitle(dock.windowTitle().partition(" (")[0])  # no tab has room for the plugin's name
        others = [
            other
            for other in window.findChildren(QDockWidget)
            if other is not dock
            and other.findChild(_TabOpener) is not None
            and not other.isFloating()
            and window.dockWidgetArea(other) == window.dockWidgetArea(dock)
        ]
        if others and not dock.isFloating():
            window.tabifyDockWidget(min(others, key=QDockWidget.isHidden), dock)
            dock.show()
            dock.raise_()
            for tabs in window.findChildren(QTabBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
                tabs.setElideMode(Qt.TextElideMode.ElideNone)
                tabs.setUsesScrollButtons(True)
