"""File > Open Sample. Each sample is a noisy image over its hidden clean twin, and needs no download."""

from dataclasses import replace

import numpy as np
from skimage import data

from napari_restore.io import Scan
from napari_restore.numerics import phantom
from napari_restore.viewer.reader import SOFT_TISSUE_WINDOW, LayerData, layer_data

_PHOTOGRAPH_NOISE = 20.0


def abdomen() -> list[LayerData]:
    noisy, clean = phantom.abdomen()
    scan = Scan(
        clean,
        "Abdomen",
        spacing=(phantom.PIXEL_SIZE_MM,) * 2,
        value_unit="HU",
        window=SOFT_TISSUE_WINDOW,
        padding=(phantom.PADDING_HU,) * 2,
    )
    return _twins(scan, noisy)


def camera() -> list[LayerData]:
    return _photograph(data.camera(), "Camera")


def coins() -> list[LayerData]:
    return _photograph(data.coins(), "Coins")


def _photograph(pixels: np.ndarray, name: str) -> list[LayerData]:
    clean = pixels.astype(np.float32)
    noise = _PHOTOGRAPH_NOISE * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    return _twins(Scan(clean, name, window=(0, 255)), clean + noise)


def _twins(clean: Scan, noisy: np.ndarray) -> list[LayerData]:
    # napari puts the last layer on top and selects it.
    return [
        layer_data(clean, name=f"{clean.name} (clean)", visible=False),
        layer_data(replace(clean, values=noisy)),
    ]
