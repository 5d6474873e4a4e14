"""What the methods of Tai, Hahn and Chung and of Zhu, Tai and Chan share.

Both tie a vector p to its direction n through a third vector m in the unit ball, with ``|p| = m . p``.
Multipliers are lambda 1 for that constraint, lambda 2 for p, and one more for ``n = m``.
"""

import numpy as np

from napari_restore.models.problem import constraint_report
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.differences import divergence, gradient, magnitude
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.jit import ONE, TINY, ZERO
from napari_restore.numerics.spectral import Transform


def shrink(vectors: Field, threshold: Field | float) -> Field:
    return vectors * np.maximum(ONE - threshold / (magnitude(vectors) + TINY), ZERO, dtype=np.float32)


def solve_for_normal(
    right: Field, hold: float, stiffness: float, grid: Grid, spacing: tuple[float, ...]
) -> Field:
    """Solve ``(hold - stiffness grad div) n = right``. Its divergence is a scalar Poisson problem."""
    transform = Transform((grid.height, grid.width), grid.periodic)
    bend = transform.filter(divergence(right, grid), 1 / (hold + stiffness * transform.laplacian(spacing)))
    return ((right + np.float32(stiffness) * gradient(bend, grid)) / hold).astype(np.float32, copy=False)


class RelaxedNormal:
    """p, n and m with their multipliers. The penalties are r1, r2 and that of ``n = m``."""

    def __init__(self, shape: tuple[int, ...], r1: float, r2: float, tie: float) -> None:
        self.r1, self.r2, self.tie = r1, r2, tie
        self.gradient, self.normal, self.direction, self.gradient_multiplier, self.normal_multiplier = (
            np.zeros((5, *shape), np.float32)
        )
        self.alignment_multiplier = np.zeros((1, *shape[2:]), np.float32)
        self.excesses: dict[str, tuple[Field, float, Field]] = {}

    def flux(self, slopes: Field) -> Field:
        """Minus its divergence is the pull on the image."""
        return self.r2 * (self.gradient - slopes) + self.gradient_multiplier

    def solve_gradient(self, slopes: Field, cost: Field | float) -> None:
        """``cost`` is what a unit of ``|p|`` adds to the energy."""
        pull = self.r1 + self.alignment_multiplier
        target = slopes + (pull * self.direction - self.gradient_multiplier) / self.r2
        self.gradient = shrink(target, np.divide(cost + pull, self.r2, dtype=np.float32))

    def solve_direction(self) -> None:
        pull = (self.r1 + self.alignment_multiplier) * self.gradient + self.normal_multiplier
        target = self.normal + pull / self.tie
        self.direction = target / np.maximum(magnitude(target), ONE)

    def normal_target(self) -> Field:
        return self.tie * self.direction - self.normal_multiplier

    def update_multipliers(self, slopes: Field) -> None:
        along = (self.direction * self.gradient).sum(axis=(0, 1))
        self.constrain("alignment", magnitude(self.gradient) - along, self.r1, self.alignment_multiplier)
        self.constrain("gradient", self.gradient - slopes, self.r2, self.gradient_multiplier)
        self.constrain("normal", self.normal - self.direction, self.tie, self.normal_multiplier)

    def constrain(self, name: str, excess: Field, penalty: float, multiplier: Field) -> None:
        multiplier += np.float32(penalty) * excess
        self.excesses[name] = excess, penalty, multiplier

    def residuals(self) -> dict[str, float]:
        report: dict[str, float] = {}
        for name, (excess, penalty, multiplier) in self.excesses.items():
            report |= constraint_report(name, excess, penalty, multiplier, self.gradient[0].size)
        return report
