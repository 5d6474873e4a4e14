"""The examples on which the networks are fitted: the features of simulated images, and their true noise."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from scipy import fft

from napari_restore.estimation.noise_features import Cells, Scale, as_cells
from napari_restore.estimation.noise_network import FREQUENCIES
from noise_fit.noise import Simulator

_SHARES = {32: 0.08, 64: 0.24, 128: 0.53, 256: 0.15}  # of the examples, by the side of their images
_PARTS = 2  # each drawn by a process of its own
_LEAST_POWER = 0.004  # of the mean power. Less makes no difference to a denoiser.
_LEAST_VARIANCE = 1e-4  # of a typical cell's energy


def spectrum_targets(noise):
    """The log power and its anisotropy at each of the frequencies, and how far each can be trusted."""
    y, x = np.meshgrid(*[np.arange(len(noise)) / (2 * len(noise))] * 2, indexing="ij")
    power = np.square(fft.dctn(noise - noise.mean(), norm="ortho")).ravel() / (noise.var() + 1e-30)
    ring = np.digitize(np.hypot(y, x), (FREQUENCIES[1:] + FREQUENCIES[:-1]) / 2).ravel()
    count = np.bincount(ring, minlength=len(FREQUENCIES))

    def mean(weights):
        sums = (
            np.bincount(ring, values, len(count)) for values in (power * weights.ravel(), weights.ravel())
        )
        return np.log(next(sums) / (next(sums) + 1e-9) + _LEAST_POWER)

    # Over the two halves of the directions, the mean of cos(2 angle) differs by 4 / pi.
    anisotropy = (mean(x > y) - mean(x < y)) * np.pi / 4
    return np.array([mean(np.ones_like(x)), anisotropy, count / (count + 30) * noise.any()], "f4")


def example(pair):
    """Features and targets, or None for a constant image."""
    cells = Cells.of(
        (pair.noisy - pair.noisy.mean()) / (pair.noisy.std() or 1), np.ones(pair.noisy.shape, bool)
    )
    scale = Scale.of([cells])
    if not scale.energy:
        return None
    noise = (pair.noisy - pair.clean) / pair.noisy.std()
    variance = np.square(as_cells(noise)).mean(axis=1) / scale.energy
    variance += 0.01 * variance.mean() + _LEAST_VARIANCE
    parts = scale.brightness(cells), variance, spectrum_targets(noise), pair.has_floor
    return scale.features(cells).astype("f2"), *(np.asarray(part, "f4") for part in parts)


def _draw_part(seed, scenes, count):
    simulator = Simulator(np.random.default_rng(seed), scenes)
    counts = {side: max(round(share * count), 2) for side, share in _SHARES.items()}
    return {side: [example(simulator.draw(side)) for _ in range(n)] for side, n in counts.items()}


def draw_examples(rng, scenes, count):
    """Arrays of examples for each side."""
    draw = partial(_draw_part, scenes=scenes // _PARTS, count=count // _PARTS)
    with ProcessPoolExecutor(_PARTS, get_context("spawn")) as pool:
        parts = list(pool.map(draw, rng.integers(2**32, size=_PARTS)))
    found = {side: [each for part in parts for each in part.pop(side) if each] for side in _SHARES}
    return {side: [np.array(x) for x in zip(*found.pop(side), strict=True)] for side in _SHARES}
