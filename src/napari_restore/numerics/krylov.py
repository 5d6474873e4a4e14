"""SciPy's Krylov solvers on fields, from a zero start, with the residual of every iteration."""

import math
from collections.abc import Callable

import numpy as np
from scipy.sparse import linalg

from napari_restore.numerics.arrays import Field, Flat
from napari_restore.numerics.lbfgs import dot

Operator = Callable[[Field], Field]


def inner(first: Field, second: Field) -> float:
    return float(dot(first.ravel(), second.ravel()))


def gmres(
    operator: Operator, target: Field, preconditioner: Operator, tolerance: float, iterations: int
) -> tuple[Field, list[float]]:
    """Solve ``operator(x) = target`` without restarts. Residuals are preconditioned and relative."""
    target = preconditioner(target)
    length = math.sqrt(inner(target, target))
    residuals: list[float] = []
    if not 0 < length < math.inf:
        return target, residuals

    def product(vector: Flat) -> Flat:
        return preconditioner(operator(vector.reshape(target.shape))).ravel()

    solution, _ = linalg.gmres(
        linalg.LinearOperator((target.size, target.size), product, dtype=target.dtype),
        target.ravel() / length,
        rtol=tolerance,
        restart=iterations,
        maxiter=1,
        callback=lambda residual: residuals.append(float(residual)),
        callback_type="pr_norm",
    )
    return np.reshape(solution * length, target.shape), residuals


def cg(
    operator: Operator, target: Field, preconditioner: Operator | None, tolerance: float, iterations: int
) -> tuple[Field, list[float]]:
    """Solve ``operator(x) = target`` for a positive definite operator. Residuals are relative."""
    length = math.sqrt(inner(target, target))
    if not 0 < length < math.inf:
        return target, []
    residuals: list[float] = []

    def ease(residual: Field) -> Field:
        # SciPy shows the residual to the preconditioner alone, and working it out again costs a product.
        residuals.append(math.sqrt(inner(residual, residual)))
        return preconditioner(residual) if preconditioner else residual

    def flat(apply: Operator) -> linalg.LinearOperator:
        size = (target.size, target.size)
        return linalg.LinearOperator(
            size, lambda x: apply(x.reshape(target.shape)).ravel(), dtype=target.dtype
        )

    solution, _ = linalg.cg(
        flat(operator), target.ravel() / length, rtol=tolerance, maxiter=iterations, M=flat(ease)
    )
    solution = np.reshape(solution, target.shape)
    rest = target / length - operator(solution)
    return solution * np.float32(length), [*residuals[1:], math.sqrt(inner(rest, rest))]
