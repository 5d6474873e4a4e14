"""The files that no saving or export may replace: those of open layers, and any not confirmed."""

from pathlib import Path

import napari

from napari_restore.io.errors import as_write_error
from napari_restore.io.protection import Sources


def check_not_open(path: Path) -> None:
    """Raise `WriteError` if writing `path` would change a layer's file, whichever plugin read it."""
    layers = list(viewer.layers) if (viewer := napari.current_viewer()) else []
    files = [Path(layer.source.path) for layer in layers if layer.source.path]
    # Another reader names only the folder of the slices that it stacked.
    others = (
        Path(layer.source.path) for layer in layers if layer.source.path and "scan" not in layer.metadata
    )
    files += [file for folder in others if folder.is_dir() for file in folder.iterdir()]
    files += [file for layer in layers for file in getattr(layer.metadata.get("scan"), "sources", ())]
    with as_write_error(path):
        Sources(files).check(path)


def with_added_suffix(name: str, suffix: str) -> Path:
    """`name` from a file dialog, ending in `suffix`. Raises ValueError if adding that names a file."""
    path = Path(name)
    # The dialog confirmed overwriting only for the name as it was typed.
    if path.suffix.lower() != suffix and (path := Path(name + suffix)).exists():
        raise ValueError(f"{path} exists. To replace it, choose it in the dialog.")
    return path
