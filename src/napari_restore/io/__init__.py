"""Image files as scans: values with their geometry and display settings. Imports neither Qt nor napari."""

from napari_restore.io.reading import iter_read, read
from napari_restore.io.scan import ReadError, Scan

__all__ = ["ReadError", "Scan", "iter_read", "read"]
