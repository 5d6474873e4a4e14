"""The link between a zoomed image and its source: each source pixel is the mean of a block."""

from dataclasses import dataclass

import numpy as np

from napari_restore.numerics.arrays import Field, Flat
from napari_restore.numerics.jit import TINY, ZERO, kernel
from napari_restore.numerics.operators import LinearOperator


@kernel
def _set_block_means(field: Field, means: Field | None, factors: tuple[int, int, int], line: Flat) -> None:
    channels, depth, height, width = field.shape
    along_z, along_y, along_x = factors
    share = np.float32(1 / (along_z * along_y * along_x))
    for c in range(channels):
        for z in range(depth // along_z):
            for y in range(height // along_y):
                line[:] = ZERO
                for k in range(along_z * along_y):
                    row = field[c, z * along_z + k // along_y, y * along_y + k % along_y]
                    for x in range(width):
                        line[x] += row[x]
                for x in range(width // along_x):
                    excess = ZERO
                    for k in range(along_x):
                        excess += line[np.uintp(x * along_x + k)] * share
                    if means is not None:
                        excess -= means[c, z, y, x]
                    for k in range(along_x):
                        line[np.uintp(x * along_x + k)] = excess
                for k in range(along_z * along_y):
                    row = field[c, z * along_z + k // along_y, y * along_y + k % along_y]
                    for x in range(width):
                        row[x] -= line[x]


@dataclass(frozen=True)
class BlockMean(LinearOperator):
    factors: tuple[int, int, int]  # along z, y and x

    def apply(self, field: Field) -> Field:
        pairs = zip(field.shape[1:], self.factors, strict=True)
        blocks = [size for length, factor in pairs for size in (length // factor, factor)]
        return field.reshape(len(field), *blocks).mean(axis=(2, 4, 6))

    def adjoint(self, field: Field) -> Field:
        return self.repeat(field / np.float32(np.prod(self.factors)))

    def repeat(self, array: np.ndarray) -> np.ndarray:
        """Give every pixel of a block the block's value. It takes fields and masks alike."""
        for axis, factor in zip((-1, -2, -3), self.factors[::-1], strict=True):
            array = array.repeat(factor, axis) if factor > 1 else array
        return array

    def confine(self, field: Field, low: float, high: float) -> Field:
        """Shrink each block towards its mean until it lies within the bounds, which must hold the means."""
        pairs = zip(field.shape[1:], self.factors, strict=True)
        blocks = field.reshape(
            len(field), *(n for length, factor in pairs for n in (length // factor, factor))
        )
        means, least, most = (f(blocks, axis=(2, 4, 6), keepdims=True) for f in (np.mean, np.min, np.max))
        room = np.minimum((means - low) / (means - least + TINY), (high - means) / (most - means + TINY))
        return np.asarray(means + room.clip(0, 1) * (blocks - means)).reshape(field.shape)

    def project(self, field: Field, means: Field | None) -> None:
        """Shift each block of ``field``, in place, so that it has the given mean (None: zero)."""
        _set_block_means(field, means, self.factors, np.empty(field.shape[-1], np.float32))
