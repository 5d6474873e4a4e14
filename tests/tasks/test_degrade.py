import numpy as np
import pytest
from reference import psnr, shapes
from scipy import ndimage
from skimage.metrics import structural_similarity
from skimage.transform import downscale_local_mean

import napari_restore as nr
from napari_restore.measure.scores import compare

CLEAN = shapes(96, 96)


def test_blur_and_downsampling():
    psf = np.array([[1, 2], [0, 1]])
    expected = downscale_local_mean(ndimage.convolve(CLEAN[:, :95], psf / 4)[:, :93], 3)
    np.testing.assert_allclose(nr.degrade(CLEAN[:, :95], psf=psf, downsample=3).image, expected)


@pytest.mark.parametrize(("kind", "correlated"), [("gaussian", False), ("ct", True)])
def test_noise_has_its_level_and_follows_the_seed(kind, correlated):
    first, again, other = (
        nr.degrade(CLEAN, noise=7, noise_kind=kind, seed=s).image - CLEAN for s in (1, 1, 2)
    )
    assert first.std() == pytest.approx(7, rel=0.15)
    assert (np.corrcoef(first[1:].ravel(), first[:-1].ravel())[0, 1] > 0.2) == correlated
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_impulses_in_an_8_bit_colour_stack():
    damaged = nr.degrade(np.full((2, 64, 64, 3), 90, np.uint8), impulses=0.4, channel_axis=-1).image
    values, counts = np.unique(damaged, return_counts=True)
    assert values.tolist() == [0, 90, 255]
    np.testing.assert_allclose(counts / damaged.size, [0.2, 0.6, 0.2], atol=0.01)


@pytest.mark.parametrize("kind", ["random", "scratches"])
def test_masks_cover_their_share_and_nothing_else_changes(kind):
    damaged, mask = nr.degrade(CLEAN, missing=0.2, mask_kind=kind)
    assert mask.mean() == pytest.approx(0.2, abs=0.04)
    assert np.array_equal(damaged, np.where(mask, CLEAN.min(), CLEAN))


def test_padding_stays():
    outside = np.hypot(*(np.indices(CLEAN.shape) - 47.5)) > 48
    damaged = nr.degrade(np.where(outside, -2048, CLEAN), psf=np.ones((5, 5)), noise=2, impulses=0.1).image
    assert np.array_equal(damaged < 0, outside)


@pytest.mark.parametrize(
    "settings", [{"noise": -1}, {"impulses": 40}, {"downsample": 200}, {"mask_kind": "x"}]
)
def test_bad_arguments_are_named(settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        nr.degrade(CLEAN, **settings)


def test_metrics_match_scikit_image_and_pass_over_nan():
    truth = CLEAN.astype(np.uint8)
    image = nr.degrade(truth, noise=9).image
    scores = compare(image, truth)
    assert scores["PSNR"] == pytest.approx(psnr(image, truth))
    assert scores["SNR"] == pytest.approx(psnr(image, truth, truth.std()))
    assert scores["SSIM"] == pytest.approx(
        structural_similarity(image, np.float32(truth), data_range=255), abs=1e-4
    )
    image[:4] = np.nan
    assert compare(image, truth)["PSNR"] == pytest.approx(psnr(image[4:], truth[4:]))


def test_photon_noise_has_one_gain_for_a_whole_stack():
    stack = np.array([200.0, 50.0])[:, None, None] * np.ones((2, 128, 128))
    damaged = nr.degrade(stack, photons=100).image
    assert not (damaged % 2).any()
    np.testing.assert_allclose(damaged.mean(axis=(1, 2)), [200, 50], rtol=0.01)
    np.testing.assert_allclose(damaged.var(axis=(1, 2)), [400, 100], rtol=0.05)
    assert nr.degrade(stack, photons=100, noise=10).image[1].var() == pytest.approx(200, rel=0.05)


def test_the_recipe_repeats_the_damage(tmp_path):
    damaged = nr.degrade(CLEAN, psf=nr.disc_psf(1), photons=50, missing=0.1, seed=3)
    damaged.recipe.save(tmp_path / "damage.json")
    np.testing.assert_array_equal(nr.apply(tmp_path / "damage.json", CLEAN).image, damaged.image)
    assert not np.array_equal(nr.apply(damaged.recipe, CLEAN, seed=4).image, damaged.image)
