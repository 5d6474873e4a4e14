"""The one protocol of everything that iterates: solvers, patch rounds and sinogram rounds."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from napari_restore.numerics.arrays import Field

Interrupt = Callable[[], bool]
"""Whether the caller has asked to stop."""


def never() -> bool:
    return False


class Interrupted(Exception):
    """A step was given up because the caller asked to stop. It can be made again."""


class Solver(ABC):
    """Holds its state and advances it one step at a time. The engine does the looping."""

    image: Field
    """The current iterate, which the next step may overwrite."""

    tolerance: float
    """The change per step below which the run stops. Each solver's formula was chosen by trial."""

    max_iterations: int = 500

    provisional: bool = False
    """True while the solver is in continuation or warming up, when a small change is not convergence."""

    began_stage: bool = False
    """True if the last step was the first of a continuation stage, which has an energy of its own."""

    stage: str = ""
    """What sets the last step's stage apart, in words; empty for a solver without stages."""

    chosen_costs: Mapping[str, float] = {}
    """The parameters of its energy that were left automatic, such as the elastica's ``b``."""

    has_free_diagnostics: bool = False
    """True if its step has computed nearly all that `diagnostics` reports."""

    automatic: Mapping[str, float | str] = {}
    """The values that its automatic parameters began with."""

    finished: bool = False
    """True once a solver with a fixed course has made its last step. That counts as convergence."""

    inner_residuals: Sequence[float] = ()
    """The residuals of the last step's Krylov solve, if there was one."""

    @abstractmethod
    def step(self) -> float:
        """Make one iteration, and return the root mean square change of the image."""

    def step_many(self, most: int) -> list[float]:
        """Make from one to ``most`` iterations, exactly as ``step`` would, and return the change of each."""
        return [self.step()]

    def diagnostics(self) -> dict[str, float]:
        """The energy and the residuals, per pixel. Computed only here, so that steps do not pay for them."""
        return {}

    def fields(self) -> dict[str, Field]:
        """Auxiliary variables on the image's grid, as new arrays."""
        return {}


def components(name: str, vectors: Field) -> dict[str, Field]:
    """A vector field as one field for each axis, such as "normal x"."""
    return {f"{name} {axis}": part.copy() for axis, part in zip("xyz", vectors, strict=False)}


class Rounds(Solver):
    """A fixed number of improvements to an image. Each makes a new array."""

    tolerance, max_iterations = 0.0, 30

    def __init__(self, image: Field, count: int) -> None:
        self.image, self._count, self._made = image, count, 0

    @abstractmethod
    def next_image(self, number: int) -> Field:
        """The result of that round, counted from 0."""

    def step(self) -> float:
        before, self.image = self.image, self.next_image(self._made)
        self._made += 1
        self.finished = self._made >= self._count
        return math.sqrt(np.square(self.image - before).mean())


class Unchanged(Solver):
    """For a tile that needs nothing. It has no unknowns and makes no iterations."""

    image, tolerance, max_iterations, finished = np.empty(0, np.float32), 0.0, 0, True

    def step(self) -> float:
        return 0.0

    def step_many(self, most: int) -> list[float]:
        return []
