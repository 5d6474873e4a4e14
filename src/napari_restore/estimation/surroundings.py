"""How to fill holes, judged from the known pixels around them."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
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
_RIM_REACH = 8  # pixels along each profile; the last two steps show the ground's texture
_RIM_CELL = 4  # Profiles that start in one cell of this side are not taken as independent.
_RIM_PROFILES = 4000  # More would only take longer.
_RIM_FALSE_ALARMS = 1e-3
_LEAST_PROFILES, _SMALL_HOLE_FACTOR = 8, 4
_FAINTEST_RIM = 0.01  # a step in working units


def surroundings(holes: Mask, margin: int = MARGIN) -> Box:
    """The box around all holes, with a margin that grows with them."""
    box = bounding_box(holes) or ()
    return widened(box, max(margin, min(side.stop - 1 - side.start for side in box[1:]) // 4), holes.shape)


def hole_width(masks: Sequence[Mask], spacing: Sequence[float] = ()) -> float:
    """Four times the area over the outline: the side of a square, and twice the width of a long stroke.

    In a volume a voxel's face is its volume over its size along that axis. So the further apart the slices
    are, the nearer the width is to that within a slice.
    """
    sizes = spacing if len(spacing) == 3 else (1, 1, 1)
    area = sum(int(np.count_nonzero(holes)) for holes in masks)
    outline = sum(
        int(np.count_nonzero(np.diff(holes, axis=axis))) / sizes[axis] for holes in masks for axis in range(3)
    )
    return 4 * area / (outline + 1)


def shows_smooth_fill(field: Field, known: Mask, holes: Mask) -> bool:
    """Whether the holes are wide, and most of their surroundings have a visible texture."""
    if hole_width([holes]) < _WIDE_HOLE:
        return False
    texture = measure_texture([(field, known)])
    return texture.step * texture.typical_step_ratio > _VISIBLE_STEP


def rim_width(field: Field, known: Mask, holes: Mask) -> int:
    """By how many pixels the holes must grow to cover the rim of a mark. 0 if they show none.

    Only known pixels are read, along profiles that lead away from the holes. If the mask has nothing to do
    with the picture, a step along a profile is as likely up as down. With ``s`` the sum of the steps' signs
    in each cell, ``sum(s)**2 / sum(s**2)`` then exceeds ``x`` with a chance below ``2 exp(-x / 2)``, whatever
    the texture (Hoeffding's inequality). A rim fades the same way all round, and so exceeds it.

    Shading can do that too, so the median step must also be visible, and exceed the steps further out.
    Marks may differ in colour, so each group of holes is tested, and then all together. A small hole has too
    few cells to pass. Its profiles must nearly all agree instead, on a step that is several times as large.
    """
    starts, steps = _outward_steps(field, known, holes)
    if not starts.size:
        return 0
    cells = starts // np.array([[1], [_RIM_CELL], [_RIM_CELL]])
    occupied = np.zeros(cells.max(axis=1) + 1, bool)
    occupied[*cells] = True
    groups = ndimage.label(occupied, np.ones((3, 3, 3)))[0][*cells]
    cell_numbers = np.ravel_multi_index(tuple(cells), occupied.shape)
    # The statistic is at most the number of cells, so smaller groups cannot pass.
    sizes = np.bincount(groups[np.unique(cell_numbers, return_index=True)[1]])
    large = np.flatnonzero(sizes > 2 * np.log(2 / _RIM_FALSE_ALARMS))
    tested = [groups > 0, *(groups == group for group in large if np.count_nonzero(sizes) > 1)]
    limit = 2 * np.log(2 * len(tested) * len(field) / _RIM_FALSE_ALARMS)
    return max(_fading_steps(s[:, group], cell_numbers[group], limit) for s in steps for group in tested)


def _outward_steps(field: Field, known: Mask, holes: Mask) -> tuple[NDArray[np.intp], Field]:
    """Where the profiles start, and their steps as (channel, step, profile): NaN past an unknown pixel."""
    padded = np.pad(holes, ((0, 0), (2, 2), (2, 2)))
    touches = padded[:, 1:-3, 2:-2] | padded[:, 3:-1, 2:-2] | padded[:, 2:-2, 1:-3] | padded[:, 2:-2, 3:-1]
    found = np.flatnonzero(touches & known)
    z, y, x = starts = np.array(np.unravel_index(found[:: len(found) // _RIM_PROFILES + 1], holes.shape))
    inward = sum(padded[z, y + 2 + i, x + 2 + j] * complex(i, j) for i in range(-2, 3) for j in range(-2, 3))
    path = y + 1j * x - np.arange(_RIM_REACH)[:, None] * np.exp(1j * np.angle(inward))
    rows, columns = np.rint([path.real, path.imag]).astype(int)
    y, x = rows.clip(0, holes.shape[1] - 1), columns.clip(0, holes.shape[2] - 1)
    usable = np.logical_and.accumulate(known[z, y, x] & (y == rows) & (x == columns))
    steps = np.diff(np.where(usable, field[:, z, y, x], np.nan), axis=1)
    steps[:, (np.diff(y, axis=0) == 0) & (np.diff(x, axis=0) == 0)] = np.nan  # A slanted path repeats pixels.
    return starts, steps


def _fading_steps(steps: Field, cells: NDArray[np.intp], limit: float) -> int:
    """How many steps in a row go the way of the first, if that one passes the test of `rim_width`."""
    sums = np.bincount(np.unique(cells, return_inverse=True)[1], np.sign(np.nan_to_num(steps[0])))
    is_significant = sums.sum() ** 2 > limit * np.square(sums).sum()
    is_unanimous = abs(sums.sum()) >= 0.9 * np.isfinite(steps[0]).sum() >= _LEAST_PROFILES
    if not (is_significant or is_unanimous):
        return 0

    def median(values: Field) -> float:
        return float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0

    fading, texture = (
        np.array([median(np.sign(sums.sum()) * step) for step in steps]),
        median(abs(steps[-2:])),
    )
    if fading[0] <= (_FAINTEST_RIM + 2 * texture) * (1 if is_significant else _SMALL_HOLE_FACTOR):
        return 0
    return int(np.logical_and.accumulate(fading > _FAINTEST_RIM + texture / 2).sum())


def has_whole_cell(known: Mask) -> bool:
    """Without one, noise cannot be told from texture."""
    depth, rows, columns = known.shape[0], *(size // SIDE for size in known.shape[1:])
    cells = known[:, : rows * SIDE, : columns * SIDE].reshape(depth, rows, SIDE, columns, SIDE)
    return bool(cells.all(axis=(2, 4)).any())


def denoising_for_holes(model: NoiseModel, holes: Sequence[Mask], spacing: Sequence[float] = ()) -> float:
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
    return float(np.interp(hole_width(holes, spacing), _NARROW_AND_WIDE, (beside_narrow, beside_wide)))


def elastica_for_holes(
    parts: Sequence[tuple[Field, Mask, Mask]], spacing: Sequence[float] = ()
) -> tuple[float, float]:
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
    texture, width = measure_texture(areas), hole_width([holes for _, _, holes in parts], spacing)
    photograph = np.clip(0.6 * np.exp(10 * (texture.regularity - 0.38)), 0.1, 4), 1.8 * texture.step
    drawing = min(0.2 * width**2, 2000) if width > 4 else 1, 0.005 if width > 8 else 0.02
    # A photograph with much sky is nearly as flat, and its thin lines would be lost in narrow holes.
    flatness = np.clip(2 - texture.typical_step_ratio / np.interp(width, (12, 24), (0.03, 0.15)), 0, 1)
    bending, smoothing = np.power(photograph, 1 - flatness) * np.power(drawing, flatness)
    return float(bending), float(smoothing)
