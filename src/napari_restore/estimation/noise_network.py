"""The two small networks that turn the statistics of cells into a description of the noise.

They return no pixels. scripts/fit_noise.py fits them on simulated images, through these same functions, so
each takes NumPy or JAX arrays. Variances are relative to `Scale.energy`.
"""

from collections.abc import Callable, Mapping
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from napari_restore.estimation.noise_features import LOG_SCALE

FREQUENCIES = np.array([0.012, 0.025, 0.05, 0.085, 0.13, 0.19, 0.26, 0.34, 0.44, 0.58])  # cycles per pixel
ROUNDS, HEADS = 3, 4
MAP_WINDOWS = (3, 7)  # cells
_MOST_CELLS = 1024  # in the images of the fit

Weights = Mapping[str, Any]


@cache
def fitted() -> Weights:
    with resources.files(__package__).joinpath("noise_network.npz").open("rb") as file:
        return {name: values.astype(np.float32) for name, values in np.load(file).items()}


class Summary(NamedTuple):
    """The log variance of a cell is ``log_variance + exponent * log(1 + brightness / knee)``."""

    log_variance: Any
    exponent: Any
    knee: Any
    log_power: Any  # at each of the frequencies, relative to the variance
    anisotropy: Any  # there, the log power along the rows over its mean in all directions
    unevenness: Any  # the deviation of the log variance from place to place
    log_error: Any  # the log of the expected error of ``log_variance``
    magnitude: Any  # the log odds that this is a magnitude image with a noise floor

    def cell_log_variance(self, brightness: Any) -> Any:
        return self.log_variance + self.exponent * brightness.__array_namespace__().log1p(
            brightness / self.knee
        )


def _dense(w: Weights, name: str, values: Any) -> Any:
    return values @ w[name] + w[f"{name} bias"]


def summarise(w: Weights, features: Any, brightness: Any, usable: Any) -> Summary:
    """From cells in any order, shaped (group, cell, feature). Small groups keep BLAS on this thread.

    Each round pools the cells with weights of their own choosing, and tells every cell what was found.
    """
    xp = features.__array_namespace__()
    share = usable / usable.sum()
    hidden, context = (
        xp.maximum(_dense(w, "cell", features), 0),
        xp.log(xp.minimum(usable.sum(), _MOST_CELLS))[None] / 4 - 1.5,
    )
    for number in range(ROUNDS):
        scores = _dense(w, f"attention {number}", hidden).mT - 1e4 * (1 - usable[:, None])
        weights = xp.exp(scores - scores.max(axis=2).max(axis=0)[:, None])
        weights = xp.concat([weights / weights.sum(axis=(0, 2))[:, None], share[:, None]], axis=1)
        pooled = [(weights @ values).sum(axis=0).ravel() for values in (hidden, features)]
        found = xp.maximum(_dense(w, f"image {number}", xp.concat([context, *pooled])), 0)
        context = xp.concat([context, found])
        if number < ROUNDS - 1:
            hidden = hidden + xp.maximum(hidden @ w[f"cell {number}"] + _dense(w, f"news {number}", found), 0)
    joined = xp.concat([context, pooled[1]])
    out = _dense(w, "out", xp.concat([xp.maximum(_dense(w, "head", joined), 0), pooled[1]]))
    exponent, knee = 2.2 / (1 + xp.exp(1 - 2 * out[1].clip(-20, 20))), xp.exp(2 * out[2].clip(-3, 3))
    log_variance = LOG_SCALE * out[0] - exponent * (share * xp.log1p(brightness / knee)).sum()
    log_power, anisotropy = out[6:].reshape(2, -1)
    return Summary(log_variance, exponent, knee, log_power, anisotropy, *out[3:6])


def local_log_variance(
    w: Weights, energy: Any, shape: Any, usable: Any, noise: Any, box_mean: Callable[[Any, int], Any]
) -> Any:
    """Each cell's variance over the expected one. Arrays are shaped (row, column, ...).

    ``energy`` is relative to the expected variance. ``noise`` is the log power and then the unevenness.
    """
    xp = energy.__array_namespace__()
    features = xp.concat([xp.log(energy + 1e-4) / LOG_SCALE, shape[..., :-1]], axis=-1)
    hidden = xp.maximum(features @ w["map"] + _dense(w, "map noise", noise), 0)
    for side in MAP_WINDOWS:
        weight = usable[..., None] / (1 + xp.exp(-_dense(w, f"map trust {side}", hidden).clip(-8, 8)))
        around = box_mean(weight * hidden, side) / (box_mean(weight, side) + 1e-4)
        hidden = xp.maximum(hidden @ w[f"map own {side}"] + _dense(w, f"map around {side}", around), 0)
    return (_dense(w, "map out", hidden)[..., 0] * noise[-1]).clip(-5, 5)
