"""A derived DICOM series, written one slice at a time."""

import math
from contextlib import nullcontext
from fractions import Fraction
from pathlib import Path

import numpy as np
from pydicom import Dataset, uid

from napari_restore.atomic import replacing
from napari_restore.io.dicom import classes, derived
from napari_restore.io.dicom.header import decimals, vector
from napari_restore.io.dicom.pixels import store_pixels
from napari_restore.io.dicom.source import directions, frame_header, neighbours, slice_position
from napari_restore.io.errors import FileError
from napari_restore.io.pixels import WriteRequest
from napari_restore.io.placement import Placement
from napari_restore.io.scan import Scan

_MAX_SIDE = 65535
_MAX_PIXEL_BYTES = 2**32 - 2
_SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing", "ImagePlanePixelSpacing")
# These refer to the source's rows and columns, so a crop or zoom invalidates them.
_IN_SOURCE_PIXELS = """
    SequenceOfUltrasoundRegions ShutterShape ShutterLeftVerticalEdge ShutterRightVerticalEdge
    ShutterUpperHorizontalEdge ShutterLowerHorizontalEdge CenterOfCircularShutter RadiusOfCircularShutter
    VerticesOfThePolygonalShutter ReconstructionPixelSpacing ReconstructionTargetCenterPatient
""".split()  # noqa: SIM905


def choose_dtype(request: WriteRequest) -> np.dtype:
    """Only check the request: each slice's stored type follows its source, in `store_pixels`."""
    source, placement = request.source, request.placement
    if source is None or not source.frames:
        raise FileError("DICOM needs a DICOM source for the patient and study. Save as NIfTI or TIFF.")
    sides = placement.shape[-2:]
    if any(size == 1 < whole for size, whole in zip(sides, placement.source_shape[-2:], strict=True)):
        raise FileError(
            "the image cuts across the source's slices, and DICOM output keeps their plane. "
            "Save as NIfTI or TIFF, or process the whole stack."
        )
    if max(sides) > _MAX_SIDE or 2 * math.prod(sides) * (placement.channels or 1) > _MAX_PIXEL_BYTES:
        raise FileError(f"a slice of {sides[0]} x {sides[1]} pixels is too large for DICOM. Save as TIFF.")
    if request.dtype_given:
        raise FileError("DICOM takes its pixel type from the source. Leave dtype out.")
    if not request.folder and (count := placement.slice_count) > 1:
        raise FileError(f"a DICOM file takes one slice, not {count}. Give a folder's name to get a series.")
    return request.dtype


def write(path: Path, request: WriteRequest) -> None:
    """Write a new series in the study of the source, whose files must still be readable."""
    source, placement, series_uid = request.source, request.placement, str(uid.generate_uid(prefix=None))
    assert source is not None
    for index, values in enumerate(request.unconverted_slices()):
        nearest, other, fraction = neighbours(source.frames, placement, index)
        header = frame_header(nearest)
        references = derived.source_image_item(header, nearest[1], placement.keeps_plane and not fraction)
        if other is not None and fraction > 0:
            references += derived.source_image_item(frame_header(other), other[1], False)
        if not placement.keeps_plane or fraction or placement.factors[-3] != 1:
            _set_geometry(header, source, placement, index)
        derived.note_lossy_source(header)
        derived.start_instance(header, classes.sop_class(header, bool(placement.channels)), series_uid, index)
        derived.mark_derived(header, request.description, references)
        _number_pet_slice(header, placement, index)
        store_pixels(header, values, source.value_unit, source.padding)
        derived.drop_outdated(header)
        with replacing(path / f"slice-{index + 1:05d}.dcm") if request.folder else nullcontext(path) as file:
            header.save_as(file, enforce_file_format=True)


def _number_pet_slice(header: Dataset, placement: Placement, index: int) -> None:
    """PET counts the slices of its series, and indexes each among them. The output is a single volume."""
    if header.SOPClassUID != classes.PET:
        return
    for keyword in ("NumberOfTimeSlices", "NumberOfTimeSlots", "NumberOfRRIntervals"):
        if keyword in header:
            setattr(header, keyword, 1)
    if placement.slice_count > _MAX_SIDE:
        raise FileError(f"a PET series holds at most {_MAX_SIDE} slices. Save as NIfTI instead.")
    header.NumberOfSlices, header.ImageIndex = placement.slice_count, index + 1


def _set_geometry(header: Dataset, source: Scan, placement: Placement, index: int) -> None:
    """Give `header` the position and the spacing of the output's pixels."""
    position, axes = slice_position(source.frames, placement, index, header), directions(header)
    if position is not None and axes is not None:
        if abs(np.cross(*axes) @ (position - vector(header, "ImagePositionPatient"))) > 1e-4:
            header.pop("SliceLocation", None)  # it cannot be recomputed: its origin is vendor-specific
        header.ImagePositionPatient = decimals(position)
    for keyword in ("SliceThickness", "SpacingBetweenSlices"):
        if len(distance := vector(header, keyword, 1)):
            setattr(header, keyword, decimals(distance / placement.factors[-3]))
    if placement.keeps_plane:
        return
    spacings = [keyword for keyword in _SPACINGS if len(vector(header, keyword, 2))]
    for keyword in spacings:
        setattr(header, keyword, decimals(vector(header, keyword) / placement.factors[-2:]))
    aspect = vector(header, "PixelAspectRatio", 2)
    for keyword in ("PixelAspectRatio", *_IN_SOURCE_PIXELS):
        header.pop(keyword, None)
    height, width = (aspect if len(aspect) and aspect.all() else np.ones(2)) / placement.factors[-2:]
    if not spacings and height != width:
        header.PixelAspectRatio = list(Fraction(height / width).limit_denominator(1000).as_integer_ratio())
