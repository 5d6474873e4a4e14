"""Small CT slices with metal, which are quick to restore."""

import numpy as np

ROD = np.s_[30:34, 22:26]


def slice_with_rod(seed=0, value=3071):
    """A disc of water in air, in HU. With a `value` of 0 it holds no metal."""
    rows, columns = np.mgrid[:64, :72]
    image = np.where(np.hypot(rows - 32, columns - 36) < 27, 30.0, -1000.0)
    image += np.random.default_rng(seed).normal(0, 8, image.shape)
    if value:
        image[31:33, 26:60] -= 150  # a streak
        image[ROD] = value
    return image.round().astype(np.float32)


def damaged_slice(seed=0):
    """With impulses too, so that every task has something to do."""
    image, draw = slice_with_rod(seed), np.random.default_rng(seed).random((64, 72))
    return np.select([draw < 0.03, draw < 0.06], [-1500, 1500], image).astype(np.float32)
