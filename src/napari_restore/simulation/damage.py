"""Random noise and holes, for testing a method against the truth."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.numerics.arrays import Mask
from napari_restore.simulation.tomography import AIR_HU, ct_noise


def random_noise(
    values: NDArray[Any], deviation: float, kind: str, random: np.random.Generator
) -> NDArray[Any]:
    if kind == "gaussian" or values[0].size < 2:
        return random.normal(0, deviation, values.shape)
    density = values.mean(axis=0)[0]
    if not 1.2 * AIR_HU < density.min() < 0.5 * AIR_HU:  # Not HU: scan it as a body of water and air.
        density = AIR_HU * (density.max() - density) / (np.ptp(density) or 1)
    return np.array([[ct_noise(density, deviation, seed=int(random.integers(2**32)))] for _ in values])


def photon_noise(light: NDArray[Any], gain: float, random: np.random.Generator) -> NDArray[Any]:
    """The error of counting photons, each of which adds ``gain`` to a pixel's value."""
    expected = np.maximum(light, 0, dtype=float) / gain
    return gain * (random.poisson(expected) - expected)


def random_holes(shape: tuple[int, ...], share: float, kind: str, random: np.random.Generator) -> Mask:
    if kind == "random":
        return random.random(shape) < share
    holes, size = np.zeros(shape, bool), max(shape)
    along = np.linspace(0, 1, 4 * size)[:, None]
    while holes.mean() < share:
        start, bend, end = random.uniform(-0.1, 1.1, (3, 2)) * shape
        curve = (1 - along) ** 2 * start + 2 * along * (1 - along) * bend + along**2 * end
        radius = int(random.integers(1, 4)) if size > 128 else 1
        brush = np.argwhere(np.hypot(*np.indices((2 * radius + 1,) * 2) - radius) <= radius) - radius
        pixels = (np.floor(curve).astype(int)[:, None] + brush).reshape(-1, 2)
        holes[*pixels[((pixels >= 0) & (pixels < shape)).all(axis=1)].T] = True
    return holes
