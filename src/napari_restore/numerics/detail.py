"""Giving back what a denoiser removed that was not noise."""

from typing import Any

import numpy as np

from napari_restore.numerics.arrays import Field, Flat
from napari_restore.numerics.jit import ONE, TINY, ZERO, kernel
from napari_restore.numerics.noise import Noise
from napari_restore.numerics.smoothing import gaussian

K = dict(split=0.72, window=4.0, k1=1.2, t1=1.15, k2=2.2, t2=1.15, c=2.5, a=0.9)


@kernel
def _give_back(band: Flat, energy: Flat, floor: float, steepness: float, base: Flat, out: Flat) -> None:
    for i in range(len(band)):
        share = min(max(steepness * (ONE - floor / (energy[i] + TINY)), ZERO), ONE)
        out[i] += share * (band[i] - base[i])


def recover_detail(observed: Field, smooth: Field, noise: Noise) -> Field:
    def low_pass(y: Any, x: Any) -> Any:
        return np.exp(-2 * (np.pi * K["split"]) ** 2 * (y**2 + x**2))

    removed = observed - smooth
    coarse = gaussian(removed, K["split"])
    fine = removed - coarse
    contrast = gaussian(removed, K["c"]) * np.float32(K["a"])
    out = smooth + contrast
    for band, base, k, floor in (
        (fine, np.zeros_like(fine), K["k1"], K["t1"] * noise.variance_after(lambda y, x: 1 - low_pass(y, x))),
        (coarse, contrast, K["k2"], K["t2"] * noise.variance_after(low_pass)),
    ):
        energy = gaussian(np.square(band).mean(0), K["window"]).ravel()
        for c in range(len(out)):
            _give_back(band[c].ravel(), energy, np.float32(floor), np.float32(k), base[c].ravel(), out[c].ravel())
    return out
