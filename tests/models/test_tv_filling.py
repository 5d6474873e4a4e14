import numpy as np
import pytest
from reference import div, grad, noisy, norm
from scipy.optimize import minimize

from napari_restore.models.data_terms import SampledData
from napari_restore.models.priors import (
    TotalVariation,
)
from napari_restore.models.problem import Problem
from napari_restore.numerics.sampling import BlockMean
from napari_restore.solvers import PDM

LAYOUTS = [((1, 1, 8, 9), (1, 1.3)), ((3, 1, 4, 6), (1, 1)), ((1, 4, 4, 6), (2, 1, 1))]


def pose(kind, shape, spacing, weight):
    field = noisy(np.zeros(shape), 0.3)
    known = np.random.default_rng(1).random(shape[1:]) < 0.5
    common = {"prior": TotalVariation(), "weight": weight, "spacing": spacing}
    if kind == "holes":
        return Problem(observed=field, confidence=known, **common)
    operator = BlockMean((min(shape[1], 2), 2, 3))
    return Problem(observed=operator.apply(field), operator=operator, start=field, **common)


def misfit(u, problem):
    if problem.known is None:
        return problem.operator.apply(u) - problem.observed
    return (u - problem.observed) * problem.known


def spread(values, problem):
    """Each misfit, on the pixels that it comes from."""
    return problem.operator.repeat(values) if problem.known is None else values


def energy(u, problem):
    fidelity = (misfit(u, problem) ** 2).sum() / (2 * problem.weight) if problem.weight else 0
    return norm(grad(u, problem.spacing)).sum() + fidelity


def quasi_newton(problem):
    """L-BFGS on an ever less rounded total variation, with any constraint eliminated."""
    shape, weight = problem.first_guess().shape, problem.weight
    block = np.prod(problem.operator.factors) if problem.known is None else 1

    def image(x):
        u = x.reshape(shape)
        return u if weight else u - spread(misfit(u, problem), problem)

    def value_and_slope(x, epsilon):
        u = image(x)
        slopes, excess = grad(u, problem.spacing), misfit(u, problem)
        length = np.hypot(norm(slopes), epsilon)
        value, slope = length.sum(), -div(slopes / length, problem.spacing)
        if weight:
            value += (excess**2).sum() / (2 * weight)
            slope += spread(excess, problem) / (weight * block)
        else:
            slope = image(slope) - image(0 * slope)
        return value, slope.ravel()

    x = problem.first_guess().astype(float).ravel()
    for epsilon in (1e-2, 1e-3, 1e-4, 1e-5):
        x = minimize(value_and_slope, x, (epsilon,), "L-BFGS-B", jac=True, tol=1e-11).x
    return image(x)


@pytest.mark.parametrize(("shape", "spacing"), LAYOUTS)
@pytest.mark.parametrize("weight", [0, 0.02])
@pytest.mark.parametrize("kind", ["holes", "blocks"])
def test_pdm_reaches_the_optimum_of_another_optimiser(kind, weight, shape, spacing):
    problem = pose(kind, shape, spacing, weight)
    solver = PDM().solver(problem)
    for count in range(1500):
        before, change = solver.image.copy(), solver.step()
        if count == 3:
            assert change == pytest.approx(np.sqrt(np.mean((solver.image - before) ** 2)), rel=1e-3)
    reached, report = energy(solver.image.astype(float), problem), solver.diagnostics()
    assert reached == pytest.approx(energy(quasi_newton(problem), problem), rel=2e-4)
    assert report["energy"] * solver.image.size == pytest.approx(reached, rel=1e-5)
    assert report["dual residual"] < 1e-3 * report["energy"]
    if not weight:
        assert abs(misfit(solver.image, problem)).max() <= (1e-6 if problem.known is None else 0)


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("kind", ["holes", "blocks"])
def test_prox_is_the_proximal_step_of_the_energy(kind, absolute):
    data = SampledData(pose(kind, *LAYOUTS[0], 0), 3.0, absolute)
    start = noisy(np.zeros(LAYOUTS[0][0]), 0.5, seed=2)
    result = start.copy()
    data.prox(result, 0.1)

    def cost(v):
        return 0.1 * data.energy(v) + ((v - start) ** 2).sum() / 2

    for nudge in np.eye(start.size).reshape(-1, *start.shape) * 1e-3:
        assert cost(result.astype(float)) < min(cost(result + nudge), cost(result - nudge))
