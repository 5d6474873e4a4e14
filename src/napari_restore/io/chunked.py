"""Reading an array that is stored in chunks on demand, as in Zarr and HDF5."""

import math
import threading
import uuid
from collections.abc import Callable, Sequence
from itertools import pairwise, product
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from napari_restore.io.errors import as_read_error
from napari_restore.io.lazy_array import LazyArray, Ranges, as_slices

_SLAB_BYTES = 2**27
_SLABS_KEPT = 2  # threads that work side by side may be on either side of a boundary
_LARGE_CHUNK_BYTES = 2**24
_MAX_DASK_CHUNKS = 2**16
_BY_DASK_NAME: "WeakValueDictionary[str, LazyArray]" = WeakValueDictionary()


class ChunkReader:
    """`load` takes one slice for each stored axis. `order` is the transposition from those axes to these.

    Reading one slice of a chunk unpacks all its slices. So neighbouring slices are read together as a slab,
    and the latest slabs are kept.
    """

    def __init__(
        self,
        path: Path,
        load: Callable[[tuple[slice, ...]], np.ndarray],
        shape: Sequence[int],
        chunks: Sequence[int],
        dtype: np.dtype,
        order: Sequence[int],
        plane_axes: int,
    ) -> None:
        self._path, self._load, self._order, self._plane_axes = path, load, tuple(order), plane_axes
        self.shape, self.ndim = tuple(int(shape[axis]) for axis in order), len(order)
        self._chunks = tuple(int(min(chunks[axis], shape[axis])) for axis in order)
        self.dtype = dtype.newbyteorder("=")
        self._slabs: dict[tuple[range, ...], np.ndarray] = {}
        self._lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_slabs": {}, "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())

    def as_dask(self) -> Any:
        """Return a dask array with one chunk for each slice, or for each part of a very large slice."""
        import dask.array

        leading = self.ndim - self._plane_axes
        chunks = [1] * leading + [max(4096 // side, 1) * side for side in self._chunks[leading:]]
        for axis in reversed(range(leading)):
            count = math.prod(-(-size // side) for size, side in zip(self.shape, chunks, strict=True))
            chunks[axis] = min(-(-count // _MAX_DASK_CHUNKS), self.shape[axis])
        name = f"read-chunks-{uuid.uuid4().hex}"
        _BY_DASK_NAME[name] = array = LazyArray(self.shape, self.dtype, self.read)
        meta = np.empty((0,) * self.ndim, self.dtype)
        return dask.array.from_array(array, tuple(chunks), name=name, fancy=False, meta=meta)

    def read(self, ranges: Ranges) -> np.ndarray:
        box = list(ranges)
        thin = [axis for axis in range(self.ndim - self._plane_axes) if len(box[axis]) == 1]
        fitting = _SLAB_BYTES // (math.prod(map(len, box)) * self.dtype.itemsize)
        axis = max(thin[::-1], key=self._chunks.__getitem__, default=None)
        if axis is None or min(self._chunks[axis], fitting) < 2:
            return self._read_chunks(box)
        index, depth = box[axis][0], self._chunks[axis]
        thickness = math.ceil(depth / math.ceil(depth / fitting))
        chunk_start = index - index % depth
        start = index - (index - chunk_start) % thickness
        box[axis] = range(start, min(start + thickness, chunk_start + depth, self.shape[axis]))
        with self._lock:
            if (slab := self._slabs.get(tuple(box))) is None:
                if len(self._slabs) >= _SLABS_KEPT:
                    del self._slabs[next(iter(self._slabs))]
                slab = self._slabs[tuple(box)] = self._read_chunks(box)
        return slab[(slice(None),) * axis + (slice(index - start, index - start + 1),)].copy()

    def _read_chunks(self, box: Ranges) -> np.ndarray:
        """Zarr unpacks many chunks at once, so large ones are asked for one at a time."""
        if math.prod(self._chunks) * self.dtype.itemsize <= _LARGE_CHUNK_BYTES:
            return self._read_at_once(box)
        values = np.empty([len(side) for side in box], self.dtype)
        cuts = (_by_chunk(side, length) for side, length in zip(box, self._chunks, strict=True))
        for part in product(*cuts):
            values[part] = self._read_at_once([side[cut] for side, cut in zip(box, part, strict=True)])
        return values

    def _read_at_once(self, box: Ranges) -> np.ndarray:
        sides = [box[self._order.index(axis)] for axis in range(self.ndim)]
        with as_read_error(self._path):
            stored = self._load(as_slices(sides))
        return np.asarray(stored, self.dtype).transpose(self._order)


def _by_chunk(side: range, length: int) -> list[slice]:
    """Return the parts of `side` that each lie within one chunk of `length`."""
    changes = np.flatnonzero(np.diff(np.array(side) // length)) + 1
    return [slice(start, stop) for start, stop in pairwise([0, *changes.tolist(), len(side)])]


def without_dask(values: Any) -> Any:
    """Return the `LazyArray` that `values` was made from, or else `values`.

    The time that dask takes to index an array grows with its number of chunks.
    """
    return _BY_DASK_NAME.get(str(getattr(values, "name", "")), values)
