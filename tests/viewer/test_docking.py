"""What holds for every widget in the manifest: tabs, the wheel, tooltips, and room on a small screen."""

import re

import numpy as np
import pytest
from manifest_panels import PANELS, VARIATIONAL_PANELS
from qtpy.QtCore import QPoint, QPointF, Qt, QUrl
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import (
    QAbstractButton,
    QAbstractSpinBox,
    QApplication,
    QComboBox,
    QLabel,
    QLineEdit,
    QScrollArea,
    QSlider,
    QTableView,
)

from napari_restore.viewer.controls import LayerChoice
from napari_restore.viewer.docking import is_in_front
from napari_restore.viewer.form import CONTROLS
from napari_restore.viewer.manual import ManualWindow
from napari_restore.viewer.napari_private import canvas_widget

ENABLED = Qt.ItemFlag.ItemIsEnabled
every_panel = pytest.mark.parametrize("panel_class", PANELS.values(), ids=PANELS)


@pytest.fixture(autouse=True)
def small_window_with_a_study(dock, shared_viewer, noisy):
    shared_viewer.window.resize(1366, 768)
    shared_viewer.add_image(np.stack([noisy] * 3), name="scan", metadata={"value_unit": "HU"})


def controls(panel):
    """Without the inner parts of other controls."""
    composite = (QAbstractSpinBox, QComboBox, QTableView)
    return [part for part in panel.findChildren(CONTROLS) if not isinstance(part.parent(), composite)]


def test_widgets_open_as_tabs_of_full_height(dock):
    users = []
    for panel_class in PANELS.values():
        users.append(dock(panel_class))
        users[-1].settle()
        assert [is_in_front(user.panel) for user in users] == [False] * (len(users) - 1) + [True]
    for user in users:
        user.panel.parent().raise_()
        user.settle()
        assert user.panel.height() > 600
    assert users[0].panel.window().size().height() == 768


def test_the_run_keys_reach_the_widget_in_front_and_complete_a_typed_number(dock, qtbot):
    behind, user = dock(PANELS["Zoom"]), dock(PANELS["Denoise"])
    user.settle()
    user.set_stop_rules("", "2")
    user.panel.window().activateWindow()
    box = user.panel.strength.box
    for typed in ("2", "3"):  # Qt gives shared keys to each widget in turn
        box.setFocus()
        user.wait_until(box.hasFocus)
        box.selectAll()
        qtbot.keyClicks(box, typed)
        qtbot.keyClick(box, Qt.Key.Key_Return, Qt.KeyboardModifier.ControlModifier)
        assert user.panel.controller.running
        user.wait_for_run()
        assert user.panel.result.layer.metadata["recipe"].settings["strength"] == int(typed)
    assert behind.panel.result.layer is None
    canvas_widget(user.viewer).setFocus()
    for control in (user.panel.image, *user.panel.planes.buttons.values(), user.panel.ct_window):
        qtbot.keyClick(QApplication.focusWidget(), Qt.Key.Key_Tab)
        assert control.hasFocus()


def test_every_widget_opens_its_page_of_the_manual(dock):
    for name, panel_class in PANELS.items():
        panel = dock(panel_class).panel
        panel.manual_button.click()
        manual = panel.findChild(ManualWindow)
        assert manual.isVisible() and manual.text.toPlainText().startswith(name)
    manual.text.anchorClicked.emit(QUrl("denoise.md#common-controls"))
    assert manual.text.textCursor().block().text() == "Common controls"
    manual.back_button.click()
    assert manual.text.toPlainText().startswith(name) and not manual.back_button.isEnabled()


def test_a_floating_widget_is_left_alone(dock):
    first = dock(PANELS["Denoise"])
    first.settle()
    first.panel.parent().setFloating(True)
    second = dock(PANELS["Zoom"])
    second.settle()
    assert first.panel.parent().isFloating() and not second.panel.parent().isFloating()


@every_panel
def test_the_wheel_changes_no_setting_and_is_passed_on(dock, panel_class):
    panel = dock(panel_class).panel
    settings = panel.findChildren((QAbstractSpinBox, QComboBox, QSlider))
    assert settings
    for control in (control for control in settings if control.isEnabled()):
        read = control.currentIndex if isinstance(control, QComboBox) else control.value
        value = read()
        control.setFocus()
        for turn in (120, -120):
            at, keys = QPointF(5, 5), (Qt.MouseButton.NoButton, Qt.KeyboardModifier.NoModifier)
            event = QWheelEvent(at, at, QPoint(), QPoint(0, turn), *keys, Qt.ScrollPhase.NoScrollPhase, False)
            QApplication.sendEvent(control, event)
            assert read() == value and not event.isAccepted()


@every_panel
def test_every_control_has_a_tooltip(dock, panel_class):
    found = controls(dock(panel_class).panel)
    lacking = [part for part in found if len(re.sub("<.*?>", "", part.toolTip()).split()) < 3]
    assert found and [(type(part).__name__, part.property("text"), part.toolTip()) for part in lacking] == []


@pytest.mark.parametrize("panel_class", VARIATIONAL_PANELS)
def test_every_solver_is_named_in_words(dock, panel_class):
    boxes = dock(panel_class).panel.workbench.compare.solver_boxes
    assert boxes
    for method, box in boxes.items():
        assert re.fullmatch(rf"[A-Z].+ \({method.solver}\)$", box.text())


def needed_width(part):
    if isinstance(part, LayerChoice | QSlider) or (isinstance(part, QLabel) and part.wordWrap()):
        return 0  # these shorten or wrap their text
    if isinstance(part, QComboBox):
        texts = [
            part.itemText(at) for at in range(part.count()) if part.model().index(at, 0).flags() & ENABLED
        ]
        return max(map(part.fontMetrics().horizontalAdvance, texts), default=0) + 38
    if isinstance(part, QLineEdit):
        return part.fontMetrics().horizontalAdvance(part.text() or part.placeholderText()) + 4
    return part.sizeHint().width() if part.text() else 0


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_nothing_is_clipped_on_a_small_screen(dock, shared_viewer, theme):
    shared_viewer.theme, clipped = theme, []
    for name, panel_class in PANELS.items():
        user = dock(panel_class)
        panel = user.panel
        for heading in panel.findChildren(QAbstractButton, "fold"):
            heading.setChecked(True)
        user.settle()
        for area in panel.findChildren(QScrollArea):
            if area.widget().width() > area.viewport().width():
                clipped.append((name, area.widget().width(), area.viewport().width()))
        for part in panel.findChildren((QAbstractButton, QComboBox, QLineEdit, QLabel)):
            if (
                part.isVisible()
                and not isinstance(part.parent(), QTableView)
                and needed_width(part) > part.width()
            ):
                text = part.property("currentText") or part.property("text")
                clipped.append((name, text, needed_width(part), part.width()))
        assert (panel.window().width(), panel.window().height()) == (1366, 768)
    assert not clipped, "\n".join(map(str, clipped))


@pytest.mark.parametrize("panel_class", VARIATIONAL_PANELS)
def test_the_scores_need_no_scrolling(dock, shared_viewer, noisy, panel_class):
    dock(PANELS["Degrade"])  # the tabs take some height
    user = dock(panel_class)
    shared_viewer.add_image(noisy, name="truth", visible=False)
    user.panel.inspector.scored.setChecked(True)
    user.settle()
    scores = user.panel.inspector.scores
    assert "Input" in scores.text() and scores.visibleRegion().boundingRect() == scores.rect()
