"""How one tile is restored: stages before the solver, the phases of a run, and stages after them."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.working import WorkingImage
from napari_restore.models.problem import Problem
from napari_restore.models.solver import Interrupt, Solver, Unchanged
from napari_restore.numerics.arrays import Field

REFINEMENT_ROUND = "refinement round"
COPIED_TEXTURE = "texture copied from elsewhere"  # a stage that saved files name

Restore = Callable[[Field], NDArray[Any]]
"""From working units to the result, in the image's units. It returns a new array."""

Fields = dict[str, NDArray[Any]]


class Phase(NamedTuple):
    """A solver at work, and how its image becomes the result."""

    solver: Solver
    restore: Restore
    counter: str = ""  # the quantity in the history that counts its steps, if any


StartPhase = Callable[[Any, Interrupt], Phase]
"""Takes the phase before, or None. A second call must start the same phase again."""


class Pipeline(NamedTuple):
    phases: Sequence[StartPhase]
    fields: Callable[[Any], Fields] = lambda solver: solver.fields()  # from the first phase's solver
    note: str = ""
    warnings: Sequence[str] = ()
    check: Callable[[NDArray[Any]], Sequence[str]] = lambda _: ()  # further warnings, from the result
    alpha: NDArray[Any] | None = None  # the result's opacity, if it is not the image's own

    @classmethod
    def unchanged(cls, source: WorkingImage, note: str) -> "Pipeline":
        return cls([lambda *_: Phase(Unchanged(), lambda _: source.unchanged())], note=note)

    def with_fields(self, more: Callable[[Solver], Fields]) -> "Pipeline":
        return self._replace(fields=lambda solver: more(solver) | self.fields(solver))

    def map_fields(self, to_result_grid: Callable[[Field], Field]) -> "Pipeline":
        """For a solver whose grid is not the result's."""
        return self._replace(
            fields=lambda solver: {name: to_result_grid(field) for name, field in self.fields(solver).items()}
        )


class Stage:
    """A change to the pixels before the solver, after it, or both, such as a transform and its inverse."""

    before_name: ClassVar[str] = ""  # as the recipe lists it; empty if the stage does nothing there
    after_name: ClassVar[str] = ""

    def before(self, observed: Field, source: WorkingImage) -> Field:
        return observed

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        """``observed`` is what ``before`` received. Neither it nor ``image`` may be written to."""
        return image


class Refinement(Stage):
    """A stage after the solver that takes several rounds. They are the run's second phase."""

    after_name = "patch refinement"

    def start(
        self, pilot: Field, observed: Field, source: WorkingImage, problem: Problem, interrupted: Interrupt
    ) -> Solver:
        """``pilot`` is what ``after`` would receive. It must not be written to."""
        raise NotImplementedError


def stage_names(stages: Sequence[Stage]) -> list[str]:
    """In the order in which they run."""
    names = [*(s.before_name for s in stages), "solver", *(s.after_name for s in reversed(stages))]
    return [name for name in names if name]


class AppliedStages:
    """Stages on one tile. They nest: the first to change the input is the last to change the result."""

    def __init__(self, stages: Sequence[Stage], source: WorkingImage) -> None:
        self.source, self._inputs = source, []
        self.observed = source.working
        """What the solver receives."""
        for stage in stages:
            self._inputs.append((stage, self.observed))
            self.observed = stage.before(self.observed, source)

    def after(self, image: Field, stages: slice = np.s_[:]) -> Field:
        for stage, observed in reversed(self._inputs[stages]):
            image = stage.after(image, observed, self.source)
        return image

    def phase(self, build: Callable[[], Solver], restore: Restore) -> StartPhase:
        """That of a solver whose image passes through all the stages."""
        return lambda *_: Phase(build(), lambda image: restore(self.after(image)))

    def refinement_phases(self, problem: Problem, restore: Restore) -> list[StartPhase]:
        """One if there is a refinement. The stages inside it make its pilot, and those outside follow it."""
        index = next((i for i, (stage, _) in enumerate(self._inputs) if isinstance(stage, Refinement)), None)
        if index is None:
            return []
        stage, observed = self._inputs[index]
        assert isinstance(stage, Refinement)

        def start(previous: Phase, interrupted: Interrupt) -> Phase:
            pilot = self.after(previous.solver.image.copy(), np.s_[index:])
            rounds = stage.start(pilot, observed, self.source, problem, interrupted)
            return Phase(rounds, lambda image: restore(self.after(image, np.s_[:index])), REFINEMENT_ROUND)

        return [start]
