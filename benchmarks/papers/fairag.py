"""Fairag, Chen and Ahmad: what the preconditioner saves (Table 1), and the order of accuracy (Table 2)."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import napari_restore as nr
from napari_restore.models.curvature.gmres import CurvatureSolver
from napari_restore.models.priors import (
    MeanCurvature,
)
from napari_restore.models.problem import Problem
from napari_restore.numerics import psf
from napari_restore.numerics.blur import Blur
from papers.common import Image, load, table

SIDE, ALPHA = 256, 1e-8
BLUR = psf.gaussian(2.25)  # The paper's kernel is not defined. This one blurs its image by as many dB.
TABLE_1 = (  # gamma, PSNR, iterations
    (None, 31.49, "120+"),
    (1e-10, 29.37, "10"),
    (1e-9, 29.88, "10"),
    (1e-8, 30.80, "11"),
    (1e-7, 31.14, "16"),
    (5e-6, 31.33, "80"),
)
KRYLOV_TOLERANCE, KRYLOV_LIMIT = 1e-4, 120
GRIDS = (16, 32, 64, 128, 256)


def _psnr(image: Image, clean: Image) -> float:
    return float(10 * np.log10(255**2 / np.mean((image - clean) ** 2)))


def _first_solve(blurred: Image, clean: Image, gamma: float | None, beta: float) -> list[Any]:
    values: dict[str, Any] = {"alpha": ALPHA * SIDE**2, "beta": beta}
    values |= {"inner_iterations": KRYLOV_LIMIT, "inner_tolerance": KRYLOV_TOLERANCE}
    solver = nr.solvers.PGMRES(gamma=gamma * SIDE**2, **values) if gamma else nr.solvers.GMRES(**values)
    # Alpha replaces the weight, but a small weight would have the run begin with a larger alpha.
    run = nr.start("deblur", blurred, psf=BLUR, border="reflect", solver=solver, weight=255)
    run.step()
    residuals = run.inner_residuals[0]
    return [_psnr(run.image, clean), f"{len(residuals)}{'+' * (residuals[-1] > KRYLOV_TOLERANCE)}"]


def _preconditioning(source: Image, solve: Callable[..., list[Any]]) -> Iterator[list[Any]]:
    clean = nr.degrade(source, downsample=len(source) // SIDE).image
    blurred = nr.degrade(clean, psf=BLUR).image
    yield ["Blurred", _psnr(blurred, clean), "", _psnr(blurred, clean), "", 25.60, ""]
    for gamma, *paper in TABLE_1:
        # The paper's beta = 1, read on the unit square and then per pixel.
        ours = [cell for beta in (1 / SIDE, 1) for cell in solve(blurred, clean, gamma, beta)]
        yield [f"PGMRES, gamma {gamma:g}" if gamma else "GMRES", *ours, *paper]


def _solve_from_zero(blurred: Image, clean: Image, gamma: float | None, beta: float) -> list[Any]:
    """The paper's one linear solve. A task starts from the image, so the problem is set up here."""
    values: dict[str, Any] = {"alpha": ALPHA * SIDE**2, "beta": beta}
    values |= {"inner_iterations": KRYLOV_LIMIT, "inner_tolerance": KRYLOV_TOLERANCE}
    method = nr.solvers.PGMRES(gamma=gamma * SIDE**2, **values) if gamma else nr.solvers.GMRES(**values)
    observed, blur = np.float32(blurred)[None, None], Blur(BLUR, blurred.shape, "reflect")
    problem = Problem(observed, 1.0, (1.0, 1.0), MeanCurvature(), blur, start=np.zeros_like(observed))
    image, residuals = CurvatureSolver(method, problem).solve(problem.backproject(observed))
    return [_psnr(image[0, 0], clean), f"{len(residuals)}{'+' * (residuals[-1] > KRYLOV_TOLERANCE)}"]


def _continuous_problem(side: int) -> Image:
    """K'K U for one smooth problem on the unit square, with alpha = 1e-5, beta = 1 and a blur of 1/16."""
    y, x = (np.indices((side, side)) + 0.5) / side
    data = 0.3 * np.cos(np.pi * x) * np.cos(2 * np.pi * y) + 0.15 * np.cos(3 * np.pi * x)
    blur = psf.gaussian(side / 16)
    solver = nr.solvers.PGMRES(alpha=1e-5 * side**2, beta=1 / side, inner_iterations=20)
    settings: dict[str, Any] = {"border": "reflect", "weight": 1, "tolerance": 1e-7, "max_iterations": 60}
    image = nr.deblur(data, blur, solver=solver, **settings).image
    for _ in range(2):
        image = ndimage.gaussian_filter(image, side / 16, mode="reflect")
    return image


def _rates() -> Iterator[list[Any]]:
    solutions = [_continuous_problem(side) for side in GRIDS]
    errors = [
        float(np.sqrt(np.mean((coarse - nr.degrade(fine, downsample=2).image) ** 2)))
        for coarse, fine in pairwise(solutions)
    ]
    rates = ["", *np.log2(np.divide(errors[:-1], errors[1:]))]
    for side, error, rate in zip(GRIDS, errors, rates, strict=False):
        yield [f"1/{side}", f"{error:.2e}", rate]


def report(folder: Path) -> None:
    if (source := load(folder, "goldhill512")) is not None:
        header = [
            "Solver",
            "PSNR, beta 1/256",
            "Iterations",
            "PSNR, beta 1",
            "Iterations",
            "Paper",
            "Iterations",
        ]
        table("Fairag, Table 1, from zero", header, _preconditioning(source, _solve_from_zero))
        table("Fairag, Table 1, from the blurred image", header, _preconditioning(source, _first_solve))
    table("Fairag, Table 2", ["h", "Error", "Order"], _rates())
