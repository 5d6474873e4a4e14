"""The metadata of OME-Zarr, versions 0.1 to 0.5: axes, scales and channels."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_restore.io.arrays import geometry
from napari_restore.io.arrays.geometry import OutputGrid
from napari_restore.io.errors import FileError
from napari_restore.io.units import LENGTHS, length_symbol, mm_per, seconds_per

_COLOURS = {"red": "FF0000", "green": "00FF00", "blue": "0000FF", "alpha": "FFFFFF"}


def ome_attributes(attributes: dict[str, Any]) -> dict[str, Any]:
    """Version 0.5 keeps under "ome" what earlier versions have at the top."""
    return attributes["ome"] if isinstance(attributes.get("ome"), dict) else attributes


@dataclass(frozen=True)
class Multiscale:
    """The full resolution of an image. Lists have one entry for each stored axis."""

    axes: str
    units: list[str | None]
    scale: np.ndarray
    translation: np.ndarray
    omero: dict[str, Any]

    @classmethod
    def parse(cls, ome: dict[str, Any], ndim: int) -> "Multiscale":
        image = ome["multiscales"][0]
        # Before version 0.3 the axes were always these five, and in 0.3 they were only names.
        axes = [{"name": axis} if isinstance(axis, str) else axis for axis in image.get("axes", "tczyx")]
        if len(axes) != ndim:
            raise FileError(
                f"its metadata names {len(axes)} axes, but its array has {ndim}. Export it again."
            )
        names = [axis["type"] if axis.get("type") in ("time", "channel") else axis["name"] for axis in axes]
        letters = list(geometry.axis_letters(names).replace("S", "Q"))
        spatial = [number for number, axis in enumerate(axes) if axis.get("type") == "space"]
        if any(letters[number] == "Q" for number in spatial):
            for number, letter in zip(spatial[::-1], "XYZ", strict=False):
                letters[number] = letter
        scale, translation = np.ones(ndim), np.zeros(ndim)
        steps = [
            step
            for part in (image["datasets"][0], image)
            for step in part.get("coordinateTransformations", ())
        ]
        for step in steps:
            if (kind := step["type"]) == "identity":
                continue
            if kind not in ("scale", "translation") or np.shape(step.get(kind)) != (ndim,):
                raise FileError(
                    f"its {kind} is not one number for each axis. Export it as OME-Zarr 0.4 or 0.5."
                )
            if kind == "scale":
                scale, translation = scale * step[kind], translation * step[kind]
            else:
                translation = translation + step[kind]
        scaled = any(step["type"] == "scale" for step in steps)
        units = [axis.get("unit") if scaled else None for axis in axes]
        return cls("".join(letters), units, scale, translation, ome.get("omero") or {})

    def scan_fields(self, shape: tuple[int, ...]) -> dict[str, Any]:
        """What a scan takes from this. A scale without a unit is not a length."""
        known: dict[str, Any] = {}
        if not {"Y", "X"} <= set(self.axes):
            raise FileError("its metadata names no two axes of space. Export it again.")
        spatial = [self.axes.index(letter) for letter in "ZYX" if letter in self.axes]
        symbols = [length_symbol(self.units[axis]) for axis in spatial]
        to_mm = np.array([LENGTHS[symbol][1] if symbol else np.nan for symbol in symbols])
        if spacing := geometry.positive_spacing((self.scale[spatial] * to_mm).tolist()):
            known |= {"spacing": spacing, "length_unit": symbols[-1]}
            if len(spacing) == len(spatial) and self.translation[spatial].any():
                steps, origin = ((part[spatial] * to_mm)[::-1] for part in (self.scale, self.translation))
                known["affine"] = geometry.from_directions(np.diag(steps), origin).get("affine")
        elif len(set(self.scale[spatial])) > 1:
            known["warnings"] = ("Its scale has no known unit, so it is not used as a spacing.",)
        time = self.axes.find("T")
        if time >= 0 and (seconds := seconds_per(self.units[time])) and self.scale[time] > 0:
            known["time_step"] = float(self.scale[time]) * seconds
        labels = tuple(str(channel.get("label") or "") for channel in self.omero.get("channels", ()))
        if "C" in self.axes and any(labels) and len(labels) == shape[self.axes.index("C")]:
            known["channel_names"] = labels
        return known


def output_axes(axes: str) -> str:
    """Return the role in OME-Zarr of each of an image's `axes`. Q is an axis without a type."""
    if "Z" not in axes and "Q" in axes:
        axes = "Z".join(axes.rsplit("Q", 1))
    if sum(letter in "CSQ" for letter in axes) > 1:
        raise FileError(
            f"OME-Zarr has room for one axis beside time and space, and this image has the axes {axes}. "
            "Save as HDF5 or NRRD."
        )
    return axes.replace("S", "C")


