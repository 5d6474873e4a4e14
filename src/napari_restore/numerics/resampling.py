"""Plain interpolation: the starting point of a zoom, its baseline, and its way to any grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

Edges = NDArray[np.float64]
"""Where the new pixels along one axis begin and end, in old pixels from the first one's outer edge."""


def _cubic(distance: NDArray[Any]) -> NDArray[Any]:
    """Keys' kernel, which is what image editors call bicubic."""
    d = abs(distance)
    return np.select([d < 1, d < 2], [(1.5 * d - 2.5) * d**2 + 1, ((2.5 - 0.5 * d) * d - 4) * d + 2])


def _lanczos(distance: NDArray[Any]) -> NDArray[Any]:
    return np.sinc(distance) * np.sinc(distance / 3) * (abs(distance) < 3)


_KERNELS = {"cubic": _cubic, "lanczos": _lanczos}


def point_shift(factors: Sequence[int]) -> tuple[float, ...]:
    """How far, in source pixels, an enlargement ``on_points`` lies from the extent of its source.

    With an even factor no pixel lies at the centre of a block, so the grid moves by half a new pixel.
    """
    return tuple(0.0 if factor % 2 else 0.5 / factor for factor in factors)


def enlarge(
    array: NDArray[Any], factors: Sequence[int], kernel: str, on_points: bool = False
) -> NDArray[np.float32]:
    """Enlarge the last axes so that the result covers the same extent.

    With ``on_points`` the source's values fall exactly on pixel ``(factor - 1) // 2`` of each block.
    """
    array = np.asarray(array, np.float32)
    for axis, factor in zip(range(-len(factors), 0), factors, strict=True):
        if factor == 1:
            continue
        shape = list(array.shape)
        shape[axis] *= factor
        larger = np.empty(shape, np.float32)
        centre = (factor - 1) // 2 if on_points else (factor - 1) / 2
        for phase in range(factor):
            taps = _KERNELS[kernel](np.arange(-3, 4) - (phase - centre) / factor)
            lines = np.moveaxis(np.moveaxis(larger, axis, 0)[phase::factor], 0, axis)
            ndimage.correlate1d(array, taps / taps.sum(), axis, output=lines, mode="reflect")
        array = larger
    return array


def edges_between(old: Sequence[int], new: Sequence[int]) -> list[Edges]:
    """For two shapes that cover the same extent."""
    return [np.arange(count + 1) * size / count for size, count in zip(old, new, strict=True)]


def nearest(array: NDArray[Any], edges: Sequence[Edges]) -> NDArray[Any]:
    """Along the last axes, each new pixel gets the value of the old one under its centre."""
    for axis, along in enumerate(edges, -len(edges)):
        array = array.take(((along[1:] + along[:-1]) / 2).astype(np.intp), axis, mode="clip")
    return array


def resample(array: NDArray[Any], edges: Sequence[Edges]) -> NDArray[np.float32]:
    """Along the last axes, each new pixel gets the mean over its extent, so that the total is kept.

    The running sum of the old pixels is interpolated with the cubic kernel, and differenced at the edges.
    """
    array = np.asarray(array, np.float32)
    for axis, along in enumerate(edges, -len(edges)):
        size = array.shape[axis]
        if len(along) == size + 1 and np.allclose(along, np.arange(size + 1), rtol=0):
            continue
        reach = np.arange(-2, int(np.diff(along).max(initial=1)) + 4)
        columns = np.floor(along[:-1, None]).astype(np.intp) + reach
        low, high = (
            _cubic(ends[:, None] - columns)[:, ::-1].cumsum(axis=1)[:, ::-1]
            for ends in (along[:-1], along[1:])
        )
        weights = ((high - low) / np.diff(along)[:, None]).astype(np.float32)
        mirrored = (columns - 1) % (2 * size)  # The sum at an edge holds the pixels before it.
        mirrored = np.minimum(mirrored, 2 * size - 1 - mirrored)
        rows = np.repeat(np.arange(len(weights)), len(reach))
        matrix = sparse.csr_array((weights.ravel(), (rows, mirrored.ravel())), (len(weights), size))
        lines = np.moveaxis(array, axis, 0)
        array = np.moveaxis((matrix @ lines.reshape(size, -1)).reshape(-1, *lines.shape[1:]), 0, axis)
    return np.ascontiguousarray(array)
