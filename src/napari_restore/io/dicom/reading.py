"""From DICOM files to scans."""

import uuid
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import Dataset

from napari_restore.io.dicom import header as tags
from napari_restore.io.dicom.file import NotDicomError, decode, read_header
from napari_restore.io.dicom.phases import phase_of
from napari_restore.io.dicom.sorting import SliceGroup, SliceInfo, geometry
from napari_restore.io.dicom.truncated import check_not_truncated
from napari_restore.io.errors import FileError, as_read_error
from napari_restore.io.formats import format_by_ending
from napari_restore.io.scan import LAZY_PREFIX, Scan

_LOWEST_HU = -1024


def slices_in(path: Path) -> list[SliceInfo]:
    """Describe the frames of one file, from its header alone."""
    try:
        header = read_header(path)
    except NotDicomError:
        check_not_truncated(path)
        raise
    dataset, count, stored_dtype = header.dataset, header.frame_count, header.stored_dtype
    series = tags.text(dataset, "SeriesInstanceUID") or str(path.parent)
    stack_key = (
        tags.integer(dataset, "Rows"),
        tags.integer(dataset, "Columns"),
        tags.text(dataset, "PhotometricInterpretation"),
        # A file of several frames is a stack by itself, unless it is part of a concatenation.
        tags.text(dataset, "ConcatenationUID") or (path if count > 1 else None),
    )
    return [
        SliceInfo(
            path=path,
            index=frame if count > 1 else None,
            series_uid=series,
            stack_key=stack_key,
            instance_uid=tags.text(dataset, "SOPInstanceUID"),
            localiser=tags.is_localiser(dataset),
            phase=phase_of(dataset, frame),
            instance_number=tags.text(dataset, "InstanceNumber"),
            spacing=tags.spacing(dataset, frame),
            orientation=tags.orientation(dataset, frame),
            position=tags.frame_position(dataset, frame),
            padding=tags.padding(dataset, frame),
            stored_dtype=stored_dtype,
        )
        for frame in range(count)
    ]


def read_group(group: SliceGroup, *, named_by_user: bool) -> Scan:
    """Decode the middle slice, to check that the stack can be read. The others are read lazily."""
    slices, warnings = group.slices, list(group.warnings)
    middle = slices[len(slices) // 2]
    index = middle.index or 0
    with as_read_error(middle.path):
        values, dataset = _rescaled(middle.path, middle.index)
        grey = values.ndim == 2
        step, affine, irregularities = geometry(slices, tags.nominal_step(dataset, index))
        stored_dtype = np.result_type(*{info.stored_dtype for info in slices})
        spacing, axis, time_step = middle.spacing, "", None
        if len(slices) > 1:
            dtype = np.result_type(stored_dtype, np.float32) if grey else values.dtype
            values = _lazy_stack(slices, values.shape, dtype)
            axis, step = ("Z", step) if middle.has_position else tags.frame_axis(dataset)
            time_step = step if axis == "T" else None
            if spacing and step and axis == "Z":
                spacing = (step, *spacing)
        unit = tags.value_unit(dataset, index) if grey else None
        padding = _common_padding(slices, unit) if grey else None
        if grey and padding is None and any(info.padding for info in slices):
            warnings.append("Its slices tag different values as padding, so the tags are not used.")
        sources = tuple(dict.fromkeys(info.path for info in slices))
        return Scan(
            values,
            _scan_name(dataset, sources, named_by_user),
            spacing,
            value_unit=unit,
            window=tags.window(dataset, index) if grey else None,
            padding=padding,
            inverted=tags.text(dataset, "PhotometricInterpretation") == "MONOCHROME1",
            channel_axis=None if grey else -1,
            affine=affine,
            sources=sources,
            format="dicom",
            stored_dtype=stored_dtype,
            frames=tuple((info.path, info.index) for info in slices),
            warnings=(*warnings, *irregularities),
            axes=axis + ("YX" if grey else "YXS"),
            time_step=time_step,
            localiser=group.localiser,
        )


def is_dicomdir(path: Path) -> bool:
    return path.name.upper() == "DICOMDIR"


def listed_in(dicomdir: Path) -> list[Path]:
    """Return the files that a DICOMDIR refers to."""
    files = []
    for record in pydicom.dcmread(dicomdir).DirectoryRecordSequence:
        if file_id := tags.text(record, "ReferencedFileID"):
            relative = Path(*(part.strip() for part in file_id.split("\\")))
            if relative.anchor or ".." in relative.parts:
                raise FileError("it refers to a file outside its own folder.")
            # Linux shows the upper-case names of a CD in lower case.
            stated, lower = dicomdir.parent / relative, dicomdir.parent / str(relative).lower()
            files.append(lower if not stated.exists() and lower.exists() else stated)
    return files


def _rescaled(path: Path, index: int | None) -> tuple[np.ndarray, Dataset]:
    stored, dataset = decode(path, index)
    if stored.ndim == 3:
        return stored.astype(stored.dtype.newbyteorder("="), copy=False), dataset
    return tags.rescale(dataset, stored, index or 0), dataset


def _load_chunk(path: Path, index: int | None, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    with as_read_error(path):
        values, _ = _rescaled(path, index)
        if values.shape != shape:
            raise FileError("it has changed since the series was opened. Open the series again.")
        return values.astype(dtype, copy=False)[None]


def _lazy_stack(slices: list[SliceInfo], shape: tuple[int, ...], dtype: np.dtype) -> Any:
    from dask.array import Array  # slow to import, and a lone slice does without

    # A fresh name, so that no cache serves the pixels of files that have since been replaced.
    name = LAZY_PREFIX + uuid.uuid4().hex
    graph: Any = {
        (name, at, *[0] * len(shape)): (partial(_load_chunk, info.path, info.index, shape, dtype),)
        for at, info in enumerate(slices)
    }
    chunks = ((1,) * len(slices), *((side,) for side in shape))
    return Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def _common_padding(slices: list[SliceInfo], unit: str | None) -> tuple[float, float] | None:
    """Return one range for all slices. Differing ranges are merged only below air, where no data lie."""
    ranges = {info.padding for info in slices if info.padding}
    if not ranges:
        return None
    low, high = min(low for low, _ in ranges), max(high for _, high in ranges)
    return (low, high) if len(ranges) == 1 or (unit == "HU" and high < _LOWEST_HU) else None


def _scan_name(dataset: Dataset, sources: tuple[Path, ...], named_by_user: bool) -> str:
    if len(sources) > 1 or (dataset.get("SeriesDescription") and not named_by_user):
        return tags.series_name(dataset)
    (path,) = sources
    return tags.safe_name(dataset, path.stem if format_by_ending(path) == "dicom" else path.name)
