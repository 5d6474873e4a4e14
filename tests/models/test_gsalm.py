import tracemalloc

import numpy as np
import pytest
from reference import noisy, psnr, shapes
from staggered_reference import gsalm

import napari_restore as nr
from napari_restore.models.priors import (
    Elastica,
)
from napari_restore.models.problem import Problem
from napari_restore.solvers import GSALM

VALUES = {"a": 1, "b": 0.7, "r1": 0.3, "r2": 2, "r3": 1.5, "gamma": 0.5}
FIDELITIES = ["l2", "l1"]


def scratches(shape):
    y, x = np.indices(shape)
    return (y + 2 * x) % 23 < 4


@pytest.mark.parametrize(
    ("shape", "spacing", "border", "coupling"),
    [
        ((1, 1, 11, 37), (1, 1.3), "reflect", "latest"),
        ((1, 1, 11, 37), (1.3, 1), "periodic", "lagged"),
        ((1, 1, 1, 5), (1, 1), "reflect", "latest"),
        ((1, 1, 5, 1), (1, 1), "reflect", "latest"),
        ((1, 1, 2, 2), (1, 1), "periodic", "latest"),
        ((3, 1, 7, 19), (1, 1), "reflect", "latest"),
    ],
)
@pytest.mark.parametrize(
    ("fidelity", "mu", "holes"),
    [("l2", 0.5, False), ("l2", 0.5, True), ("l2", None, True), ("l1", 0.8, True)],
)
@pytest.mark.parametrize("grid", ["staggered", "collocated"])
def test_kernels_follow_the_paper(shape, spacing, border, coupling, fidelity, mu, holes, grid):
    observed = noisy(np.zeros(shape), 3)
    known = np.random.default_rng(1).random(shape[1:]) < 0.6 if holes else None
    values = VALUES | ({"r4": 1.2} if fidelity == "l1" else {})
    parameters = GSALM(**values, mu=mu, fidelity=fidelity, border=border, coupling=coupling, grid=grid)
    problem = Problem(prior=Elastica(), observed=observed, weight=0, spacing=spacing, confidence=known)
    solver = parameters.solver(problem)
    for _ in range(8):
        before, change = solver.image.copy(), solver.step()
    values |= {"mu": mu or np.inf, "known": known if holes else True, "spacing": spacing}
    values["staggered"] = grid == "staggered"
    expected = gsalm(
        observed.astype(float), 8, **values, periodic=border == "periodic", lagged=coupling == "lagged"
    )
    np.testing.assert_allclose(solver.image, expected, atol=2e-4)
    assert change == pytest.approx(np.sqrt(np.mean((solver.image - before) ** 2)), rel=1e-3)


@pytest.mark.parametrize("data", [{"mu": 0.1}, {"mu": 1.5, "r4": 0.4}])
def test_parameters_are_in_image_units(data):
    values = {"a": 1, "b": 1.8, "r1": 0.03, "r2": 2, "r3": 600, "gamma": 0.01} | data
    f, solver = noisy(shapes(24, 24), 20), GSALM(**values, fidelity="l1" if "r4" in data else "l2")
    ours = nr.denoise(f, solver=solver, weight=1, tolerance=0, max_iterations=15).image
    np.testing.assert_allclose(ours, gsalm(f[None, None].astype(float), 15, **values)[0, 0], atol=0.05)


def test_lena_comes_out_as_in_zhangs_table_4(shared_data):
    from skimage.io import imread

    clean = imread(shared_data / "classic" / "lena512.png").astype(float)
    solver = GSALM(b=1.8, r1=0.03, r2=15, r3=600, gamma=0.01, border="periodic", coupling="lagged")
    result = nr.denoise(noisy(clean, 20), solver=solver, weight=10, tolerance=0, max_iterations=146)
    assert psnr(result.image, clean) == pytest.approx(30.537, abs=0.15)


@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_defaults_converge_on_very_different_images(fidelity):
    solver = GSALM(fidelity=fidelity)
    checkers = np.indices((48, 48)).sum(axis=0) % 2 * 100.0
    spiked = noisy(shapes())
    spiked[30, 30:32] = 5000
    for image in (noisy(shapes(), 0.5), noisy(np.zeros((40, 50))), noisy(checkers, 5), spiked):
        results = [nr.denoise(image, solver=solver, strength=strength) for strength in (0.1, 1, 10)]
        results += [nr.inpaint(image, scratches(image.shape), solver=solver, weight=w) for w in (0, 10)]
        results += [nr.zoom(image, 2, solver=solver, sampling=sampling) for sampling in ("area", "point")]
        assert [result.stop_reason for result in results] == ["converged"] * 7


