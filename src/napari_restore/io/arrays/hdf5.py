"""HDF5 files. Each dataset that can be an image is a scan."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from napari_restore.io.arrays import geometry
from napari_restore.io.arrays.blocks import BLOCK_SIDE, blocks
from napari_restore.io.arrays.geometry import OutputGrid
from napari_restore.io.arrays.limits import absent_chunk_warnings, check_stated_size, chunk_count
from napari_restore.io.arrays.notes import KEY, notes_for, with_notes
from napari_restore.io.chunked import ChunkReader
from napari_restore.io.errors import FileError
from napari_restore.io.pixels import WriteRequest
from napari_restore.io.scan import Scan, z_axis_of

_TABLE_SIDE = 4  # Beside an image, a dataset with fewer than two longer axes is a table or a matrix.


def read(path: Path) -> list[Scan]:
    path.open("rb").close()  # names a missing permission, which h5py would take for another format
    if not h5py.is_hdf5(path):
        raise FileError("it is not an HDF5 file.")
    found: dict[str, h5py.Dataset] = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.ndim > 1 and item.dtype.kind in "buifc":
            found[name] = item

    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise FileError(f"it is damaged, cut short or still being written. ({error})") from error
    with file:
        file.visititems(collect)  # follows no link to another file
        images = {name: item for name, item in found.items() if sorted(item.shape)[-2] > _TABLE_SIDE} or found
        if not images:
            raise FileError("it holds no array of numbers with rows and columns. Links are not followed.")
        label = "{stem}" if len(images) == 1 else "{stem} {name}"
        return [
            _scan(path, item, label.format(stem=path.stem, name=str(name).replace("/", " ")))
            for name, item in images.items()
        ]


def _scan(path: Path, dataset: h5py.Dataset, name: str) -> Scan:
    if dataset.is_virtual or dataset.external:
        raise FileError(
            f"its dataset {dataset.name} takes its pixels from other files, which are not opened. "
            "Copy the pixels into one file."
        )
    shape, stored = dataset.shape, min(dataset.id.get_storage_size(), path.stat().st_size)
    # Any part of a contiguous dataset can be read, so its chunks are only a size to read by.
    chunks = dataset.chunks or (1,) * (len(shape) - 2) + tuple(min(side, BLOCK_SIDE) for side in shape[-2:])
    check_stated_size(shape, chunks, dataset.dtype, lambda needed: stored >= needed)
    if not stored:
        raise FileError(f"its dataset {dataset.name} was never filled with pixels. Export it again.")
    settings = dataset.id.get_create_plist()
    for number in (settings.get_filter(index)[0] for index in range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise FileError(f"it needs the HDF5 filter {number}. Convert it with: h5repack -f GZIP=1")
    warnings: tuple[str, ...] = ()
    if dataset.chunks:
        warnings = absent_chunk_warnings(
            dataset.id.get_num_chunks(), chunk_count(shape, chunks), dataset.fillvalue
        )
    stored_axes = _axes(dataset)
    order, axes = geometry.scan_order(stored_axes)
    load = partial(_load, path, dataset.name)
    reader = ChunkReader(path, load, shape, chunks, dataset.dtype, order, 2 + ("S" in axes))
    spacing = _spacing(dataset, axes)
    scan = Scan(
        reader.as_dask(),
        name,
        spacing,
        channel_axis=-1 if "S" in axes else None,
        sources=(path,),
        format="hdf5",
        stored_dtype=reader.dtype,
        warnings=warnings,
        axes=axes,
        length_unit="um" if spacing and KEY not in dataset.attrs else None,
    )
    return with_notes(scan, dataset.attrs.get(KEY))


def _load(path: Path, name: str, key: tuple[slice, ...]) -> np.ndarray:
    """The file is open only while it is read, so that it can be replaced or moved meanwhile."""
    with h5py.File(path, "r") as file:
        return file[name][key]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _axes(dataset: h5py.Dataset) -> str:
    """From HDF5's dimension labels, ilastik's axistags, an attribute "axes", or HDF5's image convention."""
    attributes = dataset.attrs
    candidates: list[Any] = [attributes.get("DIMENSION_LABELS", ())]
    with suppress(KeyError, TypeError, ValueError):
        candidates.append([axis["key"] for axis in json.loads(attributes["axistags"])["axes"]])
    listed = attributes.get("axes", "")
    candidates.append(listed.ravel() if isinstance(listed, np.ndarray) else _text(listed))
    if _text(attributes.get("IMAGE_SUBCLASS")) == "IMAGE_TRUECOLOR":
        candidates.append("syx" if _text(attributes.get("INTERLACE_MODE")) == "INTERLACE_PLANE" else "yxs")
    for names in candidates:
        if len(names) == dataset.ndim and (axes := geometry.axis_letters(list(map(_text, names)))).strip("Q"):
            return axes
    return "Q" * dataset.ndim


def _spacing(dataset: h5py.Dataset, axes: str) -> tuple[float, ...] | None:
    """From element_size_um, in which Fiji and ilastik state ([z,] y, x)."""
    sizes = np.ravel(dataset.attrs.get("element_size_um", ()))
    if sizes.dtype.kind not in "iuf" or len(sizes) not in (2, 3):
        return None
    return geometry.positive_spacing(
        (sizes.astype(float) / 1000).tolist()[-2 if z_axis_of(axes) is None else -3 :]
    )


def choose_dtype(request: WriteRequest) -> np.dtype:
    return request.dtype


def write(file: Path, request: WriteRequest) -> None:
    grid = OutputGrid.of(request)
    # Through a Python file, a full disk raises an ordinary OSError.
    with file.open("w+b") as stream, h5py.File(stream, "w") as output:
        dataset = output.create_dataset("data", grid.shape, request.dtype)
        for dimension, letter in zip(dataset.dims, grid.axes, strict=True):
            dimension.label = letter.lower().strip("q")
        if grid.spacing:
            dataset.attrs["element_size_um"] = np.multiply(grid.spacing, 1000)
        dataset.attrs["description"] = request.description
        dataset.attrs[KEY] = json.dumps(notes_for(request, grid, leave_out=("spacing",)))
        for block in blocks(request, grid):
            dataset[block.key] = block.values
