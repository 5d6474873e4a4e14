"""Parts that the augmented Lagrangian methods share."""

from typing import Any

import numpy as np

from napari_restore.models.parameters import parameter
from napari_restore.models.solver import components
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.differences import divergence, gradient, magnitude
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.jit import ONE, TINY, ZERO
from napari_restore.numerics.spectral import Transform


def penalty(symbol: str, tip: str, unit: int = 0) -> Any:
    return parameter(None, f"Penalty {symbol}", tip, unit=unit, positive=True)


def constraint_report(
    name: str, excess: Field, penalty: float, multiplier: Field, size: int
) -> dict[str, float]:
    """A constraint's L1 residual per value, and the relative change that it made in its multiplier."""
    residual, total = (float(abs(field).sum(dtype=float)) for field in (excess, multiplier))
    change = penalty * residual / total if total else 0.0
    return {f"{name} residual": residual / size, f"{name} multiplier change": change}


def normal_and_multipliers(
    normal: Field,
    normal_multiplier: Field,
    gradient_multiplier: Field,
    curvature_multiplier: Field | None = None,
) -> dict[str, Field]:
    """As a solver's ``fields``."""
    found = components("normal", normal) | components("normal multiplier", normal_multiplier)
    found |= components("gradient multiplier", gradient_multiplier)
    return found | (
        {} if curvature_multiplier is None else {"curvature multiplier": curvature_multiplier.copy()}
    )


def shrink(vectors: Field, threshold: Field | float) -> Field:
    return vectors * np.maximum(ONE - threshold / (magnitude(vectors) + TINY), ZERO, dtype=np.float32)


def solve_for_normal(
    right: Field, diagonal: float, stiffness: float, grid: Grid, spacing: tuple[float, ...]
) -> Field:
    """Solve ``(diagonal - stiffness grad div) n = right``. Its divergence is a scalar Poisson problem."""
    transform = Transform((grid.height, grid.width), grid.periodic)
    curvature = transform.filter(
        divergence(right, grid), 1 / (diagonal + stiffness * transform.laplacian(spacing))
    )
    return np.asarray((right + np.float32(stiffness) * gradient(curvature, grid)) / diagonal, np.float32)


class RelaxedNormal:
    """The splitting of Tai, Hahn and Chung: a vector p, its normal n, and m in the unit ball.

    The constraints are ``|p| = m . p`` (penalty r1), ``p = grad u`` (r2) and ``n = m`` (``r_normal``).
    """

    def __init__(self, shape: tuple[int, ...], r1: float, r2: float, r_normal: float) -> None:
        self.r1, self.r2, self.r_normal = r1, r2, r_normal
        self.gradient, self.normal, self.direction, self.gradient_multiplier, self.normal_multiplier = (
            np.zeros((5, *shape), np.float32)
        )
        self.alignment_multiplier = np.zeros((1, *shape[2:]), np.float32)
        self.constraints: dict[str, tuple[Field, float, Field]] = {}

    def flux(self, slopes: Field) -> Field:
        """Its divergence is the derivative of the term for ``p = grad u`` by the image."""
        return self.r2 * (self.gradient - slopes) + self.gradient_multiplier

    def solve_gradient(self, slopes: Field, cost: Field | float) -> None:
        """``cost`` is what a unit of ``|p|`` adds to the energy."""
        alignment = self.r1 + self.alignment_multiplier
        target = slopes + (alignment * self.direction - self.gradient_multiplier) / self.r2
        self.gradient = shrink(target, np.divide(cost + alignment, self.r2, dtype=np.float32))

    def solve_direction(self) -> None:
        force = (self.r1 + self.alignment_multiplier) * self.gradient + self.normal_multiplier
        target = self.normal + force / self.r_normal
        self.direction = target / np.maximum(magnitude(target), ONE)

    def normal_target(self) -> Field:
        return self.r_normal * self.direction - self.normal_multiplier

    def update_multipliers(self, slopes: Field) -> None:
        along = (self.direction * self.gradient).sum(axis=(0, 1))
        self.constrain("alignment", magnitude(self.gradient) - along, self.r1, self.alignment_multiplier)
        self.constrain("gradient", self.gradient - slopes, self.r2, self.gradient_multiplier)
        self.constrain("normal", self.normal - self.direction, self.r_normal, self.normal_multiplier)

    def constrain(self, name: str, excess: Field, penalty: float, multiplier: Field) -> None:
        multiplier += np.float32(penalty) * excess
        self.constraints[name] = excess, penalty, multiplier

    def residuals(self) -> dict[str, float]:
        report: dict[str, float] = {}
        for name, (excess, penalty, multiplier) in self.constraints.items():
            report |= constraint_report(name, excess, penalty, multiplier, self.gradient[0].size)
        return report
