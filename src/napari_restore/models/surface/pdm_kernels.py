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
    inside: bool | np.bool_,
) -> None:
    i, squared = at(pixel), ZERO
    image = s.image if extrapolated is None else extrapolated
    for c in range(len(s.image)):
        for axis in range(len(grid.steps)):
            slope = difference(image[c], grid, pixel, axis, ahead)
            s.dual[axis][c][i] += k.dual * (slope if axis or inside else ZERO)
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
    # Taking a row's end pixel apart costs a fifth of the time. At a reflecting border the loop can run
    # into the next row instead: the dual is zero there, and the difference is dropped.
    width = grid.width
    for row in range(band.first, band.last):
        if row < band.stop:
            first, apart = row * width, 1 if grid.periodic or row == 0 else 0
            behind, around = offsets_behind(grid, row)
            change = _descend(s, extrapolated, k, grid, first, around) if apart else ZERO
            for x in range(width - apart):
                change += _descend(s, extrapolated, k, grid, first + apart + x, behind)
            changes[row] = change
        trailing = row - grid.lag
        if trailing >= band.start:
            first, apart = trailing * width, 1 if grid.periodic or trailing == grid.rows - 1 else 0
            ahead, around = offsets_ahead(grid, trailing)
            for x in range(width - apart):
                _ascend(s, extrapolated, lift, k, grid, first + x, ahead, np.int32(x) < np.int32(width - 1))
            if apart:
                _ascend(s, extrapolated, lift, k, grid, first + width - 1, around, True)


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
