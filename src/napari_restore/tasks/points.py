"""Keeping sparse points out of the noise's measurement, for the tasks that sharpen or remove them.

A few beads, stars or hot pixels would pass for noise that rises steeply with brightness.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.impulses import median_of_nine
from napari_restore.numerics.arrays import Field, Mask

_POINT = 15.0  # times the median detail nearby. For white noise that is 9 standard deviations.
_SIDE = 8  # of the cells in which that median is taken
_HALO = np.ones((1, 3, 3), bool)


def _points(plane: Field) -> Mask:
    """Specks and thin lines that stand far out of the detail around them."""
    detail = abs(plane - median_of_nine(plane))
    padded = np.pad(detail, [(0, -size % _SIDE) for size in plane.shape], "symmetric")
    cells = padded.reshape(len(padded) // _SIDE, _SIDE, -1, _SIDE)
    typical = ndimage.maximum_filter(np.median(cells, axis=(1, 3)), 3)
    limit = (_POINT * typical).repeat(_SIDE, 0).repeat(_SIDE, 1)[: len(plane), : plane.shape[1]]
    return (detail > limit) & (limit > 0)


def without_points(source: WorkingImage) -> WorkingImage:
    points = np.any([[_points(plane) for plane in channel] for channel in source.working], axis=0)
    if not points.any() or not (known := source.known & ~ndimage.binary_dilation(points, _HALO)).any():
        return source
    return replace(source, pixels=source.pixels._replace(known=known))
