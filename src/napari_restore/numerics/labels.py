"""Telling a segmentation from a picture, and enlarging one with smooth outlines."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.numerics.resampling import Edges, resample

_SMOOTHING, _REACH = 0.8, 4  # in the source's pixels: a sigma, and how far a label has any weight
_OWN_SHARE = 0.6  # A pixel keeps at least this much of its own label, so that thin structures stay.
_LEAST_OUTLINE = 16  # pixels


def looks_like_labels(plane: NDArray[Any]) -> bool:
    """Whether it holds whole numbers in flat regions, with no values between them along the outlines."""
    if min(plane.shape) < 3 or np.mean(plane[::4, 1:] == plane[::4, :-1]) < 0.6:
        return False
    inner = plane[1:-1, 1:-1]
    same = np.sum(
        [inner == n for n in (plane[2:, 1:-1], plane[:-2, 1:-1], plane[1:-1, 2:], plane[1:-1, :-2])], 0
    )
    outline = same[same < 4]
    return bool(
        outline.size >= _LEAST_OUTLINE and np.mean(outline < 2) < 0.15 and (plane == plane.round()).all()
    )


def enlarge_labels(labels: NDArray[Any], edges: Sequence[Edges]) -> NDArray[Any]:
    """Each new pixel gets the label whose smoothed indicator is highest there."""
    values, numbers = np.unique(labels, return_inverse=True)
    numbers = numbers.reshape(labels.shape)
    shape = [len(along) - 1 for along in edges]
    sigmas = [_SMOOTHING * (new > old) for new, old in zip(shape, labels.shape, strict=True)]
    result, highest = np.empty(shape, labels.dtype), np.full(shape, -np.inf, np.float32)
    for number, found in enumerate(ndimage.find_objects(numbers + 1)):
        box = tuple(slice(max(side.start - _REACH, 0), side.stop + _REACH) for side in found)
        inside = numbers[box] == number
        share = ndimage.gaussian_filter(inside.astype(np.float32), sigmas)
        share = np.where(inside, np.maximum(share, _OWN_SHARE), np.minimum(share, 1 - _OWN_SHARE))
        target, own_edges = [], []
        for along, side in zip(edges, box, strict=True):
            first, last = np.searchsorted((along[1:] + along[:-1]) / 2, (side.start, side.stop))
            target.append(slice(first, last))
            own_edges.append(along[first : last + 1] - side.start)
        share, best = resample(share, own_edges), highest[tuple(target)]
        result[tuple(target)][share > best] = values[number]
        np.maximum(best, share, out=best)
    return result
