"""The slice of a layer that is in view: how to read it, and where its result belongs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any, Self

import numpy as np
import psutil
from napari.components import Dims
from napari.layers import Image, Layer
from scipy.linalg import block_diag

from napari_restore.numerics.arrays import Box
from napari_restore.viewer.layers.value_unit import value_unit

# The slice, its result, a preview and the canvas's copy, as float32. The solver checks its own needs.
_BYTES_PER_VALUE = 16

OFFSET_KEY = "first_index"
"""In the metadata of a derived layer: where its first pixel lies in the first image of its chain."""


@dataclass(frozen=True)
class LayerSlice:
    """One slice of an image layer, or all of them. It holds no layer, so a worker thread may use it."""

    data: Any
    index: tuple[int | slice, ...]
    rgb: bool
    spacing: tuple[float, ...]
    geometry: dict[str, Any]
    """Layer attributes that lay `embed`'s array over this slice."""
    padding: tuple[float, float] | None
    unit: str
    steps: np.ndarray
    """Each column is the change in `translate` for one pixel along an axis of the layer."""
    offset: tuple[int, ...] = ()
    """What to add to the layer's indices to name a slice as the first image of its chain does."""

    @property
    def first_index(self) -> tuple[int, ...]:
        """The `offset` of a layer that is made from this slice."""
        starts = (entry.start or 0 if isinstance(entry, slice) else entry for entry in self.index)
        return tuple(start + shift for start, shift in zip_longest(starts, self.offset, fillvalue=0))

    @property
    def axes(self) -> list[int]:
        """The axes of the layer that it spans."""
        return [axis for axis, entry in enumerate(self.index) if isinstance(entry, slice)]

    @property
    def shape(self) -> tuple[int, ...]:
        """Its size along `axes`."""
        sides = zip(self.data.shape, self.index, strict=False)
        return tuple(len(range(size)[entry]) for size, entry in sides if isinstance(entry, slice))

    @property
    def is_cropped(self) -> bool:
        return self.shape != tuple(self.data.shape[axis] for axis in self.axes)

    @property
    def channels(self) -> int:
        return self.data.shape[-1] if self.rgb else 1

    @property
    def channel_axis(self) -> int | None:
        return -1 if self.rgb else None

    @property
    def label(self) -> str:
        """Such as "slice 12"; empty for a 2-D layer."""
        position = [str(at) for axis, at in enumerate(self.first_index) if axis not in self.axes]
        return f"slice {', '.join(position)}" if position else ""

    def read(self) -> np.ndarray:
        """Load this slice alone, which may be slow."""
        shape = self.shape
        needed = math.prod(shape) * self.channels * _BYTES_PER_VALUE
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
        return image[tuple(None if isinstance(entry, int) else slice(None) for entry in self.index)]

    @property
    def corner(self) -> tuple[int, ...]:
        """Its first pixel in the layer, along `axes`."""
        return tuple(entry.start or 0 for entry in self.index if isinstance(entry, slice))

    def cropped(self, box: Box) -> Self:
        """The part `box` of this whole slice."""
        index, corner = list(self.index), np.zeros(len(self.index))
        for axis, side in zip(self.axes, box, strict=True):
            index[axis], corner[axis] = side, side.start or 0
        translate = self.geometry["translate"] + self.steps @ corner
        return replace(self, index=tuple(index), geometry=self.geometry | {"translate": translate})

    def enlarged(self, factors: Sequence[float], shift: Sequence[float] | float = 0) -> Self:
        """This slice, with the geometry of a result that has `factors` times the pixels in its extent.

        `shift` moves that extent, in pixels of this slice.
        """
        by_axis, start = np.ones(len(self.index)), np.zeros(len(self.index))
        by_axis[self.axes], start[self.axes] = factors, shift
        translate = self.geometry["translate"] + self.steps @ (start + 0.5 / by_axis - 0.5)
        geometry = self.geometry | {"scale": self.geometry["scale"] / by_axis, "translate": translate}
        return replace(self, geometry=geometry)

    def stacked(self) -> Self:
        """For `embed` and `geometry` only: lays several images of this slice along a new first axis."""
        old, shear = self.geometry, self.geometry["shear"]
        geometry = {
            "scale": (1, *old["scale"]),
            "translate": (0, *old["translate"]),
            "rotate": block_diag(1, old["rotate"]),
            "shear": block_diag(1, shear) if shear.ndim == 2 else np.pad(shear, (len(self.index), 0)),
            "affine": block_diag(1, old["affine"]),
            "units": ("pixel", *old["units"]),
            "axis_labels": ("snapshot", *old["axis_labels"]),
        }
        return replace(self, index=(slice(None), *self.index), geometry=geometry, offset=(0, *self.offset))


