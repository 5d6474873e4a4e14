"""Finished tiles are kept on disk, to free memory and to let a killed run resume."""

import errno
import json
import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.memory import describe
from napari_restore.io.lazy_array import LazyArray, Ranges, as_ranges, select

_ADVICE = "Free some space, or write to another disk."
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class TileStore(LazyArray):
    """A result array in a file, and a journal of its finished tiles.

    The file is not mapped into memory. A write through a map ends the process with SIGBUS when the disk is
    full, and a map counts against a limit on the address space.
    """

    def __init__(self, folder: Path, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        super().__init__(shape, dtype, self._read_file)
        self.folder = folder
        self._values, self._journal = folder / "values", folder / "journal"
        self._warnings = folder / "warnings"
        self.on_read: Callable[[int], object] = lambda _: None  # is given the number of bytes
        size = self.size * dtype.itemsize
        if self._journal.exists() and self._values.exists() and self._values.stat().st_size == size:
            return
        folder.mkdir(parents=True, exist_ok=True)
        if size > (free := shutil.disk_usage(folder).free):
            raise ValueError(
                f"{folder.parent} has {describe(free)} free, but {describe(size)} are needed. {_ADVICE}"
            )
        with self._explaining_full_disk():
            self._journal.write_bytes(b"")
            self._warnings.unlink(missing_ok=True)
            with self._values.open("wb") as file:
                file.truncate(size)

    def finished(self) -> dict[int, str]:
        """Return each stored tile's stop reason, by tile number. A partly written line is ignored."""
        lines = (line.split() for line in self._journal.read_text(errors="replace").splitlines())
        return {int(line[0]): line[1] for line in lines if line[2:] == ["done"] and line[0].isdecimal()}

    def warnings(self) -> dict[int, list[str]]:
        """Return the warnings of the stored tiles that have any, by tile number."""
        found = {}
        lines = self._warnings.read_text(errors="replace").splitlines() if self._warnings.exists() else []
        for line in lines:
            with suppress(ValueError):  # a partly written line
                number, sentences = json.loads(line)
                found[number] = sentences
        return found

    def store(
        self, number: int, index: tuple[Any, ...], values: NDArray[Any], reason: str, warnings: Sequence[str]
    ) -> None:
        selected = select(self.shape, index)
        shape = [len(side) for side in selected if isinstance(side, range)]
        runs = list(self._offsets(as_ranges(selected)))
        rows = np.ascontiguousarray(np.broadcast_to(values, shape), self.dtype).reshape(len(runs), -1)
        with self._explaining_full_disk():
            with self._values.open("r+b") as file:
                for offset, row in zip(runs, rows, strict=True):
                    file.seek(offset)
                    file.write(row.data)
                file.flush()
                os.fsync(file.fileno())  # The journal must not name a tile that a power cut would lose.
            if warnings:
                with self._warnings.open("a") as notes:
                    notes.write(f"\n{json.dumps([number, warnings])}")
            with self._journal.open("a") as journal:
                journal.write(f"\n{number} {reason} done")

    def _read_file(self, ranges: Ranges) -> NDArray[Any]:
        # Whole spans of the last axis are read, since one read for each value would be slow.
        last = ranges[-1]
        box = [*ranges[:-1], range(last[0], last[-1] + 1)]
        values, runs = np.empty([len(side) for side in box], self.dtype), list(self._offsets(box))
        with self._values.open("rb") as file:
            for offset, row in zip(runs, values.reshape(len(runs), -1), strict=True):
                file.seek(offset)
                if file.readinto(row.data) != row.nbytes:
                    raise ValueError(f"{self._values} was cut short during the run. Run the command again.")
        self.on_read(values.nbytes)
        return values[..., :: last.step]

    def _offsets(self, box: Ranges) -> Iterator[int]:
        """Where each contiguous run of `box` starts in the file. The runs are of equal length."""
        axis = self.ndim - 1
        while axis and box[axis] == range(self.shape[axis]) and box[axis - 1].step == 1:
            axis -= 1
        strides = [math.prod(self.shape[later:]) * self.dtype.itemsize for later in range(1, axis + 2)]
        starts = [*box[:axis], box[axis][:1]]
        steps = ([index * stride for index in side] for side, stride in zip(starts, strides, strict=True))
        return map(sum, product(*steps))

    @contextmanager
    def _explaining_full_disk(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _NO_SPACE:
                raise
            raise ValueError(
                f"the disk of {self.folder.parent} is full ({error.strerror}). {_ADVICE}"
            ) from error
