"""Painting, marking and filling holes, in a real viewer."""

import numpy as np
import pytest

import napari_restore as nr
from napari_restore.viewer.running import request
from napari_restore.viewer.running.request import start_run
from napari_restore.viewer.widgets.inpaint import InpaintPanel


@pytest.fixture
def user(dock):
    return dock(InpaintPanel)


@pytest.fixture
def clean():
    image = np.full((96, 128), 40, np.float32)
    image[:, 64:] = 200
    return image


def assert_canvas_is_current(user):
    drawn = user.canvas()
    user.panel.result.layer.refresh()
    np.testing.assert_array_equal(user.canvas(), drawn)


def test_a_stroke_of_the_mouse_fills_and_erasing_or_undo_brings_the_original_back(user, clean, monkeypatch):
    scratched = clean.copy()
    scratched[29:32, 44:85] = 999
    source = user.viewer.add_image(
        scratched.copy(), scale=(0.7, 0.7), translate=(5, -9), contrast_limits=(0, 999)
    )
    user.viewer.fit_to_view()
    user.click(user.panel.new_button)
    user.wait_for_live_fill()
    mask, result = user.panel.mask_choice.layer, user.panel.result.layer
    assert (mask.data.dtype, mask.mode, mask.contour) == (np.uint8, "paint", 1)
    np.testing.assert_array_equal(mask.extent.world, source.extent.world)
    assert "empty" in user.status

    solved, start = [], start_run
    monkeypatch.setattr(request, "start_run", lambda *args, **k: solved.append(args[1]) or start(*args, **k))
    user.drag(source, (30, 42), (30, 86))
    user.wait_for_live_fill()
    holes = mask.data != 0
    assert holes[29:32, 44:85].all()
    assert np.abs(result.data - clean)[holes].mean() < 8
    np.testing.assert_array_equal(result.data[~holes], scratched[~holes])
    assert len(solved) == 1 and solved[0].size < scratched.size / 2
    assert user.viewer.layers.selection.active is mask is user.viewer.layers[-1]
    assert_canvas_is_current(user)
    filled = result.data.copy()

    mask.mode, mask.brush_size = "erase", 20
    user.drag(source, (30, 38), (30, 90))
    user.wait_for_live_fill()
    np.testing.assert_array_equal(result.data, scratched)
    for step, expected in ((mask.undo, filled), (mask.undo, scratched), (mask.redo, filled)):
        step()
        user.wait_for_live_fill()
        np.testing.assert_array_equal(result.data, expected)

    user.click(user.panel.result_bar.keep_button)
    mask.undo()
    mask.paint((0, 0), 1)
    user.wait_for_live_fill()
    assert user.panel.result.layer not in (None, result)
    np.testing.assert_array_equal(result.data, filled)
    np.testing.assert_array_equal(source.data, scratched)


def test_a_mask_from_values_nan_and_growth_on_a_stack(user, clean, notifications):
    stack = np.stack([clean] * 3)
    stack[1, 10:14, 10:14], stack[2, 50:54, 50:54], stack[1, 0, 127] = 3000, 3000, np.nan
    user.viewer.add_image(stack, contrast_limits=(0, 255))
    user.viewer.dims.set_current_step(0, 1)
    user.panel.low.setText("metal")
    user.click(user.panel.range_button)
    assert "lowest value must be a number" in notifications[0].message

    user.panel.low.setText("2500")
    user.panel.tools.growth.setValue(1)
    for button, count in (
        (user.panel.range_button, 16),
        (user.panel.nan_button, 17),
        (user.panel.tools.buttons["Grow"], 40),
    ):
        user.click(button)
        user.wait_for_live_fill()
        mask = user.panel.mask_choice.layer
        assert list(np.count_nonzero(mask.data, axis=(1, 2))) == [0, count, 0]
        np.testing.assert_allclose(user.panel.result.layer.data[0], clean, atol=1)
    mask.undo()
    assert np.count_nonzero(mask.data) == 17

    user.viewer.dims.set_current_step(0, 2)
    user.wait_for_live_fill()
    np.testing.assert_array_equal(user.panel.result.layer.data[0], stack[2])


def test_shapes_are_a_mask_wherever_their_layer_lies(user, clean):
    damaged = clean.copy()
    damaged[10:20, 10:20] = damaged[58:63, 98:103] = damaged[80, 10:40] = 999
    user.viewer.add_image(damaged, scale=(2, 2), translate=(100, 0))
    shapes = user.viewer.add_shapes(ndim=2)
    shapes.add_rectangles([[119, 19], [139, 39]])
    shapes.add_ellipses([[220, 200], [10, 12]])
    shapes.add_paths([[260, 18], [260, 50], [260, 80]], edge_width=3)
    user.wait_for_live_fill()
    np.testing.assert_allclose(user.panel.result.layer.data, clean, atol=1)

    shapes.selected_data = {0}
    shapes.remove_selected()
    user.wait_for_live_fill()
    assert np.count_nonzero(user.panel.result.layer.data == 999) == 100


@pytest.mark.parametrize("colour", [False, True])
def test_partial_redraws_of_other_types_and_transposed_views(user, clean, colour):
    clean[20:24, 90:94] = 0
    user.viewer.add_image(np.dstack([clean] * 3).astype(np.uint8) if colour else clean.astype(float))
    user.viewer.dims.order = (1, 0)
    user.viewer.fit_to_view()
    user.click(user.panel.new_button)
    user.wait_for_live_fill()
    user.click(user.panel.result_bar.removed_button)
    user.panel.mask_choice.layer.paint((22, 92), 1)
    user.wait_for_live_fill()
    np.testing.assert_allclose(user.panel.result.removed_layer.data[20:24, 90:94], -200, atol=1)
    user.click(user.panel.result_bar.removed_button)
    assert_canvas_is_current(user)


def test_a_stroke_during_a_fill_leaves_no_hole_unfinished(user, clean):
    user.viewer.add_image(clean)
    user.click(user.panel.new_button)
    user.set_stop_rules("0", "1e9")
    user.wait_for_live_fill()
    mask = user.panel.mask_choice.layer
    with user.qtbot.waitSignal(user.panel.controller.runner.previewed, timeout=120_000):
        mask.paint((40, 64), 1)
    assert not np.array_equal(user.panel.result.layer.data, clean)
    mask.undo()
    user.wait_for_live_fill()
    np.testing.assert_array_equal(user.panel.result.layer.data, clean)


def test_run_matches_the_python_call_and_bad_masks_are_explained(user, notifications):
    _, source, mask = user.viewer.open_sample("napari-restore", "cut_shapes")
    user.wait_for_live_fill()
    assert (user.panel.mask_choice.layer, user.panel.result.layer) == (mask, None)
    result = user.run()
    np.testing.assert_array_equal(result.data, nr.inpaint(source.data, mask.data).image)
    assert result.data[23:29, 54:74].min() > 180  # the bar is joined
    assert "recipe" in result.metadata and "energy" in user.panel.inspector.plot.curves

    user.panel.live.setChecked(False)
    mask.paint((5, 5), 1)
    user.settle()
    assert user.status.startswith("Out of date")
    assert not user.panel.controller.running
    for data, words in ((np.ones((128, 128), np.uint8), "mask"), (np.ones((9, 7), np.uint8), "9 x 7 pixels")):
        mask.data = data
        user.run_and_fail()
        assert words in notifications[-1].message
    assert len(notifications) == 2
