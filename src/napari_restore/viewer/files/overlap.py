"""Where a scan that is being opened lies over one that is open, by their positions in the patient."""

import numpy as np

from napari_restore.io import Scan
from napari_restore.viewer.layers.anatomy import unit_columns

_PARALLEL = 1e-3  # the largest difference between two unit vectors


def start_in(scan: Scan, other: Scan) -> np.ndarray | None:
    """The fractional (slice, row, column) of `other` at which the first pixel of `scan` lies.

    None unless their axes are parallel, and the centre of one lies within the other.
    """
    if scan.affine is None or other.affine is None:
        return None
    shared = slice(0 if min(_sides(scan)[0], _sides(other)[0]) > 1 else 1, 3)
    own, others = (unit_columns(affine[:3, shared]) for affine in (scan.affine, other.affine))
    if not np.allclose(own, others, atol=_PARALLEL):
        return None
    to_other, from_other = (
        np.linalg.pinv(a) @ b for a, b in ((other.affine, scan.affine), (scan.affine, other.affine))
    )
    if _holds_centre(other, scan, to_other) or _holds_centre(scan, other, from_other):
        return to_other[:3, 3]
    return None


def spatial_axes(scan: Scan) -> list[int]:
    """The axes z, row and column, without z if there is none."""
    ndim = len(scan.axis_spacing)
    return [ndim - 2, ndim - 1] if scan.z_axis is None else [scan.z_axis, ndim - 2, ndim - 1]


def _sides(scan: Scan) -> np.ndarray:
    return np.array([1, *(scan.values.shape[axis] for axis in spatial_axes(scan))][-3:])


def _holds_centre(outer: Scan, inner: Scan, to_outer: np.ndarray) -> bool:
    centre = to_outer[:3] @ [*(_sides(inner) - 1) / 2, 1]
    return bool(np.all(abs(centre - (_sides(outer) - 1) / 2) <= _sides(outer) / 2))