@pytest.mark.parametrize("fidelity", FIDELITIES)
@pytest.mark.parametrize("b", [0, None, 10])
def test_automatic_penalties_serve_any_bending(fidelity, b):
    result = nr.denoise(noisy(shapes()), solver=GSALM(b=b, fidelity=fidelity))
    assert result.stop_reason == "converged"
    assert psnr(result.image, shapes()) > psnr(noisy(shapes()), shapes()) + 3


def test_strong_bending_does_not_wash_out_a_zoom():
    clean = shapes() / 255
    result = nr.zoom(clean[1::4, 1::4], 4, sampling="point", solver=GSALM(a=2, b=20, mu=100))
    assert result.stop_reason == "converged"
    assert np.mean((result.image - clean) ** 2) < 0.3 * clean.var()


@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_no_waves_grow_in_wide_holes(fidelity):
    y, x = np.indices((64, 64))
    holes = ((y + 2 * x) % 60 < 10) | (np.hypot(y - 30, x - 36) < 18)
    # Noisy surroundings and little bending, as in a photograph. A drawing's fill takes longer to settle.
    chosen = {"spread": 165.14091682434082, "bending": 0.4486147229184174, "smoothing": 39.74316687955374}
    recipe = nr.Recipe("inpaint", {}, chosen)
    settings = {"solver": GSALM(fidelity=fidelity), "tolerance": 0, "max_iterations": 1000}
    result = nr.apply(recipe, noisy(shapes()), reuse=True, mask=holes, **settings)
    assert result.history["relative change"][200:].max() < 1e-4


def test_l1_removes_impulses_without_a_mask_where_l2_cannot():
    draw = np.random.default_rng(0).random((64, 64))
    image = np.where(draw < 0.1, 0, np.where(draw < 0.2, 255, shapes()))
    l1 = nr.denoise(image, solver=GSALM(fidelity="l1", mu=1.3), weight=1).image
    l2 = max(psnr(nr.denoise(image, solver="gsalm", weight=w).image, shapes()) for w in (30, 60, 120))
    assert psnr(l1, shapes()) > l2 + 5


@pytest.mark.parametrize("fidelity", FIDELITIES)
def test_zoom_keeps_block_means_and_beats_its_start(fidelity):
    small = shapes().reshape(16, 4, 16, 4).mean(axis=(1, 3))
    start, end = (
        nr.zoom(small, 4, solver=GSALM(fidelity=fidelity), max_iterations=n).image for n in (0, 500)
    )
    np.testing.assert_allclose(end.reshape(16, 4, 16, 4).mean(axis=(1, 3)), small, atol=1e-3)
    assert psnr(end, shapes()) > psnr(start, shapes()) + 1


def test_residuals_fall_and_fields_lie_on_the_image():
    run = nr.start("denoise", noisy(shapes()), solver=GSALM(fidelity="l1"), diagnostics=True)
    for _ in range(200):
        run.step()
    for name in ("normal", "gradient", "curvature", "fidelity"):
        residuals, changes = run.history[f"{name} residual"], run.history[f"{name} multiplier change"]
        # The normal is damped and its penalty grows least, so it is the last to converge.
        assert residuals[-1] < (0.25 if name == "normal" else 0.1) * max(residuals), name
        assert changes[-1] < 0.1 * max(changes), name
    assert run.history["energy"][-1] < run.history["energy"][0]
    assert {"curvature", "normal x", "gradient multiplier y", "noise"} < set(run.fields())
    assert {field.shape for field in run.fields().values()} == {(64, 64)}


@pytest.mark.parametrize("fidelity", FIDELITIES)
@pytest.mark.parametrize(("task", "settings"), [("denoise", {}), ("zoom", {"factor": 2})])
def test_an_iteration_allocates_no_image(task, settings, fidelity):
    image, solver = noisy(shapes(256, 256)), GSALM(fidelity=fidelity)
    run = nr.start(task, image, solver=solver, diagnostics=False, **settings)
    for _ in range(22):
        run.step()
    tracemalloc.start()
    run.step()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 256 * 256


@pytest.mark.parametrize("solver", ["gsalm", "pdm"])
def test_threads_do_not_change_a_zoomed_pixel(solver, monkeypatch):
    results = []
    for threads in "13":
        monkeypatch.setenv("NAPARI_RESTORE_THREADS", threads)
        results.append(nr.zoom(noisy(np.zeros((351, 301))), 2, solver=solver, max_iterations=4).image)
    assert np.array_equal(*results)
