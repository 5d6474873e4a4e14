"""The request that a format's writer receives, and conversion to the stored type."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.io.placement import Placement
from napari_restore.io.scan import Scan


@dataclass(frozen=True)
class WriteRequest:
    """The checked arguments of `write`. `dtype` is the type to store, and `folder` asks for a series."""

    image: Any
    source: Scan | None
    placement: Placement
    dtype: np.dtype
    dtype_given: bool
    folder: bool
    description: str = ""
    path: Path | None = None  # the final name; a writer is given a temporary one

    @property
    def axes(self) -> str:
        """The letters of the image's axes, as in `Scan.axes`."""
        colour = bool(self.placement.channels)
        ndim, source = len(self.image.shape) - colour, self.source
        known = source.axes.removesuffix("S") if source and source.rgb == colour else "YX"
        if source and source.affine is not None and known == "YX":
            known = "ZYX"
        return known.rjust(ndim, "Q")[-ndim:] + "S" * colour

    @property
    def channel_names(self) -> tuple[str, ...]:
        """The names of the source's channels that the image holds, or nothing."""
        source, placement = self.source, self.placement
        if source is None or "C" not in source.axes:
            return source.channel_names[:1] if source else ()
        axis = source.axes.index("C") - len(source.axes.removesuffix("S"))
        first = round(placement.origin[axis])
        names = source.channel_names[first : first + placement.shape[axis]]
        return names if len(names) == placement.shape[axis] else ()

    def as_stored(self, values: np.ndarray) -> np.ndarray:
        """Return part of the image as `dtype`. In integers, NaN becomes the source's padding."""
        return convert(
            values, self.dtype, self.source.padding[0] if self.source and self.source.padding else 0
        )

    def slices(self) -> Iterator[np.ndarray]:
        """Yield the slices in order, as `dtype`."""
        yield from map(self.as_stored, self.unconverted_slices())

    def unconverted_slices(self) -> Iterator[np.ndarray]:
        """Yield the slices in order. Each chunk of a dask stack is computed once."""
        image = self.image
        leading = image.shape[: -3 if self.placement.channels else -2]
        if not leading:
            yield np.asarray(image)
            return
        lengths = image.chunks[len(leading) - 1] if hasattr(image, "dask") else (1,) * leading[-1]
        for outer in np.ndindex(leading[:-1]):
            for start, stop in pairwise(accumulate(lengths, initial=0)):
                yield from np.asarray(image[(*outer, slice(start, stop))])


def convert(values: np.ndarray, dtype: np.dtype, missing: float = 0) -> np.ndarray:
    """Return `values` as `dtype`. Integers are rounded and saturated, and take `missing` for NaN."""
    if dtype.kind == "f" or np.can_cast(values.dtype, dtype):
        return np.ascontiguousarray(values, dtype)
    limits = np.iinfo(dtype)
    if values.dtype.kind == "f":
        # The largest 64-bit integers round up as floats, and would then wrap.
        top = float(limits.max) if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
        values = np.rint(np.nan_to_num(values.astype(np.float64), nan=missing)).clip(limits.min, top)
    else:
        own = np.iinfo(values.dtype)
        values = values.clip(max(limits.min, own.min), min(limits.max, own.max))
    return np.ascontiguousarray(values, dtype)


def finite_range(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


def plain_text(text: str, length: int) -> str:
    """Return one line of ASCII, which every format's text fields can hold."""
    return " ".join(text.replace("\\", "/").split()).encode("ascii", "replace").decode()[:length]
