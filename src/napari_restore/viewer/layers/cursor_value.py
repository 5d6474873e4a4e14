"""The value in napari's status bar, which napari reads from the selected layer even if a result covers it."""

import weakref
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_restore.viewer.layers.provenance import SOURCE_KEY

_watched: weakref.WeakSet[Any] = weakref.WeakSet()

dividers: weakref.WeakSet[Any] = weakref.WeakSet()
"""Objects that hide part of a layer. Each has a method `hides_at_pointer(layer)`."""


def report_visible_value(viewer: Viewer) -> None:
    """While `viewer` holds a result and an image is selected, report the topmost image under the cursor."""
    if viewer.layers not in _watched:
        _watched.add(viewer.layers)
        viewer.events.status.connect(partial(_correct_status, weakref.ref(viewer)), position="last")


def _correct_status(reference: weakref.ref[Viewer], event: Any = None) -> None:
    viewer = reference()
    if viewer is None or not isinstance(viewer.status, dict) or viewer.dims.ndisplay != 2:
        return
    layers, position = viewer.layers, viewer.cursor.position
    if viewer.canvas.grid.enabled or not isinstance(layers.selection.active, Image):
        return
    if not any(SOURCE_KEY in layer.metadata for layer in layers):
        return
    shown = next((layer for layer in reversed(layers) if _is_drawn_at(layer, position)), None)
    if shown is not None and shown is not layers.selection.active:
        status = shown.get_status(position, dims_displayed=list(viewer.dims.displayed), world=True)
        if status != viewer.status:  # setting it calls this function again
            viewer.status = status


def _is_drawn_at(layer: Any, position: tuple[float, ...]) -> bool:
    if not (isinstance(layer, Image) and layer.visible and layer.opacity > 0):
        return False
    if len(position) < layer.ndim or any(divider.hides_at_pointer(layer) for divider in dividers):
        return False
    point = np.round(layer.world_to_data(position))
    if np.any(point < 0) or np.any(point >= layer.level_shapes[0][: layer.ndim]):
        return False
    value = layer.get_value(position, world=True)
    value = value[1] if layer.multiscale and value is not None else value
    return value is not None and not np.isnan(np.asarray(value, float)).all()
