"""The napari writers, which derive a layer's crop and zoom in its scan from the layer's transform."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from napari.utils.notifications import show_warning
from napari.utils.transforms import CompositeAffine

from napari_restore.engine.recipe import Recipe
from napari_restore.io import ReadError, Scan, WriteError, read, tiff_reading
from napari_restore.io.destination import output_format
from napari_restore.io.errors import FileError, as_read_error, as_write_error
from napari_restore.io.formats import format_by_ending
from napari_restore.io.placement import locate
from napari_restore.io.scan import z_axis_of
from napari_restore.io.writing import describe_recipe
from napari_restore.viewer.files.layer_file import LayerFile
from napari_restore.viewer.files.reader import layer_data
from napari_restore.viewer.layers.axes import AXES_KEY
from napari_restore.viewer.layers.provenance import (
    DESCRIPTION_KEY,
    DTYPE_KEY,
    FILE_KEY,
    MARKS_KEY,
    PARTIAL,
    STEPS_KEY,
    describe_marks,
)
from napari_restore.viewer.open_files import check_not_open

_TRANSFORM = ("scale", "translate", "rotate", "shear")


def _write_layer(ending: str, path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Save an image layer. A `path` that names no format gets `ending`, since not every dialog adds it."""
    name_is_final = ending == os.sep or format_by_ending(path) is not None
    full_path = path if name_is_final and ending != os.sep else path + ending
    try:
        # The dialog has asked about overwriting, but only for the name without the added ending.
        file = prepare_file(full_path, data, attributes, overwrite=name_is_final)
        file.write()
    except WriteError as error:
        # napari takes a ValueError to mean that no writer was found, and would drop the message.
        raise OSError(str(error)) from error
    if file.warning:
        show_warning(file.warning)
    return [str(Path(full_path))]


write_tiff = partial(_write_layer, ".tif")
write_dicom = partial(_write_layer, ".dcm")
write_series = partial(_write_layer, os.sep)
write_nifti = partial(_write_layer, ".nii.gz")
write_png = partial(_write_layer, ".png")
write_jpeg = partial(_write_layer, ".jpg")
write_ome_tiff = partial(_write_layer, ".ome.tif")
write_npy = partial(_write_layer, ".npy")
write_nrrd = partial(_write_layer, ".nrrd")
write_metaimage = partial(_write_layer, ".mha")
write_ome_zarr = partial(_write_layer, ".ome.zarr")
write_zarr = partial(_write_layer, ".zarr")
write_hdf5 = partial(_write_layer, ".h5")


def prepare_file(path: str, data: Any, attributes: dict[str, Any], overwrite: bool) -> LayerFile:
    """Read all that saving needs from the viewer, on the window's thread. Raises `WriteError`."""
    image = data[0] if attributes.get("multiscale") else data
    metadata = attributes.get("metadata", {})
    scan: Scan | None = metadata.get("scan")
    if scan is None and "iso_gradient_mode" in attributes:  # which only a Labels layer has
        scan = _scan_under_labels(image, attributes)
    geometry = _origin_and_factors(scan, attributes) if scan else None
    with as_write_error(path):
        check_not_open(Path(path))
        kind, _ = output_format(path)
        if kind == "dicom" and scan and scan.frames and geometry is None:
            raise FileError(
                "the layer does not lie within the rows, columns and slices of its DICOM source. "
                "Move it back, or save as NIfTI or TIFF."
            )
    sides = image.shape[:-1] if attributes.get("rgb") else image.shape
    axes = [axis for axis, side in enumerate(sides) if side > 1]
    # PNG and JPEG are always 2-D, and keep their source if possible, because that decides their bit depth.
    flat_formats = ("tiff", "npy") if geometry and min(sides[-2:]) > 1 else ("tiff", "npy", "png", "jpeg")
    is_whole = scan is not None and tuple(scan.values.shape[: -2 - scan.rgb]) == tuple(sides[:-2])
    keeps_axes = is_whole and geometry and min(sides[-2:]) > 1
    if len(axes) == 2 < len(sides) and kind in flat_formats and not keeps_axes:
        # One slice of a stack, along whichever axes, is saved as a 2-D image.
        image = image[tuple(slice(None) if axis in axes else 0 for axis in range(len(sides)))]
        scan, geometry = _scan_from_layer(image, scan, attributes, axes), None
    elif geometry is None:
        scan = _scan_from_layer(image, scan, attributes, list(range(len(sides))))
    assert scan is not None
    options = {"overwrite": overwrite, **(geometry or {})}
    if kind in ("png", "jpeg"):
        image, options["dtype"] = _for_png(image, attributes)
    elif kind == "tiff" and attributes.get("rgb") and metadata.get(DTYPE_KEY) in ("uint8", "uint16"):
        options["dtype"] = metadata[DTYPE_KEY]
    steps = metadata.get(STEPS_KEY, metadata.get("recipe"))
    description = describe_recipe(steps) if isinstance(steps, Recipe) else metadata.get(DESCRIPTION_KEY, "")
    if PARTIAL in metadata.get(MARKS_KEY, ()):
        description = f"Partial result of {description}"
    return LayerFile(path, image, scan, description, options, describe_marks(metadata))


