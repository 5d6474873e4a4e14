"""The Inpaint widget's two kinds of run: fill a whole slice, or update a fill after a mask edit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from napari_restore.engine.run import Run
from napari_restore.numerics import masks
from napari_restore.viewer.running.request import RunInputs
from napari_restore.viewer.running.worker import RunUpdate

_UNFINISHED = 2  # equals neither False nor True, so the next incremental fill solves these pixels


class SliceFill:
    """Fills every hole of a slice, and keeps what an `IncrementalFill` needs."""

    pixels: np.ndarray
    image: np.ndarray
    missing: np.ndarray | None
    filled: np.ndarray
    """For each pixel of `image`: 0 if original, 1 if filled, or `_UNFINISHED`."""

    def __init__(
        self, inputs: RunInputs, read_holes: Callable[[], np.ndarray], **other_masks: np.ndarray
    ) -> None:
        self.inputs, self._read_holes, self._other_masks = inputs, read_holes, other_masks

    def __call__(self) -> tuple[np.ndarray, Run]:
        self.pixels, holes = self.inputs.layer_slice.read(), self._read_holes()
        missing = masks.missing(self.pixels, self.inputs.layer_slice.channel_axis)
        self.missing = missing if missing.any() else None
        self.filled = (holes | missing).view(np.uint8)
        return self.pixels, self.inputs.start(self.pixels, mask=holes, **self._other_masks)

    def can_update(self, inputs: RunInputs) -> bool:
        """Whether a fill with `inputs` would differ from this one only around changes of the mask."""
        old, new = self.inputs.layer_slice, inputs.layer_slice
        return (
            inputs.source is self.inputs.source
            and new.data is old.data
            and (new.index, new.spacing, inputs.settings) == (old.index, old.spacing, self.inputs.settings)
            and inputs.settings["weight"] is None  # a weight smooths every pixel
            # Patches may come from far away, and the result needs the recipe that says they were copied.
            and not inputs.copies_detail
        )


class IncrementalFill:
    """Solves only the surroundings of what has changed in the mask since `fill` was last written to."""

    box: masks.Box

    def __init__(self, fill: SliceFill, read_holes: Callable[[], np.ndarray]) -> None:
        self._fill, self._read_holes = fill, read_holes

    def __call__(self) -> tuple[np.ndarray, Run] | None:
        fill, holes = self._fill, self._read_holes()
        if fill.missing is not None:
            holes |= fill.missing
        # Comparing takes milliseconds, and napari does not say what an undo has changed.
        if (found := masks.refill_region(holes, holes.view(np.uint8) != fill.filled)) is None:
            return None
        self.box, self._stale = found
        self._holes = holes[self.box].copy()
        pixels = fill.pixels[self.box]
        return pixels, fill.inputs.start(pixels, mask=self._holes)

    def write(self, update: RunUpdate) -> RunUpdate:
        """Copy `update` into the fill, on the window's thread. Returns an update for the whole slice."""
        fill, stale = self._fill, self._stale
        fill.image[self.box][stale] = update.image[stale]
        fill.filled[self.box][stale] = self._holes[stale] if update.stop_reason else _UNFINISHED
        note = update.note if self._holes.any() else "The original pixels are back."
        # No single call reproduces a fill made stroke by stroke, so it has no recipe.
        return replace(update, before=fill.pixels, image=fill.image, note=note, recipe=None)
