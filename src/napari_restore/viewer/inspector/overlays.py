"""Translucent layers over a result: a field of its solver, and its level lines."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from napari.utils import Colormap
from PIL import Image as Picture

from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.provenance import plain_name, record_source
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.napari_private import insert_unselected

# Blue and orange suit colour blindness. Zero is clear, so that the image shows through.
_BLUE, _ORANGE = (0.0, 0.45, 1.0), (1.0, 0.45, 0.0)
DIVERGING = Colormap(
    [(0.6, 0.9, 1, 1), (*_BLUE, 0.85), (*_BLUE, 0), (*_ORANGE, 0), (*_ORANGE, 0.85), (1, 0.9, 0.5, 1)],
    controls=[0, 0.38, 0.499, 0.501, 0.62, 1],
    name="clear blue-orange",
)
SEQUENTIAL = Colormap(
    [(*_ORANGE, 0), (*_ORANGE, 0.85), (1, 0.9, 0.5, 1)], controls=[0, 0.25, 1], name="clear orange"
)
LINES = Colormap([(1, 0.85, 0.1, 0), (1, 0.85, 0.1, 1)], name="clear yellow")
_LINE_GRID = 1536  # pixels along the longer side, up to which an image is enlarged so that lines are thin


def level_lines(image: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Marks where the bilinear interpolation of `image` crosses a level, on a grid finer by a whole factor.

    They are pixels and not paths, so a noisy image's countless loops take no longer to draw than a few.
    """
    grey = np.asarray(image[..., :3].mean(axis=-1) if image.ndim == 3 else image, np.float32)
    factor = int(np.clip(_LINE_GRID // max(grey.shape), 1, 16))
    size = factor * grey.shape[1], factor * grey.shape[0]
    fine = np.asarray(Picture.fromarray(grey).resize(size, Picture.Resampling.BILINEAR))
    bands, known = np.zeros(fine.shape, np.uint8), np.isfinite(fine)
    for level in levels:
        bands += fine > level
    lines = np.zeros(fine.shape, bool)
    lines[1:] = (bands[1:] != bands[:-1]) & known[1:] & known[:-1]
    lines[:, 1:] |= (bands[:, 1:] != bands[:, :-1]) & known[:, 1:] & known[:, :-1]
    return lines.view(np.uint8)


def field_look(field: np.ndarray) -> dict[str, Any]:
    """Layer attributes whose colours span all of `field`, with zero in the middle if it has a sign."""
    finite = field[np.isfinite(field)]
    limit = float(np.abs(finite).max(initial=0)) or 1.0
    decade = 10.0 ** math.floor(math.log10(limit))
    limit = next(step * decade for step in (1, 2, 5, 10) if step * decade >= limit)  # so that it gets a label
    if (finite < 0).any():
        return {"colormap": DIVERGING, "contrast_limits": (-limit, limit)}
    return {"colormap": SEQUENTIAL, "contrast_limits": (0, limit)}


class Overlay:
    """One layer that lies over the result, and is redrawn in place."""

    def __init__(self, viewer: Viewer, result: ResultLayer) -> None:
        self.layer: Image | None = None
        self._layers, self._result = viewer.layers, result
        self._key: Any = None  # what the layer's name and geometry were made for

    def show(self, values: np.ndarray, suffix: str, **look: Any) -> Image:
        """`values` cover the result's slice, with its pixels or with finer ones."""
        source, plane, image = self._result.source, self._result.layer_slice, self._result.image
        assert source is not None and plane is not None and image is not None
        plane = _refined(plane, source, values.shape[0] // image.shape[0])
        data, name = plane.embed(values), f"{plain_name(source)} {suffix}"
        key = id(source), repr(plane.geometry)
        if (layer := self.layer) is None or key != self._key:
            self.remove()
            layer = self.layer = Image(data, name=name, rgb=False, **look, **plane.geometry)
            self._key = key
            record_source(layer, source)
            insert_unselected(self._layers, len(self._layers), layer)
            return layer
        layer.data, layer.name = data, name
        for attribute, value in look.items():
            if getattr(layer, attribute) != value:
                setattr(layer, attribute, value)
        self.set_visible(not self._result.showing_before)
        if (at := self._layers.index(layer)) < self._layers.index(self._result.layer):  # each run raises it
            self._layers.move(at, len(self._layers))
        return layer

    def set_visible(self, visible: bool) -> None:
        if self.layer is not None and self.layer.visible != visible:
            self.layer.visible = visible

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._layers:
            self._layers.remove(layer)


def _refined(plane: LayerSlice, source: Image, factor: int) -> LayerSlice:
    # A zoom's plane is enlarged already, and its steps are still the source's.
    steps = plane.steps * (plane.geometry["scale"] / source.scale)
    return replace(plane, steps=steps).enlarged([factor, factor])
