"""Selecting pixels by their values, and reshaping a mask within a slice and between slices."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from skimage.draw import line_nd
from skimage.segmentation import flood

from napari_restore.numerics.masks import bounding_box, dilate, widened

Mask = NDArray[np.bool_]


def similar_range(value: Any, limits: Sequence[float], share: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """The values near ``value``, to within a ``share`` of the contrast ``limits``.

    A value beyond a limit, such as a marker's in CT, has no visible scale. Its range is open on that side,
    and begins half-way from the limit at the latest, where a blurred edge lies.
    """
    value, (low, high) = np.asarray(value, float), limits
    least, most = value - share * (high - low), value + share * (high - low)
    least = np.where(value > high, np.minimum(least, (value + high) / 2), least)
    most = np.where(value < low, np.maximum(most, (value + low) / 2), most)
    return np.where(value < low, -np.inf, least), np.where(value > high, np.inf, most)


def similar(image: NDArray[Any], seed: tuple[int, ...], limits: Sequence[float], share: float) -> Mask:
    """The pixels in the `similar_range` of that at ``seed``, in every channel. NaN is similar only to NaN."""
    values = np.atleast_3d(image)
    least, most = similar_range(values[seed], limits, share)
    return np.asarray(
        ((values >= least) & (values <= most) | np.isnan(values) & np.isnan(least)).all(axis=-1)
    )


def connected(pixels: Mask, seed: tuple[int, ...]) -> Mask:
    """The part of ``pixels`` that joins ``seed``, diagonally too, so that a thin line is followed."""
    return np.asarray(flood(pixels, seed) & pixels)


def enclosed(mask: Mask, seed: tuple[int, ...]) -> Mask | None:
    """The inside of the closed outline around ``seed``. None if there is no such outline."""
    inside = flood(mask, seed, connectivity=1) & ~mask
    return None if mask[seed] or inside[[0, -1]].any() or inside[:, [0, -1]].any() else inside


def erode(mask: Mask, pixels: int) -> Mask:
    """``mask`` without all within ``pixels`` of its outline. The image's border is no outline."""
    result = mask.copy()
    if box := bounding_box(mask):
        box = widened(box, 1, mask.shape)
        result[box] = ~dilate(~mask[box], pixels)
    return result


def brush_stroke(path: NDArray[Any], radius: int, shape: tuple[int, ...]) -> Mask:
    """What a round brush covers along ``path``, whose points may lie outside the image."""
    lines = [line_nd(start, end, endpoint=True) for start, end in pairwise([path[0], *path])]
    points, stroke = np.hstack(lines).T, np.zeros(shape, bool)
    stroke[*points[((points >= 0) & (points < shape)).all(axis=1)].T] = True
    return dilate(stroke, radius)


def grow_across(slices: Mask) -> Mask:
    """Each slice, with what its two neighbours along the first axis mark."""
    result = slices.copy()
    result[1:] |= slices[:-1]
    result[:-1] |= slices[1:]
    return result


def interpolate(slices: Mask) -> Mask:
    """Fill the empty slices between marked ones, by blending signed distances.

    Each shape moves towards its counterpart as it changes, so one that drifts by its width does not vanish.
    """
    result = slices.copy()
    for first, last in pairwise(np.flatnonzero(slices.any(axis=(1, 2)))):
        if last - first == 1:
            continue
        for start, end in _counterparts(slices[first], slices[last]):
            box = widened(bounding_box(start | end) or (), 2, start.shape)
            shares = np.linspace(0, 1, last - first + 1)[1:-1]
            result[first + 1 : last, *box] |= _blended(start[box], end[box], shares)
    return result


def _counterparts(start: Mask, end: Mask) -> Iterator[tuple[Mask, Mask]]:
    """Shapes that overlap are paired, and then the nearest of the rest. Any other has an empty partner."""
    groups, count = ndimage.label(start | end, np.ones((3, 3)))
    numbers = np.arange(1, count + 1)
    only_start, only_end = np.setdiff1d(numbers, groups[end]), np.setdiff1d(numbers, groups[start])
    partners = {number: number for number in numbers}
    if only_start.size and only_end.size:
        centres = (ndimage.center_of_mass(groups > 0, groups, own) for own in (only_start, only_end))
        for row, column in zip(*linear_sum_assignment(cdist(*centres)), strict=True):
            partners[only_start[row]] = partners.pop(only_end[column])
    for own, partner in partners.items():
        yield start & (groups == own), end & (groups == partner)


def _blended(start: Mask, end: Mask, shares: NDArray[Any]) -> Mask:
    if not start.any():
        return _blended(end, start, 1 - shares)
    depth = _signed_distance(start)
    if not end.any():
        return np.array([depth > share * depth.max() for share in shares])
    other, drift = _signed_distance(end), np.subtract(*map(ndimage.center_of_mass, (end, start)))

    def moved(distance: NDArray[Any], share: float) -> NDArray[Any]:
        # By whole pixels: averaging neighbours would erase a line one pixel wide.
        return np.asarray(ndimage.shift(distance, share * drift, order=0, mode="nearest"))

    return np.array([(1 - t) * moved(depth, t) + t * moved(other, t - 1) >= 0 for t in shares])


def _signed_distance(mask: Mask) -> NDArray[Any]:
    """From the outline, which lies between pixels. It is positive inside."""
    distance = ndimage.distance_transform_edt
    return np.where(mask, distance(mask) - 0.5, 0.5 - distance(~mask))
