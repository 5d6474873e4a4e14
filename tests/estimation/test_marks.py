"""Selecting a thin mark from a rough stroke, and noticing a mask that misses its rim."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.estimation.marks import select_mark
from napari_restore.numerics.masks import dilate

Y, X = np.indices((96, 128))
DISTANCE = np.hypot(Y - 30 - X / 4, np.maximum(abs(X - 64) - 45, 0))
COVER = ndimage.gaussian_filter((DISTANCE < 1.8).astype(float), 1)
COVER /= COVER.max()
STROKE, TIGHT = np.roll(DISTANCE < 10, 2, axis=0), COVER > 0.7
GROUND = 90 + 40 * (X > 70) + Y / 4 + np.random.default_rng(0).normal(0, 2, X.shape)


def marked(ground, colour, cover=COVER):
    return ground + (cover if ground.ndim == 2 else cover[..., None]) * (np.array(colour) - ground)


@pytest.mark.parametrize(
    ("ground", "colour"),
    [(GROUND, 255), (GROUND, 0), (0 * GROUND, 1), (data.chelsea()[150:246, 60:188], (0, 255, 0))],
)
def test_the_mark_and_its_rim_are_selected_and_little_else(ground, colour):
    selected = select_mark(marked(ground, colour), STROKE, -1 if ground.ndim == 3 else None)
    assert selected[COVER > 0.15].all()
    assert not selected[DISTANCE > 7].any()


def test_a_scratch_is_found_in_texture_of_its_own_contrast():
    selected = select_mark(marked(data.grass()[:96, :128], 0), STROKE)
    assert selected[TIGHT].mean() > 0.9
    assert selected.sum() < STROKE.sum() / 2


def test_the_selection_ignores_scale_offset_type_and_the_order_of_axes():
    image = marked(GROUND, 255).astype(np.uint8)
    expected = select_mark(image, STROKE)
    for same in (image * 1e-20, image + 1e9, image.astype(">i2") - 1000):
        np.testing.assert_array_equal(select_mark(same, STROKE), expected)
    np.testing.assert_array_equal(select_mark(np.stack([image] * 3), STROKE, 0), expected)


def test_nothing_is_selected_where_nothing_stands_out():
    for image in (GROUND, np.ones(X.shape), X > 70):
        assert not select_mark(image, STROKE).any()
    assert not select_mark(marked(GROUND, 255), X < 0).any()
    assert not select_mark(np.eye(2), np.ones((2, 2), bool)).any()


def test_missing_pixels_are_selected_under_the_stroke_only():
    image = marked(GROUND, 255)
    image[:, 40:44] = np.nan
    selected = select_mark(image, STROKE)
    assert selected[TIGHT].all()
    np.testing.assert_array_equal(selected[:, 40:44], STROKE[:, 40:44])
    np.testing.assert_array_equal(select_mark(image * np.nan, STROKE), STROKE)


def test_a_colour_picture_needs_its_channel_axis():
    with pytest.raises(ValueError, match="channel_axis"):
        select_mark(np.zeros((*X.shape, 3)), STROKE)


@pytest.mark.parametrize("under", [0, np.nan])
@pytest.mark.parametrize("colour", [0, 255])
def test_growing_the_mask_as_advised_removes_the_mark(colour, under):
    image = np.where(TIGHT, under, marked(GROUND, colour))
    with pytest.warns(nr.RestoreWarning, match="Grow the mask") as caught:
        tight = nr.inpaint(image, TIGHT)
    width = tight.recipe.chosen["rim_width"]
    assert f"by {width} pixels" in str(caught[0].message)
    grown = nr.inpaint(image, dilate(TIGHT, width))
    assert not grown.warnings and "rim_width" not in grown.recipe.chosen
    assert abs(grown.image - GROUND)[TIGHT].mean() < abs(tight.image - GROUND)[TIGHT].mean() / 10


def test_the_rims_of_a_bright_and_a_dark_mark_do_not_cancel():
    image = np.vstack([marked(GROUND, 255), marked(GROUND, 0)])
    with pytest.warns(nr.RestoreWarning, match="rim"):
        nr.inpaint(image, np.vstack([TIGHT, TIGHT]))


def test_a_rim_is_noticed_on_any_slice_of_a_stack():
    stack, mask = np.stack([GROUND] * 20), np.zeros((20, *X.shape), bool)
    stack[1], mask[1] = marked(GROUND, 255), TIGHT
    with pytest.warns(nr.RestoreWarning, match="rim"):
        nr.inpaint(stack, mask)


def test_ordinary_masks_and_shading_give_no_warning():
    photograph, disc = data.camera()[100:196, 200:328], np.hypot(Y - 48, X - 64) < 20
    for mask in (TIGHT, disc, np.random.default_rng(1).random(X.shape) < 0.2):
        assert not nr.inpaint(photograph, mask).warnings
    assert not nr.inpaint(np.hypot(Y - 48, X - 64), disc).warnings


@pytest.mark.filterwarnings("ignore:The mask seems to miss")
def test_a_reused_recipe_reports_the_rim_of_the_new_mask():
    image = marked(GROUND, 255)
    first = nr.inpaint(image, TIGHT)
    wide = nr.apply(first.recipe, image, mask=STROKE, reuse=True)
    assert not wide.warnings and "rim_width" not in wide.recipe.chosen
    older = replace(first.recipe, chosen={k: v for k, v in first.recipe.chosen.items() if k != "rim_width"})
    again = nr.apply(older, image, mask=TIGHT, reuse=True)
    assert again.recipe.chosen["rim_width"] == first.recipe.chosen["rim_width"]
    np.testing.assert_array_equal(again.image, first.image)


@pytest.mark.parametrize("seed", range(3))
def test_the_rim_of_a_small_marker_is_noticed(seed):
    distance = np.hypot(*np.indices((64, 64)) - 32)
    tissue = np.random.default_rng(seed).normal(40, 12, distance.shape) - 1000 * (distance > 28)
    marker = 2000 * ndimage.gaussian_filter(1.0 * (distance < 3.3), 1.0)
    with pytest.warns(nr.RestoreWarning, match="[Gg]row"):
        width = nr.inpaint(tissue + marker, marker > 1000).recipe.chosen["rim_width"]
    assert 1 <= width <= 4 and not nr.inpaint(tissue, marker > 1000).warnings
