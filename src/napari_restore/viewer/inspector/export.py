"""Saving the inspector's history and plot."""

from collections.abc import Sequence
from pathlib import Path

from qtpy.QtCore import QBuffer, QIODevice
from qtpy.QtGui import QImage, QPaintDevice, QPainter
from qtpy.QtSvg import QSvgGenerator

from napari_restore.atomic import replacing
from napari_restore.viewer.inspector.history import Record, as_csv
from napari_restore.viewer.inspector.plot import ConvergencePlot
from napari_restore.viewer.open_files import check_not_open

FORMATS = {".csv": "History as CSV", ".png": "Plot as PNG", ".svg": "Plot as SVG"}
_PNG_SCALE = 2


def export(path: Path, records: Sequence[Record], plot: ConvergencePlot) -> None:
    """Write the format that the suffix of `path` names, atomically."""
    if (suffix := path.suffix.lower()) not in FORMATS:
        raise ValueError(f"The name '{path.name}' must end in one of {', '.join(FORMATS)}.")
    check_not_open(path)
    content = as_csv(records).encode() if suffix == ".csv" else _picture(plot, vector=suffix == ".svg")
    try:
        with replacing(path) as temporary:
            temporary.write_bytes(content)
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror}. Choose another place.") from error


def _picture(plot: ConvergencePlot, vector: bool) -> bytes:
    # Draw into memory, as Qt does not report a failure to write an SVG file.
    buffer = QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    if vector:
        drawing = QSvgGenerator()
        drawing.setOutputDevice(buffer)
        drawing.setTitle("Convergence")
        drawing.setResolution(plot.logicalDpiX())
        drawing.setSize(plot.size())
        drawing.setViewBox(plot.rect())
        _paint(plot, drawing)
    else:
        image = QImage(plot.size() * _PNG_SCALE, QImage.Format.Format_RGB32)
        image.setDevicePixelRatio(_PNG_SCALE)
        _paint(plot, image)
        image.save(buffer, "PNG")
    return buffer.data().data()


def _paint(plot: ConvergencePlot, device: QPaintDevice) -> None:
    painter = QPainter(device)
    try:
        plot.paint(painter)
    finally:
        painter.end()
