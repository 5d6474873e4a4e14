import numpy as np
import pytest
from reference import noisy, psnr, shapes
from scipy import ndimage
from scipy.optimize import minimize

import napari_restore as nr
from napari_restore.models.data_terms import BlurredData
from napari_restore.models.priors import (
    MinimalSurface,
)
from napari_restore.models.problem import Problem
from napari_restore.numerics.blur import BORDERS, Blur
from napari_restore.solvers import PDM

SKEW = np.array([[4, 1, 0, 0], [0, 2, 3, 0], [0, 0, 0, 2.0]]) / 12


def posed(border, known=None):
    """A small problem, and its blur as a matrix."""
    blur, f = Blur(SKEW, (8, 9), border), noisy(shapes(8, 9))[None, None] / 100
    start = blur.extend(f)
    units = np.eye(start.size, dtype=np.float32).reshape(-1, *start.shape)
    matrix = np.array([blur.apply(unit).ravel() for unit in units], float).T
    values = {"observed": f, "operator": blur, "start": start, "confidence": known}
    return Problem(prior=MinimalSurface(smoothing=0.3), weight=0.02, spacing=(1, 1), **values), matrix


def test_the_periodic_step_is_the_exact_proximal_step():
    problem, matrix = posed("periodic")
    data = BlurredData(problem)
    for scale in (1, 3):
        image = noisy(np.zeros_like(problem.observed), scale)
        target = image.ravel() + 5 * matrix.T @ problem.observed.ravel()
        data.prox(image, 5 * problem.weight)
        expected = np.linalg.solve(np.eye(image.size) + 5 * matrix.T @ matrix, target)
        np.testing.assert_allclose(image.ravel(), expected, atol=1e-4)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("border", BORDERS)
def test_reaches_the_optimum_of_another_optimiser(border, missing):
    known = np.random.default_rng(0).random((1, 8, 9)) >= missing
    problem, matrix = posed(border, known)

    def energy(u):
        misfit = (matrix @ u - problem.observed.ravel()) * known.ravel()
        u = u.reshape(problem.start.shape[-2:])
        rows, columns = np.diff(u, axis=0, append=u[-1:]), np.diff(u, append=u[:, -1:])
        return np.sqrt(0.01 + rows**2 + columns**2).sum() + misfit @ misfit / (2 * problem.weight)

    solver = PDM(alpha=0.01).solver(problem)
    for _ in range(800):
        solver.step()
    best = minimize(energy, problem.start.ravel().astype(float), method="L-BFGS-B", options={"maxfun": 1e5})
    assert energy(solver.image.ravel().astype(float)) == pytest.approx(best.fun, rel=1e-4)
    assert solver.diagnostics()["energy"] * solver.image.size == pytest.approx(best.fun, rel=1e-4)


@pytest.mark.parametrize(("border", "mode"), [("reflect", "reflect"), ("zero", "constant")])
def test_tv_is_stable_without_noise_where_the_transform_is_approximate(border, mode):
    truth, diagonal = shapes(40, 44), np.eye(7) / 7
    picture = ndimage.convolve(truth, diagonal, mode=mode)
    result = nr.deblur(picture, diagonal, model="tv", border=border, noise=0.01)
    assert result.stop_reason == "converged"
    assert psnr(result.image, truth) > psnr(picture, truth) + 15
