"""NIfTI-1 files, whose axes run the other way round: column, row, slice, time."""

import gzip
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.io.scan import Scan
from napari_restore.io.writers.dicom_source import slice_position
from napari_restore.io.writers.grid import Grid
from napari_restore.io.writers.pixels import Output, plain_text

_LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])
_COLOUR_TYPES = {3: "RGB", 4: "RGBA"}
_LONGEST_NIFTI1_AXIS = 32767
_EVEN_MM = 0.05


def write_nifti(file: Path, output: Output) -> None:
    header = _header(output)
    with file.open("wb") as raw:
        # Noise hardly compresses, so higher levels only cost time. The temporary name stays out of the file.
        zipped = file.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 1, raw, mtime=0) if zipped else raw as stream:
            header.write_to(stream)
            stream.write(bytes(header.get_data_offset() - stream.tell()))
            for plane in output.planes():
                stream.write(plane.tobytes())


def _header(output: Output) -> Any:
    import nibabel  # slow to import

    grid, source = output.grid, output.source
    ndim = len(output.image.shape) - bool(grid.channels)
    # A slice that has a place in the patient is a volume one slice thick, or ITK would drop its height.
    placed = source is not None and (source.format == "dicom" or source.values.ndim - source.rgb > 2)
    shape = grid.shape[-max(ndim, 3 if placed else 2) :]
    header = nibabel.Nifti2Header() if max(shape) > _LONGEST_NIFTI1_AXIS else nibabel.Nifti1Header()
    header.set_data_shape(shape[::-1])
    header.set_data_dtype(_COLOUR_TYPES.get(grid.channels, output.dtype))
    header.set_slope_inter(1, 0)
    header["descrip"] = plain_text(output.description, 79)
    header.set_xyzt_units("mm" if source and source.spacing else None)
    if source is None or source.affine is None:
        steps = (*grid.spacing(source)[::-1], 1, 1, 1)[:3]
        header["pixdim"][1:4] = steps
        return header

    space = 1  # the scanner's
    if source.format == "nifti" and source.sources and source.sources[0].exists():
        original: Any = nibabel.load(source.sources[0]).header
        space = int(original["sform_code"]) or int(original["qform_code"]) or space
        header.set_xyzt_units("mm", original.get_xyzt_units()[1])
        header["pixdim"][4:], header["toffset"] = original["pixdim"][4:], original["toffset"]
    affine = _LPS_TO_RAS @ _affine(source, source.affine, grid)[:, [2, 1, 0, 3]]
    header.set_sform(affine, space)
    # The qform cannot shear. For a tilted gantry it stacks the slices along their normal.
    normal = np.cross(affine[:3, 0], affine[:3, 1])
    affine[:3, 2] = normal * (normal @ affine[:3, 2]) / (normal @ normal)
    header.set_qform(affine, space)
    return header


def _affine(source: Scan, source_affine: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the matrix from the output's (slice, row, column, 1) to LPS."""
    to_source = np.diag([*(1 / np.array(grid.factors[-3:])), 1])
    to_source[:3, 3] = grid.centre(0)[-3:]
    affine = source_affine @ to_source
    # Uneven slices, of which the reader warns, do not lie where the source's one matrix puts them.
    if source.frames and source.warnings:
        found = [slice_position(source.frames, grid, index) for index in range(grid.shape[-3])]
        positions = np.array([position for position in found if position is not None])
        if len(positions) == len(found):
            affine[:3, 3] = positions[0]
            if len(positions) > 1:
                affine[:3, 0] = (positions[-1] - positions[0]) / (len(positions) - 1)
            error = np.linalg.norm(positions - np.linspace(positions[0], positions[-1], len(found)), axis=1)
            if error.max() > _EVEN_MM:
                warnings.warn(
                    f"NIfTI spaces slices evenly, which moves some by up to {error.max():.2g} mm. "
                    "Save as DICOM to keep each position.",
                    stacklevel=2,
                )
    return affine
