"""Deblurring by the alternating direction method of multipliers, which needs few iterations on volumes."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_restore.models.data_terms import raised_bound
from napari_restore.models.parameters import Parameters, parameter
from napari_restore.models.priors import TotalVariation
from napari_restore.models.problem import Problem, Support
from napari_restore.models.solver import Solver
from napari_restore.models.surface.area import ALPHA_TIP, suited_alpha
from napari_restore.numerics import grid as stencil
from napari_restore.numerics.arrays import Field, Flat, Scalars, Vectors, split, zero_fields
from napari_restore.numerics.blur import Blur
from napari_restore.numerics.differences import gradient, magnitude
from napari_restore.numerics.grid import Grid, at
from napari_restore.numerics.jit import ONE, ZERO, inline, kernel
from napari_restore.numerics.krylov import inner
from napari_restore.numerics.sweeps import row_bands
from napari_restore.numerics.threads import in_parallel

# By trial, on the scenes of benchmarks/volume_deblurring.py. They affect the speed, not the minimiser.
_RELAXATION = 1.7
_GRADIENT_PENALTY = 1.0  # over the prior's smoothing
_DATA_PENALTY = 0.15  # over the weight


@dataclass(frozen=True, kw_only=True)
class ADMM(Parameters):
    """Deblurring with a minimal surface or total variation, by over-relaxed ADMM.

    Both ``K u`` and ``grad u`` are split off, so the border and the confidence act pixel by pixel, and the
    image's step is one filter in the blur's transform. The split variables are eliminated. What remains is
    a primal-dual iteration with that filter as its preconditioner.
    """

    name, label = "admm", "Alternating directions"
    hint = "The alternating direction method of multipliers, over-relaxed."
    supports = Support((Blur,), "real")
    bytes_per_value = 170

    alpha: float | None = parameter(
        None, "Rounding (alpha)", f"{ALPHA_TIP} Total variation sets it to 0.", unit=2
    )
    penalty: float | None = parameter(
        None, "Penalty", "On the split gradient. It changes the speed only.", unit=-1, positive=True
    )

    def _solver(self, problem: Problem) -> Solver:
        return ADMMSolver(self, problem)


@inline
def _ascend_pixel(
    image: Scalars,
    dual: Vectors,
    lift: Flat,
    steps: Flat,
    grid: Grid,
    row: int,
    x: int,
    ahead: stencil.Offsets,
) -> None:
    pixel, inside = row * grid.width + x, stencil.has_next(grid, x)
    i, penalty, relaxation = at(pixel), steps[0], steps[2]
    lifted = lift[i] + penalty * steps[1]
    squared = lifted * lifted
    for c in range(len(image)):
        for axis in range(len(dual)):
            squared += (
                dual[axis][c][i] + penalty * stencil.slope(image[c], grid, pixel, axis, ahead, inside)
            ) ** 2
    shrink = ONE / np.sqrt(max(squared, ONE))
    for c in range(len(image)):
        for axis in range(len(dual)):
            old = dual[axis][c][i]
            new = shrink * (old + penalty * stencil.slope(image[c], grid, pixel, axis, ahead, inside))
            dual[axis][c][i] = old + relaxation * (new - old)
    lift[i] += relaxation * (shrink * lifted - lift[i])


@kernel
def _ascend(
    image: Scalars, dual: Vectors, lift: Flat, steps: Flat, grid: Grid, rows: tuple[int, int]
) -> None:
    """The relaxed dual step. ``steps`` holds the penalty, the root of alpha and the relaxation."""
    for row in range(rows[0], rows[1]):
        ahead, around = stencil.offsets_ahead(grid, row)
        apart = stencil.border_pixels(grid, row, grid.rows - 1)
        for x in range(grid.width - apart):
            _ascend_pixel(image, dual, lift, steps, grid, row, x, ahead)
        if apart:
            _ascend_pixel(image, dual, lift, steps, grid, row, grid.width - 1, around)


@inline
def _force_pixel(
    dual: Vectors,
    last: Scalars,
    force: Scalars,
    reach: np.float32,
    grid: Grid,
    pixel: int,
    behind: stencil.Offsets,
) -> None:
    i = at(pixel)
    for c in range(len(last)):
        new = stencil.divergence(dual, grid, pixel, c, behind)
        force[c][i] = last[c][i] + reach * (new - last[c][i])
        last[c][i] = new


@kernel
def _force(
    dual: Vectors, last: Scalars, force: Scalars, reach: np.float32, grid: Grid, rows: tuple[int, int]
) -> None:
    """Extrapolate the dual's divergence from its ``last`` value into ``force``, and update ``last``."""
    for row in range(rows[0], rows[1]):
        behind, around = stencil.offsets_behind(grid, row)
        first, apart = row * grid.width, stencil.border_pixels(grid, row, 0)
        if apart:
            _force_pixel(dual, last, force, reach, grid, first, around)
        for x in range(grid.width - apart):
            _force_pixel(dual, last, force, reach, grid, first + apart + x, behind)


