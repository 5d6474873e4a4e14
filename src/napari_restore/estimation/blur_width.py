"""The width of an image's blur, from its strongest edges.

Under a Gaussian blur of width s, a step's gradient at the Gaussian scale a is a bell of variance s^2 + a^2.
The curvature of the bell's logarithm gives s, whatever the contrast. So does the ratio of its peaks at two
scales, which other edges nearby disturb more; it serves to check the bell's shape. The limits below were
chosen by trial.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.numerics.arrays import Field, Mask

Values = NDArray[np.float64]

LARGEST_SIGMA = 12.0
_SCALES, _COARSE = (1.0, 2.0, 4.0), 2.5  # the fine scales that are tried, and the coarse one over the fine
_STRONGEST_SHARE = 0.03
_LEAST_SIGNAL = 6.0  # an edge's gradient over that of the ground, which is noise and fine texture
_RAYLEIGH_QUARTILE = 0.7585  # derived: sqrt(-2 ln 0.75)
_METAL = 1.5  # In working units: a whole spread beyond the bulk of the values.
_LEAST_EDGES = 20
_WINDOW = {2: 512, 3: 96}  # the side of the part that is measured, to bound the time
_THIN_SHARE, _DIRECTIONAL, _MISSHAPEN, _TOO_WIDE = 0.8, 1.6, 1.6, 1.25


class Edges(NamedTuple):
    """One row per pixel on the ridge of an edge."""

    variance: Values  # s^2 across the edge, in pixels, by the curvature
    coarse_variance: Values  # by the ratio of the peaks
    normal: Values
    scale: float
    mostly_thin: bool  # Whether these are the flanks of lines and spots. If not, those are left out.


class BlurWidth(NamedTuple):
    sigma: list[float]  # in pixels, along each axis
    warnings: list[str]


def _variance(ratio: Values, scale: float) -> Values:
    """s^2, from the fine gradient's peak over the coarse one's."""
    squared = np.maximum(ratio**2, 1 + 1e-3)
    return scale**2 * (_COARSE**2 - squared) / (squared - 1)


def _gradient(image: Field, scale: float) -> Field:
    orders = np.eye(image.ndim, dtype=int)
    return np.array([ndimage.gaussian_filter(image, scale, order, mode="nearest") for order in orders])


def _busiest_part(image: Field, known: Mask) -> tuple[Field, Mask]:
    side = _WINDOW[image.ndim]
    for axis in np.flatnonzero(np.greater(image.shape, side)):
        lines = np.moveaxis(image, axis, 0)
        change = np.square(np.diff(lines[:, ::4])).reshape(len(lines), -1).sum(axis=1)
        start = int(np.convolve(change, np.ones(side), "valid").argmax())
        part = (*[slice(None)] * axis, slice(start, start + side))
        image, known = image[part], known[part]
    return image, known


def _edges_of(image: Field, known: Mask, scale: float) -> tuple[NDArray[Any], ...] | None:
    """Both variances, the normal, whether the edge is a thin object's, and its gradient over the ground's."""
    gradient = _gradient(image, scale)
    fine, coarse = (np.sqrt(np.square(g).sum(axis=0)) for g in (gradient, _gradient(image, _COARSE * scale)))
    reach = round(2 * _COARSE * scale)
    # A sparse image's bright objects also lie far beyond the bulk, but there they are all that there is.
    metal = abs(image) > _METAL
    for allowed in (known & ~metal, known)[not metal.any() :]:
        usable = ndimage.minimum_filter(allowed, 2 * reach + 1)
        for axis, size in enumerate(image.shape):
            lines, rim = np.moveaxis(usable, axis, 0), max(min(reach, size // 4), 1)
            lines[:rim] = lines[-rim:] = False
        if not usable.any():
            continue
        quartile, strongest, top = np.quantile(fine[usable], (0.25, 1 - _STRONGEST_SHARE, 0.999))
        strongest = min(strongest, 0.4 * top)  # or only the sharpest direction might be seen
        ground = quartile / _RAYLEIGH_QUARTILE + 1e-9
        least = max(strongest, _LEAST_SIGNAL * ground, 0.1 * fine[usable].max(), 1e-4)
        points = np.array(np.nonzero(usable & (fine >= least)))
        normal = gradient[:, *points] / fine[*points]
        step = np.eye(image.ndim, dtype=int)[:, abs(normal).argmax(axis=0)]
        before, at, after = (np.log(fine[*points + k * step] + 1e-20, dtype=float) for k in (-1, 0, 1))
        if np.count_nonzero(ridge := (at >= before) & (at > after)) >= _LEAST_EDGES:
            break
    else:
        return None
    points, normal, step, before, at, after = (
        v[..., ridge] for v in (points, normal, step, before, at, after)
    )
    # The logarithm of a Gaussian profile is a parabola, which gives the peak between the pixels.
    bend = 2 * at - before - after
    offset = (after - before) / (2 * bend)
    low, middle, high = (np.log(coarse[*points + k * step] + 1e-20, dtype=float) for k in (-1, 0, 1))
    coarse_peak = middle + offset * (high - low) / 2 + offset**2 * (high + low - 2 * middle) / 2
    ratio = np.exp(np.minimum(at + bend * offset**2 / 2 - coarse_peak, 10))
    variance = _variance(ratio, scale)
    # On a wide bell, pixels further apart show the curvature with less noise.
    span = int(np.clip(round(0.7 * np.sqrt(max(np.median(variance) + scale**2, 0))), 1, reach))
    sides = (ndimage.map_coordinates(fine, points + k * step, order=0, mode="nearest") for k in (-span, span))
    wide_bend = np.maximum(2 * at - sum(np.log(side + 1e-20) for side in sides), 1e-3) / span**2
    width = abs(normal).max(axis=0) / np.sqrt(wide_bend)
    # The flanks of a Gaussian line are sqrt(8) times as far apart as their peaks are wide.
    across, peaks = np.sqrt(8) * width * normal, points + offset * step
    beside = [
        sum(n * ndimage.map_coordinates(g, place, order=1) for n, g in zip(normal, gradient, strict=True))
        for place in (peaks - across, peaks + across)
    ]
    thin = (np.min(beside, axis=0) < -0.5 * np.exp(at)) | (width < 0.75 * scale)  # No step is that narrow.
    return width**2 - scale**2, variance, normal.T.astype(float), thin, np.exp(at) / ground


def find_edges(images: Sequence[tuple[Field, Mask]]) -> Edges | None:
    """In slices or volumes in working units, at the finest scale that suits their noise and their blur."""
    images, found = [_busiest_part(*pair) for pair in images if min(pair[0].shape) >= 3], None
    for scale in _SCALES:
        if not (parts := [part for pair in images if (part := _edges_of(*pair, scale))]):
            continue
        variance, coarse_variance, normal, thin, signal = map(np.concatenate, zip(*parts, strict=True))
        mostly_thin = bool(thin.mean() > _THIN_SHARE)
        keep = ~thin | mostly_thin
        found = Edges(variance[keep], coarse_variance[keep], normal[keep], scale, mostly_thin)
        # The curvature's relative error from noise is about this, and grows with the width.
        widening = np.median(found.variance) / scale**2 + 1
        if widening / np.median(signal[keep]) < 0.55 and widening < 10:
            break
    return found


def _fit(terms: Values, variance: Values) -> Values:
    """Least absolute deviations by reweighting. A direction with no edges keeps the overall median."""
    start = np.full(terms.shape[1], np.median(variance))
    fitted, typical = start, 0.1 * (abs(start[0]) + 1)
    for _ in range(20):
        weights = typical / np.maximum(abs(variance - terms @ fitted), typical)
        matrix = (terms.T * weights) @ terms + np.eye(len(start))
        fitted = np.linalg.solve(matrix, terms.T @ (weights * variance) + start)
    return fitted


def _is_directional(edges: Edges) -> bool:
    """Whether the width differs much between the rows, the columns and the two diagonals."""
    groups = np.rint(np.arctan2(*edges.normal.T) / (np.pi / 4)) % 4
    classes = [edges.variance[groups == group] for group in range(4)]
    least = max(_LEAST_EDGES / 2, 0.05 * len(groups))
    widths = [np.sqrt(max(np.median(v), 0) + edges.scale**2) for v in classes if len(v) >= least]
    return bool(widths and max(widths) > _DIRECTIONAL * min(widths))


def _is_bell_shaped(edges: Edges) -> bool:
    """A disc or a line makes the gradient flat on top, and a halo gives it long tails."""
    fine, coarse = (np.median(v).clip(0) + edges.scale**2 for v in (edges.variance, edges.coarse_variance))
    return bool(1 / _MISSHAPEN < fine / coarse < _MISSHAPEN or max(fine, coarse) < 4 * edges.scale**2)


def measure_blur(edges: Edges | None, spacing: Sequence[float]) -> BlurWidth:
    """Rows and columns share one width if the pixels are square."""
    cure = "Give the PSF if you know it."
    if edges is None:
        said = f"The image has no clear edges to measure its blur by, so it was not sharpened. {cure}"
        return BlurWidth([0.0] * len(spacing), [said])
    warnings, terms = [], edges.normal**2
    square = bool(np.isclose(spacing[-1], spacing[-2], rtol=0.02))
    if square:
        terms = np.column_stack([terms[:, :-2], terms[:, -2:].sum(axis=1)])
    sigma = np.sqrt(_fit(terms, edges.variance).clip(0, LARGEST_SIGMA**2)).round(3).tolist()
    sigma += sigma[-1:] * square
    if edges.mostly_thin:
        warnings.append(
            f"The image shows spots or lines but few edges, so its blur may be more than was measured. {cure}"
        )
    elif square and len(spacing) == 2 and _is_directional(edges):
        warnings.append(
            "The blur differs with direction, as that of motion or of oblong pixels does, so a round "
            "Gaussian does not describe it. Give the PSF, or the spacing."
        )
    elif not _is_bell_shaped(edges):
        warnings.append(f"The edges do not have the profile that a Gaussian blur gives. {cure}")
    if max(sigma) >= LARGEST_SIGMA:
        warnings.append(
            f"The edges are too soft to measure, so a sigma of {LARGEST_SIGMA:g} was used. {cure}"
        )
    return BlurWidth(sigma, warnings)


def _apparent_variance(psf: NDArray[Any], direction: Values, scale: float) -> float:
    """The lesser of the two variances that a step with this normal would show under this PSF."""
    fineness = 4
    across = fineness * direction @ np.nonzero(psf) / np.linalg.norm(direction)
    profile = np.pad(np.bincount(np.rint(across - across.min()).astype(int), psf[psf != 0]), 2 * fineness)
    fine, coarse = (
        ndimage.gaussian_filter1d(profile, fineness * width, mode="constant").clip(1e-12)
        for width in (scale, _COARSE * scale)
    )
    before, at, after = np.log(fine.take(fine.argmax() + fineness * np.array([-1, 0, 1]), mode="clip"))
    by_curvature = 1 / max(2 * at - before - after, 1e-6) - scale**2
    return float(min(by_curvature, _variance(fine.max() / coarse.max(), scale)))


def is_wider_than_blur(psf: NDArray[Any], edges: Edges | None) -> bool:
    """Whether the image has steps much sharper than this PSF, which sums to 1, could have left."""
    if edges is None or edges.mostly_thin:
        return False
    directions, which = np.unique(np.rint(2 * edges.normal), axis=0, return_inverse=True)
    expected = np.array([_apparent_variance(psf, direction, edges.scale) for direction in directions])
    seen = np.maximum(edges.variance, edges.coarse_variance).clip(0)
    ratios = (expected[which] + edges.scale**2) / (seen + edges.scale**2)
    return bool(np.quantile(ratios, 0.3) > _TOO_WIDE**2)
