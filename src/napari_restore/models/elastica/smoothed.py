"""The smoothed elastica energy and its exact gradient.

With ``d = sqrt(|grad u|^2 + epsilon^2)`` the energy is ``sum (a + b div(grad u / d)^2) d``, averaged over
all choices of forward or backward differences, which removes direction bias and checkerboards. It is
taken tile by tile: a tile's temporaries stay in cache, its mirrored rim makes borders reflect, and
tiles far from any hole are left out.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_restore.numerics.arrays import Field, Flat, Mask, Scalars, Vectors, zero_fields
from napari_restore.numerics.grid import Offsets, at
from napari_restore.numerics.jit import ONE, ZERO, inline, kernel
from napari_restore.numerics.smoothing import mirrored
from napari_restore.numerics.threads import in_parallel, thread_count

REACH = 2
"""The radius of the stencil of the energy's gradient, in pixels."""

_TILES = {2: (1, 52, 92), 3: (8, 12, 44)}  # by trial
_VECTOR = 16  # Rows of a multiple of this many values are aligned alike.
_TILES_PER_THREAD = 12  # by trial: for fewer, a thread costs more than it saves

Boxes = NDArray[np.int64]
"""One row per tile: its first plane, row and column, then its depth, height and width."""


class _Scratch(NamedTuple):
    image: Scalars
    gradient: Scalars
    moment: Scalars  # the energy's derivative by the curvature
    normal: Vectors  # later the energy's derivative by grad u
    length: Flat  # d
    cost: Flat  # a + b k^2
    energy: Flat


class _Constants(NamedTuple):
    a: np.float32
    b: np.float32
    epsilon: np.float32
    steps: tuple[np.float32, ...]
    side_step: int  # 1 for all choices of differences
    stiffness: bool  # put the local mean of 1 / d in the gradient's place


@inline
def _slope(values: Flat, k: _Constants, i: int, axis: int, ahead: Offsets) -> np.float32:
    return (values[at(i + ahead[axis])] - values[at(i)]) * k.steps[axis]


@inline
def _divergence(s: _Scratch, k: _Constants, i: int, c: int, ahead: Offsets) -> np.float32:
    total = ZERO
    for axis in range(len(k.steps)):
        total += (s.normal[axis][c][at(i)] - s.normal[axis][c][at(i - ahead[axis])]) * k.steps[axis]
    return total


@inline
def _add_one_sided(s: _Scratch, k: _Constants, first: int, count: int, ahead: Offsets) -> None:
    channels, axes = len(s.image), len(k.steps)
    for n in range(count):
        i, squared = first + n, k.epsilon * k.epsilon
        for c in range(channels):
            for axis in range(axes):
                squared += _slope(s.image[c], k, i, axis, ahead) ** 2
        length = s.length[at(i)] = np.sqrt(squared)
        for c in range(channels):
            for axis in range(axes):
                s.normal[axis][c][at(i)] = _slope(s.image[c], k, i, axis, ahead) * (ONE / length)
    if k.stiffness:
        for c in range(channels):
            for n in range(count):
                i, total = first + n, ZERO
                for axis in range(axes):
                    total += ONE / s.length[at(i + ahead[axis])] + ONE / s.length[at(i - ahead[axis])]
                s.gradient[c][at(i)] += total / np.float32(2 * axes)
        return
    for n in range(count):
        i, cost = first + n, k.a
        for c in range(channels):
            curvature = _divergence(s, k, i, c, ahead)
            cost += k.b * curvature * curvature
            s.moment[c][at(i)] = (k.b + k.b) * curvature * s.length[at(i)]
        s.cost[at(i)] = cost
        s.energy[at(i)] += cost * s.length[at(i)] - k.a * k.epsilon
    for n in range(count):
        i, along = first + n, ZERO
        for c in range(channels):
            for axis in range(axes):
                along += _slope(s.moment[c], k, i, axis, ahead) * s.normal[axis][c][at(i)]
        inverse = ONE / s.length[at(i)]
        stretch = s.cost[at(i)] + along * inverse
        for c in range(channels):
            for axis in range(axes):
                turn = _slope(s.moment[c], k, i, axis, ahead) * inverse
                s.normal[axis][c][at(i)] = stretch * s.normal[axis][c][at(i)] - turn
    for c in range(channels):
        for n in range(count):
            s.gradient[c][at(first + n)] -= _divergence(s, k, first + n, c, ahead)


