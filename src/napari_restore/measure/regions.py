"""The statistics of a region."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from napari_restore.measure.inputs import Region, Spacing, Values, as_slices, pixel_size, select, warn

_FEW_PIXELS = 30  # The deviation of fewer independent values is uncertain by more than 13%.


@dataclass(frozen=True, kw_only=True)
class RegionStatistics:
    """What `region_statistics` returns. Values are in the image's units.

    Attributes
    ----------
    mean, std, min, max : float
        ``std`` is the sample standard deviation, with ``count - 1`` degrees of freedom.
    count : int
        The number of pixels that were measured, on all slices.
    area : float
        Their area on one slice, in the square of the unit of ``spacing``.
    shift : float or None
        The mean of ``image - source``. None without a source.
    cnr : float or None
        The contrast-to-noise ratio. None without a background.
    warnings : tuple of str
        Reasons not to trust the figures.
    """

    mean: float
    std: float
    min: float
    max: float
    count: int
    area: float
    shift: float | None
    cnr: float | None
    warnings: tuple[str, ...]


def region_statistics(
    image: ArrayLike,
    region: Region = None,
    *,
    spacing: Spacing = None,
    background: Region = None,
    source: ArrayLike | None = None,
    ignore: ArrayLike | None = None,
) -> RegionStatistics:
    """Measure the mean, deviation, range and area of a region.

    Parameters
    ----------
    image : array_like
        A slice, or a stack (slice, row, column) whose slices are pooled.
    region : array_like or tuple of slice, optional
        A mask with the shape of a slice, or a box such as ``np.s_[10:40, 20:50]``. By default, everything.
    spacing : float or sequence of float, optional
        The pixel size. Of three numbers, the last two are used. By default 1.
    background : array_like or tuple of slice, optional
        A second region. The contrast-to-noise ratio is ``|mean - background mean| / background std``.
    source : array_like, optional
        The image before it was processed, with the same shape.
    ignore : array_like, optional
        Nonzero where pixels are not data. NaN, infinite values and CT padding are always left out.

    Returns
    -------
    RegionStatistics
        Each of its ``warnings`` is also raised as a ``RestoreWarning``.

    Examples
    --------
    >>> import numpy as np
    >>> import napari_restore as nr
    >>> image = np.random.default_rng(0).normal(40, 10, (128, 128))
    >>> image[:64] += 30
    >>> found = nr.measure.region_statistics(image, np.s_[:64, :], background=np.s_[64:, :], spacing=0.5)
    >>> round(found.mean), round(found.std), found.area, round(found.cnr)
    (70, 10, 2048.0, 3)
    """
    slices, size = as_slices(image), pixel_size(spacing)
    chosen = select(slices, region, ignore)
    values = _finite(chosen.values[:, chosen.inside])
    warnings = chosen.warnings() + _few_pixel_warnings(values, "region")
    shift = cnr = None
    if source is not None:
        if (before := as_slices(source, "source")).shape != slices.shape:
            raise ValueError(
                f"source has shape {np.shape(source)}, but image has {np.shape(image)}. "
                "Measure each with its own region, and subtract the means."
            )
        change = _finite((chosen.values - select(before, region, ignore, "source").values)[:, chosen.inside])
        shift = float(change.mean()) if change.size else math.nan
        if change.size < values.size:
            warnings.append("The source lacks data in part of the region. The shift is that of the rest.")
    if background is not None:
        around = select(slices, background, ignore, "background")
        others = _finite(around.values[:, around.inside])
        warnings += around.warnings("background") + _few_pixel_warnings(others, "background")
        if np.ptp(others):
            cnr = float(abs(values.mean() - others.mean()) / _deviation(others))
        else:
            cnr = math.nan
            warnings.append("The background is constant, so there is no contrast-to-noise ratio.")
    return RegionStatistics(
        mean=float(values.mean()),
        std=_deviation(values),
        min=float(values.min()),
        max=float(values.max()),
        count=values.size,
        area=float(values.size / len(slices) * size.prod()),
        shift=shift,
        cnr=cnr,
        warnings=warn(warnings),
    )


def _finite(values: Values) -> Values:
    return values[np.isfinite(values)]


def _deviation(values: Values) -> float:
    return float(values.std(ddof=1)) if values.size > 1 else math.nan


def _few_pixel_warnings(values: Values, name: str) -> list[str]:
    if values.size >= _FEW_PIXELS:
        return []
    return [f"The {name} has fewer than {_FEW_PIXELS} pixels, so its deviation is uncertain. Enlarge it."]
