"""PNG, TIFF and NumPy files, whose values are kept as stored."""

import math
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.io.checks import CUT_SHORT, Refusal, check_dtype, check_memory, check_shape, unlogged
from napari_restore.io.scan import Scan

_PNG_START = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR"
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_MM_PER_UNIT = {"m": 1e3, "cm": 10.0, "mm": 1.0, "um": 1e-3, "micron": 1e-3, "\\u00B5m": 1e-3, "nm": 1e-6}


def read_png(path: Path) -> list[Scan]:
    import imagecodecs  # Pillow would cut 16-bit colour to 8 bits.

    with path.open("rb") as stream:
        start = stream.read(24)
    if not start.startswith(_PNG_START):
        raise Refusal("it is not a PNG file.")
    columns, rows = struct.unpack(">II", start[16:])
    check_shape((rows, columns))
    content = path.read_bytes()
    if b"IEND" not in content:
        raise Refusal(CUT_SHORT)
    values = imagecodecs.png_decode(content)
    warnings: tuple[str, ...] = ()
    if values.shape[2:] == (2,):
        values, warnings = values[..., 0], ("Its transparency is left out.",)
    return [_scan(values, path, "png", channel_axis=-1 if values.ndim == 3 else None, warnings=warnings)]


def read_tiff(path: Path) -> list[Scan]:
    import tifffile

    with path.open("rb") as stream:
        if stream.read(4) not in _TIFF_STARTS:
            raise Refusal("it is not a TIFF file.")
    with unlogged("tifffile"), tifffile.TiffFile(path) as file:
        _check_last_page(file)
        return [_tiff_scan(series, file.imagej_metadata, path) for series in file.series]


def read_npy(path: Path) -> list[Scan]:
    """Map the file into memory, read-only, so that a stack may be larger than the memory."""
    npy = np.lib.format
    with path.open("rb") as stream:
        if stream.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
            raise Refusal("it is not a NumPy file.")
        stream.seek(0)
        major, _ = npy.read_magic(stream)
        shape, _, dtype = (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(stream)
        check_dtype(dtype)
        check_shape(shape)
        if stream.tell() + math.prod(shape) * dtype.itemsize > path.stat().st_size:
            raise Refusal(CUT_SHORT)
    return [_scan(np.asarray(np.load(path, mmap_mode="r", allow_pickle=False)), path, "npy")]


def _scan(values: np.ndarray, path: Path, format: str, **known: Any) -> Scan:
    return Scan(values, path.stem, sources=(path,), format=format, stored_dtype=values.dtype, **known)


def _check_last_page(file: Any) -> None:
    """tifffile only logs a chain of pages that breaks off, and returns those before the break."""
    if not len(file.pages):
        raise Refusal(CUT_SHORT)
    file.filehandle.seek(file.pages.next_page_offset)
    size = file.tiff.offsetsize
    (following,) = struct.unpack(file.tiff.offsetformat, file.filehandle.read(size))
    if following >= file.filehandle.size - size:
        raise Refusal(CUT_SHORT)


def _tiff_scan(series: Any, imagej: dict[str, Any] | None, path: Path) -> Scan:
    page, axes = series.keyframe, series.axes
    photometric = getattr(page.photometric, "name", "")
    samples = page.samplesperpixel
    sample_axis = series.ndim - (1 if page.planarconfig == 1 else 3) if samples > 1 else None
    if "S" in axes:
        sample_axis = axes.index("S")
    check_shape([side for axis, side in enumerate(series.shape) if axis != sample_axis], samples)
    check_dtype(series.dtype)
    check_memory(series.nbytes)
    values = series.asarray()
    colour = sample_axis is not None and samples in (3, 4) and photometric in ("RGB", "YCBCR")
    if sample_axis is not None:
        values = np.moveaxis(values, sample_axis, -1 if colour else 0)
    scan = _scan(values, path, "tiff", channel_axis=-1 if colour else None)
    # ImageJ stores a grey image's display colours as a palette.
    if photometric == "PALETTE" and imagej is None:
        scan = replace(scan, values=page.colormap.T[values], channel_axis=-1)
    spacing = _tiff_spacing(page, imagej or {}, scan.values.ndim - scan.rgb)
    return replace(scan, spacing=spacing, inverted=photometric == "MINISWHITE")


def _tiff_spacing(page: Any, imagej: dict[str, Any], ndim: int) -> tuple[float, ...] | None:
    """Dots per inch are passed over: they nearly always describe a print, not the object."""
    to_mm = _MM_PER_UNIT.get(imagej.get("unit") or ("cm" if page.resolutionunit == 3 else ""))
    if to_mm is None or min(page.resolution) <= 0:
        return None
    across, down = page.resolution
    step = abs(float(imagej.get("spacing", 0))) * to_mm or 1.0
    return (step, to_mm / down, to_mm / across)[-min(3, ndim) :]
