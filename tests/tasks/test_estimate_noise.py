import numpy as np
import pytest
from reference import noisy, psnr, shapes
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.estimation import noise_network

PHOTO = data.camera()[60:252, 160:352].astype(float)
PHOTONS = 4.0 * np.random.default_rng(0).poisson(PHOTO / 4)


def normal(*shape):
    return np.random.default_rng(1).normal(size=shape)


@pytest.mark.parametrize("task", [nr.denoise, nr.deblur])
@pytest.mark.filterwarnings("ignore::napari_restore.RestoreWarning")
def test_the_estimate_is_the_one_that_a_task_makes_once(task, monkeypatch, tmp_path):
    estimate, calls, summarise = nr.estimate_noise(PHOTONS), [], noise_network.summarise
    monkeypatch.setattr(noise_network, "summarise", lambda *given: calls.append(1) or summarise(*given))
    automatic, given = (task(PHOTONS, noise=noise, max_iterations=3) for noise in (None, estimate))
    assert len(calls) == 1 and np.array_equal(automatic.image, given.image)
    given.recipe.save(tmp_path / "recipe.json")
    assert np.array_equal(nr.apply(tmp_path / "recipe.json", PHOTONS).image, given.image)


def test_a_region_with_the_whole_images_estimate_gets_its_pixels():
    region = nr.denoise(PHOTONS[32:160, 48:176], noise=nr.estimate_noise(PHOTONS)).image
    assert np.std((region - nr.denoise(PHOTONS).image[32:160, 48:176])[24:-24, 24:-24]) < 0.4


def test_the_covariance_between_channels():
    mixing = np.array([[10, 3, 0], [9, -4, 2], [14, 0, 8.0]])
    image = data.astronaut()[40:232, 140:332] + normal(192, 192, 3) @ mixing.T
    estimate, true = nr.estimate_noise(image, channel_axis=-1), mixing @ mixing.T
    assert estimate.covariance == pytest.approx(true, rel=0.2)
    assert estimate.deviation.shape == image.shape
    assert "shared between channels" in repr(estimate)


def test_directional_noise_is_named_and_removed():
    lines = ndimage.gaussian_filter1d(normal(192, 192), 1.3, axis=1)
    image = shapes(192, 192) + 15 * lines / lines.std()
    down, across = nr.estimate_noise(image).model.spectrum().neighbour_correlations()
    assert down < 0.3 < 0.6 < across and "directional" in repr(nr.estimate_noise(image))
    assert psnr(nr.denoise(image).image, shapes(192, 192)) > psnr(image, shapes(192, 192)) + 6


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.filterwarnings("ignore::napari_restore.RestoreWarning")
def test_coarse_grain_is_removed(width, refine):
    clean, grain = shapes(256, 256), ndimage.gaussian_filter(normal(256, 256), width)
    image = clean + 12 * grain / grain.std()
    assert psnr(nr.denoise(image, refine=refine).image, clean) > psnr(image, clean) + 6 / width


def test_a_stack_has_a_map_for_each_slice():
    stack = np.stack([noisy(PHOTO, level, seed) for seed, level in enumerate((10, 10, 30, 10))])
    stack[0, :5] = np.nan
    deviation = nr.estimate_noise(stack).deviation
    assert np.nanmedian(deviation, axis=(1, 2)) == pytest.approx([10, 10, 30, 10], rel=0.12)
    assert np.array_equal(np.isnan(deviation), np.isnan(stack))


@pytest.mark.parametrize("shape", [(2, 2), (1, 40), (9, 300), (33, 47)])
def test_a_constant_image_has_no_noise(shape):
    estimate = nr.estimate_noise(np.full(shape, 7, np.uint8))
    assert estimate.level == 0 and estimate.deviation.max() < 1e-6
