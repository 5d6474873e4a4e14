"""What a Shapes layer marks on the slice in view, in the pixels of an image."""

import itertools
from typing import NamedTuple

import numpy as np
from napari.components import Dims
from napari.layers import Image, Shapes
from skimage import draw

from napari_restore.viewer.layers.layer_slice import LayerSlice, slider_position, split_axes, to_canvas

_ANGLES = np.linspace(0, 2 * np.pi, 96, endpoint=False)
_CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class Outline(NamedTuple):
    """The area of one shape, as polygons of rows and columns."""

    polygons: list[np.ndarray]
    selected: bool
    slice_index: tuple[int, ...]
    """The slider indices of its slice, in the Shapes layer."""


def outlines(shapes: Shapes, image: Image, dims: Dims) -> list[Outline]:
    """The shapes on the slice in view, oldest first."""
    slice_index = tuple(slider_position(shapes, dims, split_axes(shapes, dims)[0]))
    return [outline for outline in all_outlines(shapes, image, dims) if outline.slice_index == slice_index]


def current_outline(shapes: Shapes | None, image: Image, dims: Dims) -> Outline:
    """The selected shape, or else the newest, preferring this slice. Raises ValueError if there is none."""
    found = [] if shapes is None else outlines(shapes, image, dims) or all_outlines(shapes, image, dims)
    if not (found := [shape for shape in found if shape.polygons]):
        raise ValueError("There is no rectangle. Press Draw and drag one.")
    return max(reversed(found), key=lambda shape: shape.selected)


def all_outlines(shapes: Shapes, image: Image, dims: Dims) -> list[Outline]:
    """The shapes on any slice along the displayed axes. The two layers may differ in scale and position."""
    across, shown = split_axes(shapes, dims)
    matrix, offset = to_canvas(shapes, dims)
    image_matrix, image_offset = to_canvas(image, dims)
    found = []
    drawn_shapes = zip(shapes.data, shapes.shape_type, shapes.edge_width, strict=False)
    for index, (vertices, kind, width) in enumerate(drawn_shapes):
        indices = np.round(vertices[:, across]).astype(int)
        if np.all(indices == indices[0]):
            drawn = [corners @ matrix.T + offset for corners in polygons_of(vertices[:, shown], kind, width)]
            polygons = [np.linalg.solve(image_matrix, (corners - image_offset).T).T for corners in drawn]
            found.append(Outline(polygons, index in shapes.selected_data, tuple(indices[0].tolist())))
    return found


def rasterised(found: list[Outline], plane: LayerSlice) -> np.ndarray:
    """The pixels of `plane` whose centres lie in any of the outlines."""
    mask = np.zeros(plane.shape, bool)
    for outline in found:
        for corners in outline.polygons:
            rows, columns = (corners - plane.corner).T
            mask[draw.polygon(rows, columns, mask.shape)] = True
    return mask


def polygons_of(vertices: np.ndarray, kind: str, width: float) -> list[np.ndarray]:
    """The area of one shape. A line or a path has that of its stroke."""
    if kind == "ellipse":  # given by the corners of its box
        return [vertices.mean(axis=0) + _CIRCLE @ (vertices[[1, 3]] - vertices[0]) / 2]
    if kind not in ("line", "path"):
        return [vertices]
    polygons = [joint + _CIRCLE * width / 2 for joint in vertices[1:-1]]
    for start, end in itertools.pairwise(vertices):
        if length := np.linalg.norm(end - start):
            side = (end - start)[::-1] * (1, -1) * width / (2 * length)
            polygons.append(np.array([start + side, end + side, end - side, start - side]))
    return polygons
