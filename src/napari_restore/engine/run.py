"""A run and its result, as users see them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.loop import Loop
from napari_restore.engine.pipeline import Pipeline
from napari_restore.engine.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Result:
    """A restored image, and how it came about. Given as the image of another task, it starts a chain.

    Attributes
    ----------
    image
        In the input's units, as float32, or float64 where the input's type needs it.
    iterations
        How many were made; for a stack, on the slice that took most.
    stop_reason
        ``"converged"``, ``"max_iterations"``, ``"cancelled"`` or ``"diverged"``; for a stack, the worst.
        From a dask array it is ``"lazy"``: ``image`` is a dask array too, and nothing is solved yet.
    history
        One array per quantity with one value per iteration: ``"seconds"``, ``"relative change"`` and, if
        diagnostics were asked for, ``"energy"`` and the solver's residuals. With ``refine``, the last
        iterations are its rounds: ``"refinement round"`` counts them, and the solver's quantities are NaN.
    recipe
        The settings as given, and those chosen automatically.
    note
        What a user should know about this run, such as why nothing changed; usually empty.
    warnings
        Sentences about guesses that could be wrong. Each is also raised once as a ``RestoreWarning``.
    """

    image: NDArray[Any]
    iterations: int
    stop_reason: str
    history: dict[str, NDArray[np.float64]]
    recipe: Recipe
    note: str = ""
    warnings: tuple[str, ...] = ()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.image, dtype, copy=copy)


class Run(Loop):
    """A restoration of one slice or volume that is under way. Make one with ``napari_restore.start``.

    Iterating over it makes one step at a time until a stop rule holds; ``step`` goes on beyond that.

    Attributes
    ----------
    iteration, seconds
        Steps made so far, and the time that the solver took for them.
    stop_reason
        None while no stop rule holds, otherwise as in ``Result``.
    tolerance, max_iterations
        The stop rules in force.
    history
        As in ``Result``, but lists that grow.
    inner_residuals
        With diagnostics, for a solver that uses a Krylov method: that method's residuals in each step.
    stage_starts
        For a solver that changes its energy in stages: the first iteration of each stage after the first.
    index
        The index of this slice in its stack.
    """

    def __init__(
        self,
        pipeline: Pipeline,
        recipe: Recipe,
        arrange: Callable[[NDArray[Any]], NDArray[Any]],
        diagnostics: bool,
        index: tuple[int, ...] = (),
        alpha: NDArray[Any] | None = None,
    ) -> None:
        """``arrange`` gives a tile the array's order of axes. ``alpha`` is a channel that passes through."""
        stop_rules = recipe.settings.get("tolerance"), recipe.settings.get("max_iterations")
        super().__init__(pipeline.phases, *stop_rules, diagnostics)
        self._pipeline, self._recipe, self._arrange, self._alpha = pipeline, recipe, arrange, alpha
        self.index = index

    @property
    def recipe(self) -> Recipe:
        """As in ``Result``."""
        return self._recipe

    @property
    def chosen(self) -> dict[str, Any]:
        """The values that were chosen automatically, in the image's units."""
        return self._recipe.chosen

    @property
    def note(self) -> str:
        return self._pipeline.note

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those known at the start. ``result()`` adds any about the image."""
        return tuple(dict.fromkeys(self._pipeline.warnings))

    @property
    def image(self) -> NDArray[Any]:
        """The result so far, as a new array."""
        return self._arranged(self.phase.restore(self.phase.solver.image))

    def _arranged(self, values: NDArray[Any]) -> NDArray[Any]:
        return self._arrange(values if self._alpha is None else np.concatenate([values, self._alpha]))

    def deferred_image(self) -> tuple[Callable[[], NDArray[Any]], int]:
        # A function that makes `image` as it is now, and the bytes that it holds until then. The stages
        # take as long as several iterations, and most snapshots are never looked at.
        restore, state = self.phase.restore, self.phase.solver.image.copy()
        return lambda: self._arranged(restore(state)), state.nbytes

    def fields(self) -> dict[str, NDArray[Any]]:
        """The solver's inner fields, such as the curvature, in working units, and the task's own."""
        found = self._pipeline.fields(self._begun[0].phase.solver)
        return {name: self._arrange(field) for name, field in found.items()}

    def limit_to_here(self) -> None:
        # Make this iteration the limit, in the recipe too, so that a time budget's result can be repeated.
        self.max_iterations = self.iteration
        self._recipe = replace(
            self._recipe, settings=self._recipe.settings | {"max_iterations": self.iteration}
        )
        self._apply_stop_rules()

    def automatic_parameters(self) -> Mapping[str, float | str]:
        # The solver's, in working units.
        return self._begun[0].phase.solver.automatic

    def stop(self) -> None:
        """End the iteration before its next step. Any thread may call this."""
        self._cancelled = True

    def step(self) -> None:
        """Make one iteration, even if a stop rule holds. Only divergence is final."""
        self.advance(1)

    def result(self) -> Result:
        """The outcome so far. A run that no rule has stopped counts as cancelled."""
        history = {name: np.array(values) for name, values in self.history.items()}
        reason, values = self.stop_reason or "cancelled", self.phase.restore(self.phase.solver.image)
        warnings = tuple(dict.fromkeys([*self.warnings, *self._pipeline.check(values)]))
        return Result(
            self._arranged(values), self.iteration, reason, history, self._recipe, self.note, warnings
        )
