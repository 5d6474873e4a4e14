"""Which solver serves which model and task. The API, the widgets and the command line all read this."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from napari_restore.models.curvature.alm import ALM
from napari_restore.models.curvature.gmres import GMRES, PGMRES
from napari_restore.models.elastica.descent import Descent
from napari_restore.models.elastica.gsalm import GSALM
from napari_restore.models.elastica.lalm import LALM
from napari_restore.models.elastica.lnalm import LnALM
from napari_restore.models.elastica.thc import THC
from napari_restore.models.parameters import Parameters
from napari_restore.models.surface.fpm import FPM
from napari_restore.models.surface.pdm import PDM
from napari_restore.models.surface.tmm import TMM
from napari_restore.models.tv_l1.ubr import UBR
from napari_restore.numerics import checks


class Method(NamedTuple):
    model: str
    parameters: type[Parameters]
    tasks: tuple[str, ...]
    volume_tasks: tuple[str, ...] = ()

    @property
    def solver(self) -> str:
        return self.parameters.name


MODEL_LABELS = {
    "elastica": "Euler's elastica",
    "surface": "Minimal surface",
    "tv": "Total variation",
    "tv-l1": "TV-L1",
    "ubr-edge": "UBR-EDGE",
    "curvature": "Mean curvature",
}

# For each task, the first model is the default, and so is each model's first solver.
METHODS = (
    Method("ubr-edge", UBR, ("remove_impulses",)),
    Method("tv-l1", UBR, ("remove_impulses",)),
    Method("elastica", LALM, ("denoise",), ("denoise",)),
    Method(
        "elastica",
        Descent,
        ("denoise", "inpaint", "zoom", "deblur", "remove_impulses"),
        ("denoise", "inpaint", "zoom"),
    ),
    Method("elastica", GSALM, ("denoise", "inpaint", "zoom", "remove_impulses")),
    Method("elastica", LnALM, ("denoise",)),
    Method("elastica", THC, ("denoise",)),
    Method("surface", PDM, ("denoise", "deblur"), ("denoise",)),
    Method("surface", FPM, ("denoise", "deblur")),
    Method("surface", TMM, ("denoise", "deblur")),
    Method("tv", PDM, ("denoise", "inpaint", "zoom", "deblur"), ("denoise", "inpaint", "zoom")),
    Method("tv", FPM, ("denoise", "deblur")),
    Method("curvature", PGMRES, ("denoise", "deblur")),
    Method("curvature", GMRES, ("denoise", "deblur")),
    Method("curvature", ALM, ("denoise", "deblur")),
)


def methods_for(task: str) -> tuple[Method, ...]:
    return tuple(method for method in METHODS if task in method.tasks)


def select(task: str, model: str | None, solver: Any, volume: bool) -> tuple[str, Parameters]:
    """Settle the model and the parameters from a solver's name, parameter object or dictionary."""
    if isinstance(solver, Mapping) and solver.get("name") is None:
        raise ValueError("solver, given as a dictionary, needs a 'name'.")
    if not isinstance(solver, str | Mapping | Parameters | None):
        raise TypeError(f"solver must be a name or an object from napari_restore.solvers, not {solver!r}.")
    name = solver["name"] if isinstance(solver, Mapping) else getattr(solver, "name", solver)
    methods = methods_for(task)
    if model is not None:
        checks.choice(f"model for {task}", model, dict.fromkeys(method.model for method in methods))
        methods = tuple(method for method in methods if method.model == model)
    if name is not None:
        scope = f"solver for {task}" + (f" with model {model!r}" if model else "")
        checks.choice(scope, name, dict.fromkeys(method.solver for method in methods))
        methods = tuple(method for method in methods if method.solver == name)
    method = _for_volumes(task, methods) if volume else methods[0]
    if isinstance(solver, Parameters):
        if not isinstance(solver, method.parameters):
            wanted = method.parameters.__name__
            raise TypeError(f"solver for model {method.model!r} must be solvers.{wanted}, not {solver!r}.")
        return method.model, solver
    values = {key: solver[key] for key in solver if key != "name"} if isinstance(solver, Mapping) else {}
    for key in values:
        checks.choice(
            f"a parameter of {method.solver}", key, [item.name for item in fields(method.parameters)]
        )
    return method.model, method.parameters(**values)


def _for_volumes(task: str, methods: tuple[Method, ...]) -> Method:
    for method in methods:
        if task in method.volume_tasks:
            return method
    offered = ", ".join(f"{m.model} by {m.solver}" for m in METHODS if task in m.volume_tasks)
    raise ValueError(
        f"volume=True is not offered for {task} with {methods[0].model} by {methods[0].solver}. "
        + (f"Choose {offered}, or work slice by slice." if offered else "Work slice by slice.")
    )
