"""Time marching, which Pang and Duan compare their method with."""

import math
from dataclasses import dataclass

import numpy as np

from napari_restore.models.parameters import Parameters, border_parameter, parameter
from napari_restore.models.problem import SAME_RESOLUTION, Problem
from napari_restore.models.solver import Solver
from napari_restore.models.surface.area import LaggedArea, alpha_parameter, suited_alpha
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.blur import Blur
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.krylov import inner


@dataclass(frozen=True, kw_only=True)
class TMM(Parameters):
    """Minimal surface by explicit gradient descent (Pang, 11).

    Departures from the paper: (11) has the sign of ascent; and as it names no time step, the automatic
    one is nine tenths of the largest that is stable.
    """

    name, label = "tmm", "Time marching"
    hint = "Explicit gradient descent, in many small steps."
    supports = SAME_RESOLUTION

    alpha: float | None = alpha_parameter()
    dt: float | None = parameter(
        None, "Time step (dt)", "Oscillates above about sqrt(alpha) / 4.", unit=1, positive=True
    )
    border: str = border_parameter()

    def _solver(self, problem: Problem) -> Solver:
        return TimeMarchingSolver(self, problem)


class TimeMarchingSolver(Solver):
    max_iterations = 5000

    def __init__(self, p: TMM, problem: Problem) -> None:
        self.problem, self.image = problem, problem.first_guess().copy()
        self.grid = Grid.of(self.image, problem.spacing, p.border == "periodic")
        self.alpha = p.value_or("alpha", suited_alpha(problem))
        gain, blur = 1.0, problem.operator
        if isinstance(blur, Blur):  # A reflecting border can count a pixel several times.
            gain = float(blur.adjoint(blur.apply(np.ones_like(self.image))).max())
            gain = max(gain, float(blur.power.max()))
        if problem.real_confidence is not None:
            gain *= float(problem.real_confidence.max())
        lipschitz = gain / problem.weight + self.grid.gradient_norm_squared() / math.sqrt(self.alpha)
        self.dt = p.value_or("dt", 1.8 / lipschitz)
        self.tolerance = 0.01 * min(self.dt, 0.02)  # A step is dt times the gradient.
        self.area, self.misfit = LaggedArea(self.image, self.grid, self.alpha), problem.misfit(self.image)

    def step(self) -> float:
        move = self.area.gradient() + self.problem.backproject(self.misfit) / self.problem.weight
        move *= np.float32(self.dt)
        self.image -= move
        self.area = LaggedArea(self.image, self.grid, self.alpha)
        self.misfit = self.problem.misfit(self.image)
        return self.problem.change_in_frame(move)

    def diagnostics(self) -> dict[str, float]:
        data = inner(self.misfit, self.problem.weighted(self.misfit)) / (2 * self.problem.weight)
        return {"energy": (self.area.energy + data) / self.image.size}

    def fields(self) -> dict[str, Field]:
        return self.area.fields()
