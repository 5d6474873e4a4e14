"""Lagged diffusivity with conjugate gradients, which both Pang and Fairag compare their methods with."""

from dataclasses import dataclass

from napari_restore.models.lagged import LaggedSolver
from napari_restore.models.parameters import Parameters, border_parameter, parameter
from napari_restore.models.priors import TotalVariation
from napari_restore.models.problem import SAME_RESOLUTION, Problem
from napari_restore.models.solver import Solver
from napari_restore.models.surface.area import LaggedArea, alpha_parameter, suited_alpha
from napari_restore.numerics import krylov
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.grid import Grid

_TV_ALPHA_SHARE = 0.01  # of the surface's alpha; by trial, as are the defaults of the inner solve


@dataclass(frozen=True, kw_only=True)
class FPM(Parameters):
    """Minimal surface or total variation by the fixed-point method (Pang, 12; Fairag, Example 4).

    The method divides by the gradient, so for total variation alpha is small but not 0.

    Departures from the papers: the operator in (12) is minus the divergence; each linear system is solved
    only roughly, from the last image; and in deblurring CG is preconditioned as ``PGMRES`` is.
    """

    name, label = "fpm", "Fixed point"
    hint = "Solves a linear system with lagged coefficients in each iteration."
    supports = SAME_RESOLUTION

    alpha: float | None = alpha_parameter()
    inner_iterations: int = parameter(
        15, "Inner iterations", "The most CG iterations in one step.", minimum=1, maximum=10_000
    )
    inner_tolerance: float = parameter(
        0.1, "Inner tolerance", "The relative residual at which CG stops sooner.", maximum=0.9
    )
    border: str = border_parameter()

    def _solver(self, problem: Problem) -> Solver:
        return FixedPointSolver(self, problem)


class FixedPointSolver(LaggedSolver):
    def __init__(self, p: FPM, problem: Problem) -> None:
        self.parameters = p
        self.grid = Grid.of(problem.first_guess(), problem.spacing, p.border == "periodic")
        share = _TV_ALPHA_SHARE if isinstance(problem.prior, TotalVariation) else 1
        self.alpha = p.value_or("alpha", suited_alpha(problem) * share)
        super().__init__(problem, problem.weight)
        self.tolerance = 0.005 * min(problem.change_scale, 0.2)

    def freeze(self, image: Field) -> LaggedArea:
        return LaggedArea(image, self.grid, self.alpha)

    def solve(self, target: Field) -> tuple[Field, list[float]]:
        p, preconditioner = self.parameters, self.preconditioner() if self.problem.deblurs else None
        return krylov.cg(self.system, target, preconditioner, p.inner_tolerance, p.inner_iterations)

    def fields(self) -> dict[str, Field]:
        return self.freeze(self.image).fields()
