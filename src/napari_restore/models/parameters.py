"""What the parameter objects of all solvers share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from napari_restore.models.problem import Problem, Support
from napari_restore.models.solver import Solver
from napari_restore.schema import Schema, setting

BORDERS = ("reflect", "periodic")
parameter = setting


def border_parameter() -> Any:
    tip = "Reflecting borders keep opposite sides apart. The papers use periodic ones."
    return parameter("reflect", "Border", tip, choices=BORDERS)


@dataclass(frozen=True, kw_only=True)
class Parameters(Schema, ABC):
    """A solver's parameters, in the image's units. None stands for a value that suits the problem."""

    prefix = "{cls.name} parameter "
    name: ClassVar[str]  # the value of ``solver=``
    label: ClassVar[str]
    hint: ClassVar[str]
    supports: ClassVar[Support] = Support()
    bytes_per_value: ClassVar[int] = 130  # of the result: a bound on a whole run's peak memory

    @classmethod
    def full_label(cls) -> str:
        """Such as "Primal-dual (pdm)"."""
        return f"{cls.label} ({cls.name})"

    def in_units_of(self, scale: float) -> Self:
        """The same parameters for the image divided by ``scale``."""
        scaled = {
            item.name: getattr(self, item.name) / scale ** item.metadata["unit"]
            for item in fields(self)
            if item.metadata["unit"] and getattr(self, item.name) is not None
        }
        return replace(self, **scaled)

    def solver(self, problem: Problem) -> Solver:
        """Set up a solver. The parameters must already be in the problem's units."""
        self.supports.check(self.name, problem)
        own = replace(self)  # so that `automatic` is this solver's alone
        solver = own._solver(problem)
        solver.automatic = own.automatic
        return solver

    @cached_property
    def automatic(self) -> dict[str, Any]:
        # What a solver has chosen for the parameters that are None.
        return {}

    def value_or(self, name: str, automatic: float) -> float:
        # The parameter's value, or else ``automatic``, which is recorded.
        if (value := getattr(self, name)) is None:
            value = self.automatic[name] = automatic
        return value

    @abstractmethod
    def _solver(self, problem: Problem) -> Solver: ...
