"""Copy as Python: the text runs as it is pasted, and gives the widget's pixels."""

import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_restore as nr
from napari_restore.engine import tiling
from napari_restore.viewer.widgets import psf_choice
from napari_restore.viewer.widgets.deblur import DeblurPanel
from napari_restore.viewer.widgets.degrade import DegradePanel
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.zoom import ZoomPanel

pytestmark = pytest.mark.filterwarnings("ignore::napari_restore.RestoreWarning")

RANDOM = np.random.default_rng(0)
STACK = RANDOM.normal(100, 10, (10, 20, 24)).astype("f4") + 80 * (np.arange(24) > 9).astype("f4")


def pick(user, title):
    next(a for a in user.panel.recipe_button.entries.actions() if a.text().startswith(title)).trigger()


def check_copy(user, layer=None):
    """Returns the text."""
    layer = user.run() if layer is None else layer
    QApplication.clipboard().clear()
    pick(user, "Copy as Python")
    exec(text := QApplication.clipboard().text(), names := {})
    np.testing.assert_array_equal(names["image"], layer.data, strict=True, err_msg=text)
    return text


def quick(dock, panel_class):
    user = dock(panel_class)
    user.set_stop_rules("", "3")
    return user


def mark_region(user, corners):
    user.panel.scope.region.setCurrentText("Rectangle")
    user.click(user.panel.scope.draw_button)
    user.panel.scope.shapes.layer.add_rectangles(np.array(corners, float))


@pytest.mark.parametrize("panel_class", [DenoisePanel, InpaintPanel, ZoomPanel])
def test_slices_and_volumes_along_any_axes(dock, panel_class):
    user, pixels = quick(dock, panel_class), STACK.copy()
    pixels[:, :2] = -7
    user.viewer.add_image(pixels, name='it\'s "a" scan', scale=(2, 1, 1), metadata={"padding": (-7, -7)})
    if panel_class is InpaintPanel:
        user.viewer.add_labels((STACK > 190).astype("u1"), scale=(2, 1, 1))
    for order in ((0, 1, 2), (2, 0, 1)):
        user.viewer.dims.order = order
        for slices in ("This slice", "All slices", "Volume"):
            user.panel.scope.slices.setCurrentText(slices)
            check_copy(user)


@pytest.mark.parametrize("panel_class", [DenoisePanel, ZoomPanel])
def test_a_region_of_a_lazy_colour_stack_with_uneven_noise(dock, panel_class):
    user = quick(dock, panel_class)
    pixels = 0.5 + RANDOM.normal(size=(2, 96, 96, 3)) * np.linspace(0.01, 0.1, 96)[:, None]
    user.viewer.add_image(da.from_array(pixels.astype("f4")), rgb=True)
    user.viewer.dims.set_current_step(0, 1)
    mark_region(user, [(1, 0, 50), (1, 0, 90), (1, 30, 90), (1, 30, 50)])
    for slices in ("This slice", "All slices"):
        user.panel.scope.slices.setCurrentText(slices)
        assert ":31, 50:91" in check_copy(user)


def test_a_slice_that_python_would_cut_into_tiles(dock, monkeypatch):
    monkeypatch.setattr(tiling, "LARGEST_WHOLE", 100)
    monkeypatch.setitem(tiling.TILE_SIDES, 2, 32)
    user = quick(dock, DenoisePanel)
    user.viewer.add_image(np.tile(STACK[0], (1, 6)))
    assert "nr.start" in check_copy(user)


def test_a_chain_begins_with_its_degrade_step_or_its_first_open_layer(dock):
    first = dock(DegradePanel)
    clean = first.viewer.add_image(STACK, name="clean")
    first.panel.psf.shape.setCurrentText(psf_choice.SIGMA)
    first.panel.psf.extent.setValue(0.8)
    first.panel.photons.setValue(200)
    damaged = first.click_for_layer(first.panel.run_button)
    check_copy(first, damaged)
    second = quick(dock, DenoisePanel)
    second.panel.image.choose(damaged)
    denoised, third = second.run(), quick(dock, ZoomPanel)
    third.panel.image.choose(denoised)
    clean.name = "truth"
    text = check_copy(third)
    assert "['truth']" in text and "nr.degrade(image[4], psf=nr.gaussian_psf(0.8), photons=200.0)" in text
    assert [step.task for step in third.panel.result.layer.metadata["recipe"].steps] == ["denoise", "zoom"]
    first.viewer.layers.remove(clean)
    assert "nr.degrade" not in check_copy(third)
    denoised.data = denoised.data + 1
    assert "denoise'" not in check_copy(third)


def test_no_psf_is_spelt_out(dock, tmp_path, monkeypatch):
    user = quick(dock, DeblurPanel)
    user.viewer.add_image(nr.disc_psf(2), name="bead")
    user.panel.image.choose(user.viewer.add_image(STACK, scale=(2, 1, 0.7)))
    psf = user.panel.psf
    psf.unit.setCurrentIndex(1)
    psf.extent.setValue(1.1)
    for shape in (psf_choice.SIGMA, psf_choice.FWHM, psf_choice.DISC, psf_choice.MOTION, psf_choice.LAYER):
        psf.shape.setCurrentText(shape)
        assert "[[" not in check_copy(user)
    psf.shape.setCurrentText(psf_choice.FWHM)
    user.panel.scope.slices.setCurrentText("Volume")
    assert "gaussian_psf" in check_copy(user)
    nr.Recipe("deblur", {"psf": nr.gaussian_psf(1).tolist(), "max_iterations": 2}).save(tmp_path / "r.json")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "r.json"), ""))
    pick(user, "Load")
    assert "[[" not in check_copy(user)


def test_a_mask_that_is_no_array_is_refused(dock, notifications):
    user = dock(InpaintPanel)
    user.viewer.add_image(STACK[0])
    user.viewer.add_shapes([[(2, 2), (6, 6)]], name="holes")
    pick(user, "Copy as Python")
    assert "'holes' is none" in notifications.pop().message


def test_degrade_loads_a_recipe_exactly(dock, tmp_path, monkeypatch):
    expected = nr.degrade(STACK[0], photons=12.5, noise=0.00012, impulses=0.0725, seed=2**31)
    expected.recipe.save(tmp_path / "r.json")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(tmp_path / "r.json"), ""))
    user = dock(DegradePanel)
    user.viewer.add_image(STACK[0])
    pick(user, "Load")
    layer = user.click_for_layer(user.panel.run_button)
    np.testing.assert_array_equal(layer.data, expected.image)
    assert layer.metadata["recipe"] == expected.recipe
