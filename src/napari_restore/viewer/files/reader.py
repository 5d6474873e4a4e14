"""The napari reader, and the one place where a scan becomes a layer."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import napari
import numpy as np
from napari.utils.notifications import show_warning

from napari_restore.io import ReadError, Scan, read
from napari_restore.io.formats import format_by_ending
from napari_restore.io.protection import is_store
from napari_restore.io.reading import contains_image
from napari_restore.io.slices import SLICE_FORMATS, find_stacks
from napari_restore.viewer.files.overlap import spatial_axes, start_in
from napari_restore.viewer.layers.cursor_value import report_visible_value
from napari_restore.viewer.layers.value_unit import looks_like_ct

LayerData = tuple[Any, dict[str, Any], str]
SOFT_TISSUE_WINDOW = (-160.0, 240.0)
# The other formats are left to napari's own reader.
_FORMATS = ("dicom", "nifti", "nrrd", "metaimage", "ome-zarr", "zarr", "hdf5")
_CT_RANGE = (-1024.0, 3071.0)
_translations: WeakKeyDictionary[Scan, np.ndarray] = WeakKeyDictionary()  # saving needs them after closing


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """Return the reader for this plugin's formats, or None so that napari tries other plugins."""
    return _read if any(can_read(each) for each in _as_paths(path)) else None


def _holds_slices(path: Path) -> bool:
    """Whether `path` is a folder of numbered pictures, and not of scans that have previews beside them."""
    if is_store(path):
        return False
    with suppress(OSError):
        files = (file for file in path.iterdir() if not file.name.startswith("."))
        return bool(find_stacks(files)) and not contains_image(path, _FORMATS)
    return False


def can_read(path: Path) -> bool:
    if (path.is_file() and format_by_ending(path) in ("tiff", "jpeg")) or _holds_slices(path):
        return True
    return contains_image(path, _FORMATS)


def read_scans(paths: Sequence[Path], *, strict: bool = False) -> tuple[list[Scan], list[str]]:
    """Return all that can be read, and what to tell the user. Raise if nothing can, or if `strict`."""
    errors: list[ReadError] = []
    formats = (*_FORMATS, *(SLICE_FORMATS if any(map(_holds_slices, paths)) else ()))
    scans = read(paths, on_error=None if strict else errors.append, formats=formats)
    if errors and not scans:
        raise errors[0]
    for count, scan in enumerate(scans):
        _place(scan, scans[:count])
    # One line for each warning, though every part of a split series carries it.
    warned = {warning: scan.name for scan in reversed(scans) for warning in scan.warnings}
    notes = [f"{name}: {warning}" for warning, name in warned.items()]
    if errors:
        notes.append(f"{errors[0]} Files left out: {len(errors)}.")
    return scans, notes


def _read(path: str | list[str]) -> list[LayerData]:
    scans, notes = read_scans(_as_paths(path))
    if notes:
        show_warning("\n".join(notes))
    return [layer_data(scan) for scan in scans]


def _as_paths(path: str | list[str]) -> list[Path]:
    return [Path(each) for each in (path if isinstance(path, list) else [path])]


def layer_data(scan: Scan, **overrides: Any) -> LayerData:
    """Describe `scan` as an image layer. `overrides` are further arguments of the layer.

    The layer is scaled but not rotated or sheared, because napari cannot slice obliquely.
    """
    metadata: dict[str, Any] = {"scan": scan} if scan.sources else {}
    options: dict[str, Any] = {"name": scan.name, "rgb": scan.rgb, "metadata": metadata}
    if scan.spacing:
        options["scale"] = _scale(scan)
        options["units"] = tuple("mm" if step else "pixel" for step in scan.axis_spacing)
    if scan in _translations:
        options["translate"] = tuple(_translations[scan])
    if set(scan.axes) & set("TCZ") and "Q" not in scan.axes:
        options["axis_labels"] = tuple(scan.axes.removesuffix("S").lower())
    if scan.inverted:
        options["colormap"] = "gray_r"
    if unit := scan.value_unit or ("HU" if scan.format == "nifti" and _looks_like_ct(scan) else None):
        metadata["value_unit"] = unit
    if scan.padding:
        metadata["padding"] = scan.padding
    if window := scan.window or (SOFT_TISSUE_WINDOW if unit == "HU" else None):
        options["contrast_limits"] = window
        # napari confines the slider to the limits given, and layer data has no way to set its range.
        if viewer := napari.current_viewer():
            metadata["slider_range"] = _slider_range(scan, window, unit)
            viewer.layers.events.inserted.connect(_widen_contrast_slider)
            report_visible_value(viewer)
    return scan.values, options | overrides, "image"


def _looks_like_ct(scan: Scan) -> bool:
    """NIfTI names no unit."""
    is_grey = not scan.rgb and scan.values.ndim >= 2
    return is_grey and looks_like_ct(scan.slice(*(side // 2 for side in scan.values.shape[:-2])))


def _place(scan: Scan, opened_with: Sequence[Scan]) -> None:
    """Lay `scan` over the first scan that it overlaps. With none it starts at 0, as an array does."""
    viewer = napari.current_viewer()
    shown = [(layer.metadata.get("scan"), layer) for layer in (viewer.layers if viewer else ())]
    others = [
        (other, layer.scale, layer.translate)
        for other, layer in shown
        if other and layer.data is other.values
    ]
    others += [(other, _scale(other), _translations[other]) for other in opened_with]
    _translations[scan] = translate = np.zeros(len(scan.axis_spacing))
    for other, scale, offset in others:
        if (start := start_in(scan, other)) is not None:
            axes = zip(spatial_axes(scan)[::-1], spatial_axes(other)[::-1], start[::-1], strict=False)
            for own, axis, index in axes:
                translate[own] = round(offset[axis] + scale[axis] * index, 6)
            return


def _scale(scan: Scan) -> tuple[float, ...]:
    return tuple(step or 1.0 for step in scan.axis_spacing)


def _slider_range(scan: Scan, window: tuple[float, float], unit: str | None) -> tuple[float, float]:
    """Span the window and the values. A stack is sampled at its middle slice, to keep it lazy."""
    middle = [side // 2 for side in scan.values.shape[:-2]]
    pixels = scan.slice(*middle)
    finite = pixels[np.isfinite(pixels)].astype(float)
    ends = [*window, *(_CT_RANGE if middle and unit == "HU" else ())]
    return finite.min(initial=min(ends)), finite.max(initial=max(ends))


def _widen_contrast_slider(event: Any) -> None:
    layer = event.value
    if "slider_range" in layer.metadata:
        # Removed, so that layers which copy this metadata keep their own range.
        layer.contrast_limits_range = layer.metadata.pop("slider_range")
