"""The scale of the layer that Show removed adds."""

from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QLabel, QSizePolicy, QWidget

from napari_restore.viewer.form import horizontal, set_tooltip

_GRADIENT_STOPS = 33  # of the gradient that stands for the colormap


class RemovedScale(QWidget):
    """The layer's colours, between the values at their ends. It follows the layer's controls."""

    def __init__(self) -> None:
        super().__init__()
        self._layer: Image | None = None
        self._unit = ""
        self.low, self.high, self._ramp = QLabel(), QLabel(), QLabel()
        self._ramp.setFixedHeight(12)
        self._ramp.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        horizontal(self, (QLabel("Removed"), 0), (self.low, 0), (self._ramp, 1), (self.high, 0))
        set_tooltip(self, "Source minus result. To change the range, use the layer's contrast limits.")
        self.hide()

    def describe(self, layer: Image | None, unit: str) -> None:
        """Show the scale of `layer`, here and on the canvas, or hide it."""
        if layer is self._layer:
            return
        for emitter in _display_events(self._layer):
            emitter.disconnect(self._draw)
        self._layer, self._unit = layer, unit
        for emitter in _display_events(layer):
            emitter.connect(self._draw)
        self.setVisible(layer is not None)
        if layer is not None:
            # Two digits are easier to read, and to compare between runs.
            layer.contrast_limits = [float(f"{limit:.2g}") for limit in layer.contrast_limits]
            layer.colorbar.visible = True
            self._draw()

    def _draw(self, event: Any = None) -> None:
        assert self._layer is not None
        for label, limit in zip((self.low, self.high), self._layer.contrast_limits, strict=True):
            label.setText(f"{limit:+.4g} {self._unit}".strip().replace("-", "\N{MINUS SIGN}", 1))
        places = np.linspace(0, 1, _GRADIENT_STOPS)
        colours = np.round(255 * self._layer.colormap.map(places**self._layer.gamma)).astype(int)
        stops = ", ".join(
            f"stop: {at} rgb({r}, {g}, {b})" for at, (r, g, b, _) in zip(places, colours, strict=True)
        )
        gradient = f"qlineargradient(x1: 0, y1: 0, x2: 1, y2: 0, {stops})"
        self._ramp.setStyleSheet(
            f"QLabel {{ background: {gradient}; border: 1px solid gray; border-radius: 0 }}"
        )


def _display_events(layer: Image | None) -> list[Any]:
    return [] if layer is None else [layer.events.contrast_limits, layer.events.colormap, layer.events.gamma]
