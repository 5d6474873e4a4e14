"""Recognising and decoding DICOM files."""

import os
from pathlib import Path

import numpy as np
import pydicom
from pydicom import Dataset, uid
from pydicom.pixels import apply_color_lut, get_decoder

from napari_restore.io import dicom_header
from napari_restore.io.scan import ReadError, Scan

MAX_SLICE_PIXELS = 2**28
_PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
# A file without a preamble starts with its first tag: group 2 or 8, in either byte order.
_FIRST_GROUPS = (b"\x02\x00", b"\x08\x00", b"\x00\x08")


def is_dicom_image(path: str | os.PathLike[str]) -> bool:
    """Tell by content whether `path` is a DICOM image, even a damaged one, without decoding it."""
    try:
        header = _parse(Path(path), stop_before_pixels=True)
    except Exception:  # pydicom raises many kinds on arbitrary bytes
        return False
    sop_class = header.file_meta.get("MediaStorageSOPClassUID")
    return "Rows" in header or "Image Storage" in getattr(sop_class, "name", "")


def read_dicom(path: str | os.PathLike[str]) -> Scan:
    """Read a DICOM file of one slice. Grey values come back rescaled, so CT is in HU.

    Raises
    ------
    ReadError
        If the file is missing, foreign or damaged, has several frames, or lacks a decoder.
    """
    file = Path(path)
    try:
        return _scan(_parse(file), file)
    except Exception as error:  # pydicom and each of its decoders have their own kinds
        if isinstance(error, ReadError):
            cause = str(error)
        elif isinstance(error, OSError) and error.strerror:
            cause = f"{error.strerror}."
        else:
            cause = f"it is damaged or cut short; export it again. ({' '.join(str(error).split())})"
        raise ReadError(f"Cannot read {file}: {cause}") from error


def _parse(file: Path, *, stop_before_pixels: bool = False) -> Dataset:
    with file.open("rb") as stream:
        start = stream.read(132)
        if start[128:] != b"DICM" and start[:2] not in _FIRST_GROUPS:
            raise ReadError("it is not a DICOM file.")
        stream.seek(0)
        dataset = pydicom.dcmread(stream, force=True, stop_before_pixels=stop_before_pixels)
    if "TransferSyntaxUID" not in dataset.file_meta:
        implicit, little_endian = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if little_endian else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else explicit
    return dataset


def _scan(dataset: Dataset, file: Path) -> Scan:
    _check_image(dataset)
    stored = _decode(dataset)
    name, spacing = dicom_header.safe_name(dataset, file.stem), dicom_header.spacing(dataset)
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        stored = apply_color_lut(stored, dataset)
    if stored.ndim == 3:
        return Scan(stored, name, spacing, channel_axis=-1)
    return Scan(
        dicom_header.rescale(dataset, stored),
        name,
        spacing,
        value_unit=dicom_header.value_unit(dataset),
        window=dicom_header.window(dataset),
        padding=dicom_header.padding(dataset),
        inverted=dataset.PhotometricInterpretation == "MONOCHROME1",
    )


def _check_image(dataset: Dataset) -> None:
    if not any(keyword in dataset for keyword in _PIXEL_KEYWORDS):
        raise ReadError("it holds no pixels. It is either cut short or not an image.")
    frames = int(dataset.get("NumberOfFrames") or 1)
    if frames > 1:
        raise ReadError(f"it holds {frames} frames. Export the slice you need as a file of its own.")
    if dataset.Rows * dataset.Columns > MAX_SLICE_PIXELS:
        raise ReadError(
            f"it claims {dataset.Rows} x {dataset.Columns} pixels, above the limit of {MAX_SLICE_PIXELS:,}."
        )


def _decode(dataset: Dataset) -> np.ndarray:
    # ACR-NEMA files are older than these two attributes.
    dataset.setdefault("SamplesPerPixel", 1)
    dataset.setdefault("PhotometricInterpretation", "MONOCHROME2")
    syntax = dataset.file_meta.TransferSyntaxUID
    try:
        get_decoder(syntax)
    except NotImplementedError as error:
        raise ReadError(f"there is no decoder for {syntax.name}. Export it uncompressed.") from error
    try:
        return dataset.pixel_array
    except RuntimeError as error:
        if syntax == uid.JPEGExtended12Bit and "pylibjpeg" not in get_decoder(syntax).available_plugins:
            raise ReadError("12-bit lossy JPEG needs a decoder: pip install pylibjpeg-libjpeg") from error
        raise
