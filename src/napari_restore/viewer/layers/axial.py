"""The check that the slice in view is an axial one."""

from napari.layers import Image

from napari_restore.io.scan import plane_name
from napari_restore.viewer.layers.layer_slice import LayerSlice

_REASON = "Metal artefacts can be reduced only in axial slices, the plane in which the scanner turned."
_ROLL = "Change the order of the visible axes (Ctrl+E) until the view is axial."


def check_axial(layer: Image, plane: LayerSlice) -> None:
    """Raises ValueError if not. Without an orientation from a file, the last two axes count as axial."""
    rows, columns = (axis - layer.ndim for axis in plane.axes)
    scan = layer.metadata.get("scan")
    name = None if scan is None else plane_name(scan, (rows, columns))
    if name is None and (rows, columns) != (-2, -1):
        raise ValueError(f"This view cuts across the slices. {_REASON} {_ROLL}")
    if name not in (None, "axial"):
        can_roll = plane_name(scan) == "axial" or sum(side > 1 for side in plane.data.shape[: layer.ndim]) > 2
        cure = _ROLL if can_roll else "Open the study's axial series."
        raise ValueError(f"This view is {name}. {_REASON} {cure}")
