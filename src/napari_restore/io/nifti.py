"""NIfTI-1 and NIfTI-2 volumes, whose axes are the reverse of a scan's: column, row, slice, time."""

import gzip
import math
import warnings
import zlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from napari_restore.io.checks import CUT_SHORT, DEFLATE_LIMIT, check_dtype, check_memory, check_shape, muted
from napari_restore.io.dicom.source import slice_position
from napari_restore.io.errors import FileError
from napari_restore.io.lazy_array import transposed
from napari_restore.io.pixels import WriteRequest, plain_text
from napari_restore.io.placement import Placement
from napari_restore.io.scan import Scan, z_axis_of

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # by the low bits of xyzt_units: metres, micrometres
_SECONDS_PER_UNIT = {8: 1.0, 16: 1e-3, 24: 1e-6}  # by its next three bits
_KEPT_FIELDS = (
    "cal_min",
    "cal_max",
    "intent_code",
    "intent_name",
    "intent_p1",
    "intent_p2",
    "intent_p3",
    "dim_info",
    "toffset",
)
_SLICE_TIMING = ("slice_code", "slice_start", "slice_end", "slice_duration")
_DAMAGED = "its checksum or its compressed data is wrong, so it is damaged. Copy or export it again."
_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])  # its own inverse
_COLOUR_TYPES = {3: "RGB", 4: "RGBA"}
_MAX_NIFTI1_SIDE = 32767
_POSITION_TOLERANCE_MM = 0.05


def read(path: Path) -> list[Scan]:
    """Read the file's (i, j, k, ...) as (..., k, j, i), so that the last two axes are a slice."""
    try:
        with muted("nibabel.global"):
            image: Any = nibabel.load(path, mmap=False)
    except (gzip.BadGzipFile, zlib.error) as error:
        raise FileError(_DAMAGED) from error
    except nibabel.filebasedimages.ImageFileError as error:
        raise FileError("it is not a NIfTI file, or it is cut short.") from error
    proxy = image.dataobj
    stored_dtype, colour = proxy.dtype, proxy.dtype.names is not None
    check_shape(image.shape[::-1])
    count = math.prod(map(int, image.shape))
    max_bytes = path.stat().st_size * (DEFLATE_LIMIT if path.suffix.lower() == ".gz" else 1)
    if proxy.offset + count * stored_dtype.itemsize > max_bytes:
        raise FileError(CUT_SHORT)
    if not colour:
        check_dtype(stored_dtype)
    values, stated_sizes = _voxels(path, image, count)
    header = image.header
    axes = "CTZYX".rjust(values.ndim - colour, "Q") + "S" * colour
    # Many tools write a volume with a time axis of one point.
    while values.ndim - colour > 3 and len(values) == 1:
        values = values[0]

    spacing, affine, notes = _geometry(header, stated_sizes)
    units, step = int(header["xyzt_units"]), float(header["pixdim"][4])
    seconds = step * _SECONDS_PER_UNIT.get(units & 56, 0) if values.ndim - colour > 3 else 0
    low, high = float(header["cal_min"]), float(header["cal_max"])
    scan = Scan(
        values,
        path.name[: path.name.lower().rindex(".nii")],
        spacing and spacing[-min(3, values.ndim - colour) :],
        window=(low, high) if -np.inf < low < high < np.inf and not colour else None,
        channel_axis=-1 if colour else None,
        affine=affine,
        sources=(path,),
        format="nifti",
        stored_dtype=values.dtype if colour else stored_dtype.newbyteorder("="),
        warnings=notes,
        axes=axes[-values.ndim :],
        time_step=seconds if 0 < seconds < np.inf else None,
        length_unit={1: "m", 2: "mm", 3: "um"}.get(units % 8),
        header={"nifti": header},
    )
    return [scan]


