"""Checking the arguments that all measurements share, and raising their warnings."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore.numerics.padding import find_padding
from napari_restore.warning import raise_warnings

Region = ArrayLike | tuple[slice, slice] | None
Spacing = float | Sequence[float] | None
Values = NDArray[np.float64]

_raising = ContextVar("raising", default=True)


class Selection(NamedTuple):
    """The box around a region."""

    values: Values
    """Shaped (slice, row, column), with NaN where pixels are not data."""
    inside: NDArray[np.bool_]
    corner: tuple[int, int]

    @property
    def usable(self) -> NDArray[np.bool_]:
        """The region's pixels that are data on every slice."""
        return self.inside & np.isfinite(self.values).all(axis=0)

    def warnings(self, name: str = "region") -> list[str]:
        if not (share := float(np.isnan(self.values[:, self.inside]).mean())):
            return []
        return [f"{100 * share:.3g}% of the {name} is padding, NaN or ignored, and is left out."]


def as_slices(image: ArrayLike, name: str = "image") -> NDArray[Any]:
    """``image`` shaped (slice, row, column)."""
    array = np.asarray(image)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of real numbers, not of {array.dtype}.")
    if array.ndim not in (2, 3) or not array.size:
        raise ValueError(
            f"{name} has shape {array.shape}. Give one slice (row, column) or a stack (slice, row, column)."
        )
    if array.ndim == 3 and array.shape[-1] in (3, 4) and min(array.shape[:2]) > 4:
        raise ValueError(
            f"{name} of shape {array.shape} looks like colour. Give one channel: {name}[..., 0]."
        )
    if isinstance(image, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(image), np.nan, array)
    return array.reshape(-1, *array.shape[-2:])


def pixel_size(spacing: Spacing) -> Values:
    """The height and the width of a pixel."""
    try:
        sizes = np.atleast_1d(np.asarray(1.0 if spacing is None else spacing, float))
    except (TypeError, ValueError):
        raise TypeError(f"spacing must be numbers, such as (0.7, 0.7), not {spacing!r}.") from None
    if sizes.ndim != 1 or not 1 <= len(sizes) <= 3 or not np.all(np.isfinite(sizes) & (sizes > 0)):
        raise ValueError(f"spacing must be one positive number, or one for each axis, not {spacing!r}.")
    return np.broadcast_to(sizes[-2:], 2)


def select(slices: NDArray[Any], region: Region, ignore: ArrayLike | None, name: str = "region") -> Selection:
    """Cut out the box around ``region``. Padding is looked for in the whole of each slice."""
    inside = _as_mask(region, slices.shape[1:], name)
    rows, columns = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
    if not rows.size:
        raise ValueError(f"The {name} covers no pixel of the image. Move or enlarge it.")
    marked = np.asarray(0 if ignore is None else ignore) != 0
    try:
        ignored = np.broadcast_to(marked, slices.shape)
    except ValueError:
        raise ValueError(
            f"ignore has shape {marked.shape}. Give that of a slice, {inside.shape}, or of the image."
        ) from None
    box = np.s_[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    values = slices[:, *box].astype(float)
    for part, plane, left_out in zip(values, slices, ignored, strict=True):
        usable = np.isfinite(plane) & ~left_out
        if (padding := find_padding(plane, usable)) is not None:
            usable &= ~padding
        part[~usable[box]] = np.nan
    if np.isnan(values[:, inside[box]]).all():
        raise ValueError(f"The {name} holds only padding, NaN or ignored pixels. Move it onto the data.")
    return Selection(values, inside[box], (int(rows[0]), int(columns[0])))


def _as_mask(region: Region, shape: tuple[int, ...], name: str) -> NDArray[np.bool_]:
    if region is None:
        return np.ones(shape, bool)
    if isinstance(region, tuple) and len(region) == 2 and all(isinstance(side, slice) for side in region):
        mask = np.zeros(shape, bool)
        mask[region] = True
        return mask
    given = np.asarray(region)
    if given.shape != shape or given.dtype.kind not in "biuf":
        raise ValueError(
            f"{name} must be a mask of shape {shape}, or two slices such as np.s_[10:74, 20:84]."
        )
    return given != 0


def warn(sentences: Sequence[str]) -> tuple[str, ...]:
    """Raise each sentence as a warning, and return them for the result."""
    if _raising.get():
        raise_warnings(sentences)
    return tuple(sentences)


@contextmanager
def warnings_in_results_only() -> Iterator[None]:
    """Raise no warnings on this thread. Python's own filters would change them for every thread."""
    token = _raising.set(False)
    try:
        yield
    finally:
        _raising.reset(token)
