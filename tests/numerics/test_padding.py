import numpy as np
import pytest
from reference import noisy, shapes

from napari_restore.numerics.padding import find_padding


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1e-3, 5), (-2, 0)])
def test_padding_is_found_at_any_scale(gain, offset):
    outside = np.hypot(*(np.indices((64, 64)) - 31.5)) > 32
    image = np.where(outside, -500, noisy(shapes()))
    assert np.array_equal(find_padding(gain * image + offset), outside)


def test_backgrounds_and_clipped_air_are_not_padding():
    outside = np.hypot(*(np.indices((64, 64)) - 31.5)) > 20
    assert find_padding(np.where(outside, 0.0, 200.0)) is None
    assert find_padding(np.where(outside, 30, np.maximum(noisy(shapes(), 30), 30))) is None


Y, X = np.indices((96, 112))
SCENE = 30 + 25 * np.sin(Y / 9) * np.cos(X / 13)
COUNTS = np.random.default_rng(0).poisson(SCENE)
LINES = {"one column": X == 40, "grid": (abs(Y - 60) < 4) | (X % 37 == 20), "wide": abs(X - 50) < 35}
BLOCKS = {"block": (abs(Y - 30) < 9) & (abs(X - 70) < 14), "short line": (Y == 50) & (abs(X - 50) < 20)}


@pytest.mark.parametrize("gaps", (LINES | BLOCKS).values(), ids=LINES | BLOCKS)
@pytest.mark.parametrize(
    ("marker", "offset", "dtype"), [(65535, 0, "u2"), (2**32 - 1, 0, "u4"), (0, 1000, "u2"), (-9999, 0, "f4")]
)
def test_marked_gaps_are_found(gaps, marker, offset, dtype):
    assert np.array_equal(find_padding(np.where(gaps, marker, COUNTS + offset).astype(dtype)), gaps)


@pytest.mark.parametrize("gaps", LINES.values(), ids=LINES)
@pytest.mark.parametrize("marker", [-1, 65535])
def test_lines_are_found_among_very_few_counts(gaps, marker):
    counts = np.random.default_rng(0).poisson(SCENE / 60)
    assert np.array_equal(find_padding(np.where(gaps, marker, counts)), gaps)


def test_gaps_beside_padding_dead_pixels_and_missing_ones():
    outside, usable = np.hypot(Y - 48, X - 56) > 60, Y != 7
    gaps = LINES["grid"] | ((Y % 30 == 5) & (X % 30 == 5))
    image = np.where(usable, np.where(gaps, 65535, np.where(outside, -2000, COUNTS)), np.nan)
    assert np.array_equal(find_padding(image, usable), (gaps | outside) & usable)
    assert find_padding(np.where(gaps, 65535, COUNTS), gaps=False) is None


BODY = noisy(np.where(np.hypot(Y - 48, X - 56) < 44, 40.0, -1000.0), 10)
DATA = {
    "clipped highlights": np.minimum(noisy(300 * np.exp(-(((X - 50) / 25) ** 2))), 255),
    "clipped square metal": np.where(BLOCKS["block"], 3071, BODY),
    "round metal": np.where(np.hypot(Y - 48, X - 56) < 15, 30000, BODY),
    "impulses": np.where(np.random.default_rng(0).random(Y.shape) < 0.3, 65535, COUNTS),
    "drawing": np.where(LINES["grid"], 0, 255),
    "shaded drawing": np.where(LINES["grid"], 0, 200 + SCENE),
    "ramp": X,
}


@pytest.mark.parametrize("image", DATA.values(), ids=DATA)
def test_data_at_an_extreme_are_not_gaps(image):
    assert find_padding(image) is None
