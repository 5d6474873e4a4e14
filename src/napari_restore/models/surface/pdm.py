"""Pang and Duan, "Primal-dual method to the minimized surface regularization for image restoration"."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_restore.models.data_terms import BlurredData, SampledData
from napari_restore.models.parameters import Parameters, border_parameter, parameter
from napari_restore.models.priors import TotalVariation
from napari_restore.models.problem import ANY_PROBLEM, Problem
from napari_restore.models.solver import Solver, components
from napari_restore.models.surface import pdm_kernels as kernels
from napari_restore.models.surface.area import ALPHA_TIP, suited_alpha
from napari_restore.numerics.arrays import Field, split, zero_fields
from napari_restore.numerics.differences import divergence, gradient, magnitude
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.operators import Identity
from napari_restore.numerics.sweeps import max_sweep_depth, root_mean_changes, row_bands, sweep
from napari_restore.numerics.threads import in_parallel

_PIXELS_PER_BAND = 400_000  # by trial: for smaller bands a thread costs more than it saves
_MAX_SWEEP_DEPTH = 16  # iterations in one pass over the image; by trial
_FILLING_STEP = 0.03  # tau for inpainting and zoom, in working units; by trial

Constants = tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class PDM(Parameters):
    """Minimal surface or total variation by the primal-dual method (Pang, scheme 10).

    The names are the paper's, and its lambda is one over the task's ``weight``. With neither step
    given, denoising takes a growing dual step and no extrapolation, after Zhu and Chan, "An efficient
    primal-dual hybrid gradient algorithm for total variation image restoration". Otherwise steps are fixed.

    Departures from the paper:

    - The dual step is an exact projection with one more component, in place of (9).
    - Inpainting and zooming are not in it. They replace the data term's proximal step, and nothing else.
    - Deblurring takes the FFT step (8) only for a periodic blur with every pixel known; set ``border`` to
      periodic too for the paper's model. Otherwise the step is linearised, with a multiplier for the misfit.
    - Borders reflect by default, and colour channels share one gradient magnitude.
    """

    name, label = "pdm", "Primal-dual"
    hint = "Alternates steps of the image and of a dual field."
    supports = ANY_PROBLEM
    bytes_per_value = 100

    alpha: float | None = parameter(
        None, "Rounding (alpha)", f"{ALPHA_TIP} Total variation sets it to 0.", unit=2
    )
    tau: float | None = parameter(None, "Primal step (tau)", "Step of the image.", unit=1, positive=True)
    sigma: float | None = parameter(
        None, "Dual step (sigma)", "Keep tau times sigma below 1/8.", unit=-1, positive=True
    )
    border: str = border_parameter()

    def _solver(self, problem: Problem) -> Solver:
        if problem.deblurs:
            return DeblurringSolver(self, problem)
        if problem.weight and problem.confidence is None and isinstance(problem.operator, Identity):
            return DenoisingSolver(self, problem)
        mu = 1 / problem.weight if problem.weight else math.inf
        return SplitSolver(self, problem, SampledData(problem, mu))


class PrimalDualSolver(Solver):
    """The state that all data terms share. ``tau`` is the primal step if the parameters give none."""

    def __init__(self, p: PDM, problem: Problem, start: Field, tau: float, extrapolates: bool = True) -> None:
        self.grid = Grid.of(start, problem.spacing, p.border == "periodic")
        self.alpha = (
            0.0 if isinstance(problem.prior, TotalVariation) else p.value_or("alpha", suited_alpha(problem))
        )
        product = 1 / self.grid.gradient_norm_squared()
        self.tau = p.value_or("tau", product / p.sigma if p.sigma else tau)
        self.sigma = p.value_or("sigma", product / self.tau)

        shape = start.shape
        self.image, self.dual = zero_fields(shape, (len(problem.spacing), *shape))
        self.image[:] = start
        self.extrapolated = split(start.copy()) if extrapolates else None
        self.lift = np.zeros(self.grid.size, np.float32) if self.alpha else None
        self.changes = np.zeros((max_sweep_depth(self.grid, _MAX_SWEEP_DEPTH), self.grid.rows), np.float32)
        self.state = kernels.State(*map(split, (start, self.image, self.dual)))

    def _constants(self, fidelity: float, tau: float, momentum: float) -> Constants:
        """In the order of the kernel's ``Steps``."""
        return fidelity, math.sqrt(self.alpha), tau, self.sigma, momentum

    def _sweep(self, *steps: Constants) -> None:
        table = np.array(steps, np.float32)
        arguments = self.state, self.extrapolated, self.lift, table, self.grid, self.changes
        sweep(self.grid, partial(kernels.iterate, *arguments), _PIXELS_PER_BAND, len(steps))

    def _area(self) -> float:
        return float(np.sqrt(self.alpha + magnitude(gradient(self.image, self.grid)) ** 2).sum(dtype=float))

    def _lifted_area(self) -> float:
        return 0.0 if self.lift is None else math.sqrt(self.alpha) * float(self.lift.sum(dtype=float))

    def fields(self) -> dict[str, Field]:
        slopes = magnitude(gradient(self.image, self.grid))
        found = {"curvature": divergence(self.dual, self.grid), "gradient magnitude": slopes}
        return found | components("normal", self.dual)


