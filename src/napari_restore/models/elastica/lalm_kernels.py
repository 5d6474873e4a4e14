"""Kernels of the linearized augmented Lagrangian method; equation numbers are Zhang's."""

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
    magnitude,
    offsets_ahead,
    offsets_behind,
)
from napari_restore.numerics.jit import HALF, ONE, TINY, ZERO, inline, kernel


class State(NamedTuple):
    observed: Scalars  # f
    image: Scalars  # u
    gradient: Vectors  # p
    normal: Vectors  # n
    curvature: Scalars  # h
    normal_multiplier: Vectors  # lambda 1
    gradient_multiplier: Vectors  # lambda 2
    curvature_multiplier: Scalars  # lambda 3
    flux: Vectors  # r2 (p - grad u) + lambda 2, whose divergence moves u
    pressure: Scalars  # r3 (div n - h) - lambda 3, whose gradient moves n


class Constants(NamedTuple):
    fidelity: np.float32  # lambda
    a: np.float32
    b: np.float32
    r1: np.float32
    r2: np.float32
    r3: np.float32
    gamma: np.float32
    delta1: np.float32
    delta2: np.float32


@inline
def _curvature_and_image(s: State, k: Constants, grid: Grid, pixel: int, behind: Offsets) -> np.float32:
    """(3.8d) and (3.8g), left over from the iteration before, then (3.8a). Returns the squared change."""
    i = at(pixel)
    stiffness = (k.b + k.b) * magnitude(s.gradient, pixel) + k.r3
    change = ZERO
    for c in range(len(s.image)):
        bend = divergence(s.normal, grid, pixel, c, behind)
        curvature = (k.r3 * bend - s.curvature_multiplier[c][i]) / stiffness
        excess = k.r3 * (curvature - bend)
        multiplier = s.curvature_multiplier[c][i] + excess
        s.curvature[c][i] = curvature
        s.curvature_multiplier[c][i] = multiplier
        s.pressure[c][i] = -excess - multiplier
        force = k.fidelity * (s.observed[c][i] - s.image[c][i]) - divergence(s.flux, grid, pixel, c, behind)
        move = force * (k.delta1 / (ONE + k.delta1 * k.fidelity))
        s.image[c][i] += move
        change += move * move
    return change


@inline
def _pull(
    s: State, k: Constants, axis: int, c: int, i: int, slope: np.float32, length: np.float32
) -> np.float32:
    """The argument of the shrinkage in (3.8b), times r1 + r2."""
    return (
        k.r1 * length * s.normal[axis][c][i]
        + k.r2 * slope
        - s.normal_multiplier[axis][c][i]
        - s.gradient_multiplier[axis][c][i]
    )


@inline
def _gradient_and_normal(s: State, k: Constants, grid: Grid, pixel: int, ahead: Offsets) -> None:
    """(3.8b), (3.8c), (3.8e) and (3.8f). Channels share one gradient magnitude."""
    i = at(pixel)
    old_length = magnitude(s.gradient, pixel)
    threshold, squared = k.a, TINY
    for c in range(len(s.image)):
        curvature = s.curvature[c][i]
        threshold += k.b * curvature * curvature
        for axis in range(len(grid.steps)):
            pull = _pull(s, k, axis, c, i, difference(s.image[c], grid, pixel, axis, ahead), old_length)
            squared += pull * pull
            threshold -= s.normal_multiplier[axis][c][i] * s.normal[axis][c][i]
    norm = np.sqrt(squared)
    length = max(norm - threshold, ZERO) / (k.r1 + k.r2)
    shrink = length / norm
    rate = k.delta2 / (ONE + k.delta2 * (k.gamma + k.r1 * length * length))
    for c in range(len(s.image)):
        for axis in range(len(grid.steps)):
            slope = difference(s.image[c], grid, pixel, axis, ahead)
            gradient = shrink * _pull(s, k, axis, c, i, slope, old_length)
            normal, normal_multiplier = s.normal[axis][c][i], s.normal_multiplier[axis][c][i]
            force = length * (k.r1 * (gradient - length * normal) + normal_multiplier)
            normal += rate * (force + difference(s.pressure[c], grid, pixel, axis, ahead))
            excess = k.r2 * (gradient - slope)
            gradient_multiplier = s.gradient_multiplier[axis][c][i] + excess
            s.gradient[axis][c][i] = gradient
            s.normal[axis][c][i] = normal
            s.normal_multiplier[axis][c][i] = normal_multiplier + k.r1 * (gradient - length * normal)
            s.gradient_multiplier[axis][c][i] = gradient_multiplier
            s.flux[axis][c][i] = gradient_multiplier + excess


@kernel
def iterate(s: State, k: Constants, grid: Grid, changes: Flat, band: Band) -> None:
    """One iteration on a band. ``changes`` receives each row's squared change of the image."""
    last = grid.width - 1
    for row in range(band.first, band.last):
        if row < band.stop:
            first = row * grid.width
            behind, around = offsets_behind(grid, row)
            change = _curvature_and_image(s, k, grid, first, around)
            for x in range(last):
                change += _curvature_and_image(s, k, grid, first + 1 + x, behind)
            changes[row] = change
        if row - grid.lag >= band.start:
            first = (row - grid.lag) * grid.width
            ahead, around = offsets_ahead(grid, row - grid.lag)
            for x in range(last):
                _gradient_and_normal(s, k, grid, first + x, ahead)
            _gradient_and_normal(s, k, grid, first + last, around)


Sums = tuple[np.float32, ...]


@inline
def _measured(s: State, k: Constants, grid: Grid, pixel: int, ahead: Offsets, sums: Sums) -> Sums:
    i = at(pixel)
    energy, normal, gradient, curvature, lambda1, lambda2, lambda3 = sums
    length = magnitude(s.gradient, pixel)
    cost, squared_slope = k.a, ZERO
    for c in range(len(s.image)):
        cost += k.b * s.curvature[c][i] ** 2
        energy += HALF * k.fidelity * (s.image[c][i] - s.observed[c][i]) ** 2
        curvature += abs(s.pressure[c][i] + s.curvature_multiplier[c][i]) / k.r3
        lambda3 += abs(s.curvature_multiplier[c][i])
        for axis in range(len(grid.steps)):
            normal += abs(s.gradient[axis][c][i] - length * s.normal[axis][c][i])
            slope = difference(s.image[c], grid, pixel, axis, ahead)
            squared_slope += slope * slope
            gradient += abs(s.gradient[axis][c][i] - slope)
            lambda1 += abs(s.normal_multiplier[axis][c][i])
            lambda2 += abs(s.gradient_multiplier[axis][c][i])
    return energy + cost * np.sqrt(squared_slope), normal, gradient, curvature, lambda1, lambda2, lambda3


@kernel
def measure(s: State, k: Constants, grid: Grid, totals: Flat) -> None:
    """Per row: the energy, and the L1 norms of the three residuals and the three multipliers.

    The energy is (4.2) with grad u in place of p, which starts at zero and would flatter the first steps.
    """
    for row in range(grid.rows):
        first, last = row * grid.width, grid.width - 1
        ahead, around = offsets_ahead(grid, row)
        sums = _measured(s, k, grid, first + last, around, (ZERO, ZERO, ZERO, ZERO, ZERO, ZERO, ZERO))
        for x in range(last):
            sums = _measured(s, k, grid, first + x, ahead, sums)
        for index in range(len(sums)):
            totals[index, row] = sums[index]
