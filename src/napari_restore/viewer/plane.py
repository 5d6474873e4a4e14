"""The slice of a layer that is in view: how to read it, and where its result belongs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import psutil

if TYPE_CHECKING:
    from napari.components import Dims
    from napari.layers import Image

# The slice, its result, a preview and the canvas's copy, as float32. The solver checks its own needs.
_BYTES_PER_VALUE = 16


@dataclass(frozen=True)
class Plane:
    """One slice of an image layer. It holds no layer, so a worker thread may use it."""

    data: Any
    index: tuple[int | slice, ...]
    rgb: bool
    spacing: tuple[float, ...]
    geometry: dict[str, Any]
    """Layer attributes that lay `embed`'s array over this slice."""
    padding: tuple[float, float] | None
    unit: str

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.rgb else None

    @property
    def label(self) -> str:
        """Such as "slice 12"; empty for a 2-D layer."""
        position = [str(entry) for entry in self.index if isinstance(entry, int)]
        return f"slice {', '.join(position)}" if position else ""

    def read(self) -> np.ndarray:
        """Load this slice alone, which may be slow."""
        shape = [n for n, entry in zip(self.data.shape, self.index, strict=False) if isinstance(entry, slice)]
        needed = math.prod(shape) * (3 if self.rgb else 1) * _BYTES_PER_VALUE
        if needed > (free := psutil.virtual_memory().available):
            raise ValueError(
                f"A slice of {shape[0]} x {shape[1]} pixels needs over {needed / 1e9:.1f} GB of memory, "
                f"and {free / 1e9:.1f} GB are free. Crop the image first."
            )
        return np.asarray(self.data[self.index])

    def ignored(self, pixels: np.ndarray) -> np.ndarray | None:
        """Which of the slice's `pixels` are padding."""
        if self.padding is None or self.rgb:
            return None
        low, high = self.padding
        return (pixels >= low) & (pixels <= high)

    def embed(self, image: np.ndarray) -> np.ndarray:
        """Give `image` the layer's dimensions, as a stack one slice thick."""
        return image[tuple(None if isinstance(entry, int) else entry for entry in self.index)]


def plane_in_view(layer: Image, dims: Dims) -> Plane:
    """The slice of `layer` at the sliders, along the displayed axes and at full resolution."""
    data = layer.data[0] if layer.multiscale else layer.data
    absent = dims.ndim - layer.ndim
    order = [axis - absent for axis in dims.order if axis >= absent]
    across, shown = sorted(order[:-2]), sorted(order[-2:])

    index: list[int | slice] = [slice(None)] * layer.ndim
    position = _slider_position(layer, dims, across)
    for axis, at in zip(across, position, strict=True):
        if not 0 <= at < data.shape[axis]:
            raise ValueError(f"'{layer.name}' has no slice here. Move the slider to one of its slices.")
        index[axis] = at

    origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    to_world = np.column_stack([layer.data_to_world(step) - origin for step in np.eye(layer.ndim)])
    # Rounded, so that square pixels stay exactly square whatever the origin.
    spacing = tuple(float(f"{np.linalg.norm(to_world[:, axis]):.9g}") for axis in shown)

    # napari draws a slice of a tilted stack without its sideways offset, so move only across slices.
    shift = np.zeros(layer.ndim)
    shift[across] = np.linalg.solve(np.linalg.inv(to_world)[np.ix_(across, across)], position)
    geometry = {
        "scale": np.array(layer.scale),
        "translate": layer.translate + np.linalg.solve(layer.affine.linear_matrix, shift),
        "rotate": np.array(layer.rotate),
        "shear": np.array(layer.shear),
        "affine": np.array(layer.affine.affine_matrix),
        "units": layer.units,
        "axis_labels": layer.axis_labels,
    }
    padding, unit = layer.metadata.get("padding"), layer.metadata.get("value_unit") or ""
    return Plane(data, tuple(index), layer.rgb, spacing, geometry, padding, unit)


def _slider_position(layer: Image, dims: Dims, across: list[int]) -> list[int]:
    """Data indices along the axes `across`, found the way napari finds the slice that it draws."""
    point = np.zeros(layer.ndim)
    for axis in across:
        world_axis = axis - layer.ndim
        point[axis] = dims.point[world_axis]
        if dims.units is not None:
            world, own = 1 * dims.units[world_axis], 1 * layer.units[axis]
            point[axis] *= world.to_base_units().magnitude / own.to_base_units().magnitude
    position = layer.world_to_data(point)
    return [int(np.round(position[axis])) for axis in across]
