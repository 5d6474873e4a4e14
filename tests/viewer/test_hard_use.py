"""An impatient user, in a real viewer: nothing crashes, hangs, leaks or leaves Run disabled."""

import threading

import numpy as np
import pytest
from manifest_panels import TASK_PANELS, VARIATIONAL_PANELS
from napari.layers import Image
from qtpy.QtCore import Qt
from qtpy.QtGui import QOpenGLContext
from qtpy.QtWidgets import QAbstractButton, QLineEdit
from vispy.gloo.glir import GlirParser

import napari_restore as nr
from napari_restore.viewer.widgets.degrade import DegradePanel
from napari_restore.viewer.widgets.denoise import DenoisePanel


@pytest.fixture
def damaged(noisy):
    """Gives each task something to do."""
    image = noisy[8:40, 8:48].copy()
    image[np.random.default_rng(1).random(image.shape) < 0.1] = 400
    image[10:14, 10:14], image[20:24, 20:24] = np.nan, 3071
    return image


def next_preview(user):
    with user.qtbot.waitSignal(user.panel.controller.runner.previewed, timeout=20_000):
        pass


def test_all_widgets_at_once_with_run_pressed_twice(dock, shared_viewer, damaged, notifications):
    source = shared_viewer.add_image(damaged)
    users = [dock(panel_class) for panel_class in TASK_PANELS]
    for user in users:
        if user.panel.task == "inpaint":
            user.panel.live.setChecked(False)  # or it would fill the labels that Metal artefacts adds
        user.set_stop_rules("0", "60")
        user.click(user.panel.run_button)
        user.qtbot.mouseDClick(user.panel.run_button, Qt.MouseButton.LeftButton)
        user.panel.run()
    assert all(user.panel.controller.running for user in users)
    for user in users:
        user.wait_for_run()
    for user in users:
        layer = user.panel.result.layer
        assert user.panel.image.layer is source
        own = {"mask": np.isnan(damaged)} if user.panel.task == "inpaint" else {}
        expected = getattr(nr, user.panel.task)(damaged, **layer.metadata["recipe"].settings, **own)
        np.testing.assert_array_equal(layer.data, expected.image)
    assert (
        sum(isinstance(layer, Image) for layer in shared_viewer.layers) == 1 + len(users)
        and not notifications
    )


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
@pytest.mark.parametrize("scope", ["This slice", "All slices", "Volume"])
def test_layers_and_view_change_under_a_run(dock, shared_viewer, damaged, notifications, scope):
    viewer, stack = shared_viewer, np.stack([damaged] * 4)
    source = viewer.add_image(stack, scale=(2, 1, 1), contrast_limits=(0, 400))
    user = dock(DenoisePanel)
    user.panel.scope.slices.setCurrentText(scope)
    user.start_endless_run()
    result = user.panel.result.layer
    shape = result.data.shape
    for changes in (
        [(source, "name", "<b>=A1"), (result, "name", "mine"), (source, "visible", False)],
        [(result, "visible", False), (viewer.dims, "current_step", (3, 0, 0))],
        [(result, "visible", True), (viewer.dims, "order", (1, 0, 2))],
        [(source, "data", stack[:2, :20] + 1), (result, "data", np.zeros((2, 5, 5), np.float32))],
        [(viewer.dims, "ndisplay", 3)],
    ):
        for change in changes:
            setattr(*change)
        next_preview(user)
    viewer.dims.ndisplay = 2
    user.click(user.panel.result_bar.removed_button)
    user.click(user.panel.result_bar.before_button)
    user.click(user.panel.stop_button)
    user.wait_for_run()
    assert user.panel.result.layer is result
    assert (result.name, result.data.shape) == ("mine [partial, out of date]", shape)

    user.set_stop_rules("0", "3")
    assert user.run().data.shape == ((2, 1, 40) if scope == "This slice" else (2, 20, 40))
    assert np.isfinite(user.panel.result.layer.data).any() and not notifications


@pytest.mark.parametrize("panel_class", [*TASK_PANELS, DegradePanel])
def test_every_button_without_a_layer_and_a_run_in_3d(dock, damaged, notifications, panel_class):
    user = dock(panel_class)
    panel = user.panel
    assert not panel.run_button.isEnabled()
    for button in panel.findChildren(QAbstractButton):
        if not getattr(button, "menu", lambda: None)():
            button.click()
            button.click()
    assert not user.viewer.layers
    assert all("No image is open" in note.message for note in notifications)

    notifications.clear()
    user.viewer.add_image(np.stack([damaged] * 3), contrast_limits=(0, 400))
    user.viewer.dims.ndisplay = 3
    if panel_class is DegradePanel:
        panel.noise.setValue(5)
    user.click(panel.run_button)
    user.wait_for_run()
    assert [layer.data.shape[0] for layer in user.viewer.layers if isinstance(layer, Image)] == [3, 1]
    assert not notifications


@pytest.mark.parametrize("panel_class", VARIATIONAL_PANELS)
def test_extreme_advanced_values_give_an_image_or_a_reason(dock, damaged, notifications, panel_class):
    user = dock(panel_class)
    user.viewer.add_image(damaged, contrast_limits=(0, 400))
    user.set_stop_rules("", "3")
    advanced = user.panel.advanced
    boxes = [*advanced.options.findChildren(QLineEdit), *advanced.parameters.findChildren(QLineEdit)]
    assert boxes
    for box in boxes:
        for text in ("0", "-1", "1e-300", "1e300"):
            box.setText(text)
            user.click(user.panel.run_button)
            user.wait_for_run()
            if user.status.startswith("Failed"):
                assert not hasattr(notifications[-1], "exception"), (box.toolTip(), text, user.status)
            else:
                assert np.isfinite(user.panel.result.layer.data[:5]).all(), (box.toolTip(), text)
        box.clear()


def test_layers_are_freed_in_the_context_of_the_canvas(user, monkeypatch):
    """In any other, a later draw can crash."""
    canvas, contexts, parse = user.viewer.window._qt_viewer.canvas.native, [], GlirParser.parse

    def noting_parse(parser, commands):
        if any(command[0] == "DELETE" for command in commands):
            contexts.append(QOpenGLContext.currentContext())
        parse(parser, commands)

    user.run()
    monkeypatch.setattr(GlirParser, "parse", noting_parse)
    for remove in (user.viewer.layers.pop, user.viewer.layers.clear):
        user.settle()
        canvas.doneCurrent()
        remove()
    assert contexts and all(context is canvas.context() for context in contexts)


def test_two_hundred_runs_leave_no_thread_or_layer_behind(user):
    user.set_stop_rules("0", "2")
    result = user.run()
    user.wait_for_workers()
    threads = set(threading.enumerate())
    user.panel.window().setUpdatesEnabled(False)  # drawing in software would take most of the time
    try:
        for _ in range(200):
            with user.qtbot.waitSignal(user.panel.controller.runner.finished):
                user.panel.run_button.click()
    finally:
        user.panel.window().setUpdatesEnabled(True)
    user.wait_for_workers()
    assert set(threading.enumerate()) <= threads
    assert list(user.viewer.layers)[1:] == [result]
    assert len(user.panel.inspector.records) <= 12
