"""Where output may go, and how a folder gets there whole or not at all."""

import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_restore.engine.atomic import PARTIAL_PREFIX

PathLike = str | os.PathLike[str]

_FORMATS = {
    ".dcm": "dicom",
    ".dicom": "dicom",
    ".ima": "dicom",
    ".nii": "nifti",
    ".nii.gz": "nifti",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".png": "png",
    ".npy": "npy",
}
# A series written earlier, and what file managers leave in any folder that they show.
_REPLACEABLE = re.compile(r"slice-\d{5,}\.dcm|\.DS_Store|Thumbs\.db")


class WriteError(ValueError):
    """An image cannot be saved. The message is one line that names the file and the cause."""


class Refusal(ValueError):
    """The cause of a `WriteError`, raised where the file's name is not known."""


@contextmanager
def blaming(path: PathLike) -> Iterator[None]:
    """Turn refusals and failures of the file system into a `WriteError` about `path`."""
    try:
        yield
    except Refusal as error:
        raise WriteError(f"Cannot write {os.fspath(path)}: {error}") from error
    except OSError as error:
        raise WriteError(f"Cannot write {os.fspath(path)}: {error.strerror or error}.") from error


def slice_name(index: int) -> str:
    return f"slice-{index + 1:05d}.dcm"


def named_format(path: PathLike) -> str | None:
    return next((name for end, name in _FORMATS.items() if os.fspath(path).lower().endswith(end)), None)


def format_of(path: PathLike) -> str:
    """Return the format that `path` asks for. "series" is a folder of DICOM slices."""
    file = Path(path)
    if os.fspath(path).endswith(("/", os.sep)):
        return "series"
    if name := named_format(path):
        return name
    if file.is_dir() or not file.suffix:
        return "series"
    raise Refusal(
        f"{file.suffix} is not a known ending. Use .dcm, .nii, .nii.gz, .tif, .png or .npy, "
        "or end the name with a slash for a DICOM series folder."
    )


def spare_sources(path: Path, sources: Iterable[Path]) -> None:
    """Refuse a `path` that is one of `sources` or a folder above one, under any name or link."""
    if not path.exists():
        return
    places = set(sources)
    if path.is_dir():
        places |= {
            folder for file in places for name in (file.absolute(), file.resolve()) for folder in name.parents
        }
    if any(place.exists() and path.samefile(place) for place in places):
        relation = "holds" if path.is_dir() else "is"
        raise Refusal(f"it {relation} a source image, which is never overwritten. Choose another name.")


def check_place(path: Path, *, folder: bool, overwrite: bool) -> None:
    """Refuse a `path` that is taken, or whose folder cannot be written to."""
    if path.exists():
        if not (path.is_dir() if folder else path.is_file()):
            raise Refusal(f"it exists and is not a {'folder' if folder else 'file'}. Choose another name.")
        if folder and not all(
            _REPLACEABLE.fullmatch(held.name) and held.is_file() for held in path.iterdir()
        ):
            raise Refusal("the folder holds other files than a saved series. Choose a new or empty folder.")
        if not overwrite and (not folder or any(path.glob("*.dcm"))):
            raise Refusal("it exists already. Choose another name, or allow overwriting.")
    if not path.parent.is_dir():
        raise Refusal("the folder to put it in does not exist. Create it first.")
    try:
        # Permission bits do not tell of read-only mounts or access lists.
        tempfile.TemporaryFile(prefix=PARTIAL_PREFIX, dir=path.parent).close()
    except OSError as error:
        raise Refusal(f"its folder is not writable ({error.strerror}). Choose another folder.") from error


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """Yield a hidden folder beside `path`. It takes the name once the block succeeds."""
    staged = path.with_name(f"{PARTIAL_PREFIX}{secrets.token_hex(4)}-{path.name}")
    earlier = staged.with_name(f"{staged.name}-earlier")
    staged.mkdir()
    try:
        yield staged
        if path.exists():
            check_place(path, folder=True, overwrite=True)  # files may have arrived in the meantime
            path.rename(earlier)
        staged.rename(path)
    finally:
        if earlier.exists() and not path.exists():
            earlier.rename(path)
        for leftover in (staged, earlier):
            shutil.rmtree(leftover, ignore_errors=True)
