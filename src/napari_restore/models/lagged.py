"""Lagged fixed points: freeze the regulariser's coefficients, solve the linear system, and repeat."""

from abc import abstractmethod
from typing import Protocol

import numpy as np

from napari_restore.models.problem import Problem
from napari_restore.models.solver import Solver
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.krylov import Operator, inner

_MAX_BACKTRACKS = 12
_CONTINUATION_WEIGHT, _CONTINUATION_RATE = 3e-3, 0.85  # the first weight, and its factor per step; by trial


class Lagged(Protocol):
    """A regulariser with its coefficients frozen at one image."""

    energy: float

    def gradient(self) -> Field:
        """The gradient of the energy at that image."""

    def apply(self, field: Field) -> Field:
        """The linear operator, which must be positive semidefinite."""

    def symbol(self, laplacian: Field) -> Field:
        """The eigenvalues of the operator with constant coefficients, from those of the Laplacian."""


class LaggedSolver(Solver):
    """Minimises the problem's energy, with confidence C, one outer iteration a step.

    Each step solves ``(K'CK + weight L(u)) move = -weight gradient``, so that an inexact solve or an
    altered L changes the path but not the fixed point. The move is mixed with the one before, and halved
    until the energy falls.
    """

    max_iterations, has_free_diagnostics = 300, True

    def __init__(self, problem: Problem, weight: float) -> None:
        self.problem, self.final_weight = problem, weight
        # At a small weight, pixels outside the frame converge very slowly. So begin with a larger one.
        self.weight = weight * (max(_CONTINUATION_WEIGHT / problem.weight, 1) if problem.deblurs else 1)
        self.image = problem.first_guess().copy()
        self.lagged, self.misfit = self.freeze(self.image), problem.misfit(self.image)
        self.transform, self.power = problem.diagonalised()
        self.laplacian = self.transform.laplacian(problem.spacing)
        self.last_move: Field | None = None
        self.inner_residuals: list[float] = []

    @abstractmethod
    def freeze(self, image: Field) -> Lagged: ...

    @abstractmethod
    def solve(self, target: Field) -> tuple[Field, list[float]]:
        """Solve ``system(move) = target`` roughly. Returns the move and the relative residuals."""

    def system(self, field: Field) -> Field:
        data = self.problem.backproject(self.problem.operator.apply(field))
        return self.weight * self.lagged.apply(field) + data

    def preconditioner(self, share: float = 1.0) -> Operator:
        """The inverse of ``system`` with constant coefficients and ``share`` times its regulariser."""
        gain = 1 / (self.power + share * self.weight * self.lagged.symbol(self.laplacian) + 1e-12)
        return lambda field: self.transform.filter(field, gain)

    def _energy(self, lagged: Lagged, misfit: Field) -> float:
        return self.weight * lagged.energy + inner(misfit, self.problem.weighted(misfit)) / 2

    def _combine(self, move: Field, last: Field, residual: Field) -> Field:
        """Solve the system in the span of this move and the last, which a restarted solve would lose."""
        moves = (move, last)
        products = [self.system(field) for field in moves]
        matrix = [[inner(field, product) for product in products] for field in moves]
        first, second = np.linalg.lstsq(matrix, [inner(field, residual) for field in moves], 1e-6)[0]
        return float(first) * move + float(second) * last

    def _line_search(self, move: Field) -> float:
        """Backtrack along ``move`` until the energy falls, and return the change within the frame."""
        energy = self._energy(self.lagged, self.misfit)
        for _ in range(_MAX_BACKTRACKS):
            image = self.image + move
            lagged, misfit = self.freeze(image), self.problem.misfit(image)
            if self._energy(lagged, misfit) < energy:
                self.image, self.lagged, self.misfit, self.last_move = image, lagged, misfit, move
                return self.problem.change_in_frame(move)
            move = move * np.float32(0.5)
        return 0.0

    def step(self) -> float:
        self.provisional = self.weight > self.final_weight
        self.weight = max(self.weight * _CONTINUATION_RATE, self.final_weight)
        residual = -self.weight * self.lagged.gradient() - self.problem.backproject(self.misfit)
        move, self.inner_residuals = self.solve(residual)
        if self.last_move is not None:
            move = self._combine(move, self.last_move, residual)
        # A truncated solve need not give a descent direction. The preconditioned gradient always does.
        change = self._line_search(move) if inner(move, residual) > 0 else 0.0
        return change or self._line_search(self.preconditioner()(residual))

    def diagnostics(self) -> dict[str, float]:
        return {
            "energy": self._energy(self.lagged, self.misfit) / (self.final_weight * self.image.size),
            "Krylov residual": self.inner_residuals[-1] if self.inner_residuals else 0.0,
            "Krylov iterations": len(self.inner_residuals),
        }
