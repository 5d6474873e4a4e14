import dask.array as da
import numpy as np
import pytest
from PIL import Image
from reference import noisy, psnr, shapes
from scipy import ndimage
from skimage import data
from skimage.transform import downscale_local_mean

import napari_restore as nr
from napari_restore.engine import tiling
from napari_restore.numerics.resampling import edges_between, enlarge, resample
from napari_restore.tasks.registry import methods_for

SMALL = noisy(shapes(21, 26), 2)
METHODS = [{"model": method.model, "solver": method.solver} for method in methods_for("zoom")]


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("factor", [(2, 2), (3, 1), (4, 8)])
def test_the_result_agrees_with_its_source(factor, method):
    area = nr.zoom(SMALL, factor, **method).image
    np.testing.assert_allclose(downscale_local_mean(area, factor), SMALL, atol=0.01)
    point = nr.zoom(SMALL, factor, sampling="point", **method).image
    assert np.array_equal(point[tuple(slice((f - 1) // 2, None, f) for f in factor)], SMALL)


@pytest.mark.parametrize("factor", [1.5, 2, 3, 4, 2.125, 10])
def test_nothing_shifts(factor):
    blob = np.exp(-(np.hypot(*(np.indices((24, 24)) - 10.3)) ** 2) / 8)
    centre = ndimage.center_of_mass(nr.zoom(blob, factor).image)
    np.testing.assert_allclose((np.array(centre) + 0.5) / factor - 0.5, 10.3, atol=0.02)


def test_beats_lanczos():
    clean = data.camera()[100:228, 200:328].astype(float)
    small = downscale_local_mean(clean, 2)
    assert psnr(nr.zoom(small, 2).image, clean) > psnr(enlarge(small, (2, 2), "lanczos"), clean) + 0.5


@pytest.mark.parametrize(("kernel", "peer"), [("cubic", Image.BICUBIC), ("lanczos", Image.LANCZOS)])
def test_plain_interpolation_matches_pillow(kernel, peer):
    expected = np.asarray(Image.fromarray(SMALL).resize((26 * 4, 21 * 3), peer))
    np.testing.assert_allclose(
        enlarge(SMALL, (3, 4), kernel)[9:-9, 12:-12], expected[9:-9, 12:-12], atol=1e-3
    )


def test_pixels_that_are_not_data_become_blocks():
    image = SMALL.copy()
    image[5, 7] = np.nan
    assert np.argwhere(np.isnan(nr.zoom(image, 2).image)).tolist() == [[10, 14], [10, 15], [11, 14], [11, 15]]


@pytest.mark.parametrize("factor", [0, 0.5, 1e9, np.nan, (2, 0.9), (2, 2, 2), (), "2"])
def test_bad_factors_are_named(factor):
    with pytest.raises((ValueError, TypeError), match="factor"):
        nr.zoom(SMALL, factor)


def test_a_result_beyond_memory_is_refused_at_once():
    with pytest.raises(ValueError, match=r"would need [\d,.]+ GB"):
        nr.zoom(np.broadcast_to(np.float32(1), (100_000, 100_000)), 8)


def blobs(shape, sigma=2.5):
    """Smooth regions with sharp outlines, on a little noise."""
    random = np.random.default_rng(0)
    field = ndimage.gaussian_filter(random.normal(size=shape), sigma)
    return 100 * np.tanh(3 * field / field.std()) + 150 * field / field.std() + random.normal(0, 8, shape)


@pytest.mark.parametrize(("factor", "thickness"), [(2, 1), (2, 7), (4, 4), (4, 10), (6, 6)])
def test_thinner_slices_are_as_good_as_a_spline_at_any_spacing(factor, thickness):
    clean = blobs((24, 36, 36), (5 * factor / thickness, 5, 5))
    thick = downscale_local_mean(clean, (factor, 1, 1))
    result = nr.zoom(thick, (factor, 1, 1), volume=True, spacing=(thickness, 1, 1))
    spline = ndimage.zoom(thick, (factor, 1, 1), grid_mode=True, mode="reflect")
    assert psnr(result.image, clean) > psnr(spline, clean) and not result.warnings


def test_one_axis_of_a_picture_is_as_good_as_a_spline():
    clean = data.grass()[:64, :64].astype(float)
    small = downscale_local_mean(clean, (4, 1))
    spline = ndimage.zoom(small, (4, 1), grid_mode=True, mode="reflect")
    assert psnr(nr.zoom(small, (4, 1)).image, clean) > psnr(spline, clean)


def test_a_result_that_swings_or_misses_its_data_warns():
    thick = noisy(np.zeros((6, 20, 20)))
    settings = {"volume": True, "spacing": (10, 1, 1), "tolerance": 0, "max_iterations": 400}
    with pytest.warns(nr.RestoreWarning) as caught:
        nr.zoom(thick, (4, 1, 1), solver=nr.solvers.Descent(b=40), **settings)
    assert any("swings" in str(warning.message) for warning in caught)


def test_any_factor_is_near_the_true_means():
    fine = ndimage.gaussian_filter(data.camera()[100:220, 200:320].astype(float), 1.5)
    small, truth = (downscale_local_mean(fine, side) for side in (3, 2))
    result = nr.zoom(small, 1.5).image
    assert psnr(result, truth) > psnr(ndimage.zoom(small, 1.5, grid_mode=True, mode="reflect"), truth)
    assert result.mean() == pytest.approx(small.mean(), rel=1e-5)
    assert np.array_equal(nr.zoom(small, 1).image, small)


def test_resampling_is_exact_for_a_ramp_and_keeps_the_total():
    edges = edges_between((20,), (33,))
    centres = (edges[0][1:] + edges[0][:-1]) / 2
    np.testing.assert_allclose(resample(np.arange(20) + 0.5, edges)[4:-4], centres[4:-4], atol=1e-4)
    for count in (7, 47):
        assert resample(SMALL, edges_between((26,), (count,))).mean() == pytest.approx(SMALL.mean(), rel=1e-5)


def test_tiles_and_lazy_arrays_agree_at_any_factor(monkeypatch):
    image = blobs((70, 90))
    whole = nr.zoom(image, (1.3, 2.7)).image
    monkeypatch.setattr(tiling, "LARGEST_WHOLE", 1000)
    monkeypatch.setitem(tiling.TILE_SIDES, 2, 40)
    tiled = nr.zoom(image, (1.3, 2.7)).image
    assert abs(tiled - whole).max() < 0.02 * np.ptp(image)
    assert np.array_equal(nr.zoom(da.from_array(image), (1.3, 2.7)).image.compute(), tiled)


def test_a_target_spacing():
    volume, spacing = blobs((4, 12, 12)), (5, 0.7, 0.7)
    assert nr.zoom(volume, to_spacing=1.0, spacing=spacing, volume=True).image.shape == (20, 12, 12)
    assert nr.zoom(volume, to_spacing=0.7, spacing=spacing, volume=True).image.shape == (29, 12, 12)
    assert nr.zoom(volume, to_spacing=0.35, spacing=spacing).image.shape == (4, 24, 24)
    for settings, words in (
        ({}, "needs the image's pixel size"),
        ({"spacing": (0.5, 0.5)}, "asks for a factor of 0.5"),
        ({"spacing": spacing, "factor": 2}, "Give one of them"),
    ):
        with pytest.raises(ValueError, match=words):
            nr.zoom(volume, to_spacing=1.0, **settings)


@pytest.mark.parametrize("factor", [4, 2.5])
def test_a_segmentation_gets_smooth_outlines_and_only_its_labels(factor):
    def drawn(side):
        y, x = (np.indices((side, side)) + 0.5) / side
        regions = [np.hypot(y - 0.4, x - 0.6) < 0.15, np.hypot(y - 0.5, x - 0.5) < 0.4]
        return np.select(regions, [70_000, 2]).astype(np.int32)

    small, truth = drawn(32), drawn(int(32 * factor))
    result = nr.zoom(small, factor, labels=True).image
    assert result.dtype == np.int32 and set(result.flat) == {0, 2, 70_000}
    blocky = ndimage.zoom(small, factor, order=0, grid_mode=True, mode="reflect")
    assert (result != truth).sum() < 0.7 * (blocky != truth).sum()
    with pytest.warns(nr.RestoreWarning, match="segmentation"):
        nr.zoom(small, factor)


def test_single_voxels_of_a_segmentation_stay():
    labels = np.zeros((5, 9, 9), np.uint8)
    labels[2, 4, 4], labels[:, 0, 7] = 3, 5
    result = nr.zoom(labels, 3, labels=True, volume=True).image
    assert np.array_equal(result[1::3, 1::3, 1::3], labels)


@pytest.mark.parametrize("factor", [2, 1.5])
def test_probabilities_stay_within_their_range(factor):
    probability = 1 / (1 + np.exp(-blobs((30, 30)) / 15))
    result = nr.zoom(probability, factor)
    assert result.image.min() >= 0 and result.image.max() <= 1 and result.recipe.chosen["bounds"]
    assert result.image.mean() == pytest.approx(probability.mean(), abs=1e-3)


def test_transparency_leaves_no_fringe():
    inside = np.hypot(*np.indices((20, 20)) - 9.5) < 6
    result = nr.zoom(inside[..., None] * np.uint8([250, 200, 30, 255]), 4, channel_axis=-1).image
    assert abs(result[result[..., 3] > 0][:, :3] - (250, 200, 30)).max() < 1
    assert result[..., 3].min() == 0 and result[..., 3].max() == 255 and len(np.unique(result[..., 3])) > 10
