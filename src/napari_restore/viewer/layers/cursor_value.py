"""The value in the status bar. napari gives three digits of the selected layer, even under a result."""

import weakref
from functools import partial
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image

from napari_restore.viewer.layers.provenance import SOURCE_KEY
from napari_restore.viewer.layers.value_unit import value_unit

_watched: weakref.WeakSet[Any] = weakref.WeakSet()

dividers: weakref.WeakSet[Any] = weakref.WeakSet()
"""Objects that hide part of a layer. Each has a method `hides_at_pointer(layer)`."""


def report_visible_value(viewer: Viewer) -> None:
    """While an image is selected, report its value with its unit, or that of a result which covers it."""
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
    has_result = any(SOURCE_KEY in layer.metadata for layer in layers)
    candidates = reversed(layers) if has_result else [layers.selection.active]
    if (shown := next((layer for layer in candidates if _is_drawn_at(layer, position)), None)) is None:
        return
    status = shown.get_status(position, dims_displayed=list(viewer.dims.displayed), world=True)
    if not shown.rgb and ((unit := value_unit(shown)) or "e+" in status["value"]):
        value = float(_value_at(shown, position))
        text = f"{round(value, 1) + 0.0 if unit == 'HU' else value:.6g} {unit}".strip()
        status |= {"value": text, "coordinates": f"{status['coords']}: {text}"}
    if status != viewer.status:  # setting it calls this function again
        viewer.status = status


def _value_at(layer: Image, position: tuple[float, ...]) -> Any:
    value = layer.get_value(position, world=True)
    return value[1] if layer.multiscale and value is not None else value


def _is_drawn_at(layer: Any, position: tuple[float, ...]) -> bool:
    if not (isinstance(layer, Image) and layer.visible and layer.opacity > 0):
        return False
    if len(position) < layer.ndim or any(divider.hides_at_pointer(layer) for divider in dividers):
        return False
    point = np.round(layer.world_to_data(position))
    if np.any(point < 0) or np.any(point >= layer.level_shapes[0][: layer.ndim]):
        return False
    value = _value_at(layer, position)
    return value is not None and not np.isnan(np.asarray(value, float)).all()
