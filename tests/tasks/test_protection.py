"""Denoising gives back what stands clear of the noise, and warns when it removed something else."""

import numpy as np
import pytest
from reference import noisy, shapes
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.models import protection
from napari_restore.simulation.tomography import ct_noise

pytestmark = pytest.mark.filterwarnings("ignore::napari_restore.RestoreWarning")

DISTANCE = np.hypot(*np.indices((96, 96)) - 48)


def said(image, **settings):
    return " ".join(nr.denoise(image, **settings).warnings)


@pytest.mark.parametrize("refine", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_hot_lesion_keeps_its_peak(seed, refine):
    activity = ndimage.gaussian_filter((DISTANCE < 40) + 9.0 * (DISTANCE < 2), 1.1)
    scan = ndimage.gaussian_filter(np.random.default_rng(seed).poisson(8 * activity) / 8, 1.1)
    restored, body = nr.denoise(scan, refine=refine).image, (DISTANCE > 12) & (DISTANCE < 32)
    assert restored.max() > 0.9 * scan.max()
    assert restored[body].std() < 0.7 * scan[body].std()


def test_a_small_vessel_keeps_its_contrast_under_a_heavy_weight():
    clean = np.where(DISTANCE < 44, 50, -1000) + 170 * ndimage.gaussian_filter(1.0 * (DISTANCE < 2), 0.7)
    scan, vessel = clean + ct_noise(clean, 20), DISTANCE < 2
    plain, protected = (nr.denoise(scan, weight=80, protect=protect) for protect in (False, True))
    assert protected.recipe.chosen["stages"] == ["solver", "structure protection"]
    assert plain.recipe.chosen["stages"] == ["solver"]
    kept = [(result.image[vessel].mean() - 50) / (scan[vessel].mean() - 50) for result in (plain, protected)]
    assert kept[0] < 0.6 and kept[1] > 0.9


def test_pure_noise_is_not_given_back():
    image = noisy(np.zeros((256, 256)), 10)
    plain, protected = (nr.denoise(image, protect=protect).image for protect in (False, True))
    assert np.std(protected - plain) < 0.4


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_tumour_in_very_noisy_pet_keeps_its_peak_and_its_mean(seed):
    activity = ndimage.gaussian_filter((DISTANCE < 40) + 2.0 * (DISTANCE < 8), 1.1)
    grain = np.random.default_rng(seed).gamma(0.8, 1 / 0.8, activity.shape)
    scan, tumour = ndimage.gaussian_filter(activity * grain, 0.9), DISTANCE < 8
    plain, protected = (nr.denoise(scan, protect=protect).image for protect in (False, True))
    assert plain[tumour].max() < 0.8 * scan[tumour].max() < protected[tumour].max()
    assert protected[tumour].mean() == pytest.approx(scan[tumour].mean(), rel=0.05)
    assert protected.mean() == pytest.approx(scan.mean(), rel=0.01)


def test_the_long_tail_of_few_photons_is_not_given_back():
    clean = ndimage.gaussian_filter(data.camera()[:192, 128:320] / 40 + 0.3, 1.5)
    counts = np.random.default_rng(0).poisson(clean)
    plain, protected = (
        np.std(nr.denoise(counts, protect=protect).image - clean) for protect in (False, True)
    )
    assert protected < 1.05 * plain


def test_a_level_that_is_far_too_high_is_reported():
    image = noisy(data.camera()[:192, 128:320], 5)
    assert "far less noise than was assumed" in said(image, noise=25)
    assert not said(image, noise=5) and not said(image, strength=3)


def test_removing_more_than_the_noise_is_reported():
    known, scene = np.ones((1, 128, 128), bool), shapes(128, 128)[None, None].astype(np.float32)
    observed, deviation = noisy(scene, 4), np.full(scene.shape, 4.0)
    assert not protection.disagreement(observed, scene, deviation, known, 1)
    (warning,) = protection.disagreement(observed, ndimage.gaussian_filter(scene, 2), deviation, known, 1)
    assert "More was removed than the noise explains" in warning


@pytest.mark.parametrize("offset", [0, -700])
@pytest.mark.parametrize("seed", range(3))
def test_the_floor_of_a_magnitude_image_is_named(seed, offset):
    head = ndimage.gaussian_filter(80.0 * (DISTANCE < 36) + 50 * (DISTANCE < 12), 0.8)
    real, imaginary = np.random.default_rng(seed).normal(0, 14, (2, *head.shape))
    assert "Rician" in said(np.hypot(head + real, imaginary) + offset)
    assert "Rician" not in said(head + real + offset)
    assert "Rician" not in said(np.random.default_rng(seed).poisson(head / 4 + 2.5) + offset)
