"""How a layer lies in the patient, and which view of it shows each anatomical plane. Needs no Qt."""

import numpy as np
from napari.layers import Layer
from scipy.optimize import linear_sum_assignment

from napari_restore.io.scan import z_axis_of
from napari_restore.viewer.layers.axes import axes_of
from napari_restore.viewer.layers.layer_slice import to_world

PLANES = {"Axial": (2, 1, 0), "Coronal": (1, 2, 0), "Sagittal": (0, 2, 1)}
"""The patient's LPS axes that are normal to each plane, vertical in it and horizontal in it."""

# As radiologists view them: the left side and the back lie right or down, and the head lies up.
_DOWN_OR_RIGHT = np.array([1, 1, -1])
_SIDES = ("RL", "AP", "IS")  # where each LPS axis starts and ends
_OBLIQUE = np.sin(np.radians(15))  # a direction further than this from an axis gets a second letter


def directions(layer: Layer) -> dict[int, np.ndarray]:
    """The LPS direction of each spatial axis of the viewer, counted from the last. Empty if it is unknown."""
    scan = layer.metadata.get("scan")
    if scan is None or scan.affine is None or len(scan.axis_spacing) != layer.ndim:
        return {}
    axes = [-2, -1] if scan.z_axis is None else [scan.z_axis - layer.ndim, -2, -1]
    own = unit_columns(scan.affine[:3, 3 - len(axes) : 3])
    turn = unit_columns(to_world(layer)[0])[np.ix_(axes, axes)]  # The user may have flipped the layer.
    found = unit_columns(own @ np.linalg.pinv(turn))
    return dict(zip(axes, found.T, strict=True)) if found.any(axis=0).all() else {}


def plane_axes(layer: Layer) -> dict[str, tuple[int, ...]]:
    """The normal, vertical and horizontal axis of each plane, counted from the last. Empty unless a volume.

    Slices of unknown orientation are taken to be axial.
    """
    z = z_axis_of(axes_of(layer))
    if z is None or min(layer.data.shape[axis] for axis in (z, layer.ndim - 2, layer.ndim - 1)) < 2:
        return {}
    by_patient_axis = [-1, -2, z - layer.ndim]
    if len(known := directions(layer)) == 3:
        _, nearest = linear_sum_assignment(abs(np.column_stack(list(known.values()))), maximize=True)
        by_patient_axis = [list(known)[column] for column in nearest]
    return {name: tuple(by_patient_axis[axis] for axis in axes) for name, axes in PLANES.items()}


def runs_down_or_right(direction: np.ndarray) -> bool:
    """Whether an axis with this LPS direction is usually shown growing downwards or to the right."""
    return bool((direction * _DOWN_OR_RIGHT)[np.argmax(abs(direction))] > 0)


def side_letters(direction: np.ndarray) -> str:
    """The patient's side to which an LPS direction points, such as "L", or "PI" if it is oblique."""
    axes = [axis for axis in np.argsort(-abs(direction)) if abs(direction[axis]) > _OBLIQUE]
    return "".join(_SIDES[axis][int(direction[axis] > 0)] for axis in axes)


def unit_columns(matrix: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(matrix, axis=0)
    return matrix / np.where(lengths > 0, lengths, 1)
