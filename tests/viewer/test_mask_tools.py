"""The tools that edit a mask, used with the mouse and the keys."""

from dataclasses import replace

import numpy as np
import pytest
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.metal import MetalPanel

LEFT, KEYS = Qt.MouseButton.LeftButton, Qt.KeyboardModifier


@pytest.fixture
def user(dock):
    return dock(InpaintPanel)


def press(user, *names):
    for name in names:
        user.click(user.panel.tools.buttons[name])
        user.wait_for_live_fill()


def click_pixel(user, pixel, keys=KEYS.NoModifier, click=QTest.mouseClick):
    user.canvas()
    widget, camera = user.viewer.window._qt_viewer.canvas.native, user.viewer.scene.camera
    y, x = (np.array(pixel) - camera.center[-2:]) * camera.zoom + (widget.height() / 2, widget.width() / 2)
    click(widget, LEFT, keys, QPoint(round(x), round(y)))
    user.wait_for_live_fill()


def marked(user):
    return user.panel.tools.layer.data != 0


def scratched(shape=(96, 128)):
    """A shaded picture, the same with a soft scratch along row 40, and the scratch's opacity."""
    clean = np.linspace(40, 120, shape[1]) + np.random.default_rng(0).normal(0, 1, shape)
    opacity = np.zeros(shape)
    opacity[39:42, 20:108] = 1
    opacity = ndimage.gaussian_filter(opacity, 1)
    return clean, clean + opacity * (255 - clean), opacity


def test_wand_pick_and_bucket_select_by_the_image_and_every_change_is_undone_from_the_panel(user):
    image = np.full((64, 64, 3), 90, np.uint8)
    image[10:20, 10:20] = image[40:50, 40:50] = (250, 20, 20)
    image[10:20, 20:30] = (250, 200, 20)
    user.viewer.add_image(image)
    user.viewer.fit_to_view()
    press(user, "Wand")
    assert user.panel.tools.tolerance.isVisible() and not user.panel.tools.buttons["Undo"].isEnabled()
    states = [marked(user)]

    def expect(count):
        states.append(marked(user))
        assert states[-1].sum() == count

    click_pixel(user, (15, 15))
    expect(100)
    press(user, "Pick")
    click_pixel(user, (15, 15))
    expect(200)
    click_pixel(user, (45, 45), KEYS.ShiftModifier)
    expect(0)
    press(user, "Paint")
    QTest.keyClick(user.viewer.window._qt_viewer.canvas.native, Qt.Key.Key_F)  # napari's bucket
    click_pixel(user, (15, 25))
    expect(100)
    for name, count in (("Shrink", 36), ("Grow", 96), ("Invert", 4000), ("Clear", 0)):
        press(user, name)
        expect(count)
    focused = [user.panel.run_button, user.panel.tools.growth, user.panel.low, user.panel.model]
    for step, state in enumerate(states[-2::-1]):
        QTest.keyClick(focused[step % 4], Qt.Key.Key_Z, KEYS.ControlModifier)
        np.testing.assert_array_equal(marked(user), state)
    QTest.keyClick(user.panel.run_button, Qt.Key.Key_Z, KEYS.ControlModifier | KEYS.ShiftModifier)
    press(user, "Redo", "Undo")
    np.testing.assert_array_equal(marked(user), states[1])
    assert abs(user.panel.result.layer.data[12:18, 10] - 90).mean() < 30

    outline = np.zeros((64, 64), np.uint8)
    outline[30:60, 30:60], outline[32:58, 32:58] = 1, 0
    user.panel.tools.layer.data = outline
    click_pixel(user, (35, 35))
    assert marked(user).sum() == 900


