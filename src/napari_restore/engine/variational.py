"""Tasks that minimise an energy: a choice of methods, and a problem for the chosen solver."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

from napari_restore.engine.pipeline import AppliedStages, Pipeline, Restore
from napari_restore.engine.task import Estimates, EstimatesType, Task
from napari_restore.models.methods import Method, select
from napari_restore.models.parameters import Parameters
from napari_restore.models.problem import Problem
from napari_restore.schema import setting


@dataclass(frozen=True, kw_only=True, eq=False)
class ElasticaEstimates(Estimates):
    bending: float = setting()
    smoothing: float = setting()

    @property
    def prior(self) -> dict[str, float]:
        """In working units."""
        return {"bending": self.bending, "smoothing": self.smoothing / self.spread}


def model_setting(**rules: Any) -> Any:
    def agrees(task: Any, chosen: Mapping[str, Any]) -> bool:
        return chosen.get("model") in (None, task.method.model)

    return setting(None, "Model", "The regulariser.", agrees=agrees, **rules)


def solver_setting(**rules: Any) -> Any:
    def agrees(task: Any, chosen: Mapping[str, Any]) -> bool:
        return chosen.get("solver") in (None, task.method.solver)

    text = "By default, the model's best."
    return setting(None, "Solver", text, check=lambda _, value: value, agrees=agrees, **rules)


@dataclass(frozen=True, kw_only=True, eq=False)
class VariationalTask(Task[EstimatesType]):
    methods: ClassVar[tuple[Method, ...]]  # The first model is the default, and so is its first solver.
    refines: ClassVar[bool] = True

    model: str | None = model_setting(renews=())
    solver: object = solver_setting(renews=())
    refine: bool = setting(False, "Quality", "Refine the result with similar patches: better, and slower.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.refine and not self.refines:
            raise ValueError(f"refine is not offered for {self.name}. Denoise the result with it instead.")
        self.method  # noqa: B018 - a wrong model or solver is refused before any pixel is read

    @classmethod
    def offers(cls, key: str) -> bool:
        choices = {
            "model": len({method.model for method in cls.methods}) > 1,
            "volume": any(method.volume for method in cls.methods),
            "refine": cls.refines,
        }
        return choices.get(key, super().offers(key))

    @cached_property
    def _selection(self) -> tuple[Method, Parameters]:
        return select(self.name, self.methods, self.model, self.solver, self.volume)

    @property
    def method(self) -> Method:
        return self._selection[0]

    @property
    def parameters(self) -> Parameters:
        return self._selection[1]

    @property
    def bytes_per_value(self) -> int:
        return self.parameters.bytes_per_value

    @property
    def tile_margin(self) -> int | None:
        return self.method.volume_margin if self.volume else self.method.margin

    def first_phase_only(self) -> Self:
        return replace(self, refine=False)

    def settings(self) -> dict[str, Any]:
        values = super().settings()
        if self.solver is not None and not isinstance(self.solver, str):
            defaults = asdict(type(self.parameters)())
            given = {key: value for key, value in asdict(self.parameters).items() if value != defaults[key]}
            values["solver"] = {"name": self.parameters.name, **given}
        return values

    def recorded_settings(self) -> dict[str, Any]:
        return {"model": self.method.model, "solver": self.method.solver}

    def minimise(
        self, stages: AppliedStages, restore: Restore, prior: Mapping[str, float] | None = None, **data: Any
    ) -> Pipeline:
        """Give the chosen solver a `Problem` with this ``data``, by default on what the stages made.

        All is in working units. ``prior`` may hold bending and smoothing.
        """
        data = {"observed": stages.observed, "spacing": stages.source.spacing, **data}
        problem = Problem(prior=self.method.prior.of(**prior or {}), **data)
        build = partial(self.parameters.in_units_of(stages.source.units.spread).solver, problem)
        return Pipeline([stages.phase(build, restore), *stages.refinement_phases(problem, restore)])
