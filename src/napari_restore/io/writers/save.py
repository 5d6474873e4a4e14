"""The one call that saves an image, and the checks that come before it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from napari_restore.engine.atomic import replacing
from napari_restore.engine.recipe import Recipe
from napari_restore.io.scan import Scan
from napari_restore.io.writers import target
from napari_restore.io.writers.dicom import DicomSeries, check_dicom
from napari_restore.io.writers.grid import Grid, place
from napari_restore.io.writers.nifti import write_nifti
from napari_restore.io.writers.pixels import Output, planes
from napari_restore.io.writers.plain import png_dtype, write_npy, write_png, write_tiff
from napari_restore.io.writers.target import PathLike, Refusal

_WRITERS = {"nifti": write_nifti, "tiff": write_tiff, "png": write_png, "npy": write_npy}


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
        Its ending gives the format: .dcm, .ima, .nii, .nii.gz, .tif, .tiff, .png or .npy. A folder, a name
        with no ending or one that ends in a slash gets a DICOM series.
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
        If the format cannot hold the image, or the place is taken or cannot be written to.
    """
    image = image if hasattr(image, "shape") and hasattr(image, "dtype") else np.asarray(image)
    with target.blaming(path):
        own = _storable(image.dtype)
        kind, grid, stored = _plan(path, source, image.shape, overwrite, origin, factors, dtype, image)
        file = Path(path).resolve()
        if kind == "tiff" and own == np.float64:
            own = np.dtype(np.float32)  # ITK, for one, reads no 64-bit TIFF
        if kind in _WRITERS:
            with replacing(file) as temporary:
                _WRITERS[kind](temporary, Output(image, source, grid, stored or own, description))
            return
        assert source is not None
        series = DicomSeries(source, grid, description)
        with (target.replacing_folder if kind == "series" else replacing)(file) as staged:
            for index, plane in enumerate(planes(image, grid)):
                with replacing(staged / target.slice_name(index) if kind == "series" else staged) as member:
                    series.dataset(index, plane).save_as(member, enforce_file_format=True)


def check_target(
    path: PathLike,
    source: Scan | None,
    shape: Sequence[int],
    overwrite: bool = False,
    *,
    origin: Sequence[float] | None = None,
    factors: float | Sequence[float] | None = None,
    dtype: DTypeLike | None = None,
) -> None:
    """Raise the `WriteError` that `write` would for an image of `shape`, before the image is made."""
    with target.blaming(path):
        _plan(path, source, shape, overwrite, origin, factors, dtype)


def describe(recipe: Recipe) -> str:
    """Sum up `recipe` in one line for a file's header. Arrays and possible paths are left out."""
    settings = [
        f"{name}={value:.4g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in (recipe.settings | recipe.chosen).items()
        if re.fullmatch(r"[\w-]+|[-+\d.e]+|[(\[][\d., ]{1,24}[)\]]", str(value)) and value is not None
    ]
    return f"napari-restore {recipe.version} {recipe.task}({', '.join(settings)})"


def _plan(
    path: PathLike,
    source: Scan | None,
    shape: Sequence[int],
    overwrite: bool,
    origin: Sequence[float] | None,
    factors: float | Sequence[float] | None,
    dtype: DTypeLike | None,
    image: Any = None,
) -> tuple[str, Grid, np.dtype | None]:
    """Return the format, the grid and the type to store, which is None for the image's own."""
    target.spare_sources(Path(path).resolve(), source.sources if source else ())
    kind = target.format_of(path)
    target.check_place(Path(path).resolve(), folder=kind == "series", overwrite=overwrite)
    grid = place(shape, source, origin, factors)
    stored = None if dtype is None else _storable(dtype)
    if kind in ("dicom", "series"):
        check_dicom(source, grid)
        if stored is not None:
            raise Refusal("DICOM takes its pixel type from the source. Leave dtype out.")
    if kind == "dicom" and grid.slices > 1:
        raise Refusal(
            f"a DICOM file takes one slice, not {grid.slices}. Give a folder's name to get a series."
        )
    if kind == "png":
        if grid.slices > 1:
            raise Refusal(f"PNG holds one slice, not {grid.slices}. Save as TIFF or NIfTI.")
        stored = stored or png_dtype(source, grid, image)
        if stored is not None and stored.char not in "BH":
            raise Refusal(f"PNG is saved as uint8 or uint16, not as {stored}. Save as TIFF.")
    if kind == "nifti" and grid.channels:
        own = source.stored_dtype if source else getattr(image, "dtype", None)
        if grid.channels not in (3, 4) or np.dtype(stored or own or np.uint8) != np.uint8:
            raise Refusal(
                "NIfTI holds colour only as 8-bit RGB or RGBA. Ask for dtype uint8, or save as TIFF."
            )
        stored = np.dtype(np.uint8)
    return kind, grid, stored


def _storable(dtype: DTypeLike) -> np.dtype:
    """Return the nearest type that every format but PNG has."""
    try:
        given = np.dtype(dtype)
    except TypeError:
        raise Refusal(f"{dtype!r} is not a NumPy type. Try float32, int16 or uint8.") from None
    if given.kind not in "biuf":
        raise Refusal(f"pixels must be real numbers, not {given}.")
    if given.kind == "f":
        return np.dtype(np.float32 if given.itemsize <= 4 else np.float64)
    return np.dtype(np.uint8) if given.kind == "b" else given.newbyteorder("=")
