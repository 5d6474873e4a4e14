"""What a known PSF adds to the noise model.

Blurred texture can pass for coarse noise. But at the frequencies that the PSF removes, its stop band, only
noise is left. The limits were chosen by trial, with benchmarks/blurred_noise.py.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_restore.estimation.noise_model import Spectrum
from napari_restore.numerics.arrays import Field

Powers = NDArray[np.float64]

_LARGEST_SIDE, _LEAST_SIDE = 384, 24
_LEAST_FREQUENCIES, _MOST_BINS = 150, 40
_STOP_BAND_MARGIN = 1.15  # derived: a mean over so few frequencies is seldom too low by more
_SCENE_RINGS = (0.03, 0.045, 0.068, 0.1)  # in cycles per pixel; each reaches to the next
_MOST_DETAIL, _USUAL_DETAIL = 2.0, 0.2  # of a scene at high frequencies, over a 1 / f amplitude spectrum's
_DOUBTFUL_ERRORS = (0.12, 0.4)  # Between these the model's spectrum counts ever less.
# A stop band with these shares of the variance suggests white noise, and doubles the error that counts.
_WHITE_FLOORS = (0.03, 0.1)


class BlurredNoise(NamedTuple):
    level: float  # over the model's
    power: float  # where the blurred scene sinks into the noise, over that of white noise of this level


def _by_passed_power(planes: Field, taper: Field, spectrum: Spectrum, psf: NDArray[Any]) -> Powers:
    """Rows over all frequencies, the stop band first.

    They are the radius, and the power of the planes, of the noise, and of a blurred 1 / f scene.
    """
    shape = planes.shape[1:]
    observed = np.square(
        abs(fft.rfft2((planes - planes.mean(axis=(1, 2), keepdims=True)) * taper)), dtype=float
    )
    y, x = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    rows, columns = (np.minimum(abs(axis) * 128, 63).astype(int) for axis in (y, x))
    passed = abs(fft.rfft2(psf, shape)) ** 2 / np.maximum(y**2 + x**2, max(shape) ** -2.0)
    passed = ndimage.uniform_filter(passed, 3, mode=("wrap", "reflect"))
    table = np.reshape(
        [np.hypot(y, x), observed.sum(axis=0), spectrum.on_grid(64, 64)[rows, columns], passed], (4, -1)
    )
    return np.asarray(table[:, np.argsort(table[-1], kind="stable")].clip(1e-30))


def blurred_noise(
    planes: Field, deviation: Field, spectrum: Spectrum, error: float | None, psf: NDArray[Any]
) -> BlurredNoise:
    """From the channels of one slice, and the model's ``deviation`` there.

    ``error`` is the model's expected one, or None if the level was given and only its spectrum is in doubt.
    """
    middle = [
        slice(max(size - _LARGEST_SIDE, 0) // 2, (size + _LARGEST_SIDE) // 2) for size in planes.shape[1:]
    ]
    planes, deviation = planes[:, *middle], deviation[:, *middle]
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in planes.shape[1:])).astype(np.float32)
    expected = float(np.square(taper * deviation, dtype=float).sum())
    if np.less(taper.shape, np.maximum(psf.shape, _LEAST_SIDE)).any() or not expected:
        return BlurredNoise(1.0, spectrum.peak_power)
    radius, observed, noise, passed = _by_passed_power(planes, taper, spectrum, psf)
    observed /= expected
    rings = [(radius >= inner) & (radius < 1.5 * inner) for inner in _SCENE_RINGS]
    scene = passed * max(observed[ring].sum() / passed[ring].sum() for ring in rings if ring.any())
    stop_band = slice(max(_LEAST_FREQUENCIES, len(radius) // 100))
    found, modelled = observed[stop_band].mean(), noise[stop_band].mean()
    if error is None:  # The noise is as much nearer to white as its power in the stop band shows.
        share = np.clip((1 - _STOP_BAND_MARGIN * found) / max(1 - modelled, 1e-3), 0, 1)
        noise = share * noise + 1 - share
    else:
        excess = max(modelled - _STOP_BAND_MARGIN * found, 0)
        noise = np.maximum(noise - excess, noise * min(1, _STOP_BAND_MARGIN * found / modelled))
        bins = np.array_split(observed - _MOST_DETAIL * scene, min(_MOST_BINS, len(radius) // 100) + 1)
        unexplained = max([found, *(part.mean() for part in bins[:-2])])
        doubt = np.interp(error * np.interp(found, _WHITE_FLOORS, (1, 2)), _DOUBTFUL_ERRORS, (0, 1))
        noise *= np.minimum(unexplained / noise, 1) ** doubt
    ratio = _USUAL_DETAIL * scene / noise
    power = np.average(noise, weights=ratio / (1 + ratio) ** 2 + 1e-30)
    return BlurredNoise(1.0 if error is None else float(noise.mean()) ** 0.5, float(power / noise.mean()))
