"""Image files as scans: values with their geometry and display settings. Imports neither Qt nor napari."""

from napari_restore.io.reading import read
from napari_restore.io.scan import ReadError, Scan
from napari_restore.io.writers import WriteError, write

__all__ = ["ReadError", "Scan", "WriteError", "read", "write"]
