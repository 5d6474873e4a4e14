"""What the parameter objects of all solvers share: checks, tooltips and a change of units."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, Self

from napari_restore.models.problem import Problem, Solver
from napari_restore.numerics import checks

BORDERS = ("reflect", "periodic")


def parameter(
    default: Any,
    label: str,
    help: str,
    *,
    unit: int = 0,
    minimum: float | None = 0,
    maximum: float | None = None,
    choices: tuple[str, ...] | None = None,
    positive: bool = False,
) -> Any:
    """Declare a field. ``unit`` is the power of the image's unit that its value carries."""
    limits = {"minimum": minimum, "maximum": maximum, "choices": choices, "positive": positive}
    return field(default=default, metadata={"label": label, "help": help, "unit": unit, **limits})


def border_parameter() -> Any:
    tip = "Reflecting borders keep opposite sides apart. The papers use periodic ones."
    return parameter("reflect", "Border", tip, choices=BORDERS)


@dataclass(frozen=True, kw_only=True)
class Parameters(ABC):
    """A solver's parameters, in the image's units. None stands for a value that suits the problem."""

    name: ClassVar[str]
    bytes_per_value: ClassVar[int] = 130  # of the result: a bound on a whole run's peak memory

    def __post_init__(self) -> None:
        for item in fields(self):
            value, rule, name = getattr(self, item.name), item.metadata, f"{self.name} parameter {item.name}"
            if value is None and item.default is None:
                continue
            if rule["choices"]:
                value = checks.choice(name, value, rule["choices"])
            elif item.type in (int, int | None):
                value = checks.whole(name, value, rule["minimum"], rule["maximum"])
            else:
                value = checks.positive(name, value) if rule["positive"] else value
                value = checks.number(name, value, rule["minimum"], rule["maximum"])
            object.__setattr__(self, item.name, value)

    def in_units_of(self, scale: float) -> Self:
        """The same parameters for the image divided by ``scale``."""
        scaled = {
            item.name: getattr(self, item.name) / scale ** item.metadata["unit"]
            for item in fields(self)
            if item.metadata["unit"] and getattr(self, item.name) is not None
        }
        return replace(self, **scaled)

    @abstractmethod
    def solver(self, problem: Problem) -> Solver:
        """Set up a solver. The parameters must already be in the problem's units."""


def given(value: float | None, otherwise: float) -> float:
    return otherwise if value is None else value
