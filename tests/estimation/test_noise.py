import numpy as np
import pytest
from reference import noisy, shapes
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.models.bands import band_variances, split_bands
from napari_restore.simulation import phantom


def estimate(image):
    return nr.estimate_noise(image)


@pytest.mark.parametrize("sigma", [5, 10, 25])
def test_white_noise_on_a_photograph(sigma):
    noise = estimate(noisy(data.camera(), sigma))
    assert noise.level == pytest.approx(sigma, rel=0.08)
    assert noise.spectrum[3:] == pytest.approx(1, abs=0.2)


def test_correlated_noise_is_measured_in_full():
    grain = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(256, 256)), 0.6)
    noise = estimate(shapes(256, 256) + 10 * grain / grain.std())
    assert noise.level == pytest.approx(10, rel=0.2)
    assert noise.spectrum[3:7] == pytest.approx(4.3 * np.exp(-((3.7 * noise.frequencies[3:7]) ** 2)), rel=0.3)


def test_texture_beside_a_plain_area_is_not_noise():
    scene = np.where(np.arange(192) < 96, 30, 40 + data.grass()[:192, :192])
    assert estimate(noisy(scene, 5)).level == pytest.approx(5, rel=0.1)


def test_normal_texture_beside_a_dark_area_is_doubted():
    """It has all the statistics of grainy photon noise on white read noise."""
    grain = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(192, 192)), 0.5)
    scene = np.where(np.arange(192) < 96, 30, 160 + 25 * grain / grain.std())
    with pytest.warns(nr.RestoreWarning, match="hard to tell from fine texture"):
        assert np.median(estimate(noisy(scene, 5)).deviation[:, :90]) == pytest.approx(5, rel=0.1)


@pytest.mark.parametrize("value", [1e3, 1e5, -1e5])
def test_one_hot_pixel_does_not_change_the_level(value):
    image = noisy(data.camera()[:192, 128:320], 10)
    level, image[50, 50] = estimate(image).level, value
    assert estimate(image).level == pytest.approx(level, rel=0.08)


def test_ct_noise_differs_between_the_body_and_the_air():
    scan, clean = phantom.abdomen()
    deviation = estimate(scan).deviation
    for part in (clean > -300, abs(clean + 1000) < 1):
        assert np.sqrt(np.mean(deviation[part] ** 2)) == pytest.approx((scan - clean)[part].std(), rel=0.2)
    assert np.array_equal(np.isnan(deviation), clean == phantom.PADDING_HU)


def test_clipped_areas_and_clean_drawings():
    image = noisy(shapes(128, 128), 10)
    image[:80] = 0
    assert np.median(estimate(image).deviation[80:]) == pytest.approx(10, rel=0.15)
    assert estimate(np.indices((64, 64))[0] // 32 * 100.0).level < 1e-3


def test_a_single_row_falls_back_on_differences():
    assert estimate(noisy(np.zeros((1, 4000)), 3)).level == pytest.approx(3, rel=0.1)


def test_the_variance_of_each_band_matches_a_sample_of_the_noise():
    model = estimate(ndimage.gaussian_filter(noisy(np.zeros((256, 256))), (0.5, 1))).model
    sample = model.sample((1, 1, 512, 512), np.random.default_rng(0))
    measured = [band.var() for band in split_bands(sample)]
    assert measured == pytest.approx(band_variances(model.spectrum())[0], rel=0.1)
