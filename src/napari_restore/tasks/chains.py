"""The arguments of each step when a recipe of several steps is run on one image."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from napari_restore.engine.layout import Layout
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.task import Task
from napari_restore.numerics.resampling import edges_between, nearest
from napari_restore.schema import fields_by_key, keys_where
from napari_restore.tasks.base import stored_settings
from napari_restore.tasks.registry import make_task, task_class

_FOR_EVERY_STEP = (*keys_where(Task, of_image=True), "callback", "diagnostics")


def _takes(step: Recipe, key: str) -> bool:
    task = task_class(step.task)
    return key in (*_FOR_EVERY_STEP, *task.mask_arguments()) or key in fields_by_key(task)


def _check(recipe: Recipe, given: Mapping[str, Any]) -> None:
    masks = [name for step in recipe.steps for name in task_class(step.task).mask_arguments()]
    for key in given:
        takers = [step.task for step in recipe.steps if _takes(step, key)]
        if not takers:
            names = ", ".join(step.task for step in recipe.steps)
            raise TypeError(f"No step of the recipe ({names}) has the setting {key!r}.")
        if len(takers) > 1 and key not in (*_FOR_EVERY_STEP, *masks):
            raise TypeError(
                f"{key} could be meant for several steps of the recipe ({', '.join(takers)}). "
                "Edit that step in the recipe's file, or apply the steps one by one."
            )


def _enlarged_mask(name: str, mask: Any, first: Layout, current: Layout) -> Any:
    """A mask for the first step's input grows with the image. One that fits this step is left as it is."""
    if mask is None or callable(mask) or first.shape == current.shape:
        return mask
    if np.shape(mask) in (current.shape, current.pixel_shape[-np.ndim(mask) :]):
        return mask
    mask = np.asarray(first.checked_mask(name, mask))
    return nearest(mask, edges_between(mask.shape, current.pixel_shape[-mask.ndim :]))


def step_arguments(
    recipe: Recipe, shape: tuple[int, ...], given: Mapping[str, Any]
) -> tuple[list[dict[str, Any]], tuple[int, ...]]:
    """Each step's settings with those of ``given`` that it takes, and the last step's shape.

    ``given`` describes the first step's input, which has ``shape``.
    """
    if recipe.earlier:
        _check(recipe, given)
    arguments, enlargement, first_shape = [], np.ones(3), shape
    for step in recipe.steps:
        own = step.settings | {k: v for k, v in given.items() if not recipe.earlier or _takes(step, k)}
        task = make_task(step.task, stored_settings(task_class(step.task), own))
        layout = Layout.of(shape, task.channel_axis, task.volume)
        if shape != first_shape:
            first = Layout.of(first_shape, task.channel_axis, task.volume)
            for name in own.keys() & task.mask_arguments():
                own[name] = _enlarged_mask(name, own[name], first, layout)
            if given.get("spacing") is not None:
                sizes = np.asarray(given["spacing"], float)[-3:]
                own["spacing"] = (sizes / enlargement[-len(sizes) :]).tolist()
        arguments.append(own)
        shape, enlargement = layout.enlarged(task.factors), enlargement * task.factors
    return arguments, shape
