"""Writing a file whole or not at all."""

from napari_restore.engine.atomic import PARTIAL_PREFIX, replacing

__all__ = ["PARTIAL_PREFIX", "replacing"]
