"""The files that a run reads, and the check that an output would change none of them."""

import os
from collections.abc import Iterable
from pathlib import Path

from napari_restore.atomic import leftovers
from napari_restore.io.errors import FileError
from napari_restore.io.formats import data_file

_Identity = tuple[int, int] | str
_STORE_MARKERS = ("zarr.json", ".zarray", ".zgroup")


def is_store(path: Path) -> bool:
    """Whether `path` is a Zarr folder, whose files make up one image."""
    return any(os.path.isfile(path / name) for name in _STORE_MARKERS)  # noqa: PTH113 (never raises)


class Sources:
    """Files and folders that are read. They are recognised under any name, symbolic link or hard link."""

    def __init__(self, paths: Iterable[Path]) -> None:
        paths = set(paths)
        names = {name for path in paths for name in (path.absolute(), Path(os.path.realpath(path)))}
        folders = {
            folder for parent in {name.parent for name in names} for folder in (parent, *parent.parents)
        }
        self._own, self._above = _identities(paths), _identities(folders)
        self._stores = _identities(filter(is_store, paths))

    def check(self, path: Path) -> None:
        """Raise `FileError` if writing or replacing `path` would change a source."""
        path = Path(os.path.realpath(path))
        if self._is_or_holds(path):
            relation = "holds" if path.is_dir() else "is"
            raise FileError(f"it {relation} a source, which is never overwritten. Choose another name.")
        if (detached := data_file(path)) and self._is_or_holds(detached):
            raise FileError(
                f"its pixels would replace {detached.name}, which is a source. Choose another name."
            )
        if self._stores & _identities(path.parents):
            raise FileError("it lies within a source, which is never changed. Choose a place outside it.")
        for hidden in filter(self._is_or_holds, leftovers(path)):
            raise FileError(f"that would remove {hidden.name}, which is a source. Rename that first.")

    def _is_or_holds(self, path: Path) -> bool:
        if (identity := _identity(path)) is None:
            return False
        if identity in self._own or identity in self._above:
            return True
        # A source may be a link to a link in this folder.
        return path.is_dir() and bool(self._own & _identities(path.iterdir()))


def _identity(path: Path) -> _Identity | None:
    try:
        status = path.stat()
    except OSError:
        return None
    # Some network drives give every file the number 0.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))


def _identities(paths: Iterable[Path]) -> set[_Identity]:
    return {identity for identity in map(_identity, paths) if identity is not None}
