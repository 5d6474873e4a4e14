"""Stacks, volumes, channels, tiles and lazy arrays."""

import dask.array as da
import numpy as np
import pytest
from reference import noisy, psnr, shapes
from skimage import data

import napari_restore as nr
from napari_restore.engine import tiling

Z, Y, X = np.indices((24, 40, 44))
BALL = 40 + 100 * np.clip(10 - np.sqrt((Z - 12) ** 2 + (Y - 20) ** 2 + (X - 21) ** 2), 0, 1) + 0.5 * X
PSF = np.outer([1, 4, 1], [1, 4, 1])


def tasks(shape):
    hole = np.indices(shape).sum(axis=0) % 17 < 2
    return {
        "denoise": nr.denoise,
        "inpaint": lambda image, **options: nr.inpaint(image, hole, **options),
        "zoom": lambda image, **options: nr.zoom(image, 2, **options),
        "deblur": lambda image, **options: nr.deblur(image, PSF, **options),
        "impulses": lambda image, **options: nr.remove_impulses(image, **options),
    }


@pytest.fixture
def small_tiles(monkeypatch):
    def shrink():
        monkeypatch.setattr(tiling, "LARGEST_WHOLE", 1000)
        monkeypatch.setattr(tiling, "TILE_SIDES", {2: 100, 3: 32})

    return shrink


@pytest.mark.parametrize("name", tasks((1, 1)))
def test_channels_may_lie_on_any_axis_and_alpha_passes_through(name):
    task, colours = (
        tasks((30, 33))[name],
        noisy(np.stack([shapes(30, 33) * gain for gain in (1, 0.7, 0.4)]), 5),
    )
    colours = nr.degrade(colours, impulses=0.1 * (name == "impulses"), channel_axis=0).image
    first = task(colours, channel_axis=0).image
    alpha = np.random.default_rng(0).random((1, 30, 33), np.float32)
    last = np.moveaxis(task(np.moveaxis(np.r_[colours, alpha], 0, -1), channel_axis=-1).image, -1, 0)
    assert not np.array_equal(first, colours)
    assert np.array_equal(last[:3], first)
    step = first.shape[-1] // 33
    means = last[3].reshape(30, step, 33, step).mean(axis=(1, 3))  # Zoom interpolates it, within its range.
    assert abs(means - alpha).mean() <= 0.02 * (step - 1)
    stacked = task(np.stack([colours] * 2, axis=1), channel_axis=0).image
    assert np.array_equal(stacked[:, 0], stacked[:, 1])
    assert stacked[:, 0].shape == first.shape


def test_coupled_channels_beat_separate_ones():
    clean = data.astronaut()[50:178, 150:278]
    image = noisy(clean, 15)
    apart = np.stack([nr.denoise(image[..., c]).image for c in range(3)], axis=-1)
    assert psnr(nr.denoise(image, channel_axis=-1).image, clean) > psnr(apart, clean) + 0.5


@pytest.mark.parametrize("model", ["elastica", "surface", "tv"])
def test_a_volume_beats_its_slices(model):
    image = noisy(BALL, 20)
    together, apart = (nr.denoise(image, model=model, volume=volume).image for volume in (True, False))
    assert psnr(together, BALL) > psnr(apart, BALL) + 1


def test_distant_neighbours_count_for_less():
    image = noisy(BALL, 20)
    settings = {"model": "tv", "weight": 15, "tolerance": 0, "max_iterations": 300}
    far = nr.denoise(image, volume=True, spacing=(1e4, 1, 1), **settings).image
    np.testing.assert_allclose(far, nr.denoise(image, **settings).image, atol=0.2)
    rows = nr.denoise(image[0], spacing=(1e4, 1), **settings).image
    np.testing.assert_allclose(rows, nr.denoise(image[0, :, None], **settings).image[:, 0], atol=0.2)


