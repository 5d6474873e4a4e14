"""A layer's pixels on their way to a file. It uses neither Qt nor a layer, so any thread may write it."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.io import Scan, write
from napari_restore.io.dicom.derived import UNCHANGED
from napari_restore.io.errors import as_write_error
from napari_restore.io.lazy_array import LazyArray, Ranges, as_slices


class SaveCancelled(BaseException):
    """Not an `Exception`, so that no writer reports it as a fault of the file."""


@dataclass
class LayerFile:
    """`options` are further arguments of `io.write`. `warning` is what to tell the user after writing."""

    path: str
    image: Any
    scan: Scan
    description: str
    options: dict[str, Any]
    warning: str = ""
    cancelled: bool = False
    done: int = field(default=0, init=False)
    """How many of the `total` slices are written."""

    @property
    def total(self) -> int:
        return math.prod(self.image.shape[: -2 - self.scan.rgb])

    def write(self) -> None:
        """Raises `WriteError`, or `SaveCancelled` once `cancelled` is set. Either leaves no file."""
        with as_write_error(self.path):
            unchanged = self._equals_source()
        if unchanged:
            self.description = UNCHANGED
            self.warning = (
                f"{Path(self.path).name} is an unprocessed copy of the source, not marked as restored. "
                "To save a result, press Save… in its widget, or select its layer first."
            )
        counted = isinstance(self.image, np.ndarray) and self.total > 1
        image = LazyArray(self.image.shape, self.image.dtype, self._read_and_count) if counted else self.image
        write(self.path, image, self.scan, description=self.description, **self.options)

    def _read_and_count(self, ranges: Ranges) -> np.ndarray:
        if self.cancelled:
            raise SaveCancelled
        first = [side[0] for side in ranges[: -2 - self.scan.rgb]]
        self.done = int(np.ravel_multi_index(first, self.image.shape[: len(first)]))
        return self.image[as_slices(ranges)]

    def _equals_source(self) -> bool:
        """Whether the pixels are those of the source's file. Stops at the first slice that differs."""
        scan, image = self.scan, self.image
        if not scan.sources or "origin" not in self.options:
            return False
        if image is scan.values:
            return True
        origin = np.array(self.options["origin"])
        if any(factor != 1 for factor in self.options["factors"]) or (origin % 1).any():
            return False
        *first, top, left = origin.astype(int).tolist()
        *leading, rows, columns = image.shape[: len(origin)]
        if np.any(origin + image.shape[: len(origin)] > scan.values.shape[: len(origin)]):
            return False
        for index in np.ndindex(*leading):
            if self.cancelled:
                raise SaveCancelled
            source = scan.slice(*(start + at for start, at in zip(first, index, strict=True)))
            part = source[top : top + rows, left : left + columns]
            if not np.array_equal(np.asarray(image[index]), part, equal_nan=True):
                return False
        return True
