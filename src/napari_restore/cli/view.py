"""The viewer, with or without files."""

import argparse
import os
import sys
from importlib import import_module

from napari_restore.cli.messages import SUCCEEDED


def run(options: argparse.Namespace) -> int:
    for path in options.paths:
        if not path.exists():
            raise ValueError(f"{path} does not exist.")
    _require_desktop()

    from napari_restore.viewer.launch import run_viewer

    run_viewer(options.paths)
    return SUCCEEDED


def _require_desktop() -> None:
    try:
        import_module("qtpy.QtWidgets")
    except ImportError as error:
        raise ValueError(
            f"the viewer needs Qt, which did not load ({error}). Try: pip install PyQt6"
        ) from error
    # Without a display Qt aborts the process.
    has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if sys.platform == "linux" and not has_display:
        raise ValueError("the viewer needs a display. Run it on a desktop, or connect with ssh -X.")
