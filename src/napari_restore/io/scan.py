"""The image and metadata that every format is read into."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.io.chunked import without_dask
from napari_restore.io.lazy_array import LazyArray, Ranges, as_slices

LAZY_PREFIX = "read-slices-"  # starts the name of a dask array with one task for each slice
_PLANES = ("sagittal", "coronal", "axial")  # by the LPS axis that is normal to each


@dataclass(frozen=True, eq=False)
class Scan:
    """An image with what is needed to measure, show and save it. None means that the file does not say.

    Attributes
    ----------
    values
        Pixels in real-world units, with axes (..., [slice,] row, column[, colour]). What is read on demand,
        such as a DICOM stack or a Zarr folder, is a lazy array; ``numpy.asarray`` loads it.
    name
        A label free of the patient's identifiers.
    spacing
        The distance between pixel centres in mm, for ([z,] row, column), wherever z lies in `axes`. Between
        slices it is taken along their normal. It has two entries if the file gives no slice step.
    value_unit
        "HU" for CT.
    window
        The values to show as black and white.
    padding
        The lowest and the highest value, inclusive, that the file tags as not data.
    inverted
        Low values are to be shown bright.
    channel_axis
        -1 if the last axis is colour.
    affine
        The 4 x 4 matrix from (slice, row, column, 1) to the patient's LPS coordinates in mm. A lone slice
        is slice 0. Unevenly spaced slices get their mean step, and a warning.
    sources
        The files that were read.
    format
        Such as "dicom", "nifti", "png", "tiff" or "npy", or "" if the image comes from no file.
    stored_dtype
        The type of the pixels in the file, before rescaling.
    frames
        For DICOM, each slice's file and its frame in that file (None if the file has only one), in the
        order of `numpy.ndindex` over the axes before the rows.
    warnings
        What the user should know before measuring, one sentence each.
    axes
        One letter for each axis of `values`, such as "TZCYX": T time, Z, C channel, Y row, X column,
        S colour samples, Q unknown. It ends in "YX" or "YXS". If it is not given, or does not fit `values`,
        it is derived from the shape, the format and the spacing.
    time_step
        The time between the frames along T, in seconds.
    channel_names
        The name of each channel along C, or empty.
    length_unit
        The unit in which the file states lengths, such as "um". Saving uses it again; `spacing` is in mm.
    icc_profile
        The colour profile that says how the values look.
    localiser
        It is a DICOM scout view, which only shows where other slices lie.
    header
        Further details of the file, which only the writer of the same format uses.
    """

    values: Any
    name: str
    spacing: tuple[float, ...] | None = None
    value_unit: str | None = None
    window: tuple[float, float] | None = None
    padding: tuple[float, float] | None = None
    inverted: bool = False
    channel_axis: int | None = None
    affine: np.ndarray | None = None
    # Paths often hold the patient's name, so they stay out of anything that prints a scan.
    sources: tuple[Path, ...] = field(default=(), repr=False)
    format: str = ""
    stored_dtype: np.dtype | None = None
    frames: tuple[tuple[Path, int | None], ...] = field(default=(), repr=False)
    warnings: tuple[str, ...] = ()
    axes: str = ""
    time_step: float | None = None
    channel_names: tuple[str, ...] = ()
    length_unit: str | None = None
    icc_profile: bytes | None = field(default=None, repr=False)
    header: dict[str, Any] = field(default_factory=dict, repr=False)
    localiser: bool = False

    def __post_init__(self) -> None:
        if set(self.axes) - set("TZCYXSQ"):
            raise ValueError(f"axes must consist of the letters T, Z, C, Y, X, S and Q, not {self.axes!r}.")
        ndim, plane = len(np.shape(self.values)), "YXS" if self.rgb else "YX"
        if len(self.axes) != ndim or self.axes.endswith("S") != self.rgb:
            has_z = len(self.spacing or ()) > 2 or self.affine is not None
            known = "TZ" if self.format in ("dicom", "nifti") else "Z" * has_z
            object.__setattr__(self, "axes", (known + plane).rjust(ndim, "Q")[-ndim:])

    @classmethod
    def from_file(cls, values: np.ndarray, path: Path, format: str, **known: Any) -> "Scan":
        return cls(values, path.stem, sources=(path,), format=format, stored_dtype=values.dtype, **known)

    @property
    def rgb(self) -> bool:
        """Whether the last axis is colour."""
        return self.channel_axis is not None

    @property
    def z_axis(self) -> int | None:
        """The axis along which slices form a volume: Z, or else the last unknown axis, or else None."""
        return z_axis_of(self.axes)

    @property
    def axis_spacing(self) -> tuple[float | None, ...]:
        """`spacing` with one entry for each axis but colour, which is None where there is no length."""
        plane = self.axes.removesuffix("S")
        known = dict(
            zip((len(plane) - 1, len(plane) - 2, self.z_axis), (self.spacing or ())[::-1], strict=False)
        )
        return tuple(known.get(axis) for axis in range(len(plane)))

    def ignored(self, values: Any) -> Any:
        """Return where `values`, which are all or part of this scan's, are tagged padding, or else None."""
        if self.padding is None:
            return None
        return (values >= self.padding[0]) & (values <= self.padding[1])

    def slice(self, *index: int) -> np.ndarray:
        """Return `values[index]` in memory. Reading one slice takes no longer in a long series."""
        values = self.values
        if _is_lazy_series(values) and len(index) == 1:
            # Indexing a dask array visits every chunk, so the slice's own task is called instead.
            (load,) = values.dask[(values.name, range(len(values))[index[0]], *[0] * (values.ndim - 1))]
            return load()[0]
        return np.asarray(without_dask(values)[index])

    def by_slice(self) -> Any:
        """Return `values`, in the form that is quickest to index by tuples of integers and slices."""
        if _is_lazy_series(self.values):
            return LazyArray(self.values.shape, self.values.dtype, self._read_slices)
        return without_dask(self.values)

    def _read_slices(self, ranges: Ranges) -> np.ndarray:
        return np.stack([self.slice(index)[as_slices(ranges[1:])] for index in ranges[0]])


def z_axis_of(axes: str) -> int | None:
    """Return the position of Z in `axes`, or else that of the last unknown axis, or else None."""
    return next((axes.rindex(letter) for letter in "ZQ" if letter in axes), None)


def plane_name(scan: Scan, axes: tuple[int, int] = (-2, -1)) -> str | None:
    """The plane nearest to that of two axes, counted from the last. None if the file does not say."""
    if scan.affine is None:
        return None
    columns = {-2: 1, -1: 2}
    if scan.z_axis is not None:
        columns[scan.z_axis - len(scan.axis_spacing)] = 0
    if not set(axes) <= columns.keys():
        return None
    down, along = (scan.affine[:3, columns[axis]] for axis in axes)
    normal = np.cross(down, along)
    return _PLANES[int(np.argmax(abs(normal)))] if normal.any() else None


def _is_lazy_series(values: Any) -> bool:
    return str(getattr(values, "name", "")).startswith(LAZY_PREFIX)
