"""How noise varies within and between slices, for recipes of format 2. It runs only under ``reuse``.

Those recipes record a floor: the level at the highest frequencies of 8 x 8 patches. Each tile measures its
own against it. Any change to a number here changes their pixels.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from napari_restore.estimation.format2_noise import BAND_SIZES, BANDS, RING_SIZES, RINGS, SIDE
from napari_restore.numerics.arrays import Field, Mask
from napari_restore.numerics.pyramid import fill

_STRIDE, _WINDOW = 4, 7  # A map is the median over a window of patches that are a stride apart.
_LARGEST_RATIO, _SAME_LEVEL = 8.0, 1.33  # between a local level and the typical one, either way
_MEDIAN_POWER = 0.956  # derived: the median over the mean, for chi-squared with the finest rings' 15 terms
_SLICE_PATCHES, _LEAST_FLAT, _LEAST_PATCHES = 1200, 12, 96
_IN_RING = (np.add.outer(RINGS[:SIDE], RINGS[:SIDE]).reshape(-1, 1) == RINGS).astype(np.float32)


def _patches(plane: Field, known: Mask, stride: int) -> tuple[Field, Mask, Mask]:
    """For each patch: its mean and its rings' energies, whether it is known, and whether also unclipped."""
    if min(plane.shape) < SIDE:
        return np.zeros((0, 0, len(RINGS)), np.float32), np.zeros((0, 0), bool), np.zeros((0, 0), bool)
    patches, knowns = (
        np.lib.stride_tricks.sliding_window_view(x, (SIDE, SIDE))[::stride, ::stride] for x in (plane, known)
    )
    low, high = (end(patches, axis=(2, 3), keepdims=True) for end in (np.min, np.max))
    whole, extremes = knowns.all(axis=(2, 3)), ((patches == low) | (patches == high)).sum(axis=(2, 3))
    coefficients = fft.dctn(patches - low, axes=(2, 3), norm="ortho").reshape(*whole.shape, -1)
    spectra = np.square(coefficients) @ _IN_RING
    spectra[..., 0] = patches.mean(axis=(2, 3))
    return spectra, np.asarray(whole), whole & (extremes <= 12)


def _finest_power(spectra: Field) -> Field:
    return np.asarray(spectra[..., 10:].sum(axis=-1) / int(RING_SIZES[10:].sum()))


def _interpolation(size: int, first: int, count: int) -> tuple[NDArray[np.intp], NDArray[np.intp], Field]:
    """For each pixel along an axis, the patches on either side and the share of the second."""
    position = np.clip((np.arange(size) - first - (SIDE - 1) / 2) / _STRIDE, 0, count - 1)
    before = position.astype(np.intp)
    return before, np.minimum(before + 1, count - 1), (position - before).astype(np.float32)


