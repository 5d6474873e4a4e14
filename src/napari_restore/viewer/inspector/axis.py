"""A plot's axis that can change between scales, and has round ticks at any range."""

import math
from collections.abc import Sequence

import numpy as np
import qtpy  # noqa: F401 - first, so that pyqtgraph takes the same Qt binding

# isort: split
import pyqtgraph as pg

from napari_restore.viewer.inspector.chart import Scale

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_PIXELS_PER_TICK = {"left": 26, "right": 26, "bottom": 60}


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
        return np.log10(values) if self.kind == "log" else values

    def span(self, coordinates: np.ndarray) -> tuple[float, float]:
        """A range that holds all of `coordinates`."""
        if not coordinates.size:
            return (-4, 0) if self.kind == "log" else (0, 1)
        least, most = coordinates.min(), coordinates.max()
        return least, max(most, least + (5 if self.kind == "whole" else 1e-4))

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        count = max(size / _PIXELS_PER_TICK[self.orientation], 2)
        if self.kind != "log":
            ticks = _round_numbers(low, high, count, whole=self.kind == "whole")
        elif high - low >= 2:
            ticks = _round_numbers(low, high, count, whole=True)
        elif high - low >= 0.8:
            mantissas = (1, 2, 5) if count >= 3 * (high - low) or high - low < 1.1 else (1, 3)
            places = (
                power + math.log10(m) for power in range(math.floor(low), math.ceil(high)) for m in mantissas
            )
            ticks = [place for place in places if low <= place <= high]
        else:
            ticks = [math.log10(value) for value in _round_numbers(10**low, 10**high, count)]
        return [((high - low) / count, ticks)]

    def tickStrings(self, values: Sequence[float], scale: float, spacing: float) -> list[str]:
        if self.kind != "log":
            return [f"{value:.8g}" for value in values]
        if all(value == round(value) for value in values):
            return ["10" + str(round(value)).translate(_SUPERSCRIPTS) if value else "1" for value in values]
        return [f"{10**value:.7g}" for value in values]


def _round_numbers(low: float, high: float, count: float, whole: bool = False) -> list[float]:
    """Multiples of 1, 2 or 5 times a power of ten: at most about `count`, but two if the range allows it."""
    least = max((high - low) / count, 1.0 if whole else 1e-300)
    decade = 10.0 ** math.floor(math.log10(least))
    ticks: list[float] = []
    for step in (factor * decade for factor in (10, 5, 2, 1)):
        if step >= least or len(ticks) < 2:
            ticks = [step * at for at in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return ticks
