"""Opening napari with Denoise docked."""

from collections.abc import Sequence
from pathlib import Path

import napari
from qtpy.QtCore import QSize, QTimer

from napari_restore.io import ReadError, Scan, is_dicom_image, read_dicom
from napari_restore.viewer.reader import layer_data

_PLUGIN = "napari-restore"
_ROOMY_WINDOW = QSize(1400, 880)


def run_viewer(paths: Sequence[Path]) -> None:
    """Returns when the user has closed the window."""
    open_viewer(paths)
    napari.run()


def open_viewer(paths: Sequence[Path]) -> napari.Viewer:
    """Show the files, or the CT sample if there are none. The caller runs the event loop."""
    # Read first, so that a damaged file is reported before any window opens.
    scans = [read_dicom(path) if _is_meant_as_dicom(path) else None for path in paths]
    viewer = napari.Viewer(title=_PLUGIN)
    try:
        for path, scan in zip(paths, scans, strict=True):
            _add(viewer, path, scan)
    except ReadError:
        viewer.close()
        raise
    if not paths:
        viewer.open_sample(_PLUGIN, "abdomen")
    dock, _ = viewer.window.add_plugin_dock_widget(_PLUGIN, "Denoise")
    # napari's default size leaves little canvas between two docks.
    window = dock.parentWidget()
    window.resize(window.size().expandedTo(_ROOMY_WINDOW.boundedTo(window.screen().availableSize())))
    # The dock takes its room from the canvas only once Qt has laid the window out.
    QTimer.singleShot(0, viewer.fit_to_view)
    return viewer


def _is_meant_as_dicom(path: Path) -> bool:
    return path.suffix.lower() in (".dcm", ".dicom", ".ima") or is_dicom_image(path)


def _add(viewer: napari.Viewer, path: Path, scan: Scan | None) -> None:
    if scan is not None:
        values, options, _ = layer_data(scan)
        viewer.add_image(values, **options)
        return
    try:
        viewer.open(path, plugin=None)
    except Exception as error:  # any plugin's reader may be the one that fails
        cause = " ".join(str(error).split())
        raise ReadError(f"Cannot read {path}: it is not a DICOM image, and napari says: {cause}") from error
