"""Labels and Shapes layers as the mask of an image."""

import math
from collections.abc import Callable

import numpy as np
from napari.components import Dims
from napari.layers import Image, Labels, Shapes
from napari.utils import CyclicLabelColormap

from napari_restore.viewer.layers.layer_slice import LayerSlice, geometry_of, matching_slices
from napari_restore.viewer.layers.provenance import MASK_KEY
from napari_restore.viewer.layers.shapes import all_outlines, outlines, rasterised

_MAX_OUTLINED_PIXELS = 1024**2  # napari traces the whole slice again at each undo
_THIN_OUTLINE_SIDE = 256  # of an image; in a larger one a pixel is too small on screen for an outline
_COLOURS = (
    "#FFD500",
    "#00E5FF",
    "#FF4DD2",
    "#4DFF4D",
    "#FF7A1A",
)  # bright, unlike napari's first, a dark brown
_SHAPE_OPACITY = 0.6
_TINT_OPACITY = 0.2


def new_mask(source: Image, plane: LayerSlice) -> Labels:
    """An empty mask that lies exactly over `source`."""
    shape = plane.data.shape[: source.ndim]
    try:
        data = np.zeros(shape, np.uint8)
    except MemoryError:
        raise ValueError(
            f"A mask for '{source.name}' needs {math.prod(shape) / 1e9:.1f} GB of memory. "
            "Mark the holes in a Shapes layer instead."
        ) from None
    mask = Labels(data, name=f"{source.name} mask", metadata={MASK_KEY: True}, **geometry_of(source))
    make_translucent(mask, plane)
    return mask


def make_translucent(mask: Labels | Shapes, plane: LayerSlice) -> None:
    """Draw `mask` so that it stands out from a grey image, and the fill shows through it."""
    if isinstance(mask, Labels) and mask.colormap.name == "label_colormap":  # napari's default
        mask.colormap = CyclicLabelColormap(colors=["transparent", *_COLOURS])
    if isinstance(mask, Labels) and math.prod(plane.shape) <= _MAX_OUTLINED_PIXELS:
        mask.opacity = 1
        if not mask.contour:
            mask.contour = 1 if max(plane.shape) <= _THIN_OUTLINE_SIDE else 2
    elif isinstance(mask, Shapes) and (mask.face_color == 1).all():  # white, napari's default
        mask.face_color = mask.current_face_color = "transparent"
        mask.edge_color = mask.current_edge_color = _COLOURS[0]
        mask.opacity = _SHAPE_OPACITY  # a line covers its whole hole
    else:
        mask.opacity = min(mask.opacity, _TINT_OPACITY)


def hole_reader(
    mask: Labels | Shapes | None, source: Image, plane: LayerSlice, dims: Dims
) -> Callable[[], np.ndarray]:
    """A thread-safe function that returns which pixels of `plane` are marked, as a new array."""
    if isinstance(mask, Labels):
        data, index = mask.data[0] if mask.multiscale else mask.data, index_in(mask, plane)
        return lambda: np.asarray(data[index]) != 0
    found = [] if mask is None else outlines(mask, source, dims)
    return lambda: rasterised(found, plane)


def stack_hole_reader(
    mask: Labels | Shapes | None, source: Image, plane: LayerSlice, dims: Dims
) -> Callable[[tuple[int, ...]], np.ndarray]:
    """Like `hole_reader`, for any slice parallel to `plane`, given by its slider indices."""
    if isinstance(mask, Labels):
        data, axes = mask.data[0] if mask.multiscale else mask.data, len(index_in(mask, plane))

        def read(slice_index: tuple[int, ...]) -> np.ndarray:
            at = iter(slice_index)
            index = tuple(entry if isinstance(entry, slice) else next(at) for entry in plane.index)
            return np.asarray(data[index[-axes:]]) != 0

        return read
    if mask is None:
        return lambda _: rasterised([], plane)
    found, match = all_outlines(mask, source, dims), matching_slices(source, mask, dims)

    def draw(slice_index: tuple[int, ...]) -> np.ndarray:
        own = match(slice_index)
        return rasterised([outline for outline in found if outline.slice_index == own], plane)

    return draw


def write(mask: Labels, index: tuple[int | slice, ...], marked: np.ndarray) -> tuple[int, int]:
    """Mark just these pixels of `mask.data[index]`, as one undo step. Counts those added and removed."""
    changed = np.nonzero((np.asarray(mask.data[index]) != 0) != marked)
    within, is_added = iter(changed), marked[changed]
    where = tuple(
        next(within) + (entry.start or 0) if isinstance(entry, slice) else np.full(is_added.size, entry)
        for entry in index
    )
    # One call for each value, since napari takes an array of values only as a list.
    with mask.block_history():
        for value, chosen in ((0, ~is_added), (mask.selected_label or 1, is_added)):
            if chosen.any():
                mask.data_setitem(tuple(along[chosen] for along in where), value)
    return int(is_added.sum()), int((~is_added).sum())


def paintable_copy(mask: Labels | Shapes | None, source: Image, plane: LayerSlice, dims: Dims) -> Labels:
    """A new mask with the holes of every slice of a Shapes layer, or those of a pyramid's slice in view."""
    copy = new_mask(source, plane)
    if isinstance(mask, Shapes):
        slices, read = (
            np.moveaxis(copy.data, plane.axes, (-2, -1)),
            stack_hole_reader(mask, source, plane, dims),
        )
        for slice_index in np.ndindex(slices.shape[:-2]):
            slices[slice_index][read(slice_index)] = 1
    elif mask is not None:
        copy.data[plane.index] = hole_reader(mask, source, plane, dims)()
    copy.refresh()
    return copy


def fits(mask: Labels, plane: LayerSlice) -> bool:
    shape, wanted = tuple(mask.data.shape), tuple(plane.data.shape[: len(plane.index)])
    return shape == wanted[-len(shape) :] and plane.axes[0] >= len(wanted) - len(shape)


def index_in(mask: Labels, plane: LayerSlice) -> tuple[int | slice, ...]:
    """Where `plane` lies in `mask`. A mask with fewer axes applies to every slice, as napari draws it."""
    shape, wanted = tuple(mask.data.shape), tuple(plane.data.shape[: len(plane.index)])
    if not fits(mask, plane):
        raise ValueError(
            f"The mask '{mask.name}' is {' x '.join(map(str, shape))} pixels, but the image is "
            f"{' x '.join(map(str, wanted))}. Choose another mask, or press New."
        )
    return plane.index[-len(shape) :]
