"""Limits for chunked arrays, which may be larger than memory and need not store every chunk."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from napari_restore.io.checks import (
    DEFLATE_LIMIT,
    MAX_FILE_PIXELS,
    MAX_SLICE_PIXELS,
    check_dtype,
    check_shape,
)
from napari_restore.io.errors import FileError

_MAX_CHUNK_BYTES = 2**31
_MAX_UNSTORED_PARTS = 2**18  # slices or chunks; each takes time to read, however small it is


def check_stated_size(
    shape: Sequence[int], chunks: Sequence[int], dtype: np.dtype, stores: Callable[[int], bool]
) -> None:
    """Refuse an array above the usual limits, unless `stores` finds a plausible number of bytes for it."""
    check_dtype(dtype)
    if len(shape) < 2 or min(shape) < 1:
        check_shape(shape)
    claim = " x ".join(map(str, shape))
    if min(chunks) < 1 or math.prod(chunks) * dtype.itemsize > _MAX_CHUNK_BYTES:
        raise FileError(
            f"it claims {claim} pixels in chunks of {' x '.join(map(str, chunks))}. "
            "Save it with chunks below 2 GB."
        )
    *others, short, long = sorted(shape)
    parts = max(math.prod(others), chunk_count(shape, chunks))
    usual = math.prod(shape) <= MAX_FILE_PIXELS and short * long <= MAX_SLICE_PIXELS
    if usual and parts <= _MAX_UNSTORED_PARTS:
        return
    if not stores(max(math.prod(shape) * dtype.itemsize // DEFLATE_LIMIT, parts)):
        raise FileError(
            f"it claims {claim} pixels, but stores far too little data for them. Copy or export it again."
        )


def chunk_count(shape: Sequence[int], chunks: Sequence[int]) -> int:
    return math.prod(-(-size // side) for size, side in zip(shape, chunks, strict=True))


def absent_chunk_warnings(stored: int, expected: int, fill: object) -> tuple[str, ...]:
    """Return the warning for an array that lacks chunks, if it does."""
    warning = (
        f"{expected - stored} of its {expected} chunks are not stored, and are read as {fill or 0}. "
        "That is usual for empty regions, but also follows an interrupted copy."
    )
    return (warning,) if stored < expected else ()
