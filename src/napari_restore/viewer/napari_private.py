"""Every use of a private name of napari or vispy. If one is missing, a public, slower path is taken."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from vispy.visuals.filters import Filter

from napari_restore.numerics.arrays import Box
from napari_restore.viewer.layers.layer_slice import slice_in_view

_canvases: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()


def unwrapped(viewer: Any) -> Any:
    """The viewer without the proxy that napari gives to plugins, which warns of each private access."""
    return getattr(viewer, "__wrapped__", viewer)


def guard_removals(viewer: Any) -> None:
    """Make the canvas's OpenGL context current before a layer of `viewer` is removed.

    napari 0.9.2 frees a layer's buffers in whichever context is current, often the one in which Qt has
    last composed the window. Mesa can then crash in a later draw.
    """
    with suppress(AttributeError):  # There is no public path to the canvas.
        _canvases[viewer.layers] = weakref.ref(viewer.window._qt_viewer.canvas.native)
        viewer.layers.events.removing.connect(_make_current)


def _make_current(event: Any) -> None:
    if (canvas := _canvases[event.source]()) is not None:
        with suppress(RuntimeError):  # Qt has destroyed it
            canvas.makeCurrent()


def displayed_slice(layer: Any, dims: Any) -> np.ndarray:
    """The pixels of an image layer at the sliders."""
    with suppress(AttributeError):
        return layer._data_view
    with suppress(ValueError):  # the sliders lie outside the layer
        return slice_in_view(layer, dims).read()
    return np.zeros((1, 1, 1))


def insert_unselected(layers: Any, index: int, layer: Any) -> None:
    """Insert a layer, and keep the active layer active."""
    active = layers.selection.active
    # Selecting the new layer and then the old one again takes a third of the time of adding it.
    if skips_selection := active is not None and hasattr(layers, "_activate_on_insert"):
        layers._activate_on_insert = False
    try:
        layers.insert(index, layer)
    finally:
        if skips_selection:
            layers._activate_on_insert = True
    if active is not None:
        layers.selection.active = active


def redraw_part(viewer: Any, layer: Any, box: Box) -> None:
    """Show a change within `box` of a layer of one slice. napari itself uploads only whole images."""
    with suppress(AttributeError, KeyError):
        node, view = viewer.window._qt_viewer.canvas.layer_to_visual[layer].node, layer._data_view
        is_plain = np.may_share_memory(view, layer.data) and node._texture.shape[:2] == view.shape[:2]
        if is_plain and viewer.dims.ndisplay == 2 and layer.visible:
            first, second = layer._slice_input.displayed
            box = box if first < second else box[::-1]
            node._data[box] = view[box]  # vispy's own array is a copy if the type had to change
            node._texture.scale_and_set_data(np.array(node._data[box]), offset=[side.start for side in box])
            node.update()
            return
    layer.refresh(extent=False)


def canvas_widget(viewer: Any) -> Any:
    """The Qt widget of the canvas, or None if it or its layers' visuals cannot be reached."""
    with suppress(AttributeError):
        canvas = viewer.window._qt_viewer.canvas
        return canvas.native if hasattr(canvas, "layer_to_visual") else None
    return None


class LeftClip:
    """Hides layers left of a column of the canvas, as they are drawn. It needs `canvas_widget`."""

    _SHADER = "void clip_left() { if (gl_FragCoord.x < $edge) { discard; } }"

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._filters: dict[Any, Filter] = {}  # by vispy node

    def apply(self, layers: Sequence[Any], x: float) -> None:
        """Clip `layers` at `x`, in the widget's pixels, and no others."""
        canvas = self._viewer.window._qt_viewer.canvas
        nodes = [canvas.layer_to_visual[layer].node for layer in layers if layer in canvas.layer_to_visual]
        for node in [node for node in self._filters if node not in nodes]:
            node.detach(self._filters.pop(node))
        for node in nodes:
            if node not in self._filters:
                self._filters[node] = Filter(fcode=self._SHADER, fhook="pre", fpos=1)
                node.attach(self._filters[node])
            self._filters[node].fshader["edge"] = float(x * canvas.native.devicePixelRatioF())
        canvas.native.update()


def hide_brush_box(viewer: Any) -> None:
    """napari 0.9.2 gives the brush's circle the dark backing of a scale bar, which then stays on screen."""
    with suppress(AttributeError):
        viewer.canvas.overlays._brush_circle.box = False


def history_lengths(labels: Any) -> tuple[int, int]:
    """How many steps can be undone and redone. If that is unknown, one of each."""
    with suppress(AttributeError):
        return len(labels._undo_history), len(labels._redo_history)
    return 1, 1


def wrap_drags(labels: Any, modes: Sequence[str], first: Callable[[Any, Any], Iterator[None] | None]) -> None:
    """In `modes`, offer each press of the mouse to `first`. If it returns None, napari's own tool gets it."""

    def wrapped(own: Any) -> Any:
        def drag(layer: Any, event: Any) -> Iterator[None]:
            yield from first(layer, event) or own(layer, event)

        return drag

    if "_drag_modes" in vars(labels) or not hasattr(labels, "_drag_modes"):
        return
    own = labels._drag_modes
    labels._drag_modes = {mode: wrapped(drag) if str(mode) in modes else drag for mode, drag in own.items()}
    callbacks = labels.mouse_drag_callbacks
    if own[labels._mode] in callbacks:
        callbacks[callbacks.index(own[labels._mode])] = labels._drag_modes[labels._mode]
