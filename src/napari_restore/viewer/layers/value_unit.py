"""The unit of a layer's values: that of its file, or else HU for an array that is taken for CT."""

from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Image, Layer

_MIN_SHARE = 0.01  # of a slice, for air and for tissue
_SAMPLED_SIDE = 256
_assumed: WeakKeyDictionary[Layer, str] = WeakKeyDictionary()


def value_unit(layer: Layer) -> str:
    """Empty if it is unknown. An array that is read on demand is not examined."""
    if not isinstance(layer, Image):
        return ""
    if "value_unit" in layer.metadata or layer in _assumed:
        return layer.metadata.get("value_unit") or _assumed.get(layer, "")
    if layer.rgb or not isinstance(layer.data, np.ndarray):
        return ""
    return "HU" if looks_like_ct(layer.data[tuple(side // 2 for side in layer.data.shape[:-2])]) else ""


def assume_unit(layer: Layer, unit: str) -> None:
    """Record that a task has taken the layer's values to be in `unit`."""
    _assumed[layer] = unit


def looks_like_ct(plane: np.ndarray) -> bool:
    """HU have a peak for air, which noise about 0 lacks, and one for tissue."""
    pixels = plane[tuple(slice(None, None, max(side // _SAMPLED_SIDE, 1)) for side in plane.shape)]

    def share(low: float, high: float) -> float:
        return float(np.mean((pixels >= low) & (pixels <= high)))

    air, elsewhere = share(-1050, -850), max(share(-1350, -1150), share(850, 1050))
    return air > 4 * elsewhere and min(air, share(-200, 200)) > _MIN_SHARE
