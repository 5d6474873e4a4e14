"""Loading a recipe, and writing it as Python or as a command."""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from napari_restore import solvers
from napari_restore.engine.recipe import Recipe, read_recipe
from napari_restore.schema import fields_by_key
from napari_restore.tasks.degrade import DEGRADE, Damage
from napari_restore.tasks.registry import TASKS, make_task, task_class
from napari_restore.tasks.spelling import respelled


def load_recipe(path: str | os.PathLike[str]) -> Recipe:
    """Read a recipe, and check it as its task would. It is data only: loading it runs no code.

    Raises ValueError, naming the file and the key or value at fault, or OSError if it cannot be read.
    """
    try:
        recipe = read_recipe(Path(path))
        *earlier, last = map(respelled, recipe.steps)
        recipe = replace(last, earlier=tuple(earlier))
        for number, step in enumerate(recipe.steps):
            if step.task == DEGRADE and not number:
                Damage.of(step.settings)
            else:
                make_task(step.task, step.settings).estimates_type.arguments(step.chosen, 'a key of "chosen"')
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot use the recipe {path}: {error}") from None
    return recipe


def python_keywords(step: Recipe, code: Mapping[str, str]) -> list[str]:
    """One step's settings as keyword arguments. ``code`` has further ones, or shorter ways to write some."""
    written = {name: repr(value) for name, value in step.settings.items()}
    if isinstance(solver := step.settings.get("solver"), dict):
        kind = type(getattr(make_task(step.task, step.settings), "parameters", None)).__name__
        given = ", ".join(f"{key}={item!r}" for key, item in solver.items() if key != "name")
        if not given:
            written["solver"] = repr(solver["name"])
        elif kind in solvers.__all__:
            written["solver"] = f"nr.solvers.{kind}({given})"
    return [f"{name}={value}" for name, value in (written | dict(code)).items()]


def _needed_masks(recipe: Recipe) -> list[str]:
    """The name of the task's mask, unless it takes none or finds its own."""
    task = task_class(recipe.task)
    return [task.mask_argument] if task.mask_argument and not task.finds_own_mask else []


def shell_command(recipe: Recipe) -> str:
    """The command that does the same to a file, which brings its own spacing and channels."""
    files = ["INPUT", *(f"STEP{number + 1}" for number in range(len(recipe.earlier))), "OUTPUT"]
    return " && ".join(map(_shell_step, recipe.steps, files, files[1:]))


def _shell_step(recipe: Recipe, source: str, target: str) -> str:
    words = ["napari-restore", TASKS[recipe.task].command, source, target]
    for mask in _needed_masks(recipe):
        words += [f"--{mask}", mask.upper()]
    for name, value in recipe.settings.items():
        option, rule = "--" + name.replace("_", "-"), fields_by_key(task_class(recipe.task))[name].metadata
        if rule["of_image"]:
            continue
        if isinstance(value, bool):
            words.append(option if value else option.replace("--", "--no-"))
        elif rule["form"] == "levels" and isinstance(value, dict):
            words += [option, f'"{value!r}"'.replace(" ", "")]  # Its own quotes are single ones.
        elif isinstance(value, dict):
            words += [option, value["name"]]
            words += [f"--parameter={key}={item}" for key, item in value.items() if key != "name"]
        elif rule["form"] == "levels" and isinstance(value, list):
            words += [option, ",".join(map(str, value))]
        elif rule["form"] == "psf":
            rows = json.dumps(value, separators=(",", ":"))
            words += [option, f'"{rows}"']  # Every shell takes double quotes.
        else:
            words += [option, *map(str, value if isinstance(value, list) else [value])]
    return " ".join(words)
