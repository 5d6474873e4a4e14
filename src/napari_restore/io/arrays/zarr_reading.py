"""Reading Zarr arrays and OME-Zarr images from a local folder."""

import json
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from pathlib import Path, PureWindowsPath
from typing import Any

import zarr
from zarr.storage import LocalStore

from napari_restore.io.arrays import geometry
from napari_restore.io.arrays.limits import absent_chunk_warnings, check_stated_size, chunk_count
from napari_restore.io.arrays.ngff import Multiscale, ome_attributes
from napari_restore.io.arrays.notes import KEY, with_notes
from napari_restore.io.chunked import ChunkReader
from napari_restore.io.errors import FileError
from napari_restore.io.protection import is_store
from napari_restore.io.scan import Scan

_MAX_DEPTH = 8  # of groups; links may form a circle
_MAX_COUNTED_CHUNKS = 2**17


def read(path: Path) -> list[Scan]:
    """An array or an OME-Zarr image is one scan. Any other group gives those that it holds."""
    if not is_store(path):
        raise FileError("it is not a Zarr folder: it has no zarr.json, .zarray or .zgroup.")
    name = re.sub(r"(\.ome)?\.zarr$", "", path.name, flags=re.IGNORECASE)
    found = list(_images(path, _MAX_DEPTH))
    if not found:
        raise FileError("it holds no array of numbers with rows and columns.")
    if len(found) == 1:
        return [_scan(found[0], path, name)]
    return [_scan(folder, folder, " ".join((name, *folder.relative_to(path).parts))) for folder in found]


def _open(folder: Path) -> Any:
    # A store that is given as text may be a URL, and consolidated metadata may be out of date.
    store = LocalStore(folder, read_only=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _is_array(folder):
            return zarr.open_array(store, mode="r")
        return zarr.open_group(store, mode="r", use_consolidated=False)


def _is_array(folder: Path) -> bool:
    """Also refuses the pickle codec, which would run code from the file."""
    is_array = False
    for file in (folder / name for name in ("zarr.json", ".zarray")):
        if file.is_file():
            metadata = json.loads(file.read_bytes())
            codecs = [metadata.get(key) for key in ("codecs", "filters", "compressor")]
            if "pickle" in json.dumps(codecs).lower():
                raise FileError("its chunks are Python pickles, which are unsafe. Save it as plain numbers.")
            is_array |= metadata.get("node_type") != "group"
    return is_array


def _images(folder: Path, depth: int) -> Iterator[Path]:
    node = _open(folder)
    if isinstance(node, zarr.Array):
        if depth == _MAX_DEPTH or (node.ndim > 1 and node.dtype.kind in "buif"):
            yield folder
    elif "multiscales" in ome_attributes(dict(node.attrs)):
        yield folder
    elif depth:
        for child in sorted(folder.iterdir()):
            if is_store(child) and not child.is_symlink():
                yield from _images(child, depth - 1)


def full_resolution(folder: Path) -> tuple[Path, Any, Multiscale | None, dict[str, Any]]:
    """Return the folder of an image's largest array, that array, and the image's metadata and attributes."""
    node = _open(folder)
    attributes = dict(node.attrs)
    if isinstance(node, zarr.Array):
        return folder, node, None, attributes
    ome = ome_attributes(attributes)
    name = str(ome["multiscales"][0]["datasets"][0]["path"])
    relative = PureWindowsPath(name)
    if relative.anchor or ".." in relative.parts or ":" in name:
        raise FileError(f"its metadata names {name!r}, which is outside its folder and is not opened.")
    if not _is_array(level := folder.joinpath(*relative.parts)):
        raise FileError(f"its array {name!r} is missing. Copy or export it again.")
    array = _open(level)
    return level, array, Multiscale.parse(ome, array.ndim), attributes


def _scan(folder: Path, source: Path, name: str) -> Scan:
    level, stored, multiscale, attributes = full_resolution(folder)

    def stores(needed: int) -> bool:
        return any(
            total >= needed for total in accumulate(file.stat().st_size for file in _chunk_files(level))
        )

    check_stated_size(stored.shape, stored.chunks, stored.dtype, stores)
    names = getattr(stored.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS") or ()
    letters = geometry.axis_letters(names if len(names) == stored.ndim else [""] * stored.ndim)
    known = multiscale.scan_fields(stored.shape) if multiscale else {}
    order, axes = geometry.scan_order(multiscale.axes if multiscale else letters)
    if (expected := chunk_count(stored.shape, stored.shards or stored.chunks)) <= _MAX_COUNTED_CHUNKS:
        absent = absent_chunk_warnings(sum(1 for _ in _chunk_files(level)), expected, stored.fill_value)
        known["warnings"] = (*known.get("warnings", ()), *absent)
    plane_axes = 2 + ("S" in axes)
    reader = ChunkReader(
        folder, stored.__getitem__, stored.shape, stored.chunks, stored.dtype, order, plane_axes
    )
    scan = Scan(
        reader.as_dask(),
        name,
        channel_axis=-1 if "S" in axes else None,
        sources=(folder if multiscale else source,),
        format="ome-zarr" if multiscale else "zarr",
        stored_dtype=reader.dtype,
        axes=axes,
    )
    return with_notes(replace(scan, **known), attributes.get(KEY))


def _chunk_files(folder: Path) -> Iterator[Path]:
    for parent, _, names in os.walk(folder):
        chunks = (name for name in names if name != "zarr.json" and not name.startswith("."))
        yield from (Path(parent, name) for name in chunks)
