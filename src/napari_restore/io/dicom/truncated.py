"""Telling what a failed copy left of a DICOM file from a stray file, which has no DICOM content either."""

import re
from functools import lru_cache
from pathlib import Path

from napari_restore.io.dicom.file import is_dicom_image
from napari_restore.io.errors import FileError
from napari_restore.io.formats import format_by_ending

_SHORTEST_IMAGE = 256  # bytes; the attributes that describe any image take more
_CHECKED_BYTES = 4096
_NUMBER = re.compile(r"[a-f]*\d[\da-f]*(?:[.-][\da-f]*\d[\da-f]*)*")  # a count, a UID or a hash


def check_not_truncated(path: Path) -> None:
    """Raise `FileError` if `path`, which is not DICOM by its content, was meant to be.

    That takes two of three signs: it is nearly empty, it has a DICOM ending, and DICOM images in its
    folder have the same name but for their numbers.
    """
    with path.open("rb") as stream:
        start = stream.read(_CHECKED_BYTES)
    short = len(start) < _SHORTEST_IMAGE
    signs = (short or not any(start)) + (format_by_ending(path) == "dicom")
    if signs == 1:
        signs += _pattern(path) in _image_patterns(path.parent, path.parent.stat().st_mtime_ns)
    if signs >= 2:
        fault = f"holds only {len(start)} bytes" if short else "does not start as one"
        raise FileError(
            f"it is not a DICOM file: it is named like one, but {fault}. Copy it again, or remove it."
        )


def _pattern(path: Path) -> str:
    return _NUMBER.sub("#", path.name.casefold())


@lru_cache(maxsize=4)
def _image_patterns(folder: Path, _modified: int) -> frozenset[str]:
    """Cached, because a folder may hold thousands of small files."""
    found: set[str] = set()
    for file in folder.iterdir():
        undecided = (pattern := _pattern(file)) not in found and format_by_ending(file) in (None, "dicom")
        if undecided and file.is_file() and is_dicom_image(file):
            found.add(pattern)
    return frozenset(found)
