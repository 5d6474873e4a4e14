"""The thread that makes a sweep. Needs no Qt."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from napari_restore.numerics.threads import python_is_exiting
from napari_restore.tasks.base import stored_settings
from napari_restore.tasks.registry import task_class
from napari_restore.tasks.sweep import Row, check_sweep, solve_points
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.running.request import Request, RunInputs


class UnstartedInputs(RunInputs):
    """With these, a widget's request gives the task's arguments, masks included, in place of a run."""

    def start(self, pixels: np.ndarray, **arguments: Any) -> Any:
        return self.arguments(**arguments) | {"ignore": self.layer_slice.ignored(pixels)}


class SweepRun:
    """`request` is made from `UnstartedInputs`. `table` grows as the runs finish."""

    images: np.ndarray
    """One axis for each setting, then those of a result. NaN where no run has finished."""

    def __init__(
        self,
        request: Request,
        values: Mapping[str, Sequence[float]],
        points: Sequence[Row],
        reference: LayerSlice | None,
    ) -> None:
        self.inputs, self.values, self.points = request.inputs, values, points
        self.shape = tuple(map(len, values.values()))
        self.table: list[Row] = []
        self.warnings: dict[str, None] = {}
        self.noise_levels: set[float | None] = set()  # that the runs took
        self.error: BaseException | None = None
        self.stop = threading.Event()
        self.thread = threading.Thread(
            target=self._work, args=(request.make_run, reference), name="napari-restore worker"
        )
        self.thread.start()

    def _work(self, read: Any, reference: LayerSlice | None) -> None:
        try:
            pixels, arguments = read()
            self._solve(pixels, arguments, None if reference is None else reference.read())
        except BaseException as error:
            self.error = error

    def _solve(self, pixels: np.ndarray, arguments: dict[str, Any], truth: np.ndarray | None) -> None:
        inputs, kind = self.inputs, task_class(self.inputs.task)
        # A copy, as the widget's own run may be measuring at the same time.
        study = inputs.study and replace(inputs.study, measured=replace(inputs.study.measured))

        def job_options(own: dict[str, Any]) -> dict[str, Any]:
            return (
                study.job_options(inputs.task, stored_settings(kind, own), inputs.layer_slice)
                if study
                else {}
            )

        def cancelled() -> bool:
            return self.stop.is_set() or python_is_exiting()

        check_sweep(kind, arguments, self.points, pixels, truth)
        for result, row in solve_points(kind, pixels, arguments, self.points, truth, job_options, cancelled):
            if not self.table:
                self.images = np.full((*self.shape, *result.image.shape), np.nan, result.image.dtype)
            self.images[np.unravel_index(len(self.table), self.shape)] = result.image
            self.warnings |= dict.fromkeys(result.warnings)
            self.noise_levels.add(result.recipe.chosen.get("noise"))
            self.table.append(row)
