"""Where the pixels of an output lie among those of its source."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_restore.engine.task import Task
from napari_restore.io.errors import FileError
from napari_restore.io.scan import Scan

_TOLERANCE = 1e-3  # of a pixel


@dataclass(frozen=True)
class Placement:
    """An output's crop and zoom. Tuples cover all axes but colour, and at least (slice, row, column)."""

    shape: tuple[int, ...]
    source_shape: tuple[int, ...]
    origin: tuple[float, ...]
    factors: tuple[float, ...]
    channels: int  # 0 for a grey image

    @property
    def slice_count(self) -> int:
        return math.prod(self.shape[:-2])

    @property
    def keeps_plane(self) -> bool:
        """Whether each slice has exactly the rows and columns of the source."""
        same_pixels = self.factors[-2:] == (1, 1) and not any(self.origin[-2:])
        return same_pixels and self.shape[-2:] == self.source_shape[-2:]

    def centre(self, index: int) -> np.ndarray:
        """Return the fractional source index of the first pixel of slice number `index`."""
        pixel = np.array([*np.unravel_index(index, self.shape[:-2]), 0, 0])
        return np.array(self.origin) + (pixel + 0.5) / self.factors - 0.5

    def nearest_slice(self, index: int) -> np.ndarray:
        """Return the index, over the axes before the rows, of the source slice nearest to slice `index`."""
        return np.clip(np.rint(self.centre(index)), 0, np.array(self.source_shape) - 1).astype(int)[:-2]

    def spacing(self, source: Scan | None) -> tuple[float, ...]:
        """Return the output's spacing in mm, for as many axes as the source has one."""
        if source is None or not source.spacing:
            return ()
        z = -3 if source.z_axis is None else source.z_axis - (len(source.axes) - source.rgb)
        axes = (z, -2, -1)[-len(source.spacing) :]
        return tuple(step / self.factors[axis] for axis, step in zip(axes, source.spacing[-3:], strict=True))


def locate(
    shape: Sequence[int],
    source: Scan | None,
    origin: Sequence[float] | None = None,
    factors: float | Sequence[float] | None = None,
) -> Placement:
    """Locate an image of `shape` in `source`. `origin` and `factors` refer to the last spatial axes."""
    full = tuple(shape if source is None else source.values.shape)
    # A bare array or .npy file does not mark a colour axis, so it is guessed from the shape.
    guessed = (source is None or source.format == "npy") and len(full) == 3 and full[-1] in (3, 4)
    colour = (guessed and tuple(shape[-1:]) == full[-1:]) or (source is not None and source.rgb)
    sides, source_sides = (tuple(shape[:-1]), full[:-1]) if colour else (tuple(shape), full)
    if len(sides) < 2 or 0 in shape:
        raise FileError(f"an array of shape {tuple(shape)} is not an image with rows and columns.")
    ndim = max(3, len(source_sides))
    if len(sides) > ndim or (colour and shape[-1] != full[-1]):
        raise FileError(f"an image of shape {tuple(shape)} cannot come from a source of shape {full}.")
    if origin is None and math.prod(source_sides[: -len(sides)]) > 1:
        raise FileError("the image is one part of a stack. Say which with origin=(slice, row, column).")
    size, source_size = (np.array((1,) * (ndim - len(given)) + given) for given in (sides, source_sides))
    start = _per_axis("origin", () if origin is None else origin, ndim, 0)
    if factors is None:
        zoom = np.where((abs(start) < 0.5) & (size >= source_size), size / source_size, 1)
    else:
        listed = factors if isinstance(factors, Sequence | np.ndarray) else [factors] * 2
        zoom = _per_axis("factors", listed, ndim, 1)
    if (zoom <= 0).any():
        raise FileError(f"factors must be positive, not {factors}.")
    # Point-sampled zooms move the far edge outwards, by less than half a source pixel in all.
    first, last = start + 0.5 / zoom, start + size / zoom - 0.5 / np.minimum(zoom, 1)
    if (first < -_TOLERANCE).any() or (last > source_size + _TOLERANCE).any():
        raise FileError(
            f"an image of shape {tuple(shape)} reaches outside its source of shape {full}. "
            "Check origin and factors."
        )
    per_axis = [tuple(array.tolist()) for array in (size, source_size, start, zoom)]
    return Placement(per_axis[0], per_axis[1], per_axis[2], per_axis[3], shape[-1] if colour else 0)


def origin_after(tasks: Sequence[Task], source: Scan) -> tuple[float, ...] | None:
    """Return the `origin` of what `tasks` make from all of `source`, or None if it has the same extent."""
    shift, enlargement = np.zeros(3), np.ones(3)
    for task in tasks:
        shift += task.grid_shift / enlargement
        enlargement *= task.factors
    if not shift.any():
        return None
    origin = np.zeros(len(source.axes) - source.rgb)
    origin[-2:] = shift[1:]
    if source.z_axis is not None:
        origin[source.z_axis] = shift[0]
    return tuple(origin.tolist())


def _per_axis(name: str, given: Sequence[float] | np.ndarray, ndim: int, default: float) -> np.ndarray:
    if len(given) > ndim or not np.isfinite(given).all():
        raise FileError(f"{name} must be at most {ndim} finite numbers, not {given}.")
    return np.array([default] * (ndim - len(given)) + list(given), float)
