"""The choice of model, with a plain word on each."""

from collections.abc import Sequence

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox

from napari_restore.models.table import MODEL_LABELS, Method
from napari_restore.viewer.controls import choice

_HINTS = {
    "elastica": "Favours smooth, unbroken outlines.",
    "surface": "Keeps edges, and allows gentle slopes.",
    "tv": "Favours flat regions with sharp edges. Slopes may turn into steps.",
    "tv-l1": "Removes whatever is small, however bright.",
    "ubr-edge": "Finds the damaged pixels and fills them along edges. Suits dense impulses.",
    "curvature": "Keeps corners and slopes.",
}


def model_choice(methods: Sequence[Method]) -> QComboBox:
    made = choice({method.model: MODEL_LABELS[method.model] for method in methods})
    for index in range(made.count()):
        made.setItemData(index, _HINTS.get(made.itemData(index)), Qt.ItemDataRole.ToolTipRole)
    return made