@kernel
def _evaluate(
    image: Field, boxes: Boxes, k: _Constants, s: _Scratch, gradient: Field, energies: NDArray[np.float64]
) -> None:
    _, planes, rows, columns = image.shape
    rim = REACH if len(k.steps) == 3 else 0
    sides = len(range(0, 2 ** len(k.steps), k.side_step))
    for tile in range(len(boxes)):
        z0, y0, x0 = boxes[tile, 0], boxes[tile, 1], boxes[tile, 2]
        depth, height, width = boxes[tile, 3], boxes[tile, 4], boxes[tile, 5]
        line = -(-(width + 2 * REACH) // _VECTOR) * _VECTOR
        plane = line * (height + 2 * REACH)
        first, count = plane if rim else line, plane * (depth + 2 * rim)
        for c in range(len(s.image)):
            local, total = s.image[c], s.gradient[c]
            for z in range(depth + 2 * rim):
                for y in range(height + 2 * REACH):
                    source = image[c, mirrored(z0 + z - rim, planes), mirrored(y0 + y - REACH, rows)]
                    i = first + z * plane + y * line + REACH
                    for x in range(width):
                        local[at(i + x)] = source[at(x0 + x)]
                    for x in range(REACH):
                        local[at(i - 1 - x)] = source[mirrored(x0 - 1 - x, columns)]
                        local[at(i + width + x)] = source[mirrored(x0 + width + x, columns)]
            for n in range(count):
                total[at(first + n)] = ZERO
        for n in range(count):
            s.energy[at(first + n)] = ZERO
        for side in range(0, 2 ** len(k.steps), k.side_step):
            ahead = (-1 if side & 1 else 1, -line if side & 2 else line, -plane if side & 4 else plane)
            _add_one_sided(s, k, first, count, ahead)
        energy, share = 0.0, np.float32(1 / sides)
        for z in range(depth):
            for y in range(height):
                i, row_energy = first + (z + rim) * plane + (y + REACH) * line + REACH, ZERO
                for x in range(width):
                    row_energy += s.energy[at(i + x)]
                energy += np.float64(row_energy)
                for c in range(len(s.image)):
                    target, total = gradient[c, z0 + z, y0 + y], s.gradient[c]
                    for x in range(width):
                        target[at(x0 + x)] = share * total[at(i + x)]
        energies[tile] = energy / sides


def _boxes(shape: tuple[int, ...], dimensions: int, free: Mask | None) -> Boxes:
    """Tiles that cover the grid, or only the pixels within reach of free ones."""
    cuts = []
    for length, most in zip(shape, _TILES[dimensions], strict=True):
        cuts.append(list(itertools.pairwise([*range(0, length, most), length])))
    boxes = [
        [*(low for low, _ in box), *(high - low for low, high in box)]
        for box in itertools.product(*cuts)
        if free is None or free[tuple(slice(max(low - REACH, 0), high + REACH) for low, high in box)].any()
    ]
    return np.array(boxes, np.int64).reshape(-1, 6)


class SmoothedElastica:
    """The energy of fields of one shape, less the ``a epsilon`` per pixel that a flat field has."""

    def __init__(
        self,
        shape: tuple[int, ...],
        spacing: tuple[float, ...],
        free: Mask | None = None,
        quick: bool = False,
    ) -> None:
        """``quick`` averages only two choices: all differences forward, and all backward."""
        self.side_step = 2 ** len(spacing) - 1 if quick else 1
        self.steps = tuple(np.float32(1 / size) for size in reversed(spacing))
        boxes = _boxes(shape[1:], len(spacing), free)
        self.energies = np.zeros(len(boxes))
        shares = max(1, min(thread_count(), len(boxes) // _TILES_PER_THREAD))
        self.shares = [
            (part, self._scratch(shape[0], len(spacing)), energies)
            for part, energies in zip(
                np.array_split(boxes, shares), np.array_split(self.energies, shares), strict=True
            )
        ]

    @staticmethod
    def _scratch(channels: int, dimensions: int) -> _Scratch:
        # Loops run over a whole tile, so they read one row or plane beyond either end.
        sides = [side + 2 * REACH for side in _TILES[dimensions][-dimensions:]]
        size = (sides[0] + 2) * math.prod(sides[1:])
        flats = iter(zero_fields(*[(size,)] * (channels * (3 + dimensions) + 3)))
        image, gradient, moment, *normal = (
            tuple(itertools.islice(flats, channels)) for _ in range(3 + dimensions)
        )
        return _Scratch(image, gradient, moment, tuple(normal), *flats)

    def __call__(self, image: Field, a: float, b: float, epsilon: float, gradient: Field) -> float:
        """Return the energy, and write its gradient at the free pixels."""
        self._run(
            image,
            _Constants(np.float32(a), np.float32(b), np.float32(epsilon), self.steps, self.side_step, False),
            gradient,
        )
        return float(self.energies.sum())

    def stiffness(self, image: Field, epsilon: float, out: Field) -> None:
        """Write the local mean of ``1 / d``, to which the Hessian's diagonal is nearly proportional."""
        self._run(image, _Constants(ZERO, ZERO, np.float32(epsilon), self.steps, self.side_step, True), out)

    def _run(self, image: Field, k: _Constants, out: Field) -> None:
        in_parallel(lambda share: _evaluate(image, share[0], k, share[1], out, share[2]), self.shares)
