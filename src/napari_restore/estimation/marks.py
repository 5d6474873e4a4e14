"""Selecting the scratch, hair, wire or lettering under a rough brush stroke."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.numerics.arrays import Mask
from napari_restore.numerics.masks import bounding_box, widened

_MEDIAN_SIDE = 7  # samples along each side of the median's window, however wide that is
_NEIGHBOURS = np.ones((3, 3), bool)
# By trial for PSNR. benchmarks/thin_marks.py shows their effect.
_LEAST_PROMINENCE = 1.5  # a mark's height over that of the peaks beside the stroke
_FAINTEST_RIM = 0.02  # as a share of the mark's height

Values = NDArray[np.floating[Any]]


def select_mark(pixels: NDArray[Any], stroke: NDArray[Any], channel_axis: int | None = None) -> Mask:
    """The thin mark under ``stroke``, with its soft rim. Empty if nothing stands out.

    ``pixels`` is one slice, and ``stroke`` a mask of its rows and columns that is at least twice as wide as
    the mark. The rim may reach beyond the stroke. Pixels under the stroke that are not finite are selected.

    The ground is a median, which keeps edges and drops what is thin. A mark differs from it in one direction
    of colour all along the stroke, and by more than the texture beside the stroke does.
    """
    stroke = np.asarray(stroke, bool)
    channels = pixels[None] if channel_axis is None else np.moveaxis(pixels, channel_axis, 0)
    if stroke.ndim != 2 or channels.shape[1:] != stroke.shape:
        raise ValueError(
            f"stroke has shape {stroke.shape}, but must have the rows and columns of one slice of shape "
            f"{pixels.shape}. For a colour picture, give channel_axis."
        )
    selected = np.zeros(stroke.shape, bool)
    if box := bounding_box(stroke):
        radius = int(ndimage.distance_transform_cdt(np.pad(stroke[box], 1), "taxicab").max())
        radius = max(radius, 3)
        box = widened(box, 4 * radius, stroke.shape)
        selected[box] = _select(np.asarray(channels[:, *box], float), stroke[box], radius)
    return selected


def _select(values: Values, stroke: Mask, radius: int) -> Mask:
    finite = np.asarray(np.isfinite(values).all(axis=0))
    missing, under = stroke & ~finite, stroke & finite
    beside = ndimage.maximum_filter(stroke, 4 * radius + 1) & finite & ~stroke
    if not under.any() or not beside.any():
        return missing
    residual = _residual(values, finite, under | beside, radius)
    if not residual.any():
        return missing
    contrasts = [np.tensordot(d, residual, 1) for d in _directions(residual[:, under], residual[:, beside])]
    heights = [(_peak_height(c, under, radius), _peak_height(c, beside, radius)) for c in contrasts]
    best = int(np.argmax([height - texture for height, texture in heights]))
    contrast, (height, texture) = contrasts[best], heights[best]
    if height <= _LEAST_PROMINENCE * texture:
        return missing
    core = _core(contrast * under, height, texture, radius)
    return missing | _with_rim(core, contrast, under | beside, height, np.median(abs(contrast[beside])))


def _residual(values: Values, finite: Mask, where: Mask, radius: int) -> Values:
    """The values less their local median, at ``where`` only, and with a largest size of 1."""
    step = max(1, round(1.5 * radius / (_MEDIAN_SIDE // 2)))
    reach, (rows, columns) = step * (_MEDIAN_SIDE // 2), np.nonzero(where)
    width, offsets = where.shape[1] + 2 * reach, step * np.arange(_MEDIAN_SIDE)
    windows = (rows * width + columns)[:, None] + (offsets[:, None] * width + offsets).ravel()
    counts = np.pad(finite, reach, "reflect").take(windows).sum(axis=1)
    residual = np.zeros(values.shape)
    for channel, result in zip(values, residual, strict=True):
        ordered = np.pad(np.where(finite, channel, np.inf), reach, "reflect").take(windows)
        ordered.sort(axis=1)
        lower, upper = (ordered[np.arange(len(rows)), rank // 2] for rank in (counts - 1, counts))
        result[where] = channel[where] - (lower / 2 + upper / 2)
    return residual / (abs(residual).max() or 1)


def _directions(under: Values, beside: Values) -> list[Values]:
    """Both signs of the mix of channels that varies most under the stroke, relative to beside it."""
    inner, outer = (part @ part.T / part.shape[1] for part in (under, beside))
    outer += 1e-3 * np.trace(inner + outer) * np.eye(len(outer))  # The ground may be flat, or grey.
    whitening = np.linalg.inv(np.linalg.cholesky(outer))
    direction = np.linalg.eigh(whitening @ inner @ whitening.T)[1][:, -1] @ whitening
    return [direction, -direction]


def _peak_height(contrast: Values, region: Mask, radius: int) -> float:
    """The median over ``region`` of the highest contrast within a stroke's width."""
    return float(np.median(ndimage.maximum_filter(contrast * region, 4 * radius + 1)[region]))


def _core(contrast: Values, height: float, texture: float, radius: int) -> Mask:
    """The pixels above half the nearby peak, in pieces that are strong enough to be part of the mark."""
    peaks = np.minimum(ndimage.maximum_filter(contrast, 2 * radius + 1), height)
    pieces, count = ndimage.label(contrast > np.maximum(peaks / 2, max(texture / 2, height / 5)), _NEIGHBOURS)
    excess = np.bincount(pieces.ravel(), np.maximum(contrast - texture, 0).ravel(), count + 1)
    excess[0] = 0
    return np.asarray((excess >= min(height, excess.max()))[pieces] & (pieces > 0))


def _with_rim(core: Mask, contrast: Values, known: Mask, height: float, deviation: float) -> Mask:
    """Add rings of pixels for as long as they still have the mark's colour."""
    while (ring := ndimage.maximum_filter(core, 3) & known & ~core).any():
        if np.quantile(contrast[ring], 0.7) <= _FAINTEST_RIM * height + deviation:
            break
        core = core | ring
    return core
