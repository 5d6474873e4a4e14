"""Whole-array differences that match the kernels' in ``grid``, for work outside the inner loops."""

import numpy as np

from napari_restore.numerics.arrays import Field
from napari_restore.numerics.grid import Grid


def _along(field: Field, axis: int) -> Field:
    return np.moveaxis(field, -1 - axis, 0)


def gradient(field: Field, grid: Grid, out: Field | None = None) -> Field:
    """Forward differences along x, y and, in a volume, z."""
    out = np.empty((len(grid.steps), *field.shape), field.dtype) if out is None else out
    for axis, step in enumerate(grid.steps):
        values, slopes = _along(field, axis), _along(out[axis], axis)
        np.subtract(values[1:], values[:-1], out=slopes[:-1])
        slopes[-1] = values[0] - values[-1] if grid.periodic else 0
        if step != 1:
            slopes *= step
    return out


def divergence(vectors: Field, grid: Grid) -> Field:
    """Minus the adjoint of ``gradient``, for vectors that vanish wherever a gradient must."""
    total = np.zeros_like(vectors[0])
    for axis, step in enumerate(grid.steps):
        part, sums = _along(vectors[axis] if step == 1 else vectors[axis] * step, axis), _along(total, axis)
        sums += part
        sums[1:] -= part[:-1]
        sums[0] -= part[-1]
    return total


def magnitude(vectors: Field) -> Field:
    """The length of a vector field over its axes and channels, as a field of one channel."""
    return np.sqrt(np.einsum("ac...,ac...->...", vectors, vectors))[None]
