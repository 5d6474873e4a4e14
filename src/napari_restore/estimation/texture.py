"""How rough an image is, from the differences between known pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from napari_restore.numerics.arrays import Field, Mask

_SAMPLE_SIZE = 50_000  # sampled from each field, to bound the time


class Texture(NamedTuple):
    step: float  # root mean square difference between neighbours
    regularity: float  # how differences grow with distance: 0 for noise, 0.5 for sharp edges, 1 for ramps
    typical_step_ratio: float  # the steps' 70th percentile over their root mean square: 0 in a drawing
    mean_step_ratio: float  # mean step over its root mean square: about 0.6 in a photograph, less in CT


def _squared_steps(areas: Sequence[tuple[Field, Mask]], lag: int) -> Field:
    steps = []
    for field, known in areas:
        stride = max(1, np.count_nonzero(known) // _SAMPLE_SIZE)
        rows, above, below = slice(None, None, stride), slice(None, -lag, stride), slice(lag, None, stride)
        lines, usable = field[:, :, rows], known[:, rows]
        for first, second, pairs in (
            (lines[..., lag:], lines[..., :-lag], usable[..., lag:] & usable[..., :-lag]),
            (field[:, :, below], field[:, :, above], known[:, below] & known[:, above]),
        ):
            # Capped, so that a few metal pixels do not dominate the statistics.
            squares = np.square(first - second).sum(axis=0).compress(pairs.ravel())
            steps.append(np.minimum(squares, 2 * len(field)))
    return np.concatenate(steps)


def measure_texture(areas: Sequence[tuple[Field, Mask]]) -> Texture:
    """Fields are in working units; only pairs of pixels that are both marked count."""
    near, middle, far = (_squared_steps(areas, lag) for lag in (1, 2, 4))
    if min(middle.size, far.size) < 16 or not (middle.any() and far.any()):
        return Texture(0.1, 0.4, 0.6, 0.6)  # too few pairs: assume values like a photograph's
    near = near if near.size >= 16 and near.any() else middle / np.float32(2)
    step = float(np.sqrt(near.mean()))
    typical = float(np.sqrt(np.quantile(near, 0.7)))
    regularity = float(np.log2(far.mean() / middle.mean()) / 2)
    return Texture(step, regularity, typical / step, float(np.sqrt(near).mean()) / step)
