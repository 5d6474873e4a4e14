"""The one thread pool. Kernels are serial and release the GIL; all parallel work goes through here."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Output = TypeVar("Output")

THREADS_VARIABLE = "NAPARI_RESTORE_THREADS"

_local = threading.local()


def thread_count() -> int:
    """How many threads the caller may use: one if it is already inside parallel work."""
    if getattr(_local, "serial", False):
        return 1
    if wanted := os.environ.get(THREADS_VARIABLE):
        if not wanted.isdecimal() or int(wanted) < 1:
            raise ValueError(f"{THREADS_VARIABLE} is {wanted!r}; set it to a whole number of at least 1.")
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def python_is_exiting() -> bool:
    """Whether Python is waiting for the other threads in order to exit."""
    # The main thread counts as alive until the thread pools have ended. The private flag is set earlier.
    return getattr(threading, "_SHUTTING_DOWN", False) or not threading.main_thread().is_alive()


def serially(work: Callable[[Item], Output], item: Item) -> Output:
    """Call ``work(item)``, keeping any parallel work within it on this thread."""
    before, _local.serial = getattr(_local, "serial", False), True
    try:
        return work(item)
    finally:
        _local.serial = before


@cache
def _pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="napari-restore")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_parallel(work: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
    """Apply ``work`` to every item, the calling thread taking part."""
    threads = thread_count()
    if threads == 1 or len(items) < 2:
        return [work(item) for item in items]
    outputs: dict[int, Output] = {}
    queue = list(enumerate(items))[::-1]

    def drain(_: object) -> None:
        try:
            while True:
                try:
                    index, item = queue.pop()
                except IndexError:
                    return
                outputs[index] = work(item)
        finally:
            queue.clear()

    others = [_pool(threads - 1).submit(serially, drain, None) for _ in range(min(threads, len(items)) - 1)]
    try:
        serially(drain, None)
    finally:
        # Cancel calls that a busy pool never started: the queue is empty by now.
        for other in others:
            if not other.cancel():
                other.result()
    return [outputs[index] for index in range(len(items))]
