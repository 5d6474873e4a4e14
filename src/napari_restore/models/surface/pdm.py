"""Pang and Duan, "Primal-dual method to the minimized surface regularization for image restoration"."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_restore.models.parameters import Parameters, border_parameter, given, parameter
from napari_restore.models.problem import Problem, Solver
from napari_restore.models.surface import pdm_kernels as kernels
from napari_restore.numerics.arrays import Field, split, zero_fields
from napari_restore.numerics.differences import divergence, gradient, magnitude
from napari_restore.numerics.grid import Band, Grid, sweep


@dataclass(frozen=True, kw_only=True)
class PDM(Parameters):
    """Minimal surface or total variation by the primal-dual method (Pang, scheme 10).

    The names are the paper's, and its lambda is one over the task's ``weight``. With neither step
    given, denoising uses the accelerated steps of Chambolle and Pock; otherwise steps are fixed.
    """

    name = "pdm"

    alpha: float | None = parameter(
        None,
        "Rounding (alpha)",
        "Slopes below its square root are smoothed, not flattened. Total variation sets it to 0.",
        unit=2,
    )
    tau: float | None = parameter(None, "Primal step (tau)", "Step of the image.", unit=1, positive=True)
    sigma: float | None = parameter(
        None, "Dual step (sigma)", "Keep tau times sigma below 1/8.", unit=-1, positive=True
    )
    border: str = border_parameter()

    def solver(self, problem: Problem) -> Solver:
        return PrimalDualSolver(self, problem)


class PrimalDualSolver(Solver):
    def __init__(self, p: PDM, problem: Problem) -> None:
        self.observed, self.weight = problem.observed, problem.weight
        self.grid = Grid.of(self.observed, problem.spacing, p.border == "periodic")
        self.alpha = 0.0 if problem.model == "tv" else given(p.alpha, (0.1 * self.weight) ** 2)
        self.accelerated = p.tau is None and p.sigma is None
        product = 1 / self.grid.gradient_norm_squared()
        self.tau = given(p.tau, product / p.sigma if p.sigma else self.weight)
        self.sigma = given(p.sigma, product / self.tau)
        self.tolerance = 0.002 * min(self.weight, 0.2)

        shape = self.observed.shape
        self.image, extrapolated, self.dual = zero_fields(shape, shape, (len(problem.spacing), *shape))
        self.image[:] = extrapolated[:] = self.observed
        self.lift = np.zeros(self.grid.size, np.float32) if self.alpha else None
        self.changes = np.zeros(self.grid.rows, np.float32)
        self.state = kernels.State(*map(split, (self.observed, self.image, extrapolated, self.dual)))
        # From a zero dual the first primal step would not move, so the dual goes first.
        self._kernel(self.tau, 1.0)(Band(0, 0, self.grid.lag, self.grid.rows + self.grid.lag))

    def _kernel(self, tau: float, momentum: float) -> partial[None]:
        values = (1 / self.weight, math.sqrt(self.alpha), tau, self.sigma, momentum)
        steps = kernels.Steps(*map(np.float32, values))
        return partial(kernels.iterate, self.state, self.lift, steps, self.grid, self.changes)

    def step(self) -> float:
        tau = self.tau
        momentum = 1 / math.sqrt(1 + tau / self.weight) if self.accelerated else 1.0
        self.tau, self.sigma = tau * momentum, self.sigma / momentum
        sweep(self.grid, self._kernel(tau, momentum))
        return math.sqrt(self.changes.sum(dtype=float) / self.image.size)

    def diagnostics(self) -> dict[str, float]:
        area = np.sqrt(self.alpha + magnitude(gradient(self.image, self.grid)) ** 2).sum(dtype=float)
        energy = area + np.square(self.image - self.observed).sum(dtype=float) / (2 * self.weight)
        flow = divergence(self.dual, self.grid)
        bound = -(flow * (self.observed + self.weight / 2 * flow)).sum(dtype=float)
        if self.lift is not None:
            bound += math.sqrt(self.alpha) * self.lift.sum(dtype=float)
        return {"energy": energy / self.image.size, "duality gap": max(energy - bound, 0.0) / self.image.size}

    def fields(self) -> dict[str, Field]:
        slopes = magnitude(gradient(self.image, self.grid))
        return {"curvature": divergence(self.dual, self.grid), "gradient magnitude": slopes}
