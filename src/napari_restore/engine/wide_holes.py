"""Finding a hole that is too wide for a tile to see across. An image with one is not cut into tiles."""

from typing import Any

import numpy as np
from scipy import ndimage

from napari_restore.engine.layout import Index, Layout
from napari_restore.engine.tiling import Tiling
from napari_restore.numerics.arrays import Box, Mask

_STEP = (
    7  # between the pixels that are looked at first; a prime, so that few patterns of holes repeat with it
)
_LEAST_WIDTH = 64


def has_wide_hole(image: Any, mask: Any, tiling: Tiling) -> bool:
    """Whether a square or a cube as wide as a tile's two margins lies wholly in a hole."""
    layout, count = tiling.layout, -(-max(2 * max(tiling.margins), _LEAST_WIDTH) // _STEP)
    sides = [min(count, -(-size // _STEP)) for size in layout.spatial_shape]
    coarse = tuple(slice(0, size, _STEP) for size in layout.spatial_shape)
    for index in np.ndindex(layout.stack_shape):
        inside = ndimage.minimum_filter(_holes(image, mask, layout, index, coarse), sides, mode="constant")
        if inside.any():
            first = np.unravel_index(inside.argmax(), inside.shape) - np.array(sides) // 2
            box = tuple(map(slice, _STEP * first, _STEP * (first + sides - 1) + 1))
            if _holes(image, mask, layout, index, box).all():
                return True
    return False


def _holes(image: Any, mask: Any, layout: Layout, index: Index, box: Box) -> Mask:
    """A dask array is not read, as its result is to be lazy. Its NaN then get a tile's warning."""
    shape = [len(range(*side.indices(size))) for side, size in zip(box, layout.spatial_shape, strict=True)]
    holes = np.zeros(shape, bool)
    if mask is not None and not callable(mask):
        holes |= np.asarray(mask[(*index, *box)[-len(mask.shape) :]]) != 0
    if not hasattr(image, "dask") and (callable(mask) or image.dtype.kind == "f"):
        values = layout.read(image, index, box)
        holes |= np.isnan(values).any(axis=0).reshape(shape)
        if callable(mask) and (marked := mask(values)) is not None:
            holes |= np.any(marked, axis=0).reshape(shape)
    return holes
