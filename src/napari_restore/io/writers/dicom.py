"""A derived DICOM series, written one slice at a time."""

import math
from fractions import Fraction

import numpy as np
from pydicom import Dataset, uid

from napari_restore.io.scan import Scan
from napari_restore.io.writers import dicom_derived
from napari_restore.io.writers.dicom_pixels import store_pixels
from napari_restore.io.writers.dicom_source import (
    decimals,
    directions,
    frame_header,
    neighbours,
    numbers,
    slice_position,
)
from napari_restore.io.writers.grid import Grid
from napari_restore.io.writers.target import Refusal

_LONGEST_SIDE = 65535
_MOST_PIXEL_BYTES = 2**32 - 2
_SPACINGS = ("PixelSpacing", "ImagerPixelSpacing", "NominalScannedPixelSpacing", "ImagePlanePixelSpacing")
# These count in the source's rows and columns.
_IN_SOURCE_PIXELS = """
    SequenceOfUltrasoundRegions ShutterShape ShutterLeftVerticalEdge ShutterRightVerticalEdge
    ShutterUpperHorizontalEdge ShutterLowerHorizontalEdge CenterOfCircularShutter RadiusOfCircularShutter
    VerticesOfThePolygonalShutter ReconstructionPixelSpacing ReconstructionTargetCenterPatient
""".split()  # noqa: SIM905


class DicomSeries:
    """A new series in the study of `source`, whose files must still be readable, for an image on `grid`."""

    def __init__(self, source: Scan, grid: Grid, description: str) -> None:
        self.series_uid = str(uid.generate_uid(prefix=None))
        self._grid, self._description, self._frames = grid, description, source.frames
        self._unit, self._padding = source.value_unit, source.padding

    def dataset(self, index: int, values: np.ndarray) -> Dataset:
        grid = self._grid
        nearest, other, share = neighbours(self._frames, grid, index)
        header = frame_header(nearest)
        references = dicom_derived.reference(header, nearest[1], grid.keeps_plane and not share)
        if other is not None and share > 0:
            references += dicom_derived.reference(frame_header(other), other[1], False)
        if not grid.keeps_plane or share or grid.factors[-3] != 1:
            self._move(header, index)
        dicom_derived.note_lossy_source(header)
        dicom_derived.start_instance(
            header, dicom_derived.sop_class(header, bool(grid.channels)), self.series_uid, index
        )
        dicom_derived.describe(header, self._description, references)
        store_pixels(header, values, self._unit, self._padding)
        dicom_derived.drop_stale(header)
        return header

    def _move(self, header: Dataset, index: int) -> None:
        """Give `header` the position and the spacing of the output's pixels."""
        grid = self._grid
        position, axes = slice_position(self._frames, grid, index, header), directions(header)
        if position is not None and axes is not None:
            if abs(np.cross(*axes) @ (position - numbers(header, "ImagePositionPatient"))) > 1e-4:
                header.pop("SliceLocation", None)  # its sign and zero are the scanner's own
            header.ImagePositionPatient = decimals(position)
        for keyword in ("SliceThickness", "SpacingBetweenSlices"):
            if len(distance := numbers(header, keyword, 1)):
                setattr(header, keyword, decimals(distance / grid.factors[-3]))
        if grid.keeps_plane:
            return
        spacings = [keyword for keyword in _SPACINGS if len(numbers(header, keyword, 2))]
        for keyword in spacings:
            setattr(header, keyword, decimals(numbers(header, keyword) / grid.factors[-2:]))
        aspect = numbers(header, "PixelAspectRatio", 2)
        for keyword in ("PixelAspectRatio", *_IN_SOURCE_PIXELS):
            header.pop(keyword, None)
        height, width = (aspect if len(aspect) and aspect.all() else np.ones(2)) / grid.factors[-2:]
        if not spacings and height != width:
            header.PixelAspectRatio = list(
                Fraction(height / width).limit_denominator(1000).as_integer_ratio()
            )


def check_dicom(source: Scan | None, grid: Grid) -> None:
    """Refuse what a derived series cannot hold."""
    if source is None or not source.frames:
        raise Refusal("DICOM needs a DICOM source to take the patient and study from. Save as NIfTI or TIFF.")
    if any(size == 1 < whole for size, whole in zip(grid.shape[-2:], grid.source_shape[-2:], strict=True)):
        raise Refusal(
            "the image cuts across the source's slices, and DICOM output keeps their plane. "
            "Save as NIfTI or TIFF, or process the whole stack."
        )
    sides = grid.shape[-2:]
    if max(sides) > _LONGEST_SIDE or 2 * math.prod(sides) * (grid.channels or 1) > _MOST_PIXEL_BYTES:
        raise Refusal(f"a slice of {sides[0]} x {sides[1]} pixels is too large for DICOM. Save as TIFF.")
