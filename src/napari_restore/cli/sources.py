"""The files that a command will read, found before it writes anything."""

import argparse
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from napari_restore.io.dicom import reading as dicom
from napari_restore.io.errors import ReadError, as_read_error
from napari_restore.io.formats import FORMATS, format_by_ending
from napari_restore.io.protection import Sources, is_store
from napari_restore.io.reading import contains_image

_FILE_OPTIONS = ("recipe", "mask", "metal", "patch_source", "noise_map", "psf")
_DATA_FILE = re.compile(
    rb"^\s*(?:ElementDataFile\s*=|data ?file\s*:)([^\n\0]+)", re.IGNORECASE | re.MULTILINE
)
_HEADER_BYTES = 2**20
_OTHER_PICTURES = re.compile(
    r"\.(avif|bmp|dib|exr|gif|heic|heif|j2k|jfif|jp2|jpe|jpe?g|jxl|p[bgnp]m|psd|tga|webp"  # general
    r"|arw|cr[23]|dng|nef|orf|raf|rw2"  # cameras
    r"|btf|czi|dm[34]|dv|fits?|ims|lif|lsm|mrc|nd2|ndpi|oi[bfr]|stk|svs|tf8|vsi|zvi"  # microscopes
    r"|hdr|mgh|mgz|mnc|npz)",  # volumes
    re.IGNORECASE,
)


def entries(path: Path) -> Iterator[Path]:
    """The visible files that `path` stands for. A Zarr folder or a link to a folder is one entry."""
    path = path.absolute()
    if not os.path.isdir(path) or is_store(path):  # noqa: PTH112 (Path.is_dir raises if access is denied)
        yield path
        if dicom.is_dicomdir(path):
            with suppress(ReadError), as_read_error(path):  # Reading the images reports the fault.
                yield from dicom.listed_in(path)
        return
    for parent, folders, names in os.walk(path):
        inner = [Path(parent, name) for name in sorted(folders) if not name.startswith(".")]
        whole = [folder for folder in inner if folder.is_symlink() or is_store(folder)]
        folders[:] = [folder.name for folder in inner if folder not in whole]
        yield from whole
        yield from (Path(parent, name) for name in sorted(names) if not name.startswith("."))


def sources_of(options: argparse.Namespace, images: Iterable[Path]) -> Sources:
    """`images`, and the files that the options name."""
    given = (getattr(options, name, None) for name in _FILE_OPTIONS)
    named = [Path(value) for value in given if value and os.path.exists(value)]  # noqa: PTH110 (--psf rows)
    files = [*images, *(file for path in named for file in entries(path))]
    return Sources([*files, *(data for file in files for data in _data_files(file))])


def _data_files(header: Path) -> list[Path]:
    """The file with the pixels of a detached MetaImage or NRRD header. Its name is free."""
    if header.suffix.lower() in (".mhd", ".nhdr"):
        with suppress(OSError), header.open("rb") as file:
            names = _DATA_FILE.findall(file.read(_HEADER_BYTES))
            return [header.parent / os.fsdecode(name.strip()) for name in names]
    return []


def skipped_file_messages(files: Mapping[Path, Sequence[Path]]) -> Iterator[str]:
    """A message for each picture or link that reading the input folders will pass over."""
    read = {os.path.realpath(path) for path in files}
    for file in dict.fromkeys(file for found in files.values() for file in found if file not in files):
        with suppress(OSError):  # Reading reports a file that cannot be opened.
            if file.is_dir():
                within_input = any(Path(os.path.realpath(file)).is_relative_to(path) for path in read)
                if not is_store(file) and not within_input:
                    yield f"skipped {file}: links to folders are not followed. Name it as an input."
            elif not file.exists():
                if file.is_symlink():
                    yield f"skipped {file}: it is a link to a file that does not exist."
            elif _is_other_picture(file):
                yield f"skipped {file}: {file.suffix} files are not read. Convert it to TIFF or PNG."


def _is_other_picture(file: Path) -> bool:
    if format_by_ending(file) or not _OTHER_PICTURES.fullmatch(file.suffix):
        return False
    return not contains_image(file, FORMATS)  # A DICOM file may have any name.