def slice_in_view(layer: Image, dims: Dims) -> LayerSlice:
    """The slice of `layer` at the sliders, along the displayed axes and at full resolution."""
    data = layer.data[0] if layer.multiscale else layer.data
    across, shown = split_axes(layer, dims)

    index: list[int | slice] = [slice(None)] * layer.ndim
    position = slider_position(layer, dims, across)
    for axis, at in zip(across, position, strict=True):
        if not 0 <= at < data.shape[axis]:
            raise ValueError(f"'{layer.name}' has no slice here. Move the slider to one of its slices.")
        index[axis] = at

    matrix, _ = to_world(layer)
    lengths = pixel_lengths(layer, dims)
    spacing = tuple(lengths[axis] for axis in shown)

    # napari draws a slice of a tilted stack without its sideways offset, so move only across slices.
    shift = np.zeros(layer.ndim)
    shift[across] = np.linalg.solve(np.linalg.inv(matrix)[np.ix_(across, across)], position)
    geometry = geometry_of(layer)
    geometry["translate"] = layer.translate + np.linalg.solve(layer.affine.linear_matrix, shift)
    steps = np.linalg.solve(layer.affine.linear_matrix, matrix)
    padding, unit, rgb = layer.metadata.get("padding"), value_unit(layer), getattr(layer, "rgb", False)
    offset = tuple(layer.metadata.get(OFFSET_KEY, ()))[: layer.ndim]
    return LayerSlice(data, tuple(index), rgb, spacing, geometry, padding, unit, steps, offset)


def across_slices(layer: Image, plane: LayerSlice, dims: Dims) -> LayerSlice:
    """The rows and columns that `plane` covers, on every slice of `layer`."""
    whole = replace(
        plane,
        index=(slice(None),) * layer.ndim,
        spacing=pixel_lengths(layer, dims),
        geometry=geometry_of(layer),
    )
    return whole.cropped(tuple(entry if isinstance(entry, slice) else slice(None) for entry in plane.index))


def pixel_lengths(layer: Layer, dims: Dims) -> tuple[float, ...]:
    """Along each axis, in the unit of the last."""
    units = np.array([_world_unit(layer, dims, axis) for axis in range(layer.ndim)])
    lengths = np.linalg.norm(to_world(layer)[0], axis=0) * units[-1] / units
    if is_length(layer.units[-1]):
        # A step without a unit of length is unknown, and is taken to be that of the pixels.
        lengths[[not is_length(unit) for unit in layer.units]] = lengths[-2:].min()
    # Rounded, so that square pixels stay exactly square whatever the origin.
    return tuple(float(f"{length:.9g}") for length in lengths)


def is_length(unit: Any) -> bool:
    return bool((1 * unit).check("[length]"))


def geometry_of(layer: Layer) -> dict[str, Any]:
    """The attributes that lay another layer exactly over `layer`."""
    arrays = {name: np.array(getattr(layer, name)) for name in ("scale", "translate", "rotate", "shear")}
    affine = np.array(layer.affine.affine_matrix)
    return {**arrays, "affine": affine, "units": layer.units, "axis_labels": layer.axis_labels}


def split_axes(layer: Layer, dims: Dims) -> tuple[list[int], list[int]]:
    """The axes of `layer` that have a slider, and the two that are displayed."""
    absent = dims.ndim - layer.ndim
    order = [axis - absent for axis in dims.order if axis >= absent]
    return sorted(order[:-2]), sorted(order[-2:])


def to_canvas(layer: Layer, dims: Dims) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the offset that take a row and column of `layer` to where napari draws them."""
    _, shown = split_axes(layer, dims)
    matrix, origin = to_world(layer)
    units = np.array([_world_unit(layer, dims, axis) for axis in shown])
    return matrix[np.ix_(shown, shown)] / units[:, None], origin[shown] / units


def slider_position(layer: Layer, dims: Dims, across: list[int]) -> list[int]:
    """Data indices along the axes `across`, found the way napari finds the slice that it draws."""
    point = np.zeros(layer.ndim)
    for axis in across:
        point[axis] = dims.point[axis - layer.ndim] * _world_unit(layer, dims, axis)
    position = layer.world_to_data(point)
    return [int(np.round(position[axis])) for axis in across]


def matching_slices(layer: Layer, other: Layer, dims: Dims) -> Callable[[tuple[int, ...]], tuple[int, ...]]:
    """A thread-safe function from a slice's indices in `layer` to those of `other` shown with it."""
    maps = []
    for each in (layer, other):
        across, (matrix, origin) = split_axes(each, dims)[0], to_world(each)
        units = np.array([_world_unit(each, dims, axis) for axis in across])
        maps.append((matrix[np.ix_(across, across)] / units[:, None], origin[across] / units))
    (matrix, origin), (other_matrix, other_origin) = maps
    sliders = np.array([dims.point[axis] for axis in sorted(dims.order[:-2])])

    def match(slice_index: tuple[int, ...]) -> tuple[int, ...]:
        point = np.concatenate([sliders[: len(sliders) - len(slice_index)], matrix @ slice_index + origin])
        own = point[len(point) - len(other_origin) :]
        return tuple(int(at) for at in np.linalg.solve(other_matrix, own - other_origin).round())

    return match


def to_world(layer: Layer) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the offset that take the layer's indices to the world."""
    origin = np.asarray(layer.data_to_world(np.zeros(layer.ndim)))
    return np.column_stack([layer.data_to_world(step) - origin for step in np.eye(layer.ndim)]), origin


def _world_unit(layer: Layer, dims: Dims, axis: int) -> float:
    """The viewer's unit along `axis`, in the layer's."""
    if dims.units is None:
        return 1.0
    world, own = 1 * dims.units[axis - layer.ndim], 1 * layer.units[axis]
    return world.to_base_units().magnitude / own.to_base_units().magnitude
