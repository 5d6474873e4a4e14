"""Zhu, Tai and Chan's augmented Lagrangian method, extended to deblurring (Fairag, Algorithm 5.2)."""

import math
from dataclasses import dataclass

import numpy as np

from napari_restore.models.curvature.operator import CurvatureParameters
from napari_restore.models.lagrangian import RelaxedNormal, normal_and_multipliers, penalty, solve_for_normal
from napari_restore.models.problem import SAME_RESOLUTION, Problem
from napari_restore.models.solver import Solver
from napari_restore.numerics import krylov
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.differences import divergence, gradient, magnitude
from napari_restore.numerics.grid import Grid

_GROWTH_STEPS, _GROWTH = range(31, 201), 1.03  # by trial; with fixed penalties the iterates can cycle


@dataclass(frozen=True, kw_only=True)
class ALM(CurvatureParameters):
    """Mean curvature by an augmented Lagrangian method (Fairag, Algorithm 5.2).

    It minimises ``|K u - f|^2 / 2 + alpha sum |k|``: unlike ``PGMRES``, with the curvature not squared.
    A given alpha takes the place of the task's weight and strength.

    Departures from the paper: lengths are in pixels, the image counts in units of beta, and penalties in
    units of alpha; (5.8) means p, not ``|p|``; the image's step is a few preconditioned CG iterations,
    exact for a periodic blur; an automatic r2 grows from the 31st iteration to the 200th; borders reflect.
    Automatic values are by trial.
    """

    name, label = "alm", "Augmented Lagrangian"
    hint = "An augmented Lagrangian method for the mean curvature."
    supports = SAME_RESOLUTION
    bytes_per_value = 300

    r1: float | None = penalty("r1", "Ties the gradient to its direction.")
    r2: float | None = penalty("r2", "Ties the gradient to the image.")
    r3: float | None = penalty("r3", "Ties the curvature to the normal.")
    r4: float | None = penalty("r4", "Ties the normal to that direction.")

    def _solver(self, problem: Problem) -> Solver:
        return CurvatureLagrangianSolver(self, problem)


class CurvatureLagrangianSolver(Solver):
    def __init__(self, p: ALM, problem: Problem) -> None:
        self.problem, self.image = problem, problem.first_guess().copy()
        self.grid = Grid.of(self.image, problem.spacing)
        self.beta = max(p.value_or("beta", (15 if problem.deblurs else 30) * problem.prior.smoothing), 1e-6)
        self.alpha = p.value_or("alpha", 1.3 * problem.weight * self.beta)
        self.slopes = self._lifted_slopes()
        self.split = RelaxedNormal(
            self.slopes.shape, p.value_or("r1", 15), p.value_or("r2", 6), p.value_or("r4", 10)
        )
        self.split.gradient = self.slopes.copy()
        self.split.direction = self.slopes / magnitude(self.slopes)
        self.split.normal = self.split.direction.copy()
        self.r3, self.grows_penalties, self.count = p.value_or("r3", 5), p.r2 is None, 0
        self.curvature, self.curvature_multiplier = np.zeros((2, *self.image.shape), np.float32)
        self.transform, self.power = problem.diagonalised()
        self.laplacian = self.transform.laplacian(problem.spacing)
        self.tolerance = 0.002 * min(problem.change_scale, 0.2)

    def _lifted_slopes(self) -> Field:
        """``(grad u / beta, 1)``, which is normal to the image's surface."""
        lift = np.full((1, *self.image.shape), 1 / math.sqrt(len(self.image)), np.float32)
        return np.concatenate([gradient(self.image, self.grid) / np.float32(self.beta), lift])

    def _image_move(self) -> Field:
        problem, grid = self.problem, self.grid
        stiffness = self.alpha * self.split.r2 / self.beta**2
        gain = 1 / (self.power + stiffness * self.laplacian)
        force = -(self.alpha / self.beta) * divergence(self.split.flux(self.slopes)[:2], grid)
        force -= problem.backproject(problem.misfit(self.image))
        if not problem.deblurs and problem.confidence is None:
            return self.transform.filter(force, gain)

        def system(field: Field) -> Field:
            data = problem.backproject(problem.operator.apply(field))
            return data - stiffness * divergence(gradient(field, grid), grid)

        return krylov.cg(system, force, lambda field: self.transform.filter(field, gain), 0.1, 3)[0]

    def step(self) -> float:
        split, grid, r3 = self.split, self.grid, self.r3
        self.count += 1
        self.provisional = self.count <= 3  # The curvature term reaches the image only after these steps.
        if self.grows_penalties and self.count in _GROWTH_STEPS:
            split.r2 *= _GROWTH
        move = self._image_move()
        self.image += move
        self.slopes = self._lifted_slopes()
        unshrunk = divergence(split.normal[:2], grid) - self.curvature_multiplier / np.float32(r3)
        self.curvature = unshrunk - unshrunk.clip(-1 / r3, 1 / r3)
        split.solve_gradient(self.slopes, 0.0)
        target = split.normal_target()
        right = target[:2] - gradient(r3 * self.curvature + self.curvature_multiplier, grid)
        split.normal[:2] = solve_for_normal(right, split.r_normal, r3, grid, self.problem.spacing)
        split.normal[2] = target[2] / split.r_normal
        split.solve_direction()
        split.update_multipliers(self.slopes)
        excess = self.curvature - divergence(split.normal[:2], grid)
        split.constrain("curvature", excess, r3, self.curvature_multiplier)
        return self.problem.change_in_frame(move)

    def diagnostics(self) -> dict[str, float]:
        misfit = self.problem.misfit(self.image)
        curvature = divergence(self.slopes[:2] / magnitude(self.slopes), self.grid)
        data = krylov.inner(misfit, self.problem.weighted(misfit)) / (2 * self.alpha)
        energy = abs(curvature).sum(dtype=float) + data
        return {"energy": energy / self.image.size} | self.split.residuals()

    def fields(self) -> dict[str, Field]:
        split, slopes = self.split, self.beta * magnitude(self.slopes[:2])
        in_plane = split.normal[:2], split.normal_multiplier[:2], split.gradient_multiplier[:2]
        found = {"curvature": self.curvature.copy(), "gradient magnitude": slopes}
        return found | normal_and_multipliers(*in_plane, self.curvature_multiplier)
