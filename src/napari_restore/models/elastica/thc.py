"""The method of Tai, Hahn and Chung, as section 3 of Duan, Wang and Hahn gives it."""

import math
from dataclasses import dataclass

import numpy as np

from napari_restore.models.lagrangian import RelaxedNormal, normal_and_multipliers, penalty, solve_for_normal
from napari_restore.models.parameters import Parameters, border_parameter, parameter
from napari_restore.models.problem import Problem
from napari_restore.models.solver import Solver
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.differences import divergence, gradient, magnitude
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.spectral import Transform

_GROWTH_STEPS, _GROWTH = range(21, 151), 1.04  # by trial; with fixed penalties the iterates can cycle


@dataclass(frozen=True, kw_only=True)
class THC(Parameters):
    """Euler's elastica by an augmented Lagrangian with transforms and frozen coefficients (Duan, section 3).

    The names are the paper's, its values are for images between 0 and 1, and its mu is one over ``weight``.

    Departures from the paper: all fields lie on the pixel grid; the frozen-coefficient loop makes a
    fixed number of passes, each with one scalar transform; an automatic r2 grows from the 21st iteration
    to the 150th; borders reflect by default. Defaults and automatic penalties are by trial.
    """

    name, label = "thc", "Tai-Hahn-Chung"
    hint = "An augmented Lagrangian method with transforms and frozen coefficients."
    bytes_per_value = 180

    a: float = parameter(1.0, "Length (a)", "Cost of the length of level lines.")
    b: float = parameter(0.1, "Bending (b)", "Cost of the squared curvature of level lines.")
    r1: float = parameter(0.1, "Penalty r1", "Ties the gradient to its direction.", positive=True)
    r2: float | None = penalty("r2", "Ties the gradient to the image.", unit=-1)
    r3: float | None = penalty("r3", "Ties the normal to that direction.", unit=1)
    passes: int = parameter(
        2, "Inner passes", "Of the frozen-coefficient loop for the normal.", minimum=1, maximum=100
    )
    border: str = border_parameter()

    def _solver(self, problem: Problem) -> Solver:
        return FrozenCoefficientSolver(self, problem)


class FrozenCoefficientSolver(Solver):
    def __init__(self, p: THC, problem: Problem) -> None:
        self.p, self.problem, self.count = p, problem, 0
        self.image, weight = problem.observed.copy(), problem.weight
        self.grid = Grid.of(self.image, problem.spacing, p.border == "periodic")
        self.transform = Transform(self.image.shape[2:], self.grid.periodic)
        self.laplacian = self.transform.laplacian(problem.spacing)
        self.slopes = gradient(self.image, self.grid)
        r2, r3 = p.value_or("r2", 2 / weight), p.value_or("r3", 0.5 * weight)
        self.split = RelaxedNormal(self.slopes.shape, p.r1, r2, r3)
        self.tolerance = 0.005 * min(weight, 0.2)

    def step(self) -> float:
        p, split, grid, weight = self.p, self.split, self.grid, self.problem.weight
        self.count += 1
        if p.r2 is None and self.count in _GROWTH_STEPS:
            split.r2 *= _GROWTH
        force = -self.problem.misfit(self.image) / weight - divergence(split.flux(self.slopes), grid)
        move = self.transform.filter(force, 1 / (1 / weight + split.r2 * self.laplacian))
        self.image += move
        self.slopes = gradient(self.image, grid)
        split.solve_gradient(self.slopes, self._cost())
        split.solve_direction()
        stiffness = 2 * p.b * magnitude(split.gradient)
        frozen, target = float(stiffness.max()), split.normal_target()
        for _ in range(p.passes):  # (3.4)
            right = target - gradient((frozen - stiffness) * divergence(split.normal, grid), grid)
            split.normal = solve_for_normal(right, split.r_normal, frozen, grid, self.problem.spacing)
        split.update_multipliers(self.slopes)
        return math.sqrt(np.square(move).mean())

    def _cost(self) -> Field:
        return self.p.a + self.p.b * np.square(divergence(self.split.normal, self.grid)).sum(axis=0)

    def diagnostics(self) -> dict[str, float]:
        energy = (self._cost() * magnitude(self.slopes)).sum(dtype=float)
        energy += np.square(self.problem.misfit(self.image)).sum(dtype=float) / (2 * self.problem.weight)
        return {"energy": energy / self.image.size} | self.split.residuals()

    def fields(self) -> dict[str, Field]:
        split = self.split
        found = {
            "curvature": divergence(split.normal, self.grid),
            "gradient magnitude": magnitude(split.gradient),
        }
        return found | normal_and_multipliers(
            split.normal, split.normal_multiplier, split.gradient_multiplier
        )