@kernel
def _ascend_data(
    misfit: Scalars, share: Scalars, penalty: np.float32, multiplier: Scalars, out: Scalars
) -> None:
    """The relaxed step of the misfit's multiplier. ``out`` receives minus its extrapolation."""
    for c in range(len(misfit)):
        kept = share[c % len(share)]
        for i in range(len(kept)):
            old = multiplier[c][i]
            move = kept[i] * (old + penalty * misfit[c][i]) - old
            multiplier[c][i] = old + np.float32(_RELAXATION) * move
            out[c][i] = ZERO - old - move - move


class ADMMSolver(Solver):
    max_iterations = 300

    def __init__(self, p: ADMM, problem: Problem) -> None:
        assert isinstance(problem.operator, Blur)
        self.problem, self.blur, start = problem, problem.operator, problem.first_guess()
        self.grid = Grid.of(start, problem.spacing)
        self.alpha = (
            0.0 if isinstance(problem.prior, TotalVariation) else p.value_or("alpha", suited_alpha(problem))
        )
        self.penalty = p.value_or("penalty", _GRADIENT_PENALTY / problem.prior.smoothing)
        self.data_penalty = _DATA_PENALTY * problem.mean_confidence / problem.weight
        self.tolerance = max(0.015 * problem.change_scale, 5e-5)

        shape = start.shape
        self.image, self.divergence, self.force, self.dual = zero_fields(
            shape, shape, shape, (len(problem.spacing), *shape)
        )
        self.image[:] = start
        self.lift = np.zeros(self.grid.size, np.float32)
        self.misfit = np.ascontiguousarray(problem.misfit(self.image), np.float32)
        self.multiplier, self.data_force = np.zeros_like(self.misfit), np.empty_like(self.misfit)
        confidence = problem.weighted(np.ones_like(self.misfit[:1]))
        self.share = (confidence / (confidence + self.data_penalty * problem.weight)).astype(np.float32)
        self._set_bound(self.blur.power)

    def _set_bound(self, bound: Field) -> None:
        """``bound`` stands for K'K. The gain includes the relaxation."""
        laplacian = self.blur.transform.laplacian(self.problem.spacing)
        self.bound = bound
        self.gain = np.asarray(
            _RELAXATION / (self.data_penalty * bound + self.penalty * laplacian), np.float32
        )

    def step(self) -> float:
        dual, bands = split(self.dual), row_bands(self.grid)
        steps = np.array([self.penalty, math.sqrt(self.alpha), _RELAXATION], np.float32)
        in_parallel(partial(_ascend, split(self.image), dual, self.lift, steps, self.grid), bands)
        reach = np.float32(2 / _RELAXATION)
        in_parallel(partial(_force, dual, split(self.divergence), split(self.force), reach, self.grid), bands)
        data = split(self.misfit), split(self.share), np.float32(self.data_penalty)
        _ascend_data(*data, split(self.multiplier), split(self.data_force))
        while True:
            move, blurred = self.blur.filter_sum(self.force, self.data_force, self.gain)
            if (raised := raised_bound(self.blur, self.bound, move)) is None:
                break
            self._set_bound(raised)
        self.image += move
        self.misfit += blurred
        return self.problem.change_in_frame(move)

    def diagnostics(self) -> dict[str, float]:
        problem, size = self.problem, self.image.size
        area = np.sqrt(self.alpha + self.fields()["gradient magnitude"] ** 2).sum(dtype=float)
        energy = area + inner(self.misfit, problem.weighted(self.misfit)) / (2 * problem.weight)
        residual = problem.backproject(self.misfit) / problem.weight - self.divergence
        return {"energy": energy / size, "optimality residual": math.sqrt(inner(residual, residual) / size)}

    def fields(self) -> dict[str, Field]:
        slopes = magnitude(gradient(self.image, self.grid))
        return {"curvature": self.divergence.copy(), "gradient magnitude": slopes}
