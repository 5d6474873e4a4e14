import tracemalloc

import numpy as np
import pytest
import reference
from reference import noisy, psnr, shapes
from scipy.optimize import minimize
from skimage.restoration import denoise_tv_chambolle

import napari_restore as nr
from napari_restore.models.priors import Elastica, MinimalSurface
from napari_restore.models.problem import Problem
from napari_restore.solvers import LALM, PDM

LAYOUTS = [
    ((1, 1, 19, 45), (1, 1.3), "reflect"),
    ((1, 1, 19, 45), (1, 1), "periodic"),
    ((1, 1, 1, 5), (1, 1), "reflect"),
    ((1, 1, 5, 1), (1, 1), "reflect"),
    ((3, 1, 9, 37), (1, 1), "reflect"),
    ((1, 4, 7, 35), (2, 1, 1), "reflect"),
    ((1, 4, 7, 35), (2, 1, 1), "periodic"),
]


def advance(parameters, prior, shape, spacing, steps):
    observed = noisy(np.zeros(shape), 3)
    solver = parameters.solver(Problem(prior=prior, observed=observed, weight=2.0, spacing=spacing))
    for _ in range(steps):
        before, change = solver.image.copy(), solver.step()
    assert change == pytest.approx(np.sqrt(np.mean((solver.image - before) ** 2)), rel=1e-3)
    return observed.astype(float), solver.image


@pytest.mark.parametrize(("shape", "spacing", "border"), LAYOUTS)
def test_lalm_kernel_follows_the_paper(shape, spacing, border):
    values = {"a": 1, "b": 0.7, "r1": 0.3, "r2": 2, "r3": 1.5, "gamma": 0.05, "delta1": 0.05, "delta2": 0.06}
    observed, image = advance(LALM(**values, border=border), Elastica(), shape, spacing, 12)
    expected = reference.lalm(observed, 12, 0.5, **values, spacing=spacing, periodic=border == "periodic")
    np.testing.assert_allclose(image, expected, atol=2e-4)


@pytest.mark.parametrize("alpha", [0, 0.3])
@pytest.mark.parametrize(("shape", "spacing", "border"), LAYOUTS)
def test_pdm_kernel_matches_numpy(shape, spacing, border, alpha):
    observed, image = advance(
        PDM(alpha=alpha, tau=0.4, sigma=0.2, border=border), MinimalSurface(), shape, spacing, 12
    )
    expected = reference.pdm(observed, 12, 0.5, alpha, 0.4, 0.2, spacing, border == "periodic")
    np.testing.assert_allclose(image, expected, atol=1e-4)


def test_minimal_surface_reaches_the_optimum_of_another_optimiser():
    f = noisy(shapes(12, 12)).astype(float)
    best = minimize(lambda u: reference.surface_energy(u.reshape(12, 12), f, 10, 25), f.ravel(), tol=1e-9)
    result = nr.denoise(f, model="surface", solver=PDM(alpha=25), weight=10, tolerance=1e-7, diagnostics=True)
    np.testing.assert_allclose(result.image.ravel(), best.x, atol=0.05)
    assert result.history["energy"][-1] * result.recipe.chosen["spread"] * f.size == pytest.approx(
        best.fun, 1e-4
    )
    assert result.history["duality gap"][-1] < 1e-4 * result.history["duality gap"][0]


def test_weight_means_what_it_does_in_scikit_image():
    f = noisy(shapes(32, 32))
    expected = denoise_tv_chambolle(f.astype(float), weight=14, eps=1e-10, max_num_iter=10_000)
    ours = nr.denoise(f, weight=14, tolerance=0, max_iterations=1500, model="tv").image
    np.testing.assert_allclose(ours, expected, atol=0.25)
    # The ALM's normal is free where the gradient vanishes, so it converges near the minimiser, not on it.
    straight = nr.denoise(f, weight=14, tolerance=0, max_iterations=1500, solver=LALM(b=0)).image
    assert np.sqrt(np.mean((straight - expected) ** 2)) < 0.02 * 14


def test_lalm_takes_the_papers_parameters_in_image_units():
    values = {"a": 1, "b": 1.8, "r1": 0.03, "r2": 4, "r3": 600, "gamma": 0.01, "delta1": 0.05, "delta2": 3e-4}
    f = noisy(shapes(), 20)
    ours = nr.denoise(f, solver=LALM(**values), weight=1 / 0.08, tolerance=0, max_iterations=30).image
    np.testing.assert_allclose(
        ours, reference.lalm(f[None, None].astype(float), 30, 0.08, **values)[0, 0], atol=0.05
    )


def test_lalm_residuals_fall():
    history = nr.denoise(noisy(shapes()), tolerance=0, max_iterations=200, diagnostics=True).history
    for name in ("relative change", "normal residual", "gradient residual", "curvature residual"):
        assert history[name][-1] < 0.1 * history[name].max(), name


@pytest.mark.parametrize("model", ["elastica", "surface", "tv"])
@pytest.mark.parametrize("strength", [0.1, 1, 10])
def test_defaults_converge_on_very_different_images(model, strength):
    rng = np.random.default_rng(1)
    checkers = np.indices((48, 48)).sum(axis=0) % 2 * 100.0
    for image in (noisy(shapes(), 0.5), noisy(shapes(), 80), rng.random((40, 50)), noisy(checkers, 5)):
        assert nr.denoise(image, model=model, strength=strength).stop_reason == "converged"


@pytest.mark.parametrize("b", [0, 1, 10])
def test_automatic_penalties_serve_any_bending(b):
    result = nr.denoise(noisy(shapes()), solver=LALM(b=b))
    assert result.stop_reason == "converged"
    assert psnr(result.image, shapes()) > psnr(noisy(shapes()), shapes()) + 3


@pytest.mark.parametrize("model", ["elastica", "surface", "tv"])
def test_an_iteration_allocates_no_image(model):
    run = nr.start("denoise", noisy(shapes(256, 256)), model=model, diagnostics=False)
    run.step()
    tracemalloc.start()
    run.step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 256 * 256


@pytest.mark.parametrize("model", ["elastica", "tv"])
@pytest.mark.parametrize("shape", [(701, 601), (7, 251, 243)])
def test_threads_do_not_change_a_pixel(model, shape, monkeypatch):
    image, results = noisy(np.zeros(shape)), []
    for threads in "134":
        monkeypatch.setenv("NAPARI_RESTORE_THREADS", threads)
        results.append(nr.denoise(image, model=model, volume=len(shape) == 3, max_iterations=4))
    for other in results[1:]:
        assert np.array_equal(other.image, results[0].image)
        assert np.array_equal(other.history["relative change"], results[0].history["relative change"])


@pytest.mark.parametrize("solver", [LALM(), LALM(border="periodic"), PDM(), PDM(tau=3), "lnalm"])
@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (3, 3), (45, 9001), (701, 601)])
@pytest.mark.parametrize("rules", [{"tolerance": 0, "max_iterations": 23}, {"tolerance": 0.004}])
def test_iterations_made_together_equal_single_ones(solver, shape, rules, monkeypatch):
    image = noisy(np.zeros(shape))
    monkeypatch.setenv("NAPARI_RESTORE_THREADS", "1")
    single = nr.denoise(image, solver=solver, weight=9, callback=lambda _: None, **rules)
    monkeypatch.setenv("NAPARI_RESTORE_THREADS", "4")
    together = nr.denoise(image, solver=solver, weight=9, **rules)
    assert np.array_equal(together.image, single.image)
    assert np.array_equal(together.history["relative change"], single.history["relative change"])
