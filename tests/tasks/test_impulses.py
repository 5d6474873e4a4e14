import json

import imageio.v3 as iio
import numpy as np
import pydicom
import pytest
from reference import noisy, psnr, shapes
from scipy import ndimage
from skimage import data

import napari_restore as nr

CLEAN = noisy(shapes(96, 96), 2).round()
METHODS = [{}, {"model": "tv-l1"}, {"model": "elastica"}, {"solver": "gsalm"}]
every_method = pytest.mark.parametrize("method", METHODS, ids=str)


def strike(clean, density, low=0, high=255, seed=1):
    draw = np.random.default_rng(seed).random(clean.shape)
    return np.where(draw < density / 2, low, np.where(draw < density, high, clean))


def scan():
    """A body in clipped, speckled air, inside padding."""
    radius = np.hypot(*(np.indices((256, 256)) - 127.5))
    values = np.maximum(noisy(np.where(radius < 70, 40, -1015), 20).round(), -1024)
    return np.where(radius > 128, -3024, values), radius


@every_method
@pytest.mark.parametrize("density", [0.1, 0.7])
def test_every_method_beats_the_median_filter(method, density):
    damaged = strike(CLEAN, density)
    result = nr.remove_impulses(damaged, **method)
    assert result.stop_reason == "converged"
    assert psnr(result.image, CLEAN) > max(psnr(ndimage.median_filter(damaged, n), CLEAN) for n in (3, 5, 7))
    assert json.loads(json.dumps(result.recipe.chosen))["density"] == pytest.approx(density, abs=0.05)


@pytest.mark.parametrize("model", ["ubr-edge", "elastica"])
def test_only_impulses_change(model):
    damaged = strike(CLEAN, 0.4)
    sound = damaged == CLEAN
    assert np.array_equal(nr.remove_impulses(damaged, model=model).image[sound], CLEAN[sound])


@pytest.mark.parametrize("density", [0.01, 0.3, 0.9])
@pytest.mark.parametrize(
    ("dtype", "low", "high"), [("u1", 0, 255), (">u2", 4095, 4095), ("f4", -3e30, 3e30), ("f8", 0.1, 0.1)]
)
def test_values_are_detected_in_any_type_and_range(dtype, low, high, density):
    result = nr.remove_impulses(strike(CLEAN, density, low, high).astype(dtype))
    assert result.recipe.chosen["values"] == pytest.approx(sorted({low, high}))
    assert result.recipe.chosen["spread"] < 200
    assert psnr(result.image, CLEAN) > 24


def test_detection_does_not_depend_on_scale_or_sign():
    damaged = strike(CLEAN, 0.5).astype(float)
    moved = nr.remove_impulses(-1e-6 * damaged + 3).image
    np.testing.assert_allclose((moved - 3) / -1e-6, nr.remove_impulses(damaged).image, atol=0.5)


@every_method
def test_huge_impulses_do_no_more_harm_than_small_ones(method):
    small, huge = (nr.remove_impulses(strike(CLEAN, 0.3, -n, n), **method).image for n in (500, 1e30))
    np.testing.assert_allclose(huge, small, atol=0.01)


@pytest.mark.parametrize("pepper", [-1024, -3024])
@pytest.mark.parametrize("density", [0.02, 0.3, 0.7, 0.9])
def test_padding_and_clipped_air_survive(density, pepper):
    clean, radius = scan()
    damaged = strike(clean, density, pepper, 3071).astype(np.int16)
    result = nr.remove_impulses(damaged)
    assert result.recipe.chosen["values"] == [pepper, 3071]
    assert (result.image[radius > 140] == -3024).all()
    assert abs(result.image[radius < 60] - 40).max() < 120
    assert result.image.max() < 200
    clipped = (clean == -1024) & (damaged == -1024) & (abs(radius - 100) < 15)
    assert (result.image[clipped] == -1024).mean() > 0.95


@pytest.mark.parametrize("density", [0.05, 0.7])
def test_saturated_regions_survive_and_lose_their_impulses(density):
    clean = noisy(shapes(160, 160), 2).round()
    clean[10:70, 90:150], clean[90:150, 10:70] = 255, 0
    restored = nr.remove_impulses(strike(clean, density)).image
    np.testing.assert_allclose(restored[18:62, 98:142], 255, atol=0.5)
    np.testing.assert_allclose(restored[98:142, 18:62], 0, atol=0.5)


