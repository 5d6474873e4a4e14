"""The scores of the input and of the result, side by side."""

import html
import math
from collections.abc import Mapping

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from napari_restore.viewer.form import set_tooltip

_FORMATS = {"PSNR": "{:.2f} dB", "SNR": "{:.2f} dB", "SSIM": "{:.3f}"}


class ScoreTable(QLabel):
    def __init__(self) -> None:
        super().__init__()
        self.of_input: Mapping[str, float] = {}
        self.of_result: Mapping[str, float] = {}
        self.setTextFormat(Qt.TextFormat.RichText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setMaximumWidth(440)  # in a wide dock, the columns would drift apart
        set_tooltip(self, "How close the slice in view is to the reference. Higher is closer.")
        self.hide()

    def show_scores(self, of_input: Mapping[str, float], of_result: Mapping[str, float]) -> None:
        self.of_input, self.of_result = of_input, of_result
        rows = [["Against reference", *_FORMATS]]
        for title, scores in (("Input", of_input), ("Result", of_result)):
            rows.append(
                [title, *(_text(scores.get(name, math.nan), form) for name, form in _FORMATS.items())]
            )
        body = "".join(
            f"<tr><td>{title}</td>" + "".join(f'<td align="right">{cell}</td>' for cell in cells) + "</tr>"
            for title, *cells in rows
        )
        self.setText(f'<table width="100%" cellspacing="0">{body}</table>')

    def show_reason(self, text: str) -> None:
        """Say why there are no scores."""
        self.of_input = self.of_result = {}
        self.setText(html.escape(text))


def _text(value: float, form: str) -> str:
    if math.isnan(value):
        return "\N{EN DASH}"
    return "identical" if value == math.inf else form.format(value)
