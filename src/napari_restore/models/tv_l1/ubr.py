"""Jehan-Besson and Koko, "Fast dual minimization of weighted TV + L1-norm for salt and pepper noise"."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from napari_restore.models.parameters import Parameters, border_parameter, parameter
from napari_restore.models.priors import UBREdge
from napari_restore.models.problem import Problem, Support
from napari_restore.models.solver import Solver
from napari_restore.models.tv_l1 import ubr_kernels as kernels
from napari_restore.numerics.arrays import Field, split, zero_fields
from napari_restore.numerics.differences import gradient, magnitude
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.smoothing import gaussian
from napari_restore.numerics.sweeps import max_sweep_depth, row_bands, sweep
from napari_restore.numerics.threads import in_parallel

_EDGE_SLOPE = 0.25  # in working units: where the edge indicator is one half; by trial


@dataclass(frozen=True, kw_only=True)
class UBR(Parameters):
    """Weighted TV-L1 by Uzawa block relaxation (Jehan-Besson, section 2), alone or within UBR-EDGE (3.2).

    The names are the paper's, and its lambda is one over the task's ``weight``. As in the paper, r is for
    intensities scaled to a range of 1, whatever the image's units. An automatic ``weighting`` is
    ``"mask"`` if impulse values were found and ``"uniform"`` otherwise.

    Departures from the paper:

    - (2.9) makes ``inner_steps`` steps from the last v, where the paper runs it from zero to convergence.
    - The stop rule is the one of all solvers. It takes the change of u and p together, as the paper does.
    - The mask (3.1) holds the detected impulses, which need not be the extreme values and leave out
      clipped regions. Its "variance" of 0.5 is read as the standard deviation.
    - The edge indicator is ``1 / (1 + 4 |grad f|)`` of the smoothed first guess. Taken from the noisy
      image it would protect the impulses.
    - Lambda follows from the density by a table of its own for each model and weighting.
    - Step 1 of UBR-EDGE replaces only impulses, by a weighted mean of their intact neighbours, and repeats
      until none is left. As printed it takes the median at every pixel.
    - Step 3 looks along all four directions, as the text says; the formula lists only the diagonals. It
      reads the intact pixels at their own values, which they keep in the result. It moves an impulse only
      halfway to the mean of the closest pair, because the whole way does harm at low densities.
    - Borders reflect by default, differences follow the pixel spacing, and channels are solved apart.

    Where the paper is silent: p starts as the difference between the image and the first guess, and s from
    zero. Without steps 1 and 3, impulses far beyond the other values are first moved closer to them.
    The defaults of alpha, alpha_n and sigma are the paper's; those of r, tau and inner_steps are by trial.
    """

    name, label = "ubr", "Uzawa block relaxation"
    hint = "An augmented Lagrangian method for weighted TV-L1."
    supports = Support(confidence="mask")

    weighting: str | None = parameter(
        None,
        "Local weight (g)",
        "uniform: plain TV-L1. mask: smooth impulses more than other pixels. edge: smooth edges less.",
        choices=("uniform", "mask", "edge"),
    )
    alpha: float = parameter(0.5, "Intact weight (alpha)", "For the mask weight.", positive=True)
    alpha_n: float = parameter(1.5, "Impulse weight (alpha n)", "For the mask weight.", positive=True)
    sigma: float = parameter(
        0.5, "Weight blur (sigma)", "In pixels, for the mask and edge weights.", maximum=10
    )
    r: float | None = parameter(
        None, "Penalty (r)", "Changes the speed, not the optimum. For a range of 1.", positive=True
    )
    tau: float | None = parameter(None, "Dual step (tau)", "Keep it below 1/4.", positive=True)
    inner_steps: int = parameter(
        5, "Inner steps", "Chambolle steps in each iteration.", minimum=1, maximum=1000
    )
    border: str = border_parameter()

    def _solver(self, problem: Problem) -> Solver:
        return UzawaSolver(self, problem)

    def weights(self, problem: Problem, grid: Grid) -> Field:
        """The paper's g. The problem's mask marks the intact pixels. The data term has every pixel."""
        blur = partial(gaussian, sigma=self.sigma) if self.sigma else np.asarray
        if self.weighting == "edge":
            slopes = magnitude(gradient(blur(problem.first_guess()), grid))
            return np.divide(_EDGE_SLOPE, _EDGE_SLOPE + slopes, dtype=np.float32)
        if self.weighting == "uniform" or problem.known is None:
            return np.full_like(problem.observed, self.alpha if self.weighting == "mask" else 1)
        return blur(np.where(problem.known, np.float32(self.alpha), np.float32(self.alpha_n))[None])


class UzawaSolver(Solver):
    """Algorithm UBR on one channel of one slice."""

    max_iterations = 1000

    def __init__(self, p: UBR, problem: Problem) -> None:
        self.observed, start = problem.observed, problem.first_guess()
        self.grid = Grid.of(start, problem.spacing, p.border == "periodic")
        self.fidelity, self.inner_steps = 1 / problem.weight, p.inner_steps
        p.automatic["weighting"] = "uniform" if problem.known is None else "mask"
        r = p.value_or("r", 100.0 if isinstance(problem.prior, UBREdge) else 30.0)
        tau = p.value_or("tau", 1.6 / self.grid.gradient_norm_squared())
        self.steps = kernels.Steps(*map(np.float32, (1 / r, tau * r, self.fidelity / r)))
        self.tolerance = 0.01 * min(self.fidelity, 1.0) / max(r, 30.0)  # Steps shrink as r grows.

        *scalars, dual = zero_fields(*[start.shape] * 7, (2, *start.shape))
        observed, self.weights, self.image, _, target, self.outliers, _ = scalars
        observed[:], self.weights[:] = self.observed, p.weights(problem, self.grid)
        self.image[:] = target[:] = start
        self.outliers[:] = observed - start
        self.state = kernels.State._make([*(field.ravel() for field in scalars), split(dual)])
        self.changes = np.zeros(self.grid.rows, np.float32)

    def step(self) -> float:
        arguments = self.state, self.steps, self.grid
        for done in range(0, self.inner_steps, most := max_sweep_depth(self.grid)):
            depth = min(most, self.inner_steps - done)
            sweep(self.grid, partial(kernels.chambolle_steps, *arguments, depth), depth=depth)
        in_parallel(partial(kernels.relax, *arguments, self.changes), row_bands(self.grid))
        return math.sqrt(self.changes.sum(dtype=float) / self.image.size)

    def diagnostics(self) -> dict[str, float]:
        variation = (self.weights * magnitude(gradient(self.image, self.grid))).mean(dtype=float)
        misfit = self.image - self.observed
        return {
            "energy": variation + self.fidelity * abs(misfit).mean(dtype=float),
            "constraint residual": abs(misfit + self.outliers).mean(dtype=float),
        }

    def fields(self) -> dict[str, Field]:
        return {"weight g": self.weights.copy(), "outliers p": self.outliers.copy()}
