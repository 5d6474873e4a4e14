"""Fairag, Chen and Ahmad, "An effective algorithm for mean curvature-based image deblurring problem"."""

import math
from dataclasses import dataclass

import numpy as np

from napari_restore.models.curvature.operator import CurvatureParameters, LaggedCurvature
from napari_restore.models.lagged import LaggedSolver
from napari_restore.models.parameters import parameter
from napari_restore.models.problem import SAME_RESOLUTION, Problem
from napari_restore.models.solver import Solver
from napari_restore.numerics import krylov
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.differences import gradient, magnitude
from napari_restore.numerics.grid import Grid

_OUTSIDE_SLOPE_PENALTY = 2.0  # outside the frame, in units of 1 / beta^2; by trial


@dataclass(frozen=True, kw_only=True)
class GMRES(CurvatureParameters):
    """Mean curvature by a lagged fixed point (Fairag, 5.1), each linear system solved by plain GMRES.

    It minimises ``|K u - f|^2 / 2 + alpha sum k^2 / 2``, where ``k = div(grad u / D)`` and
    ``D = sqrt(|grad u|^2 + beta^2)``. A given alpha takes the place of the task's weight and strength.

    Departures from the paper:

    - Lengths are in pixels, not on the unit square. For n pixels a side, multiply its alpha by n^2 and
      divide its beta by n.
    - D holds both derivatives, as in (2.5); (3.12)-(3.17) show one. The other is a mean of four edges.
    - The equation solved is the exact gradient of the discrete energy. So no curvature flows through the
      border, in place of k = 0 there, and the term with A in (3.24) drops out.
    - The last term of (3.24) can be indefinite. Only its positive part along each edge stays in the
      matrix; the rest is lagged on the right-hand side, which leaves the fixed point as it is.
    - The paper makes one outer iteration from zero, with a tight inner solve. Here they start from the
      image and go on until it converges. Each has a short inner solve, whose move is mixed with the one
      before and then halved until the energy falls.
    - Deblurring with little noise begins with a larger alpha, which is lowered step by step.
    - Straight stripes of any height have little curvature, and those that the blur hides would grow from an
      unknown border. So beyond the frame, and only there, the energy also holds the squared slope.
    - The blur has the task's border, and colour channels are independent.
    """

    name, label = "gmres", "Fixed point with GMRES"
    hint = "A lagged fixed point, each linear system solved by GMRES."
    supports = SAME_RESOLUTION
    bytes_per_value = 220

    inner_iterations: int = parameter(
        10, "Inner iterations", "The most GMRES iterations in one step.", minimum=1, maximum=1000
    )
    inner_tolerance: float = parameter(
        0.1, "Inner tolerance", "The relative residual at which GMRES stops sooner.", maximum=0.9
    )

    def _solver(self, problem: Problem) -> Solver:
        return CurvatureSolver(self, problem)


@dataclass(frozen=True, kw_only=True)
class PGMRES(GMRES):
    """Mean curvature as by `GMRES`, with a preconditioner (Fairag, Algorithm 5.1).

    Further departures from the paper:

    - No FFT inverts (5.2), a circulant plus a diagonal. The diagonal is replaced by the operator's symbol
      for constant D: ``P = K'K + gamma mean(1 / D^2) Laplacian^2``.
    - K'K has no factor alpha in P, so that gamma = alpha, the default, matches the system.
    - Where the blur's border reflects or is zero, and in denoising, the transform is the cosine one.
    """

    name, label = "pgmres", "Preconditioned GMRES"
    hint = "A lagged fixed point, with a preconditioner for each linear system."

    gamma: float | None = parameter(
        None, "Preconditioner (gamma)", "Replaces alpha in the preconditioner.", unit=2, positive=True
    )


def suited_alpha_and_beta(problem: Problem, p: GMRES) -> tuple[float, float]:
    """Values that smooth about as much as total variation at the same weight. The factors are by trial.

    Curvature is bounded, so a step far above beta costs no more as it grows. With a small beta, amplified
    noise is therefore a minimum of the energy: beta must be several times the image's typical step.
    """
    if problem.deblurs:
        beta = max(p.value_or("beta", 15 * problem.prior.smoothing), 1e-6)
        return 2.5 * problem.weight * beta, beta
    # Beta is bounded: if it stayed proportional to the weight, large weights would all smooth alike.
    beta = max(p.value_or("beta", 2 * problem.weight / math.hypot(1, problem.weight)), 1e-6)
    return 8 * problem.weight * beta, beta


class CurvatureSolver(LaggedSolver):
    def __init__(self, p: GMRES, problem: Problem) -> None:
        self.parameters, self.grid = p, Grid.of(problem.first_guess(), problem.spacing)
        alpha, beta = suited_alpha_and_beta(problem, p)
        self.alpha, self.beta = p.value_or("alpha", alpha), beta
        self.slope_penalty = np.zeros_like(problem.first_guess()[:1])
        if problem.deblurs:
            self.slope_penalty[:] = _OUTSIDE_SLOPE_PENALTY / beta**2
            problem.operator.crop(self.slope_penalty)[:] = 0
        super().__init__(problem, self.alpha)
        scale = problem.change_scale
        self.tolerance = min(0.012 * scale, 2e-3) if problem.deblurs else 0.005 * min(scale, 0.2)

    def freeze(self, image: Field) -> LaggedCurvature:
        return LaggedCurvature(image, self.grid, self.beta, self.slope_penalty)

    def solve(self, target: Field) -> tuple[Field, list[float]]:
        p = self.parameters
        precondition: krylov.Operator = lambda field: field  # noqa: E731
        if isinstance(p, PGMRES):
            precondition = self.preconditioner(p.value_or("gamma", self.alpha) / self.alpha)
        return krylov.gmres(self.system, target, precondition, p.inner_tolerance, p.inner_iterations)

    def fields(self) -> dict[str, Field]:
        slopes = magnitude(gradient(self.image, self.grid))
        return {"curvature": self.freeze(self.image).curvature, "gradient magnitude": slopes}
