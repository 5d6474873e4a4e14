"""Image files as scans: values with their geometry and display settings. Imports neither Qt nor napari."""

from napari_restore.io.dicom import is_dicom_image, read_dicom
from napari_restore.io.scan import ReadError, Scan

__all__ = ["ReadError", "Scan", "is_dicom_image", "read_dicom"]
