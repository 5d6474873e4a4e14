"""A guard against a crash of napari's canvas after layers are deleted."""

from __future__ import annotations

import weakref
from contextlib import suppress
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari import Viewer

_canvases: weakref.WeakKeyDictionary[Any, weakref.ref[Any]] = weakref.WeakKeyDictionary()


def guard_removals(viewer: Viewer) -> None:
    """Make the canvas's OpenGL context current whenever a layer of `viewer` goes.

    napari 0.9.2 frees a layer's buffers in whichever context is current, often the one in which Qt has
    last composed the window. Mesa can then crash in a later draw.
    """
    with suppress(AttributeError):
        _canvases[viewer.layers] = weakref.ref(viewer.window._qt_viewer.canvas.native)
        viewer.layers.events.removing.connect(_make_current)


def _make_current(event: Any) -> None:
    if (canvas := _canvases[event.source]()) is not None:
        with suppress(RuntimeError):  # Qt has destroyed it
            canvas.makeCurrent()
