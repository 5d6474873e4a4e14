"""Timing, peak memory and tables, for the benchmarks."""

import os
import statistics
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from napari_restore.numerics.threads import THREADS_VARIABLE

Work = Callable[[], object]


def medians(*works: Work, rounds: int = 7) -> list[float]:
    """Seconds of each. They take turns, so that a busy moment of the machine slows all alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds + 1):
        for work, record in zip(works, times, strict=True):
            began = time.perf_counter()
            work()
            record.append(time.perf_counter() - began)
    return [statistics.median(record[1:]) for record in times]


def peak_bytes(work: Work) -> int:
    """Of the arrays that ``work`` allocates. Memory of compiled libraries is not seen."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@contextmanager
def threads(count: int) -> Iterator[None]:
    before = os.environ.get(THREADS_VARIABLE, "")
    os.environ[THREADS_VARIABLE] = str(count)
    try:
        yield
    finally:
        os.environ[THREADS_VARIABLE] = before


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1e3:.3g} ms"


def table(header: Sequence[str], rows: Iterator[Sequence[object]]) -> None:
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
