import numpy as np
import pytest
from reference import curvature_energy, noisy, psnr, shapes
from scipy import ndimage
from scipy.optimize import minimize

import napari_restore as nr
from napari_restore.models.curvature.operator import LaggedCurvature
from napari_restore.models.priors import (
    MeanCurvature,
)
from napari_restore.models.problem import Problem
from napari_restore.numerics.blur import Blur
from napari_restore.numerics.grid import Grid
from napari_restore.solvers import GMRES, PGMRES

PSF = np.outer([1, 4, 6, 4, 1], [1, 3, 2]) / 96


def lagged(u, beta, spacing=(1, 1)):
    field = u[None, None].astype(np.float32)
    return LaggedCurvature(field, Grid.of(field, spacing), beta)


@pytest.mark.parametrize(("shape", "spacing"), [((6, 7), (1, 1)), ((5, 4), (1.5, 1)), ((1, 5), (1, 1))])
def test_the_operator_is_the_gradient_of_the_energy(shape, spacing):
    u = np.random.default_rng(0).normal(size=shape)
    nudges = 1e-6 * np.eye(u.size).reshape(-1, *shape)
    slopes = [
        (curvature_energy(u + nudge, 0.7, spacing) - curvature_energy(u - nudge, 0.7, spacing)) / 2e-6
        for nudge in nudges
    ]
    assert lagged(u, 0.7, spacing).energy == pytest.approx(curvature_energy(u, 0.7, spacing), rel=1e-5)
    np.testing.assert_allclose(lagged(u, 0.7, spacing).gradient().ravel(), slopes, atol=1e-4)


def test_the_slope_penalty_adds_the_squared_slope():
    field = np.random.default_rng(0).normal(size=(1, 1, 5, 6)).astype(np.float32)
    plain, penalised = (LaggedCurvature(field, Grid.of(field, (1, 1)), 1, penalty) for penalty in (0, 3))
    squares = sum((np.diff(field, axis=axis) ** 2).sum() for axis in (2, 3))
    assert penalised.energy - plain.energy == pytest.approx(3 * squares / 2, rel=1e-5)
    np.testing.assert_allclose(
        penalised.gradient() - plain.gradient(), -3 * ndimage.laplace(field), atol=1e-4
    )


def test_the_lagged_matrix_is_symmetric_and_semidefinite():
    frozen = lagged(np.random.default_rng(0).normal(size=(5, 6)), 0.3)
    matrix = np.array([frozen.apply(unit).ravel() for unit in np.eye(30, dtype="f4").reshape(30, 1, 1, 5, 6)])
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-4)
    assert np.linalg.eigvalsh(matrix).min() > -1e-4


@pytest.mark.parametrize("kind", [GMRES, PGMRES])
def test_reaches_the_optimum_of_another_optimiser_in_image_units(kind):
    f = noisy(ndimage.convolve(shapes(10, 10), PSF), 3).astype(float)

    def total(u):
        u = u.reshape(f.shape)
        return ((ndimage.convolve(u, PSF) - f) ** 2).sum() / 2 + 300 * curvature_energy(u, 60)

    result = nr.deblur(f, PSF, border="reflect", solver=kind(alpha=300, beta=60), tolerance=1e-6)
    assert total(result.image) == pytest.approx(minimize(total, f.ravel(), method="L-BFGS-B").fun, rel=1e-3)


@pytest.mark.parametrize("solver", [PGMRES(), GMRES(), PGMRES(alpha=50, beta=0.5)], ids=str)
def test_the_energy_never_rises(solver):
    result = nr.deblur(noisy(shapes(24, 24)), PSF, solver=solver, max_iterations=40, diagnostics=True)
    assert (np.diff(result.history["energy"]) <= 0).all()
    assert result.history["energy"][-1] < result.history["energy"][0]


def test_the_preconditioner_saves_inner_iterations():
    f, counts = noisy(shapes(32, 32))[None, None] / 100, []
    blur = Blur(PSF, (32, 32), "reflect")
    problem = Problem(prior=MeanCurvature(), observed=f, weight=0.003, spacing=(1, 1), operator=blur)
    for kind in (PGMRES, GMRES):
        solver = kind(beta=2, inner_iterations=200, inner_tolerance=1e-3).solver(problem)
        solver.step()
        assert solver.diagnostics()["Krylov residual"] == solver.inner_residuals[-1] <= 1e-3
        counts.append(solver.diagnostics()["Krylov iterations"])
    assert counts[0] < counts[1] / 2


def test_denoises_and_more_weight_is_smoother():
    f = noisy(clean := shapes())
    assert psnr(nr.denoise(f, model="curvature").image, clean) > psnr(f, clean) + 3
    results = [nr.denoise(f, model="curvature", weight=weight).image for weight in (1, 10, 100, 1e3, 1e4)]
    assert (np.diff([np.square(np.diff(u)).sum() for u in results]) < 0).all()
