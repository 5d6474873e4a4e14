"""Compiling a task's default solver while the user is still looking at its widget."""

import atexit
import subprocess
import threading
from contextlib import suppress
from functools import partial

import numpy as np

from napari_restore.engine.run import Run
from napari_restore.numerics.numba_private import abort_compilation_at_exit, on_compile
from napari_restore.numerics.threads import python_is_exiting, serially, thread_count
from napari_restore.tasks.base import make_job
from napari_restore.tasks.precompile import example_runs, kernels_depend_on_noise, start_process
from napari_restore.tasks.registry import task_class
from napari_restore.viewer.layers.layer_slice import LayerSlice

THREAD_NAME = "napari-restore warm-up"

_MAX_OWN_PIXELS = 1024**2  # A larger slice is not worth its time and memory here.
_POLL_SECONDS = 0.1
_threads: dict[str, threading.Thread] = {}
_processes: dict[str, "subprocess.Popen[bytes] | None"] = {}
_first_runs: dict[str, threading.Event] = {}  # set once that run has ended

abort_compilation_at_exit()


def warm_up(task: str, plane: LayerSlice | None = None) -> threading.Thread:
    """Make short default runs on a thread, once for each task. The kernels that `plane` needs come first.

    It shares only the kernels with a real run, and Numba compiles each of those once, under its lock.
    """
    if task not in _threads:
        _first_runs[task] = threading.Event()
        arguments = task, plane, thread_count() > 1
        _threads[task] = threading.Thread(target=_warm_up, args=arguments, name=THREAD_NAME)
        _threads[task].start()
    return _threads[task]


def wait_for_first_kernels(task: str) -> None:
    """Let the warm-up finish those it is compiling. Its order avoids what the second process compiles."""
    if task in _processes:
        _first_runs[task].wait()


def _warm_up(task: str, plane: LayerSlice | None, has_spare_core: bool) -> None:
    def on_cache_miss() -> None:
        if has_spare_core and task not in _processes and not python_is_exiting():
            _processes[task] = None
            with suppress(OSError):  # This process then compiles everything itself.
                process = _processes[task] = start_process(task)
                atexit.register(process.kill)

    # A real run raises the same error, and reports it.
    try:
        with suppress(Exception), on_compile(on_cache_miss):
            serially(partial(_first_run, task), plane)
    finally:
        _first_runs[task].set()
    # Compiling the other kernels here would hold up real runs, which need Numba's lock too.
    while (process := _processes.get(task)) and process.poll() is None and not python_is_exiting():
        with suppress(subprocess.TimeoutExpired):
            process.wait(_POLL_SECONDS)
    with suppress(Exception), on_compile(on_cache_miss):
        serially(_example_runs, task)


def _first_run(task: str, plane: LayerSlice | None) -> None:
    is_at_hand = plane and isinstance(plane.data, np.ndarray) and np.prod(plane.shape) <= _MAX_OWN_PIXELS
    if plane is None or not is_at_hand or not kernels_depend_on_noise(task):
        _finish(next(example_runs(task)))
        return
    settings = {"channel_axis": plane.channel_axis, "spacing": plane.spacing, "ignore": plane.ignored}
    job = make_job(task_class(task), plane.read(), settings | {"max_iterations": 1}, whole=True)
    _finish(job.start(job.tiling[0], diagnostics=True))


def _example_runs(task: str) -> None:
    for run in () if python_is_exiting() else example_runs(task):
        _finish(run)


def _finish(run: Run) -> None:
    for _ in run:
        if python_is_exiting():
            return
    run.result()
