from itertools import islice

import numpy as np
import pytest
from reference import noisy, shapes

import napari_restore as nr
from napari_restore.engine.pipeline import Phase, Pipeline
from napari_restore.engine.run import Run
from napari_restore.solvers import LALM

IMAGE = noisy(shapes())


class Scripted:
    tolerance, max_iterations = 0.1, 50
    provisional = began_stage = finished = False
    stage = ""

    def __init__(self, changes):
        self.changes, self.image = iter(changes), np.zeros(1)

    def step_many(self, most):
        changes = list(islice(self.changes, most))
        self.image += sum(changes)
        return changes


def scripted(advance, *changes):
    run = Run(
        Pipeline([lambda *_: Phase(Scripted(changes), np.copy)]), nr.Recipe("denoise", {}), np.asarray, False
    )
    for _ in advance(run):
        pass
    return run


@pytest.mark.parametrize("advance", [iter, Run.in_batches])
def test_one_small_change_does_not_stop_a_run(advance):
    run = scripted(advance, 1, 0.01, 1, 0.01, 0.01, 1, 0.01, 0.01, 0.01, 1)
    assert (run.iteration, run.stop_reason) == (9, "converged")


@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("advance", [iter, Run.in_batches])
def test_divergence_keeps_the_last_finite_iterate(advance, bad):
    run = scripted(advance, 1, 2, bad, 4)
    run.step()
    assert (run.iteration, run.stop_reason, run.image[0]) == (2, "diverged", 3)


def test_an_unstable_step_is_reported():
    result = nr.denoise(IMAGE, solver=LALM(r2=10, delta1=5))
    assert result.stop_reason == "diverged"
    assert np.isfinite(result.image).all()


def test_stepping_gives_the_pixels_of_one_call_and_can_go_on():
    run, whole = nr.start("denoise", IMAGE), nr.denoise(IMAGE)
    assert [step.iteration for step in run] == list(range(1, whole.iterations + 1))
    assert np.array_equal(run.image, whole.image)
    run.step()
    assert len(run.history["energy"]) == whole.iterations + 1
    assert run.fields()["curvature"].shape == IMAGE.shape


def test_a_callback_can_cancel():
    result = nr.denoise(IMAGE, callback=lambda run: run.iteration == 3)
    assert (result.iterations, result.stop_reason) == (3, "cancelled")
    assert np.array_equal(result.image, nr.denoise(IMAGE, max_iterations=3).image)


def test_the_limit_and_the_history():
    result = nr.denoise(IMAGE, model="tv", weight=14, tolerance=0, max_iterations=40)
    assert (result.iterations, result.stop_reason) == (40, "max_iterations")
    assert {name: len(values) for name, values in result.history.items()} == {
        "seconds": 40,
        "relative change": 40,
    }
    assert result.recipe.settings == {"model": "tv", "weight": 14, "tolerance": 0, "max_iterations": 40}


def test_start_refuses_a_stack():
    with pytest.raises(ValueError, match="one slice or volume"):
        nr.start("denoise", np.stack([IMAGE, IMAGE]))
