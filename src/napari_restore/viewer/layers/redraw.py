"""Drawing an image layer in ways that napari does not offer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Image

    from napari_restore.numerics.masks import Box

_OPACITY_KEY = "opacity_when_filled"


def redraw_part(viewer: Viewer, layer: Image, box: Box) -> None:
    """Show that a layer of one slice has changed in place within `box`.

    napari can upload part of a labels layer but only the whole of an image, so this reaches for the
    texture itself. Wherever that is not the plain one expected, the whole layer is refreshed.
    """
    try:
        done = viewer.dims.ndisplay == 2 and layer.visible and _upload(viewer, layer, box)
    except (AttributeError, KeyError):
        done = False
    if not done:
        layer.refresh(extent=False)


def _upload(viewer: Any, layer: Any, box: Box) -> bool:
    node, view = viewer.window._qt_viewer.canvas.layer_to_visual[layer].node, layer._data_view
    if not np.may_share_memory(view, layer.data) or node._texture.shape[:2] != view.shape[:2]:
        return False
    first, second = layer._slice_input.displayed
    box = box if first < second else box[::-1]
    node._data[box] = view[box]  # vispy's own array is a copy if the type had to change
    node._texture.scale_and_set_data(np.array(node._data[box]), offset=[side.start for side in box])
    node.update()
    return True


def see_through_empty_slices(layer: Image) -> None:
    """From now on, let the source show where a colour stack's slice is NaN, which napari draws black."""
    layer.events.set_data.connect(_on_slice)
    _set_opacity(layer)


def _on_slice(event: Any) -> None:
    _set_opacity(event.source)


def _set_opacity(layer: Image) -> None:
    if np.isnan(layer._data_view[..., 0]).all():
        layer.metadata.setdefault(_OPACITY_KEY, layer.opacity)
        layer.opacity = 0
    elif _OPACITY_KEY in layer.metadata:
        layer.opacity = layer.metadata.pop(_OPACITY_KEY)
