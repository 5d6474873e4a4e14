"""Filling wide holes with copied texture, and holes that are wider than a tile."""

import dask.array as da
import numpy as np
import pytest
from reference import noisy, psnr
from skimage import data

import napari_restore as nr
from napari_restore.engine import tiling
from napari_restore.io.writing import describe_recipe
from napari_restore.models.patches import exemplar

Y, X = np.indices((112, 120))
HOLE = np.hypot(Y - 56, X - 60) < 18
GRASS = data.grass()[100:212, 100:220].astype(np.float32)


def fill(image, hole=HOLE, **settings):
    return nr.inpaint(image, hole, model="exemplar", **settings)


def detail(image):
    return np.hypot(*np.gradient(image))[np.hypot(Y - 56, X - 60) < 13].mean()


def test_a_periodic_pattern_is_continued():
    pattern = np.sin(X * np.pi / 4) + np.sin((Y + X) * np.pi / 8)
    assert abs(fill(pattern * ~HOLE).image - pattern)[HOLE].mean() < 0.1
    assert abs(nr.inpaint(pattern, HOLE).image - pattern)[HOLE].mean() > 0.5


def test_two_textures_keep_their_border():
    scene = np.where(Y + X / 3 < 76, GRASS / 3, 160 + GRASS[::-1] / 3)
    result = fill(scene).image
    assert np.mean((result > 120) == (scene > 120), where=HOLE) > 0.93
    assert psnr(result[HOLE], scene[HOLE]) > psnr(nr.inpaint(scene, HOLE).image[HOLE], scene[HOLE]) - 3


def test_the_fill_has_detail_says_so_and_is_repeatable(monkeypatch):
    result, smooth = fill(GRASS), nr.inpaint(GRASS, HOLE)
    assert 0.55 < detail(result.image) / detail(GRASS) < 1.3 and detail(smooth.image) < 0.2 * detail(GRASS)
    assert np.array_equal(result.image[~HOLE], GRASS[~HOLE])
    assert "never measured" in result.note and "exemplar" in smooth.note
    assert describe_recipe(result.recipe).endswith("with texture copied from elsewhere")
    assert not nr.inpaint(X + 0.0, HOLE).note
    monkeypatch.setenv("NAPARI_RESTORE_THREADS", "1")
    assert np.array_equal(nr.apply(result.recipe, np.where(HOLE, np.nan, GRASS)).image, result.image)


def test_colour_stacks_and_lazy_arrays():
    stack = np.stack([data.astronaut()[top : top + 112, 150:270] for top in (0, 300)])
    result = fill(stack, channel_axis=-1, patch_source=X < 100).image
    assert np.array_equal(result[:, ~HOLE], stack[:, ~HOLE])
    assert np.array_equal(
        fill(da.from_array(stack), channel_axis=-1, patch_source=X < 100).image.compute(), result
    )


def test_patches_come_from_where_the_user_marked():
    scene = np.hstack([noisy(np.zeros((112, 300)), 0.1), np.sin(X[:, :40] * np.pi / 3)])
    hole, source = np.pad(HOLE, [(0, 0), (0, 220)]), np.indices(scene.shape)[1] >= 300
    assert fill(scene, hole).image[hole].std() < 0.15
    assert fill(scene, hole, patch_source=source).image[hole].std() > 0.4
    with pytest.raises(ValueError, match="patch_source is for"):
        nr.inpaint(scene, hole, patch_source=source)
    with pytest.raises(ValueError, match="patch_source has shape"):
        fill(scene, hole, patch_source=HOLE)


def test_ignored_pixels_are_never_copied():
    ignore = X > 85
    assert fill(np.where(ignore, 5000, GRASS), ignore=ignore).image[HOLE].max() < 400


@pytest.mark.parametrize("hole", [(Y % 6 == 0) | HOLE, np.eye(5, dtype=bool)])
def test_without_a_whole_patch_the_fill_is_smooth_and_warns(hole):
    image = GRASS[: len(hole), : hole.shape[1]]
    with pytest.warns(nr.RestoreWarning, match="no patch of 7 x 7"):
        assert np.array_equal(fill(image, hole).image, nr.inpaint(image, hole).image)


@pytest.mark.parametrize("hole", [(Y < 30) & (X < 30), Y > 90, X == 119, (Y < 105) | (X < 113)])
def test_holes_at_the_border(hole):
    result = fill(np.where(hole, np.nan, GRASS), hole).image
    assert np.isfinite(result).all() and np.array_equal(result[~hole], GRASS[~hole])


def test_the_levels_are_shown_and_a_run_can_stop_between_them():
    run = nr.start("inpaint", GRASS, mask=HOLE, model="exemplar")
    coarse = next(step.image for step in run if step.phase.solver.stage == "patches at 1/2 size")
    run.stop()
    assert not list(run) and run.result().stop_reason == "cancelled"
    assert 0.1 * detail(GRASS) < detail(coarse) < 0.7 * detail(GRASS)


def test_the_search_finds_the_nearest_patch():
    random = np.random.default_rng(0)
    candidates = random.normal(size=(300, 2 * exemplar.SIDE**2)).astype(np.float32)
    targets = candidates[::7] + random.normal(0, 0.5, (43, 98)).astype(np.float32)
    distances = np.square(targets[:, None] - candidates).mean(axis=2)
    best, errors = exemplar._nearest(targets, candidates)
    assert np.array_equal(best, distances.argmin(axis=1))
    np.testing.assert_allclose(errors, distances.min(axis=1), rtol=0.02)


@pytest.mark.parametrize("given", ["mask", "nan", "rule", "lazy"])
def test_a_hole_that_covers_a_whole_tile_is_filled(given, monkeypatch):
    monkeypatch.setattr(tiling, "LARGEST_WHOLE", 1000)
    monkeypatch.setitem(tiling.TILE_SIDES, 2, 96)
    y, x = np.indices((288, 288))
    ramp, hole = y + 2.0 * x, np.maximum(abs(y - 144), abs(x - 144)) < 110
    image = np.where(hole, np.nan if given == "nan" else -1, ramp)
    mask = {"nan": None, "rule": lambda values: values < 0}.get(given, hole)
    result = nr.inpaint(da.from_array(image) if given == "lazy" else image, mask)
    assert abs(np.asarray(result.image) - ramp).max() < 0.05 * np.ptp(ramp)
