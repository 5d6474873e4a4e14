"""Saving an image with the geometry of the scan that it was made from."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_restore.atomic import replacing
from napari_restore.engine.pipeline import COPIED_TEXTURE
from napari_restore.engine.recipe import Recipe
from napari_restore.io import slices
from napari_restore.io.destination import check_destination, check_not_source, output_format, replacing_folder
from napari_restore.io.errors import FileError, as_write_error
from napari_restore.io.formats import FORMATS, PathLike, data_file
from napari_restore.io.pixels import WriteRequest
from napari_restore.io.placement import locate
from napari_restore.io.scan import Scan

_DESCRIPTION_LENGTH = 960  # DICOM holds 1024 characters, and every step must be named within them.


def write(
    path: PathLike,
    image: Any,
    source: Scan | None = None,
    *,
    description: str = "",
    origin: Sequence[float] | None = None,
    factors: float | Sequence[float] | None = None,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
) -> None:
    """Save `image`, whole or not at all.

    Parameters
    ----------
    path
        Its ending gives the format, such as .dcm, .nii.gz, .tif, .nrrd, .ome.zarr or .h5. A folder, a name
        with no ending or one that ends in a slash gets a DICOM series, or numbered TIFF slices if the
        source is TIFF, PNG or JPEG.
    image
        In the source's units and order of axes. A lazy or mapped array is read a slice at a time.
    source
        The scan that `image` was made from, which gives the geometry. DICOM needs a DICOM source.
    description
        How the image was processed, for the file's header.
    origin
        The source's index ([slice,] row, column) at which a cropped region or a single slice starts.
    factors
        The zoom along ([slice,] row, column), or one number for rows and columns. By default it is the
        ratio of the shapes along each axis where that is a whole number, and else 1.
    dtype
        The type to store, if not the image's own. Integers are rounded and saturated.
    overwrite
        Replace an earlier output. A source is never replaced.

    Raises
    ------
    WriteError
        If the format cannot hold the image, or `path` exists or cannot be written to.
    """
    image = image if hasattr(image, "shape") and hasattr(image, "dtype") else np.asarray(image)
    with as_write_error(path):
        module, request = _prepare(path, image, source, overwrite, dtype, origin=origin, factors=factors)
        with (replacing_folder if request.folder else replacing)(Path(path).resolve()) as temporary:
            module.write(temporary, replace(request, description=description))


def check_target(
    path: PathLike, source: Scan | None, shape: Sequence[int], overwrite: bool = False, **options: Any
) -> None:
    """Raise the `WriteError` that `write` would with these `options`, before the image is computed."""
    with as_write_error(path):
        _prepare(path, np.broadcast_to(np.uint8(0), shape), source, overwrite, **options)


def describe_recipe(recipe: Recipe) -> str:
    """Summarise `recipe` in one line for a file's header. Arrays and possible paths are left out."""
    room = _DESCRIPTION_LENGTH // len(recipe.steps)
    steps = ", then ".join(_describe_step(step, room) for step in recipe.steps)
    return f"napari-restore {recipe.version} {steps}"


def _describe_step(recipe: Recipe, room: int) -> str:
    settings = [
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in (recipe.settings | recipe.chosen).items()
        if re.fullmatch(r"[\w-]+|[-+\d.e]+|[(\[][\d., ]{1,24}[)\]]", str(value)) and value is not None
    ]
    # A reader of the file must learn that detail was invented, however little room there is.
    caveat = "".join(f" with {name}" for name in recipe.chosen.get("stages", ()) if name == COPIED_TEXTURE)
    while settings and len(recipe.task + caveat + ", ".join(settings) + "(), then ") > room:
        settings.pop()
    return f"{recipe.task}({', '.join(settings)}){caveat}"


def _prepare(
    path: PathLike, image: Any, source: Scan | None, overwrite: bool, dtype: Any = None, **geometry: Any
) -> tuple[ModuleType, WriteRequest]:
    """Run every check, and return the format's module and the request to give it."""
    own = _storable(image.dtype)
    check_not_source(Path(path).resolve(), source.sources if source else ())
    name, folder = output_format(path)
    check_destination(Path(path).resolve(), folder=folder, overwrite=overwrite)
    if (detached := data_file(Path(path).resolve())) and detached.exists():
        with as_write_error(detached):
            check_not_source(detached, source.sources if source else ())
            # Without its header it is what a killed run left.
            check_destination(detached, folder=False, overwrite=overwrite or not Path(path).exists())
    placement, module = locate(image.shape, source, **geometry), FORMATS[name].load()
    if name == "dicom" and folder and source and source.format in slices.SLICE_FORMATS:
        module = slices
    stored = own if dtype is None else _storable(dtype)
    request = WriteRequest(
        image, source, placement, stored, dtype is not None, folder, path=Path(path).resolve()
    )
    return module, replace(request, dtype=module.choose_dtype(request))


def _storable(dtype: DTypeLike) -> np.dtype:
    """Return the nearest type that every format but PNG has."""
    try:
        given = np.dtype(dtype)
    except TypeError:
        raise FileError(f"{dtype!r} is not a NumPy type. Try float32, int16 or uint8.") from None
    if given.kind not in "biuf":
        raise FileError(f"pixels must be real numbers, not {given}.")
    if given.kind == "f":
        return np.dtype(np.float32 if given.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if given.kind == "b" else given.newbyteorder("=")
