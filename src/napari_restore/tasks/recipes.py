"""Loading a recipe, and spelling it as Python or as a command."""

import json
import os
from pathlib import Path
from typing import Any

from napari_restore.engine.recipe import Recipe, read_recipe
from napari_restore.numerics import checks
from napari_restore.tasks.registry import make_task

_WORDS = ("model", "solver", "iterations_end")
_AMOUNTS = ("noise", "noise_correlation", "weight", "caution", "bending", "smoothing", "density")
_LISTS = ("noise_spectrum", "values", "rates")
_OTHERS = ("centre", "spread", "padding", "iterations")


def load_recipe(path: str | os.PathLike[str]) -> Recipe:
    """Read a recipe, and check it as its task would. It is data only: loading it runs no code.

    Raises ValueError, naming the file and the key or value at fault, or OSError if it cannot be read.
    """
    try:
        recipe = read_recipe(Path(path))
        make_task(recipe.task, recipe.settings)
        for key, value in recipe.chosen.items():
            _check_chosen(key, value)
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot use the recipe {path}: {error}") from None
    return recipe


def _check_chosen(key: str, value: Any) -> None:
    name = "the chosen " + checks.choice('a key of "chosen"', key, (*_WORDS, *_AMOUNTS, *_LISTS, *_OTHERS))
    if key in _WORDS or key in _LISTS:
        if not isinstance(value, str if key in _WORDS else list):
            raise TypeError(f"{name} must be {'a name' if key in _WORDS else 'a list'}, not {value!r}.")
        for item in value if key in _LISTS else ():
            checks.number(name, item, minimum=None)
    elif key == "spread":
        checks.positive(name, value)
    elif key == "iterations":
        checks.whole(name, value)
    else:
        checks.number(name, value, minimum=0 if key in _AMOUNTS else None)


def python_call(recipe: Recipe) -> str:
    """A line that makes the same result from ``image``, after ``import napari_restore as nr``."""
    arguments = ["image", *["mask"] * (recipe.task == "inpaint")]
    for name, value in recipe.settings.items():
        if name == "solver" and isinstance(value, dict):
            kind = type(make_task(recipe.task, recipe.settings).method[1]).__name__
            given = ", ".join(f"{key}={item!r}" for key, item in value.items() if key != "name")
            arguments.append(f"solver=nr.solvers.{kind}({given})")
        else:
            arguments.append(f"{name}={value!r}")
    return f"nr.{recipe.task}({', '.join(arguments)})"


def shell_command(recipe: Recipe) -> str:
    """The command that does the same to a file, which brings its own spacing and channels."""
    words = ["napari-restore", recipe.task.removeprefix("remove_"), "INPUT", "OUTPUT"]
    words += ["--mask", "MASK"] * (recipe.task == "inpaint")
    for name, value in recipe.settings.items():
        option = "--" + name.replace("_", "-")
        if name in ("spacing", "channel_axis"):
            continue
        if isinstance(value, bool):
            words.append(option if value else option.replace("--", "--no-"))
        elif isinstance(value, dict):
            words += [option, value["name"]]
            words += [f"--parameter={key}={item}" for key, item in value.items() if key != "name"]
        elif name == "psf":
            words += [
                option,
                '"' + json.dumps(value, separators=(",", ":")) + '"',
            ]  # quotes that every shell takes
        else:
            words += [option, *map(str, value if isinstance(value, list) else [value])]
    return " ".join(words)
