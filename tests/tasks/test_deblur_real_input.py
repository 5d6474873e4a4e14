"""Deblurring with no PSF, a measured one, outliers and photon noise."""

import dataclasses

import numpy as np
import pytest
from reference import noisy, psnr
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.numerics.psf import gaussian

pytestmark = pytest.mark.filterwarnings("error::napari_restore.RestoreWarning")

PSF = gaussian(1.5)
SHARP = data.camera()[60:252:2, 140:332:2].astype(float)
SEEN = noisy(ndimage.convolve(SHARP, PSF), 2)


@pytest.fixture(scope="module")
def plain():
    return nr.deblur(SEEN, PSF)


def beads(sigma):
    scene = np.full((96, 96), 100.0)
    scene[12::24, 12::24] = 20_000
    return noisy(ndimage.gaussian_filter(scene, sigma), 3)


def test_a_measured_width_does_nearly_as_well_as_the_true_psf(plain):
    result = nr.deblur(SEEN)
    assert result.recipe.chosen["blur_sigma"] == pytest.approx([1.5, 1.5], rel=0.15)
    assert psnr(result.image, SHARP) > psnr(plain.image, SHARP) - 1 > psnr(SEEN, SHARP)
    np.testing.assert_allclose(nr.deblur(3 * SEEN - 1000).image, 3 * result.image - 1000, atol=0.5)
    reused = nr.apply(result.recipe, ndimage.gaussian_filter(SEEN, 1), reuse=True)
    assert reused.recipe.chosen["blur_sigma"] == result.recipe.chosen["blur_sigma"]


def test_a_bead_is_corrected_and_an_older_recipe_is_not(plain):
    bead = noisy(100 + 3000 * np.roll(np.pad(PSF, 6), (3, -2), (0, 1)) / PSF.max(), 2)
    with pytest.warns(nr.RestoreWarning):
        result = nr.deblur(SEEN, bead)
    assert all(word in " ".join(result.warnings) for word in ("background", "off centre"))
    assert psnr(result.image, SHARP) > psnr(plain.image, SHARP) - 0.3
    chosen = {key: value for key, value in result.recipe.chosen.items() if not key.startswith("psf_")}
    with pytest.warns(nr.RestoreWarning, match="rings"):
        older = nr.apply(dataclasses.replace(result.recipe, chosen=chosen), SEEN, reuse=True)
    assert "background" not in " ".join(older.warnings)


def test_a_psf_that_is_too_wide_is_named():
    with pytest.warns(nr.RestoreWarning):
        said = " ".join(nr.deblur(SEEN, gaussian(3.5), max_iterations=30).warnings)
    assert "wider than the image's own blur" in said and "rings" in said


def test_hot_and_dead_pixels_are_replaced_in_their_own_slice_and_channel(plain):
    stack = np.stack([np.stack([SEEN] * 2)] * 2)
    stack[1, 0, 20, 30], stack[1, 0, 60:62, 70:72], stack[1, 1, 8, 80] = 4095, 900, -200
    told, result = (nr.deblur(stack, PSF, channel_axis=1, noise=noise).image for noise in (2, None))
    assert abs(told[1] - told[0]).max() < 8
    assert psnr(result[1, 0], SHARP) > psnr(plain.image, SHARP) - 0.5


@pytest.mark.parametrize("sigma", [0.7, 1.5])
def test_real_points_are_sharpened_with_no_alarm(sigma):
    picture = beads(sigma)
    result = nr.deblur(picture, gaussian(sigma))
    assert not result.note
    assert (result.image[12::24, 12::24] > 2 * picture[12::24, 12::24]).all()


@pytest.mark.parametrize("value", [0, 120, 400])
def test_a_constant_outside_the_circle_stays_and_does_not_ring(plain, value):
    inside = np.hypot(*np.indices(SEEN.shape) - 47.5) < 46
    result = nr.deblur(np.where(inside, SEEN, value), PSF).image
    assert (result[~inside] == value).all()
    assert psnr(result[inside], SHARP[inside]) > psnr(plain.image[inside], SHARP[inside]) - 0.5


def test_clipped_highlights_do_not_ring():
    scene = SHARP.copy()
    scene[20:23, 20:23] = scene[60:80, 60:80] = 3000
    picture = np.minimum(noisy(ndimage.convolve(scene, PSF), 2), 255)
    rest = ~ndimage.binary_dilation(picture == 255, iterations=2)
    told, found = (nr.deblur(picture, PSF, ignore=mask).image for mask in (picture == 255, None))
    assert psnr(found[rest], scene[rest]) > psnr(told[rest], scene[rest]) - 0.2


@pytest.mark.parametrize("volume", [False, True])
def test_the_rim_of_a_clipped_region_stays_under_the_ceiling(volume):
    radius = np.linalg.norm(np.indices((32,) * (2 + volume)) - 15.7, axis=0)
    scan = np.minimum(noisy(ndimage.gaussian_filter(np.where(radius < 9, 6000.0, 40), 1.5), 10), 3071)
    result = nr.deblur(scan, gaussian((1.5,) * scan.ndim), volume=volume)
    assert result.image.max() == 3071
    chosen = {key: value for key, value in result.recipe.chosen.items() if key != "caps_clipped"}
    with pytest.warns(nr.RestoreWarning, match="clipped at 3071"):
        assert (
            nr.apply(dataclasses.replace(result.recipe, chosen=chosen), scan, reuse=True).image.max() > 3400
        )


def test_a_spot_that_is_sharpened_beyond_the_ceiling_keeps_its_height_and_is_mentioned():
    scene = np.full((64, 64), 20.0)
    scene[10:20, 10:20], scene[44:47, 44:47] = 900, 420
    with pytest.warns(nr.RestoreWarning, match="clipped at 255"):
        result = nr.deblur(np.minimum(noisy(ndimage.convolve(scene, PSF), 1), 255), PSF).image
    assert result[45, 45] > 330 and result[:30, :30].max() == 255


@pytest.mark.parametrize("noise", [0, 2])
@pytest.mark.parametrize(("ground", "ink"), [(255, 20), (0, 200)])
def test_a_flat_background_at_the_end_of_the_range_is_data(noise, ground, ink):
    scene = np.full((96, 96), float(ground))
    scene[20:70, 30:40] = scene[40:48, 50:85] = ink
    picture = np.rint(noisy(ndimage.convolve(scene, PSF), noise)).clip(0, 255)
    result = nr.deblur(picture, PSF)
    assert not result.note
    assert psnr(result.image, scene) > psnr(picture, scene) + 4


def test_a_volume_takes_a_3d_a_2d_or_a_measured_psf():
    scene = 200.0 * (np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0) < 11)
    stack = noisy(ndimage.gaussian_filter(scene, (2, 1, 1)), 2)
    given, flat, measured = (
        nr.deblur(stack, k, volume=True) for k in (gaussian((2, 1, 1)), gaussian(1), None)
    )
    assert measured.recipe.chosen["blur_sigma"] == pytest.approx([2, 1, 1], rel=0.15)
    scores = [psnr(image, scene) for image in (stack, flat.image, measured.image, given.image)]
    assert scores[0] < scores[1] < min(scores[2:]) - 2
