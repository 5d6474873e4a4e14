"""What holds for every task, whatever the values, types and shapes."""

import dask.array as da
import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import noisy, shapes

import napari_restore as nr

IMAGE = noisy(shapes(40, 45)).round().clip(1, 254)
quick = settings(max_examples=8, deadline=None, derandomize=True, database=None)


def hole(shape):
    mask = np.zeros(shape[-2:], bool)
    mask[shape[-2] // 3 : shape[-2] // 3 + 3, : shape[-1] // 2] = True
    return mask


def psf(shape):
    return np.outer(*([1, 6, 1] if size > 2 else [1] for size in shape[-2:]))


def remove_impulses(image, **options):
    """Strike the upper left, clear of other tests' pixels, with a value that follows the image's scale."""
    values = np.array(image)
    struck = np.zeros(values.shape, bool)
    struck[8:24, 8:28] = np.random.default_rng(0).random(values.shape)[8:24, 8:28] < 0.3
    struck &= np.isfinite(values)
    if struck.any() and np.isfinite(bright := values[min(16, len(values) - 1), min(20, values.shape[1] - 1)]):
        return nr.remove_impulses(np.where(struck, bright, image), values=float(bright), **options)
    return nr.remove_impulses(image, **options)


TASKS = {
    "remove_impulses": remove_impulses,
    "denoise": nr.denoise,
    "inpaint": lambda image, **options: nr.inpaint(image, hole(image.shape), **options),
    "deblur": lambda image, **options: nr.deblur(image, psf(image.shape), **options),
    "zoom": lambda image, **options: nr.zoom(image, 2, **options),
}
every_task = pytest.mark.parametrize("task", TASKS.values(), ids=TASKS)


def on_source_grid(result):
    return result[::2, ::2] if result.shape[-1] > IMAGE.shape[-1] else result


@every_task
@quick
@given(power=st.integers(-12, 12), sign=st.sampled_from([-1, 1]), shift=st.floats(-1e4, 1e4))
def test_scale_and_offset_do_not_matter(task, power, sign, shift):
    gain = sign * 1.7 * 10.0**power
    moved = task(gain * (IMAGE.astype(float) + shift)).image
    np.testing.assert_allclose(moved / gain - shift, task(IMAGE).image, atol=0.5)


@every_task
@pytest.mark.parametrize("value", [0, -1024, 0.1, 3e30])
def test_a_constant_image_stays_constant(task, value):
    assert (task(np.full((9, 12), value, np.float32)).image == np.float32(value)).all()


@every_task
@pytest.mark.parametrize("dtype", ["u1", "<i2", ">i2", ">f4", "f2", "i4", "u8", "f8"])
def test_any_type_gives_the_same_values(task, dtype):
    restored = task(IMAGE.astype(dtype)).image
    assert restored.dtype == np.result_type(dtype, np.float32).newbyteorder("=")
    np.testing.assert_allclose(restored, task(IMAGE).image, atol=0.5)


@every_task
def test_any_memory_layout_gives_the_same_pixels_and_is_not_written_to(task):
    expected, frozen = task(IMAGE.copy()).image, IMAGE.copy()
    frozen.flags.writeable = False
    strided = np.repeat(IMAGE[::-1], 2, axis=1)[::-1, ::2]
    for image in (
        np.asfortranarray(IMAGE),
        strided,
        frozen,
        da.from_array(IMAGE, chunks=16),
        zarr.array(IMAGE),
    ):
        assert np.array_equal(task(image).image, expected)
        assert np.array_equal(image, IMAGE)


@every_task
@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (1, 17), (17, 1), (3, 5), (9, 8)])
def test_tiny_images(task, shape):
    image = noisy(np.full(shape, 100.0), 5)
    restored = task(image)
    assert restored.stop_reason == "converged"
    assert abs(restored.image - 100).max() < 40


@every_task
def test_a_boolean_image(task):
    drawing = shapes() > 130
    restored = task(drawing).image
    assert restored.dtype == np.float32
    assert np.array_equal(restored, task(drawing.astype(np.float32)).image)


@every_task
@pytest.mark.parametrize("bright", [3e3, 1e6])
def test_one_bright_pixel_does_not_throw_the_defaults(task, bright):
    image = IMAGE.copy()
    image[36, 40] = bright
    ours, usual = (on_source_grid(task(values).image)[:24, :28] for values in (image, IMAGE))
    assert abs(ours - usual).mean() < 1.5


@every_task
@pytest.mark.parametrize("odd", [np.nan, np.inf, -np.inf])
def test_pixels_that_are_not_data_come_back_and_feed_nothing(task, odd):
    ignore = np.zeros(IMAGE.shape, bool)
    ignore[25:33, 20:30] = True
    first, second = (
        on_source_grid(task(np.where(ignore, np.float32(value), IMAGE), ignore=ignore).image)
        for value in (odd, 9e4)
    )
    np.testing.assert_array_equal(first[ignore], odd)
    assert (second[ignore] == 9e4).all()
    assert np.array_equal(first[~ignore], second[~ignore])
    assert np.isfinite(first[~ignore]).all()


