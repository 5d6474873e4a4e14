import numpy as np
import pytest
import reference
from scipy import ndimage, optimize

from napari_restore import solvers
from napari_restore.models.priors import (
    MinimalSurface,
    TotalVariation,
)
from napari_restore.models.problem import Problem
from napari_restore.numerics import psf
from napari_restore.numerics.blur import BORDERS, Blur

RNG = np.random.default_rng(0)
PSFS = {"skew": RNG.random((3, 4, 2)) ** 3, "separable": np.einsum("i,j,k", [1, 3.0], [1, 2, 4], [2, 5, 1])}
FRAME = (5, 6, 7)


def blur_of(name, border):
    return Blur(PSFS[name] / PSFS[name].sum(), FRAME, border)


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("name", PSFS)
def test_blur_matches_scipy_and_its_adjoint(name, border):
    blur, rng = blur_of(name, border), np.random.default_rng(1)
    seen = rng.random((2, *FRAME), np.float32)
    scene = rng.random(blur.extend(seen).shape, np.float32)
    mode = {"periodic": "wrap", "reflect": "reflect"}.get(border, "constant")
    expected = blur.crop(ndimage.convolve(scene, blur.psf[None], mode=mode))
    np.testing.assert_allclose(blur.apply(scene), expected, atol=1e-6)
    assert (expected * seen).sum() == pytest.approx((scene * blur.adjoint(seen)).sum(), rel=1e-5)


@pytest.mark.parametrize("border", ["reflect", "periodic"])
def test_power_is_the_diagonal_for_a_symmetric_psf(border):
    blur = Blur(psf.gaussian((0.5, 0.3, 0.7)), FRAME, border)
    scene = np.random.default_rng(1).random((1, *FRAME), np.float32)
    twice = blur.adjoint(blur.apply(scene))
    np.testing.assert_allclose(blur.transform.filter(scene, blur.power), twice, atol=1e-5)


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("name", PSFS)
def test_admm_reaches_the_minimum(name, border):
    blur, rng, spacing = blur_of(name, border), np.random.default_rng(1), (2, 1, 1)
    seen = rng.normal(0, 0.05, (1, *FRAME)).astype(np.float32) + (np.arange(7) > 3).astype(np.float32)
    confidence = (rng.uniform(0.3, 2, FRAME) * (rng.random(FRAME) > 0.1)).astype(np.float32)
    start = blur.extend(seen)
    problem = Problem(seen, 0.02, spacing, MinimalSurface(), blur, confidence, start)

    def energy(scene):
        misfit = blur.apply(scene.astype(np.float32)) - seen
        area = np.sqrt(0.01 + (reference.grad(scene, spacing, False) ** 2).sum(axis=0))
        return area.sum() + (confidence * misfit**2).sum() / 0.04

    admm = solvers.ADMM(alpha=0.01).solver(problem)
    for _ in range(200):
        admm.step()
    assert admm.diagnostics()["energy"] * start.size == pytest.approx(energy(admm.image), rel=1e-4)
    assert admm.diagnostics()["optimality residual"] < 2e-3
    for direction in rng.normal(size=(3, *start.shape)):
        best = optimize.minimize_scalar(lambda t, d=direction: energy(admm.image + t * d), (-0.01, 0.01))
        assert abs(best.x) < 1e-4


def test_the_thread_count_changes_no_pixel(monkeypatch):
    seen = np.random.default_rng(1).random((1, 20, 130, 131), np.float32)
    blur, images = Blur(PSFS["skew"] / PSFS["skew"].sum(), seen.shape[1:], "unknown"), []
    for count in "13":
        monkeypatch.setenv("NAPARI_RESTORE_THREADS", count)
        solver = solvers.ADMM().solver(
            Problem(seen, 0.01, (1, 1, 1), TotalVariation(), blur, None, blur.extend(seen))
        )
        solver.step(), solver.step()
        images.append(solver.image)
    assert np.array_equal(*images)
