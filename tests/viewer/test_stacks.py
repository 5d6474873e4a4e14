"""Runs over all slices and over volumes, in a real viewer."""

import threading

import dask.array as da
import numpy as np
import pytest

import napari_restore as nr
from napari_restore.engine import tiling
from napari_restore.engine.run import Run
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.impulses import ImpulsesPanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.zoom import ZoomPanel

FEW = {"tolerance": 0, "max_iterations": 4}


@pytest.fixture
def stack(noisy):
    return np.stack([noisy[8 + z : 32 + z, 10:38] * (1 + z / 10) for z in range(6)])


def begin(dock, panel_class, data, scope="All slices", **options):
    user = dock(panel_class)
    source = user.viewer.add_image(data, name="study", **options)
    user.panel.scope.slices.setCurrentText(scope)
    user.set_stop_rules("0", "4")
    return user, source


def test_all_slices_share_one_choice_and_outlive_a_try_on_one(dock, stack, noisy):
    user, source = begin(dock, DenoisePanel, stack, scale=(3, 1, 1), translate=(5, 0, 2))
    result, expected = user.run(), nr.denoise(stack, **FEW)
    np.testing.assert_array_equal(result.data, expected.image)
    np.testing.assert_array_equal(result.extent.world, source.extent.world)
    assert result.metadata["recipe"].chosen == expected.recipe.chosen
    assert user.status.startswith("Finished 6 of 6 slices")
    user.click(user.panel.result_bar.removed_button)
    np.testing.assert_array_equal(user.panel.result.removed_layer.data[2], (stack - expected.image)[2])

    user.panel.strength.box.setValue(2)
    user.settle()
    assert not user.panel.controller.running and user.status.startswith("Out of date")
    user.panel.scope.slices.setCurrentText("This slice")
    assert user.run() is not result and result in user.viewer.layers
    user.viewer.add_image(noisy)
    assert user.panel.scope.slices.isHidden()


def test_slices_appear_as_they_finish_and_stop_keeps_them(dock, noisy):
    gate, data = threading.Event(), np.stack([noisy] * 90)

    class Slow:
        shape, dtype, ndim, size = data.shape, data.dtype, data.ndim, data.size

        def __getitem__(self, key):
            if threading.current_thread() is not threading.main_thread():
                gate.wait(0.3)
            return data[key]

    user, _ = begin(dock, DenoisePanel, Slow(), contrast_limits=(0, 200))
    user.viewer.dims.set_current_step(0, 80)
    user.click(user.panel.run_button)
    user.wait_until(lambda: user.panel.result.is_stack and user.panel.result.update.progress.done > 0)
    result = user.panel.result.layer
    assert user.panel.controller.running and not user.panel.workbench.run.pause_button.isEnabled()
    user.viewer.add_image(noisy, name="another")
    assert user.panel.image.layer.name == "study"
    user.click(user.panel.stop_button)
    gate.set()
    user.wait_for_run()
    done = np.isfinite(result.data).all(axis=(1, 2))
    assert done[80] and not done[0] and np.isnan(result.data[~done]).all()
    assert user.status.startswith(f"Stopped after {done.sum()} of 90 slices")
    assert result.metadata["unfinished"] == f"{90 - done.sum()} of 90 slices"
    np.testing.assert_array_equal(result._data_view, result.data[80])


def test_a_region_of_coronal_slices_of_lazy_multiscale_4d_data(dock, stack):
    data = np.stack([stack, stack[::-1]])
    levels = [da.from_array(level, chunks=(1, 1, -1, -1)) for level in (data, data[..., ::2, ::2])]
    user, source = begin(dock, DenoisePanel, levels, scale=(1, 2, 1, 1))
    user.viewer.dims.order = (0, 2, 1, 3)
    corners = [[0, z, 3, x] for z, x in ((1, 4), (1, 19), (5, 19), (5, 4))]
    user.viewer.add_shapes([np.array(corners)], scale=source.scale)
    user.panel.scope.region.setCurrentText("Rectangle")
    user.panel.advanced.options.inputs["noise"].value = "20"  # so that no map is read beyond the region
    result = user.run()
    recipe = nr.denoise(data.swapaxes(1, 2), spacing=(2, 1), noise=20, **FEW).recipe
    assert result.metadata["recipe"].chosen == recipe.chosen
    expected = nr.apply(recipe, data[:, 1:6, :, 4:20].swapaxes(1, 2), reuse=True).image
    np.testing.assert_array_equal(result.data, expected.swapaxes(1, 2))
    np.testing.assert_allclose(result.data_to_world((0, 0, 0, 0)), source.data_to_world((0, 1, 0, 4)))


def test_a_volume_and_a_model_that_has_none(dock, stack, notifications):
    user, _ = begin(dock, DenoisePanel, stack, "Volume", scale=(2, 1, 1))
    expected = nr.denoise(stack, volume=True, spacing=(2, 1, 1), **FEW).image
    np.testing.assert_array_equal(user.run().data, expected)
    user.start_endless_run()
    user.click(user.panel.stop_button)
    user.wait_for_run()
    assert user.status.startswith("Volume: stopped") and np.isfinite(user.panel.result.layer.data).all()
    user.panel.model.setCurrentText("Mean curvature")
    assert user.status.startswith("Volume is not offered")
    user.click(user.panel.run_button)
    assert "Choose All slices" in notifications[0].message
    assert dock(ImpulsesPanel).panel.scope.slices.itemText(2) == "Volume: not offered"


