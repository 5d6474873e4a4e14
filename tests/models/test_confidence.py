"""Per-pixel confidence, against SciPy's L-BFGS on energies that are written out here."""

from dataclasses import replace

import numpy as np
import pytest
from reference import curvature_energy, div, grad, noisy, norm, shapes, smoothed_elastica
from scipy.optimize import minimize

from napari_restore.models.priors import (
    MinimalSurface,
)
from napari_restore.models.problem import Problem
from napari_restore.numerics.blur import Blur
from napari_restore.numerics.operators import Identity
from napari_restore.numerics.sampling import BlockMean
from napari_restore.solvers import ALM, FPM, GMRES, GSALM, PDM, PGMRES, THC, TMM, UBR, Descent, LnALM

SHAPE, WEIGHT = (4, 6), 0.1
PSF = np.array([[1, 2, 0], [0, 8, 1], [0, 0, 2.0]]) / 14
OPERATORS = {"identity": Identity(), "blocks": BlockMean((1, 2, 2)), "blur": Blur(PSF, SHAPE, "reflect")}


def area(u, alpha=0.04):
    return np.sqrt(alpha + norm(grad(u)) ** 2).sum()


def squared_curvature(u):
    return sum(curvature_energy(channel[0], 1) for channel in u)


# Parameters, the regulariser, steps, and the excess energy that is allowed.
CASES = [
    (PDM(alpha=0.04), area, 600, 1e-4),
    (FPM(alpha=0.04), area, 40, 1e-4),
    (TMM(alpha=0.04), area, 600, 1e-4),
    (Descent(b=0.3, epsilon=0.5), lambda u: smoothed_elastica(u, 1, 0.3, 0.5), 100, 1e-4),
    (GMRES(alpha=WEIGHT, beta=1), squared_curvature, 60, 1e-4),
    (PGMRES(alpha=WEIGHT, beta=1), squared_curvature, 60, 1e-4),
    (GSALM(b=0, r1=1e-3, r2=10, grid="collocated"), lambda u: area(u, 1e-9), 600, 2e-3),
]


def pose(operator, per_channel=False):
    """Confidence from 0.1 to 10, and 0 at one pixel that holds an outlier."""
    start = noisy(np.stack([shapes(*SHAPE), 200 - shapes(*SHAPE), shapes(*SHAPE)[::-1]])[:, None], 20) / 200
    start = start if per_channel else start[:1]
    observed = operator.apply(start).copy()
    shape = observed.shape if per_channel else observed.shape[1:]
    confidence = 10 ** np.random.default_rng(1).uniform(-1, 1, shape).astype(np.float32)
    confidence[..., 1, 1], observed[..., 1, 1] = 0, 2
    return Problem(observed, WEIGHT, (1, 1), MinimalSurface(smoothing=0.3), operator, confidence, start)


def as_matrix(problem):
    units = np.eye(problem.start.size, dtype=np.float32).reshape(-1, *problem.start.shape)
    return np.array([problem.operator.apply(unit).ravel() for unit in units], float).T


@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize(
    ("parameters", "regulariser", "steps", "excess", "operator"),
    [
        pytest.param(*case, operator, id=f"{case[0].name}-{name}")
        for case in CASES
        for name, operator in OPERATORS.items()
        if isinstance(operator, case[0].supports.operators)
    ],
)
def test_reaches_the_weighted_optimum(parameters, regulariser, steps, excess, operator, per_channel):
    problem = pose(operator, per_channel)
    start = problem.start
    matrix, confidence = as_matrix(problem), problem.confidence.ravel()

    def energy(x):
        misfit = matrix @ x - problem.observed.ravel()
        return regulariser(x.reshape(start.shape)) + confidence @ misfit**2 / (2 * WEIGHT)

    solver = parameters.solver(problem)
    for _ in range(steps):
        solver.step()
    ours = solver.image.ravel().astype(float)
    # From our result: SciPy lowers the energy unless that is a minimum.
    best = minimize(energy, ours, method="L-BFGS-B", options={"maxiter": 40})
    assert energy(ours) <= best.fun * (1 + excess)
    count = start[0].size if isinstance(parameters, Descent) else start.size  # Descent reports per pixel.
    assert solver.diagnostics()["energy"] * count == pytest.approx(energy(ours), rel=10 * excess)


@pytest.mark.parametrize("per_channel", [False, True])
@pytest.mark.parametrize("operator", ["identity", "blur"])
def test_the_curvature_alm_solves_its_weighted_image_equation(operator, per_channel):
    """It stops short of a minimum with or without confidence, so the step that has the data is tested."""
    problem = pose(OPERATORS[operator], per_channel)
    solver = ALM(alpha=WEIGHT, beta=1, r2=6).solver(problem)
    for _ in range(20):
        solver.step()
    split, shape = solver.split, problem.start.shape
    matrix, confidence = as_matrix(problem), problem.confidence.ravel()
    slopes = np.array([grad(unit).ravel() for unit in np.eye(solver.image.size).reshape(-1, *shape)]).T
    flux = (6 * split.gradient + split.gradient_multiplier)[:2].astype(float)
    flux[0, ..., -1] = flux[1, ..., -1, :] = 0  # There is none through a reflecting border.
    left = matrix.T * confidence @ matrix + 6 * WEIGHT * slopes.T @ slopes
    right = matrix.T @ (confidence * problem.observed.ravel()) - WEIGHT * div(flux).ravel()
    for _ in range(30):
        solver.image += solver._image_move()
        solver.slopes = solver._lifted_slopes()
    np.testing.assert_allclose(solver.image.ravel(), np.linalg.solve(left, right), atol=1e-4)


@pytest.mark.parametrize("parameters", [LnALM(), THC(), UBR()], ids=lambda p: p.name)
def test_a_solver_refuses_what_it_would_ignore(parameters):
    with pytest.raises(ValueError, match=f"{parameters.name} takes .*confidence"):
        parameters.solver(pose(Identity()))
    with pytest.raises(ValueError, match="takes the operator Identity, not Blur"):
        parameters.solver(replace(pose(OPERATORS["blur"]), confidence=None))


@pytest.mark.parametrize("value", [-1, 0, np.nan, np.inf])
def test_bad_confidence_values_are_refused(value):
    with pytest.raises(ValueError, match="finite, not negative and not all 0"):
        replace(pose(Identity()), confidence=np.full((1, *SHAPE), value, np.float32))


def test_confidence_must_fit_the_problem():
    with pytest.raises(ValueError, match="shape"):
        replace(pose(Identity()), confidence=np.ones(SHAPE, bool))
    with pytest.raises(ValueError, match="must be a boolean mask"):
        replace(pose(Identity()), weight=0)
