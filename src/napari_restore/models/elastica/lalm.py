"""Zhang, Chen, Deng and Wang, "Fast Linearized Augmented Lagrangian Method for Euler's Elastica Model"."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_restore.models.elastica import lalm_kernels as kernels
from napari_restore.models.lagrangian import normal_and_multipliers, penalty
from napari_restore.models.parameters import Parameters, border_parameter, parameter
from napari_restore.models.problem import Problem, Support
from napari_restore.models.solver import Solver
from napari_restore.numerics.arrays import Field, split, zero_fields
from napari_restore.numerics.differences import gradient
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.sweeps import max_sweep_depth, root_mean_changes, row_bands, sweep
from napari_restore.numerics.threads import in_parallel

# A small penalty converges fastest, but on textured images the energy is so far from convex that the
# iterates cycle. So after these steps an automatic r2 grows in proportion to the iteration count.
_FIXED_STEPS, _MAX_GROWTH = 20, 16  # by trial, as are the default b and the automatic penalties and steps


@dataclass(frozen=True, kw_only=True)
class LinearizedNormal(Parameters):
    """The parameters of the methods that linearize the step of the normal."""

    a: float = parameter(1.0, "Length (a)", "Cost of the length of level lines.")
    b: float = parameter(0.1, "Bending (b)", "Cost of the squared curvature of level lines.")
    r1: float | None = penalty("r1", "Ties the normal to the gradient.", unit=-1)
    r2: float | None = penalty("r2", "Ties the gradient to the image.", unit=-1)
    r3: float | None = penalty("r3", "Ties the curvature to the normal.", unit=1)
    gamma: float | None = parameter(None, "Damping (gamma)", "Slows the normal in flat areas.", unit=1)
    delta2: float | None = parameter(
        None, "Normal step (delta 2)", "Oscillates above about 0.25 / r3.", unit=-1, positive=True
    )
    border: str = border_parameter()


@dataclass(frozen=True, kw_only=True)
class LALM(LinearizedNormal):
    """Euler's elastica by the linearized augmented Lagrangian method (Zhang, Algorithm 3.1).

    The names are the paper's, and its lambda is one over the task's ``weight``. Automatic penalties
    follow the weight, and automatic steps stay below their limits of stability.

    Departures from the paper: an automatic r2 grows from the 21st iteration on; the energy has grad u in
    place of p; borders reflect by default, and colour channels share one gradient magnitude.
    """

    name, label = "lalm", "Linearised Lagrangian"
    hint = "The linearised augmented Lagrangian method. It solves no linear system."
    supports = Support(confidence="real")

    delta1: float | None = parameter(
        None, "Image step (delta 1)", "Diverges above about 0.25 / r2.", unit=1, positive=True
    )

    def _solver(self, problem: Problem) -> Solver:
        return LinearizedSolver(self, problem, self.delta1, grows_r2=self.r2 is None and self.delta1 is None)


class LinearizedSolver(Solver):
    def __init__(
        self, p: LinearizedNormal, problem: Problem, image_step: float | None, grows_r2: bool
    ) -> None:
        observed, weight = problem.observed, problem.weight
        self.grid = Grid.of(observed, problem.spacing, p.border == "periodic")
        r1, r2 = p.value_or("r1", 0.2 / weight), p.value_or("r2", 2 * math.sqrt(max(10 * p.b, 1)) / weight)
        r3 = p.value_or("r3", 2 * max(p.b, 0.05) * weight)
        limit = 1 / self.grid.gradient_norm_squared()
        image_step = p.value_or("delta1", 1.3 * limit / r2) if image_step is None else image_step
        steps = image_step, p.value_or("delta2", limit / r3)
        values = (1 / weight, p.a, p.b, r1, r2, r3, p.value_or("gamma", 1e-3 * weight), *steps)
        self.constants = kernels.Constants(*map(np.float32, values))
        self.tolerance = 0.01 * min(weight, 0.2)

        scalar, vector = observed.shape, (len(problem.spacing), *observed.shape)
        arrays = zero_fields((1, *scalar[1:]), scalar, vector, scalar, vector, vector, scalar, vector, scalar)
        self.length, self.image, _, self.curvature, *_, flux, _ = arrays
        self.normal, self.multipliers = arrays[2], arrays[4:7]
        self.image[:] = observed
        gradient(observed, self.grid, out=flux)
        flux *= np.float32(-r2)
        confidence = () if problem.confidence is None else split(problem.weighted(np.ones_like(observed)))
        self.state = kernels.State(self.length.ravel(), confidence, *map(split, (observed, *arrays[1:])))
        self.changes = np.zeros((max_sweep_depth(self.grid), self.grid.rows), np.float32)
        self.grows_r2, self.count = grows_r2, 0

    def _next_constants(self) -> kernels.Constants:
        self.count += 1
        if self.grows_r2 and _FIXED_STEPS < self.count <= _FIXED_STEPS * _MAX_GROWTH:
            k, growth = self.constants, np.float32(self.count / (self.count - 1))
            self.constants = k._replace(r2=k.r2 * growth, delta1=k.delta1 / growth)
        return self.constants

    def step(self) -> float:
        return self.step_many(1)[0]

    def step_many(self, most: int) -> list[float]:
        table = np.array([self._next_constants() for _ in range(min(most, len(self.changes)))], np.float32)
        iterate = partial(kernels.iterate, self.state, table, self.grid, self.changes)
        sweep(self.grid, iterate, depth=len(table))
        return root_mean_changes(self.changes[: len(table)], self.image.size)

    def diagnostics(self) -> dict[str, float]:
        sums = np.zeros((7, self.grid.rows), np.float32)
        measure = partial(kernels.measure, self.state, self.constants, self.grid, sums)
        in_parallel(measure, row_bands(self.grid))
        energy, *means = sums.sum(axis=1, dtype=float) / self.image.size
        k, report = self.constants, {"energy": energy}
        for name, r, residual, multiplier in zip(
            ("normal", "gradient", "curvature"), (k.r1, k.r2, k.r3), means[:3], means[3:], strict=True
        ):
            report[f"{name} residual"] = residual
            report[f"{name} multiplier change"] = r * residual / multiplier if multiplier else 0.0
        return report

    def fields(self) -> dict[str, Field]:
        found = {"curvature": self.curvature.copy(), "gradient magnitude": self.length.copy()}
        return found | normal_and_multipliers(self.normal, *self.multipliers)