def _voxels(path: Path, image: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values, and the voxel sizes as stated: on loading, nibabel makes a size of 0 into 1."""
    lazy = image.dataobj
    try:
        with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as stream:
            header = type(image.header)(stream.read(image.header.sizeof_hdr), check=False)
            layout = (lazy.shape, lazy.dtype, lazy.offset, lazy.slope, lazy.inter)
            proxy = nibabel.arrayproxy.ArrayProxy(stream, layout, mmap=False)
            if lazy.dtype.names is None:
                values = _scaled(proxy, count)
            else:
                check_memory(2 * count * lazy.dtype.itemsize)
                values = structured_to_unstructured(proxy.get_unscaled().T)
            while stream.read(2**20):  # gzip compares the checksum only at the end
                pass
    except (gzip.BadGzipFile, zlib.error) as error:
        raise FileError(_DAMAGED) from error
    return values, np.abs(header["pixdim"][3:0:-1].astype(float))


def _scaled(proxy: Any, count: int) -> np.ndarray:
    """Apply the slope and intercept slice by slice, because nibabel would make the whole volume float64."""
    unscaled = (proxy.slope, proxy.inter) == (1, 0)
    dtype = np.result_type(proxy.dtype, np.float32)
    check_memory(count * (proxy.dtype.itemsize + (0 if unscaled else dtype.itemsize)))
    stored = proxy.get_unscaled().T
    if unscaled:
        return stored.astype(stored.dtype.newbyteorder("="), copy=False)
    values = np.empty(stored.shape, dtype)
    for index in np.ndindex(stored.shape[:-2]):
        values[index] = stored[index].astype(np.float64) * proxy.slope + proxy.inter
    return values


def _geometry(
    header: Any, stated_sizes: np.ndarray
) -> tuple[tuple[float, ...] | None, np.ndarray | None, tuple[str, ...]]:
    """Take the sform if it is set, or else the qform. With neither, the file gives only voxel sizes."""
    to_mm = _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    if not (header["sform_code"] or header["qform_code"]):
        usable = np.isfinite(stated_sizes) & (stated_sizes > 0)
        return tuple((stated_sizes[usable] * to_mm).tolist()) if usable[1:].all() else None, None, ()
    affine = _RAS_TO_LPS @ header.get_best_affine()[:, [2, 1, 0, 3]]
    affine[:3] *= to_mm
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        return None, None, ("Its affine is not invertible, so its geometry is not used.",)
    step, down, along = affine[:3, :3].T
    normal = np.cross(along, down)
    distance = abs(step @ normal) / np.linalg.norm(normal)
    tilt = np.degrees(np.arccos(min(1, distance / np.linalg.norm(step))))
    warning = f"Tilt of {tilt:.1f} degrees: slices are as stored, so views across them are sheared."
    spacing = float(distance), float(np.linalg.norm(down)), float(np.linalg.norm(along))
    return spacing, affine, (warning,) if tilt > 0.1 else ()


def choose_dtype(request: WriteRequest) -> np.dtype:
    source, channels = request.source, request.placement.channels
    if not channels:
        return request.dtype
    own = source.stored_dtype if source else request.image.dtype
    if channels not in (3, 4) or (request.dtype if request.dtype_given else own or np.uint8) != np.uint8:
        raise FileError("NIfTI holds colour only as 8-bit RGB or RGBA. Ask for dtype uint8, or save as TIFF.")
    return np.dtype(np.uint8)


def write(file: Path, request: WriteRequest) -> None:
    order, shape = _arrangement(request)
    header = _header(request, shape)
    request = replace(request, image=transposed(request.image, order))
    with file.open("wb") as raw:
        # Noise hardly compresses, so higher levels only cost time. The header gets no file name.
        zipped = file.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 1, raw, mtime=0) if zipped else raw as stream:
            header.write_to(stream)
            stream.write(bytes(header.get_data_offset() - stream.tell()))
            for values in request.slices():
                stream.write(values.tobytes())


def _arrangement(request: WriteRequest) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the order that makes the image's axes (..., time, z, row, column), and the file's shape."""
    axes, source = request.axes.removesuffix("S"), request.source
    others = list(range(len(axes) - 2))
    z = z_axis_of(axes)
    candidates = [axis for letter in "QT" for axis in others if axes[axis] == letter and axis != z]
    time = candidates[-1] if candidates else None
    places = [*(axis for axis in others if axis not in (time, z)), time, z, len(axes) - 2, len(axes) - 1]
    order = tuple(axis for axis in places if axis is not None)
    shape = tuple(1 if axis is None else int(request.image.shape[axis]) for axis in places)
    ndim = len(places) - places.index(order[0])
    # A slice with a patient position is saved as a 3-D volume, or ITK would drop its third coordinate.
    if source is not None and (source.format == "dicom" or source.values.ndim - source.rgb > 2):
        ndim = max(ndim, 3)
    if source is not None and "nifti" in source.header and len(axes) == source.values.ndim - source.rgb > 2:
        ndim = max(ndim, int(source.header["nifti"]["dim"][0]))  # reading drops the last axes of length 1
    return order, ((1,) * ndim + shape)[-ndim:]


def _header(request: WriteRequest, shape: tuple[int, ...]) -> Any:
    placement, source = request.placement, request.source
    original = source.header.get("nifti") if source else None
    header = nibabel.Nifti2Header() if max(shape) > _MAX_NIFTI1_SIDE else nibabel.Nifti1Header()
    header.set_data_shape(shape[::-1])
    header.set_data_dtype(_COLOUR_TYPES.get(placement.channels, request.dtype))
    header.set_slope_inter(1, 0)
    header["descrip"] = plain_text(request.description, 79)
    unit = 2 if source and source.spacing else 0  # mm, or unknown
    if original is not None:
        units = int(original["xyzt_units"])
        header["xyzt_units"] = (units % 8 if unit and units % 8 in _MM_PER_UNIT else unit) | (units & 56)
        header["pixdim"][4:] = original["pixdim"][4:]
        same_slices = placement.shape[-3] == placement.source_shape[-3] and placement.factors[-3] == 1
        for name in _KEPT_FIELDS + _SLICE_TIMING * (same_slices and placement.keeps_plane):
            header[name] = original[name]
    elif source and source.time_step and len(shape) > 3:
        header["xyzt_units"], header["pixdim"][4] = unit | 8, source.time_step
    else:
        header["xyzt_units"] = unit
    to_mm = _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    if source is None or source.affine is None:
        steps = [step / to_mm for step in placement.spacing(source)[::-1]]
        if len(steps) == 2 and len(shape) > 2 and shape[-3] > 1:
            warnings.warn(
                "NIfTI needs a slice step, and the source has none. It is saved as 1.", stacklevel=2
            )
        header["pixdim"][1:4] = (*steps, 1, 1, 1)[:3]
        return header

    affine = _RAS_TO_LPS @ _affine(source, source.affine, placement)[:, [2, 1, 0, 3]]
    affine[:3] /= to_mm
    # The code 1 is NIFTI_XFORM_SCANNER_ANAT.
    codes = [1 if original is None else int(original[name]) for name in ("sform_code", "qform_code")]
    codes = codes if any(codes) else [1, 1]
    header.set_sform(affine, codes[0])
    if original is not None and original["sform_code"] and original["qform_code"]:
        # The two may lead to different spaces, so the qform gets the same crop and zoom as the sform.
        reverse = [2, 1, 0, 3]
        affine = original.get_qform() @ _to_source(source, placement)[np.ix_(reverse, reverse)]
    # The qform cannot shear. For a tilted gantry it stacks the slices along their normal.
    normal = np.cross(affine[:3, 0], affine[:3, 1])
    affine[:3, 2] = normal * (normal @ affine[:3, 2]) / (normal @ normal)
    header.set_qform(affine, codes[1])
    return header


def _to_source(source: Scan, placement: Placement) -> np.ndarray:
    """Return the matrix from the output's (slice, row, column, 1) to the source's."""
    z = -3 if source.z_axis is None else source.z_axis - (source.values.ndim - source.rgb)
    matrix = np.diag([*(1 / np.array(placement.factors)[[z, -2, -1]]), 1])
    matrix[:3, 3] = placement.centre(0)[[z, -2, -1]]
    return matrix


def _affine(source: Scan, source_affine: np.ndarray, placement: Placement) -> np.ndarray:
    """Return the matrix from the output's (slice, row, column, 1) to LPS."""
    affine = source_affine @ _to_source(source, placement)
    # The source's affine is inexact for unevenly spaced slices, which always come with a warning.
    if source.frames and source.warnings:
        found = [slice_position(source.frames, placement, index) for index in range(placement.shape[-3])]
        positions = np.array([position for position in found if position is not None])
        if len(positions) == len(found):
            affine[:3, 3] = positions[0]
            if len(positions) > 1:
                affine[:3, 0] = (positions[-1] - positions[0]) / (len(positions) - 1)
            error = np.linalg.norm(positions - np.linspace(positions[0], positions[-1], len(found)), axis=1)
            if error.max() > _POSITION_TOLERANCE_MM:
                warnings.warn(
                    f"NIfTI spaces slices evenly, which moves some by up to {error.max():.2g} mm. "
                    "Save as DICOM to keep each position.",
                    stacklevel=2,
                )
    return affine
