"""Runs on one slice or a region take the whole layer's estimates, and the noise can be looked at."""

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QFileDialog
from scipy import ndimage

import napari_restore as nr
from napari_restore.viewer.running import study
from napari_restore.viewer.widgets.deblur import DeblurPanel
from napari_restore.viewer.widgets.denoise import DenoisePanel

pytestmark = pytest.mark.filterwarnings("ignore::napari_restore.RestoreWarning")
Y, X = np.indices((112, 128))
SCENE = ndimage.gaussian_filter(200.0 * ((Y // 28 + X // 32) % 2), 1)
# The noise rises to the right, and from slice to slice.
STACK = np.float32([SCENE + np.random.default_rng(z).normal(0, (3 + X / 10) * (1 + z / 4)) for z in range(6)])


def begin(dock, panel_class, data=STACK, **options):
    user = dock(panel_class)
    source = user.viewer.add_image(data.copy(), name="study", **options)
    if data.ndim > 2:
        user.viewer.dims.set_current_step(0, 5)
    return user, source


def mark_region(user, *place):
    user.viewer.add_shapes([[(*place, y, x) for y, x in ((8, 48), (8, 127), (103, 127), (103, 48))]])
    user.panel.scope.region.setCurrentText("Rectangle")


@pytest.mark.parametrize(("panel", "task"), [(DenoisePanel, nr.denoise), (DeblurPanel, nr.deblur)])
def test_a_slice_and_a_region_match_the_whole_study(dock, panel, task):
    user, _ = begin(dock, panel)
    user.panel.strength.box.setValue(1.3)
    user.set_stop_rules("1e-4", "")
    expected = task(STACK, strength=1.3, tolerance=1e-4)
    np.testing.assert_array_equal(user.run().data[0], expected.image[5])
    mark_region(user, 5)
    for slices, kept in (("This slice", np.s_[5:]), ("All slices", np.s_[:])):
        user.panel.scope.slices.setCurrentText(slices)
        region = user.run()
        assert region.metadata["recipe"].chosen == expected.recipe.chosen
        assert "noise" not in region.metadata["recipe"].settings
        difference = (region.data - expected.image[kept, 8:104, 48:])[:, 24:-24, 24:]
        assert difference.std() < 0.05 * (STACK - expected.image).std()


def test_the_recipe_of_a_preview_gives_its_pixels(dock):
    user, _ = begin(dock, DenoisePanel)
    preview = user.run()
    replayed = nr.apply(preview.metadata["recipe"], STACK[5], reuse=True)
    np.testing.assert_array_equal(replayed.image, preview.data[0])
    next(a for a in user.panel.recipe_button.entries.actions() if a.text() == "Copy as Python").trigger()
    exec(QApplication.clipboard().text(), copied := {})
    np.testing.assert_array_equal(copied["image"], preview.data)


def test_a_region_of_a_colour_picture(dock):
    user, colour = dock(DenoisePanel), np.moveaxis(STACK[:4], 0, -1).clip(0, 255).astype("u1")
    user.viewer.add_image(colour, rgb=True)
    mark_region(user)
    assert user.run().metadata["recipe"].chosen == nr.denoise(colour, channel_axis=-1).recipe.chosen


def test_the_study_is_measured_once_for_its_data(dock, monkeypatch):
    def counting(task, *arguments, make_job=study.make_job, **options):
        measured.extend([task] * (task.name == "denoise"))
        return make_job(task, *arguments, **options)

    def level():
        return user.run().metadata["recipe"].chosen["noise"]

    measured = []
    monkeypatch.setattr(study, "make_job", counting)
    user, source = begin(dock, DenoisePanel)
    first = level()
    user.viewer.dims.set_current_step(0, 1)
    user.panel.strength.box.setValue(2)
    user.wait_for_live_fill()
    assert level() == first and len(measured) == 1
    source.data = 2 * STACK
    assert level() == pytest.approx(2 * first, rel=0.01)
    source.data[:] *= 2
    assert level() == pytest.approx(4 * first, rel=0.01)


def test_the_map_of_the_slice_in_view_after_a_run_on_all(dock):
    user, source = begin(dock, DenoisePanel, scale=(3, 1, 1))
    user.panel.scope.slices.setCurrentText("All slices")
    user.run()
    user.viewer.dims.set_current_step(0, 2)
    layer = user.click_for_layer(user.panel.noise.map_button)
    np.testing.assert_allclose(layer.data[0], nr.estimate_noise(STACK).deviation[2], rtol=1e-5)
    np.testing.assert_allclose(layer.data_to_world((0, 0, 0)), source.data_to_world((2, 0, 0)))
    user.viewer.dims.order = (1, 0, 2)
    user.click(user.panel.noise.map_button)
    assert "other axes" in user.status


def test_the_spectrum_follows_the_image(dock):
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 40, SCENE.shape), 1)
    user, _ = begin(dock, DenoisePanel, SCENE + grain)
    noise = user.panel.noise
    assert not noise.spectrum_button.isEnabled()
    user.run()
    user.click(noise.spectrum_button)
    plot = noise.spectrum_plot.getPlotItem()
    frequencies, power = plot.items[-1].getData()
    assert np.interp(0.1, frequencies, power) > 2 and np.interp(0.45, frequencies, power) < 0.5
    assert "cycles per pixel" in plot.getAxis("bottom").labelText
    user.viewer.add_image(SCENE)
    assert len(plot.items) == 1
    user.click(noise.spectrum_button)
    assert noise.spectrum_plot.isHidden() and not noise.spectrum_button.isEnabled()


def test_a_recipe_with_a_noise_model_and_without_protection(user, noisy, tmp_path, monkeypatch):
    expected = nr.denoise(noisy, noise=nr.estimate_noise(STACK[0]), protect=False)
    expected.recipe.save(path := tmp_path / "recipe.json")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    next(a for a in user.panel.recipe_button.entries.actions() if a.text() == "Load…").trigger()
    inputs = user.panel.advanced.options.inputs
    assert (inputs["noise"].value, inputs["protect"].value) == ("from the recipe", False)
    result = user.run()
    np.testing.assert_array_equal(result.data, expected.image)
    assert result.metadata["recipe"].settings["noise"] == expected.recipe.settings["noise"]
