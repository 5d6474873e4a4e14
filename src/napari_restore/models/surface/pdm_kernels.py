"""Kernels of the primal-dual method.

``sqrt(alpha + |g|^2)`` is the length of ``(g, sqrt(alpha))``, so the dual variable has one more
component, ``lift``, and its step is an exact projection on the unit ball. Total variation has no lift.
"""

from typing import NamedTuple

import numpy as np

from napari_restore.numerics.arrays import Flat, Scalars, Vectors
from napari_restore.numerics.grid import (
    Band,
    Grid,
    Offsets,
    at,
    difference,
    divergence,
    offsets_ahead,
    offsets_behind,
)
from napari_restore.numerics.jit import ONE, ZERO, inline, kernel


class State(NamedTuple):
    observed: Scalars  # f
    image: Scalars  # u
    dual: Vectors  # p


class Steps(NamedTuple):
    fidelity: np.float32  # lambda
    root_alpha: np.float32
    primal: np.float32  # tau
    dual: np.float32  # sigma
    momentum: np.float32  # theta


@inline
def _descend(
    s: State, extrapolated: Scalars | None, k: Steps, grid: Grid, pixel: int, behind: Offsets
) -> np.float32:
    i, change = at(pixel), ZERO
    for c in range(len(s.image)):
        old = s.image[c][i]
        force = k.fidelity * (s.observed[c][i] - old) + divergence(s.dual, grid, pixel, c, behind)
        move = force * (k.primal / (ONE + k.primal * k.fidelity))
        s.image[c][i] = old + move
        if extrapolated is not None:
            extrapolated[c][i] = old + move * (ONE + k.momentum)
        change += move * move
    return change


@inline
def _ascend(
    s: State,
    extrapolated: Scalars | None,
    lift: Flat | None,
    k: Steps,
    grid: Grid,
    pixel: int,
    ahead: Offsets,
) -> None:
    i, squared = at(pixel), ZERO
    image = s.image if extrapolated is None else extrapolated
    for c in range(len(s.image)):
        for axis in range(len(grid.steps)):
            s.dual[axis][c][i] += k.dual * difference(image[c], grid, pixel, axis, ahead)
            squared += s.dual[axis][c][i] ** 2
    if lift is not None:
        lift[i] += k.dual * k.root_alpha
        squared += lift[i] ** 2
    shrink = ONE / np.sqrt(max(squared, ONE))
    for c in range(len(s.image)):
        for axis in range(len(grid.steps)):
            s.dual[axis][c][i] *= shrink
    if lift is not None:
        lift[i] *= shrink


@kernel
def iterate(
    s: State, extrapolated: Scalars | None, lift: Flat | None, k: Steps, grid: Grid, changes: Flat, band: Band
) -> None:
    """One iteration on a band. ``changes`` receives each row's squared change of the image.

    Without ``extrapolated``, u bar, the dual step looks at the image itself.
    """
    last = grid.width - 1
    for row in range(band.first, band.last):
        if row < band.stop:
            first = row * grid.width
            behind, around = offsets_behind(grid, row)
            change = _descend(s, extrapolated, k, grid, first, around)
            for x in range(last):
                change += _descend(s, extrapolated, k, grid, first + 1 + x, behind)
            changes[row] = change
        if row - grid.lag >= band.start:
            first = (row - grid.lag) * grid.width
            ahead, around = offsets_ahead(grid, row - grid.lag)
            for x in range(last):
                _ascend(s, extrapolated, lift, k, grid, first + x, ahead)
            _ascend(s, extrapolated, lift, k, grid, first + last, around)


@kernel
def extrapolate(image: Scalars, previous: Scalars, grid: Grid, changes: Flat, rows: tuple[int, int]) -> None:
    """Turn ``previous`` into u bar. ``changes`` receives each row's squared change of the image."""
    for row in range(rows[0], rows[1]):
        change = ZERO
        for c in range(len(image)):
            for x in range(grid.width):
                i = at(row * grid.width + x)
                move = image[c][i] - previous[c][i]
                previous[c][i] = image[c][i] + move
                change += move * move
        changes[row] = change