def local_factor(plane: Field, known: Mask, floor: float, origin: Sequence[int]) -> Field:
    """The level at each pixel over the typical one. Overlapping tiles agree, given their ``origin``."""
    top, left = (-start % _STRIDE for start in origin[-2:])
    spectra, _, usable = _patches(plane[top:, left:], known[top:, left:], _STRIDE)
    if not floor or not usable.any():
        return np.ones(plane.shape, np.float32)
    powers = ndimage.median_filter(fill(_finest_power(spectra)[None, None], usable[None])[0, 0], _WINDOW)
    factors = np.sqrt(np.maximum(powers, 0) / _MEDIAN_POWER) / np.float32(floor)
    factors = np.clip(factors, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    above, below, share = _interpolation(len(plane), top, len(factors))
    factors = factors[above] + share[:, None] * (factors[below] - factors[above])
    before, after, share = _interpolation(plane.shape[1], left, factors.shape[1])
    return np.asarray(factors[:, before] + share * (factors[:, after] - factors[:, before]))


def _flattest(spectra: Field, rings: slice, share: float) -> Field:
    """The mean energy in each ring, over the patches that have least in ``rings``."""
    count = min(len(spectra), max(_LEAST_FLAT, int(share * len(spectra))))
    flat = spectra[np.argpartition(spectra[:, rings].sum(axis=1), count - 1)[:count]]
    totals = flat[:, 1:].sum(axis=1)
    return np.asarray(flat[totals <= 4 * np.partition(totals, count // 2)[count // 2]].mean(axis=0))


def _band_power(spectra: Field, share: float) -> NDArray[np.float64]:
    by_odd, by_even = (_flattest(spectra, slice(first, None, 2), share) for first in (1, 2))
    return np.bincount(BANDS[1:], np.where(RINGS % 2, by_even, by_odd)[1:]) / BAND_SIZES + 1e-30


def _ramp(value: float, length: float) -> float:
    return min(max(float(value) / length, 0.0), 1.0)


class _Reading(NamedTuple):
    floor: float
    variance: float
    correlation: float
    is_noise: bool
    is_bell_shaped: bool


def _read(spectra: Field, has_air: bool, texture_margin: float) -> _Reading:
    white = float(_finest_power(_flattest(spectra, slice(1, 10), 0.15)))
    power, flattest = _band_power(spectra, 0.35), _band_power(spectra, 0.1)
    falls = np.log(power[:-1] / power[1:]) / 2
    curvature = max(2 * falls[4] - falls[2] - 0.22, falls[3] + falls[4] - 0.68)
    bell = _ramp(curvature - np.clip(2 * falls[2], 0, texture_margin), 0.15)
    unevenness = math.log((power[1:] @ BAND_SIZES[1:]) / (flattest[1:] @ BAND_SIZES[1:]))
    on_floor = min(_ramp(falls[2] - 0.4, 0.1), _ramp(0.3 - unevenness, 0.1))
    correlation = max(min(bell, _ramp((1.1 if has_air else 0.6) - unevenness, 0.15)), on_floor)
    is_noise = (correlation > 0.5 and falls[0] <= max(0.95, 1.2 * falls[1])) or power[1] < 1.3 * power[5]
    power *= min(1.0, float(3 * (flattest @ BAND_SIZES) / (power @ BAND_SIZES)))
    power[0] = min(power[0], max(1.5, (power[1] / power[2]) ** 0.56) * power[1])
    variance = float(np.average(white + correlation * (power - white), weights=BAND_SIZES))
    return _Reading(white**0.5, variance, correlation, bool(is_noise), bell > 0.5)


def _bright_and_dark(spectra: Field) -> list[Field]:
    brightness = np.clip(spectra[:, 0], *np.quantile(spectra[:, 0], (0.05, 0.95)))
    bright = brightness > brightness.mean()
    for _ in range(4):
        if bright.all() or not bright.any():
            return []
        bright = brightness > (brightness[bright].mean() + brightness[~bright].mean()) / 2
    return [spectra[side] for side in (bright, ~bright) if side.sum() >= max(_LEAST_PATCHES, 0.1 * len(side))]


def slice_factor(plane: Field, known: Mask, floor: float) -> float:
    """A slice's level over the typical one. It is 1 for a small difference, or if it cannot be told."""
    spectra, whole, usable = _patches(plane, known, max(2, int(np.sqrt(plane.size / _SLICE_PATCHES))))
    if not floor or usable.sum() < _LEAST_PATCHES:
        return 1.0
    brightness = np.sort(spectra[whole, 0])
    low, dark, high = brightness[(len(brightness) * np.array([0.01, 0.15, 0.99])).astype(int)]
    has_air = bool(dark - low < 0.1 * (high - low))
    spectra = spectra[usable if usable.sum() >= 0.03 * whole.sum() else whole]
    overall = _read(spectra, has_air, 0.0)
    least, margin = (0.0, 0.0) if overall.is_bell_shaped else (1.25 * overall.floor, 0.4)
    parts = [_read(part, has_air, margin) for part in _bright_and_dark(spectra)]
    noisier = [
        part
        for part in (parts[:1] if has_air and parts and parts[0].is_noise else parts)
        if part.is_noise and part.floor > least and (has_air or part.correlation < overall.correlation + 0.5)
    ]
    own = max([overall, *noisier], key=lambda part: part.variance).floor or floor
    difference = np.log(np.clip(own / floor, 1 / _LARGEST_RATIO, _LARGEST_RATIO))
    size = min(abs(difference), 2 * max(abs(difference) - np.log(_SAME_LEVEL), 0))
    return float(np.exp(np.sign(difference) * size))
