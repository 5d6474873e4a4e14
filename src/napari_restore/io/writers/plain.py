"""TIFF, PNG and NumPy files."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.io.scan import Scan
from napari_restore.io.writers.grid import Grid
from napari_restore.io.writers.pixels import Output, finite_range, plain_text
from napari_restore.io.writers.target import Refusal

_CLASSIC_TIFF_BYTES = 2**32 - 2**25  # offsets have 32 bits, and the tags need room too
_MM_PER_CM, _MM_PER_INCH = 10, 25.4


def write_npy(file: Path, output: Output) -> None:
    shape = tuple(int(size) for size in output.image.shape)
    with file.open("wb") as stream:
        header = {"descr": output.dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(stream, header)
        stream.writelines(plane.tobytes() for plane in output.planes())


def write_tiff(file: Path, output: Output) -> None:
    import tifffile

    shape, channels = tuple(output.image.shape), output.grid.channels
    big = math.prod(shape) * output.dtype.itemsize > _CLASSIC_TIFF_BYTES
    ndim = len(shape) - bool(channels)
    axes = "TZYX"[-ndim:].rjust(ndim, "Q") + "S" * bool(channels)
    metadata: dict[str, Any] = {"axes": axes}
    options: dict[str, Any] = {}
    # Centimetres are the one metric unit of TIFF's own tags. The slice step goes where ImageJ keeps it.
    if spacing := [step / _MM_PER_CM for step in output.grid.spacing(output.source)]:
        options = {"resolution": (1 / spacing[-1], 1 / spacing[-2]), "resolutionunit": "CENTIMETER"}
        metadata["unit"] = "cm"
        if len(spacing) > 2 and ndim > 2:
            metadata["spacing"] = spacing[-3]
    if output.description:
        metadata["Info"] = output.description
    # tifffile drops an ImageJ stack's axes of length 1 on reading.
    suits_imagej = not (big or channels or 1 in shape) and ndim <= 4 and output.dtype.char in "BHhf"
    tifffile.imwrite(
        file,
        output.planes(),
        shape=shape,
        dtype=output.dtype,
        photometric="rgb" if channels > 2 else "minisblack",
        planarconfig="contig" if channels else None,
        bigtiff=big,
        imagej=suits_imagej,
        metadata=metadata,
        **options,
    )


def write_png(file: Path, output: Output) -> None:
    import imagecodecs
    from PIL import Image, PngImagePlugin

    plane = next(output.planes())
    if plane.ndim == 3 and plane.dtype == np.uint16:  # Pillow has no 16-bit colour
        file.write_bytes(imagecodecs.png_encode(plane))
        return
    notes = PngImagePlugin.PngInfo()
    if output.description:
        notes.add_text("Description", plain_text(output.description, 1024))
    spacing = output.grid.spacing(output.source)
    dpi = (_MM_PER_INCH / spacing[-1], _MM_PER_INCH / spacing[-2]) if spacing else None
    Image.fromarray(plane).save(file, "PNG", pnginfo=notes, dpi=dpi)


def png_dtype(source: Scan | None, grid: Grid, image: Any = None) -> np.dtype | None:
    """Choose 8 or 16 bits, or None if only the image, which is not given, could tell.

    The source's values decide, so that a result which overshoots them a little is merely saturated.
    """
    if source is not None:
        leading = source.values.ndim - (3 if grid.channels else 2)
        index = np.clip(np.rint(grid.centre(0)), 0, np.array(grid.source_shape) - 1).astype(int)[:-2]
        values = source.slice(*index[len(index) - leading :])
        stored = np.dtype(source.stored_dtype or values.dtype)
    elif image is not None:
        values = np.asarray(image)
        stored = values.dtype
    else:
        return None
    low, high = finite_range(values)
    cure = "Save as TIFF, NIfTI or DICOM, or map the values to 0..255 and ask for dtype uint8."
    if low < -0.5 or high > 65535.5:
        unit = f" {source.value_unit}" if source and source.value_unit else ""
        raise Refusal(f"PNG holds 0 to 65535, and the values run from {low:g} to {high:g}{unit}. {cure}")
    if stored.kind == "f" and high < 2 and (values % 1 > 0).any():
        raise Refusal(f"PNG holds whole numbers, and the values run from {low:g} to {high:g}. {cure}")
    has_16_bits = stored.kind in "iu" and stored.itemsize == 2
    return np.dtype(np.uint16 if has_16_bits or high > 255.5 else np.uint8)
