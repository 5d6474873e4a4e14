"""Each kind of noise is recognised, and removed about as well as by total variation at its best weight."""

import json
import warnings

import dask.array as da
import numpy as np
import pytest
from reference import noisy, psnr, shapes
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_restore as nr
from napari_restore.estimation.format2_noise import NoiseCurve
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.simulation import phantom

pytestmark = pytest.mark.filterwarnings("error::napari_restore.RestoreWarning")

PHOTO = data.camera()[60:252, 160:352].astype(float)
COLOUR = data.astronaut()[40:200, 140:300].astype(float)
HALVES = np.repeat([8.0, 24.0], 96)


def normal(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def photons(clean, gain, offset=0):
    return gain * np.random.default_rng(0).poisson(clean / gain) + offset + 2 * normal(clean.shape)


def model_of(result):
    return NoiseModel.nested("model", result.recipe.chosen["noise_model"])


def noise_field(image, **settings):
    return nr.start("denoise", image, **settings).fields()["noise"]


def tuned_tv(image, clean, where=...):
    weights = (image - clean)[where].std() * np.geomspace(0.3, 4, 8)
    return max(psnr(denoise_tv_chambolle(image, weight)[where], clean[where]) for weight in weights)


@pytest.mark.parametrize(("gain", "offset"), [(2, 0), (9, 500)])
def test_photon_noise_of_any_gain_and_offset(gain, offset):
    image = photons(PHOTO, gain, offset)
    result = nr.denoise(image)
    assert "rising with brightness" in model_of(result).describe()
    assert np.median(abs(noise_field(image) / np.sqrt(gain * PHOTO + 4) - 1)) < 0.1
    assert psnr(result.image, PHOTO + offset) > tuned_tv(image, PHOTO + offset) + 0.3


def test_few_photons_keep_their_mean():
    clean = np.kron([[0.2, 2.0], [8.0, 60.0]], np.ones((80, 80)))
    counts = np.random.default_rng(0).poisson(clean)
    restored = nr.denoise(counts).image
    for square in (np.s_[10:70, 10:70], np.s_[10:70, 90:150], np.s_[90:150, 10:70], np.s_[90:150, 90:150]):
        assert restored[square].mean() == pytest.approx(counts[square].mean(), rel=0.02, abs=0.01)
        assert restored[square].std() < 0.4 * counts[square].std()


def test_speckle():
    image = PHOTO * np.random.default_rng(0).gamma(20, 1 / 20, PHOTO.shape)
    result = nr.denoise(image)
    assert model_of(result).growth(0).exponent == pytest.approx(2, abs=0.4)
    assert psnr(result.image, PHOTO) > tuned_tv(image, PHOTO) + 1


@pytest.mark.parametrize(("scale", "offset"), [(1e-3, 7), (40, -3000), (-1, 0)])
@pytest.mark.parametrize("image", [photons(PHOTO, 5), PHOTO + HALVES * normal(PHOTO.shape)])
def test_the_model_is_free_of_scale_and_offset(image, scale, offset):
    moved = (nr.denoise(scale * image + offset).image - offset) / scale
    assert np.std(moved - nr.denoise(image).image) < 0.15


@pytest.mark.parametrize("curve", [(0.5, -0.6, -0.5, 0.1), (1, -0.6, -0.5, 0.1), (0.5, 0.7, 0.5, 0)])
def test_the_transform_inverts_and_its_slope_is_one_over_the_deviation(curve):
    curve, values = NoiseCurve(*curve), np.linspace(-1, 1, 2001)
    stabiliser = curve.stabiliser(1e-3)
    np.testing.assert_allclose(stabiliser.inverse(stabiliser.forward(values)), values, atol=1e-9)
    product = np.gradient(stabiliser.forward(values), values) * curve.deviation(values)
    np.testing.assert_allclose(product[abs(values) < 0.45], 1, rtol=1e-3)


@pytest.mark.parametrize("image", [noisy(PHOTO, 10), noisy(PHOTO, 25), noisy(shapes())])
def test_plain_noise_gets_the_plain_model(image):
    result = nr.denoise(image)
    assert "," not in model_of(result).describe()
    assert result.recipe.chosen["stages"] == ["solver", "detail recovery", "structure protection"]


def test_clipping_lowers_the_noise_of_dark_areas():
    image, dark = noisy(PHOTO, 25).clip(0, 255), PHOTO < 20
    for part in (dark, ~dark):
        assert np.median(noise_field(image)[part]) == pytest.approx((image - PHOTO)[part].std(), rel=0.15)


def test_ct_noise_is_named():
    assert " HU, coarse" in model_of(nr.denoise(phantom.abdomen()[0])).describe("HU")


def test_a_level_that_varies_across_the_image():
    image = PHOTO + HALVES * normal(PHOTO.shape)
    assert np.median(abs(noise_field(image) / HALVES - 1)) < 0.15
    for restored in (nr.denoise(image).image, nr.denoise(image, noise=HALVES[None]).image):
        for half in (np.s_[:, :96], np.s_[:, 96:]):
            assert psnr(restored[half], PHOTO[half]) > tuned_tv(image, PHOTO, half) - 0.1


def test_a_solver_with_one_weight_says_that_it_cannot_follow_the_noise():
    with pytest.warns(nr.RestoreWarning, match="one weight for all pixels"):
        nr.denoise(PHOTO + HALVES * normal(PHOTO.shape), solver="thc", max_iterations=2)


def test_lalm_with_a_noise_map_reaches_the_optimum_of_the_primal_dual_solver():
    image, levels = noisy(shapes(48, 48), 10), np.linspace(5, 20, 48)[None]
    settings = {"noise": levels, "keep_contrast": False, "tolerance": 0, "max_iterations": 1500}
    without_bending = nr.denoise(image, solver=nr.solvers.LALM(b=0), **settings).image
    assert np.std(without_bending - nr.denoise(image, model="tv", **settings).image) < 0.15


def test_tiles_that_overlap_measure_the_same_map():
    image = HALVES * normal((192, 192))
    estimate = nr.estimate_noise(image)
    part = noise_field(image[16:, 24:], noise=estimate)
    np.testing.assert_allclose(part[48:, 48:], estimate.deviation[64:, 72:], rtol=1e-3)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_each_slice_gets_its_own_level(wrap):
    levels = [10, 30, 10, 10, 10, 4, 10, 10]
    stack = np.stack([PHOTO + level * normal(PHOTO.shape, seed) for seed, level in enumerate(levels)])
    restored = np.asarray(nr.denoise(wrap(stack)).image)
    for z in (0, 1, 5):
        assert psnr(restored[z], PHOTO) > psnr(nr.denoise(stack[z]).image, PHOTO) - 0.2


@pytest.mark.parametrize("factor", [2, 3, 5])
def test_enlarged_pictures(factor):
    small = PHOTO[:80, :80]
    clean, image = (
        ndimage.zoom(x, factor, mode="reflect", grid_mode=True) for x in (small, noisy(small, 20))
    )
    with warnings.catch_warnings(action="ignore" if factor == 5 else "error"):  # It doubts so coarse a grain.
        result = nr.denoise(image)
    assert model_of(result).level == pytest.approx((image - clean).std(), rel=0.2)
    assert psnr(result.image, clean) > tuned_tv(image, clean) - 0.5


def test_coarse_grain_on_a_white_floor():
    clean, grain = ndimage.gaussian_filter(PHOTO, 2), ndimage.gaussian_filter(normal(PHOTO.shape, 1), 0.9)
    image = clean + 15 * grain / grain.std() + 4 * normal(clean.shape)
    assert model_of(nr.denoise(image)).level == pytest.approx(15.5, rel=0.15)


@pytest.mark.parametrize("scales", [(1, 1, 1), (1, 300, 0.01)])
def test_each_channel_gets_its_own_level(scales):
    levels = np.array([7.0, 40.0, 18.0])
    image = COLOUR + levels * normal(COLOUR.shape)
    result = nr.denoise(image * scales, channel_axis=-1)
    assert model_of(result).levels == pytest.approx(levels * scales, rel=0.12)
    for c in range(3):
        assert psnr(result.image[..., c] / scales[c], COLOUR[..., c]) > tuned_tv(
            image[..., c], COLOUR[..., c]
        )


def test_an_empty_channel_passes_through_and_leaves_the_others_alone():
    image = noisy(PHOTO, 15)
    restored = nr.denoise(np.stack([image, np.zeros_like(image)]), channel_axis=0).image
    np.testing.assert_allclose(restored[1], 0, atol=1e-4)
    assert psnr(restored[0], PHOTO) > psnr(nr.denoise(image).image, PHOTO) - 0.1


def test_grey_stored_as_rgb():
    image = noisy(PHOTO, 20)
    restored = nr.denoise(np.dstack([image] * 3), channel_axis=-1).image
    assert psnr(restored[..., 0], PHOTO) > psnr(nr.denoise(image).image, PHOTO) - 0.2


def test_fine_texture_is_kept_or_warned_of():
    clean = data.chelsea()[60:252, 120:312, 0].astype(float)
    for image in (noisy(clean, 3), clean + 3 * normal(clean.shape, 1), clean + 3 * normal(clean.shape, 2)):
        with warnings.catch_warnings(action="ignore"):
            result = nr.denoise(image)
        assert psnr(result.image, clean) > psnr(image, clean) - (0.5 if result.warnings else 0)
    with pytest.warns(nr.RestoreWarning, match="fine texture"):
        nr.denoise(noisy(data.grass()[160:352, 160:352], 3))


@pytest.mark.parametrize("image", [photons(PHOTO, 5), PHOTO + HALVES * normal(PHOTO.shape)])
def test_a_stored_model_gives_the_same_pixels(image, tmp_path):
    result = nr.denoise(image)
    result.recipe.save(tmp_path / "recipe.json")
    assert np.array_equal(nr.apply(tmp_path / "recipe.json", image, reuse=True).image, result.image)


@pytest.mark.parametrize(
    "change",
    [
        {"growths": [[2, 0, 0, 2]]},
        {"growths": [[0.5, 0]]},
        {"errors": [0, 0]},
        {"mixing": [[0]]},
        {"levels": []},
    ],
)
def test_a_damaged_model_is_refused(change, tmp_path):
    nr.denoise(noisy(shapes())).recipe.save(path := tmp_path / "recipe.json")
    stored = json.loads(path.read_text())
    stored["chosen"]["noise_model"] |= change
    path.write_text(json.dumps(stored))
    with pytest.raises(ValueError, match=next(iter(change))):
        nr.load_recipe(path)


@pytest.mark.parametrize(
    ("noise", "words"),
    [([1, 2], "2 values"), (np.ones((3, 3)), "does not fit"), (-np.ones(PHOTO.shape), "at least 0")],
)
def test_bad_noise_is_named(noise, words):
    with pytest.raises(ValueError, match=words):
        nr.denoise(PHOTO, noise=noise)


def test_grain_is_the_share_of_noise_left_in():
    image = noisy(PHOTO, 15)
    smooth = nr.denoise(image).image
    np.testing.assert_allclose(nr.denoise(image, grain=0.3).image, 0.7 * smooth + 0.3 * image, atol=1e-3)


def test_a_sample_has_the_models_grain():
    grain = ndimage.gaussian_filter(normal((256, 256)), 0.7)
    sample = model_of(nr.denoise(grain)).sample((1, 1, 256, 256), np.random.default_rng(1))[0, 0]
    neighbours = [np.mean(field[1:] * field[:-1]) / field.var() for field in (sample, grain)]
    assert sample.std() == pytest.approx(1, rel=0.05)
    assert neighbours[0] == pytest.approx(neighbours[1], abs=0.07)
