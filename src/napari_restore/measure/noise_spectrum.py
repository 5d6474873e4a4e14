"""The noise power spectrum of a uniform region, as in AAPM report TG-233."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft, integrate, ndimage

from napari_restore.measure.inputs import Region, Spacing, Values, as_slices, pixel_size, select, warn

_MIN_SIDE, DEFAULT_SIDE = 16, 64
_TOO_SMALL = (
    "The region is too small: no square of {side} pixels a side, free of padding and NaN, fits. {cure}"
)
_FEW_PIXELS = 2000
# Both were chosen by trial. Gaussian noise has a kurtosis of 3.
_MAX_COARSE_SHARE = 0.2  # of the variance, left after averaging over 8 pixels or an eighth of a side
_MAX_KURTOSIS = 6.0


@dataclass(frozen=True, kw_only=True, eq=False)
class NoisePowerSpectrum:
    """What `noise_power_spectrum` returns. Frequencies are in cycles per unit of ``spacing``.

    Attributes
    ----------
    frequency : ndarray
        From 0 to the Nyquist frequency.
    power : ndarray
        The radial average, in squared values times area, such as HU² mm².
    power_2d : ndarray
        The spectrum before that average, with zero frequency at ``size // 2`` on both axes.
    mean_frequency, peak_frequency : float
        The mean of ``frequency`` weighted by ``power``, and the frequency of the largest ``power``.
    std : float
        The noise's standard deviation: the root of the integral of ``power_2d``.
    warnings : tuple of str
        Reasons not to trust the figures.
    """

    frequency: Values
    power: Values
    power_2d: Values
    mean_frequency: float
    peak_frequency: float
    std: float
    warnings: tuple[str, ...]


def noise_power_spectrum(
    image: ArrayLike,
    region: Region = None,
    *,
    spacing: Spacing = None,
    size: int | None = None,
    ignore: ArrayLike | None = None,
) -> NoisePowerSpectrum:
    """Measure how the noise of a uniform region is spread over spatial frequency.

    The region is covered with overlapping squares. A second-order polynomial is subtracted from each. The
    spectrum is the mean of ``|DFT|² * pixel area / size²`` over the squares, as in AAPM report TG-233.

    Parameters
    ----------
    image : array_like
        A slice, or a stack (slice, row, column) whose spectra are averaged.
    region : array_like or tuple of slice, optional
        A mask with the shape of a slice, or a box such as ``np.s_[10:74, 20:84]``. By default, everything.
        A mask may have several parts.
    spacing : float or sequence of float, optional
        The pixel size. Of three numbers, the last two are used. By default 1.
    size : int, optional
        The side of the squares in pixels, at least 16. By default 64, or the largest that fits.
    ignore : array_like, optional
        Nonzero where pixels are not data. NaN, infinite values and CT padding are always left out.

    Returns
    -------
    NoisePowerSpectrum
        Each of its ``warnings`` is also raised as a ``RestoreWarning``.

    Raises
    ------
    ValueError
        If no square fits in the region, or if the region holds no noise.

    Examples
    --------
    White noise has a flat spectrum at its variance times the area of a pixel.

    >>> import numpy as np
    >>> import napari_restore as nr
    >>> noise = np.random.default_rng(0).normal(0, 10, (256, 256))
    >>> found = nr.measure.noise_power_spectrum(noise, spacing=0.5)
    >>> round(found.power[2:].mean()), round(found.std), round(found.mean_frequency, 1)
    (25, 10, 0.5)
    """
    slices, pixel = as_slices(image), pixel_size(spacing)
    if size is not None and (not isinstance(size, Integral) or size < _MIN_SIDE):
        raise ValueError(f"size must be a whole number of pixels, at least {_MIN_SIDE}, not {size!r}.")
    chosen = select(slices, region, ignore)
    usable = chosen.usable
    side = size or largest_side(usable, DEFAULT_SIDE)
    if side > min(usable.shape) or not _square_positions(usable, side).any():
        raise ValueError(_TOO_SMALL.format(side=side, cure="Enlarge it or lower size."))
    trends = _trend_basis(side)
    total, count, fourth = np.zeros((side, side)), 0, 0.0
    covered = np.zeros_like(usable)
    for row, column in _corners(usable, side):
        box = np.s_[row : row + side, column : column + side]
        flat = chosen.values[:, *box].reshape(len(slices), -1)
        noise = (flat - flat @ trends @ trends.T).reshape(-1, side, side)
        total += np.square(np.abs(fft.fft2(noise))).sum(axis=0)
        fourth += np.square(np.square(noise)).sum()
        count += len(noise)
        covered[box] = True
    variance = total.sum() / (count * side**4)
    if np.sqrt(variance) <= 1e-12 * np.abs(chosen.values[:, covered]).max():
        raise ValueError("The region holds no noise, so it has no spectrum. Choose a region with noise.")
    window = np.abs(fft.fft(np.ones(length := max(side // 8, 8)) / length, side)) ** 2
    coarse = window @ total @ window / total.sum()

    warnings = chosen.warnings()
    if coarse > _MAX_COARSE_SHARE or fourth / (count * side**2) > _MAX_KURTOSIS * variance**2:
        warnings.append(
            "The region does not look uniform: edges, spots or blotches count as noise. "
            "Move it, unless denoising has left them."
        )
    if covered.sum() * len(slices) < _FEW_PIXELS:
        warnings.append("The region is small, so the spectrum is uncertain. Enlarge it, or use more slices.")
    power_2d = total * pixel.prod() / (count * side**2)
    frequency, power = _radial_average(power_2d, pixel)
    return NoisePowerSpectrum(
        frequency=frequency,
        power=power,
        power_2d=fft.fftshift(power_2d),
        mean_frequency=float(integrate.trapezoid(frequency * power) / integrate.trapezoid(power)),
        peak_frequency=float(frequency[power.argmax()]),
        std=float(np.sqrt(variance)),
        warnings=warn(warnings),
    )


def _square_positions(usable: NDArray[np.bool_], side: int) -> NDArray[np.bool_]:
    """Where the first pixel of a square may lie."""
    return ndimage.minimum_filter(usable, side, mode="constant", origin=-(side // 2))


def largest_side(usable: NDArray[np.bool_], limit: int) -> int:
    """The even side, up to ``limit``, of the largest square that fits. Raises ValueError if none does."""
    sides = range(_MIN_SIDE, min(limit, *usable.shape) + 1, 2)
    if not (
        fitting := bisect.bisect(sides, False, key=lambda side: not _square_positions(usable, side).any())
    ):
        raise ValueError(_TOO_SMALL.format(side=_MIN_SIDE, cure="Enlarge it."))
    return sides[fitting - 1]


def _corners(usable: NDArray[np.bool_], side: int) -> Iterator[tuple[int, int]]:
    """The first pixels of squares that fit, at least a quarter of a side apart."""
    free, gap = _square_positions(usable, side), side // 4
    for row, line in enumerate(free):
        while line.any():
            yield row, (column := int(line.argmax()))
            free[row : row + gap, max(0, column - gap + 1) : column + gap] = False


def _trend_basis(side: int) -> Values:
    """Orthonormal columns that span the polynomials of second order."""
    y, x = np.mgrid[:side, :side].reshape(2, -1) / side - 0.5
    return np.linalg.qr(np.column_stack([np.ones_like(x), x, y, x * x, x * y, y * y]))[0]


def _radial_average(power: Values, pixel: Values) -> tuple[Values, Values]:
    side = len(power)
    step = 1 / (side * pixel.max())
    radius = np.hypot(*np.ix_(fft.fftfreq(side, pixel[0]), fft.fftfreq(side, pixel[1])))
    rings = np.rint(radius / step).astype(int).ravel()
    count = side // 2 + 1
    return np.arange(count) * step, np.bincount(rings, power.ravel())[:count] / np.bincount(rings)[:count]
