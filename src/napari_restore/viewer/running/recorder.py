"""Records the diagnostics, snapshots and scores of a run, within a budget of time and memory."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from napari_restore.engine.run import Run
from napari_restore.engine.working import result_type
from napari_restore.measure.scores import compare
from napari_restore.numerics.numba_private import solving_time
from napari_restore.viewer.layers.layer_slice import LayerSlice

SCORES = ("PSNR", "SNR", "SSIM")
SNAPSHOT_MEGABYTES = 128
MAX_SNAPSHOTS = 64

# Each kind of work may take these seconds, and this share of the solver's time. The seconds let a short
# run be recorded too. From 0.6 s on, the two together keep recording to a tenth of the run.
_FREE_SECONDS = {"recording": 0.03, "scoring": 0.3}
_SHARE_OF_SOLVER_TIME = 0.05
_WIDEST_GAP = 6  # iterations, while any budget is left
_SNAPSHOT_RATIO = 1.08  # of successive snapshots' iterations, as the image changes ever more slowly


class Recorder:
    """Records one run, on the run's thread. With `every_iteration`, it has no budget of time."""

    def __init__(self, reference: LayerSlice | None = None, *, every_iteration: bool = False) -> None:
        self.snapshots: dict[int, Callable[[], np.ndarray]] = {}
        """Each makes the image of its iteration when called."""
        self.scores: dict[str, list[float]] = {name: [] for name in SCORES} if reference else {}
        """One value for each iteration; NaN where scoring would have slowed the run too much."""
        self.initial: dict[str, float] = {}
        """The energy and the scores of iteration 0."""
        self.follows_fields = False
        """Whether previews bring the solver's variables. Any thread may set it."""
        self.seconds = dict.fromkeys(_FREE_SECONDS, 0.0)
        self._latest = dict.fromkeys(_FREE_SECONDS, 0)  # the iteration at which each was last done
        self._reference, self._every_iteration = reference, every_iteration

    def begin(self, run: Run, before: np.ndarray) -> None:
        """Call this before the first iteration of `run`, which begins with the pixels `before`."""
        if run.stop_reason:  # it has nothing to do
            return
        with self._timing("recording"):
            self._snapshot(run, before)
            self.initial = run.initial_diagnostics()
        if self.scores:
            with self._timing("scoring"):
                self.initial = self.initial | self._score(run.image)

    def record(self, run: Run, before: np.ndarray) -> None:
        """Call this after each iteration."""
        if self._affords("recording", run):
            with self._timing("recording"):
                run.complete_diagnostics()
                if run.iteration >= _SNAPSHOT_RATIO * max(self.snapshots, default=0):
                    self._snapshot(run, before)
        for values in self.scores.values():
            values.append(math.nan)
        if self.scores and self._affords("scoring", run):
            with self._timing("scoring"):
                self.finish(run.image)

    def finish(self, image: np.ndarray) -> None:
        """Score the latest iteration, unless that has been done."""
        if self.scores.get("PSNR") and math.isnan(self.scores["PSNR"][-1]):
            for name, value in self._score(image).items():
                self.scores[name][-1] = value

    def _affords(self, work: str, run: Run) -> bool:
        allowed = _FREE_SECONDS[work] + _SHARE_OF_SOLVER_TIME * run.seconds
        used = self.seconds[work] / allowed
        # The gaps widen as the budget runs out, so that it is not all spent on the first iterations.
        is_due = self._every_iteration or (
            used <= 1 and run.iteration - self._latest[work] > _WIDEST_GAP * used**2
        )
        if is_due:
            self._latest[work] = run.iteration
        return is_due

    @contextmanager
    def _timing(self, work: str) -> Iterator[None]:
        began = solving_time()
        yield
        self.seconds[work] += solving_time() - began

    def _snapshot(self, run: Run, before: np.ndarray) -> None:
        make, size = run.deferred_image()
        # An inpainting solver holds only the surroundings of the holes, but its snapshot is full size.
        size = max(size, before.size * result_type(before.dtype).itemsize)
        capacity = min(MAX_SNAPSHOTS, SNAPSHOT_MEGABYTES * 10**6 // size)
        kept = self.snapshots | {run.iteration: make}
        while len(kept) > capacity:
            del kept[_most_crowded(list(kept))]
        self.snapshots = kept

    @cached_property
    def _reference_pixels(self) -> np.ndarray:
        assert self._reference is not None
        return self._reference.read()

    def _score(self, image: np.ndarray) -> dict[str, float]:
        assert self._reference is not None
        if image.shape != self._reference_pixels.shape:
            raise ValueError(
                f"The reference has shape {self._reference_pixels.shape}, but the result has {image.shape}. "
                "Press Inspect, and choose another reference or untick it."
            )
        return compare(image, self._reference_pixels, self._reference.channel_axis)


def _most_crowded(iterations: list[int]) -> int:
    """The one whose neighbours lie closest together on a logarithmic scale."""
    if len(iterations) < 3:
        return iterations[-1]
    places = np.log1p(iterations)
    return iterations[1 + int(np.argmin(places[2:] - places[:-2]))]
