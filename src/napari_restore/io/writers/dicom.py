"""A derived DICOM series, written one slice at a time."""

import math
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, uid

from napari_restore.engine.atomic import replacing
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
from napari_restore.io.writers.grid import Grid, place
from napari_restore.io.writers.target import PathLike, Refusal, blaming, slice_name, spare_sources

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
    """A new series in the study of `source`, whose slices may be written in any order, thread or process.

    Parameters
    ----------
    source
        A scan that was read from DICOM. Its files must stay readable; its pixels are not kept.
    shape
        Of the whole output.
    description
        How it was processed.
    series_uid
        That of an unfinished series, to continue it. By default a new one is made.
    origin, factors
        As for `write`.
    """

    def __init__(
        self,
        source: Scan,
        shape: Sequence[int],
        description: str = "",
        series_uid: str | None = None,
        *,
        origin: Sequence[float] | None = None,
        factors: float | Sequence[float] | None = None,
    ) -> None:
        with blaming("a DICOM series"):
            self._grid = place(shape, source, origin, factors)
            check_dicom(source, self._grid)
            if series_uid is not None and not uid.RE_VALID_UID.match(series_uid):
                raise Refusal(f"{series_uid!r} is not a valid series UID.")
            # With these, a slice's name need not be compared with every source.
            self._source_inodes = {file.stat().st_ino for file in source.sources if file.exists()}
        self.series_uid = str(series_uid or uid.generate_uid(prefix=None))
        self._description = description
        self._frames, self._sources = source.frames, source.sources
        self._unit, self._padding = source.value_unit, source.padding

    def __len__(self) -> int:
        return self._grid.slices

    file_name = staticmethod(slice_name)

    def write_slice(self, index: int, values: Any, file: PathLike) -> None:
        """Write slice number `index`, counted from 0, whole or not at all, over any file but a source."""
        with blaming(file):
            path = Path(file)
            if path.exists() and path.stat().st_ino in self._source_inodes:
                spare_sources(path, self._sources)
            self._save(index, values, path)

    def _save(self, index: int, values: Any, file: Path) -> None:
        dataset = self._dataset(index, values)
        with replacing(file) as temporary:
            dataset.save_as(temporary, enforce_file_format=True)

    def _dataset(self, index: int, values: Any) -> Dataset:
        grid, values = self._grid, np.asarray(values)
        if not 0 <= index < len(self):
            raise Refusal(f"the series has slices 0 to {len(self) - 1}, and no slice {index}.")
        expected = (*grid.shape[-2:], grid.channels) if grid.channels else grid.shape[-2:]
        if values.shape != expected:
            raise Refusal(f"a slice of this series has shape {expected}, not {values.shape}.")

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
