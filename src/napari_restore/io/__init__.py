"""Image files as scans: values with their geometry and display settings. Imports neither Qt nor napari."""

from napari_restore.io.reading import iter_read, read
from napari_restore.io.scan import ReadError, Scan
from napari_restore.io.writers import DicomSeries, WriteError, check_target, write

__all__ = ["DicomSeries", "ReadError", "Scan", "WriteError", "check_target", "iter_read", "read", "write"]
