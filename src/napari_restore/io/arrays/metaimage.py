"""MetaImage: .mha, or .mhd with a data file. A header lists the fastest axis first, the reverse of a scan."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.io.arrays import geometry, payload
from napari_restore.io.arrays.geometry import OutputGrid
from napari_restore.io.arrays.notes import KEY, notes_for, with_notes
from napari_restore.io.checks import check_shape
from napari_restore.io.errors import FileError
from napari_restore.io.formats import data_file
from napari_restore.io.pixels import WriteRequest, plain_text
from napari_restore.io.scan import Scan
from napari_restore.io.units import in_seconds

_AXES_KEY = f"{KEY}_axes"
_MAX_TEXT = 250  # characters; older versions of MetaIO hold a field in 255 bytes
_TYPES = {"i1": "CHAR", "u1": "UCHAR", "i2": "SHORT", "u2": "USHORT", "i4": "INT", "u4": "UINT"}
_TYPES |= {"i8": "LONG_LONG", "u8": "ULONG_LONG", "f4": "FLOAT", "f8": "DOUBLE"}
_DTYPES = {name: code for code, name in _TYPES.items()}
_DTYPES |= {"LONG": "i4", "ULONG": "u4", "ASCII_CHAR": "i1", "STRING": "i1"}  # on every platform
# Synonyms. Where a header has several, ITK takes the first.
_SPACING = ("ElementSpacing", "ElementSize")
_ORIGIN = ("Origin", "Offset", "Position")
_DIRECTIONS = ("TransformMatrix", "Rotation", "Orientation")


def read(path: Path) -> list[Scan]:
    fields, offset = _fields(path)
    shape = [int(size) for size in fields["DimSize"].split()[::-1]]
    channels = int(fields.get("ElementNumberOfChannels", 1))
    check_shape(shape, channels)
    if not _is_true(fields.get("BinaryData", "True")):
        raise FileError("its pixels are stored as text. Export it in binary form.")
    file = path
    if fields["ElementDataFile"].upper() != "LOCAL":
        file, offset = payload.detached_file(path, fields["ElementDataFile"]), 0
    dtype, skip = _dtype(fields), int(fields.get("HeaderSize", 0))
    full, offset = [*shape, *[channels] * (channels > 1)], skip if skip > 0 else offset
    if _is_true(fields.get("CompressedData", "False")):
        values = payload.read_compressed(file, offset, full, dtype, "zlib")
    else:
        values = payload.read_raw(file, None if skip == -1 else offset, full, dtype)

    axes = fields.get(_AXES_KEY, "")
    if len(axes) != len(full) or not re.fullmatch("[TZQ]*YX[SC]" if channels > 1 else "[TZCQ]*YX", axes):
        colour = channels in (3, 4) and dtype == np.uint8
        axes = "TZYX".rjust(len(shape), "Q")[-len(shape) :] + ("S" if colour else "C") * (channels > 1)
    if axes.endswith("C"):
        values, axes = np.moveaxis(values, -1, 0), "C" + axes[:-1]
    scan = payload.as_scan(values, path, file, "metaimage", axes, **_geometry(fields, axes))
    return [with_notes(scan, fields.get(KEY))]


def _fields(path: Path) -> tuple[dict[str, str], int]:
    """Return the header's fields, and the position after its last, which is ElementDataFile."""
    fields = {}
    with path.open("rb") as stream:
        for line in payload.header_lines(stream):
            if field := re.match(r"\s*(\w+)\s*[=:]\s*(.*)", line):
                fields[field[1]] = field[2].strip()
            if "ElementDataFile" in fields:
                break
        if not {"ElementDataFile", "DimSize", "ElementType"} <= set(fields):
            raise FileError("it is not a MetaImage file, or its header is cut short.")
        if fields.get("NDims") != str(len(fields["DimSize"].split())):
            raise FileError("its header's NDims and DimSize disagree. Export it again.")
        return fields, stream.tell()


def _is_true(text: str) -> bool:
    return text.startswith(("T", "t", "1"))


def _dtype(fields: dict[str, str]) -> np.dtype:
    name = re.fullmatch(r"MET_(\w+?)(_ARRAY|_MATRIX)?", fields["ElementType"])
    if not name or name[1] not in _DTYPES:
        raise FileError(
            f"its ElementType {fields['ElementType']!r} is not known. Export it as integers or real numbers."
        )
    big = _is_true(fields.get("BinaryDataByteOrderMSB", fields.get("ElementByteOrderMSB", "False")))
    return np.dtype(_DTYPES[name[1]]).newbyteorder(">" if big else "<")


def _numbers(fields: dict[str, str], names: tuple[str, ...], default: np.ndarray) -> np.ndarray:
    """Return the first of the fields `names` in the shape of `default`, or NaN if it holds other text."""
    if (name := next((name for name in names if name in fields), None)) is None:
        return default
    words = fields[name].split()[: default.size]
    if len(words) < default.size:
        raise FileError(f"its header's {name} has {len(words)} of {default.size} numbers. Export it again.")
    try:
        return np.array(words, float).reshape(default.shape)
    except ValueError:
        return np.full(default.shape, np.nan)


