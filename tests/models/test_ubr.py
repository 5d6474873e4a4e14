"""Uzawa block relaxation and the steps of UBR-EDGE, against plain NumPy and another optimiser."""

import numpy as np
import pytest
from reference import div, grad, norm, shapes

from napari_restore.models.priors import (
    TVL1,
)
from napari_restore.models.problem import Problem
from napari_restore.models.tv_l1.stages import fill_inwards, follow_edges
from napari_restore.models.tv_l1.ubr import UBR

DRAW = np.random.default_rng(0).random((1, 24, 29))
NOISY = np.where(DRAW < 0.2, DRAW < 0.1, shapes(24, 29) / 255)[None].astype(np.float32)
FIDELITY = 1.3


def solved(steps, spacing=(1, 1), **parameters):
    problem = Problem(
        prior=TVL1(), observed=NOISY, weight=1 / FIDELITY, spacing=spacing, confidence=DRAW >= 0.2
    )
    solver = UBR(**parameters).solver(problem)
    for _ in range(steps):
        solver.step()
    return solver


def energy(u, g):
    return (g * norm(grad(u))).mean() + FIDELITY * abs(u - NOISY).mean()


@pytest.mark.parametrize(("border", "spacing"), [("reflect", (1, 1)), ("periodic", (1, 1.5))])
def test_the_kernels_follow_the_paper(border, spacing):
    r, tau = 20, 0.12
    solver = solved(6, spacing, r=r, tau=tau, inner_steps=3, border=border)
    f, g = NOISY.astype(float), solver.weights
    p, s, v = 0 * f, 0 * f, 0 * grad(f)
    for _ in range(6):
        for _ in range(3):
            slope = grad(div(v, spacing) - (s + r * (p - f)), spacing, border == "periodic")
            v = (v + tau * slope) / (1 + tau / g * norm(slope))
        u = f - p + (div(v, spacing) - s) / r
        pull = s + r * (u - f)
        p = np.where(abs(pull) < FIDELITY, 0, f - u - (s - FIDELITY * np.sign(pull)) / r)
        s = s + r * (u + p - f)
    np.testing.assert_allclose(solver.image, u, atol=1e-5)
    np.testing.assert_allclose(solver.outliers, p, atol=1e-5)


@pytest.mark.parametrize("weighting", ["uniform", "mask", "edge"])
def test_every_penalty_reaches_the_optimum_of_a_primal_dual_method(weighting):
    g = solved(0, weighting=weighting).weights
    u = bar = NOISY.astype(float)
    dual = 0 * grad(u)
    for _ in range(4000):
        dual = dual + 6 * grad(bar)
        dual /= np.maximum(1, norm(dual) / g)
        misfit = u + 0.02 * div(dual) - NOISY
        new = NOISY + np.sign(misfit) * np.maximum(abs(misfit) - 0.02 * FIDELITY, 0)
        u, bar = new, 2 * new - u
    for r in (10, 20, 30, 100, 200):
        solver = solved(max(1500, 60 * r), weighting=weighting, r=r)  # A larger r takes smaller steps.
        assert energy(solver.image, g) == pytest.approx(energy(u, g), rel=1e-4)
        assert solver.diagnostics()["energy"] == pytest.approx(energy(u, g), rel=1e-4)
        assert abs(solver.image - u).mean() < 1e-3


def test_the_mask_weight_is_the_papers():
    weights = solved(0, sigma=0).weights[0]
    assert np.array_equal(weights, np.where(DRAW < 0.2, 1.5, 0.5))


def test_filling_reaches_deep_clusters_and_reads_no_impulse():
    impulses = np.ones((1, 9, 12), bool)
    impulses[0, 0, 0] = False
    field = np.where(impulses, 99, 0.25)[None].astype(np.float32)
    np.testing.assert_allclose(fill_inwards(field, ~impulses, impulses), 0.25)


@pytest.mark.parametrize("normal", [(0, 1), (1, 0), (1, 1), (1, -1)])
def test_the_edge_step_follows_all_four_directions(normal):
    across = np.tensordot(normal, np.indices((5, 5)) - 2, 1)
    field = (across + across**2)[None, None].astype(np.float32)
    impulses = np.zeros((1, 5, 5), bool)
    impulses[0, 2, 2] = True
    assert np.array_equal(follow_edges(field + 8 * impulses, impulses), field + 4 * impulses)
