"""The Noise and Grain rows, in a real viewer."""

import numpy as np
import pytest

import napari_restore as nr
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel


def setting(user):
    return user.panel.advanced.options.inputs["noise"]


def test_the_noise_in_words_and_as_a_map(user, noisy):
    noise = user.panel.noise
    assert not noise.map_button.isEnabled()
    chosen = user.run().metadata["recipe"].chosen
    assert noise.label.text() == NoiseModel.nested("noise_model", chosen["noise_model"]).describe("HU")
    layer = user.click_for_layer(noise.map_button)
    assert (layer.name, layer.data.shape) == ("scan noise", noisy.shape)
    assert np.median(layer.data) == pytest.approx(20, rel=0.2)
    assert user.panel.image.layer.name == "scan"


def test_a_dragged_region_sets_the_level_until_the_button_is_released(user, noisy):
    noise = user.panel.noise
    shapes = user.click_for_layer(noise.region_button)
    user.drag(shapes, (20, 24), (44, 56))
    level = float(setting(user).value)
    assert level == pytest.approx(noisy[20:44, 24:56].std(), rel=0.05)
    np.testing.assert_array_equal(user.run().data, nr.denoise(noisy, noise=level).image)
    assert noise.label.text().endswith("(from the region)")
    assert user.panel.scope.shapes.layer is None

    with user.qtbot.waitSignal(user.panel.controller.runner.finished, timeout=120_000):
        user.click(noise.region_button)
    np.testing.assert_array_equal(user.panel.result.layer.data, nr.denoise(noisy).image)


def test_a_small_region_is_refused_and_another_image_drops_the_level(dock, user, noisy):
    inpaint = dock(InpaintPanel)
    user.panel.noise.region_button.click()
    shapes = user.panel.noise.shapes
    shapes.add_rectangles([[2, 2], [4, 4]])
    assert "Draw a larger one" in user.status and not setting(user).value
    shapes.add_ellipses([[32, 40], [12, 16]])
    assert float(setting(user).value) == pytest.approx(20, rel=0.1)
    assert inpaint.panel.mask_choice.layer is None
    user.viewer.add_image(noisy / 10)
    assert not setting(user).value and not user.panel.noise.region_button.isChecked()


def test_a_region_across_an_edge_is_questioned(user):
    user.viewer.add_image(np.random.default_rng(0).normal(200.0 * (np.indices((64, 64))[1] > 32), 3))
    user.run()
    with user.qtbot.waitSignal(user.panel.controller.runner.finished, timeout=120_000):
        user.click_for_layer(user.panel.noise.region_button).add_rectangles([[10, 20], [40, 44]])
    assert "may hold an edge" in user.panel.noise.label.text()


def test_a_colour_image_gets_a_level_for_each_channel(dock):
    user = dock(DenoisePanel)
    colour = np.random.default_rng(0).normal(0.5, (0.02, 0.05, 0.1), (48, 48, 3)).astype(np.float32)
    user.viewer.add_image(colour, rgb=True)
    user.click_for_layer(user.panel.noise.region_button).add_rectangles([[4, 4], [44, 44]])
    levels = [float(part) for part in setting(user).value.split(",")]
    assert levels == pytest.approx([0.02, 0.05, 0.1], rel=0.1)
    np.testing.assert_array_equal(user.run().data, nr.denoise(colour, noise=levels, channel_axis=-1).image)
    user.panel.advanced.options.load({"noise": [1.5, 2.0, 3.0]})
    assert user.panel.advanced.arguments()["noise"] == [1.5, 2, 3]


def test_grain_in_denoise_runs_again(user, noisy):
    layer = user.run()
    with user.qtbot.waitSignal(user.panel.controller.runner.finished, timeout=120_000):
        user.panel.grain.slider.setValue(6)
    np.testing.assert_array_equal(layer.data, nr.denoise(noisy, grain=0.3).image)


def test_grain_in_inpaint_updates_the_live_fill(dock, noisy):
    user, holes = dock(InpaintPanel), np.zeros(noisy.shape, np.uint8)
    holes[24:36, 30:44] = 1
    user.viewer.add_image(noisy, metadata={"value_unit": "HU"})
    user.viewer.add_labels(holes)
    layer = user.run()
    user.panel.grain.box.setValue(1)
    user.wait_for_live_fill()
    np.testing.assert_array_equal(layer.data, nr.inpaint(noisy, holes, grain=1).image)
    assert " HU" in user.panel.noise.text()