def _geometry(fields: dict[str, str], axes: str) -> dict[str, Any]:
    """The format names no units. By ITK's convention they are mm and seconds."""
    if fields.keys().isdisjoint(_SPACING):
        return {}
    ndim, stored = int(fields["NDims"]), axes.removesuffix("S").replace("C", "")[::-1]
    spacing, origin = _numbers(fields, _SPACING, np.ones(ndim)), _numbers(fields, _ORIGIN, np.zeros(ndim))
    directions = _numbers(fields, _DIRECTIONS, np.eye(ndim)) * spacing[:, None]  # one row for each axis
    size = 3 if stored[2:3] == "Z" else 2
    known = geometry.from_directions(directions[:size, :size], origin[:size])
    if fields.keys().isdisjoint(_ORIGIN + _DIRECTIONS):
        known.pop("affine", None)
    if "T" in stored and _AXES_KEY not in fields:
        known["time_step"] = in_seconds(np.linalg.norm(directions[stored.index("T")]), "s")
    return known


def choose_dtype(request: WriteRequest) -> np.dtype:
    axes = request.source.axes if request.source else ""
    if "C" in axes and "S" in axes:
        raise FileError("MetaImage cannot hold both channels and colour. Save as NRRD or HDF5.")
    return request.dtype


def write(file: Path, request: WriteRequest) -> None:
    grid = OutputGrid.of(request, position_needs_z=True)
    channel = max(grid.axes.find("C"), grid.axes.find("S"))
    others = [axis for axis in range(len(grid.axes)) if axis not in (*grid.spatial, channel)]
    order = [*grid.spatial, *others[::-1]]
    letters = [grid.axes[axis] for axis in order[::-1]]
    if len(grid.spatial) == 3:
        # A Z with no step is marked unknown, so that the 1 written for it is not read as a length.
        letters[-3] = "Z" if grid.steps[order[2]] or grid.affine is not None or not grid.spacing else "Q"
    channels = grid.shape[channel] if channel >= 0 else 1
    notes = notes_for(request, grid, leave_out=("spacing", "affine"))
    if len(json.dumps(notes)) > _MAX_TEXT:
        notes.pop("channel_names", None)
    detached = request.path and data_file(request.path)
    fields = {
        "ObjectType": "Image",
        "NDims": len(order),
        "Comment": plain_text(request.description, _MAX_TEXT),
        "BinaryData": "True",
        "BinaryDataByteOrderMSB": "False",
        "CompressedData": "False",
        **_geometry_fields(grid, order),
        _AXES_KEY: "".join(letters) + grid.axes[channel] * (channels > 1),
        KEY: notes and json.dumps(notes),
        "DimSize": " ".join(str(grid.shape[axis]) for axis in order),
        "ElementNumberOfChannels": channels,
        "ElementType": f"MET_{_TYPES[request.dtype.str[1:]]}",
        "ElementDataFile": detached.name if detached else "LOCAL",
    }
    header = "".join(f"{name} = {value}\n" for name, value in fields.items() if value)
    in_order = "C" not in grid.axes and order == sorted(order, reverse=True)
    planes = request.slices() if in_order else _reordered_planes(request, grid, order[:1:-1])
    payload.write_with_header(file, request, header, planes)


def _geometry_fields(grid: OutputGrid, order: list[int]) -> dict[str, str]:
    """Every axis needs a step if any has one, and gets 1 if its own is unknown."""
    if grid.spacing is None and grid.affine is None:
        return {}
    directions, origin = np.diag([grid.steps[axis] or 1.0 for axis in order]), np.zeros(len(order))
    if grid.affine is None:
        return {"ElementSpacing": payload.numbers(np.diag(directions))}
    size = len(grid.spatial)
    directions[:size, :size], origin[:size] = grid.affine[:size, 2::-1].T[:size], grid.affine[:size, 3]
    steps = np.linalg.norm(directions, axis=1)
    return {
        "TransformMatrix": payload.numbers((directions / steps[:, None]).flat),
        "Offset": payload.numbers(origin),
        "ElementSpacing": payload.numbers(steps),
    }


def _reordered_planes(request: WriteRequest, grid: OutputGrid, leading: list[int]) -> Iterator[np.ndarray]:
    """Yield the planes in the order of the `leading` axes, with each pixel's channels side by side."""
    for position in np.ndindex(*(grid.shape[axis] for axis in leading)):
        at = dict(zip(leading, position, strict=True))
        plane = np.asarray(request.image[tuple(at.get(a, slice(None)) for a in range(grid.axes.index("Y")))])
        yield request.as_stored(np.moveaxis(plane, 0, -1) if "C" in grid.axes else plane)
