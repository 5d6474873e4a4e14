"""The napari-restore command. Heavy imports wait until a command needs them, so that --help is instant."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from napari_restore._version import __version__


class CommandError(Exception):
    """A failure that the user can cure, shown as one line with no traceback."""


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        options.command(options)
    except CommandError as error:
        print(f"napari-restore: {error}", file=sys.stderr)
        return 1
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="napari-restore",
        description="Variational image restoration. With no command, opens napari with a CT sample.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    parser.set_defaults(command=_view, paths=[])
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")

    view = commands.add_parser("view", help="open files in napari, with Denoise docked")
    view.add_argument("paths", nargs="+", type=Path, metavar="PATH", help="a DICOM slice or any other image")
    view.set_defaults(command=_view)
    return parser


def _view(options: argparse.Namespace) -> None:
    for path in options.paths:
        if not path.exists():
            raise CommandError(f"{path} does not exist.")
    _require_desktop()

    from napari_restore.io import ReadError
    from napari_restore.viewer.launch import run_viewer

    try:
        run_viewer(options.paths)
    except ReadError as error:
        raise CommandError(error) from error


def _require_desktop() -> None:
    try:
        importlib.import_module("qtpy.QtWidgets")
    except ImportError as error:
        raise CommandError(
            f"the viewer needs Qt, which did not load ({error}). Try: pip install PyQt6"
        ) from error
    # Without a display Qt aborts the process.
    has_display = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))
    if sys.platform == "linux" and not has_display:
        raise CommandError("the viewer needs a display. Run it on a desktop, or connect with ssh -X.")