@every_method
@pytest.mark.parametrize(
    "clean", [CLEAN, scan()[0], shapes() > 130, np.eye(64)[::-1].repeat(2, 0)], ids=range(4)
)
def test_a_clean_image_comes_back_with_a_note(method, clean):
    run = nr.start("remove_impulses", clean, **method)
    assert "No impulses" in run.note
    assert np.array_equal(run.image, clean)
    assert (run.chosen["density"], run.chosen["values"]) == (0, [])
    assert not run.fields()["impulses"].any()


@pytest.mark.filterwarnings("ignore:::pydicom")
@pytest.mark.parametrize("name", ["camera", "coins", "moon", "text", "cell", "astronaut"])
def test_bundled_pictures_have_no_impulses(name):
    image = getattr(data, name)()
    assert nr.remove_impulses(image, channel_axis=-1 if image.ndim == 3 else None).note


def test_real_images_have_no_impulses(shared_data):
    photographs = [path for name in ("classic", "photos", "colour") for path in shared_data.glob(f"{name}/*")]
    for path in [*photographs, *shared_data.glob("ct/slices/*.dcm"), *shared_data.glob("ct/paired/*.dcm")]:
        image = iio.imread(path) if path.suffix == ".png" else pydicom.dcmread(path).pixel_array
        assert nr.remove_impulses(image, channel_axis=-1 if image.ndim == 3 else None).note, path.name


def test_tv_l1_removes_impulses_of_random_value():
    random = np.random.default_rng(2)
    damaged = np.where(random.random(CLEAN.shape) < 0.25, random.integers(0, 256, CLEAN.shape), CLEAN)
    with pytest.warns(nr.RestoreWarning, match="Choose TV-L1"):
        nr.remove_impulses(damaged)
    median = max(psnr(ndimage.median_filter(damaged, size), CLEAN) for size in (3, 5, 7))
    assert psnr(nr.remove_impulses(damaged, model="tv-l1").image, CLEAN) > median


def test_typed_values_are_the_only_ones_removed():
    damaged = strike(CLEAN, 0.1)
    restored = nr.remove_impulses(damaged, values=255).image
    assert restored.max() < 240
    assert (restored[damaged == 0] == 0).all()
    assert "given values" in nr.remove_impulses(damaged, values=(-5, 999)).note


def test_a_typed_value_is_matched_in_the_images_own_precision():
    assert nr.remove_impulses(strike(CLEAN, 0.1, 0.1, 0.1).astype("f4"), values=0.1).image.min() > 20


@pytest.mark.parametrize("method", [{"model": "tv-l1"}, {"solver": "gsalm"}], ids=str)
def test_more_weight_is_smoother(method):
    light, heavy = (nr.remove_impulses(CLEAN, weight=weight, **method).image for weight in (0.4, 2))
    assert np.diff(heavy[:10]).std() < 0.5 * np.diff(light[:10]).std()


@every_method
def test_channels_have_their_own_impulses(method):
    clean = np.stack([CLEAN, CLEAN.T, CLEAN[::-1]], axis=-1)
    damaged = strike(clean, 0.3)
    damaged[..., 2] = clean[..., 2]
    run = nr.start("remove_impulses", damaged, channel_axis=-1, **method)
    list(run)
    assert np.array_equal(run.fields()["impulses"], damaged != clean)
    assert psnr(run.image, clean) > 32
    assert {field.shape[:2] for field in run.fields().values()} == {CLEAN.shape}


def test_a_stack_shares_its_parameters():
    stack = np.stack([strike(CLEAN, 0.4, seed=seed) for seed in range(7)] + [CLEAN])
    result = nr.remove_impulses(stack)
    assert psnr(result.image[:7], CLEAN) > 33
    assert np.array_equal(result.image[7], CLEAN)


def test_the_stages_are_in_the_images_units():
    run = nr.start("remove_impulses", strike(CLEAN, 0.7))
    list(run)
    fields = run.fields()
    assert psnr(fields["stage 1: filled"], CLEAN) > 27
    assert psnr(fields["stage 2: TV-L1"], CLEAN) > psnr(fields["stage 1: filled"], CLEAN)
    assert np.array_equal(fields["stage 3: edges"], run.image)
    assert 0.49 < fields["weight g"].min() < fields["weight g"].max() < 1.51


@pytest.mark.parametrize(
    "settings", [{"values": (1, 2, 3)}, {"values": ()}, {"values": "salt"}, {"values": np.nan}, {"weight": 0}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises((TypeError, ValueError), match=next(iter(settings))):
        nr.remove_impulses(CLEAN, **settings)