@every_task
def test_untagged_padding_comes_back_and_feeds_nothing(task):
    outside = np.hypot(*(np.indices(IMAGE.shape) - 21)) > 21
    outside &= ~hole(IMAGE.shape)
    first, second = (on_source_grid(task(np.where(outside, value, IMAGE)).image) for value in (-1500, -3024))
    assert (first[outside] == -1500).all()
    assert np.array_equal(first[~outside], second[~outside])


@every_task
def test_nothing_wraps_around(task):
    ramp = noisy(np.tile(np.linspace(0, 400, 45), (40, 1)), 3)
    restored = on_source_grid(task(ramp).image)
    assert abs(restored - ramp)[:, [0, -1]].max() < 25


@every_task
def test_an_image_without_data_comes_back(task):
    assert np.isinf(task(np.full((9, 9), np.inf)).image).all()


@every_task
@pytest.mark.parametrize("gain", [1e-300, 1e300])
def test_the_ends_of_float64(task, gain):
    np.testing.assert_allclose(task(gain * IMAGE.astype(float)).image / gain, task(IMAGE).image, atol=0.5)


@pytest.mark.parametrize("name", ["denoise", "inpaint", "zoom", "deblur"])
def test_a_sentinel_value_comes_back_and_feeds_nothing(name):
    first, second = (
        on_source_grid(TASKS[name](np.where(IMAGE.max() == IMAGE, np.float32(odd), IMAGE)).image)
        for odd in (-3e38, np.inf)
    )
    assert np.array_equal(first, np.where(np.isinf(second), np.float32(-3e38), second))


@pytest.mark.parametrize("name", ["denoise", "deblur"])
@pytest.mark.parametrize("setting", ["strength", "noise", "weight"])
@pytest.mark.parametrize("value", [0, 1e-300, 1e300])
def test_extreme_settings_give_a_finite_image(name, setting, value):
    assert np.isfinite(TASKS[name](IMAGE, max_iterations=20, **{setting: value}).image).all()


@every_task
@quick
@given(seed=st.integers(0, 99), height=st.integers(1, 30), width=st.integers(1, 30), share=st.floats(0, 0.5))
def test_any_shape_with_any_gaps(task, seed, height, width, share):
    rng = np.random.default_rng(seed)
    gaps = rng.random((height, width)) < share
    image = np.where(gaps, np.float32(np.inf), noisy(np.full(gaps.shape, -500.0), 5, seed))
    restored = task(image).image
    step = restored.shape[0] // height
    filled = hole(image.shape) & (task is TASKS["inpaint"])
    assert np.array_equal(np.isinf(restored[::step, ::step])[~filled], gaps[~filled])
    assert (abs(restored[np.isfinite(restored)] + 500) < 60).all()


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_pixel_too_far_from_the_others_to_subtract_does_not_spoil_them(dtype):
    largest = np.finfo(dtype).max
    image = (np.random.default_rng(0).uniform(0.3, 0.5, (40, 40)) * largest).astype(dtype)
    image[5, 5] = -largest
    assert np.isfinite(nr.denoise(image).image[20:]).all()


@pytest.mark.parametrize("name", ["denoise", "inpaint", "zoom", "deblur"])
def test_marked_gaps_are_treated_as_ignored(name):
    gaps = np.zeros(IMAGE.shape, bool)
    gaps[28:31], gaps[:, 33] = True, True
    image = np.where(gaps, 65535, IMAGE).astype(np.uint16)
    assert np.array_equal(TASKS[name](image).image, TASKS[name](image, ignore=gaps).image)


def test_a_recipe_that_took_gaps_for_data_still_does_when_reused():
    image = np.where(np.indices(IMAGE.shape)[1] == 33, 1000, IMAGE)
    recipe = nr.denoise(image, weight=10).recipe
    assert (nr.apply(recipe, image, reuse=True).image[:, 33] == 1000).all()
    del recipe.chosen["excludes_gaps"]
    assert (nr.apply(recipe, image, reuse=True).image[:, 33] < 1000).all()


def doubtful_images():
    y, x = np.indices((96, 96))
    real, imaginary = np.random.default_rng(0).normal(0, 1, (2, 96, 96))
    noise, disc = real + 1j * imaginary, np.hypot(y - 48, x - 48) < 30
    return {
        "magnitude": abs(6 * disc + noise),
        "phase": np.angle(5 * np.exp(1j * (x + y) / 6) + noise),
        "texture": np.sin(2.1 * x) * np.sin(1.3 * y + x / 5) + real / 3,
    }


@pytest.mark.filterwarnings("ignore::napari_restore.RestoreWarning")
@every_task
@pytest.mark.parametrize("kind", doubtful_images())
def test_scale_and_offset_change_no_warning(task, kind):
    image = doubtful_images()[kind]
    moved = (image, image + 1000, 1e-4 * (image - 50), 4096 * image)
    assert len({task(values, max_iterations=5).warnings for values in moved}) == 1
