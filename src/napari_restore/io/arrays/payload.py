"""The pixels that follow a text header or lie in a file beside it, as in NRRD and MetaImage."""

import bz2
import gzip
import math
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, BinaryIO

import numpy as np

from napari_restore.atomic import replacing
from napari_restore.io.checks import CUT_SHORT, DEFLATE_LIMIT, check_memory
from napari_restore.io.errors import FileError
from napari_restore.io.formats import data_file
from napari_restore.io.pixels import WriteRequest
from napari_restore.io.scan import Scan

_MAX_HEADER_BYTES = 2**22
_BLOCK_BYTES = 2**22
_TOO_LONG = "it holds more pixels than its header states. Export it again."


def header_lines(stream: BinaryIO) -> Iterator[str]:
    """Yield lines as they are asked for, so that `stream` is left where the header ends."""
    while line := stream.readline(_MAX_HEADER_BYTES):
        if stream.tell() >= _MAX_HEADER_BYTES:
            raise FileError("its header has no end. Export it again.")
        yield line.decode(errors="surrogateescape")


def detached_file(header: Path, name: str) -> Path:
    """Return the data file that a header names. It must not lead to other folders or other machines."""
    if name.split()[:1] == ["LIST"] or ("%" in name and len(name.split()) > 3):
        raise FileError("its pixels are spread over a list of files. Export it as a single file.")
    relative = PureWindowsPath(name)  # splits at either kind of slash, and knows drives and shares
    if relative.anchor or ".." in relative.parts or "://" in name:
        raise FileError(
            f"its header names {name!r}, which is outside its folder and is not opened. "
            "Put the data file beside the header, and give only its name there."
        )
    if not (file := header.parent.joinpath(*relative.parts)).is_file():
        raise FileError(f"its data file {name!r} is missing. Copy it to the header's folder.")
    return file


def read_raw(file: Path, offset: int | None, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Map the pixels read-only. Without an `offset`, they are the file's last bytes."""
    spare = file.stat().st_size - math.prod(shape) * dtype.itemsize
    offset = max(spare, 0) if offset is None else offset
    if offset > spare:
        raise FileError(CUT_SHORT)
    if spare - offset >= math.prod(shape[-2:]):  # A few bytes more are padding, or a final newline.
        raise FileError(_TOO_LONG)
    return np.asarray(np.memmap(file, dtype, "r", offset, tuple(shape)))


def read_compressed(
    file: Path, offset: int, shape: Sequence[int], dtype: np.dtype, method: str, skip: int = 0
) -> np.ndarray:
    """Unpack no more than the header states, and verify the checksum. `method` is zlib, gzip or bzip2."""
    size = math.prod(shape) * dtype.itemsize + skip
    if method != "bzip2" and size > (file.stat().st_size - offset) * DEFLATE_LIMIT:
        raise FileError(CUT_SHORT)
    check_memory(size)
    unpacked, filled = np.empty(size, np.uint8), 0
    with file.open("rb") as stream:
        stream.seek(offset)
        for block in _unpack(stream, method):
            if filled + len(block) > size:
                raise FileError(_TOO_LONG)
            unpacked[filled : filled + len(block)] = np.frombuffer(block, np.uint8)
            filled += len(block)
    if filled < size:
        raise FileError(CUT_SHORT)
    return unpacked[skip:].view(dtype).reshape(shape)


def _unpack(stream: BinaryIO, method: str) -> Iterator[bytes]:
    if method != "zlib":
        with gzip.GzipFile(fileobj=stream) if method == "gzip" else bz2.BZ2File(stream) as unpacked:
            yield from iter(lambda: unpacked.read(_BLOCK_BYTES), b"")
        return
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # accepts a gzip header too, as MetaIO does
    while not inflater.eof:
        packed = inflater.unconsumed_tail or stream.read(_BLOCK_BYTES)
        block = inflater.decompress(packed, _BLOCK_BYTES)
        if not (packed or block or inflater.eof):
            raise FileError(CUT_SHORT)
        yield block


def as_scan(values: np.ndarray, header: Path, file: Path, format: str, axes: str, **known: Any) -> Scan:
    """`file` holds the pixels, and may be `header` itself."""
    return Scan(
        values,
        header.stem,
        channel_axis=-1 if "S" in axes else None,
        sources=tuple(dict.fromkeys((header, file))),
        format=format,
        stored_dtype=values.dtype.newbyteorder("="),
        axes=axes,
        **known,
    )


def write_with_header(file: Path, request: WriteRequest, header: str, planes: Iterable[np.ndarray]) -> None:
    """Write raw little-endian pixels after `header`, or to the data file if the format has one."""
    little = request.dtype.newbyteorder("<")
    blocks = (plane.astype(little, copy=False).tobytes() for plane in planes)
    file.write_bytes(header.encode(errors="surrogateescape"))
    if request.path is None or (detached := data_file(request.path)) is None:
        with file.open("ab") as stream:
            stream.writelines(blocks)
        return
    with replacing(detached) as temporary:
        with temporary.open("wb") as stream:
            stream.writelines(blocks)
        # Two files cannot be renamed at once, and an earlier header must never describe the new pixels.
        request.path.unlink(missing_ok=True)


def numbers(values: Iterable[float], separator: str = " ") -> str:
    return separator.join(repr(float(value) + 0.0) for value in values)
