"""The divider, the key, the scale of Show removed and the scores, in a real viewer."""

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from skimage.metrics import peak_signal_noise_ratio

from napari_restore.measure.scores import compare, compare_input
from napari_restore.viewer.compare import divider
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.zoom import ZoomPanel


@pytest.fixture
def clean(noisy):
    image = np.zeros_like(noisy)
    image[16:48, 20:60] = 200
    return image


def press_flip_key(user):
    QTest.keyClick(user.viewer.window._qt_viewer.canvas.native, Qt.Key.Key_W)


def test_the_divider_shows_the_source_on_its_left_and_follows_a_drag(user):
    bar, camera = user.panel.result_bar, user.viewer.scene.camera
    assert not bar.divider_button.isEnabled()
    user.canvas()
    user.viewer.fit_to_view()
    before = user.canvas()
    user.run()
    after, centre = user.canvas(), camera.center

    def assert_split_at(x):
        shown = user.canvas()
        assert (before[:, :x] != after[:, :x]).any() and (before[:, x:] != after[:, x:]).any()
        np.testing.assert_array_equal(shown[:, :x], before[:, :x])
        np.testing.assert_array_equal(shown[:, x:], after[:, x:])

    user.click(bar.divider_button)
    assert_split_at(middle := round(before.shape[1] / 2))
    handle = bar.divider.handle
    grip = QPoint(handle.width() // 2, handle.height() // 2)
    QTest.mousePress(handle, Qt.MouseButton.LeftButton, pos=grip)
    QTest.mouseMove(handle, grip - QPoint(40, 0))
    QTest.mouseRelease(handle, Qt.MouseButton.LeftButton, pos=grip)
    assert_split_at(middle - 40)
    user.run()
    assert_split_at(middle - 40)
    assert camera.center == centre and len(user.viewer.layers) == 2
    user.click(bar.divider_button)
    np.testing.assert_array_equal(user.canvas(), after)


@pytest.mark.parametrize("cause", ["keep", "delete", "3-D", "close", "another divider"])
def test_the_divider_goes_when_it_has_nothing_to_divide(user, dock, cause):
    result, bar = user.run(), user.panel.result_bar
    user.click(bar.divider_button)
    assert bar.divider.is_on
    if cause == "keep":
        user.click(bar.keep_button)
    elif cause == "delete":
        user.viewer.layers.remove(result)
    elif cause == "3-D":
        user.viewer.dims.ndisplay = 3
    elif cause == "close":
        user.viewer.window.remove_dock_widget(user.panel)
    else:
        other = dock(DenoisePanel)
        other.run()
        other.click(other.panel.result_bar.divider_button)
    assert not bar.divider.is_on and not bar.divider_button.isChecked()


def test_without_access_to_the_canvas_the_button_points_to_show_before(
    dock, shared_viewer, noisy, monkeypatch
):
    monkeypatch.setattr(divider, "canvas_widget", lambda viewer: None)
    shared_viewer.add_image(noisy)
    user = dock(DenoisePanel)
    user.run()
    bar = user.panel.result_bar
    assert not bar.divider_button.isEnabled() and "Show before" in bar.divider_button.toolTip()
    assert bar.before_button.isEnabled()


def test_the_key_flips_the_result_of_the_panel_on_show(user, dock):
    press_flip_key(user)
    result = user.run()
    for visible in (False, True):
        press_flip_key(user)
        assert result.visible == visible != user.panel.result_bar.before_button.isChecked()
    other = dock(DenoisePanel)
    other.run()
    for front, behind in ((other, user), (user, other)):
        front.panel.parent().raise_()
        user.settle()
        press_flip_key(user)
        assert front.panel.result.showing_before and not behind.panel.result.showing_before
        press_flip_key(user)


def test_show_removed_has_a_scale_in_the_unit_of_the_image(user):
    user.run()
    bar = user.panel.result_bar
    assert not bar.scale.isVisible()
    user.click(bar.removed_button)
    removed = user.panel.result.removed_layer
    limit = removed.contrast_limits[1]
    assert bar.scale.isVisible() and removed.colorbar.visible and 30 < limit < 80
    assert (bar.scale.low.text(), bar.scale.high.text()) == (f"\N{MINUS SIGN}{limit:g} HU", f"+{limit:g} HU")
    removed.contrast_limits = (-10, 25)
    assert bar.scale.high.text() == "+25 HU"
    user.click(bar.removed_button)
    assert not bar.scale.isVisible()


def test_scores_follow_the_slice_of_a_stack(dock, shared_viewer, noisy, clean):
    stack = np.stack([noisy, clean + 2 * (noisy - clean)])
    shared_viewer.add_image(stack, name="scan")
    user = dock(DenoisePanel)
    shared_viewer.add_image(np.stack([clean] * 2), name="truth", visible=False)
    user.panel.scope.slices.setCurrentText("All slices")
    result, table = user.run(), user.panel.inspector.scores
    user.panel.inspector.scored.setChecked(True)
    for z in (1, 0):
        shared_viewer.dims.set_current_step(0, z)
        user.wait_until(lambda: bool(table.of_result))
        for scores, image in ((table.of_input, stack), (table.of_result, result.data)):
            expected = peak_signal_noise_ratio(clean, image[z], data_range=200)
            assert scores["PSNR"] == pytest.approx(expected, abs=0.01)
            assert f"{scores['PSNR']:.2f} dB" in table.text()


def test_the_input_of_a_zoom_is_scored_as_it_is_drawn(dock, shared_viewer, clean):
    coarse = clean[1:-1, 1:-1].reshape(31, 2, 39, 2).mean(axis=(1, 3))
    shared_viewer.add_image(coarse, name="scan")
    user = dock(ZoomPanel)
    shared_viewer.add_image(clean[1:-1, 1:-1], name="truth", visible=False)
    user.panel.inspector.scored.setChecked(True)
    user.set_stop_rules("0", "3")
    user.run()
    table = user.panel.inspector.scores
    user.wait_until(lambda: bool(table.of_input))
    assert table.of_input == compare(np.kron(coarse, np.ones((2, 2))), clean[1:-1, 1:-1])


def test_an_input_with_holes_gets_no_score(clean):
    holed = clean.copy()
    holed[20:24, 30:34] = np.nan
    assert np.isnan(list(compare_input(holed, clean).values())).all()
