"""Respellings in a recipe's file whose meaning is plain, such as "TV" for "tv" or "1.5" for 1.5.

Whatever is not recognised is left as it is, for the task's own checks to name.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import Field, replace
from typing import Any

from napari_restore.engine.recipe import Recipe, respelled_keys, respelled_name
from napari_restore.models.methods import Method
from napari_restore.schema import FieldType, fields_by_key
from napari_restore.tasks.degrade import DEGRADE, Damage
from napari_restore.tasks.registry import TASKS, methods_for, task_class

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_TRUTH = {"true": True, "false": False, "1": True, "0": False}


def respelled(step: Recipe) -> Recipe:
    """One step, with its names and values as this package writes them."""
    if _name(step.task, [DEGRADE]) == DEGRADE:
        return replace(step, task=DEGRADE, settings=_values(step.settings, Damage))
    names = {row.command: name for name, row in TASKS.items()} | {name: name for name in TASKS}
    name = _name(step.task, names)
    task = task_class(name := names.get(name, name) if isinstance(name, str) else name)
    settings = _values(step.settings, task)
    if "model" in settings:
        settings["model"] = _name(settings["model"], (method.model for method in methods_for(name)))
    if "solver" in settings:
        settings["solver"] = _solver(settings["solver"], methods_for(name))
    return replace(step, task=name, settings=settings, chosen=_values(step.chosen, task.estimates_type))


def _name(value: Any, names: Iterable[str]) -> Any:
    return respelled_name(_only_item(value), names)


def _only_item(value: Any) -> Any:
    """R writes a single value as a list of one."""
    return value[0] if isinstance(value, list) and len(value) == 1 else value


def _solver(value: Any, methods: Iterable[Method]) -> Any:
    known = [(method.solver, method.parameters) for method in methods]
    if not isinstance(value, dict):
        return _name(value, dict(known))
    value = respelled_keys(value, ["name"])
    if "name" in value:
        value["name"] = _name(value["name"], dict(known))
    for name, parameters in known:
        if name == value.get("name"):
            value = _values(value, parameters)
    return value


def _values(given: Mapping[str, Any], schema: Any) -> dict[str, Any]:
    fields = fields_by_key(schema)
    pairs = respelled_keys(given, fields).items()
    return {key: _value(value, fields[key]) if key in fields else value for key, value in pairs}


def _value(value: Any, field: Field[Any]) -> Any:
    kind = FieldType.of(field.type)
    if choices := field.metadata["choices"]:
        return _name(value, choices)
    if kind.item not in (bool, int, float):
        return value
    value = value if kind.several else _only_item(value)
    if kind.item is bool:
        return _TRUTH.get(str(value).strip().lower(), value)
    return [_number(item) for item in value] if isinstance(value, list) else _number(value)


def _number(value: Any) -> Any:
    if not isinstance(value, str) or not _NUMBER.fullmatch(text := value.strip()):
        return value
    return int(text) if text.lstrip("+-").isdecimal() else float(text)