def output_order(axes: str) -> list[int]:
    """Return the transposition to the order that OME-Zarr requires."""
    roles = output_axes(axes)
    return sorted(range(len(roles)), key=lambda axis: "TCQZYX".index(roles[axis]))


def multiscale_entry(grid: OutputGrid, levels: int, original: Multiscale | None) -> dict[str, Any]:
    """Describe `levels` arrays, each with half the rows and columns of the one before."""
    roles, order = output_axes(grid.axes), output_order(grid.axes)
    axes, scale, translation = [], [], []
    for axis in order:
        unit, step, start = _calibration(grid, axis, roles[axis], original)
        kind = {"T": "time", "C": "channel", "Q": None}.get(roles[axis], "space")
        entry = {"name": roles[axis].lower(), "type": kind, "unit": unit}
        axes.append({key: value for key, value in entry.items() if value})
        scale.append(step)
        translation.append(start)
    datasets = []
    for level in range(levels):
        steps = np.multiply(scale, [1] * (len(order) - 2) + [2**level] * 2)
        starts = translation + (steps - scale) / 2  # the centre of the pixels that were averaged
        transformations = [{"type": "scale", "scale": steps.tolist()}]
        if starts.any():
            transformations.append({"type": "translation", "translation": starts.tolist()})
        datasets.append({"path": str(level), "coordinateTransformations": transformations})
    return {"axes": axes, "datasets": datasets, "type": "mean"}


def _calibration(
    grid: OutputGrid, axis: int, role: str, original: Multiscale | None
) -> tuple[str | None, float, float]:
    """Return an axis's unit, and its step and first position in that unit."""
    step, unit, size = grid.steps[axis], *(("second", 1.0) if role == "T" else LENGTHS[grid.unit])
    if original and (before := original.axes.find(role)) >= 0:
        own_unit, own_step = original.units[before], float(original.scale[before])
        own_size = mm_per(own_unit) or seconds_per(own_unit) or np.nan
        if step is None or np.isclose(abs(own_step) * own_size / grid.factors[axis], step, atol=0):
            start = float(original.translation[before]) + grid.starts[axis] * own_step
            return own_unit, own_step / grid.factors[axis], start
    if step is None:
        return None, 1.0, 0.0
    start = grid.starts[axis] * grid.factors[axis] * step
    if grid.affine is not None and role in "XYZ":
        # OME-Zarr cannot rotate, so only a grid along the axes of LPS has a position in it.
        steps = grid.affine[:3, 2::-1]
        start = grid.affine["XYZ".index(role), 3] if np.allclose(steps, np.diag(abs(np.diag(steps)))) else 0
    return unit, float(f"{step / size:.15g}"), float(start / size)


def omero_entry(grid: OutputGrid, low: float, high: float, original: Multiscale | None) -> dict[str, Any]:
    """The channels' names and looks. `low` and `high` are the range of the values."""
    roles = output_axes(grid.axes)
    count = grid.shape[roles.index("C")] if "C" in roles else 1
    if original and len(original.omero.get("channels", ())) == count:
        return {key: value for key, value in original.omero.items() if key != "version"}
    colours = list(_COLOURS.items())[:count] if "S" in grid.axes and count <= len(_COLOURS) else []
    window = {"min": low, "max": high, "start": low, "end": high}
    channels = [
        {"label": label, "color": colour, "window": window, "active": True}
        for label, colour in colours or [(name, "FFFFFF") for name in grid.channel_names]
    ]
    return {"channels": channels} if channels else {}
