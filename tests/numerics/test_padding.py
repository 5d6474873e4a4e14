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
