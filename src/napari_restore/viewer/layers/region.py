"""The part of a slice that is on screen, or that a shape marks."""

import itertools

import numpy as np
from napari import Viewer
from napari.components import Dims
from napari.layers import Image, Shapes

from napari_restore.numerics.arrays import Box
from napari_restore.viewer.layers.layer_slice import LayerSlice, geometry_of, to_canvas
from napari_restore.viewer.layers.shapes import current_outline

REGION_KEY = "marks_region"
"""In the metadata of a Shapes layer that Draw has made."""

NOISE_REGION_KEY = "marks_noise"
"""In the metadata of a Shapes layer in which the noise is measured. It is neither a region nor a mask."""


def add_region_layer(viewer: Viewer, source: Image, name: str, colour: str, key: str) -> Shapes:
    """Add an empty Shapes layer over `source`, with `key` in its metadata."""
    style = {"face_color": "transparent", "edge_color": colour}
    return viewer.add_shapes(
        name=name, ndim=source.ndim, metadata={key: True}, **style, **geometry_of(source)
    )


def box_in_view(source: Image, plane: LayerSlice, viewer: Viewer) -> Box:
    """The box around every pixel that the canvas shows, even in part."""
    if viewer.dims.ndisplay != 2:
        raise ValueError("The region in view needs 2-D display. Switch to it, or choose another region.")
    camera = viewer.scene.camera
    half = np.array(viewer.canvas.viewbox_size(viewer.layers)) / (2 * camera.zoom)
    corners = np.array(camera.center[-2:]) + half * np.array(list(itertools.product((-1, 1), repeat=2)))
    matrix, offset = to_canvas(source, viewer.dims)
    pixels = np.linalg.solve(matrix, (corners[:, np.argsort(viewer.dims.displayed)] - offset).T).T
    return _box(pixels, 0.5, plane, "The image is out of view. Move it into view.")


def box_of_shape(shapes: Shapes | None, source: Image, plane: LayerSlice, dims: Dims) -> Box:
    """The box of pixel centres around the selected shape, or else the newest, preferring this slice."""
    corners = np.vstack(current_outline(shapes, source, dims).polygons)
    return _box(corners, 0, plane, "The rectangle covers too little of the image. Move it.")


def _box(points: np.ndarray, margin: float, plane: LayerSlice, if_empty: str) -> Box:
    points = points.round(4)  # Shapes are stored in single precision.
    starts = np.clip(np.ceil(points.min(axis=0) - margin), 0, plane.shape)
    stops = np.clip(np.floor(points.max(axis=0) + margin) + 1, 0, plane.shape)
    if np.any(stops <= starts):
        raise ValueError(if_empty)
    return tuple(slice(int(start), int(stop)) for start, stop in zip(starts, stops, strict=True))