def _scan_under_labels(labels: Any, attributes: dict[str, Any]) -> Scan | None:
    """The geometry of the open scan within which a segmentation lies, unless several differ."""
    found = []
    for layer in _layers():
        scan = layer.metadata.get("scan")
        if scan and layer.data is scan.values and (geometry := _origin_and_factors(scan, attributes)):
            with suppress(FileError):
                locate(labels.shape, scan, **geometry)
                found.append(scan)
    if not found or not all(np.array_equal(scan.affine, found[0].affine) for scan in found):
        return None
    return replace(found[0], value_unit=None, window=None, padding=None, inverted=False, frames=(), format="")


def _for_png(image: Any, attributes: dict[str, Any]) -> tuple[Any, str | None]:
    """The pixels and the type to store. Values beyond the range of the original are saturated."""
    original = attributes.get("metadata", {}).get(DTYPE_KEY)
    if original in ("uint8", "uint16"):
        return image, original
    if original is None or not attributes.get("rgb"):
        return image, None
    white = attributes["contrast_limits"][1]
    if white <= 1:  # colours as fractions
        return image * 255, "uint8"
    return image, "uint8" if white <= 255 else "uint16"


def _origin_and_factors(scan: Scan, attributes: dict[str, Any]) -> dict[str, Any] | None:
    """Return the layer's origin and factors in `scan`, or None if it is rotated or starts outside."""
    # The user may have moved or calibrated the source's layer, and results then follow it.
    shown = (layer.as_layer_data_tuple()[1] for layer in _layers() if layer.data is scan.values)
    ndim = scan.values.ndim - scan.rgb
    if len(attributes["scale"]) != ndim:
        return None
    reference = next(shown, None) or layer_data(scan)[1]
    to_scan = np.linalg.solve(_to_world(reference, ndim), _to_world(attributes, ndim))
    steps = np.diag(to_scan)[:-1]
    origin = to_scan[:-1, -1] + 0.5 - steps / 2
    if not np.allclose(to_scan[:-1, :-1], np.diag(steps), atol=1e-6) or min(steps) <= 0 or min(origin) < -0.5:
        return None
    return {"origin": origin.round(4).tolist(), "factors": (1 / steps).round(6).tolist()}


def _to_world(attributes: dict[str, Any], ndim: int) -> np.ndarray:
    given = {name: attributes[name] for name in _TRANSFORM if name in attributes}
    to_physical = CompositeAffine(**{"scale": (1,) * ndim, "translate": (0,) * ndim} | given, ndim=ndim)
    return attributes.get("affine", np.eye(ndim + 1)) @ to_physical.affine_matrix


def _scan_from_layer(image: Any, scan: Scan | None, attributes: dict[str, Any], axes: list[int]) -> Scan:
    """Describe an image that is saved without a patient position, by the layer's own pixel size."""
    lengths = np.linalg.norm(_to_world(attributes, len(attributes["scale"]))[:-1, :-1], axis=0)
    mm_per_pixel: list[float | None] = []
    if scan is None:
        scan, mm_per_pixel = _original_header(attributes.get("metadata", {}))
    named = attributes.get("metadata", {}).get(AXES_KEY) or (scan.axes.removesuffix("S") if scan else "")
    leading = named[:-2] if len(named) == len(lengths) == len(axes) else "Q" * (len(axes) - 2)
    z = z_axis_of(leading)
    spacing: list[float] = []
    for axis in (axes[-1], axes[-2], *([] if z is None else [axes[z]])):
        size = lengths[axis] * attributes["units"][axis]
        if size.check("[length]"):
            spacing.insert(0, size.to("mm").magnitude)
        elif len(mm_per_pixel) == len(lengths) and (step := mm_per_pixel[axis]):
            spacing.insert(0, lengths[axis] * step)
        else:
            break
    return replace(
        scan or Scan(image, ""),
        values=image,
        spacing=tuple(spacing) if len(spacing) > 1 else None,
        channel_axis=-1 if attributes.get("rgb") else None,
        affine=None,
        frames=(),
        axes=leading + ("YXS" if attributes.get("rgb") else "YX"),
        channel_names=scan.channel_names if scan and _has_all_channels(image, leading, scan) else (),
    )


def _has_all_channels(image: Any, leading_axes: str, scan: Scan) -> bool:
    count = image.shape[leading_axes.index("C")] if "C" in leading_axes else 1
    return count == len(scan.channel_names)


def _layers() -> list[Any]:
    viewer = napari.current_viewer()
    return list(viewer.layers) if viewer else []


def _original_header(metadata: dict[str, Any]) -> tuple[Scan | None, list[float | None]]:
    """The scan of a picture that another plugin opened, and the mm in one unit of each axis's scale.

    A TIFF's pixels are not read. There is no scan if the file has gone or no longer has the layer's shape.
    """
    path, shape, scale = metadata.get(FILE_KEY, ("", (), ()))
    kind = format_by_ending(path)
    if kind in ("tiff", "png", "jpeg"):
        with suppress(ReadError), as_read_error(path):
            scan = (tiff_reading.read(Path(path), pixels=False) if kind == "tiff" else read(path))[0]
            if scan.values.shape == shape and len(scale) == len(scan.axis_spacing):
                steps = zip(scan.axis_spacing, scale, strict=True)
                return scan, [step and step / abs(own) for step, own in steps]
            if scan.rgb and sorted(scan.values.shape) == sorted(shape):  # shown without its orientation
                return scan, []
    return None, []
