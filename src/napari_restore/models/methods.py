"""Pairs of a model and a solver, and the choice among those that a task offers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from napari_restore.models.parameters import Parameters
from napari_restore.models.priors import Prior
from napari_restore.schema import one_of


@dataclass(frozen=True)
class Method:
    prior: type[Prior]
    parameters: type[Parameters]
    volume: bool = False  # whether it also solves the task in 3-D
    # The pixels beyond its edge that a tile must read for its seams not to show. None: the whole slice.
    margin: int | None = 48
    volume_margin: int = 16

    @property
    def model(self) -> str:
        return self.prior.name

    @property
    def solver(self) -> str:
        return self.parameters.name

    @property
    def label(self) -> str:
        return f"{self.prior.label} by {self.parameters.full_label()}"


def select(
    task: str, offered: Sequence[Method], model: str | None, solver: Any, volume: bool
) -> tuple[Method, Parameters]:
    """The first method that fits. ``solver`` is a name, a parameter object, a dictionary or None."""
    if isinstance(solver, Mapping) and solver.get("name") is None:
        raise ValueError("solver, given as a dictionary, needs a 'name'.")
    if not isinstance(solver, str | Mapping | Parameters | None):
        raise TypeError(f"solver must be a name or an object from napari_restore.solvers, not {solver!r}.")
    name = solver["name"] if isinstance(solver, Mapping) else getattr(solver, "name", solver)
    methods = offered
    if model is not None:
        one_of(f"model for {task}", model, (method.model for method in methods))
        methods = [method for method in methods if method.model == model]
    if name is not None:
        scope = f"solver for {task}" + (f" with model {model!r}" if model else "")
        one_of(scope, name, (method.solver for method in methods))
        methods = [method for method in methods if method.solver == name]
    method = next((method for method in methods if method.volume or not volume), None)
    if method is None:
        others = ", ".join(f"{other.model} by {other.solver}" for other in offered if other.volume)
        raise ValueError(
            f"volume=True is not offered for {task} with {methods[0].model} by {methods[0].solver}. "
            + (f"Choose {others}, or work slice by slice." if others else "Work slice by slice.")
        )
    if isinstance(solver, Parameters):
        if not isinstance(solver, method.parameters):
            wanted = method.parameters.__name__
            raise TypeError(f"solver for model {method.model!r} must be solvers.{wanted}, not {solver!r}.")
        return method, solver
    values = {key: solver[key] for key in solver if key != "name"} if isinstance(solver, Mapping) else {}
    return method, method.parameters(**method.parameters.arguments(values, f"a parameter of {method.solver}"))
