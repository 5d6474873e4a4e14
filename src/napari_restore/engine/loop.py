"""The one iteration loop: phases, stop rules, history, cancelling and divergence."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from napari_restore.engine.pipeline import Phase, StartPhase
from napari_restore.models.solver import Interrupted, never
from napari_restore.numerics.numba_private import solving_time

_STEPS_BELOW_TOLERANCE = 3  # Augmented Lagrangian iterates oscillate, so one small change proves nothing.
_DIVERGENT_GROWTH = 1e6  # of the change, over the first step's


@dataclass
class _Progress:
    """A phase that has begun."""

    phase: Phase
    steps: int = 0
    small_steps: int = 0  # in a row, below the tolerance
    first_change: float = math.inf
    end: str | None = None  # the stop rule that holds


class Loop:
    """Steps through the phases in order. The stop rules end the first; the others run their own course."""

    def __init__(
        self, phases: Sequence[StartPhase], tolerance: float | None, limit: int | None, diagnostics: bool
    ) -> None:
        self._starts, self._cancelled, self._endless = phases, False, tolerance == 0
        self.diagnostics = diagnostics
        self.interrupted: Callable[[], bool] = never  # A long step is given up as soon as this holds.
        self.iteration, self.seconds = 0, 0.0
        self.history: dict[str, list[float]] = {"seconds": [], "relative change": []}
        self.inner_residuals: list[list[float]] = []
        self.stage_starts: list[int] = []
        self.stage_names: dict[int, str] = {}  # of stages and later phases, by their first iteration
        self._measured = 0  # the latest iteration that has its diagnostics
        self._begun: list[_Progress] = []
        self._begun.append(_Progress(self._start(0)))
        solver = self.phase.solver
        self.tolerance = solver.tolerance if tolerance is None else tolerance
        self.max_iterations = solver.max_iterations if limit is None else limit
        self.stop_reason: str | None = None
        self._apply_stop_rules()

    def advance(self, most: int) -> None:
        """Make up to ``most`` iterations. After the last phase has ended, the first goes on."""
        if self.stop_reason == "diverged":
            return
        began = solving_time()
        progress = self._next_phase()
        try:
            with np.errstate(all="ignore"):  # Extreme parameters show as divergence.
                changes = progress.phase.solver.step_many(most)
        except Interrupted:
            return
        seconds = solving_time() - began
        for change in changes:
            if not math.isfinite(change) or change > _DIVERGENT_GROWTH * progress.first_change:
                return self._restore_last_finite()
            self._record(progress, change, seconds / len(changes))
        self._apply_stop_rules()

    def _next_phase(self) -> _Progress:
        if self._begun[-1].end and len(self._begun) < len(self._starts):
            self._begun.append(_Progress(self._start(len(self._begun))))
        elif self._begun[-1].end:
            del self._begun[1:]
        return self._begun[-1]

    def _apply_stop_rules(self) -> None:
        last, is_first = self._begun[-1], len(self._begun) == 1
        finished = last.phase.solver.finished and not (is_first and self._endless and last.steps)
        if finished or (is_first and last.small_steps >= _STEPS_BELOW_TOLERANCE):
            last.end = "converged"
        else:
            last.end = "max_iterations" if is_first and self.iteration >= self.max_iterations else None
        all_ended = last.end and len(self._begun) == len(self._starts)
        self.stop_reason = self._begun[0].end if all_ended else None

    def _start(self, number: int) -> Phase:
        previous = self._begun[number - 1].phase if number else None
        with np.errstate(all="ignore"):
            return self._starts[number](previous, lambda: self._cancelled or self.interrupted())

    def _restore_last_finite(self) -> None:
        # Solvers work in place and are deterministic. Replaying is cheaper than a copy at every step.
        progress, self.stop_reason = self._begun[-1], "diverged"
        self._cancelled, self.interrupted = False, never
        progress.phase = self._start(len(self._begun) - 1)
        with np.errstate(all="ignore"):
            for _ in range(progress.steps):
                progress.phase.solver.step_many(1)

    def _record(self, progress: _Progress, change: float, seconds: float) -> None:
        solver = progress.phase.solver
        if solver.began_stage and self.iteration:
            self.stage_starts.append(self.iteration + 1)
        if solver.began_stage or not progress.steps:
            name = solver.stage or progress.phase.counter.removesuffix(" round")
            self.stage_names[self.iteration + 1] = name
        if not progress.steps:
            progress.first_change = max(change, 1.0)
        is_small = change < self.tolerance and not solver.provisional
        progress.steps, progress.small_steps = progress.steps + 1, (progress.small_steps + 1) * is_small
        self.iteration, self.seconds = self.iteration + 1, self.seconds + seconds
        row = {"seconds": self.seconds, "relative change": change}
        if progress.phase.counter:
            row[progress.phase.counter] = progress.steps
        if self.diagnostics:
            row |= self._measure()
            if "Krylov residual" in row:
                self.inner_residuals.append(list(solver.inner_residuals))
        for name, values in self.history.items():
            values.append(float(row.pop(name, math.nan)))
        self._write_latest(row)

    def _measure(self) -> dict[str, float]:
        self._measured = self.iteration
        with np.errstate(all="ignore"):
            return self.phase.solver.diagnostics()

    def _write_latest(self, row: dict[str, float]) -> None:
        for name, value in row.items():
            self.history.setdefault(name, [math.nan] * self.iteration)[-1] = float(value)

    def complete_diagnostics(self) -> None:
        """Measure the latest iteration, if it was made without diagnostics."""
        if self._begun[-1].steps and self._measured < self.iteration:
            self._write_latest(self._measure())

    def initial_diagnostics(self) -> dict[str, float]:
        """Before the first step: the energy of iteration 0, which has no place in the history."""
        energy = None if self.iteration or self.stop_reason else self._measure().get("energy")
        return {} if energy is None else {"energy": float(energy)}

    @property
    def phase(self) -> Phase:
        return self._begun[-1].phase

    @property
    def past_first_phase(self) -> bool:
        """Whether the first phase has ended and others remain."""
        return self._begun[0].end is not None and not self.stop_reason

    def prolong_first_phase(self) -> None:
        """Let it make the next step too, unless another has begun."""
        if len(self._begun) == 1 and self._begun[0].end:
            self.stop_reason, self._begun[0].end = self._begun[0].end, None

    def _continues(self) -> bool:
        if self._cancelled:
            self._cancelled, self.stop_reason = False, self.stop_reason or "cancelled"
        return self.stop_reason is None

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Self:
        if not self._continues():
            raise StopIteration
        self.advance(1)
        return self

    def in_batches(self) -> Iterator[Self]:
        """Like iterating, but iterations that no stop rule can prevent may share one pass."""
        while self._continues():
            certain = self.max_iterations - self.iteration
            if self.tolerance:
                certain = min(certain, _STEPS_BELOW_TOLERANCE - self._begun[0].small_steps)
            self.advance(1 if self.diagnostics else max(certain, 1))
            yield self
