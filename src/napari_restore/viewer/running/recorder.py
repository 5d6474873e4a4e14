"""Records snapshots of a run, and its scores against a reference."""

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
_FREE_SECONDS, _SHARE_OF_SOLVER_TIME = 0.2, 0.3  # the time budget of PSNR, and of SSIM


class Recorder:
    """Records one run, on the run's thread."""

    def __init__(self, reference: LayerSlice | None = None) -> None:
        self.snapshots: dict[int, Callable[[], np.ndarray]] = {}
        """Each makes the image of its iteration when called."""
        self.scores: dict[str, list[float]] = {name: [] for name in SCORES} if reference else {}
        """One value for each iteration; NaN where scoring would have slowed the run too much."""
        self._reference = reference
        self._stride = 1
        self._spent = dict.fromkeys(("PSNR", "SSIM"), 0.0)  # seconds

    def record(self, run: Run, before: np.ndarray) -> None:
        """Call this after each iteration of `run`, which began with the pixels `before`."""
        allowed = _FREE_SECONDS + _SHARE_OF_SOLVER_TIME * run.seconds
        affordable = [work for work, spent in self._spent.items() if spent <= allowed]
        if run.iteration % self._stride == 0:
            self._snapshot(run, before)
        for values in self.scores.values():
            values.append(math.nan)
        if self.scores and affordable:
            with self._timing(work := "SSIM" if "SSIM" in affordable else "PSNR"):
                self._score(run.image, ssim=work == "SSIM")

    def finish(self, image: np.ndarray) -> None:
        """Compute any scores that the last iteration lacks."""
        if self.scores.get("SSIM") and math.isnan(self.scores["SSIM"][-1]):
            self._score(image, ssim=True)

    @contextmanager
    def _timing(self, work: str) -> Iterator[None]:
        began = solving_time()
        yield
        self._spent[work] += solving_time() - began

    def _snapshot(self, run: Run, before: np.ndarray) -> None:
        make, size = run.deferred_image()
        # An inpainting solver holds only the surroundings of the holes, but its snapshot is full size.
        size = max(size, before.size * result_type(before.dtype).itemsize)
        capacity = min(MAX_SNAPSHOTS, SNAPSHOT_MEGABYTES * 10**6 // size)
        kept = self.snapshots | {run.iteration: make}
        while len(kept) > capacity:  # drop every second one, so that they stay evenly spaced
            self._stride *= 2
            kept = {at: snapshot for at, snapshot in kept.items() if at % self._stride == 0}
        self.snapshots = kept

    @cached_property
    def _reference_pixels(self) -> np.ndarray:
        assert self._reference is not None
        return self._reference.read()

    def _score(self, image: np.ndarray, ssim: bool) -> None:
        assert self._reference is not None
        if image.shape != self._reference_pixels.shape:
            raise ValueError(
                f"The reference has shape {self._reference_pixels.shape}, but the result has {image.shape}. "
                "Under Inspect, choose another reference or untick it."
            )
        for name, value in compare(image, self._reference_pixels, self._reference.channel_axis, ssim).items():
            self.scores[name][-1] = value
