"""The napari reader, and the one place where a scan becomes a layer."""

from collections.abc import Callable
from typing import Any

import napari
import numpy as np

from napari_restore.io import Scan, is_dicom_image, read_dicom

LayerData = tuple[np.ndarray, dict[str, Any], str]
SOFT_TISSUE_WINDOW = (-160.0, 240.0)


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[LayerData]] | None:
    """Return the reader for one DICOM image, or None so that other plugins get their turn."""
    paths = path if isinstance(path, list) else [path]
    return _read if len(paths) == 1 and is_dicom_image(paths[0]) else None


def _read(path: str | list[str]) -> list[LayerData]:
    return [layer_data(read_dicom(path[0] if isinstance(path, list) else path))]


def layer_data(scan: Scan, **overrides: Any) -> LayerData:
    """Describe `scan` as an image layer. `overrides` are further arguments of the layer."""
    metadata: dict[str, Any] = {}
    options: dict[str, Any] = {"name": scan.name, "rgb": scan.rgb, "metadata": metadata}
    if scan.spacing:
        options.update(scale=scan.spacing, units=("mm",) * len(scan.spacing))
    if scan.inverted:
        options["colormap"] = "gray_r"
    if scan.value_unit:
        metadata["value_unit"] = scan.value_unit
    if scan.padding:
        metadata["padding"] = scan.padding
    if window := scan.window or (SOFT_TISSUE_WINDOW if scan.value_unit == "HU" else None):
        options["contrast_limits"] = window
        # napari confines the slider to the limits given, and layer data has no way to set its range.
        if viewer := napari.current_viewer():
            finite = scan.values[np.isfinite(scan.values)].astype(float)
            metadata["slider_range"] = finite.min(initial=window[0]), finite.max(initial=window[1])
            viewer.layers.events.inserted.connect(_widen_contrast_slider)
    return scan.values, options | overrides, "image"


def _widen_contrast_slider(event: Any) -> None:
    layer = event.value
    if "slider_range" in layer.metadata:
        # Taken out, so that layers which copy this metadata keep their own range.
        layer.contrast_limits_range = layer.metadata.pop("slider_range")