@pytest.mark.parametrize("model", ["elastica", "tv"])
def test_a_lost_slice_is_filled_from_its_neighbours(model):
    assert abs(nr.inpaint(BALL * (Z != 11), Z == 11, model=model, volume=True).image - BALL)[11].mean() < 1


def test_zoom_along_z():
    thick = BALL.reshape(8, 3, 40, 44).mean(axis=1)
    thin = nr.zoom(thick, (3, 1, 1), volume=True, spacing=(3, 1, 1)).image
    assert psnr(thin, BALL) > psnr(thick.repeat(3, axis=0), BALL) + 5


@pytest.mark.parametrize(
    ("name", "settings"),
    [("deblur", {"model": "elastica"}), ("impulses", {}), ("denoise", {"solver": "thc"})],
)
def test_a_volume_that_is_not_offered_says_so(name, settings):
    with pytest.raises(ValueError, match=r"volume=True is not offered.*slice by slice"):
        tasks((1, 1))[name](BALL, volume=True, **settings)


def test_a_stopped_stack_keeps_its_shape_and_its_untouched_slices(monkeypatch):
    monkeypatch.setenv("NAPARI_RESTORE_THREADS", "1")
    image = noisy(BALL[:4])
    result = nr.denoise(image, callback=lambda run: run.index == (1,))
    assert result.stop_reason == "cancelled"
    assert np.array_equal(result.image[0], nr.denoise(image).image[0])
    np.testing.assert_allclose(result.image[2:], image[2:], atol=1e-3)


@pytest.mark.parametrize("name", tasks((1, 1)))
def test_a_dask_array_gives_the_same_pixels_lazily(name):
    image, read = noisy(np.stack([BALL[6:15]] * 3, axis=-1)), []
    lazy = da.from_array(image, chunks=(1, 25, 44, 3)).map_blocks(
        lambda chunk, block_id: read.append(block_id[0]) or chunk, meta=image[:0]
    )
    task, ignore = tasks((40, 44))[name], X[:9] + Z[:9] < 5
    result = task(lazy, channel_axis=-1, ignore=ignore)
    assert isinstance(result.image, da.Array)
    assert result.stop_reason == "lazy"
    assert len(set(read)) == 5
    read.clear()
    assert np.array_equal(result.image[3].compute(), task(image, channel_axis=-1, ignore=ignore).image[3])
    assert set(read) == {3}


@pytest.mark.parametrize("name", ["denoise", "inpaint", "zoom", "deblur"])
def test_seams_stay_under_two_percent_of_the_noise(name, small_tiles):
    image, task = noisy(data.camera()[100:310, 150:350], 12), tasks((210, 200))[name]
    small_tiles()
    tiled = task(image)
    assert np.array_equal(task(da.from_array(image, chunks=64)).image.compute(), tiled.image)
    given = {"mask": np.indices(image.shape).sum(axis=0) % 17 < 2} if name == "inpaint" else {}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiling, "LARGEST_WHOLE", 2**24)
        whole = nr.apply(tiled.recipe, image, reuse=True, **given).image
    error = (tiled.image - whole)[(slice(None), slice(len(whole[0]) // 2 - 4, len(whole[0]) // 2 + 4))]
    assert np.sqrt(np.mean(error**2)) < 0.02 * 12
    assert tiled.stop_reason == "converged"


def test_tiles_of_a_padded_volume(small_tiles):
    outside = np.hypot(*(np.indices((70, 70)) - 34.5)) > 35
    image = np.where(outside, np.float32(-2048), noisy(np.broadcast_to(shapes(70, 70), (40, 70, 70))))
    small_tiles()
    tiled = nr.denoise(image, volume=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiling, "LARGEST_WHOLE", 2**24)
        whole = nr.apply(tiled.recipe, image, reuse=True).image
    assert (tiled.image[:, outside] == -2048).all()
    assert np.sqrt(np.mean((tiled.image - whole)[18:22, ~outside] ** 2)) < 0.02 * 12
