"""The Labels layer that shows an image's metal, and which of its slices the user has edited."""

import zlib
from typing import Any
from weakref import WeakSet

import numpy as np
from napari.layers import Image, Labels
from napari.utils import CyclicLabelColormap

from napari_restore.estimation.metal import find_metal
from napari_restore.io.scan import plane_name
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.masks import new_mask, write
from napari_restore.viewer.layers.provenance import plain_name

SliceIndex = tuple[int, ...]
"""A slice's indices along the sliders."""

_AXIAL_ONLY = "Metal artefacts can be reduced only in axial slices, the plane in which the scanner turned."
_PRESS_AXIAL = "Press Axial."
_COLOUR = "#FF1FB4"  # stands out from white, as which metal is drawn
_BRUSH_SIZE = 4  # pixels; napari's default is wider than a screw

metal_layers: WeakSet[Labels] = WeakSet()
"""Inpaint does not take these for masks, or a stroke in one would be filled too."""


def detect(plane: LayerSlice, pixels: np.ndarray, threshold: float | None) -> np.ndarray:
    """The metal in `pixels`, which are those of `plane` or of a slice parallel to it."""
    found, padding = find_metal(np.asarray(pixels, np.float32), threshold), plane.ignored(pixels)
    return found if padding is None else found & ~padding


def slice_index_of(plane: LayerSlice) -> SliceIndex:
    return tuple(entry for entry in plane.index if isinstance(entry, int))


def _checksum(labels: np.ndarray) -> int | None:
    return zlib.crc32(np.packbits(labels != 0).tobytes()) if labels.any() else None


class MetalLabels:
    """A slice is edited while its labels differ from the detection that was last drawn on it."""

    def __init__(self, source: Image, plane: LayerSlice) -> None:
        self.layer: Labels = new_mask(source, plane)
        self.layer.name = f"{plain_name(source)} metal"
        self.layer.colormap = CyclicLabelColormap(colors=["transparent", _COLOUR])
        self.layer.brush_size = _BRUSH_SIZE
        self.layer.contour = min(self.layer.contour, 1)
        metal_layers.add(self.layer)
        self._axes, self._shape = plane.axes, self.layer.data.shape
        self._drawn: dict[SliceIndex, int | None] = {}

    def fits(self, plane: LayerSlice) -> bool:
        """False once the image or the labels have another shape."""
        shape = tuple(plane.data.shape[: len(plane.index)])
        return plane.axes == self._axes and shape == self._shape == self.layer.data.shape

    def checksum(self, index: SliceIndex) -> int | None:
        return _checksum(self._slices()[index])

    def is_edited(self, index: SliceIndex) -> bool:
        return self.checksum(index) != self._drawn.get(index)

    def marked(self, index: SliceIndex) -> np.ndarray:
        """A copy, which a worker's thread may use."""
        return self._slices()[index] != 0

    def edited_slices(self) -> dict[SliceIndex, np.ndarray]:
        indices = np.ndindex(self._slices().shape[:-2])
        return {index: self.marked(index) for index in indices if self.is_edited(index)}

    def draw_detection(self, index: SliceIndex, found: np.ndarray) -> None:
        """Replace the labels of one slice, which then counts as unedited."""
        self._drawn[index] = _checksum(found)
        if self.is_edited(index):
            self._slices()[index] = found
            self.layer.refresh()

    def reset(self, plane: LayerSlice, found: np.ndarray) -> None:
        """Like `draw_detection`, as a step that can be undone."""
        self._drawn[slice_index_of(plane)] = _checksum(found)
        write(self.layer, plane.index, found)

    def _slices(self) -> Any:
        return np.moveaxis(np.asarray(self.layer.data), self._axes, (-2, -1))


def check_axial(layer: Image, plane: LayerSlice) -> None:
    """Raises ValueError if not. Without an orientation from a file, the last two axes count as axial."""
    rows, columns = (axis - layer.ndim for axis in plane.axes)
    scan = layer.metadata.get("scan")
    name = None if scan is None else plane_name(scan, (rows, columns))
    if name is None and (rows, columns) != (-2, -1):
        raise ValueError(f"This view cuts across the slices. {_AXIAL_ONLY} {_PRESS_AXIAL}")
    if name not in (None, "axial"):
        can_roll = plane_name(scan) == "axial" or sum(side > 1 for side in plane.data.shape[: layer.ndim]) > 2
        cure = _PRESS_AXIAL if can_roll else "Open the study's axial series."
        raise ValueError(f"This view is {name}. {_AXIAL_ONLY} {cure}")