def test_a_tiled_volume(dock, noisy, monkeypatch):
    monkeypatch.setattr(tiling, "LARGEST_WHOLE", 1000)
    monkeypatch.setitem(tiling.TILE_SIDES, 3, 32)
    volume = np.stack([noisy + z for z in range(6)])
    user, _ = begin(dock, DenoisePanel, volume, "Volume")
    np.testing.assert_array_equal(user.run().data, nr.denoise(volume, volume=True, **FEW).image)
    assert user.status.startswith("Finished 6 of 6 tiles")

    user.start_endless_run()
    user.click(user.panel.stop_button)
    user.wait_for_run()
    assert user.panel.result.layer.metadata["unfinished"] == "6 of 6 tiles"


def test_the_source_shows_through_an_unfinished_colour_slice(dock, stack):
    colour = np.stack([stack, stack / 2, stack / 3], axis=-1).clip(0, 255).astype("u1")
    user, _ = begin(dock, DenoisePanel, colour, rgb=True)
    user.start_endless_run()
    user.click(user.panel.stop_button)
    user.wait_for_run()
    result, drawn = user.panel.result.layer, user.canvas()
    result.visible = False
    np.testing.assert_array_equal(user.canvas(), drawn)
    user.set_stop_rules("0", "4")
    assert user.run().opacity == 1 and result.visible


def test_zoom_along_z_covers_the_source(dock, stack):
    user, source = begin(dock, ZoomPanel, stack, "Volume", scale=(3, 1, 1), translate=(1, 2, 3))
    user.panel.size_controls.row_factor.setValue(1)
    user.panel.size_controls.slice_factor.setValue(3)
    assert user.panel.output.text().startswith("18 x 24 x 28 from 6 x 24 x 28")
    result = user.run()
    expected = nr.zoom(stack, (3, 1, 1), volume=True, spacing=(3, 1, 1), **FEW).image
    np.testing.assert_array_equal(result.data, expected)
    for layer_corner, source_corner in (((0, 0, 0), (0, 0, 0)), (expected.shape, stack.shape)):
        np.testing.assert_allclose(
            result.data_to_world(np.subtract(layer_corner, 0.5)),
            source.data_to_world(np.subtract(source_corner, 0.5)),
        )


def test_inpainting_a_stack_by_labels_shapes_and_values(dock, stack):
    stack[4, 10:12, 10:12] = 3000
    user, _ = begin(dock, InpaintPanel, stack, scale=(2, 1, 1))
    mask = np.zeros(stack.shape, np.uint8)
    mask[1, 5:9, 6:12] = 1
    expected = nr.inpaint(stack, mask, **FEW).image
    user.viewer.add_labels(mask.copy(), scale=(2, 1, 1))
    np.testing.assert_array_equal(user.run().data, expected)
    user.viewer.add_shapes([np.array([[2, 4.5, 5.5], [2, 4.5, 11.5], [2, 8.5, 11.5], [2, 8.5, 5.5]])])
    np.testing.assert_array_equal(user.run().data, expected)

    user.panel.low.setText("2500")
    user.panel.tools.growth.setValue(1)
    user.panel.by_value.setChecked(True)
    mask[4, 9:13, 9:13] = 1
    result = user.run()
    user.viewer.dims.set_current_step(0, 0)
    user.wait_for_live_fill()
    np.testing.assert_array_equal(result.data, nr.inpaint(stack, mask, **FEW).image)


def test_a_region_limits_the_fill_of_one_slice(dock, noisy):
    user, _ = begin(dock, InpaintPanel, noisy)
    user.panel.live.setChecked(False)
    holes = user.viewer.add_shapes([np.array([[19.5, 29.5], [23.5, 35.5]])])
    user.panel.scope.region.setCurrentText("Rectangle")
    user.click(user.panel.scope.draw_button)
    user.panel.scope.shapes.layer.add_rectangles(np.array([[10, 20], [39, 49]]))
    assert user.panel.mask_choice.layer is holes
    mask = np.zeros(noisy.shape, bool)
    mask[20:24, 30:36] = True
    expected = nr.inpaint(noisy[10:40, 20:50], mask[10:40, 20:50], **FEW).image
    np.testing.assert_array_equal(user.run().data, expected)


def test_stop_ends_the_trial_that_tiles_begin_with(dock, noisy, monkeypatch):
    monkeypatch.setattr(tiling, "LARGEST_WHOLE", 1000)
    monkeypatch.setattr(tiling, "TILE_SIDES", {2: 96})
    user, _ = begin(dock, DenoisePanel, np.tile(noisy, (2, 3, 3)))
    user.set_stop_rules("1e-30", "1e9")
    began, init = threading.Event(), Run.__init__
    monkeypatch.setattr(Run, "__init__", lambda *args, **kwargs: began.set() or init(*args, **kwargs))
    user.click(user.panel.run_button)
    user.wait_until(began.is_set)
    worker = user.panel.controller.runner._worker.thread
    user.click(user.panel.stop_button)
    user.qtbot.waitUntil(lambda: not worker.is_alive(), timeout=120_000)
    assert user.status == "Stopped." and len(user.viewer.layers) == 1
