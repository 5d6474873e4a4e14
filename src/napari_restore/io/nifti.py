"""NIfTI-1 and NIfTI-2 volumes."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from napari_restore.io.checks import CUT_SHORT, Refusal, check_dtype, check_memory, check_shape, unlogged
from napari_restore.io.scan import Scan

_MM_PER_UNIT = {1: 1000.0, 3: 0.001}  # by the low bits of xyzt_units: metres, micrometres
_RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])
_BEST_DEFLATE_RATIO = 1032


def read_nifti(path: Path) -> list[Scan]:
    """Read the file's (i, j, k, ...) as (..., k, j, i), so that the last two axes are a slice."""
    import nibabel  # slow to import

    try:
        with unlogged("nibabel.global"):
            image: Any = nibabel.load(path, mmap=False)
    except nibabel.filebasedimages.ImageFileError as error:
        raise Refusal("it is not a NIfTI file, or it is cut short.") from error
    header, proxy = image.header, image.dataobj
    stored_dtype, colour = proxy.dtype, proxy.dtype.names is not None
    check_shape(image.shape[::-1])
    count = math.prod(map(int, image.shape))
    room = path.stat().st_size * (_BEST_DEFLATE_RATIO if path.suffix.lower() == ".gz" else 1)
    if proxy.offset + count * stored_dtype.itemsize > room:
        raise Refusal(CUT_SHORT)
    if colour:
        check_memory(2 * count * stored_dtype.itemsize)
        values = structured_to_unstructured(proxy.get_unscaled().T)
    else:
        check_dtype(stored_dtype)
        values = _scaled(proxy, count)
    # Many tools write a volume with a time axis of one point.
    while values.ndim - colour > 3 and len(values) == 1:
        values = values[0]

    spacing, affine, warnings = _geometry(header)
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
        warnings=warnings,
    )
    return [scan]


def _scaled(proxy: Any, count: int) -> np.ndarray:
    """Apply the slope and intercept slice by slice, for nibabel would make the whole volume float64."""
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


def _geometry(header: Any) -> tuple[tuple[float, ...] | None, np.ndarray | None, tuple[str, ...]]:
    """Take the sform if it is set, or else the qform. With neither, the file gives only voxel sizes."""
    to_mm = _MM_PER_UNIT.get(int(header["xyzt_units"]) % 8, 1.0)
    if not (header["sform_code"] or header["qform_code"]):
        sizes = np.abs(header["pixdim"][3:0:-1].astype(float)) * to_mm
        return tuple(sizes.tolist()) if np.isfinite(sizes).all() and sizes.all() else None, None, ()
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
