"""Filling Numba's cache from other processes, since one process compiles only one kernel at a time.

As a program with no arguments, it compiles the default solver and the refinement of every task.
"""

import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from napari_restore.engine.run import Run
from napari_restore.numerics.threads import thread_count
from napari_restore.schema import keys_where
from napari_restore.tasks.base import make_job
from napari_restore.tasks.registry import TASKS, task_class

_MAX_STEPS = 200


def kernels_depend_on_noise(task: str) -> bool:
    """Whether even and uneven noise take different kernels."""
    return bool(keys_where(task_class(task), form="levels"))


def example_runs(task: str, refine: bool = False) -> Iterator[Run]:
    """Tiny runs that reach the kernels of a default run in the viewer."""
    kind = task_class(task)
    image, settings = kind.example()
    settings |= {"max_iterations": _MAX_STEPS} | ({"refine": refine} if kind.offers("refine") else {})
    levels = (np.linspace(3, 7, image.size).reshape(image.shape), 5.0)  # CT and photon noise are uneven
    for noise in [{"noise": level} for level in levels] if kernels_depend_on_noise(task) else [{}]:
        job = make_job(kind, image, settings | noise, whole=True)
        yield job.start(job.tiling[0], diagnostics=True)


def start_process(task: str) -> "subprocess.Popen[bytes]":
    command = [sys.executable, "-P", "-m", __spec__.name, task]
    quiet = subprocess.DEVNULL
    no_console = getattr(subprocess, "CREATE_NO_WINDOW", 0)
    return subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet, creationflags=no_console)


def _compile(task: str) -> None:
    # What follows the solver's step comes first, since a viewer is meanwhile compiling that step.
    first = next(example_runs(task))
    first.phase.solver.diagnostics()
    first.result()
    for run in reversed(list(example_runs(task, refine=True))):
        list(run)
        run.result()


def main(arguments: list[str]) -> int:
    if arguments:
        _compile(arguments[0])
        return 0
    with ThreadPoolExecutor(thread_count()) as pool:
        return int(any(list(pool.map(lambda task: start_process(task).wait(), TASKS))))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
