"""The axes and position of an image on its way from or to a file."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_restore.io.dicom.source import slice_position
from napari_restore.io.pixels import WriteRequest
from napari_restore.io.scan import z_axis_of
from napari_restore.io.units import length_symbol

_POSITION_TOLERANCE_MM = 0.05


def axis_letters(names: Sequence[object]) -> str:
    """Return the letter for each name of an axis, such as "time". Unknown and repeated names give Q."""
    known = {"time": "T", "channel": "C", "channels": "C"} | {name.lower(): name for name in "TZCYXS"}
    letters = [known.get(str(name).lower(), "Q") for name in names]
    return "".join(letter if letters.count(letter) == 1 else "Q" for letter in letters)


def scan_order(axes: str) -> tuple[tuple[int, ...], str]:
    """Return the transposition that puts rows, columns and colour last, and the axes after it."""
    if not {"Y", "X"} <= set(axes):
        letters = list(axes.replace("Y", "Q").replace("X", "Q"))
        # Rows and columns are then the last two axes that can be, which may have no name.
        free = [axis for axis, letter in enumerate(letters) if letter in "QZ"]
        rows, columns = (free if len(free) > 1 else range(len(axes)))[-2:]
        letters[rows], letters[columns] = "Y", "X"
        axes = "".join(letters)
    # Channels that are stored side by side go before z, which keeps each channel's volume together.
    last = "ZYXS" if axes.find("C") > axes.index("Y") else "YXS"
    order = tuple(sorted(range(len(axes)), key=lambda axis: last.find(axes[axis])))
    return order, "".join(axes[axis] for axis in order)


def positive_spacing(steps: Sequence[float | None]) -> tuple[float, ...] | None:
    """Return the known steps of ([z,] row, column), or None without those of rows and columns."""
    known = [abs(float(step)) if step is not None and np.isfinite(step) else 0.0 for step in steps]
    return tuple(filter(None, known)) if all(known[-2:]) else None


def from_directions(directions: np.ndarray, origin: np.ndarray) -> dict[str, Any]:
    """Return a scan's geometry, from the steps in LPS along (column, row[, slice]) as a matrix's rows."""
    steps, start = np.zeros((3, 3)), np.zeros(3)
    count, size = directions.shape
    steps[:count, :size], start[:size] = directions, origin
    normal = np.cross(steps[0], steps[1])
    if not np.isfinite([*steps.flat, *start]).all() or np.linalg.matrix_rank(steps) < count:
        return {"warnings": ("Its directions are not invertible, so its geometry is not used.",)}
    normal /= np.linalg.norm(normal)
    if count == 2:
        steps[2] = normal
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = steps[::-1].T, start
    across, down, step = np.linalg.norm(steps, axis=1).tolist()
    distance = float(abs(steps[2] @ normal))
    tilt = np.degrees(np.arccos(min(1, distance / step)))
    warning = f"Tilt of {tilt:.1f} degrees: slices are as stored, so views across them are sheared."
    return {
        "spacing": (distance, down, across)[-count:],
        "affine": affine,
        "warnings": (warning,) * int(tilt > 0.1),
    }


@dataclass(frozen=True)
class OutputGrid:
    """The axes of an image to be saved. Tuples have one entry for each letter of `axes`."""

    axes: str
    shape: tuple[int, ...]
    steps: tuple[float | None, ...]  # in mm, and along T in seconds
    starts: tuple[float, ...]  # the first pixel's index in the source
    factors: tuple[float, ...]
    affine: np.ndarray | None
    channel_names: tuple[str, ...]
    unit: str  # the key of `units.LENGTHS` to state lengths in

    @classmethod
    def of(cls, request: WriteRequest, *, position_needs_z: bool = False) -> "OutputGrid":
        """With `position_needs_z`, a lone slice that lies outside the plane z = 0 gets a Z of length 1."""
        source, placement = request.source, request.placement
        colour, count = int(bool(placement.channels)), len(placement.shape)
        own = source.axes.removesuffix("S") if source else "YX"
        own = own[: len(source.values.shape) - colour - 2] + "YX" if source else own
        axes = own.rjust(count, "Z" if source and source.affine is not None else "Q")
        z = z_axis_of(axes)
        sizes: dict[int | None, float | None] = {}
        if source:
            sizes.update(zip((count - 1, count - 2, z), (source.spacing or ())[::-1], strict=False))
            sizes[axes.find("T")] = source.time_step
        steps = [
            size / placement.factors[axis] if (size := sizes.get(axis)) else None for axis in range(count)
        ]
        starts, affine = placement.centre(0).tolist(), _affine(request, z)
        kept = len(request.image.shape) - colour
        if position_needs_z and kept == 2 and affine is not None and affine[2, 1:].any():
            kept, axes, steps[-3] = 3, "ZYX", steps[-1 if z is None else z]
        names = source.channel_names if source and "C" in axes[-kept:] else ()
        if names:
            channel = axes.index("C") - len(axes)
            names = names[round(starts[channel]) :][: placement.shape[channel]]
            names = names if len(names) == placement.shape[channel] else ()
        return cls(
            axes[-kept:] + "S" * colour,
            (*placement.shape[-kept:], *[placement.channels] * colour),
            (*steps[-kept:], *[None] * colour),
            (*starts[-kept:], *[0] * colour),
            (*placement.factors[-kept:], *[1] * colour),
            affine,
            names,
            length_symbol(source and source.length_unit) or "mm",
        )

    @property
    def spatial(self) -> list[int]:
        """The positions of the columns, the rows and, if there is one, z."""
        z = z_axis_of(self.axes)
        return [self.axes.index("X"), self.axes.index("Y"), *([] if z is None else [z])]

    @property
    def spacing(self) -> tuple[float, ...] | None:
        return positive_spacing([self.steps[axis] for axis in self.spatial[::-1]])

    @property
    def time_step(self) -> float | None:
        return self.steps[self.axes.index("T")] if "T" in self.axes else None


def _affine(request: WriteRequest, z: int | None) -> np.ndarray | None:
    """Return the matrix from the output's (slice, row, column, 1) to LPS."""
    source, placement = request.source, request.placement
    if source is None or source.affine is None:
        return None
    to_source, centre = np.eye(4), placement.centre(0)
    for row, axis in enumerate((z, -2, -1)):
        if axis is not None:
            to_source[row, row], to_source[row, 3] = 1 / placement.factors[axis], centre[axis]
    affine = source.affine @ to_source
    # The matrix of a DICOM series is inexact if its slices are unevenly spaced, which gives a warning.
    if source.frames and source.warnings:
        found = [slice_position(source.frames, placement, index) for index in range(placement.shape[-3])]
        if all(position is not None for position in found):
            positions = np.array(found)
            even = np.linspace(positions[0], positions[-1], len(found))
            affine[:3, 3] = even[0]
            affine[:3, 0] = even[1] - even[0] if len(even) > 1 else affine[:3, 0]
            if (error := np.linalg.norm(positions - even, axis=1).max()) > _POSITION_TOLERANCE_MM:
                warnings.warn(
                    f"This format spaces slices evenly, which moves some by up to {error:.2g} mm. "
                    "Save as DICOM to keep each position.",
                    stacklevel=2,
                )
    return affine
