"""The task transfer function of a round insert, as in AAPM report TG-233."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, signal

from napari_restore.measure.disc import NO_DISC, Disc, find_disc
from napari_restore.measure.inputs import Region, Spacing, Values, as_slices, pixel_size, select, warn
from napari_restore.measure.lines import first_crossing

_BINS_PER_PIXEL = 10
_FREQUENCIES = 256  # up to one cycle a pixel
_REACH_SIGMAS, _REACH_PIXELS, _MIN_REACH_SIGMAS = 10, 8, 4  # how far the edge is followed on each side
_MIN_CNR = 15  # over all slices, as TG-233 advises
_MAX_UNROUNDNESS = 0.3  # the RMS variation of the radius, as a share of the edge's sigma


@dataclass(frozen=True, kw_only=True, eq=False)
class TransferFunction:
    """What `transfer_function` returns. Frequencies are in cycles per unit of ``spacing``.

    Attributes
    ----------
    frequency : ndarray
        From 0 to twice the Nyquist frequency, which the finely sampled edge allows.
    values : ndarray
        The share of the contrast that is kept at each frequency; 1 at frequency 0.
    f50, f10 : float
        Where ``values`` first falls to 0.5 and to 0.1. NaN if it does not.
    contrast : float
        The insert's value minus the background's.
    cnr : float
        ``|contrast|`` over the background's noise, times the root of the number of slices.
    center : tuple of float
        The insert's row and column, in pixels.
    radius : float
        The insert's radius, in the unit of ``spacing``.
    warnings : tuple of str
        Reasons not to trust the figures.
    """

    frequency: Values
    values: Values
    f50: float
    f10: float
    contrast: float
    cnr: float
    center: tuple[float, float]
    radius: float
    warnings: tuple[str, ...]


def transfer_function(
    image: ArrayLike, region: Region = None, *, spacing: Spacing = None, ignore: ArrayLike | None = None
) -> TransferFunction:
    """Measure the sharpness of a round insert's edge, as a function of spatial frequency.

    This is the circular-edge method of AAPM report TG-233. Pixels are binned by their distance from the
    insert's centre, which gives the edge spread function. The result is the magnitude of the Fourier
    transform of its derivative. After non-linear processing it holds only for this contrast and this noise.

    Parameters
    ----------
    image : array_like
        A slice, or a stack (slice, row, column) through a rod, which may be slightly tilted.
    region : array_like or tuple of slice, optional
        A mask with the shape of a slice, or a box such as ``np.s_[10:74, 20:84]``. By default, everything.
        It must hold one whole insert, with uniform background all around. The insert is found in it.
    spacing : float or sequence of float, optional
        The pixel size. Of three numbers, the last two are used. By default 1.
    ignore : array_like, optional
        Nonzero where pixels are not data. NaN, infinite values and CT padding are always left out.

    Returns
    -------
    TransferFunction
        Each of its ``warnings`` is also raised as a ``RestoreWarning``.

    Raises
    ------
    ValueError
        If the region holds no whole, round insert.

    Examples
    --------
    Under a Gaussian of sigma 1 mm, half the contrast is left at 0.187 cycles per mm.

    >>> import numpy as np
    >>> from scipy.special import ndtr
    >>> import napari_restore as nr
    >>> rows, columns = np.mgrid[:128, :128] * 0.5
    >>> disc = 100 * ndtr(15 - np.hypot(rows - 31.3, columns - 32.1))
    >>> found = nr.measure.transfer_function(disc, spacing=0.5)
    >>> round(found.f50, 3), round(found.radius, 1), round(found.contrast)
    (0.187, 15.0, 100)
    """
    slices, pixel = as_slices(image), pixel_size(spacing)
    chosen = select(slices, region, ignore)
    disc = find_disc(chosen, pixel)
    reach = min(max(_REACH_SIGMAS * disc.sigma, _REACH_PIXELS * pixel.max()), disc.radius, disc.margin)
    if reach < 2 * pixel.max():
        raise ValueError("The insert is too small, or has no background around it. Enlarge the region.")
    step = pixel.min() / _BINS_PER_PIXEL
    position, edge = _edge_spread(disc, reach, step)
    residual = disc.values - np.interp(disc.distance, position, edge)
    noise = float(residual[disc.distance > reach / 2].std())
    cnr = abs(disc.contrast) * math.sqrt(len(slices)) / noise if noise else math.inf
    if cnr < 1:
        raise ValueError(NO_DISC)

    # The window is flat over the middle half, so that it removes distant noise without narrowing the edge.
    line = np.diff(edge) * signal.windows.tukey(len(edge) - 1, 0.5)
    length = _FREQUENCIES * _BINS_PER_PIXEL
    stride = math.ceil(len(line) / length)
    spectrum = np.abs(fft.rfft(line, length * stride))[: _FREQUENCIES * stride + 1]
    frequency = np.arange(len(spectrum)) / (length * stride * step)
    values = spectrum / spectrum[0] / np.sinc(frequency * step) ** 2  # the bins and the difference each blur
    f50 = first_crossing(frequency, values, 0.5)

    warnings = chosen.warnings()
    if cnr < _MIN_CNR:
        warnings.append(
            f"The contrast-to-noise ratio is low: {_MIN_CNR} is advised. "
            "Use more slices, or a stronger insert on a uniform background."
        )
    elif _unroundness(disc, residual) > _MAX_UNROUNDNESS * max(disc.sigma, pixel.max() / 2):
        warnings.append("The insert is not quite round, so its edge seems less sharp than it is.")
    if reach < _MIN_REACH_SIGMAS * disc.sigma:
        cure = "Enlarge the region." if disc.margin < disc.radius else "Use a larger insert."
        warnings.append(f"The blurred edge is cut short, so it seems sharper than it is. {cure}")
    if not f50 <= 0.5 / pixel.max():
        warnings.append("The edge is sharper than the pixels resolve: over 50% is left at their limit.")
    row, column = disc.centre / pixel + chosen.corner
    return TransferFunction(
        frequency=frequency,
        values=values,
        f50=f50,
        f10=first_crossing(frequency, values, 0.1),
        contrast=disc.contrast,
        cnr=cnr,
        center=(float(row), float(column)),
        radius=disc.radius,
        warnings=warn(warnings),
    )


def _edge_spread(disc: Disc, reach: float, step: float) -> tuple[Values, Values]:
    """The mean value at evenly spaced distances from the edge."""
    half = int(reach / step)
    bins = np.rint(disc.distance / step).astype(int) + half
    near = (bins >= 0) & (bins <= 2 * half)
    counts = np.bincount(bins[near])
    distance, value = (
        np.bincount(bins[near], each[near])[counts > 0] / counts[counts > 0]
        for each in (disc.distance, disc.values)
    )
    position = np.linspace(-half * step, half * step, 2 * half + 1)
    return position, np.interp(position, distance, value)


def _unroundness(disc: Disc, residual: Values) -> float:
    """The RMS variation of the radius with the angle, from its second to sixth harmonics."""
    slope = disc.contrast * np.exp(-0.5 * (disc.distance / disc.sigma) ** 2) / (disc.sigma * math.tau**0.5)
    weighted, norm = slope * residual, np.square(slope).sum()
    harmonics = [abs((weighted * np.exp(1j * order * disc.angle)).sum()) / norm for order in range(2, 7)]
    return math.sqrt(2) * math.hypot(*harmonics)
