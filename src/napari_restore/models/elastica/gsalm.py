"""Duan, Wang and Hahn, "A Fast Augmented Lagrangian Method for Euler's Elastica Models"."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from napari_restore.models.data_terms import SampledData
from napari_restore.models.elastica import gsalm_kernels as kernels
from napari_restore.models.lagrangian import constraint_report, normal_and_multipliers, penalty
from napari_restore.models.parameters import Parameters, border_parameter, parameter
from napari_restore.models.problem import Problem, Support
from napari_restore.models.solver import Solver
from napari_restore.numerics.arrays import Field, split, zero_fields
from napari_restore.numerics.differences import divergence, gradient, magnitude
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.operators import Identity
from napari_restore.numerics.sampling import BlockMean
from napari_restore.numerics.sweeps import row_bands
from napari_restore.numerics.threads import in_parallel

# These, and the factors in the automatic mu and penalties, are by trial.
_FILLING_SCALE = 0.1  # in working units: the scale of slopes, where the weight does not give it
_DENOISING_B, _FILLING_B = 0.1, 2.0
_GROWTH_STEPS, _GROWTH = range(21, 251), 1.04  # With fixed penalties the iterates of a textured image cycle.


@dataclass(frozen=True, kw_only=True)
class GSALM(Parameters):
    """Euler's elastica by the Gauss-Seidel augmented Lagrangian method (Duan, sections 4 to 6).

    The names are the paper's. Its values are for images between 0 and 1, and Zhang's for 0 to 255.
    Without ``mu``, the L2 fidelity takes one over the task's ``weight``, the L1 fidelity a value that
    falls with the weight's square root, and a weight of 0 keeps the data exactly. An automatic ``b`` is
    0.1 for denoising and 2 for inpainting and zooming. It does not join a shape across a wide gap.

    Departures from the paper:

    - The second component of the normal uses the first one's latest value. As printed it uses the old
      one (``coupling="lagged"``), which suits Zhang's parameters but diverges with Duan's own for
      impulses, inpainting and zooming.
    - ``grid="collocated"`` drops the averages of the staggered grid. With it and lagged coupling, the
      method is the one that Zhang compares with.
    - If none of them is given, r2 and r4 grow by 4% and r1 by 2% an iteration, from the 21st to the
      250th. The iterates then converge, though not always at a minimum.
    - An automatic gamma equals r3, where the paper's is very small.
    - Borders reflect by default, differences follow the pixel spacing, and colour channels share one
      gradient magnitude.
    - Known pixels can be fixed, which is the limit of a large mu. Holes get no extra quadratic
      penalty, because a Gauss-Seidel sweep divides by the diagonal only.
    - Zooming by area acts on the copy v of the L1 scheme, with either fidelity. Where v keeps the data
      exactly, it is the result.
    - (4.5b) is taken from (4.2), and the sign of lambda 2 in (5.5) from (5.7). The energy has the
      fidelity in use, and grad u in place of p. The stop rule is the one of all solvers, not (6.1).

    Where the paper is silent: u starts from the task's first guess and all else from zero, sweeps run in
    reading order, and ``|p|`` on an edge takes its other component from the four edges around it.
    """

    name, label = "gsalm", "Gauss-Seidel Lagrangian"
    hint = "An augmented Lagrangian method with Gauss-Seidel sweeps."
    supports = Support((Identity, BlockMean), "real")
    bytes_per_value = 180

    a: float = parameter(1.0, "Length (a)", "Cost of the length of level lines.")
    b: float | None = parameter(None, "Bending (b)", "Cost of the squared curvature of level lines.")
    fidelity: str = parameter(
        "l2",
        "Fidelity",
        "l2 suits Gaussian noise; l1 suits outliers and keeps contrast.",
        choices=("l2", "l1"),
    )
    mu: float | None = parameter(
        None, "Data weight (mu)", "Weight of the data term. Replaces the weight.", unit=-1, positive=True
    )
    r1: float | None = penalty("r1", "Ties the normal to the gradient.", unit=-1)
    r2: float | None = penalty("r2", "Ties the gradient to the image.", unit=-1)
    r3: float | None = penalty("r3", "Ties the curvature to the normal.", unit=1)
    r4: float | None = penalty("r4", "Ties the image to its copy, for l1 and area sampling.", unit=-1)
    gamma: float | None = parameter(None, "Damping (gamma)", "Slows the normal in flat areas.", unit=1)
    coupling: str = parameter(
        "latest",
        "Normal coupling",
        "Which value of the normal's first component the second uses. Lagged, as printed, can diverge.",
        choices=("latest", "lagged"),
    )
    grid: str = parameter(
        "staggered",
        "Grid",
        "Where vectors lie: between the pixels, as in Duan's paper, or on them, which suits Zhang's values.",
        choices=("staggered", "collocated"),
    )
    border: str = border_parameter()

    def in_units_of(self, scale: float) -> Self:
        scaled = super().in_units_of(scale)
        # An L1 misfit grows with the image as the elastica energy does, so its mu has no unit.
        return replace(scaled, mu=self.mu) if self.fidelity == "l1" else scaled

    def _solver(self, problem: Problem) -> Solver:
        if len(problem.spacing) != 2 or problem.observed.shape[1] != 1:
            raise ValueError("gsalm works on single slices. Leave volume off, or choose another solver.")
        return GaussSeidelSolver(self, problem)


class GaussSeidelSolver(Solver):
    """Algorithms 4.1, 4.2 and 5.1; equation numbers are Duan's.

    Without ``r4`` the data term is part of the linear system for u. With it, the term acts on a copy v.
    """

    def __init__(self, p: GSALM, problem: Problem) -> None:
        absolute, weight = p.fidelity == "l1", problem.weight
        mu = p.value_or("mu", (0.4 / math.sqrt(weight) if absolute else 1 / weight) if weight else math.inf)
        self.data = data = SampledData(problem, mu, absolute)
        fills = problem.known is not None or data.blocks is not None
        scale = _FILLING_SCALE if fills or absolute else 1 / mu
        usual = _FILLING_B if fills else _DENOISING_B
        b = p.value_or("b", usual)
        self.chosen_costs = {"b": b}
        # An r1 far above r2 keeps p at its start, zero. So beyond the usual b it is r2 that grows.
        r1 = p.value_or("r1", 5 * min(max(b, 0.05), usual) / scale)
        r2 = p.value_or("r2", (3 if fills else 2) * math.sqrt(max(b / usual, 1)) / scale)
        r3 = p.value_or("r3", 5 * max(b, 0.05) * scale)
        # With r4 at half of r2 or less, the one sweep for u amplifies waves inside holes.
        self.r4 = r4 = p.value_or("r4", 2 * r2) if absolute or data.blocks or len(data.fidelity) > 1 else None
        values = np.array([p.a, b, r1, r2, r3, p.value_or("gamma", r3)], np.float32)
        self.constants = kernels.Constants._make([*values, int(p.grid == "staggered")])
        self.grid = grid = Grid.of(problem.first_guess(), problem.spacing, p.border == "periodic")
        self.lagged, self.count = p.coupling == "lagged", 0
        self.grows_penalties = p.r1 is None and p.r2 is None and p.r4 is None
        self.tolerance = 0.003 * min(scale, 0.2) * math.sqrt(data.free_share)
        start = problem.first_guess()
        scalar, vector, plane = start.shape, (2, *start.shape), (grid.size,)
        arrays = zero_fields(
            scalar, vector, vector, scalar, vector, vector, scalar, (2, *scalar[1:]), vector, scalar, scalar
        )
        self.state = kernels.State(*map(split, arrays))
        self.u, self.gradient, self.normal, self.curvature, *self.multipliers = arrays[:7]
        self.length, flux, _, self.scratch = arrays[7:]
        self.diagonal, self.image_rate, self.normal_rate = zero_fields(plane, plane, plane)
        self.image, self.target = self.u, data.observed
        self.u[:] = start
        if r4 is not None:
            self.copy, self.copy_multiplier, self.target = zero_fields(scalar, scalar, scalar)
            self.copy[:] = start
            self.image = self.copy if data.exact else self.u  # Only the copy meets a constraint exactly.
        elif data.exact:
            np.copyto(self.u, data.observed, where=data.known)
        else:
            self.diagonal[:] = data.fidelity.ravel()
        self.free = data.fidelity.ravel() == 0 if r4 is None and data.exact else None
        self.neighbours = neighbour_weights(grid)
        self._set_image_rate()
        gradient(self.u, grid, out=flux)
        flux *= -self.constants.r2

    def step(self) -> float:
        self.count += 1
        if self.grows_penalties and self.count in _GROWTH_STEPS:
            self._grow_penalties()
        change = self._solve_image() if self.r4 is None else self._solve_image_and_copy(self.r4)
        self._stage(kernels.gradient_target, self.constants, self.grid)
        self._stage(kernels.shrink_gradient, self.constants, self.grid)
        self._stage(kernels.edge_lengths, self.constants, self.grid)
        self._solve_normal()
        self._stage(kernels.curvature_and_multipliers, self.constants, self.grid)
        return math.sqrt(change / self.u.size)

    def _stage(self, kernel: Callable[..., None], *arguments: Any) -> None:
        in_parallel(partial(kernel, self.state, *arguments), row_bands(self.grid))

    def _grow_penalties(self) -> None:
        k, growth = self.constants, np.float32(_GROWTH)
        self.constants = k._replace(r1=k.r1 * np.sqrt(growth), r2=k.r2 * growth)
        self.r4 = self.r4 and self.r4 * _GROWTH
        self._set_image_rate()

    def _set_image_rate(self) -> None:
        if self.r4 is not None:
            self.diagonal[:] = self.r4
        rate = np.multiply(self.neighbours, self.constants.r2, out=self.image_rate)
        rate += self.diagonal
        np.reciprocal(rate, out=rate, where=True if self.grid.size > 1 else rate > 0)
        if self.free is not None:
            rate *= self.free

    def _solve_image(self) -> float:
        """(5.7) or (5.10). Returns the sum of the squared changes."""
        self._stage(kernels.image_force, self.grid, split(self.target), self.diagonal)
        couplings = tuple(self.constants.r2 * step * step for step in self.grid.steps)
        channels = zip(self.state.image, self.state.force, strict=True)
        return sum(
            kernels.gauss_seidel(u, force, self.image_rate, couplings, self.grid) for u, force in channels
        )

    def _solve_image_and_copy(self, r4: float) -> float:
        """(5.7), (5.8) and (5.4)."""
        np.multiply(self.copy_multiplier, np.float32(1 / r4), out=self.target)
        self.target += self.copy
        change = self._solve_image()
        updated = np.multiply(self.copy_multiplier, np.float32(-1 / r4), out=self.scratch)
        updated += self.u
        self.data.prox(updated, 1 / r4)
        if self.image is self.copy:
            self.copy -= updated
            change = float(np.einsum("czyx,czyx->", self.copy, self.copy))
        self.copy[:] = updated
        updated -= self.u
        updated *= np.float32(r4)
        self.copy_multiplier += updated
        return change

    def _solve_normal(self) -> None:
        """(5.15), one component after the other."""
        k, grid, zero = self.constants, self.grid, np.float32(0)
        for axis, step in enumerate(grid.steps):
            coupling = k.r3 * step * step
            couplings = (zero, coupling) if axis else (coupling, zero)
            if axis == 0 or not self.lagged:
                self._stage(kernels.normal_potential, k, grid)
            self._stage(kernels.normal_force, k, grid, axis, coupling + coupling, self.normal_rate)
            for normal, force in zip(self.state.normal[axis], self.state.force, strict=True):
                kernels.gauss_seidel(normal, force, self.normal_rate, couplings, grid)

    def diagnostics(self) -> dict[str, float]:
        """(6.3), (6.4), and (6.2) with grad u in place of p, which starts at zero."""
        k, slopes = self.constants, gradient(self.u, self.grid)
        cost = (k.a + k.b * np.square(self.curvature).sum(axis=0)) * self._length_at_pixels(slopes)
        report = {"energy": (cost.sum(dtype=float) + self.data.energy(self.u)) / self.u.size}
        constraints: list[tuple[str, Any, Field, Field]] = [
            ("normal", k.r1, self.gradient - self.length[:, None] * self.normal, self.multipliers[0]),
            ("gradient", k.r2, self.gradient - slopes, self.multipliers[1]),
            ("curvature", k.r3, self.curvature - divergence(self.normal, self.grid), self.multipliers[2]),
        ]
        if self.r4 is not None:
            constraints.append(("fidelity", self.r4, self.copy - self.u, self.copy_multiplier))
        for name, r, excess, multiplier in constraints:
            report |= constraint_report(name, excess, r, multiplier, self.u.size)
        return report

    def fields(self) -> dict[str, Field]:
        length = self._length_at_pixels(self.gradient)
        found = {"curvature": self.curvature.copy(), "gradient magnitude": length}
        return found | normal_and_multipliers(self.normal, *self.multipliers)

    def _length_at_pixels(self, vectors: Field) -> Field:
        shift = self.constants.stagger
        means = [(part + np.roll(part, shift, -1 - axis)) / 2 for axis, part in enumerate(vectors)]
        return magnitude(np.stack(means))


def neighbour_weights(grid: Grid) -> Field:
    """The diagonal of minus the Laplacian."""
    weights = []
    for size, step in zip((grid.width, grid.height), grid.steps, strict=True):
        count = np.full(size, 2, np.float32)
        if size == 1 or not grid.periodic:
            count[0] -= 1
            count[-1] -= 1
        weights.append(count * step * step)
    return np.add.outer(weights[1], weights[0]).ravel()
