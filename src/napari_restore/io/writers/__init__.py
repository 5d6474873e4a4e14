"""Saving an image with the geometry of the scan that it was made from."""

from napari_restore.io.writers.save import check_target, describe, write
from napari_restore.io.writers.target import WriteError

__all__ = ["WriteError", "check_target", "describe", "write"]