def test_the_brush_has_its_size_in_the_panel_and_leaves_no_square(user):
    source = user.viewer.add_image(np.ones((128, 128)), contrast_limits=(0, 2))
    user.viewer.fit_to_view()
    user.panel.tools.size.setValue(21)
    press(user, "Paint")
    user.drag(source, (64, 40), (64, 80))
    assert marked(user)[:, 60].sum() == 21
    user.panel.tools.layer.brush_size = 30
    assert user.panel.tools.size.value() == 30
    press(user, "Undo", "Paint")
    assert user.panel.tools.layer.mode == "pan_zoom"
    canvas = user.canvas()
    middle = canvas[canvas.shape[0] // 2 - 20 :, canvas.shape[1] // 4 : -canvas.shape[1] // 4][:40]
    assert middle.min() > 100
    press(user, "Polygon")
    for corner in ((20, 20), (20, 60), (60, 60)):
        click_pixel(user, corner)
    click_pixel(user, (60, 60), click=QTest.mouseDClick)
    assert marked(user)[25, 55] and not marked(user)[55, 25]


def test_selections_keep_to_the_rectangle(user):
    image = np.zeros((64, 64), np.float32)
    image[30:33] = 500
    user.viewer.add_image(image)
    user.viewer.fit_to_view()
    user.panel.scope.region.setCurrentText("Rectangle")
    user.click(user.panel.scope.draw_button)
    user.panel.scope.shapes.layer.add_rectangles([[9.5, 19.5], [49.5, 39.5]])
    user.panel.low.setText("400")
    user.click(user.panel.range_button)
    assert marked(user).sum() == marked(user)[30:33, 20:40].sum() == 60
    press(user, "Clear", "Pick")
    click_pixel(user, (31, 5))
    assert "Click inside" in user.status
    click_pixel(user, (31, 25))
    assert marked(user).sum() == 60 and (user.panel.low.text(), user.panel.high.text()) == ("450", "550")
    press(user, "Invert")
    assert marked(user).sum() == 40 * 20 - 60


def test_a_rough_stroke_selects_the_scratch_in_one_step_and_a_missed_rim_can_be_grown(user):
    clean, image, opacity = scratched()
    source = user.viewer.add_image(image)
    user.viewer.fit_to_view()
    press(user, "Thin mark")
    user.panel.tools.size.setValue(21)
    user.drag(source, (38, 14), (42, 114))
    user.wait_for_live_fill()
    assert marked(user)[opacity > 0.05].all() and marked(user)[:, 64].sum() < 14
    assert abs(user.panel.result.layer.data - clean).max() < 10 and not user.panel.rim_button.isVisible()
    press(user, "Undo")
    assert not marked(user).any() and not user.panel.tools.buttons["Undo"].isEnabled()

    user.panel.low.setText("180")
    user.click(user.panel.range_button)
    user.wait_for_live_fill()
    assert user.panel.rim_button.isVisible() and abs(user.panel.result.layer.data - clean).max() > 40
    user.click(user.panel.rim_button)
    user.wait_for_live_fill()
    assert not user.panel.rim_button.isVisible() and abs(user.panel.result.layer.data - clean).max() < 15


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2)])
def test_a_mask_is_copied_interpolated_and_grown_across_slices(user, order):
    user.viewer.add_image(np.zeros((24, 24, 24), np.float32), contrast_limits=(0, 1))
    user.viewer.dims.order = order
    user.viewer.dims.set_current_step(order[0], 4)
    user.panel.live.setChecked(False)
    press(user, "Paint")
    tools, slices = user.panel.slice_tools, user.panel.tools.layer.data.transpose(order)
    slices[4, 2:6, 2:6] = slices[8, 2:6, 10:14] = 1
    user.click(tools.interpolate_button)
    assert slices[6, 2:6, 6:10].all() and slices.sum() == 5 * 16
    press(user, "Undo")
    user.click(tools.grow_button)
    assert np.flatnonzero(slices.any(axis=(1, 2))).tolist() == [3, 4, 5, 7, 8, 9]
    press(user, "Undo")
    tools.first.setValue(12)
    tools.last.setValue(14)
    user.click(tools.copy_button)
    assert (slices[12:15] == slices[4]).all() and slices.sum() == 5 * 16
    user.click(tools.interpolate_button)
    assert "No empty slice" in user.status


def test_texture_is_offered_for_a_wide_hole_and_comes_from_the_painted_source(user):
    stack = np.stack([data.grass()[:128, :160]] * 2)
    holes = np.zeros(stack.shape, np.uint8)
    holes[:, 44:84, 30:70] = 1
    panel, lines = user.panel, []
    user.viewer.add_image(stack)
    mask = user.viewer.add_labels(holes, name="holes")
    user.run()
    assert not panel.patch_source.switch.isVisible() and panel.texture_button.isVisible()
    panel.controller.updated.connect(lambda: lines.append(user.status))
    user.click(panel.texture_button)
    user.wait_for_live_fill()
    assert not panel.quality.isEnabled() and not panel.texture_button.isVisible()
    assert "of copying texture" in user.status and not any("refin" in line.lower() for line in lines)
    output = panel.controller.output
    panel.controller.updated.emit(output.request, replace(output.update, stop_reason=None))
    assert "coarse to fine: patches at full size" in user.status

    user.click(panel.patch_source.source_button)
    source = panel.tools.layer
    source.paint((0, 64, 125), 1)
    user.wait_for_live_fill()
    expected = nr.inpaint(stack[0], holes[0], model="exemplar", patch_source=source.data[0]).image
    np.testing.assert_array_equal(panel.result.layer.data[0], expected)
    assert panel.mask_choice.layer is mask and "recipe" in panel.result.layer.metadata
    user.click(panel.patch_source.holes_button)
    assert panel.tools.layer is mask is user.viewer.layers.selection.active

    panel.scope.slices.setCurrentText("All slices")
    result, names = user.run().data, {}
    assert not np.array_equal(result[0], result[1])
    exec(panel._script({})[0].replace("napari.current_viewer()", "viewer"), {"viewer": user.viewer}, names)
    np.testing.assert_array_equal(result, names["image"])


def test_metal_artefacts_has_the_same_tools_and_its_reset_can_be_undone(dock):
    user = dock(MetalPanel)
    image = np.zeros((64, 64), np.float32)
    image[20:24, 20:24], image[40:43, 40:43] = 8000, 900
    user.viewer.add_image(image, contrast_limits=(-200, 1500), metadata={"value_unit": "HU"})
    user.viewer.fit_to_view()
    press(user, "Wand")
    found = marked(user).sum()
    click_pixel(user, (41, 41))
    assert marked(user).sum() == found + 9 and "edited" in user.panel.found.text()
    user.click(user.panel.reset_button)
    assert marked(user).sum() == found
    press(user, "Undo")
    assert marked(user).sum() == found + 9 and "edited" in user.panel.found.text()
