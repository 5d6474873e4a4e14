"""The method that Zhang's section 4 compares with: only the normal's step is linearized."""

import math
from dataclasses import dataclass

import numpy as np

from napari_restore.models.elastica import gsalm_kernels as kernels
from napari_restore.models.elastica.gsalm import neighbour_weights
from napari_restore.models.elastica.lalm import LinearizedNormal, LinearizedSolver
from napari_restore.models.problem import Problem
from napari_restore.models.solver import Solver
from napari_restore.numerics.arrays import split


@dataclass(frozen=True, kw_only=True)
class LnALM(LinearizedNormal):
    """Euler's elastica as by ``LALM``, but with one Gauss-Seidel sweep of Zhang's (3.1) for the image."""

    name, label = "lnalm", "Lagrangian with one sweep"
    hint = "The linearised method, with one Gauss-Seidel sweep for the image."

    def _solver(self, problem: Problem) -> Solver:
        return SweepingSolver(self, problem)


class SweepingSolver(LinearizedSolver):
    def __init__(self, p: LnALM, problem: Problem) -> None:
        # With a zero step, the linearized kernel leaves the image to the sweep.
        super().__init__(p, problem, image_step=0.0, grows_r2=p.r2 is None)
        self.system = kernels.ImageSystem(self.state.image, self.state.flux, split(np.empty_like(self.image)))
        self.neighbours = neighbour_weights(self.grid)
        self.mu = np.full_like(self.neighbours, self.constants.fidelity)
        self.rate = np.empty_like(self.neighbours)

    def step_many(self, most: int) -> list[float]:
        grid, r2, system = self.grid, self.constants.r2, self.system
        np.multiply(self.neighbours, r2, out=self.rate)
        self.rate += self.mu
        np.reciprocal(self.rate, out=self.rate)
        kernels.image_force(system, grid, self.state.observed, self.mu, (0, grid.rows))
        couplings = tuple(r2 * step * step for step in grid.steps)
        channels = zip(system.image, system.force, strict=True)
        change = sum(kernels.gauss_seidel(u, force, self.rate, couplings, grid) for u, force in channels)
        super().step_many(1)
        return [math.sqrt(change / self.image.size)]
