"""Compiling a task's default solver while the user is still looking at its widget."""

import threading
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from numba.core import event as numba_event

from napari_restore.numerics import psf
from napari_restore.numerics.threads import serially
from napari_restore.tasks.calls import start

THREAD_NAME = "napari-restore warm-up"
_SIDE = 64
_MOST_STEPS = 200


def python_is_exiting() -> bool:
    """Whether Python is waiting for the other threads in order to exit."""
    # It waits for thread pools first, while the main thread still counts as alive.
    return getattr(threading, "_SHUTTING_DOWN", False) or not threading.main_thread().is_alive()


class _GiveUpAtExit(numba_event.Listener):
    """Ends a compilation between two passes. A daemon thread instead could crash within LLVM."""

    def on_start(self, event: numba_event.Event) -> None:
        if python_is_exiting() and threading.current_thread().name.startswith("napari-restore"):
            raise SystemExit

    def on_end(self, event: numba_event.Event) -> None:
        pass


numba_event.register("numba:run_pass", _GiveUpAtExit())


@cache
def warm_up(task: str) -> threading.Thread:
    """Make a tiny default run on a thread, once for each task.

    It shares only the kernels with a real run, and Numba compiles each of those once, under its lock.
    """
    thread = threading.Thread(target=serially, args=(_tiny_run, task), name=THREAD_NAME)
    thread.start()
    return thread


def _tiny_run(task: str) -> None:
    random = np.random.default_rng(0)
    image = random.normal(100, 5, (_SIDE, _SIDE)).astype(np.float32)
    image[_SIDE // 2 :] += 50
    holes = random.random(image.shape) < 0.3
    holes[8:24, 8:24] = True
    if task == "remove_impulses":
        image[holes] = random.choice([0, 255], holes.sum())
    needed: dict[str, dict[str, Any]] = {
        "inpaint": {"mask": holes},
        "zoom": {"factor": 2},
        "deblur": {"psf": psf.gaussian(2)},
    }
    with suppress(Exception):  # a real run meets the same fault, and reports it
        run = start(task, image, max_iterations=_MOST_STEPS, **needed.get(task, {}))
        for _ in run:
            if python_is_exiting():
                return
        run.result()
