"""Finding a round insert, and each pixel's distance from its edge."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, optimize, special
from skimage.filters import threshold_otsu

from napari_restore.measure.inputs import Selection, Values

NO_DISC = "No round insert was found in the region. Enclose one whole insert, with background all around it."
_MIN_PIXELS = 20
_MIN_OVERLAP = 0.86  # with the circle of the same area, as intersection over union; a square has 0.83
_MAX_FITTED_PIXELS = 20_000  # pixels; more would slow the fit without moving the centre
_SMOOTHING_SIGMA = 1.5  # pixels


class Disc(NamedTuple):
    """A disc under a Gaussian, fitted to a region. Lengths are in the unit of the spacing."""

    centre: Values
    """From the first pixel of the region's box, on the middle slice."""
    radius: float
    sigma: float
    contrast: float
    margin: float
    """The typical width of the background around it."""
    values: Values
    """The region's pixels, shaped (slice, pixel), as are the next two."""
    distance: Values
    """From the edge; positive outside."""
    angle: Values


def find_disc(chosen: Selection, pixel: Values) -> Disc:
    """Fit a disc whose centre may move along a straight line through the slices, as a tilted rod's does."""
    usable = chosen.usable
    rim = chosen.inside & ~ndimage.binary_erosion(chosen.inside)
    if usable.sum() < 3 * _MIN_PIXELS or not (rim & usable).any():
        raise ValueError("The region is too small. Enclose one whole insert, with background all around it.")
    marked = _segment(chosen.values.mean(axis=0), usable, rim & usable)
    points, values = np.argwhere(usable) * pixel, chosen.values[:, usable]
    inner = marked[usable]
    centre, radius = points[inner].mean(axis=0), np.sqrt(inner.sum() * pixel.prod() / np.pi)
    circle = np.linalg.norm(points - centre, axis=1) <= radius
    if (circle & inner).sum() < _MIN_OVERLAP * (circle | inner).sum():
        raise ValueError(NO_DISC)

    # The fit works in units of a pixel and of the contrast, so that its tolerances suit any image.
    unit, level = pixel.min(), np.median(values[:, ~inner])
    if not (height := np.median(values[:, inner]) - level):
        raise ValueError(NO_DISC)
    depth = np.linspace(-1, 1, len(values))[:, None]
    near = np.flatnonzero(np.linalg.norm(points - centre, axis=1) < 2 * radius)
    near = near[:: 1 + near.size * len(values) // _MAX_FITTED_PIXELS]
    fitted, target = points[near] / unit, (values[:, near] - level) / height

    def offsets(p: Values, at: Values) -> tuple[Values, Values]:
        down, right = p[6:] if len(p) > 6 else (0, 0)
        return at[:, 0] - p[0] - down * depth, at[:, 1] - p[1] - right * depth

    def misfit(p: Values) -> Values:
        return (p[5] + p[4] * special.ndtr((p[2] - np.hypot(*offsets(p, fitted))) / p[3]) - target).ravel()

    # The centre's row and column, the radius, sigma, the contrast, the background, and a stack's drift.
    start = np.array([*centre / unit, radius / unit, 1, 1, 0, 0, 0])[: 8 if len(values) > 1 else 6]
    lowest = np.array([-np.inf, -np.inf, 1, 0.1, 0.1, -np.inf, -np.inf, -np.inf])[: len(start)]
    best = optimize.least_squares(misfit, start, bounds=(lowest, np.inf), ftol=1e-6, max_nfev=30).x
    down, right = offsets(best, points / unit)
    distance = (np.hypot(down, right) - best[2]) * unit
    return Disc(
        centre=best[:2] * unit,
        radius=float(best[2] * unit),
        sigma=float(best[3] * unit),
        contrast=float(best[4] * height),
        margin=float(np.median(distance[:, rim[usable]])),
        values=values,
        distance=distance,
        angle=np.arctan2(down, right),
    )


def _segment(plane: Values, usable: NDArray[np.bool_], rim: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The largest object that differs from the region's rim, and does not touch it."""
    level = np.median(plane[rim])
    smooth = ndimage.gaussian_filter(np.where(usable, plane - level, 0), _SMOOTHING_SIGMA)
    if not np.ptp(smooth[usable]):
        raise ValueError(NO_DISC)
    threshold = threshold_otsu(smooth[usable])
    labels, _ = ndimage.label(usable & (smooth > threshold if threshold > 0 else smooth < threshold))
    sizes = np.bincount(labels.ravel())
    sizes[0] = 0
    marked = ndimage.binary_fill_holes(labels == sizes.argmax())
    if sizes.max() < _MIN_PIXELS or (marked & rim).any():
        raise ValueError(NO_DISC)
    return marked
