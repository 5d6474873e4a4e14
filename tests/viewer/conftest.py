import threading

import numpy as np
import pytest
from napari.utils.notifications import notification_manager
from qtpy.QtCore import Qt

from napari_restore.viewer.denoise import DenoisePanel

COMPILE_TIMEOUT_MS = 120_000


def workers():
    return [thread for thread in threading.enumerate() if thread.name == "napari-restore worker"]


class User:
    """Works a docked Denoise panel through its controls."""

    def __init__(self, qtbot, viewer, panel):
        self.qtbot, self.viewer, self.panel = qtbot, viewer, panel

    def click(self, button):
        assert button.isEnabled()
        self.qtbot.mouseClick(button, Qt.MouseButton.LeftButton)

    def wait_until(self, condition):
        self.qtbot.waitUntil(condition, timeout=COMPILE_TIMEOUT_MS)

    def wait_for_run(self):
        self.wait_until(self.panel.run_button.isEnabled)

    def wait_for_workers(self):
        self.wait_until(lambda: not workers())

    def run(self):
        self.click(self.panel.run_button)
        self.wait_for_run()
        return self.panel.result.layer

    def set_stop_rules(self, tolerance, max_iterations):
        inputs = self.panel.advanced.stop_rules.inputs
        inputs["tolerance"].value, inputs["max_iterations"].value = tolerance, max_iterations

    def start_endless_run(self):
        """Returns once the first preview is drawn."""
        self.set_stop_rules("0", "1e9")
        with self.qtbot.waitSignal(self.panel.runner.previewed, timeout=COMPILE_TIMEOUT_MS):
            self.click(self.panel.run_button)

    @property
    def status(self):
        return self.panel.status.line.text()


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


@pytest.fixture
def user(qtbot, make_napari_viewer, noisy):
    viewer = make_napari_viewer(show=True)
    viewer.add_image(noisy, name="scan", contrast_limits=(-50, 250), metadata={"value_unit": "HU"})
    panel = DenoisePanel(viewer)
    viewer.window.add_dock_widget(panel, name="Denoise")
    user = User(qtbot, viewer, panel)
    yield user
    viewer.layers.clear()
    user.wait_for_workers()