class DenoisingSolver(PrimalDualSolver):
    """Both stages and the data term in one pass over the image."""

    def __init__(self, p: PDM, problem: Problem) -> None:
        self.observed, self.weight = problem.observed, problem.weight
        self.accelerated, self.count = p.tau is None and p.sigma is None, 0
        self.grid_factor = 2 / sum(size**-2 for size in problem.spacing)  # 1 on a square grid in the plane
        super().__init__(p, problem, self.observed, self.weight, extrapolates=not self.accelerated)
        self.tolerance = 0.002 * min(self.weight, 0.2)

    def _growing_steps(self) -> tuple[float, float]:
        """Tau and sigma. The image moves by ``share`` of the way to the one that the dual implies.

        The schedule has the form of Zhu and Chan's. Its four numbers are by trial.
        """
        dual = 0.22 + 0.11 * self.count
        share = (0.48 - 1 / (3.35 + self.count)) / dual  # At 1/2 a checkerboard would not be damped.
        return self.weight * share / (1 - share), dual * self.grid_factor / self.weight

    def _next_constants(self) -> Constants:
        if self.accelerated:
            self.tau, self.sigma = self._growing_steps()
            self.count += 1
        return self._constants(1 / self.weight, self.tau, 1.0)

    def step(self) -> float:
        return self.step_many(1)[0]

    def step_many(self, most: int) -> list[float]:
        steps = [self._next_constants() for _ in range(min(most, len(self.changes)))]
        self._sweep(*steps)
        return root_mean_changes(self.changes[: len(steps)], self.image.size)

    def diagnostics(self) -> dict[str, float]:
        energy = self._area() + np.square(self.image - self.observed).sum(dtype=float) / (2 * self.weight)
        dual_divergence = divergence(self.dual, self.grid)
        bound = self._lifted_area() - (
            dual_divergence * (self.observed + self.weight / 2 * dual_divergence)
        ).sum(dtype=float)
        return {"energy": energy / self.image.size, "duality gap": max(energy - bound, 0.0) / self.image.size}


class SplitSolver(PrimalDualSolver):
    """Any data term, whose proximal step comes between the primal stage and the extrapolation."""

    max_iterations = 2000

    def __init__(self, p: PDM, problem: Problem, data: SampledData | BlurredData) -> None:
        super().__init__(p, problem, np.ascontiguousarray(problem.first_guess()), _FILLING_STEP)
        self.data = data
        self.tolerance = 1e-3 * _FILLING_STEP * math.sqrt(data.free_share)

    def step(self) -> float:
        assert self.extrapolated
        # With no fidelity and a momentum of -1, the primal stage leaves the old image in u bar.
        self._sweep(self._constants(0, self.tau, -1))
        self.data.prox(self.image, self.tau)
        arguments = self.state.image, self.extrapolated, self.grid, self.changes[0]
        in_parallel(partial(kernels.extrapolate, *arguments), row_bands(self.grid))
        return root_mean_changes(self.changes[:1], self.image.size)[0]

    def diagnostics(self) -> dict[str, float]:
        # With holes the duality gap is infinite until the end, so only the regulariser's share is given.
        area, size = self._area(), self.image.size
        bound = self._lifted_area() - (divergence(self.dual, self.grid) * self.image).sum(dtype=float)
        energy = area + self.data.energy(self.image)
        return {"energy": energy / size, "dual residual": max(area - bound, 0.0) / size}


class DeblurringSolver(SplitSolver):
    data: BlurredData

    def __init__(self, p: PDM, problem: Problem) -> None:
        tau = p.tau if p.tau or p.sigma else 0.15 * problem.prior.smoothing  # by trial
        super().__init__(own := replace(p, tau=tau), problem, BlurredData(problem))
        p.automatic.update(own.automatic, tau=self.tau)
        self.tolerance = max(0.004 * problem.change_scale, 5e-5)

    def step(self) -> float:
        self.provisional = self.data.model_weight > self.data.final_model_weight
        super().step()
        return self.data.problem.change_in_frame(self.data.move)
