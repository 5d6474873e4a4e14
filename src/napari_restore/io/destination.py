"""Checks on an output path, and atomic replacement of a folder."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_restore.atomic import PARTIAL_PREFIX, move, partial_path, remove_leftovers
from napari_restore.io.errors import FileError, is_disk_full
from napari_restore.io.formats import FORMATS, PathLike, format_by_ending
from napari_restore.io.protection import Sources, is_store

# The slices of a saved series, and the metadata files that file managers create.
_REPLACEABLE = re.compile(r"slice-\d{5,}\.dcm|slice(-[tc]?\d{5,})+\.tif|\.DS_Store|Thumbs\.db|desktop\.ini")
# The chunks or levels of one image, and its metadata.
_IN_SAVED_ZARR = re.compile(r"[\d.]+|c|zarr\.json|\.z(array|attrs|group)|\.DS_Store|Thumbs\.db|desktop\.ini")


def output_format(path: PathLike) -> tuple[str, bool]:
    """Return the format that `path` asks for, and whether the output is a folder."""
    file = Path(path)
    if name := format_by_ending(path):
        return name, FORMATS[name].folder
    if os.fspath(path).endswith(("/", os.sep)) or file.is_dir() or not file.suffix:
        return "dicom", True
    endings = ", ".join(ending for row in FORMATS.values() for ending in row.endings)
    raise FileError(
        f"{file.suffix} is not a known ending. Use one of {endings}, "
        "or end the name with a slash for a DICOM series folder."
    )


def check_not_source(path: Path, sources: Iterable[Path]) -> None:
    """Refuse a `path` that is one of `sources` or a folder above one, under any name or link."""
    Sources(sources).check(path)


def check_destination(path: Path, *, folder: bool, overwrite: bool) -> None:
    """Refuse a `path` that exists, or whose folder cannot be written to."""
    if path.exists():
        if not (path.is_dir() if folder else path.is_file()):
            raise FileError(f"it exists and is not a {'folder' if folder else 'file'}. Choose another name.")
        if folder and is_store(path) and format_by_ending(path):
            if not all(_IN_SAVED_ZARR.fullmatch(p.name) for p in path.iterdir()):
                raise FileError("the folder holds more than one image, such as labels. Choose another name.")
        elif folder and not all(_REPLACEABLE.fullmatch(p.name) and p.is_file() for p in path.iterdir()):
            raise FileError("the folder holds other files than a saved series. Choose a new or empty folder.")
        if not overwrite and (not folder or is_store(path) or any(path.glob("slice-*"))):
            raise FileError("it exists already. Choose another name, or allow overwriting.")
    if not path.parent.is_dir():
        raise FileError("the folder to put it in does not exist. Create it first.")
    try:
        # Permission bits do not reveal read-only mounts or access lists.
        tempfile.TemporaryFile(prefix=PARTIAL_PREFIX, dir=path.parent).close()
    except OSError as error:
        if is_disk_full(error):
            raise
        raise FileError(f"its folder is not writable ({error.strerror}). Choose another folder.") from error


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Yield a hidden folder beside `path`. It is renamed to `path` if the block succeeds."""
    remove_leftovers(path)
    with partial_path(path) as temporary, partial_path(path) as backup:
        temporary.mkdir()
        try:
            yield temporary
            if path.exists():
                check_destination(path, folder=True, overwrite=True)  # files may have arrived since
                move(path, backup)
            move(temporary, path)
        finally:
            if backup.exists() and not path.exists():
                move(backup, path)
