"""Saving figures for a paper, and the tables behind them. Needs no Qt.

Matplotlib takes a moment to import, so it is loaded when the first figure is made.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_restore.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".svg", ".pdf", ".png")
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
"""Okabe and Ito's colour-blind-safe palette, in the order that stands out best from white."""

_DOTS_PER_INCH = 300
# Text stays text, in the kind of font that publishers accept.
_FILE_SETTINGS: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}


def new_figure(width: float = 6.5, height: float = 4.0) -> Figure:
    """An empty white figure, sized in inches. It belongs to no window, so any thread may draw it."""
    from matplotlib.figure import Figure

    return Figure((width, height), facecolor="white", layout="constrained")


def save_figure(path: Path, figure: Figure) -> None:
    """Write the format that the suffix names. Titles, labels and legends are never read as formulas."""
    from matplotlib import rc_context
    from matplotlib.text import Text

    if (suffix := path.suffix.lower()) not in FIGURE_SUFFIXES:
        raise ValueError(f"The name '{path.name}' must end in one of {', '.join(FIGURE_SUFFIXES)}.")
    for text in figure.findobj(Text):
        if not text.get_text().startswith(r"$\mathdefault{"):  # matplotlib's own powers of ten
            text.set_parse_math(False)
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() != "linear":  # its ticks get their powers of ten only when they are drawn
                for tick in (*axis.majorTicks, *axis.minorTicks):
                    tick.label1.set_parse_math(True)
                    tick.label2.set_parse_math(True)
    with _writing(path) as temporary, rc_context(_FILE_SETTINGS):
        figure.savefig(temporary, format=suffix[1:], dpi=_DOTS_PER_INCH, facecolor="white", transparent=False)


def save_table(path: Path, text: str) -> None:
    """Write the `text` that `tables.csv_text` made."""
    with _writing(path) as temporary:
        # Excel needs the byte order mark to read anything but ASCII.
        temporary.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    try:
        with replacing(path) as temporary:
            yield temporary
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error
