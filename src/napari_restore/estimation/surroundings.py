"""How to fill holes, judged from the known pixels around them."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from napari_restore.estimation.noise_features import SIDE
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.estimation.texture import measure_texture
from napari_restore.numerics.arrays import Box, Field, Mask
from napari_restore.numerics.masks import bounding_box, widened

MARGIN = 16  # known pixels around the holes that are measured
# These choose a hint, and change no pixel: three patches, and a step in working units.
_WIDE_HOLE, _VISIBLE_STEP = 21, 0.015
_COARSE_CORRELATION = 0.4  # between neighbours, as in CT
# By trial for PSNR, on photographs, CT slices and cut bars. benchmarks/noisy_fills.py shows their effect.
_NEGLIGIBLE_NOISE = 0.002  # in working units
_NARROW_AND_WIDE = (9, 18)  # hole widths in pixels
_NARROW_MULTIPLE, _WIDE_MULTIPLES = 1.0, (2.4, 1.6)  # The latter are for coarse grain and for white noise.


def surroundings(holes: Mask, margin: int = MARGIN) -> Box:
    """The box around all holes, with a margin that grows with them."""
    box = bounding_box(holes) or ()
    return widened(box, max(margin, min(side.stop - 1 - side.start for side in box[1:]) // 4), holes.shape)


def hole_width(masks: Sequence[Mask]) -> float:
    """Four times the area over the outline: the side of a square, and twice the width of a long stroke."""
    area = sum(int(np.count_nonzero(holes)) for holes in masks)
    outline = sum(int(np.count_nonzero(np.diff(holes, axis=axis))) for holes in masks for axis in range(3))
    return 4 * area / (outline + 1)


def shows_smooth_fill(field: Field, known: Mask, holes: Mask) -> bool:
    """Whether the holes are wide, and most of their surroundings have a visible texture."""
    if hole_width([holes]) < _WIDE_HOLE:
        return False
    texture = measure_texture([(field, known)])
    return texture.step * texture.typical_step_ratio > _VISIBLE_STEP


def has_whole_cell(known: Mask) -> bool:
    """Without one, noise cannot be told from texture."""
    depth, rows, columns = known.shape[0], *(size // SIDE for size in known.shape[1:])
    cells = known[:, : rows * SIDE, : columns * SIDE].reshape(depth, rows, SIDE, columns, SIDE)
    return bool(cells.all(axis=(2, 4)).any())


def denoising_for_holes(model: NoiseModel, holes: Sequence[Mask]) -> float:
    """The weight with which to denoise the surroundings, over the noise level. 0: do not denoise them.

    ``model`` is in working units. White noise tells nothing about a hole's content. Coarse grain does, for a
    pixel or two. So it is kept beside narrow holes, and removed beside wide ones, where it would leave a
    blotchy rim.
    """
    if model.level < _NEGLIGIBLE_NOISE:
        return 0.0
    white = 1 - np.mean(model.spectrum().neighbour_correlations()) / _COARSE_CORRELATION
    beside_narrow = _NARROW_MULTIPLE if white > 0.5 else 0.0
    beside_wide = np.interp(white, (0, 1), _WIDE_MULTIPLES)
    return float(np.interp(hole_width(holes), _NARROW_AND_WIDE, (beside_narrow, beside_wide)))


def elastica_for_holes(parts: Sequence[tuple[Field, Mask, Mask]]) -> tuple[float, float]:
    """The bending b and the smoothing epsilon, from fields with their known pixels and their holes.

    Rough textures are best continued by short level lines and smooth ones by straight lines, so the
    cost of bending rises with regularity. In a drawing it must outweigh the length of the outline that
    is to cross the hole, and so grows with the square of the hole's width. The constants were chosen by
    trial for PSNR, on scratched photographs and CT slices and on drawings of bars and discs.
    """
    areas = []
    for field, known, holes in parts:
        near = ndimage.maximum_filter(holes, (1, 2 * MARGIN + 1, 2 * MARGIN + 1)) if holes.any() else True
        areas.append((field, known & near & ~holes))
    texture, width = measure_texture(areas), hole_width([holes for _, _, holes in parts])
    photograph = np.clip(0.6 * np.exp(10 * (texture.regularity - 0.38)), 0.1, 4), 1.8 * texture.step
    drawing = min(0.2 * width**2, 2000) if width > 4 else 1, 0.005 if width > 8 else 0.02
    # A photograph with much sky is nearly as flat, and its thin lines would be lost in narrow holes.
    flatness = np.clip(2 - texture.typical_step_ratio / np.interp(width, (12, 24), (0.03, 0.15)), 0, 1)
    bending, smoothing = np.power(photograph, 1 - flatness) * np.power(drawing, flatness)
    return float(bending), float(smoothing)
