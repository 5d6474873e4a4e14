"""Finding the images in files and folders, and handing each to its reader."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from napari_restore.io.dicom import reading as dicom
from napari_restore.io.dicom.file import NotAnImageError, is_dicom_image
from napari_restore.io.dicom.sorting import SliceInfo, group_slices
from napari_restore.io.errors import ReadError, as_read_error
from napari_restore.io.formats import FORMATS, PathLike, format_by_ending
from napari_restore.io.protection import is_store
from napari_restore.io.scan import Scan
from napari_restore.io.slices import find_stacks, read_stack

ErrorHandler = Callable[[ReadError], object]


def read(
    paths: PathLike | Iterable[PathLike],
    *,
    on_error: ErrorHandler | None = None,
    formats: Collection[str] = tuple(FORMATS),
    stack: bool = True,
) -> list[Scan]:
    """Read files, folders or a DICOMDIR, giving one scan for each DICOM series and each other image.

    Parameters
    ----------
    paths
        DICOM slices of one series are stacked, wherever they are. Folders are searched to any depth, and
        what is not an image there is skipped.
    on_error
        Called with the ReadError of each bad file, which is then left out. By default the error is raised.
    formats
        What to look for in folders, among "dicom", "nifti", "png", "jpeg", "tiff", "npy", "nrrd",
        "metaimage", "ome-zarr", "zarr" and "hdf5".
    stack
        Read three or more numbered TIFF, PNG or JPEG slices of one size in a folder as one scan.

    Raises
    ------
    ReadError
        If a file is missing, unsupported, damaged, too large or lacks a decoder, or a folder has no image.
        A DICOM stack is decoded lazily, so computing its values may raise this too.
    """
    return list(iter_read(paths, on_error=on_error, formats=formats, stack=stack))


def iter_read(
    paths: PathLike | Iterable[PathLike],
    on_error: ErrorHandler | None,
    formats: Collection[str] = FORMATS,
    stack: bool = False,
) -> Iterator[Scan]:
    """As `read`, but one scan at a time, so that a folder of volumes need not fit in memory."""
    if unknown := set(formats) - set(FORMATS):
        raise ValueError(f"formats must be among {tuple(FORMATS)}, not {sorted(unknown)}.")
    given = [Path(path).absolute() for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    collector = _FileCollector(formats, on_error)
    with _quiet_pydicom():
        for path in given:
            collector.add(path)
    names: Counter[str] = Counter()
    for scan in collector.scans(set(given), stack):
        name = scan.name
        while names[name.casefold()]:
            names[scan.name.casefold()] += 1
            name = f"{scan.name} ({names[scan.name.casefold()]})"
        names[name.casefold()] += 1
        yield replace(scan, name=name)


def contains_image(path: Path, formats: Collection[str]) -> bool:
    """Tell quickly whether `path` is or contains an image of one of `formats`, even a damaged one."""
    if is_store(path):
        return _input_format(path) in formats
    if path.is_dir():
        return any(contains_image(file, formats) for file in _files_under(path, lambda _: None))
    if not path.is_file() or (format := _input_format(path)) not in formats:
        return False
    with _quiet_pydicom():
        return format != "dicom" or dicom.is_dicomdir(path) or is_dicom_image(path)


def _input_format(path: Path) -> str:
    """DICOM files may have any name, so a file without a known ending is tried as DICOM."""
    return format_by_ending(path) or ("zarr" if is_store(path) else "dicom")


class _FileCollector:
    """Collects DICOM slices and the paths of other images, and reports each file that fails."""

    def __init__(self, formats: Collection[str], on_error: ErrorHandler | None) -> None:
        self._formats, self._on_error = formats, on_error
        self._slices: list[SliceInfo] = []
        self._others: list[Path] = []
        self._seen: set[Path] = set()
        self._damaged_dicom: Counter[Path] = Counter()

    def add(self, path: Path) -> None:
        files = None
        if os.path.isdir(path) and not is_store(path):  # noqa: PTH112 (Path.is_dir raises if denied)
            under = _files_under(path, self._report_walk_error)
            files = [file for file in under if _input_format(file) in self._formats]
        else:
            with self._reporting_errors(path):
                if dicom.is_dicomdir(path):
                    files = dicom.listed_in(path)
                else:
                    self._add_file(path)
        if files is not None and not sum(self._add_if_image(file) for file in files):
            with self._reporting_errors(path):
                raise NotAnImageError(f"it holds no image in these formats: {', '.join(self._formats)}.")

    def scans(self, given: set[Path], stack: bool) -> Iterator[Scan]:
        for group in group_slices(self._slices):
            path = group.slices[0].path
            if group.slices[-1].path != path and (lost := self._damaged_dicom[path.parent]):
                warning = f"Slices may be missing: {lost} of the files in its folder could not be read."
                group = replace(group, warnings=(*group.warnings, warning))
            with self._reporting_errors(path):
                with _quiet_pydicom():
                    scan = dicom.read_group(group, named_by_user=path in given)
                yield scan
        stacks = find_stacks(path for path in self._others if path not in given) if stack else []
        stack_of = {file: numbered for numbered in stacks for file in numbered.files}
        done: set[Path] = set()  # a stack or an OME-TIFF may span several files
        for path in self._others:
            if path in done:
                continue
            with self._reporting_errors(path):
                if path in stack_of:
                    done.update(stack_of[path].files)
                    yield read_stack(stack_of[path])
                    continue
                for scan in FORMATS[_input_format(path)].load().read(path):
                    done.update(scan.sources)
                    yield scan

    def _add_file(self, path: Path) -> None:
        if path in self._seen:
            return
        if _input_format(path) == "dicom":
            self._slices += dicom.slices_in(path)
        else:
            path.stat()
            self._others.append(path)
        self._seen.add(path)

    def _add_if_image(self, path: Path) -> bool:
        """Return whether the file is an image, readable or not."""
        with self._reporting_errors(path):
            try:
                self._add_file(path)
            except NotAnImageError:
                return False
            except Exception:
                self._damaged_dicom[path.parent] += 1
                raise
        return True

    def _report_walk_error(self, error: OSError) -> None:
        with self._reporting_errors(Path(error.filename)):
            raise error

    @contextmanager
    def _reporting_errors(self, path: Path) -> Iterator[None]:
        try:
            with as_read_error(path):
                yield
        except ReadError as error:
            if self._on_error is None:
                raise
            self._on_error(error)


def _files_under(folder: Path, on_error: Callable[[OSError], None]) -> Iterator[Path]:
    """Hidden names are skipped: they are unfinished output, or macOS metadata files."""
    for parent, folders, names in os.walk(folder, onerror=on_error):
        visible = sorted(name for name in folders if not name.startswith("."))
        stores = [name for name in visible if is_store(Path(parent, name))]
        folders[:] = [name for name in visible if name not in stores]
        yield from (Path(parent, name) for name in stores)  # each is one image
        files = (Path(parent, name) for name in sorted(names) if not name.startswith("."))
        yield from (file for file in files if file.is_file())


@contextmanager
def _quiet_pydicom() -> Iterator[None]:
    """pydicom warns of harmless violations of the standard, and quotes values that may identify a patient."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield
