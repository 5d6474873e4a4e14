"""Finding a value that marks pixels without data: a scanner's padding, or the gaps in a detector."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.numerics.arrays import Mask

# All were chosen by trial, except the last.
_CORNER = 4  # Impulse noise is unlikely to fill a square of this side with one value.
_MIN_DISTANCE = 0.1  # from the marker to the data, as a fraction of the data's spread
_MIN_LEVELS = 16  # With fewer values the image is a drawing, and its background is data.
_MIN_TURNS = 0.08  # the share of pixels above or below both neighbours. White noise has 2/3.
_MAX_BENDS = 0.15  # corners per pixel of outline. A square of side 8 has 1/8, a disc 0.6, an impulse 1.
_BLOCK_DISTANCE = 3  # in ranges of the data. Metal clipped at 3071 HU is nearer in any slice with air.


def find_padding(plane: NDArray[Any], usable: Mask | None = None, *, gaps: bool = True) -> Mask | None:
    """Mark the highest or lowest value, if its shape and its distance from the others show it is no data.

    Padding fills a corner. ``gaps`` are straight lines or blocks amid noisy data.
    Only ``usable`` pixels are looked at. The test does not depend on the image's scale or offset.
    """
    values = plane if usable is None else plane[usable]
    if min(plane.shape) < 4 * _CORNER or not values.size:
        return None
    found = None
    for value in (values.max(), values.min()):
        marked = plane == value if usable is None else usable & (plane == value)
        if np.count_nonzero(marked) < 2 * _CORNER:
            continue
        data = ~marked if usable is None else usable & ~marked
        if _is_padding(plane, value, marked, data) or (gaps and _is_gap(plane, value, marked, data)):
            found, usable = marked if found is None else found | marked, data
            if not gaps:
                break
    return found


def _levels(rest: NDArray[Any]) -> NDArray[np.float64]:
    return np.unique(rest[:: max(1, rest.size // 2048)]).astype(float)


def _distance(value: Any, rest: NDArray[Any]) -> float:
    return max(float(rest.min()) - float(value), float(value) - float(rest.max()))


def _stands_apart(value: Any, rest: NDArray[Any], levels: NDArray[np.float64]) -> bool:
    spread = np.ptp(np.quantile(levels, (0.02, 0.9) if value < levels[0] else (0.1, 0.98)))
    return bool(_distance(value, rest) > _MIN_DISTANCE * spread)


def _is_padding(plane: NDArray[Any], value: Any, marked: Mask, data: Mask) -> bool:
    ends = (slice(_CORNER), slice(-_CORNER, None))
    if not any(marked[y, x].all() for y in ends for x in ends):
        return False
    levels = _levels(rest := plane[data])
    return len(levels) >= _MIN_LEVELS and _stands_apart(value, rest, levels)


def _is_gap(plane: NDArray[Any], value: Any, marked: Mask, data: Mask) -> bool:
    """Lines across the whole image need less distance from the data than blocks, which could be objects."""
    down, across = marked[1:] ^ marked[:-1], marked[:, 1:] ^ marked[:, :-1]
    bends, outline = np.count_nonzero(down[:, 1:] ^ down[:, :-1]), sum(map(np.count_nonzero, (down, across)))
    if bends >= _MAX_BENDS * outline or not _is_noisy(plane, data):
        return False
    rows, columns = (np.asarray(~data.any(axis) & marked.any(axis)) for axis in (1, 0))
    is_inner = any(lines.any() and not (lines[0] or lines[-1]) for lines in (rows, columns))
    if is_inner and not marked[~rows][:, ~columns].any():
        return True  # Clipping would leave the value elsewhere too. So -1 is found beside counts of 0.
    rest = plane[data]
    if rows.any() or columns.any():
        return _stands_apart(value, rest, _levels(rest))
    return _distance(value, rest) > _BLOCK_DISTANCE * (float(rest.max()) - float(rest.min()))


def _is_noisy(plane: NDArray[Any], data: Mask) -> bool:
    """A drawing is not, even with shading or stripes."""
    for values, known in ((plane, data), (plane.T, data.T)):
        values, known = (part[:: max(1, len(part) // 32)] for part in (values, known))
        left, middle, right = values[:, :-2], values[:, 1:-1], values[:, 2:]
        turns = (middle > np.maximum(left, right)) | (middle < np.minimum(left, right))
        turns = turns[known[:, :-2] & known[:, 1:-1] & known[:, 2:]]
        if np.count_nonzero(turns) <= _MIN_TURNS * turns.size:
            return False
    return True
