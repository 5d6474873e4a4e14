"""Faster ways to advance a run than its public methods. Only this module uses a `Run`'s private names."""

import copy
import math
from collections.abc import Callable, Iterator

import numpy as np

from napari_restore.engine.run import Run

_ALL_MEASURED, _STRIDE = 100, 10


def step_in_batches(run: Run) -> Iterator[Run]:
    """Like iterating over the run, but iterations that no stop rule can prevent may share one pass."""
    while run._continues():
        run._advance(1 if run._diagnostics else run._certain_steps())
        yield run


def step_with_sparse_diagnostics(run: Run) -> None:
    """Make a step. Late in a run most get NaN for diagnostics, which cost as much as the step itself."""
    measured = run.iteration < _ALL_MEASURED or (run.iteration + 1) % _STRIDE == 0
    # A Krylov solver's diagnostics are free, and it needs one list of inner residuals per iteration.
    run._diagnostics = measured or bool(run.inner_residuals)
    run.step()
    run._diagnostics = True
    for values in run.history.values():
        values.extend([math.nan] * (run.iteration - len(values)))


def complete_diagnostics(run: Run) -> None:
    """Give the latest iteration the diagnostics that `step_with_sparse_diagnostics` left out."""
    if run._solver is not None and not run._round and math.isnan(run.history.get("energy", [0])[-1]):
        with np.errstate(all="ignore"):
            for name, value in run._solver.diagnostics().items():
                run.history[name][-1] = float(value)


def deferred_image(run: Run) -> tuple[Callable[[], np.ndarray], int]:
    """A function that makes `run.image` as it is now, and the bytes that it holds until then.

    Finishing an image takes as long as several iterations, and most snapshots are never looked at.
    """
    assert run._solver is not None
    state = copy.deepcopy(run._solver.image) if run._refined is None else run._refined
    finish, arrange = run._pipeline.finish, run._arrange
    image = run._solver.image
    channels = image if isinstance(image, list) else [image]  # a list, if each has its own solver
    return lambda: arrange(finish(state)), sum(part.nbytes for part in channels if part is not None)


def interrupt_when(run: Run, interrupted: Callable[[], bool]) -> None:
    """Give up a round of refinement as soon as this holds. On a large image one takes seconds."""
    run._interrupted = interrupted


def is_refining(run: Run) -> bool:
    """Whether the solver has stopped and rounds of refinement remain."""
    return run._solver_reason is not None


def postpone_refinement(run: Run) -> None:
    """Let the next step be the solver's again, unless the refinement has begun."""
    if is_refining(run) and not run._round:
        run.stop_reason, run._solver_reason = run._solver_reason, None
