"""What the PSF's stop band gains in deblurring, in dB over the noise model alone.

python benchmarks/blurred_noise.py [SEED]
"""

import sys
import warnings
from unittest import mock

import numpy as np
from measure import table
from scipy import ndimage, signal
from skimage import color, data

import napari_restore as nr
from napari_restore.numerics.psf import gaussian

PICTURES = ("camera", "coins", "astronaut", "brick", "grass", "gravel", "coffee", "chelsea", "text", "rocket")
NOISES = {
    "white, 0.5": (0.5, 0),
    "white, 2": (2, 0),
    "white, 7": (7, 0),
    "coarse, 5": (0, 5),
    "both": (2, 3.5),
}
SIDE = 160


def shake(random: np.random.Generator) -> np.ndarray:
    side = 2 * random.integers(6, 12) + 1
    path = ndimage.gaussian_filter1d(random.normal(size=(400, 2)), 25, axis=0).cumsum(axis=0)
    path -= path.mean(axis=0)
    path *= (side // 2 - 1) / abs(path).max()
    psf = ndimage.gaussian_filter(np.histogram2d(*path.T, side, [[-side / 2, side / 2]] * 2)[0], 0.45)
    return psf / psf.sum()


def gain(name: str, psf: np.ndarray, white: float, coarse: float, random: np.random.Generator) -> float:
    image = getattr(data, name)()
    image = 255 * color.rgb2gray(image) if image.ndim == 3 else image.astype(float)
    top, left = (random.integers(size - SIDE) for size in image.shape)
    scene, rim = image[top : top + SIDE, left : left + SIDE], len(psf) // 2
    blurred = signal.fftconvolve(scene, psf, "valid")
    grain = ndimage.gaussian_filter(random.normal(size=blurred.shape), random.uniform(0.5, 1))
    blurred += white * random.normal(size=blurred.shape) + coarse * grain / grain.std()

    def error() -> float:
        return np.mean((nr.deblur(blurred, psf).image - scene[rim:-rim, rim:-rim]) ** 2)

    with mock.patch("napari_restore.estimation.stop_band._LEAST_SIDE", np.inf):
        without = error()
    return 10 * np.log10(without / error())


def main() -> None:
    warnings.simplefilter("ignore", nr.RestoreWarning)
    random = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0)

    def rows():
        for blur, draw in {"Gaussian": lambda r: gaussian(r.uniform(0.8, 2.2)), "Shake": shake}.items():
            for noise, levels in NOISES.items():
                gains = [gain(name, draw(random), *levels, random) for name in PICTURES]
                yield blur, noise, *(f"{summary(gains):+.2f}" for summary in (np.mean, min, max))

    table(("Blur", "Noise", "Mean", "Least", "Most"), rows())


if __name__ == "__main__":
    main()
