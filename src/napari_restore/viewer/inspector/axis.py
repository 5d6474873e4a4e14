"""A plot's axis that can change between scales."""

import math
from collections.abc import Sequence

import numpy as np
import qtpy  # noqa: F401 - first, so that pyqtgraph takes the same Qt binding

# isort: split
import pyqtgraph as pg

from napari_restore.viewer.inspector.chart import Scale

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PIXELS_PER_TICK = {"left": 30, "right": 30, "bottom": 50}


class Axis(pg.AxisItem):
    """On a logarithmic scale its coordinates are exponents of ten."""

    def __init__(self, side: str) -> None:
        self.kind: Scale = "linear"
        super().__init__(side)
        self.enableAutoSIPrefix(False)

    def configure(self, kind: Scale, title: str, colour: str) -> None:
        if (kind, title, colour) != (self.kind, self.labelText, self.labelStyle.get("color")):
            self.kind = kind
            self.setLabel(title, color=colour)

    def to_coordinates(self, values: np.ndarray) -> np.ndarray:
        return np.log10(values) if self.kind in ("decades", "log") else values

    def span(self, coordinates: np.ndarray) -> tuple[float, float]:
        """A range that holds all of `coordinates`."""
        if self.kind == "decades":
            low, high = (
                (math.floor(coordinates.min()), math.ceil(coordinates.max())) if coordinates.size else (-4, 0)
            )
            return low, max(high, low + 1)
        least, most = (coordinates.min(), coordinates.max()) if coordinates.size else (0, 1)
        return least, max(most, least + (5 if self.kind == "whole" else 1e-4))

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        if self.kind == "log":
            return [((high - low) / 4, list(np.linspace(low, high, 9)[1::2]))]
        least = (high - low) * _PIXELS_PER_TICK[self.orientation] / max(size, 1)
        least = max(least, 1e-9 if self.kind == "linear" else 1.0)
        decade = 10 ** math.floor(math.log10(least))
        step = next(step * decade for step in (1, 2, 5, 10, 20) if step * decade >= least)
        return [(step, [step * at for at in range(math.ceil(low / step), math.floor(high / step) + 1)])]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        if self.kind == "decades":
            return ["10" + str(round(value)).translate(_SUPERSCRIPTS) if value else "1" for value in values]
        if self.kind == "log":
            digits = int(np.clip(1 - math.floor(math.log10(spacing)), 2, 6))
            return [f"{float(f'{10**value:.{digits}g}'):g}" for value in values]
        return [f"{value:.8g}" for value in values]
