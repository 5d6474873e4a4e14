"""An array that is read only where it is indexed, and crops and transpositions that read nothing."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

Ranges = Sequence[range]
"""The indices to read along each axis. They ascend, and no range is empty."""


class LazyArray:
    """Is indexed with integers, slices and an ellipsis. `read` returns the values with every axis kept."""

    def __init__(self, shape: Sequence[int], dtype: DTypeLike, read: Callable[[Ranges], np.ndarray]) -> None:
        self.shape, self.dtype, self._read = tuple(shape), np.dtype(dtype), read
        self.ndim, self.size = len(self.shape), math.prod(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        selected = select(self.shape, key)
        if not all(ranges := as_ranges(selected)):
            return np.empty([len(side) for side in selected if isinstance(side, range)], self.dtype)
        directions = [slice(None, None, 1 if side.step > 0 else -1) for side in ranges]
        values = self._read([side[way] for side, way in zip(ranges, directions, strict=True)])
        kept = (way if isinstance(side, range) else 0 for side, way in zip(selected, directions, strict=True))
        return values[tuple(kept)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[()], dtype, copy=copy or None)


def select(shape: Sequence[int], key: Any) -> list[int | range]:
    """Return the index or the indices that `key` takes along each axis."""
    entries = list(key) if isinstance(key, tuple) else [key]
    at = next((at for at, entry in enumerate(entries) if entry is ...), len(entries))
    entries[at : at + 1] = [slice(None)] * (len(shape) - len(entries) + (at < len(entries)))
    return [range(size)[entry] for size, entry in zip(shape, entries, strict=True)]


def as_ranges(selected: Sequence[int | range]) -> list[range]:
    return [side if isinstance(side, range) else range(side, side + 1) for side in selected]


def as_slices(ranges: Ranges) -> tuple[slice, ...]:
    return tuple(slice(side[0], side[-1] + 1, side.step) for side in ranges)


def lazy_view(data: Any, box: tuple[Any, ...] = (), order: tuple[int, ...] = ()) -> LazyArray:
    """Return the `box` of `data`, with its first axes in `order`."""
    crop = as_ranges(select(data.shape, box))
    order = (*order, *range(len(order), len(crop)))
    return LazyArray([len(crop[axis]) for axis in order], data.dtype, partial(_read_view, data, crop, order))


def _read_view(data: Any, crop: Ranges, order: tuple[int, ...], ranges: Ranges) -> np.ndarray:
    parts = dict(zip(order, as_slices(ranges), strict=True))
    return np.asanyarray(data[as_slices([side[parts[axis]] for axis, side in enumerate(crop)])]).transpose(
        order
    )


def transposed(data: Any, order: tuple[int, ...]) -> Any:
    """Return `data` with its first axes in `order`, without reading it."""
    return data if order == tuple(range(len(order))) else lazy_view(data, order=order)
