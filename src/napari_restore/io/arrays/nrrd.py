"""NRRD, as 3D Slicer and ITK write it. A header lists the fastest axis first, the reverse of a scan."""

import json
from io import BytesIO
from pathlib import Path
from typing import Any

import nrrd
import numpy as np

from napari_restore.io.arrays import geometry, payload
from napari_restore.io.arrays.geometry import OutputGrid
from napari_restore.io.arrays.notes import KEY, notes_for, with_notes
from napari_restore.io.checks import CUT_SHORT, check_dtype, check_memory, check_shape
from napari_restore.io.errors import FileError
from napari_restore.io.formats import data_file
from napari_restore.io.pixels import WriteRequest, plain_text
from napari_restore.io.scan import Scan
from napari_restore.io.units import LENGTHS, length_symbol, seconds_per

_COMPRESSIONS = {"gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_COLOUR_KINDS = {"rgb-color": 3, "3-color": 3, "rgba-color": 4}
_SPATIAL_KINDS = ("domain", "space", "none", "???")
_TO_LPS = {"ras": (-1, -1, 1), "right-anterior-superior": (-1, -1, 1)}
_TO_LPS |= {"las": (1, -1, 1), "left-anterior-superior": (1, -1, 1)}
_TYPES = {"float32": "float", "float64": "double"}


def read(path: Path) -> list[Scan]:
    with path.open("rb") as stream:
        if stream.read(4) != b"NRRD":
            raise FileError("it is not a NRRD file.")
        stream.seek(0)
        header, offset = nrrd.read_header(payload.header_lines(stream)), stream.tell()
    if missing := [name for name in ("dimension", "type", "encoding", "sizes") if name not in header]:
        raise FileError(f"its header lacks the field {missing[0]!r}. Export it again.")
    shape = [int(size) for size in header["sizes"][::-1]]
    if header["dimension"] != len(shape):
        raise FileError("its header's dimension and sizes disagree. Export it again.")
    if len(shape) < 2:
        check_shape(shape)
    stored_axes = _axes(header)
    order, axes = geometry.scan_order(stored_axes[::-1])
    sides = [shape[axis] for axis in order]
    check_shape(sides[: len(axes.removesuffix("S"))], sides[-1] if "S" in axes else 1)
    file = path
    if (name := header.get("data file", header.get("datafile"))) is not None:
        file, offset = payload.detached_file(path, name), 0
    values = _pixels(header, file, offset, shape).transpose(order)
    scan = payload.as_scan(values, path, file, "nrrd", axes, **_geometry(header, stored_axes))
    notes = header[KEY].replace("\\\\", "\\") if KEY in header else None
    return [with_notes(scan, notes)]


def _pixels(header: dict[str, Any], file: Path, offset: int, shape: list[int]) -> np.ndarray:
    """pynrrd reads only text here: it would unpack any amount, and accept a stream with no checksum."""
    encoding = header["encoding"].lower()
    is_text = encoding in ("ascii", "text", "txt")
    sample = {"dimension": 1, "sizes": np.array([1]), "encoding": "raw", "type": header["type"]}
    if is_text or "endian" in header:
        sample["endian"] = header.get("endian", "little")
    if header["type"] == "block":
        check_dtype(np.dtype("V"))
    dtype = nrrd.read_data(sample, BytesIO(bytes(8))).dtype
    lines, skip = (header.get(f"{unit} skip", header.get(f"{unit}skip", 0)) for unit in ("line", "byte"))
    if lines < 0 or skip < (-1 if encoding == "raw" else 0):
        raise FileError("its header skips a negative number of lines or bytes. Export it again.")
    with file.open("rb") as stream:
        stream.seek(offset)
        for _ in range(lines):
            if not stream.readline():
                raise FileError(CUT_SHORT)
        offset = stream.tell()
        if is_text:
            if np.prod(shape) > (size := file.stat().st_size):
                raise FileError(CUT_SHORT)
            check_memory(size * dtype.itemsize)
            text = {"dimension": len(shape), "sizes": header["sizes"], "encoding": "text", "byte skip": skip}
            return nrrd.read_data(sample | text, stream, index_order="C")
    if encoding == "raw":
        return payload.read_raw(file, None if skip == -1 else offset + skip, shape, dtype)
    if encoding not in _COMPRESSIONS:
        raise FileError(f"its encoding {encoding!r} is not supported. Export it as raw or gzip.")
    return payload.read_compressed(file, offset, shape, dtype, _COMPRESSIONS[encoding], skip)


def _per_axis(header: dict[str, Any], field: str, default: Any) -> list[Any]:
    given = list(header.get(field, [default] * header["dimension"]))
    if len(given) != header["dimension"]:
        raise FileError(f"its header's {field!r} do not match its dimension. Export it again.")
    return given


def _directions(header: dict[str, Any]) -> list[np.ndarray | None]:
    given = _per_axis(header, "space directions", None)
    return [None if row is None or np.isnan(row).all() else np.asarray(row, float) for row in given]


def _axes(header: dict[str, Any]) -> str:
    """Return the letters in the header's order. A fourth spatial axis is time, as in ITK."""
    kinds = [kind.lower() for kind in _per_axis(header, "kinds", "domain")]
    labels = geometry.axis_letters(_per_axis(header, "labels", ""))
    spatial, letters = iter("XYZT"), ""
    for kind, label, size, direction in zip(kinds, labels, header["sizes"], _directions(header), strict=True):
        if kind == "time" or (label == "T" and direction is None):
            letter = "T"
        elif _COLOUR_KINDS.get(kind) == size:
            letter = "S"
        elif direction is not None or (kind in _SPATIAL_KINDS and "space directions" not in header):
            letter = next(spatial, "Q")
        elif kind == "vector" and not letters and size in (3, 4) and header["type"] == "unsigned char":
            letter = "S"  # how SimpleITK stores colour
        else:
            letter = "Q" if kind in ("list", *_SPATIAL_KINDS) and label != "C" else "C"
        letters += "Q" if letter in letters else letter
    return letters


def _geometry(header: dict[str, Any], axes: str) -> dict[str, Any]:
    """Lengths without a unit are in mm, as ITK and 3D Slicer take them."""
    spatial, time = [axes.index(letter) for letter in "XYZ" if letter in axes], axes.find("T")
    directions, steps = _directions(header), _per_axis(header, "spacings", np.nan)
    units = _per_axis(header, "units", "")
    known: dict[str, Any] = {}
    if time >= 0:
        step, unit = steps[time], units[time]
        if (direction := directions[time]) is not None:
            step, unit = direction[-1], header.get("space units", [""])[-1]
        if 0 < step < np.inf and (seconds := seconds_per(unit or "s")):
            known["time_step"] = float(step) * seconds
    if len(spatial) < 2:
        return known
    vectors = [vector[:3] for axis in spatial if (vector := directions[axis]) is not None]
    units = header.get("space units", [""] * 3)[:3] if vectors else [units[axis] for axis in spatial]
    symbols = [length_symbol(unit or "mm") for unit in units]
    if None in symbols:
        unit = units[symbols.index(None)]
        return known | {
            "warnings": (f"Its unit {unit!r} is not a known length, so its geometry is not used.",)
        }
    to_mm = np.array([LENGTHS[str(symbol)][1] for symbol in symbols])
    known["length_unit"] = symbols[0] if units[0] else None
    if not vectors:
        return known | {
            "spacing": geometry.positive_spacing((np.take(steps, spatial) * to_mm)[::-1].tolist())
        }
    space, size = header.get("space", "").lower().removesuffix("-time"), len(vectors[0])
    to_lps = to_mm[:size] * _TO_LPS.get(space if "-" in space else space[:3], (1, 1, 1))[:size]
    origin = np.nan_to_num(header.get("space origin", np.zeros(size)))[:size]
    return known | geometry.from_directions(np.array(vectors) * to_lps, origin * to_lps)


def choose_dtype(request: WriteRequest) -> np.dtype:
    return request.dtype


def write(file: Path, request: WriteRequest) -> None:
    """pynrrd writes only arrays that are in memory, so the slices are streamed after a header made here."""
    grid = OutputGrid.of(request, position_needs_z=True)
    kinds = {"S": {3: "RGB-color", 4: "RGBA-color"}.get(grid.shape[-1], "vector"), "C": "vector"}
    kind = [
        "domain" if axis in grid.spatial else kinds.get(letter, "list")
        for axis, letter in enumerate(grid.axes)
    ]
    fields = {
        "type": _TYPES.get(request.dtype.name, request.dtype.name),
        "dimension": len(grid.shape),
        "sizes": " ".join(map(str, grid.shape[::-1])),
        **_geometry_fields(grid, kind),
        "kinds": " ".join(kind[::-1]),
        "labels": " ".join(f'"{letter.lower().strip("q")}"' for letter in grid.axes[::-1]),
        "endian": "little",
        "encoding": "raw",
        "content": plain_text(request.description, 1000),
        "data file": (detached := request.path and data_file(request.path)) and detached.name,
    }
    lines = ["NRRD0005", *(f"{name}: {value}" for name, value in fields.items() if value)]
    if notes := notes_for(request, grid, leave_out=("spacing", "affine")):
        lines.append(f"{KEY}:=" + json.dumps(notes).replace("\\", "\\\\"))  # NRRD escapes backslashes
    payload.write_with_header(file, request, "\n".join(lines) + "\n\n", request.slices())


def _geometry_fields(grid: OutputGrid, kinds: list[str]) -> dict[str, Any]:
    """Lengths are in mm, because ITK ignores units. `kinds` is changed if time joins the space."""
    if grid.affine is None:
        steps = [step if axis in grid.spatial else None for axis, step in enumerate(grid.steps)][::-1]
        units = " ".join('"mm"' if step else '""' for step in steps)
        spacings = payload.numbers(step or np.nan for step in steps)
        return {"spacings": spacings, "units": units} if any(steps) else {}
    size = 3 if len(grid.spatial) == 3 or grid.affine[2, 1:].any() else 2
    vectors = {axis: grid.affine[:size, 2 - number] for number, axis in enumerate(grid.spatial)}
    origin, space, space_units = grid.affine[:size, 3], "left-posterior-superior", ['"mm"'] * size
    if grid.time_step and grid.axes == "TZYX":
        vectors = {axis: np.append(vector, 0) for axis, vector in vectors.items()}
        vectors[0], kinds[0] = np.array([0, 0, 0, grid.time_step]), "time"
        origin, space, space_units = np.append(origin, 0), f"{space}-time", [*space_units, '"s"']
    directions = [
        f"({payload.numbers(vectors[axis], ',')})" if axis in vectors else "none"
        for axis in reversed(range(len(grid.axes)))
    ]
    return ({"space": space} if size == 3 else {"space dimension": 2}) | {
        "space directions": " ".join(directions),
        "space units": " ".join(space_units),
        "space origin": f"({payload.numbers(origin, ',')})",
    }
