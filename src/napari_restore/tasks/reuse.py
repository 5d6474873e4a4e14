"""Which of a recipe's chosen values are reused when some of its settings have changed."""

from collections.abc import Mapping
from typing import Any

from napari_restore.engine.recipe import Recipe
from napari_restore.engine.task import CHOOSE_ANEW, ForSameMap
from napari_restore.schema import fields_by_key
from napari_restore.tasks.base import maps_among, stored_settings
from napari_restore.tasks.registry import make_task, task_class


def reused_values(step: Recipe, arguments: Mapping[str, Any]) -> dict[str, Any] | None:
    """The ``chosen`` of a job that runs ``step`` with ``arguments``, or None if nothing can be reused.

    A setting has changed if it differs from the step's, or if the step's chosen values contradict it,
    as after an edit of the file. Its field says which values are then chosen anew.
    """
    kind = task_class(step.task)
    task = kind.from_settings(stored_settings(kind, arguments))
    kind.estimates_type.arguments(step.chosen, 'a key of "chosen"')
    now, before, maps = task.settings(), _checked_settings(step), maps_among(kind, arguments)
    renewed: set[str] = set()
    from_map: set[str] = set()
    for key, item in fields_by_key(kind).items():
        renews, agrees = item.metadata["renews"], item.metadata["agrees"]
        contradicted = key in now and agrees and not agrees(task, step.chosen)
        has_changed = now.get(key) != before.get(key) or contradicted
        if renews is not None and (has_changed or key in maps):
            if renews == "all":
                return None
            (renewed if has_changed else from_map).update(renews, ("iterations", "iterations_end"))
    chosen = task.adapt_reused(dict(step.chosen), before)
    chosen |= {
        key: ForSameMap(chosen[key]) for key in from_map if chosen.get(key, CHOOSE_ANEW) is not CHOOSE_ANEW
    }
    return chosen | dict.fromkeys(renewed & fields_by_key(kind.estimates_type).keys(), CHOOSE_ANEW)


def _checked_settings(step: Recipe) -> dict[str, Any]:
    """The step's settings in the form that a task gives them. A recipe made in Python may be incomplete."""
    try:
        return make_task(step.task, step.settings).settings()
    except (TypeError, ValueError):
        return step.settings
