"""Writing a file whole or not at all, and removing what a killed process left half written."""

import os
import re
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

PARTIAL_PREFIX = ".partial-"

_NAME_BYTES = 200  # Most file systems allow 255, and the prefix takes some.
_CLOCK_SLACK = 2  # seconds; the coarsest step of file times
_WINDOWS_IN_USE = (5, 32, 1224)  # Windows' codes: access denied, sharing violation, mapped file
_RETRY_SECONDS = (0.05, 0.15, 0.4, 1.0)
_IN_USE = "it is read-only, or open in this or another program. Close it, or choose another name"
_in_use: set[str] = set()  # the names of this process's partial paths


@contextmanager
def partial_path(path: Path) -> Iterator[Path]:
    """Yield an unused hidden path beside ``path``, with the same ending, and remove it afterwards.

    Its name holds the process's ID, by which `leftovers` tells that a killed process left it.
    """
    hidden = path.with_name(f"{PARTIAL_PREFIX}{os.getpid()}.{secrets.token_hex(4)}-{_name_ending(path)}")
    _in_use.add(hidden.name)
    try:
        yield hidden
    finally:
        _remove(hidden)
        _in_use.discard(hidden.name)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path beside ``path``, with the same ending, and rename it if the block succeeds."""
    path = Path(path)
    if path.parent.name not in _in_use:  # A new folder has no leftovers, and may get thousands of files.
        remove_leftovers(path)
    with partial_path(path) as temporary:
        yield temporary
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        move(temporary, path)


def move(source: Path, target: Path) -> None:
    """Rename ``source``, replacing a file at ``target``.

    Windows refuses while either is open. Virus scanners open each new file briefly, so it is tried again.
    """
    for pause in (*_RETRY_SECONDS, None):
        try:
            source.replace(target)
        except OSError as error:
            if getattr(error, "winerror", None) not in _WINDOWS_IN_USE:
                raise
            if pause is None:
                raise PermissionError(error.errno, _IN_USE, str(target)) from error
            time.sleep(pause)
        else:
            return


def leftovers(path: Path) -> list[Path]:
    """The partial files and folders for ``path`` whose process has ended."""
    # Version 0.1.0 put no process ID in the name, and added "-earlier" to a folder that it replaced.
    name = re.escape(_name_ending(path))
    pattern = re.compile(rf"{re.escape(PARTIAL_PREFIX)}(?:(\d{{1,9}})\.)?[0-9a-f]{{8}}-{name}(?:-earlier)?")
    try:
        names = os.listdir(path.parent)  # noqa: PTH208 (a large folder is listed for each output)
    except OSError:
        return []
    found = ((path.parent / match[0], match[1]) for match in map(pattern.fullmatch, names) if match)
    return [hidden for hidden, owner in found if not (owner and _is_being_written(hidden, int(owner)))]


def remove_leftovers(path: Path) -> None:
    for hidden in leftovers(path):
        _remove(hidden)


def _name_ending(path: Path) -> str:
    name = path.name
    while len(os.fsencode(name)) > _NAME_BYTES:
        name = name[1:]
    return name


def _is_being_written(hidden: Path, owner: int) -> bool:
    if owner == os.getpid():
        return hidden.name in _in_use
    try:
        process = psutil.Process(owner)
        # A process that started after the last change has only been given the same ID.
        began_before = process.create_time() <= hidden.lstat().st_mtime + _CLOCK_SLACK
        return bool(began_before and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.AccessDenied:
        return True
    except (psutil.Error, OSError):
        return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink()
