import numpy as np
import pytest
from reference import psnr, shapes
from scipy import ndimage

import napari_restore as nr
from napari_restore.tasks import sweep as sweeps
from napari_restore.tasks.denoise import Denoise

CLEAN = shapes(48, 56)
NOISY = nr.degrade(CLEAN, noise=10).image
HOLES = np.random.default_rng(0).random(CLEAN.shape) < 0.2
DENOISE = nr.Recipe("denoise", {})


@pytest.mark.parametrize(
    ("task", "given", "settings"),
    [
        ("denoise", {}, {"strength": [0.3, 2], "noise": [None, 7]}),
        ("denoise", {"strength": 1.7}, {"model": ["tv", "elastica"], "weight": np.array([3.0])}),
        ("deblur", {"psf": nr.gaussian_psf(1)}, {"strength": [0.7, 3]}),
        ("inpaint", {"mask": HOLES}, {"grain": [0, 1]}),
        ("zoom", {}, {"factor": [2, 3]}),
        ("remove_impulses", {"model": "tv-l1"}, {"weight": [0.5, 1]}),
    ],
)
@pytest.mark.filterwarnings("ignore::napari_restore.RestoreWarning")
def test_each_result_is_that_of_a_single_call(task, given, settings):
    found = nr.sweep(nr.Recipe(task, {"max_iterations": 6}), NOISY, settings, **given)
    assert len(found.results) == np.prod([len(values) for values in settings.values()])
    for result, row in zip(found.results, found.table, strict=True):
        alone = getattr(nr, task)(NOISY, max_iterations=6, **given, **{key: row[key] for key in settings})
        np.testing.assert_array_equal(result.image, alone.image)
        assert result.recipe == alone.recipe and row["iterations"] == alone.iterations


def test_solver_parameters_are_swept_with_one_estimate_of_the_noise(monkeypatch):
    calls, estimate = [], Denoise.estimate
    monkeypatch.setattr(Denoise, "estimate", lambda *given: calls.append(1) or estimate(*given))
    recipe = nr.Recipe("denoise", {"solver": {"name": "lalm", "a": 0.9}})
    found = nr.sweep(recipe, NOISY, {"b": [0, 1], "strength": [1, 2]}, reference=CLEAN)
    assert len(calls) == 1
    assert [(row["b"], row["strength"]) for row in found.table] == [(0, 1), (0, 2), (1, 1), (1, 2)]
    last, row = nr.denoise(NOISY, solver=nr.solvers.LALM(a=0.9, b=1), strength=2).image, found.table[-1]
    np.testing.assert_array_equal(found.results[-1].image, last)
    assert row["PSNR"] == pytest.approx(psnr(last, CLEAN, np.ptp(CLEAN)), abs=1e-3)
    assert row["residual"] == pytest.approx(np.sqrt(np.mean((last - NOISY) ** 2)))
    down, across = (np.diff(np.pad(last, (0, 1), "edge"), axis=axis)[:48, :56] for axis in (0, 1))
    assert row["total variation"] == pytest.approx(np.hypot(down, across).mean())


def test_the_l_curve_of_deblurring_compares_the_blurred_result_with_the_data():
    psf = np.array([[1, 2, 1, 0], [2, 6, 3, 1], [0, 2, 2, 0]]) / 20
    blurred = nr.degrade(CLEAN, psf=psf, noise=2).image
    found = nr.sweep(nr.Recipe("deblur", {"model": "tv"}), blurred, {"strength": [0.3, 1, 10]}, psf=psf)
    residual, variation = ([row[key] for row in found.table] for key in ("residual", "total variation"))
    assert residual == sorted(residual) and variation == sorted(variation, reverse=True)
    misfit = (ndimage.convolve(found.results[1].image, psf) - blurred)[2:-2, 2:-2]
    assert residual[1] == pytest.approx(np.sqrt(np.mean(misfit**2)), rel=0.03)


def test_a_chain_on_a_stack_sweeps_its_last_step():
    stack = np.stack([CLEAN, CLEAN[::-1]])
    damaged = nr.degrade(stack, noise=5, missing=0.1)
    recipe = DENOISE.after(nr.Recipe("inpaint", {"model": "tv"}).after(damaged.recipe))
    found = nr.sweep(recipe, stack, {"strength": [2]}, reference=stack)
    expected = nr.denoise(nr.inpaint(*damaged, model="tv"), strength=2).image
    np.testing.assert_array_equal(found.results[0].image, expected)
    np.testing.assert_array_equal(nr.apply(found.results[0].recipe, stack).image, expected)
    by_slice = [psnr(*pair, np.ptp(CLEAN)) for pair in zip(expected, stack, strict=True)]
    assert found.table[0]["PSNR"] == pytest.approx(np.mean(by_slice), abs=1e-3)


@pytest.mark.parametrize(
    ("settings", "more", "cause"),
    [
        ({"strength": range(10**6), "grain": range(1000)}, {}, "1,000,000,000 runs, with .* GB"),
        ({"strength": range(200)}, {"image": np.broadcast_to(0.0, (10**5, 10**5))}, "200 runs .*GB"),
        ({"strength": [1, -1]}, {}, "strength must be at least 0"),
        ({"strenght": [1]}, {}, "no setting 'strenght'.*solver.b"),
        ({"strength": []}, {}, "no values"),
        ({"model": "tv"}, {}, "model needs a list"),
        ({}, {}, "one or two"),
        ({"strength": [1]}, {"strength": 2}, "both swept"),
        ({"strength": [1]}, {"reference": CLEAN[1:]}, "reference has shape"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_run(settings, more, cause, monkeypatch):
    monkeypatch.delattr(sweeps, "solve_points")
    with pytest.raises((ValueError, TypeError), match=cause):
        nr.sweep(DENOISE, settings=settings, **{"image": NOISY} | more)


def test_a_region_is_solved_with_the_estimates_of_the_whole():
    stack = np.stack([NOISY, NOISY[::-1] / 2, NOISY])
    whole = nr.denoise(stack)
    np.testing.assert_array_equal(nr.apply(DENOISE, stack, region=1).image, whole.image[1])
    part = nr.apply(DENOISE, stack, region=np.s_[1:, :30])
    assert part.image.shape == (2, 30, 56) and part.recipe.chosen == whole.recipe.chosen
    for region in (3, np.s_[0, 5], np.s_[:, ::2], np.s_[:, 9:9], (0, 0, 0, 0)):
        with pytest.raises(ValueError, match="region has"):
            nr.apply(DENOISE, stack, region=region)
