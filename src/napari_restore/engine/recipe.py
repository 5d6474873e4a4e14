"""The record of how a result was made, and its file format."""

import json
import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from napari_restore._version import __version__
from napari_restore.atomic import replacing

FORMAT = 3
"""Raised whenever an older release could misread a file. Every earlier format stays readable."""

_HEAD_KEYS, _STEP_KEYS = ("format", "version"), ("task", "settings", "chosen")
_LARGEST_FILE = 32 * 2**20  # The widest PSF takes less.


@dataclass(frozen=True)
class Recipe:
    """How a result was made, as plain data. ``apply`` runs it again, and ``load_recipe`` reads one.

    Attributes
    ----------
    task
        The name of the function.
    settings
        Its arguments as they were given, less the image, its masks and the defaults.
    chosen
        The values that were chosen automatically, in the image's units, and the stages that the settings
        call for. A slice that needs nothing passes through none of them.
    version
        Of the package.
    earlier
        The steps that made this one's input, oldest first.
    """

    task: str
    settings: dict[str, Any]
    chosen: dict[str, Any] = field(default_factory=dict)
    version: str = __version__
    earlier: tuple["Recipe", ...] = ()

    @property
    def steps(self) -> tuple["Recipe", ...]:
        """Every step as a recipe of its own, oldest first."""
        return *self.earlier, replace(self, earlier=())

    def after(self, previous: "Recipe | None") -> "Recipe":
        """The recipe that runs ``previous`` and then this one."""
        return self if previous is None else replace(self, earlier=(*previous.steps, *self.earlier))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file, whole or not at all."""
        with replacing(path) as temporary:
            temporary.write_text(to_json(self), encoding="utf-8")


def to_json(recipe: Recipe) -> str:
    steps = [{key: getattr(step, key) for key in _STEP_KEYS} for step in recipe.steps]
    content = {"format": FORMAT, "version": recipe.version, **({"steps": steps} if steps[1:] else steps[0])}
    text = json.dumps(content, indent=2, allow_nan=False)
    return re.sub(r"\[[^\[\]{}\"]*\]", lambda numbers: json.dumps(json.loads(numbers[0])), text) + "\n"


def read_recipe(path: Path) -> Recipe:
    """Check the file's structure. Whether its settings suit the task is not known here."""
    if path.stat().st_size > _LARGEST_FILE:
        raise ValueError("it is far too large for a recipe.")
    try:
        # Given bytes, json finds the byte-order marks and the UTF-16 that Windows editors write.
        content = json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"it is not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}."
        ) from None
    except (UnicodeDecodeError, RecursionError):
        raise ValueError("it is not JSON text in UTF-8 or UTF-16.") from None
    if isinstance(content, dict):
        content = respelled_keys(content, (*_HEAD_KEYS, *_STEP_KEYS, "steps"))
    if not isinstance(content, dict) or not content.keys() & {"task", "steps"}:
        raise ValueError('it is not a recipe, as it has no "task".')
    found = content.get("format", 1)
    if whole := re.fullmatch(r"\s*(\d{1,9})(\.0*)?\s*|\[(\d{1,9})\]", str(found)):
        found = int(whole[1] or whole[3])
    if type(found) is not int or found < 1:
        raise ValueError(f'"format" must be a whole number such as {FORMAT}, not {found!r}.')
    if found > FORMAT:
        raise ValueError(
            f"it has format {found}, from a newer version than this one, which reads up to {FORMAT}. "
            "Upgrade napari-restore."
        )
    version = str(content.get("version", __version__))
    if "steps" not in content:
        return _step(content, version, "it", _HEAD_KEYS)
    if others := [key for key in content if key not in (*_HEAD_KEYS, "steps")]:
        raise ValueError(f'it has {others[0]!r} beside "steps". Move that into a step, or remove it.')
    if not isinstance(content["steps"], list) or not content["steps"]:
        raise ValueError('"steps" must be a list of one or more steps, in square brackets.')
    *earlier, last = (_step(step, version, f"step {n}") for n, step in enumerate(content["steps"], 1))
    return replace(last, earlier=tuple(earlier))


def _step(content: Any, version: str, name: str, other_keys: tuple[str, ...] = ()) -> Recipe:
    content = respelled_keys(content, _STEP_KEYS) if isinstance(content, dict) else {}
    if "task" not in content:
        raise ValueError(f'{name} has no "task".')
    keys = (*other_keys, *_STEP_KEYS)
    for key, value in content.items():
        if key not in keys:
            raise ValueError(f"{name} has the unknown key {key!r}. It may hold {', '.join(keys)}.")
        if key in ("settings", "chosen") and not isinstance(value, dict | None):
            raise ValueError(f'"{key}" must be names and values in braces, not {value!r}.')
    return Recipe(content["task"], content.get("settings") or {}, content.get("chosen") or {}, version)


def respelled_name(value: Any, names: Iterable[str]) -> Any:
    """The one of ``names`` that differs from ``value`` only in case, spaces, "-" or "_"; else ``value``."""
    if not isinstance(value, str):
        return value
    matches = {name for name in names if _letters(name) == _letters(value)}
    return matches.pop() if len(matches) == 1 else value


def respelled_keys(content: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    names = tuple(names)
    return _without_repeats([(respelled_name(key, names), value) for key, value in content.items()])


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", name)).casefold()


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"it gives {key!r} twice. Remove one.")
        found[key] = value
    return found
