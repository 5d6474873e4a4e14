import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import basic_indices

from napari_restore.io.lazy_array import LazyArray, as_slices, lazy_view

VALUES = np.arange(4 * 5 * 6 * 3).reshape(4, 5, 6, 3)
BOX, ORDER = np.s_[1:, ::2, :5], (2, 0, 1)
EXPECTED = VALUES[BOX].transpose(*ORDER, 3)


@settings(derandomize=True, database=None, deadline=None)
@given(basic_indices(EXPECTED.shape))
def test_a_view_is_indexed_as_numpy_would(key):
    np.testing.assert_array_equal(lazy_view(VALUES, BOX, ORDER)[key], EXPECTED[key], strict=True)


def test_only_what_is_indexed_is_read():
    reads = []

    def read(ranges):
        reads.append(ranges)
        return VALUES[as_slices(ranges)]

    view = lazy_view(LazyArray(VALUES.shape, VALUES.dtype, read), BOX, ORDER)
    assert (view.shape, view[:0].size, reads) == (EXPECTED.shape, 0, [])
    np.testing.assert_array_equal(view[::-2, 1], EXPECTED[::-2, 1])
    assert reads == [[range(2, 3), range(0, 5, 2), range(0, 5, 2), range(3)]]
    with pytest.raises(IndexError):
        view[5]


def test_a_copy_shares_no_memory_with_the_source():
    view = lazy_view(VALUES, BOX, ORDER)
    assert not np.shares_memory(np.array(view), VALUES)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(view)), EXPECTED)
