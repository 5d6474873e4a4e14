"""Compiling a task's default solver while the user is still looking at its widget."""

import atexit
import threading
from contextlib import suppress
from functools import cache

from napari_restore.numerics.numba_private import abort_compilation_at_exit, on_compile
from napari_restore.numerics.threads import python_is_exiting, serially, thread_count
from napari_restore.tasks.precompile import example_runs, start_process

THREAD_NAME = "napari-restore warm-up"

abort_compilation_at_exit()


@cache
def warm_up(task: str) -> threading.Thread:
    """Make a tiny default run on a thread, once for each task.

    It shares only the kernels with a real run, and Numba compiles each of those once, under its lock.
    """
    thread = threading.Thread(target=_warm_up, args=(task, thread_count() > 1), name=THREAD_NAME)
    thread.start()
    return thread


@cache
def _compile_in_second_process(task: str) -> None:
    with suppress(OSError):  # This process then compiles everything itself.
        atexit.register(start_process(task, skip_steps=True).kill)


def _warm_up(task: str, has_spare_core: bool) -> None:
    def on_cache_miss() -> None:
        if has_spare_core and not python_is_exiting():
            _compile_in_second_process(task)

    # A real run raises the same error, and reports it.
    with suppress(Exception), on_compile(on_cache_miss):
        serially(_tiny_run, task)


def _tiny_run(task: str) -> None:
    for run in example_runs(task):
        for _ in run:
            if python_is_exiting():
                return
        run.result()
