"""Settings in the words of the widgets, for legends, tables and the names of layers. Needs no Qt."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from napari_restore.models.parameters import Parameters
from napari_restore.schema import fields_by_key
from napari_restore.tasks.registry import methods_for, task_class


def describe_settings(task: str, settings: Mapping[str, Any]) -> str:
    """Such as "Total variation, Primal-dual (pdm), best quality, strength 2".

    `settings` are keyword arguments of the task. Automatic values and the image's own are left out.
    """
    declared, parts = fields_by_key(task_class(task)), []
    for key, value in settings.items():
        rules = declared[key].metadata if key in declared else {}
        if value is None or rules.get("of_image"):
            continue
        if key == "model":
            parts.append(next((m.prior.label for m in methods_for(task) if m.model == value), str(value)))
        elif key == "solver":
            parts += _solver_words(task, value)
        elif key == "refine":
            parts.append("best quality" if value else "fast quality")
        else:
            parts.append(_words(rules.get("label") or key.replace("_", " "), value))
    return ", ".join(parts)


def _solver_words(task: str, solver: Any) -> list[str]:
    """Its name, and the parameters that differ from their defaults."""
    if isinstance(solver, Parameters):
        solver = {"name": solver.name} | {item.name: getattr(solver, item.name) for item in fields(solver)}
    given = {"name": solver} if isinstance(solver, str) else solver
    kind = next((method.parameters for method in methods_for(task) if method.solver == given["name"]), None)
    if kind is None:
        return [str(given["name"])]
    changed = [
        _words(item.metadata["label"] or key, given[key])
        for key, item in fields_by_key(kind).items()
        if given.get(key, item.default) != item.default
    ]
    return [kind.full_label(), *changed]


def _words(label: str, value: Any) -> str:
    label = label if label[:2].isupper() else label[0].lower() + label[1:]
    if isinstance(value, bool | np.bool_):
        return f"{label} {'on' if value else 'off'}"
    return f"{label} {_brief(value)}"


def _brief(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, int | float | np.number):
        return f"{value:g}"
    if not isinstance(value, list | tuple | np.ndarray):
        return "as given"
    if isinstance(value, np.ndarray) and value.ndim != 1:
        return " x ".join(map(str, value.shape)) or f"{value:g}"
    if len(value) and isinstance(value[0], list):
        return _brief(np.array(value))
    return "/".join(map(_brief, value))
