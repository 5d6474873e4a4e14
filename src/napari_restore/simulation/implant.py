"""The synthetic abdomen with two pedicle screws, scanned with beam hardening and photon starvation.

The spectrum and the attenuation values are plausible round numbers, not measured on a scanner.
"""

import numpy as np
from scipy import ndimage

from napari_restore.simulation import phantom
from napari_restore.simulation.canvas import Canvas
from napari_restore.simulation.tomography import AIR_HU, filtered_back_projection, project

MAX_HU = 3071.0  # the most that 12 bits hold with an intercept of -1024

# One entry for each of about 50, 60, 80 and 100 keV. Attenuation is per mm, and the metal is like titanium.
_SPECTRUM = np.array([0.25, 0.35, 0.25, 0.15])
_WATER = np.array([0.0227, 0.0206, 0.0184, 0.0171])
_METAL = np.array([0.55, 0.35, 0.18, 0.12])
_PHOTONS = 4e5  # of a ray through air
_MIN_PHOTONS = 1.0
_VIEWS = 720
_BONE_HU = 200.0
_NOISE_HU = 12.0  # in the liver, before the metal adds its own


def abdomen_with_implant(
    seed: int = 0, *, trabeculae: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the scan and its truth in HU, and the mask of the metal.

    The truth has neither noise nor artefacts. In both images the metal is clipped at `MAX_HU`.
    `trabeculae` is the deviation in HU of a fine texture that is added to the bone.
    """
    noisy, clean = phantom.abdomen(_NOISE_HU, seed)
    if trabeculae:
        texture = ndimage.gaussian_filter(np.random.default_rng([seed, 2]).standard_normal(clean.shape), 1)
        texture *= (clean > _BONE_HU) * trabeculae / texture.std()
        noisy, clean = noisy + texture.astype(noisy.dtype), clean + texture.astype(clean.dtype)
    share = _screws(len(clean))
    density = np.maximum(1 - clean / AIR_HU, 0)
    tissue, displaced, metal = (project(part, _VIEWS) for part in (density, density * share, share))
    # Only the rays through metal change, so the rest of the scan keeps its resolution.
    change, crosses = np.zeros_like(tissue), metal > 1e-3
    lengths = np.array([(tissue - displaced)[crosses], metal[crosses]]) * phantom.PIXEL_SIZE_MM
    measured = _measured_water_length(lengths[0], lengths[1], seed)
    change[crosses] = measured / phantom.PIXEL_SIZE_MM - tissue[crosses]
    scan = np.clip(noisy - AIR_HU * filtered_back_projection(change, clean.shape), -1024, MAX_HU)
    scan[clean == phantom.PADDING_HU] = phantom.PADDING_HU
    mask = share > 0.5
    return scan.astype(np.float32), np.where(mask, np.float32(MAX_HU), clean), mask


def _screws(size: int) -> np.ndarray:
    """The share of each pixel that is metal."""
    canvas = Canvas(size, 0, seed=0)
    for shaft, head in [("234,356 243,299", (233, 362)), ("279,356 270,301", (280, 362))]:
        canvas.paint(canvas.stroke(shaft, 8, 7.5, 7, 4) | canvas.disc(*head, 15), 1)
    return canvas.render(blur=0.4)


def _measured_water_length(water: np.ndarray, metal: np.ndarray, seed: int) -> np.ndarray:
    """What a scanner that is calibrated on water reports for rays through both materials, all in mm."""
    expected = _PHOTONS * _transmission(water, metal)
    # The normal limit of Poisson counts, as in `ct_noise`. The generator is independent of that one's.
    counts = expected + np.sqrt(expected) * np.random.default_rng([seed, 1]).standard_normal(expected.shape)
    calibration = np.linspace(0, 1000, 2001)
    attenuation = -np.log(_transmission(calibration, np.zeros_like(calibration)))
    return np.interp(np.log(_PHOTONS / np.maximum(counts, _MIN_PHOTONS)), attenuation, calibration)


def _transmission(water: np.ndarray, metal: np.ndarray) -> np.ndarray:
    return np.exp(-np.outer(water, _WATER) - np.outer(metal, _METAL)) @ _SPECTRUM
