"""Recognising an angle that wraps from its highest value to its lowest, in any unit."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.numerics.arrays import Mask

WRAPPED_PHASE = (
    "This looks like a wrapped phase: values jump from the highest to the lowest, and are taken for edges. "
    "Unwrap it first, or restore its sine and cosine as two channels and take their angle."
)

_LINES, _SEGMENT = 96, 15  # how many rows and columns are read, and the steps that are judged together
_MIN_JUMPS = 20
_MIN_COHERENCE = 0.6  # the mean cosine of a segment's steps. The random phase of air has 0 +- 0.2.
_MAX_STEP = 0.25  # of a turn: the median step across a wrap. An ordinary edge has nearly 0.5.


def is_wrapped_phase(plane: NDArray[Any], known: Mask | None = None) -> bool:
    """Whether the image runs on smoothly across its jumps, once its range is taken for one turn."""
    if not _has_large_jumps(plane, known):
        return False
    segments = np.concatenate(
        [_segments(plane, known), _segments(plane.T, None if known is None else known.T)]
    )
    if not segments.size:
        return False
    low, high = float(segments.min()), float(segments.max())
    if not 0 < high - low < np.inf:
        return False
    turns = (segments - low) / (high - low)
    steps = np.diff(turns)
    jumps = abs(steps) > 0.5
    if np.count_nonzero(jumps) < _MIN_JUMPS:
        return False
    # Single precision makes the cosine several times faster.
    jumps &= np.cos(2 * np.pi * steps.astype(np.float32)).mean(axis=1, keepdims=True) > _MIN_COHERENCE
    sides = turns[:, :-1][jumps], turns[:, 1:][jumps]
    above_lowest, below_highest = np.minimum(*sides), 1 - np.maximum(*sides)
    if len(above_lowest) < _MIN_JUMPS or np.median(above_lowest + below_highest) > _MAX_STEP:
        return False
    return _ends_abruptly(above_lowest) and _ends_abruptly(below_highest)


def _has_large_jumps(plane: NDArray[Any], known: Mask | None) -> bool:
    """A look at a quarter of the lines, which settles most images."""
    count = 0
    for values, usable in ((plane, known), (plane.T, None if known is None else known.T)):
        part = np.s_[:: -(-4 * len(values) // _LINES)]
        lines = values[part].astype(float)
        if usable is not None:
            lines[~usable[part]] = np.nan
        low, high = (float(end.reduce(lines, axis=None)) for end in (np.fmin, np.fmax))
        if high - low < np.inf:
            count += int(np.count_nonzero(abs(np.diff(lines)) > (1 - _MAX_STEP) * (high - low)))
    return count >= _MIN_JUMPS / 4


def _segments(plane: NDArray[Any], known: Mask | None) -> NDArray[np.float64]:
    """Runs of data along some of the rows."""
    length = _SEGMENT + 1
    part = np.s_[:: -(-len(plane) // _LINES), : plane.shape[1] // length * length]
    segments = plane[part].astype(float).reshape(-1, length)
    return segments if known is None else segments[known[part].reshape(-1, length).all(axis=1)]


def _ends_abruptly(distances: NDArray[np.float64]) -> bool:
    """Whether values reach an end of the range without thinning out, as noise does, or piling up on it."""
    levels, counts = np.unique(distances, return_counts=True)
    clipped, usual = counts[levels == 0].sum(), counts[levels > 0].max(initial=0)
    near, typical = np.quantile(distances, (0.1, 0.5))
    return bool(clipped <= 2 * usual + 2 and near < 0.4 * typical)
