"""An image to be saved, in parts that fit in memory however large a slice is."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_restore.io.arrays.geometry import OutputGrid
from napari_restore.io.pixels import WriteRequest

BLOCK_SIDE = 4096
_CHUNK_SIDE = 1024


class Block(NamedTuple):
    leading: tuple[int, ...]  # the index along the axes before the rows
    top: int
    left: int
    values: np.ndarray

    @property
    def key(self) -> tuple[int | slice, ...]:
        rows, columns = self.values.shape[:2]
        return *self.leading, slice(self.top, self.top + rows), slice(self.left, self.left + columns)


def blocks(request: WriteRequest, grid: OutputGrid) -> Iterator[Block]:
    """Yield whole slices, or squares of `BLOCK_SIDE` where a slice is larger than one."""
    *leading, rows, columns = grid.shape[: grid.axes.index("X") + 1]
    if rows * columns <= BLOCK_SIDE**2:
        for index, values in zip(np.ndindex(*leading), request.slices(), strict=True):
            yield Block(index, 0, 0, values)
        return
    for index in np.ndindex(*leading):
        for top, left in product(range(0, rows, BLOCK_SIDE), range(0, columns, BLOCK_SIDE)):
            part = request.image[(*index, slice(top, top + BLOCK_SIDE), slice(left, left + BLOCK_SIDE))]
            yield Block(index, top, left, request.as_stored(np.asarray(part)))


def chunk_shape(axes: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """No chunk spans slices, so that each is written once."""
    return tuple(
        min(size, _CHUNK_SIDE) if axis in "YXS" else 1 for axis, size in zip(axes, shape, strict=True)
    )
