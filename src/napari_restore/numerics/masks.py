"""Making and growing masks, and finding the part of an image that an edit of its mask affects."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.numerics.arrays import Box
from napari_restore.schema import checked

_MIN_MARGIN = 16
_STENCIL_RADIUS = 2  # A fill reads this far beyond its hole, so holes within twice this are solved together.


def in_range(
    image: NDArray[Any], low: float | None = None, high: float | None = None, channel_axis: int | None = None
) -> NDArray[np.bool_]:
    """The pixels from ``low`` to ``high`` inclusive, in every channel. None leaves that end open."""
    if low is None and high is None:
        raise ValueError("A value range needs a lowest value, a highest value, or both.")
    least = -np.inf if low is None else checked("The lowest value", low, float, minimum=None)
    most = np.inf if high is None else checked("The highest value", high, float, minimum=None)
    if least > most:
        raise ValueError(f"The lowest value, {least:g}, is above the highest, {most:g}. Swap them.")
    inside = (image >= least) & (image <= most)
    return inside if channel_axis is None else np.asarray(inside.all(axis=channel_axis))


def missing(image: NDArray[Any], channel_axis: int | None = None) -> NDArray[np.bool_]:
    """The pixels that are NaN in any channel."""
    found = np.isnan(image)
    return found if channel_axis is None else found.any(axis=channel_axis)


def dilate(mask: NDArray[Any], pixels: int, dimensions: int = 2) -> NDArray[np.bool_]:
    """``mask`` and all within ``pixels`` of it along the last ``dimensions`` axes. 1 adds all neighbours."""
    pixels = checked("The growth of a mask", pixels, int)
    result = np.asarray(mask) != 0
    for index in np.ndindex(result.shape[:-dimensions]):
        block = result[index]
        if pixels and (box := bounding_box(block)):
            box = widened(box, pixels, block.shape)
            block[box] = ndimage.distance_transform_edt(~block[box]) < pixels + 0.5
    return result


def bounding_box(mask: NDArray[np.bool_]) -> Box | None:
    """The smallest box that holds all of ``mask``; None if it is empty."""
    box: Box = ()
    for axis in range(mask.ndim):
        others = tuple(other for other in range(mask.ndim) if other != axis)
        found = np.flatnonzero(mask[box].any(axis=others))
        if not found.size:
            return None
        box += (slice(int(found[0]), int(found[-1]) + 1),)
    return box


def refill_region(
    holes: NDArray[np.bool_], changed: NDArray[np.bool_]
) -> tuple[Box, NDArray[np.bool_]] | None:
    """The region to fill again after the pixels ``changed`` were added to or removed from ``holes``.

    Returns a box with enough surroundings to solve in, and the pixels within it that get new values:
    those that changed, and every hole that joins or nearly joins them. None if nothing changed.
    """
    if (edit := bounding_box(changed)) is None:
        return None
    reach = 2 * _MIN_MARGIN
    while True:  # Labelling a whole large image would take longer than the fill.
        search = widened(edit, reach, holes.shape)
        candidates = holes[search] | changed[search]
        groups, _ = ndimage.label(ndimage.maximum_filter(candidates, 2 * _STENCIL_RADIUS + 1))
        stale = candidates & np.isin(groups, np.unique(groups[changed[search]]))
        thickness = 2 * int(ndimage.distance_transform_cdt(stale).max())
        found = bounding_box(stale)
        assert found is not None
        box = widened(_shifted(found, search, +1), max(_MIN_MARGIN, thickness), holes.shape)
        if all(s.start <= b.start and b.stop <= s.stop for b, s in zip(box, search, strict=True)):
            return box, stale[_shifted(box, search, -1)]
        reach *= 2


def widened(box: Box, margin: int, shape: tuple[int, ...]) -> Box:
    return tuple(
        slice(max(side.start - margin, 0), min(side.stop + margin, size))
        for side, size in zip(box, shape, strict=True)
    )


def _shifted(box: Box, by: Box, sign: int) -> Box:
    shifts = (sign * side.start for side in by)
    return tuple(slice(side.start + n, side.stop + n) for side, n in zip(box, shifts, strict=True))
