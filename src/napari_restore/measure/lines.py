"""The values along a line, and the width of their peak."""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_restore.measure.inputs import Spacing, Values, as_slices, pixel_size, select, warn

_SAMPLES_PER_PIXEL = 4
_END_SHARE = 0.1  # of the line, at each end, that gives the baseline
_UNCERTAIN_END_DIFFERENCE, _MAX_END_DIFFERENCE = 0.25, 1.0  # as shares of the peak's height
_MIN_WIDTH = 2.5  # pixels


@dataclass(frozen=True, kw_only=True, eq=False)
class Profile:
    """What `profile` returns. Lengths are in the unit of ``spacing``.

    Attributes
    ----------
    distance : ndarray
        From the start of the line.
    values : ndarray
        In the image's units. NaN where the line crosses pixels that are not data, or leaves the image.
    fwhm : float
        The full width at half maximum of the largest peak or dip. NaN if there is none.
    warnings : tuple of str
        Reasons not to trust the figures.
    """

    distance: Values
    values: Values
    fwhm: float
    warnings: tuple[str, ...]


def profile(
    image: ArrayLike,
    start: ArrayLike,
    end: ArrayLike,
    *,
    spacing: Spacing = None,
    width: int = 1,
    ignore: ArrayLike | None = None,
) -> Profile:
    """Sample an image along a line, and measure the full width at half maximum.

    Values are interpolated linearly. The peak's height is taken from a baseline, which is the mean of the
    first and the last tenth of the line. So let the line reach well past the feature on both sides.

    Parameters
    ----------
    image : array_like
        A slice, or a stack (slice, row, column) whose slices are averaged.
    start, end : pair of float
        The row and the column of each end, in pixels.
    spacing : float or sequence of float, optional
        The pixel size. Of three numbers, the last two are used. By default 1.
    width : int, optional
        The number of parallel lines, one pixel apart, that are averaged.
    ignore : array_like, optional
        Nonzero where pixels are not data. NaN, infinite values and CT padding are always left out.

    Returns
    -------
    Profile
        Each of its ``warnings`` is also raised as a ``RestoreWarning``.

    Examples
    --------
    A Gaussian of sigma 2 mm has a width of 2.355 * 2 mm.

    >>> import numpy as np
    >>> import napari_restore as nr
    >>> ridge = np.tile(np.exp(-0.5 * ((np.arange(65) - 32) / 4) ** 2), (9, 1))
    >>> round(nr.measure.profile(ridge, (4, 0), (4, 64), spacing=0.5).fwhm, 1)
    4.7
    """
    slices, size = as_slices(image), pixel_size(spacing)
    first, last = _point(start, "start"), _point(end, "end")
    if not isinstance(width, Integral) or not 1 <= width <= max(slices.shape[1:]):
        raise ValueError(
            f"width must be a whole number of pixels, from 1 to the image's side, not {width!r}."
        )
    pixels = math.dist(first, last)
    if pixels < 1:
        raise ValueError("The line is shorter than a pixel. Move its start and its end apart.")
    if pixels > 10 * sum(slices.shape[1:]):
        raise ValueError("The line is far longer than the image. Give its start and its end in pixels.")
    along = np.linspace(0, 1, math.ceil(pixels * _SAMPLES_PER_PIXEL) + 1)
    step = (last - first) * size
    across = step[::-1] * (1, -1) / size  # at a right angle in space, whatever the pixel's shape
    offsets = np.outer(np.arange(width) - (width - 1) / 2, across / np.linalg.norm(across))
    points = np.moveaxis(first + np.outer(along, last - first) + offsets[:, None], -1, 0)

    plane = select(slices, None, ignore, "image").values.mean(axis=0)
    samples, gaps = (
        ndimage.map_coordinates(each, points, order=1, mode="nearest")
        for each in (np.nan_to_num(plane), np.isnan(plane).astype(float))
    )
    outside = ((points < -0.5) | (points > np.reshape(plane.shape, (2, 1, 1)) - 0.5)).any(axis=0)
    values = np.where(outside | (gaps > 1e-9), np.nan, samples).mean(axis=0)
    if np.isnan(values).all():
        raise ValueError("The line lies outside the image, or on padding or NaN. Move it onto the data.")
    distance = along * np.linalg.norm(step)
    fwhm, warnings = _peak_width(distance, values)
    if fwhm < _MIN_WIDTH * distance[-1] / pixels:
        warnings.append(f"The peak is under {_MIN_WIDTH} pixels wide, so the pixel size affects its width.")
    return Profile(distance=distance, values=values, fwhm=fwhm, warnings=warn(warnings))


def _point(point: ArrayLike, name: str) -> Values:
    array = np.asarray(point)
    if array.shape != (2,) or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(f"{name} must be a row and a column, such as (10, 20), not {point!r}.")
    return array.astype(float)


def _peak_width(distance: Values, values: Values) -> tuple[float, list[str]]:
    if np.isnan(values).any():
        return math.nan, [
            "No width: the line crosses padding or NaN, or leaves the image. Shorten or move it."
        ]
    count = max(1, round(_END_SHARE * len(values)))
    before, after = values[:count].mean(), values[-count:].mean()
    heights = values - (before + after) / 2
    top = int(np.abs(heights).argmax())
    no_peak = math.nan, ["No width: there is no peak or dip between two similar ends. Draw across one."]
    if abs(heights[top]) <= 1e-12 * np.abs(values).max():
        return no_peak
    unevenness, heights = abs((before - after) / heights[top]), heights / heights[top]
    left = first_crossing(distance[top::-1], heights[top::-1], 0.5)
    right = first_crossing(distance[top:], heights[top:], 0.5)
    if math.isnan(right - left) or unevenness > _MAX_END_DIFFERENCE:
        return no_peak
    warnings = []
    if unevenness > _UNCERTAIN_END_DIFFERENCE:
        warnings.append("The two ends of the line lie at different levels, so the width is uncertain.")
    margin = (right - left) / 2 + distance[1] * _SAMPLES_PER_PIXEL
    if (np.abs(heights[(distance < left - margin) | (distance > right + margin)]) > 0.5).any():
        warnings.append(
            "Noise or another feature reaches half the peak's height. The width is the largest's."
        )
    if min(left, distance[-1] - right) < _END_SHARE * distance[-1] + (right - left) / 4:
        warnings.append("The line ends close to the peak, so the baseline may be wrong. Lengthen it.")
    return right - left, warnings


def first_crossing(x: Values, y: Values, level: float) -> float:
    """Where ``y``, which starts above ``level``, first falls to it. NaN if it never does."""
    if not (below := np.flatnonzero(y <= level)).size or below[0] == 0:
        return math.nan
    pair = [below[0], below[0] - 1]
    return float(np.interp(level, y[pair], x[pair]))
