"""What the boxes that are left at "auto" show after a run."""

import numpy as np
import pytest

import napari_restore as nr
from napari_restore.schema import fields_by_key
from napari_restore.tasks.registry import TASKS, methods_for, task_class


def test_the_shown_values_repeat_the_run_when_they_are_given(user, noisy):
    user.set_stop_rules("", "4")
    automatic, advanced = user.run().data, user.panel.advanced
    shown = {
        name: float(advanced.parameters.inputs[name].native.placeholderText()[len("auto (") : -1])
        for name in ("r1", "r2", "r3", "gamma", "delta1", "delta2")
    }
    given = nr.denoise(noisy, solver=nr.solvers.LALM(**shown), max_iterations=4).image
    np.testing.assert_allclose(given, automatic, atol=0.2)
    assert advanced.options.inputs["keep_contrast"].native.currentText() == "auto (yes)"
    advanced.options.inputs["weight"].value = "5"
    user.run()
    assert advanced.options.inputs["protect"].native.currentText() == "auto (no)"


@pytest.mark.filterwarnings("ignore::napari_restore.RestoreWarning")
@pytest.mark.parametrize("task", [name for name in TASKS if methods_for(name)])
def test_every_solver_reports_its_automatic_parameters(task):
    image, settings = task_class(task).example()
    unused = {"r4", "alpha", "gamma"}  # by some problems, or by one of the models that a solver serves
    for method in methods_for(task):
        run = nr.start(task, image, model=method.model, solver=method.solver, **settings)
        automatic = {key for key, item in fields_by_key(method.parameters).items() if item.default is None}
        assert automatic - unused <= run.automatic_parameters().keys(), method.label
