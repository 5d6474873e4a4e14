import numpy as np
import pytest

from napari_restore.numerics import mask_edits


def disc(row, column, radius):
    return np.hypot(*(np.indices((60, 90)) - np.reshape([row, column], (2, 1, 1)))) <= radius


def between(first, last):
    slices = np.zeros((5, *first.shape), bool)
    slices[0], slices[-1] = first, last
    return mask_edits.interpolate(slices)


@pytest.mark.parametrize("drift", [0, 8, 40])
def test_a_shape_moves_and_grows_between_slices_beside_one_that_stays(drift):
    still = disc(8, 80, 4)
    for step, found in enumerate(between(disc(35, 20, 4) | still, disc(35, 20 + drift, 12) | still)):
        expected = disc(35, 20 + drift * step / 4, 4 + 2 * step) | still
        assert (found & expected).sum() / (found | expected).sum() > 0.85 and found[still].all()


def test_a_thin_line_survives_and_a_shape_without_a_partner_tapers():
    line = np.zeros((60, 90), bool)
    line[10, 10:50] = True
    found = between(line | disc(40, 70, 9), np.roll(line, 4, axis=0))
    assert all(found[step, 10 + step, 10:50].all() for step in range(5))
    areas = found[:, 25:].sum(axis=(1, 2))
    assert (np.diff(areas) < 0).all() and areas[3] > 0


def test_shrinking_keeps_to_the_border_of_the_image():
    mask, expected = np.zeros((2, 12, 12), bool)
    mask[:8, 2:10], expected[:6, 4:8] = True, True
    np.testing.assert_array_equal(mask_edits.erode(mask, 2), expected)
    assert mask_edits.erode(np.ones((4, 4), bool), 2).all()


def test_similar_pixels_match_in_every_channel_and_nan_matches_nan():
    colours = np.array([[[250, 0, 0], [255, 4, 0], [250, 90, 0]]], np.uint8)
    assert mask_edits.similar(colours, (0, 0), (0, 255), 0.02).tolist() == [[True, True, False]]
    assert mask_edits.similar(np.array([[np.nan, 1, np.nan]]), (0, 0), (0, 100), 0.05).tolist() == [
        [True, False, True]
    ]


def test_a_marker_is_told_from_bone_that_is_drawn_as_white_too():
    values = np.array([[40, 900, 1900, 2600, 3071]], np.int16)
    assert mask_edits.similar(values, (0, 3), (-160, 240), 0.1).tolist() == [[False, False, True, True, True]]


def test_only_a_closed_outline_has_an_inside():
    ring = disc(30, 30, 10) & ~disc(30, 30, 8)
    np.testing.assert_array_equal(mask_edits.enclosed(ring, (30, 30)), disc(30, 30, 8))
    ring[30] = False
    assert mask_edits.enclosed(ring, (30, 30)) is None
