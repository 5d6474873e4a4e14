"""Channels that are separate problems, solved in one run."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.pipeline import Fields, Phase, Pipeline
from napari_restore.models.solver import Interrupt, Solver, Unchanged
from napari_restore.numerics.arrays import Field


class PerChannelSolver(Solver):
    """Its image is the channels' unknowns in one vector, since their grids may differ."""

    def __init__(self, phases: Sequence[Phase]) -> None:
        self.phases = phases
        self._solvers = [phase.solver for phase in phases if not isinstance(phase.solver, Unchanged)]
        self._changes: list[float] = []  # of the channels that have made an interrupted step already
        self.tolerance = min(solver.tolerance for solver in self._solvers)
        self.max_iterations = max(solver.max_iterations for solver in self._solvers)

    @property
    def image(self) -> Field:  # type: ignore[override]
        return np.concatenate([phase.solver.image.ravel() for phase in self.phases])

    def restore(self, image: Field) -> NDArray[Any]:
        ends = np.cumsum([phase.solver.image.size for phase in self.phases])
        pairs = zip(self.phases, np.split(image, ends[:-1]), strict=True)
        return np.concatenate([phase.restore(x.reshape(phase.solver.image.shape)) for phase, x in pairs])

    def step(self) -> float:
        for solver in self._solvers[len(self._changes) :]:
            self._changes.append(0.0 if solver.finished else solver.step())
        changes, self._changes = self._changes, []
        self.began_stage = any(solver.began_stage for solver in self._solvers)
        self.provisional = any(solver.provisional for solver in self._solvers)
        self.finished = all(solver.finished for solver in self._solvers)
        return math.hypot(*changes) / math.sqrt(len(changes))

    def diagnostics(self) -> dict[str, float]:
        reports = [solver.diagnostics() for solver in self._solvers]
        return {name: float(np.mean([report[name] for report in reports])) for name in reports[0]}


def _start(pipelines: Sequence[Pipeline], number: int, previous: Any, interrupted: Interrupt) -> Phase:
    """A channel that lacks this phase is one with nothing to solve."""
    earlier: Sequence[Any] = previous.solver.phases if previous else [None] * len(pipelines)
    phases = [
        pipeline.phases[number](before, interrupted) if number < len(pipeline.phases) else before
        for pipeline, before in zip(pipelines, earlier, strict=True)
    ]
    if all(isinstance(phase.solver, Unchanged) for phase in phases):
        return Phase(Unchanged(), lambda image: np.concatenate([phase.restore(image) for phase in phases]))
    solver = PerChannelSolver(phases)
    return Phase(solver, solver.restore, max(phase.counter for phase in phases))


def _fields(pipelines: Sequence[Pipeline], solver: Solver) -> Fields:
    """A channel that lacks a field gets zeros."""
    each = (
        [p.solver for p in solver.phases]
        if isinstance(solver, PerChannelSolver)
        else [solver] * len(pipelines)
    )
    channels = [pipeline.fields(own) for pipeline, own in zip(pipelines, each, strict=True)]
    examples = {name: field for fields in channels for name, field in fields.items()}
    return {
        name: np.concatenate([fields.get(name, np.zeros_like(example)) for fields in channels])
        for name, example in examples.items()
    }


def channel_by_channel(pipelines: Sequence[Pipeline]) -> Pipeline:
    """Join one pipeline for each channel into a pipeline for the tile."""
    if len(pipelines) == 1:
        return pipelines[0]
    return Pipeline(
        [partial(_start, pipelines, number) for number in range(max(len(p.phases) for p in pipelines))],
        partial(_fields, pipelines),
        note=pipelines[0].note if all(pipeline.note for pipeline in pipelines) else "",
        warnings=[sentence for pipeline in pipelines for sentence in pipeline.warnings],
    )
