"""The part of a Labels layer that a tool edits, and the image under it. Needs no Qt."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from napari.layers import Image, Labels

from napari_restore.numerics import mask_edits, masks
from napari_restore.numerics.arrays import Box
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.masks import index_in, write

Change = Callable[[np.ndarray], np.ndarray]
"""From the marked pixels to those that should be marked."""


@dataclass(frozen=True)
class MaskTarget:
    """Each edit is one step of the layer's undo, and returns how many pixels it added and removed."""

    mask: Labels
    source: Image
    plane: LayerSlice  # the whole slice in view
    box: Box  # of that slice; no pixel outside it is changed

    def whole(self) -> "MaskTarget":
        return replace(self, box=tuple(slice(0, size) for size in self.plane.shape))

    def marked(self) -> np.ndarray:
        return np.asarray(self.mask.data[index_in(self.mask, self.plane)]) != 0

    def edit(self, change: Change) -> tuple[int, int]:
        return self._edit(index_in(self.mask, self.plane), change)

    def edit_every_slice(self, change: Change) -> tuple[int, int]:
        """`change` gets all slices at once, with their rows and columns last."""
        return self._edit((slice(None),) * self.mask.ndim, change)

    def edit_slices(self, first: int, last: int, change: Change) -> tuple[int, int]:
        """`change` gets the slices from `first` to `last` of the last slider, along its first axis."""
        index = list(index_in(self.mask, self.plane))
        if len(index) == 2:
            raise ValueError(f"'{self.mask.name}' is one slice, which serves all. Press New for a stack.")
        index[slider_axis(self.plane) - len(self.plane.index)] = slice(first, last + 1)
        return self._edit(tuple(index), change)

    def _edit(self, index: tuple[int | slice, ...], change: Change) -> tuple[int, int]:
        absent = len(self.plane.index) - len(index)
        kept = [axis + absent for axis, entry in enumerate(index) if isinstance(entry, slice)]
        shown = [kept.index(axis) for axis in self.plane.axes]
        old = np.moveaxis(np.asarray(self.mask.data[index]) != 0, shown, (-2, -1))
        new, (rows, columns) = old.copy(), self.box
        new[..., rows, columns] = change(old)[..., rows, columns]
        return write(self.mask, index, np.moveaxis(new, (-2, -1), shown))

    def without_padding(self, pixels: np.ndarray) -> np.ndarray:
        padding = None if self.plane.padding is None else self.plane.ignored(self.plane.read())
        return pixels if padding is None else pixels & ~padding

    def colours(self) -> np.ndarray:
        """The slice's values, without an alpha channel."""
        return self.plane.read()[..., :3] if self.plane.rgb else self.plane.read()

    def position(self, world: Sequence[float]) -> np.ndarray:
        """The row and column at a position of the mouse. They may lie outside the slice."""
        point = np.asarray(self.mask.world_to_data(world))
        return point[[axis - len(self.plane.index) for axis in self.plane.axes]].round().astype(int)

    def contains(self, pixel: Sequence[int]) -> bool:
        return all(side.start <= at < side.stop for at, side in zip(pixel, self.box, strict=True))

    def similar(self, seed: tuple[int, ...], share: float) -> np.ndarray:
        """What is like `seed` within the box, to within a `share` of the contrast limits."""
        found = np.zeros(self.plane.shape, bool)
        found[self.box] = mask_edits.similar(self.colours(), seed, self.source.contrast_limits, share)[
            self.box
        ]
        return self.without_padding(found)

    def similar_range(self, seed: tuple[int, ...], share: float) -> list[float | None]:
        """The lowest and the highest value that `similar` selects in a grey image. None is an open end."""
        ends = mask_edits.similar_range(self.colours()[seed], self.source.contrast_limits, share)
        return [float(end) if np.isfinite(end) else None for end in ends]


def slider_axis(plane: LayerSlice) -> int:
    """The layer's last axis that has a slider, which is z in an axial view."""
    return max(axis for axis in range(len(plane.index)) if axis not in plane.axes)


def in_range(plane: LayerSlice, pixels: np.ndarray, low: float | None, high: float | None) -> np.ndarray:
    """Which `pixels`, of `plane` or a slice parallel to it, are within the range and are not padding."""
    found = masks.in_range(pixels[..., :3] if plane.rgb else pixels, low, high, plane.channel_axis)
    padding = plane.ignored(pixels)
    return found if padding is None else found & ~padding
