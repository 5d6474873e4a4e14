import gc
import threading
from unittest.mock import patch

import napari
import numpy as np
import pytest
from napari._app_model._app import NapariApplication, _napari_names
from napari._qt._qapp_model.qactions import init_qactions
from napari._qt.dialogs.qt_notification import NapariQtNotification
from napari.plugins import _initialize_plugins
from napari.settings import get_settings
from napari.utils.notifications import notification_manager
from qtpy.QtCore import QAbstractEventDispatcher, QEvent, QEventLoop, QPoint, QSettings, Qt, QTimer
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

from napari_restore.viewer.running import runner
from napari_restore.viewer.widgets.denoise import DenoisePanel

COMPILE_TIMEOUT_MS = 120_000


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "napari-restore worker"]


class User:
    """Operates a docked panel through its controls."""

    def __init__(self, qtbot, viewer, panel):
        self.qtbot, self.viewer, self.panel = qtbot, viewer, panel

    def click(self, button):
        assert button.isEnabled()
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def click_for_layer(self, button):
        count = len(self.viewer.layers)
        self.click(button)
        self.wait_until(lambda: len(self.viewer.layers) > count)
        return self.viewer.layers[-1]

    def wait_until(self, condition):
        self.qtbot.waitUntil(condition, timeout=COMPILE_TIMEOUT_MS)

    def wait_for_run(self):
        self.wait_until(self.panel.run_button.isEnabled)

    def wait_for_workers(self):
        self.wait_until(lambda: not workers())

    def run(self):
        """Returns the result layer. A failed run fails the test, as it may leave an earlier result."""
        self.click(self.panel.run_button)
        self.wait_for_run()
        assert not self.status.startswith("Failed"), self.status
        return self.panel.result.layer

    def run_and_fail(self):
        """Returns the status."""
        earlier = self.panel.result.layer
        self.click(self.panel.run_button)
        self.wait_for_run()
        assert self.status.startswith("Failed") and self.panel.result.layer is earlier, self.status
        return self.status

    def settle(self):
        """Wait until the panel has no delayed call to make, and Qt nothing to lay out or paint."""

        def is_idle():
            # Handling one event posts the next, so it takes several turns to find none.
            busy = all(dispatcher.processEvents(QEventLoop.ProcessEventsFlag.AllEvents) for _ in range(50))
            return not busy and not any(t.isSingleShot() and t.isActive() for t in timers)

        dispatcher, timers = QAbstractEventDispatcher.instance(), self.panel.findChildren(QTimer)
        self.qtbot.waitUntil(is_idle, timeout=20_000)

    def wait_for_live_fill(self):
        """Wait for any run that an edit has started."""
        self.settle()
        self.wait_until(lambda: not self.panel.controller.running)

    def canvas(self):
        self.settle()  # a new slider or dock changes its size
        return self.viewer.screenshot(flash=False)[..., :3].astype(int)

    def drag(self, layer, start, end, while_pressed=lambda: None):
        """Press, move and release the mouse on the canvas, between two pixels of a 2-D `layer`."""
        self.canvas()  # so that its size is final
        widget, camera = self.viewer.window._qt_viewer.canvas.native, self.viewer.scene.camera
        world = np.linspace(layer.data_to_world(start), layer.data_to_world(end), 5)
        middle = np.array([widget.height(), widget.width()]) / 2
        points = [QPoint(round(x), round(y)) for y, x in (world - camera.center[-2:]) * camera.zoom + middle]
        QTest.mousePress(widget, Qt.MouseButton.LeftButton, pos=points[0])
        while_pressed()
        for point in points[1:]:
            self._move_mouse(widget, point)
            while_pressed()
        QTest.mouseRelease(widget, Qt.MouseButton.LeftButton, pos=points[-1])

    def _move_mouse(self, widget, point):
        def has_moved():
            if self.viewer.cursor.position != position:
                return True
            QTest.mouseMove(widget, point)  # napari drops moves that come too fast
            return False

        position = self.viewer.cursor.position
        self.wait_until(has_moved)

    def set_stop_rules(self, tolerance, max_iterations):
        inputs = self.panel.advanced.stop_rules.inputs
        inputs["tolerance"].value, inputs["max_iterations"].value = tolerance, max_iterations

    def start_endless_run(self):
        """Returns once the first preview is drawn."""
        self.set_stop_rules("0", "1e9")
        with self.qtbot.waitSignal(self.panel.controller.runner.previewed, timeout=COMPILE_TIMEOUT_MS):
            self.click(self.panel.run_button)

    @property
    def status(self):
        return self.panel.status.line.text()


