"""What every dock widget needs: to open as a tab, a style, keys, its manual, and a harmless mouse wheel."""

from itertools import pairwise
from typing import Any

from napari import Viewer
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtGui import QKeySequence, QShortcut
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QDockWidget,
    QLabel,
    QMainWindow,
    QPushButton,
    QSlider,
    QTabBar,
    QWidget,
)

from napari_restore.viewer.controls import button, row
from napari_restore.viewer.manual import ManualWindow
from napari_restore.viewer.napari_private import canvas_widget, guard_removals, unwrapped

_RUN_KEYS = ("Ctrl+Return", "Ctrl+Enter")  # the second is on the number pad
_CHANGED_BY_WHEEL = (QAbstractSpinBox, QComboBox, QSlider, QTabBar)
_STYLE = """
QPushButton#run {{ font-weight: bold; }}
QPushButton#run:enabled {{ background-color: {accent}; }}
QProgressBar {{ border: none; background-color: {track}; }}
QProgressBar::chunk {{ background-color: {accent}; }}
QLabel#caption {{ color: {faint}; padding: 0; }}
QLabel#warning {{ border-left: 3px solid {warning}; border-radius: 0; padding: 0 0 0 4px; }}
QPushButton#fold {{ text-align: left; background: transparent; border: none; }}
QPushButton#link {{ background: transparent; border: none; padding: 0 8px; text-decoration: underline; }}
QPushButton#link:focus, QPushButton#link:hover {{ background-color: {track}; }}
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
    manual_page = ""  # the name of its page, without ".md"
    run_button: QPushButton  # if it has one

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        self.viewer: Viewer = unwrapped(napari_viewer)
        guard_removals(self.viewer)

    def prepare_for_docking(self) -> None:
        """Open as a tab beside this plugin's other widgets, follow the theme, and make the wheel only scroll.

        Call this once the panel has its controls. Call `guard_wheel` for any that it adds later.
        """
        _TabOpener(self)
        if self.manual_page:
            self._add_footer()
        if hasattr(self, "run_button"):
            self._add_run_keys()
        guard_wheel(self)
        self.viewer.events.theme.connect(self._apply_theme)
        self._apply_theme()

    def _add_footer(self) -> None:
        keys = QKeySequence(_RUN_KEYS[1]).toString(QKeySequence.SequenceFormat.NativeText)
        hint = QLabel(f"{keys} presses Run" * hasattr(self, "run_button"))
        hint.setObjectName("caption")
        hint.setIndent(8)
        self.manual_button = button("Manual", "Open this widget's page of the manual.")
        self.manual_button.setObjectName("link")
        self.manual_button.clicked.connect(self._open_manual)
        layout = self.layout()
        assert layout is not None
        layout.addWidget(row((hint, 1), (self.manual_button, 0)))

    def _open_manual(self) -> None:
        window = self.findChild(ManualWindow) or ManualWindow(self)
        window.open_page(self.manual_page)

    def _add_run_keys(self) -> None:
        for keys in _RUN_KEYS:
            shortcut = QShortcut(QKeySequence(keys), self)
            shortcut.setAutoRepeat(False)
            # If several panels are open, Qt gives the keys to each in turn.
            shortcut.activated.connect(self._press_run)
            shortcut.activatedAmbiguously.connect(self._press_run)

    def _press_run(self) -> None:
        """Press Run in the panel that has the focus, or else in one that is in front."""
        focus: Any = QApplication.focusWidget()
        window = self.window()
        assert window is not None
        panels = [p for p in window.findChildren(DockPanel) if hasattr(p, "run_button") and is_in_front(p)]
        if panels:
            panel = max(panels, key=lambda each: each.isAncestorOf(focus))
            if panel.isAncestorOf(focus):
                panel.run_button.setFocus()  # which completes a number that is being typed
            panel.run_button.click()

    def follow_canvas_in_tab_order(self, in_front: bool = True) -> None:
        """Let Tab go from the canvas to this panel, and not first through all of napari's controls."""
        canvas = canvas_widget(self.viewer)
        if not in_front or canvas is None or canvas.window() is not self.window():
            return
        chain, part = [canvas], canvas.nextInFocusChain()
        while part is not canvas:
            if (
                self.isAncestorOf(part)
                and part.focusPolicy() != Qt.FocusPolicy.NoFocus
                and not part.focusProxy()
            ):
                chain.append(part)
            part = part.nextInFocusChain()
        for first, second in pairwise(chain):
            QWidget.setTabOrder(first, second)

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
        if isinstance(panel := self.parent(), DockPanel) and hasattr(panel, "run_button"):
            dock.visibilityChanged.connect(panel.follow_canvas_in_tab_order)
            panel.follow_canvas_in_tab_order()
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
