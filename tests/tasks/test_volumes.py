"""Volumes whose slices lie up to ten pixels apart, and slices that are wholly missing."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from napari_restore import solvers

RATIOS = (1, 3, 10)
ALLOWANCE = 0.5  # dB by which a volume may trail its slices


def ellipsoids(ratio, seed=0, depth=8, side=48):
    """Each slice is the mean of ``ratio`` planes of cubic voxels."""
    rng, shape = np.random.default_rng(seed), (depth * ratio, side, side)
    volume = np.zeros(shape, np.float32)
    for _ in range(6 + 3 * ratio):
        centre, radii = rng.random(3) * shape, rng.uniform(5, 14, 3) * (2, 1, 1)
        axes = zip(np.ogrid[*map(slice, shape)], centre, radii, strict=True)
        distance = np.sqrt(sum(((axis - middle) / radius) ** 2 for axis, middle, radius in axes))
        volume += np.clip((1 - distance) * radii.min() + 0.5, 0, 1) * (rng.uniform(50, 300) - volume)
    return volume.reshape(depth, ratio, side, side).mean(axis=1)


def psnr(truth, image, where=...):
    return 10 * np.log10(np.ptp(truth) ** 2 / np.mean((np.asarray(image) - truth)[where] ** 2))


def noisy(image, deviation):
    return image + np.random.default_rng(1).normal(0, deviation, image.shape).astype(np.float32)


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("refine", [False, True])
def test_denoising_keeps_up_with_slices_and_beats_a_gaussian(ratio, refine):
    truth = ellipsoids(ratio)
    seen, spacing = noisy(truth, 15), np.array([ratio, 1, 1])
    result = nr.denoise(seen, volume=True, spacing=spacing, refine=refine)
    assert not result.warnings
    assert psnr(truth, result) > psnr(truth, nr.denoise(seen, refine=refine)) - ALLOWANCE
    blurs = [ndimage.gaussian_filter(seen, sigma / spacing) for sigma in (0.5, 0.7, 1, 1.5)]
    assert psnr(truth, result) > max(psnr(truth, blur) for blur in blurs) + 2


@pytest.mark.parametrize("ratio", RATIOS)
@pytest.mark.parametrize("model", ["elastica", "tv"])
def test_inpainting_keeps_up_with_slices_and_beats_the_nearest_pixel(ratio, model):
    truth, spacing = ellipsoids(ratio), (ratio, 1, 1)
    hole, scattered = np.zeros(truth.shape, bool), np.random.default_rng(1).random(truth.shape) < 0.7
    hole[3:5, 16:30, 16:30] = True
    for holes in (hole, scattered):
        result = nr.inpaint(truth, holes, model=model, volume=True, spacing=spacing)
        assert not result.warnings
        assert psnr(truth, result) > psnr(truth, nr.inpaint(truth, holes, model=model)) - ALLOWANCE
    # Only for scattered pixels: in a thin hole, a copy of the next slice can be better.
    nearest = ndimage.distance_transform_edt(scattered, spacing, return_distances=False, return_indices=True)
    assert psnr(truth, result) > psnr(truth, truth[*nearest])


@pytest.mark.parametrize("ratio", RATIOS)
def test_deblurring_keeps_up_with_slices_and_beats_an_unsharp_mask(ratio):
    truth, psf = ellipsoids(ratio), nr.gaussian_psf(1.2)
    seen = noisy(ndimage.convolve(truth, psf[None]), 3)
    result = nr.deblur(seen, psf, volume=True, spacing=(ratio, 1, 1))
    assert not result.warnings
    assert psnr(truth, result) > psnr(truth, nr.deblur(seen, psf, model="tv")) - ALLOWANCE
    detail = seen - ndimage.convolve(seen, psf[None])
    assert psnr(truth, result) > max(psnr(truth, seen + amount * detail) for amount in (0.5, 1, 2)) + 2


@pytest.mark.parametrize("volume", [False, True])
def test_a_deblurred_image_that_misses_its_data_warns(volume):
    psf = nr.gaussian_psf(1.2)
    seen = noisy(ndimage.convolve(ellipsoids(3), psf[None]), 3)
    with pytest.warns(nr.RestoreWarning, match="fits the data badly"):
        nr.deblur(seen, psf, model="tv", weight=1000, volume=volume)


def test_a_bar_crosses_a_hole_in_thick_slices():
    """The slices beside the hole are far away and show the bar elsewhere, so it must bend as in one slice."""
    z, y, _ = np.ogrid[-2:3, :56, :56]
    truth = np.broadcast_to(abs(y - 28 - 12 * z) < 4, (5, 56, 56)).astype(np.float32)
    holes = np.zeros(truth.shape, bool)
    holes[1:4, 8:48, 20:36] = True
    result = nr.inpaint(truth, holes, volume=True, spacing=(10, 1, 1))
    assert result.image[2, 27:30, 28].min() > 0.5 > result.image[2, [18, 38], 28].max()


def test_a_fill_far_outside_the_known_values_warns():
    cone = -np.hypot(*np.ogrid[-20:21, -20:21])
    holes = np.hypot(*np.ogrid[-20:21, -20:21]) < 19.5
    seen = np.where(holes, 1e3, np.maximum(cone, -23))  # What the mask hides does not widen the range.
    with pytest.warns(nr.RestoreWarning) as caught:
        result = nr.inpaint(seen, holes, solver=solvers.Descent(a=0, b=1, epsilon=50))
    assert result.image.max() > -17
    assert any("far outside the range of the known" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("volume", [False, True])
def test_missing_slices_are_interpolated(volume):
    truth = ellipsoids(3)
    seen, marked = truth.copy(), np.zeros(truth.shape, bool)
    seen[[0, 4]], marked[5] = np.nan, True
    result = nr.inpaint(seen, marked, volume=volume)
    expected = truth.copy()
    expected[0], expected[4:6] = truth[1], np.linspace(truth[3], truth[6], 4)[1:3]
    np.testing.assert_allclose(result.image, expected, atol=1e-3)
    assert "interpolated" in result.note and "empty" not in result.note and not result.warnings
    assert volume or result.note.startswith("Slices 0, 4, 5:")
    assert np.isnan(seen[4]).all()


@pytest.mark.parametrize("volume", [False, True])
def test_a_missing_slice_takes_nothing_from_holes_and_keeps_ignored_pixels(volume):
    seen = np.broadcast_to(np.arange(24.0), (3, 24, 24)) + np.arange(3.0)[:, None, None]
    holes, ignore = np.zeros((2, *seen.shape), bool)
    holes[1] = holes[:, 8:12, 8:12] = holes[0, 16:20, 8:12] = ignore[1, 0, 0] = True
    given = np.where(holes, 1e3, seen)
    given[0, 20, 20] = seen[0, 20, 20] = -3e38
    result = nr.inpaint(given, holes, ignore=ignore, volume=volume)
    assert result.image[1, 0, 0] == 1e3
    assert abs(result.image - seen)[~ignore].max() < 2  # One neighbour alone is off by 1.


@pytest.mark.parametrize("volume", [False, True])
def test_a_missing_slice_gets_grain_and_smoothing(volume):
    seen = noisy(np.zeros((3, 64, 64), np.float32), 10)
    seen[1] = np.nan
    plain, grainy, smooth = (
        nr.inpaint(seen, volume=volume, **settings).image[1].std()
        for settings in ({}, {"grain": 1}, {"weight": 20})
    )
    assert smooth < 0.7 * plain and grainy > 1.3 * plain


def test_lazy_slices_cannot_read_their_neighbours_and_name_the_cure():
    seen = ellipsoids(1)
    seen[4] = np.nan
    with pytest.warns(nr.RestoreWarning, match="volume=True"):
        nr.inpaint(da.from_array(seen)).image.compute(scheduler="synchronous")
    assert np.isfinite(nr.inpaint(da.from_array(seen), volume=True).image.compute()).all()
