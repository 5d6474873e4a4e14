"""Conversion to working units and back, and the pixels that are not data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_restore.numerics.arrays import Box, Field, Mask
from napari_restore.numerics.padding import find_padding
from napari_restore.numerics.pyramid import fill
from napari_restore.numerics.resampling import Edges

_SAMPLE_SIZE = 4096
_SENTINEL_DISTANCE = 1e6  # In working units; beside a larger value, float32 cannot resolve the others.
_LARGEST = np.float32(1e12)  # In working units; sums of squares of more would overflow float32.


def result_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.result_type(dtype, np.float32).newbyteorder("=")


def finite_range(values: NDArray[Any]) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    if math.isfinite(low) and math.isfinite(high):
        return low, high
    finite = values[np.isfinite(values)]
    return finite_range(finite) if finite.size else (0.0, 0.0)


class MaskedImage(NamedTuple):
    """A tile's values as given, and which of its pixels are data (None: all)."""

    values: NDArray[Any]
    known: Mask | None
    holes: Mask | None = None  # pixels to fill, which are never known

    @classmethod
    def classify(
        cls,
        values: NDArray[Any],
        ignore: Mask | None = None,
        holes: Mask | None = None,
        padding: float | bool = True,
        gaps: bool = True,
    ) -> "MaskedImage":
        """Exclude NaN, infinite, ignored and padding pixels, and holes. Given holes, NaN are holes too.

        ``padding`` is its value, or whether to look for one, and then whether in ``gaps`` too.
        """
        excluded = [mask for mask in (ignore, holes) if mask is not None]
        if not isinstance(padding, bool):
            excluded.append((values == padding).all(axis=0))
        if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
            excluded.append(~finite.all(axis=0))
            holes = None if holes is None else holes | np.isnan(values).any(axis=0)
        if holes is not None and ignore is not None:
            holes = holes & ~ignore
        known = ~np.logical_or.reduce(excluded) if excluded else None
        if padding is True and len(values) == 1:
            for z, plane in enumerate(values[0]):
                if (found := find_padding(plane, None if known is None else known[z], gaps=gaps)) is not None:
                    known = np.ones(values.shape[1:], bool) if known is None else known
                    known[z] &= ~found
        return cls(values, None if known is None or known.all() else known, holes)

    def without_sentinels(self, units: "Units") -> "MaskedImage":
        """Also exclude values such as -3e38, which mark a missing pixel and are not measurements."""
        low, high = (np.float64(units.centre + side * _SENTINEL_DISTANCE * units.spread) for side in (-1, 1))
        if low <= self.values.min() and self.values.max() <= high:
            return self
        near = np.asarray(((self.values >= low) & (self.values <= high)).all(axis=0))
        return self._replace(known=near if self.known is None else near & self.known)

    def is_blank(self) -> bool:
        """Whether all the known values of each channel are equal."""
        if self.known is None:
            return all(channel.min() == channel.max() for channel in self.values)
        return not self.known.any() or all((data := c[self.known]).min() == data.max() for c in self.values)

    def sample(self) -> NDArray[Any]:
        """A few thousand known values, evenly spread."""
        shape = self.values.shape[1:]
        count = math.prod(shape) if self.known is None else np.count_nonzero(self.known)
        stride = max(1, count // _SAMPLE_SIZE)
        while math.gcd(stride, shape[-1]) > 1:  # or only a few columns would be seen
            stride += 1
        picks = np.array([channel.flat[::stride] for channel in self.values], result_type(self.values.dtype))
        return (picks if self.known is None else picks[:, self.known.flat[::stride]]).ravel()


class Neighbour(NamedTuple):
    """A slice, as seen from another."""

    distance: int  # in slices
    values: NDArray[Any]  # (channel, row, column)
    known: Mask
    holes: Mask


def _percentiles(ordered: NDArray[np.float64]) -> tuple[float, float]:
    cut = ordered.size // 100
    return ordered[cut], ordered[-1 - cut]


class Units(NamedTuple):
    """Working units put the bulk of the values between -1/2 and 1/2."""

    centre: float
    spread: float

    @classmethod
    def of(cls, images: Sequence[MaskedImage]) -> "Units":
        """From the 1st and 99th percentiles, so that a few metal pixels do not count."""
        sample = np.sort(np.concatenate([image.sample() for image in images])).astype(float)
        if not sample.size:
            return cls(0.0, 1.0)
        low, high = _percentiles(sample)
        if low < high:  # Sentinel values are not data, and must not shift the ranks.
            low, high = _percentiles(sample[abs(sample - low) / _SENTINEL_DISTANCE <= high - low])
        if low == high:
            data = [i.values if i.known is None else i.values[:, i.known] for i in images]
            extent = max(
                abs(float(end) - low) for part in data if part.size for end in (part.min(), part.max())
            )
            return cls(float(low), float(extent) or 1.0)
        return cls(float(low / 2 + high / 2), float(high - low))

    def to_working(self, values: NDArray[Any]) -> Field:
        with np.errstate(over="ignore", invalid="ignore"):
            shifted = np.subtract(values, self.centre, dtype=result_type(values.dtype), order="C")
            shifted /= self.spread
            return np.clip(shifted, -_LARGEST, _LARGEST, out=shifted).astype(np.float32, copy=False)

    def from_working(self, field: Field, dtype: np.dtype[Any]) -> NDArray[Any]:
        values = np.multiply(field, self.spread, dtype=result_type(dtype))
        values += self.centre
        return values


@dataclass(frozen=True)
class WorkingImage:
    """A tile's pixels with their units and spacing, from which a task makes a problem."""

    pixels: MaskedImage
    units: Units
    spacing: tuple[float, ...]
    noise_map: NDArray[Any] | None = None  # the standard deviations that the user gave, in the image's units
    origin: tuple[int, ...] = ()  # the tile's stack index and first pixel; it seeds random stages
    is_part: bool = False  # of a larger slice or volume
    in_stack: bool = False  # of several slices or volumes
    other_masks: Mapping[str, Mask] = field(default_factory=dict)  # see `Task.other_masks`
    alpha: NDArray[Any] | None = None  # the channel of opacity, which is not among the pixels
    result_edges: Sequence[Edges] = ()  # of the result's pixels along z, y and x; they do not follow a crop
    neighbours: Sequence[Neighbour] = ()  # of a wholly missing slice: the nearest with data on either side

    @cached_property
    def working(self) -> Field:
        """In working units. Pixels that are not data hold a smooth continuation of those that are."""
        field = self.units.to_working(self.pixels.values)
        return field if self.pixels.known is None else fill(field, self.pixels.known)

    @cached_property
    def working_noise(self) -> Field:
        """The given noise map in working units. Where there are no data it holds its mean."""
        values = np.divide(np.asarray(self.noise_map), self.units.spread, dtype=np.float32)
        used = values[:, self.known]
        if not (np.isfinite(used) & (used >= 0)).all():
            raise ValueError(
                "noise must be finite and at least 0 wherever the image has data. Correct the map."
            )
        return np.where(self.known, values, used.mean() if used.size else np.float32(0))

    @cached_property
    def known(self) -> Mask:
        return np.ones(self.pixels.values.shape[1:], bool) if self.pixels.known is None else self.pixels.known

    @cached_property
    def holes(self) -> Mask:
        return np.zeros_like(self.known) if self.pixels.holes is None else self.pixels.holes

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """What a task derived from these pixels while estimating, and needs again to solve them."""
        return {}

    def restore(self, field: Field, keep: Mask | None = None) -> NDArray[Any]:
        """Back in the image's units, with ``keep`` as it was: by default, whatever is not data."""
        values = self.units.from_working(field, self.pixels.values.dtype)
        if keep is None and self.pixels.known is not None:
            keep = ~self.pixels.known
        if keep is not None:
            np.copyto(values, self.pixels.values, where=keep)
        return values

    def crop(self, box: Box) -> "WorkingImage":
        if self.pixels.values[:, *box].shape == self.pixels.values.shape:
            return self  # which keeps its working copy
        masks = (None if mask is None else np.ascontiguousarray(mask[box]) for mask in self.pixels[1:])
        noise_map = None if self.noise_map is None else self.noise_map[:, *box]
        pixels = MaskedImage(self.pixels.values[:, *box], *masks)
        others = {name: mask[box] for name, mask in self.other_masks.items()}
        return replace(self, pixels=pixels, noise_map=noise_map, is_part=True, other_masks=others)

    def unchanged(self) -> NDArray[Any]:
        return self.pixels.values.astype(result_type(self.pixels.values.dtype))
