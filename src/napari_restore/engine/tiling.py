"""Dividing an array into tiles. A tile is a slice or volume, or a part of one that is too large."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from napari_restore.engine.layout import Index, Layout
from napari_restore.numerics.arrays import Box
from napari_restore.numerics.resampling import Edges

# Fixed, and not taken from the free memory or an array's chunks, so that every machine gets the same pixels.
LARGEST_WHOLE = 2**24  # pixels of the result
TILE_SIDES = {2: 1024, 3: 128}
_ALIGNMENT = 8  # so that the pyramids of neighbouring tiles pair the same pixels


class Tile(NamedTuple):
    number: int
    stack_index: Index
    core: Box  # what it contributes
    extent: Box  # what it reads: the core and a margin


@dataclass(frozen=True)
class Tiling:
    """A sequence of tiles."""

    layout: Layout
    factors: tuple[float, ...]  # the result's size over the array's, along the spatial axes
    margins: tuple[int, ...]  # at each side of a tile; 0 along an axis that is not cut
    cuts: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, layout: Layout, factors: Sequence[float], margin: int | None) -> "Tiling":
        """Without a margin, slices and volumes stay whole however large they are."""
        shape, enlarged = layout.spatial_shape, replace(layout, shape=layout.enlarged(factors)).spatial_shape
        factors = tuple(new / old for new, old in zip(enlarged, shape, strict=True))
        counts = [1] * len(shape)
        if margin is not None and math.prod(shape) * math.prod(factors) > LARGEST_WHOLE:
            sides = (max(int(TILE_SIDES[len(shape)] / factor), 2 * margin) for factor in factors)
            counts = [-(-size // side) for size, side in zip(shape, sides, strict=True)]
        cuts = (
            (*(size * i // count // _ALIGNMENT * _ALIGNMENT for i in range(count)), size)
            for size, count in zip(shape, counts, strict=True)
        )
        return cls(layout, factors, tuple((margin or 0) * (count > 1) for count in counts), tuple(cuts))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """How many tiles there are along each pixel axis."""
        return (*self.layout.stack_shape, *(len(cuts) - 1 for cuts in self.cuts))

    @property
    def is_tiled(self) -> bool:
        """Whether slices or volumes are cut into parts."""
        return any(len(cuts) > 2 for cuts in self.cuts)

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __getitem__(self, number: int) -> Tile:
        return self.at(np.unravel_index(number, self.shape))

    def __iter__(self) -> Iterator[Tile]:
        return map(self.at, np.ndindex(self.shape))

    def at(self, position: Sequence[Any]) -> Tile:
        split = len(self.layout.stack_shape)
        core = tuple(slice(cuts[i], cuts[i + 1]) for cuts, i in zip(self.cuts, position[split:], strict=True))
        extent = tuple(
            slice(max(side.start - margin, 0), min(side.stop + margin, cuts[-1]))
            for side, margin, cuts in zip(core, self.margins, self.cuts, strict=True)
        )
        number = int(np.ravel_multi_index(tuple(position), self.shape))
        return Tile(number, tuple(map(int, position[:split])), core, extent)

    def samples(self, count: int) -> list[Tile]:
        """A few tiles from all over the array: evenly spaced slices, and tiles off the diagonal too."""
        if len(self) == 1:
            return list(self)
        positions = []
        for share in (np.arange(count) + 0.5) / count:
            number = int(share * math.prod(self.layout.stack_shape))
            tiles = self.shape[len(self.layout.stack_shape) :]
            across = [int((0.5 + (share - 0.5) * (axis + 1)) % 1 * size) for axis, size in enumerate(tiles)]
            positions.append((*np.unravel_index(number, self.layout.stack_shape), *across))
        return [self.at(position) for position in dict.fromkeys(positions)]

    def scattered(self) -> Iterator[Tile]:
        """All tiles, in steps of the golden ratio of their number, so that any first few are far apart."""
        step = round(0.618 * len(self))
        while math.gcd(step, len(self)) > 1:
            step += 1
        return (self[count * step % len(self)] for count in range(len(self)))

    def _enlarged(self, box: Box, origin: Sequence[int]) -> Box:
        return tuple(
            slice(*(round(end * factor) - round(start * factor) for end in (side.start, side.stop)))
            for side, start, factor in zip(box, origin, self.factors, strict=True)
        )

    def target(self, tile: Tile) -> tuple[int | slice, ...]:
        """Where a tile's core lies in the result."""
        return self.layout.selector(tile.stack_index, self._enlarged(tile.core, [0] * len(tile.core)))

    def core_of(self, tile: Tile) -> Box:
        """Where it lies in the tile's own result."""
        return self._enlarged(tile.core, [side.start for side in tile.extent])

    def edges(self, tile: Tile) -> list[Edges]:
        """Those of the pixels of a tile's result, along z, y and x."""
        spatial = [
            np.arange(round(side.start * factor), round(side.stop * factor) + 1) / factor - side.start
            for side, factor in zip(tile.extent, self.factors, strict=True)
        ]
        return [np.arange(2.0), *spatial][-3:]

    def chunks(self, enlarged: bool = False) -> list[tuple[int, ...]]:
        """The sizes of the cores along each pixel axis."""
        sizes = [
            tuple(b - a for a, b in pairwise(round(cut * factor) if enlarged else cut for cut in cuts))
            for cuts, factor in zip(self.cuts, self.factors, strict=True)
        ]
        return [*((1,) * size for size in self.layout.stack_shape), *sizes]
