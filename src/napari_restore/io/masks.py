"""Mask files as people make them: painted, indexed, anti-aliased or once a JPEG."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps
from scipy import ndimage

from napari_restore.io.errors import as_read_error
from napari_restore.io.scan import Scan
from napari_restore.numerics.arrays import Mask

_PICTURE_ENDINGS = (".png", ".tif", ".tiff", ".gif", ".bmp", ".jpg", ".jpeg", ".webp")
_ONLY_PILLOW = _PICTURE_ENDINGS[3:]
_RINGING_SHARE = 0.25  # of the strongest mark; JPEG's ringing stays below this down to a quality of about 30
_RINGING_PIXELS = 16  # pixels: the side of JPEG's largest blocks


class MaskFile(NamedTuple):
    holes: Mask
    warnings: tuple[str, ...] = ()


def read_mask(path: Path, read_scan: Callable[[Path], Scan]) -> MaskFile:
    """The holes that a file marks, and any guess that this took. ``read_scan`` reads other image files."""
    if (values := _read_picture(path)) is not None:
        has_channels = values.ndim == 3
    else:
        scan = read_scan(path)
        values, has_channels = np.asarray(scan.values), scan.rgb
    marks, guesses = _marks_of_colours(values) if has_channels else (values, [])
    holes = marks != 0
    if _has_ringing(marks):
        holes = marks >= marks.max() / 2
        guesses.append(
            "has faint values beside its marks, as JPEG compression leaves. Only values of at least half "
            "the highest were taken for holes. Save the mask with two values to be exact."
        )
    if holes.mean() > 0.9:
        guesses.append("marks nearly every pixel. Holes must be nonzero and the rest 0: is it inverted?")
    return MaskFile(holes, tuple(f"The mask {path.name} {guess}" for guess in guesses))


def _read_picture(path: Path) -> NDArray[Any] | None:
    """Indices and transparency, which the readers of images drop. None if those readers serve."""
    if path.suffix.lower() not in _PICTURE_ENDINGS or path.is_dir():
        return None
    if path.suffix.lower() in _ONLY_PILLOW:
        with as_read_error(path), Image.open(path) as picture:
            return _values(picture)
    try:
        with Image.open(path) as picture:
            special = picture.mode in ("P", "LA") or (picture.mode == "L" and "transparency" in picture.info)
            return _values(picture) if special and getattr(picture, "n_frames", 1) == 1 else None
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None  # The format's own reader may succeed, and otherwise names the fault.


def _values(picture: Image.Image) -> NDArray[Any]:
    ImageOps.exif_transpose(picture, in_place=True)  # as images are read
    if picture.has_transparency_data:
        colours = np.asarray(picture.convert("RGBA"))
        if not colours[..., 3].all():
            return colours
    if picture.mode == "P":
        # A palette that only stores a picture in greys may list white first. Its black is the background.
        colours, indices = np.asarray(picture.convert("RGB")), np.asarray(picture)
        is_grey = (colours == colours[..., :1]).all()
        black = colours[..., 0] == 0
        return colours[..., 0] if is_grey and black.sum() > (indices == 0).sum() else indices
    return np.asarray(picture if picture.mode in ("1", "L") else picture.convert("RGBA"))


def _marks_of_colours(values: NDArray[Any]) -> tuple[NDArray[Any], list[str]]:
    """How strongly each pixel is marked, and the guesses made."""
    colours = values[..., :3].max(axis=-1)
    if values.shape[-1] < 4 or values[..., 3].all():
        return colours, []
    painted = values[..., 3] != 0
    if painted.mean() <= 0.5:
        return painted, []
    if not colours[painted].all() and colours[painted].any() and (colours[painted] == 0).mean() > 0.5:
        return colours * painted, [
            "has both transparency and marks on black. The marks were taken for holes."
        ]
    guess = "is mostly opaque, so its transparent pixels were taken for the holes."
    return values[..., 3] < values[..., 3].max(), [guess]


def _has_ringing(marks: NDArray[Any]) -> bool:
    """Whether faint values lie scattered near strong ones.

    Labels form areas of one value. An anti-aliased rim touches its stroke, and is part of the hole.
    """
    if marks.dtype == bool or marks.ndim < 2 or not marks.max() > 0 or marks.min() < 0:
        return False
    faint = (marks > 0) & (marks < _RINGING_SHARE * marks.max())
    if not faint.any():
        return False
    strong, leading = marks >= marks.max() / 2, (1,) * (marks.ndim - 2)
    rim, reach = (ndimage.maximum_filter(strong, (*leading, n, n)) for n in (3, 2 * _RINGING_PIXELS + 1))
    loose = faint & ~rim
    if loose.sum() < 0.2 * faint.sum() or (loose & reach).sum() < 0.9 * loose.sum():
        return False
    side = (*leading, 3, 3)
    solid = faint & (ndimage.minimum_filter(marks, side) == ndimage.maximum_filter(marks, side))
    # A soft brush fades steadily, whereas ringing has many local peaks.
    peaks = loose & (marks == ndimage.maximum_filter(marks, side))
    return bool(
        solid.sum() < 0.1 * faint.sum()
        and peaks.sum() > 0.05 * loose.sum()
        and len(np.unique(marks[faint])) > 2
    )
