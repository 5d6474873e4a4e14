"""Finding metal in a CT slice.

Most scanners clip at 3071 HU, which undiluted contrast agent and enamel can reach too. Metal lies far above
that, so its edge crosses the values just below the ceiling within a fraction of a pixel. The limits were
chosen by trial, on real spinal implants and on contrast agent in the vena cava. Under a lower ceiling,
dense bone reaches it too, so each region needs a steep edge of its own.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.numerics.arrays import Mask
from napari_restore.numerics.masks import bounding_box, widened

THRESHOLD = 2800.0  # HU
_CEILING, _LOWEST_CEILING, _BEYOND_TISSUE = 3071.0, 2900.0, 4500.0
_STEEP_EDGE = 900.0  # HU per pixel
# A plateau above the first may hide metal. Below the second, ordinary cortex has as steep an edge.
_LOWEST_PLATEAU, _LOWEST_USABLE_CEILING = 1000.0, 1900.0
_SHELL_ELONGATION = 6.0  # the squared outline over that of a disc of the same area
_TIP_REACH = 6  # pixels from an implant
_DENTINE, _ENAMEL_DEPTH = 1400.0, 3  # HU, and pixels from the edge
_LEAST_DOUBTFUL = 10  # pixels
_NEIGHBOURS = np.ones((3, 3), bool)


class MetalSearch(NamedTuple):
    metal: Mask
    doubtful: bool = False  # whether something that reaches the ceiling was not taken for metal
    low_ceiling: float | None = None  # in HU, if the slice is clipped where dense bone reaches


def _is_metal(values: NDArray[Any], region: Mask, threshold: float, ceiling: float) -> bool:
    inside = values[region]
    if inside.max() > _BEYOND_TISSUE:
        return True
    # Steps along the rows and columns overstate a round outline by 4 / pi.
    outline = np.pi / 4 * sum(np.count_nonzero(np.diff(np.pad(region, 1), axis=axis)) for axis in (0, 1))
    slope = (ceiling - threshold) * outline / (np.count_nonzero(inside < ceiling) + 1)
    ring = abs(ndimage.distance_transform_edt(~region) - 3) <= 0.5
    on_dentine = ring.any() and np.quantile(values[ring], 0.7) > _DENTINE
    is_enamel = on_dentine and ndimage.distance_transform_edt(region).max() < _ENAMEL_DEPTH
    # Cortex reaches a low ceiling in specks and in thin shells, whose edges are rather steep too.
    is_speck = np.count_nonzero(inside >= ceiling) < _LEAST_DOUBTFUL
    is_shell = outline**2 > _SHELL_ELONGATION * 4 * np.pi * inside.size and slope < 2 * _STEEP_EDGE
    is_cortex = ceiling < _LOWEST_CEILING and (is_speck or is_shell)
    return bool(slope > _STEEP_EDGE and not is_enamel and not is_cortex)


def _regions(plane: NDArray[Any], threshold: float, ceiling: float) -> tuple[Mask, Mask]:
    """The regions above the threshold that reach the ceiling, and those of them that look like metal."""
    labels, _ = ndimage.label((plane >= threshold) & (plane < np.inf), _NEIGHBOURS)
    reaching, metal = np.zeros((2, *plane.shape), bool)
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        box = widened(box, 4, plane.shape)
        values, region = np.nan_to_num(plane[box].astype(float)), labels[box] == label
        if values[region].max() >= ceiling:
            reaching[box] |= region
            metal[box] |= region & _is_metal(values, region, threshold, ceiling)
    return reaching, metal


def _search_under_low_ceiling(plane: NDArray[Any], ceiling: float) -> MetalSearch:
    metal = np.zeros(plane.shape, bool)
    if ceiling >= _LOWEST_USABLE_CEILING:
        reaching, metal = _regions(plane, ceiling - (_CEILING - THRESHOLD), ceiling)
        near = ndimage.maximum_filter(metal, 2 * _TIP_REACH + 1)
        metal = ndimage.binary_propagation(near & reaching, _NEIGHBOURS, reaching) & (plane >= ceiling)
    return MetalSearch(metal, bool(((plane == ceiling) & ~metal).any()), ceiling)


def search_metal(
    plane: NDArray[Any], threshold: float | None = None, *, low_ceilings: bool = True
) -> MetalSearch:
    """``plane`` is in HU. With a threshold, all that reaches it is metal."""
    finite = plane < np.inf
    if threshold is not None:
        return MetalSearch((plane >= threshold) & finite)
    top = float(plane[finite].max(initial=0))
    is_clipped = _LOWEST_PLATEAU <= top < _CEILING and np.count_nonzero(plane == top) > 2
    if is_clipped and top < _LOWEST_CEILING and low_ceilings:
        return _search_under_low_ceiling(plane, top)
    if top < _LOWEST_CEILING:
        return MetalSearch(np.zeros_like(finite))
    # Beside an implant, a part with a soft edge is more likely its tip than anything else.
    found, sure = _regions(plane, THRESHOLD, top if is_clipped else _CEILING)
    if not sure.any():
        return MetalSearch(sure, bool(np.count_nonzero(found) >= _LEAST_DOUBTFUL))
    box = widened(bounding_box(found) or (), 2, plane.shape)
    found[box] |= ndimage.binary_closing(found[box]) & (plane[box] > _DENTINE)
    return MetalSearch(found)


def find_metal(plane: NDArray[Any], threshold: float | None = None) -> Mask:
    return search_metal(plane, threshold).metal
