"""All slices of a layer, or of a region of it, in the engine's axis order and read on demand."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from napari.layers import Image

from napari_restore.io.lazy_array import LazyArray, Ranges, as_slices
from napari_restore.viewer.layers.axes import volume_axes
from napari_restore.viewer.layers.layer_slice import LayerSlice


def is_stack(layer: Image | None) -> bool:
    return layer is not None and sum(side > 1 for side in layer.data.shape[: layer.ndim]) > 2


def lazy_difference(before: Any, after: np.ndarray, rgb: bool) -> LazyArray:
    """Source minus result for a layer, which napari reads a slice at a time."""

    def read(ranges: Ranges) -> np.ndarray:
        with np.errstate(invalid="ignore"):  # infinite pixels come back as they were
            removed = np.nan_to_num(before[as_slices(ranges)] - after[as_slices(ranges)])
        return np.asarray(removed[..., :3].mean(axis=-1) if rgb else removed, np.float32)

    return LazyArray(after.shape[: after.ndim - rgb], np.float32, read)


@dataclass(frozen=True)
class LayerStack:
    """The data of a run on all slices of a layer, and the order of its axes."""

    pixels: Any
    """The layer's data, in the form that is quickest to read by the slice."""
    in_view: LayerSlice
    """The slice that was in view, which is solved first."""
    volume_axes: tuple[int, ...]
    """The layer's z, row and column if they are solved together, or else nothing."""

    @classmethod
    def of(cls, layer: Image, in_view: LayerSlice, volume: bool) -> Self:
        axes = volume_axes(layer) if volume else ()
        if volume and not set(in_view.axes) < set(axes):
            raise ValueError("A volume is the layer's z and its last two axes. Display two of those.")
        scan = layer.metadata.get("scan")
        is_scan = scan is not None and scan.values is in_view.data
        return cls(scan.by_slice() if is_scan else in_view.data, in_view, axes)

    @property
    def volume(self) -> bool:
        return bool(self.volume_axes)

    @property
    def solved_axes(self) -> list[int]:
        return list(self.volume_axes or self.in_view.axes)

    @property
    def order(self) -> tuple[int, ...]:
        """The layer's axes, with those that are solved together last."""
        solved = self.solved_axes
        return (*(axis for axis in range(len(self.in_view.index)) if axis not in solved), *solved)

    @property
    def slice_index(self) -> tuple[int, ...]:
        """The slider indices of the slice in view, in `order`."""
        return tuple(entry for axis in self.order if isinstance(entry := self.in_view.index[axis], int))
