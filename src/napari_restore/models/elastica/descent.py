"""Euler's elastica by quasi-Newton descent on the smoothed energy, with continuation and a pyramid."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from napari_restore.models.elastica.smoothed import SmoothedElastica
from napari_restore.models.parameters import Parameters, parameter
from napari_restore.models.priors import Elastica
from napari_restore.models.problem import ANY_PROBLEM, Problem
from napari_restore.models.solver import Solver, components
from napari_restore.numerics import pyramid
from napari_restore.numerics.arrays import Field, Flat
from napari_restore.numerics.differences import divergence, gradient, magnitude
from napari_restore.numerics.grid import Grid, at
from napari_restore.numerics.jit import kernel
from napari_restore.numerics.lbfgs import LBFGS, Preconditioner, dot
from napari_restore.numerics.operators import Identity
from napari_restore.numerics.sampling import BlockMean

# All of these are by trial, as are the factors in the coarse problems and the preconditioners.
_FIRST_EPSILON = 0.2  # in working units; the energy is then close to the biharmonic one
_STAGE_RATIO, _STAGE_STEPS = 3.2, 60  # continuation: epsilon's factor per stage, and a stage's most steps
_STEPS_BELOW_TOLERANCE = 3  # which end a stage sooner
_CONTINUATION_WEIGHT = 2e-3  # Deblurring begins at a weight of about a tenth of this, or more.
_SHARP_EPSILON = 0.04  # Below it, flat areas are so much stiffer than edges that a preconditioner saves time.
_PRECONDITIONER_STEPS = 10
_SCATTERED_SHARE = 0.05  # Up to this share of the missing pixels lie in empty 4 x 4 blocks by chance.


@dataclass(frozen=True, kw_only=True)
class Descent(Parameters):
    """Euler's elastica by L-BFGS on ``sum (a + b k^2) d``.

    Here ``d = sqrt(|grad u|^2 + epsilon^2)`` and ``k = div(grad u / d)``. Holes and zooms begin with a
    large epsilon, which is lowered in stages, and wide holes are first filled at coarser resolutions.
    """

    name, label = "descent", "Quasi-Newton descent"
    hint = "L-BFGS on a smoothed energy, which it sharpens in stages."
    supports = ANY_PROBLEM

    a: float = parameter(1.0, "Length (a)", "Cost of the length of level lines.")
    b: float | None = parameter(
        None, "Bending (b)", "Cost of curvature. More carries edges across wider gaps."
    )
    epsilon: float | None = parameter(
        None, "Smoothing (epsilon)", "Steps larger than this stay sharp edges.", unit=1, positive=True
    )

    def _solver(self, problem: Problem) -> Solver:
        return DescentSolver(self, problem)


def _coarser(problem: Problem) -> Problem | None:
    """The problem at half the resolution, if its holes are wide enough to need one."""
    known = problem.known
    if known is None or not isinstance(problem.operator, Identity) or min(known.shape[1:]) < 8:
        return None
    coverage = pyramid.halve(known.astype(np.float32))
    # Descent spreads values by about a pixel a step, so only narrow holes converge quickly.
    quarter = pyramid.halve(coverage)
    if (quarter == 0).sum() <= _SCATTERED_SHARE * (1 - quarter).sum() and pyramid.halve(quarter).all():
        return None
    kept = coverage > 0.6 if (coverage > 0.6).sum() > 0.5 * (coverage > 0).sum() else coverage > 0
    means = pyramid.halve(problem.observed * known) / np.maximum(coverage, np.float32(1e-3))
    start = np.ascontiguousarray(np.where(kept, means, pyramid.halve(problem.first_guess())))
    return replace(problem, observed=start, start=None, confidence=np.ascontiguousarray(kept), weight=0.0)


class DescentSolver(Solver):
    max_iterations, has_free_diagnostics = 3000, True

    def __init__(self, p: Descent, problem: Problem) -> None:
        if not problem.weight and isinstance(problem.operator, BlockMean) and problem.known is not None:
            raise ValueError("descent keeps block means exactly only if all are known. Give a weight.")
        self.problem, self.a = problem, p.a
        self.b = p.value_or("b", getattr(problem.prior, "bending", Elastica.bending))
        self.chosen_costs = {"b": self.b}
        self.epsilon = max(p.value_or("epsilon", problem.prior.smoothing), 1e-6)
        self.tolerance = 0.003 * min(max(self.epsilon, 0.01), problem.weight or 0.1, 0.1)
        self.tolerance = problem.tolerance or self.tolerance
        if problem.deblurs:
            # The product follows the noise variance, so cleaner images are solved more exactly.
            self.tolerance = min(0.012 * (problem.weight * self.epsilon) ** 0.25, 2e-3)
            self.max_iterations = 500
        self.grid = Grid.of(problem.first_guess(), problem.spacing)
        self.coarse: DescentSolver | None = None
        if coarser := _coarser(problem):
            # Curvatures double and lengths halve, so a quarter of the cost keeps the same shapes.
            self.coarse = DescentSolver(replace(p, b=self.b / 4, epsilon=1.4 * self.epsilon), coarser)
        else:
            self._begin(problem.first_guess())

    def _begin(self, start: Field) -> None:
        self.objective = Objective(self.problem, start)
        self.optimiser = LBFGS(self.objective.unknowns(start))
        first = self.epsilon if self.problem.weight else _FIRST_EPSILON
        count = max(0, int(math.log(first / self.epsilon, _STAGE_RATIO)))
        self.stages = [
            (self.epsilon * _STAGE_RATIO**stage, self.problem.weight) for stage in range(count + 1)
        ]
        # At a small weight, pixels outside the frame converge very slowly. So begin with a larger one.
        while self.problem.deblurs and self.stages[-1][1] < _CONTINUATION_WEIGHT / _STAGE_RATIO**2:
            self.stages.append((self.epsilon, self.stages[-1][1] * _STAGE_RATIO**2))
        self._next_stage()

    def _next_stage(self) -> None:
        objective, bound = self.objective, self.grid.gradient_norm_squared()
        objective.a, objective.b, (objective.epsilon, objective.weight) = self.a, self.b, self.stages.pop()
        self.lipschitz = bound * (self.a + 2 * self.b * bound) / objective.epsilon
        fidelity = self.problem.mean_confidence / (self.problem.weight or 1)
        self.optimiser.set_objective(objective, 1 / (self.lipschitz + fidelity))
        self.stage_steps = self.small_steps = 0
        if self.problem.deblurs:
            self.optimiser.preconditioner, self.optimiser.scale = self._wiener(), 1.0
            self.optimiser.rescaling_steps = 3

    def _wiener(self) -> Preconditioner:
        """The inverse Hessian of an image whose slopes are everywhere about epsilon."""
        transform, power = self.problem.diagonalised()
        laplacian = transform.laplacian(self.problem.spacing)
        bending = laplacian * (self.a + 2 * self.b * laplacian) / (1.5 * self.epsilon)
        gain = 1 / (power / self.objective.weight + bending + np.float32(1e-6))

        def precondition(vector: Flat) -> None:
            field = vector.reshape(self.objective.shape)
            field[:] = transform.filter(field, gain)

        return precondition

    @property
    def provisional(self) -> bool:  # type: ignore[override]
        return self.coarse is not None or bool(self.stages) or self.stage_steps <= _STEPS_BELOW_TOLERANCE

    @property
    def began_stage(self) -> bool:  # type: ignore[override]
        return self.stage_steps == 1 if self.coarse is None else self.coarse.began_stage

    @property
    def stage(self) -> str:  # type: ignore[override]
        solver, reduction = self, 1
        while solver.coarse is not None:
            solver, reduction = solver.coarse, 2 * reduction
        if self.problem.deblurs:
            return f"weight x {solver.objective.weight / self.problem.weight:.3g}"
        return f"1/{reduction} size, " * (reduction > 1) + f"smoothing {solver.objective.epsilon:.2g}"

    @property
    def stage_finished(self) -> bool:
        if self.coarse is not None:
            return False
        return self.small_steps >= _STEPS_BELOW_TOLERANCE or self.stage_steps >= _STAGE_STEPS

    @property
    def image(self) -> Field:  # type: ignore[override]
        if self.coarse is None:
            return self.objective.image(self.optimiser.point)
        known = self.problem.known
        assert known is not None
        return np.where(known, self.problem.observed, pyramid.double(self.coarse.image, known.shape))

    def step(self) -> float:
        if self.coarse is not None:
            if not self.coarse.stage_finished or self.coarse.stages:
                return self.coarse.step()
            self._begin(self.image)
            self.coarse = None
        elif self.stage_finished and self.stages:
            self._next_stage()
        sharp = self.objective.epsilon < _SHARP_EPSILON and not self.problem.weight
        if sharp and self.stage_steps % _PRECONDITIONER_STEPS == 0:
            self.optimiser.preconditioner = self.objective.preconditioner(self.optimiser.point)
        change = self.optimiser.step() / math.sqrt(max(len(self.optimiser.point), 1))
        if change > 0 and self.problem.deblurs:
            change = self.problem.change_in_frame(self.optimiser.last_move.reshape(self.objective.shape))
        self.stage_steps += 1
        self.small_steps = self.small_steps + 1 if change < self.tolerance else 0
        return change

    def diagnostics(self) -> dict[str, float]:
        if self.coarse is not None:
            return self.coarse.diagnostics()
        slopes = self.optimiser.gradient
        # Scaled to the move of one stable gradient step, so that it compares with the relative change.
        residual = math.sqrt(dot(slopes, slopes) / max(len(slopes), 1)) / max(self.lipschitz, 1)
        return {"energy": self.optimiser.energy / self.grid.size, "optimality residual": residual}

    def fields(self) -> dict[str, Field]:
        slopes = gradient(self.image, self.grid)
        length = magnitude(slopes)
        normal = np.divide(slopes, np.hypot(length, self.epsilon), dtype=np.float32)
        return {"curvature": divergence(normal, self.grid), "gradient magnitude": length} | components(
            "normal", normal
        )


@kernel
def _scatter(values: Flat, places: NDArray[np.intp], out: Flat) -> None:
    for i in range(len(values)):
        out[at(places[i])] = values[i]


@kernel
def _gather(values: Flat, places: NDArray[np.intp], out: Flat) -> None:
    for i in range(len(out)):
        out[i] = values[at(places[i])]


class Objective:
    """The smoothed elastica plus the data term, as a function of the pixels that are not fixed."""

    def __init__(self, problem: Problem, start: Field) -> None:
        self.problem, self.shape = problem, start.shape
        holes = ~problem.known if problem.known is not None and not problem.weight else None
        self.regulariser = SmoothedElastica(
            start.shape, problem.spacing, holes, quick=bool(problem.tolerance)
        )
        self.free = None if holes is None else np.flatnonzero(np.broadcast_to(holes, start.shape))
        if self.free is not None:
            self.field, self.slopes = start.copy(), np.zeros_like(start)
        self.a = self.b = self.epsilon = self.weight = 0.0

    def unknowns(self, field: Field) -> Flat:
        return field.ravel() if self.free is None else field.ravel()[self.free]

    def image(self, point: Flat) -> Field:
        if self.free is None:
            return point.reshape(self.shape)
        _scatter(point, self.free, self.field.ravel())
        return self.field

    def preconditioner(self, point: Flat) -> Preconditioner:
        field = np.empty(self.shape, np.float32) if self.free is None else self.slopes
        self.regulariser.stiffness(self.image(point), self.epsilon, field)
        inverse, blocks = 1 / (np.float32(self.epsilon) * self.unknowns(field)), self.problem.operator

        def precondition(vector: Flat) -> None:
            vector *= inverse
            if isinstance(blocks, BlockMean):
                blocks.project(vector.reshape(self.shape), None)

        return precondition

    def __call__(self, point: Flat, slopes: Flat) -> float:
        image, problem = self.image(point), self.problem
        if self.free is not None:
            energy = self.regulariser(image, self.a, self.b, self.epsilon, self.slopes)
            _gather(self.slopes.ravel(), self.free, slopes)
            return energy
        field = slopes.reshape(self.shape)
        energy = self.regulariser(image, self.a, self.b, self.epsilon, field)
        if not problem.weight:
            assert isinstance(problem.operator, BlockMean)
            problem.operator.project(field, None)
            return energy
        misfit = problem.misfit(image)
        weighted = problem.weighted(misfit)
        energy += dot(misfit.ravel(), weighted.ravel()) / (2 * self.weight)
        weighted /= np.float32(self.weight)
        field += problem.operator.adjoint(weighted)
        return energy
