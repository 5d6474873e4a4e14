"""Selecting the scratch, hair, wire or lettering under a rough brush stroke."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.numerics.arrays import Mask
from napari_restore.numerics.masks import bounding_box, widened

_MEDIAN_SIDE = 7  # samples along each side of the median's window, however wide that is
_MOST_MEDIANS = 20_000  # which bounds the time for a large stroke
_NEIGHBOURS = np.ones((3, 3), bool)
# By trial for PSNR. benchmarks/thin_marks.py shows their effect.
_MEDIAN_REACHES = 1.5, 0.6  # in radii of the stroke
_LEAST_PROMINENCE = 1.5  # a mark's height over that of the peaks beside the stroke
_CLEAR_PROMINENCE = 2.0  # Below this, further candidates are tried.
_LINE_REACH = 10  # pixels to each side
_SLOWEST_FADING = 0.75  # from one ring of a rim to the next
_FAINTEST_RIM = 0.02  # as a share of the mark's height

Values = NDArray[np.floating[Any]]


class _Candidate(NamedTuple):
    contrast: Values  # of each pixel with the ground; positive in the mark
    evidence: Values  # the contrast, or its mean along lines
    height: float  # the median of the highest evidence nearby, under the stroke
    texture: float  # and beside it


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
        box = widened(box, 3 * radius, stroke.shape)
        selected[box] = _select(np.asarray(channels[:, *box], float), stroke[box], radius)
    return selected


def _select(values: Values, stroke: Mask, radius: int) -> Mask:
    finite = np.asarray(np.isfinite(values).all(axis=0))
    missing, under = stroke & ~finite, stroke & finite
    beside = ndimage.maximum_filter(stroke, 4 * radius + 1) & finite & ~stroke
    if not under.any() or not beside.any():
        return missing
    found = None
    for candidate in _candidates(values, finite, under, beside, radius):
        if found is None or candidate.height * found.texture > found.height * candidate.texture:
            found = candidate
        if found.height > _CLEAR_PROMINENCE * found.texture:
            break
    if found is None or found.height <= _LEAST_PROMINENCE * found.texture:
        return missing
    core = _core(found.evidence * under, found.height, found.texture, radius)
    faintest, deviation = _FAINTEST_RIM * found.height, np.median(abs(found.contrast[beside]))
    return missing | _with_rim(core, found.contrast, under | beside, faintest, deviation)


def _candidates(values: Values, finite: Mask, under: Mask, beside: Mask, radius: int) -> Iterator[_Candidate]:
    """Ways to see the mark, the most general first. A narrow median suits a fine mark on a busy ground."""
    for reach in _MEDIAN_REACHES:
        residual = _residual(values, finite, under | beside, reach * radius)
        if not residual[:, under].any():
            return
        contrast = np.tensordot(_colour_direction(residual[:, under], residual[:, beside]), residual, 1)
        yield _strongest(contrast, [contrast, -contrast], under, beside, radius)
        yield _strongest(contrast, _means_along_lines(contrast), under, beside, radius)


def _residual(values: Values, finite: Mask, where: Mask, distance: float) -> Values:
    """The values less their median within about ``distance``, at ``where`` only."""
    low, high = values.min(where=finite, initial=np.inf), values.max(where=finite, initial=-np.inf)
    scaled = np.where(finite, (values - low) / (high - low or 1), np.inf).astype(np.float32)
    step = max(1, round(distance / (_MEDIAN_SIDE // 2)))
    reach, (rows, columns) = step * (_MEDIAN_SIDE // 2), np.nonzero(where)
    width, offsets = where.shape[1] + 2 * reach, step * np.arange(_MEDIAN_SIDE)
    shared = math.ceil(math.sqrt(len(rows) / _MOST_MEDIANS))  # Squares of this side have one median.
    corners, index = np.unique(
        (rows - rows % shared) * width + columns - columns % shared, return_inverse=True
    )
    windows = corners[:, None] + (offsets[:, None] * width + offsets).ravel()
    middle = np.pad(finite, reach, "reflect").take(windows).sum(axis=1) // 2
    residual = np.zeros_like(scaled)
    for channel, result in zip(scaled, residual, strict=True):
        ordered = np.sort(np.pad(channel, reach, "reflect").take(windows))
        result[where] = channel[where] - ordered[np.arange(len(corners)), middle][index]
    return np.where(np.isfinite(residual), residual, 0)


def _colour_direction(under: Values, beside: Values) -> Values:
    """The mix of channels that varies most under the stroke, relative to beside it."""
    inner, outer = (part @ part.T / part.shape[1] for part in (under, beside))
    outer += 1e-3 * np.trace(inner + outer) * np.eye(len(outer))  # The ground may be flat, or grey.
    whitening = np.linalg.inv(np.linalg.cholesky(outer))
    return np.asarray(np.linalg.eigh(whitening @ inner @ whitening.T)[1][:, -1] @ whitening, np.float32)


def _means_along_lines(contrast: Values) -> list[Values]:
    """The highest mean along a short line through each pixel, for each sign. Texture averages out."""
    padded, (height, width) = np.pad(contrast, _LINE_REACH), contrast.shape
    steps = np.arange(-_LINE_REACH, _LINE_REACH + 1, 2)  # Neighbours would add little.
    highest = lowest = np.zeros_like(contrast)
    for angle in np.linspace(0, np.pi, 2 * _LINE_REACH, endpoint=False):
        total = np.zeros_like(contrast)
        for y, x in np.rint(np.outer(steps, (np.sin(angle), np.cos(angle)))).astype(int) + _LINE_REACH:
            total += padded[y : y + height, x : x + width]
        highest, lowest = np.maximum(highest, total), np.minimum(lowest, total)
    return [highest / len(steps), -lowest / len(steps)]


def _strongest(
    contrast: Values, evidence: list[Values], under: Mask, beside: Mask, radius: int
) -> _Candidate:
    """The sign of ``contrast`` whose ``evidence`` under the stroke most exceeds that beside it."""
    side = max(1, round(4 * radius / 9))  # Nine cells of this side span twice the stroke's width.
    grid = tuple(size // side + 1 for size in under.shape)

    def peak_height(field: Values, region: Mask) -> float:
        cells, peaks = tuple(index // side for index in np.nonzero(region)), np.zeros(grid, np.float32)
        np.maximum.at(peaks.ravel(), np.ravel_multi_index(cells, grid), field[region])
        return float(np.median(ndimage.maximum_filter(peaks, 9)[cells]))

    candidates = (
        _Candidate(sign * contrast, field, peak_height(field, under), peak_height(field, beside))
        for field, sign in zip(evidence, (1, -1), strict=True)
    )
    return max(candidates, key=lambda candidate: candidate.height - candidate.texture)


def _core(contrast: Values, height: float, texture: float, radius: int) -> Mask:
    """The pixels above half the nearby peak, in pieces that are strong enough to be part of the mark."""
    peaks = np.minimum(ndimage.maximum_filter(contrast, 2 * radius + 1), height)
    pieces, count = ndimage.label(contrast > np.maximum(peaks / 2, max(texture / 2, height / 5)), _NEIGHBOURS)
    excess = np.bincount(pieces.ravel(), np.maximum(contrast - texture, 0).ravel(), count + 1)
    excess[0] = 0
    return np.asarray((excess >= min(height, excess.max()))[pieces] & (pieces > 0))


def _grown(mask: Mask) -> Mask:
    """With its eight neighbours. This is several times faster than SciPy's filters."""
    padded = np.pad(mask, 1)
    rows = padded[:-2] | padded[1:-1] | padded[2:]
    return np.asarray(rows[:, :-2] | rows[:, 1:-1] | rows[:, 2:])


def _with_rim(core: Mask, contrast: Values, known: Mask, faintest: float, deviation: float) -> Mask:
    """Add rings of pixels for as long as they have the mark's colour and it fades, as a rim does.

    Nearly every mark has one such ring. Only further ones must show above the ground's ``deviation``.
    """
    least, most = faintest, np.inf
    while (ring := _grown(core) & known & ~core).any():
        level = float(np.quantile(contrast[ring], 0.7))
        if not least < level < most:
            break
        core, least, most = core | ring, faintest + deviation, _SLOWEST_FADING * level
    return core | ring & (contrast > 4 * (faintest + deviation))  # where the rim is wider, as at the ends
