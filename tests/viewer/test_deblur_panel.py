"""The Deblur widget and its choice of PSF, in a real viewer."""

import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from napari_restore.numerics import psf
from napari_restore.viewer.widgets import psf_choice
from napari_restore.viewer.widgets.deblur import DeblurPanel


@pytest.fixture
def user(dock):
    return dock(DeblurPanel)


def test_each_shape_in_pixels_and_in_millimetres(user, noisy):
    user.viewer.add_image(noisy, scale=(0.5, 0.25), units=("mm", "mm"))
    blur = user.panel.psf
    blur.angle.setValue(30)
    for unit, spacing in (("pixels", (1, 1)), ("mm", (0.5, 0.25))):
        blur.unit.setCurrentText(unit)
        for shape, expected in {
            psf_choice.SIGMA: psf.gaussian(2, spacing=spacing),
            psf_choice.FWHM: psf.gaussian(2 / 2.35482, spacing=spacing),
            psf_choice.DISC: psf.disc(2, spacing=spacing),
            psf_choice.MOTION: psf.motion(2, 30, spacing=spacing),
        }.items():
            blur.shape.setCurrentText(shape)
            np.testing.assert_allclose(blur.kernel(), expected, atol=1e-6)
            assert blur.caption.text() == "{} x {} pixels".format(*expected.shape)
            assert not blur.thumbnail.pixmap().isNull()


def test_a_psf_layer_and_the_controls_reach_the_python_call(user):
    kernel, clean, shaken = user.viewer.open_sample("napari-restore", "shaken")
    user.panel.psf.shape.setCurrentText(psf_choice.LAYER)
    assert (user.panel.image.layer, user.panel.psf.source.layer) == (shaken, kernel)
    user.set_stop_rules("", "30")
    result = user.run()
    assert np.std(result.data - clean.data) < 0.6 * np.std(shaken.data - clean.data)

    with user.qtbot.waitSignal(user.panel.controller.runner.finished, timeout=120_000):
        user.panel.border.setCurrentText("Periodic")
        user.panel.strength.box.setValue(2)
    expected = nr.deblur(shaken.data, kernel.data, border="periodic", strength=2, max_iterations=30)
    np.testing.assert_array_equal(result.data, expected.image)


def test_a_bad_psf_is_explained_at_once_and_on_run(user, noisy, notifications):
    user.panel.psf.shape.setCurrentText(psf_choice.LAYER)
    image = user.viewer.add_image(noisy)
    assert "No layer holds a PSF" in user.panel.psf.caption.text()
    for kernel, words in (
        (np.array([[1.0, -1], [0, 0]]), "sums to zero"),
        (np.array([[1, np.nan], [0, 0]]), "NaN"),
        (np.ones((65, 9)), "larger than the image"),
    ):
        layer = user.viewer.add_image(kernel, contrast_limits=(0, 1))
        user.viewer.layers.selection.active = image
        assert words in user.panel.psf.caption.text()
        user.run_and_fail()
        assert words in notifications[-1].message
        user.viewer.layers.remove(layer)


def test_inner_krylov_residuals_lie_between_the_iterations(user, noisy):
    user.viewer.add_image(noisy)
    user.panel.model.setCurrentIndex(user.panel.model.findData("curvature"))
    user.set_stop_rules("0", "3")
    user.run()
    at, _ = user.panel.inspector.plot.curves["Krylov residual"].getData()
    assert len(at) > 3 and at[-1] == 3 and (np.diff(at) > 0).all()
    assert "Krylov iterations" not in user.panel.inspector.plot.curves


def blurred(sigma, shape=(96, 96)):
    """A bright ball or disc, blurred by a Gaussian."""
    radius = np.sqrt(sum((axis - size / 2) ** 2 for axis, size in zip(np.indices(shape), shape, strict=True)))
    image = ndimage.gaussian_filter(200.0 * (radius < min(shape) / 3), sigma)
    return (image + np.random.default_rng(0).normal(0, 0.5, shape)).astype(np.float32)


def test_the_width_is_measured_by_default_shown_and_editable(user):
    image, blur = blurred(1.5), user.panel.psf
    user.viewer.add_image(image, scale=(0.5, 0.5), units=("mm", "mm"))
    user.set_stop_rules("", "5")
    assert blur.extent.text() == "auto"
    expected = nr.deblur(image, max_iterations=5)
    np.testing.assert_array_equal(user.run().data, expected.image)
    assert blur.extent.value() == expected.recipe.chosen["blur_sigma"][0] == pytest.approx(1.5, rel=0.15)
    blur.unit.setCurrentText("mm")
    assert blur.extent.value() == pytest.approx(0.75, rel=0.15)
    assert blur.shape.currentText() == psf_choice.MEASURED

    with user.qtbot.waitSignal(user.panel.controller.runner.finished, timeout=120_000):
        blur.extent.setValue(0.5)
    assert (blur.shape.currentText(), blur.extent.value()) == (psf_choice.SIGMA, 0.5)
    expected = nr.deblur(image, psf.gaussian(1), max_iterations=5)
    np.testing.assert_array_equal(user.panel.result.layer.data, expected.image)


def test_another_image_forgets_the_measured_width(user):
    user.viewer.add_image(blurred(1.5))
    user.set_stop_rules("", "2")
    user.run()
    user.viewer.add_image(blurred(2.5))
    assert user.panel.psf.extent.text() == "auto"


def test_a_volume_with_measured_widths_given_widths_and_a_psf_layer(user):
    volume, blur = blurred((2, 1, 1), (32, 40, 40)), user.panel.psf
    kernel = psf.gaussian((1.2, 0.7, 0.9))
    user.viewer.add_image(kernel, name="bead")
    user.viewer.add_image(volume)
    user.set_stop_rules("", "3")
    user.panel.scope.slices.setCurrentText("Volume")
    assert user.panel.model.currentData() == "tv" and "not offered" not in user.status
    expected = nr.deblur(volume, volume=True, max_iterations=3)
    np.testing.assert_array_equal(user.run().data, expected.image)
    assert [box.value() for box in blur.widths] == expected.recipe.chosen["blur_sigma"]

    for box, width in zip(blur.widths, (1.2, 0.7, 0.9), strict=True):
        assert box.isVisible()
        box.setValue(width)
    expected = nr.deblur(volume, kernel, volume=True, max_iterations=3)
    np.testing.assert_array_equal(user.run().data, expected.image)
    blur.shape.setCurrentText(psf_choice.LAYER)
    assert blur.caption.text() == "11 x 7 x 9 pixels"
    np.testing.assert_array_equal(user.run().data, expected.image)

    user.panel.model.setCurrentText("Minimal surface")
    assert user.panel.advanced.method.volume
    user.panel.scope.slices.setCurrentText("This slice")
    assert user.panel.model.currentData() == "elastica"