@pytest.fixture(autouse=True)
def own_preferences(tmp_path_factory):
    folder = tmp_path_factory.mktemp("preferences")
    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(folder))


@pytest.fixture
def noisy():
    image = np.zeros((64, 80), np.float32)
    image[16:48, 20:60] = 200
    return image + np.random.default_rng(0).normal(0, 20, image.shape).astype(np.float32)


@pytest.fixture
def notifications():
    received = []
    notification_manager.notification_ready.connect(collect := lambda note: received.append(note))
    yield received
    notification_manager.notification_ready.disconnect(collect)
    notification_manager.records.clear()


@pytest.fixture(autouse=True)
def no_popup_timers(monkeypatch):
    """In an inactive window, napari can start a pop-up's timer with no interval. Qt is then never idle."""
    monkeypatch.setattr(NapariQtNotification, "DISMISS_AFTER", 0)


@pytest.fixture(scope="module")
def own_commands():
    """A fresh registry of commands, as napari's own fixture leaves the usual one unfit for another window."""
    commands = NapariApplication("shared_viewer")
    commands.injection_store.namespace = _napari_names
    for once in (_initialize_plugins, init_qactions):
        once.cache_clear()
    with patch.object(NapariApplication, "get_app_model", return_value=commands):
        yield
    NapariApplication.destroy("shared_viewer")
    for once in (_initialize_plugins, init_qactions):
        once.cache_clear()


@pytest.fixture(scope="module")
def shared_viewer(qapp, own_commands):
    """One window for a whole file of tests, as building it takes longer than most of them."""
    # Otherwise the window has the size and docks with which an earlier file's window closed.
    application = get_settings().application
    remembered = application.save_window_geometry, application.save_window_state
    application.save_window_geometry = application.save_window_state = False
    viewer = napari.Viewer(show_welcome_screen=False)
    application.save_window_geometry, application.save_window_state = remembered
    window = viewer.window._qt_window
    window.resize(1366, 860)  # A smaller one can leave no canvas between the docks.
    QTest.qWaitForWindowExposed(window)
    # pytest holds on to it past its closing, which napari's own fixture would take for a leak.
    canvas = viewer.window._qt_viewer
    type(canvas)._instances.discard(canvas)
    gc.freeze()  # napari collects garbage at each removal of a layer, which is slow with all it has imported
    yield viewer
    gc.unfreeze()
    with patch.object(window, "_save_current_window_settings"):
        viewer.close()


@pytest.fixture
def dock(qtbot, shared_viewer, monkeypatch):
    """Docks a panel of the given class in an empty viewer, and returns its user."""
    monkeypatch.setattr(runner, "_WAIT_PER_REDRAW", 1)  # tests wait for previews
    viewer, users, theme = shared_viewer, [], shared_viewer.theme

    def dock(panel_class):
        panel = panel_class(viewer)
        viewer.window.add_dock_widget(panel, name=panel_class.__name__)
        users.append(User(qtbot, viewer, panel))
        return users[-1]

    yield dock
    viewer.layers.clear()
    for user in users:
        user.wait_for_workers()
        if user.panel.parent() is not None:
            viewer.window.remove_dock_widget(user.panel)
        user.panel.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    viewer.dims.order, viewer.dims.ndisplay, viewer.theme = sorted(viewer.dims.order), 2, theme


@pytest.fixture
def user(dock, shared_viewer, noisy):
    shared_viewer.add_image(noisy, name="scan", contrast_limits=(-50, 250), metadata={"value_unit": "HU"})
    return dock(DenoisePanel)
