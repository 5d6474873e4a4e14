"""File > Open Sample. Each sample is a damaged image over its hidden clean twin, and needs no download."""

from dataclasses import replace

import numpy as np
from skimage import data, draw, transform

from napari_restore.io import Scan
from napari_restore.numerics import masks, phantom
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


def scratched() -> list[LayerData]:
    clean = data.camera().astype(np.float32)
    random = np.random.default_rng(3)
    holes = np.zeros(clean.shape, bool)
    for width in (1, 1, 1, 2, 2, 2, 3):
        scratch = np.zeros_like(holes)
        top, bottom = random.integers(0, 120), random.integers(390, 512)
        start, bend, end = random.integers(0, 512, 3)
        scratch[draw.bezier_curve(top, start, 256, bend, bottom, end, 1, holes.shape)] = True
        holes |= masks.grown(scratch.T if random.random() < 0.5 else scratch, width)
    return _with_mask(Scan(clean, "Scratched camera", window=(0, 255)), holes, 255)


def cut_shapes() -> list[LayerData]:
    """Gaps wider than the bar is thick: total variation leaves it cut, and the elastica joins it."""
    rows, columns = np.mgrid[:128, :128]
    disc = np.clip(28.5 - np.hypot(rows - 84, columns - 64), 0, 1)
    bar = (abs(rows - 25.5) < 6) & (abs(columns - 63.5) < 52)
    holes = (abs(rows - 25.5) < 14) & (abs(columns - 63.5) < 10)
    holes |= (abs(rows - 84) < 13) & (abs(columns - 90) < 9)
    clean = (40 + 180 * (disc + bar)).astype(np.float32)
    return _with_mask(Scan(clean, "Cut shapes", window=(0, 255)), holes, 128)


def coarse() -> list[LayerData]:
    clean = data.camera()[60:316, 130:386].astype(np.float32)
    scan = Scan(clean, "Coarse camera", window=(0, 255))
    small = replace(scan, values=transform.downscale_local_mean(clean, 4))
    return [
        layer_data(
            scan, name=f"{scan.name} (clean)", visible=False, scale=(0.25,) * 2, translate=(-0.375,) * 2
        ),
        layer_data(small),
    ]


def _with_mask(clean: Scan, holes: np.ndarray, damage: float) -> list[LayerData]:
    options = {"name": f"{clean.name} mask", "opacity": 0.3}
    damaged = np.where(holes, np.float32(damage), clean.values)
    return [*_twins(clean, damaged), (holes.astype(np.uint8), options, "labels")]


def _photograph(pixels: np.ndarray, name: str) -> list[LayerData]:
    clean = pixels.astype(np.float32)
    noise = _PHOTOGRAPH_NOISE * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    return _twins(Scan(clean, name, window=(0, 255)), clean + noise)


def _twins(clean: Scan, damaged: np.ndarray) -> list[LayerData]:
    # napari puts the last layer on top and selects it.
    return [
        layer_data(clean, name=f"{clean.name} (clean)", visible=False),
        layer_data(replace(clean, values=damaged)),
    ]
