"""The public functions that take any task."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

from numpy.typing import ArrayLike

from napari_restore.engine.layout import as_array
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Result, Run
from napari_restore.schema import checked
from napari_restore.tasks.base import make_job, solve
from napari_restore.tasks.chains import step_arguments
from napari_restore.tasks.degrade import DEGRADE, degrade
from napari_restore.tasks.recipes import load_recipe
from napari_restore.tasks.region import solve_region
from napari_restore.tasks.registry import task_class
from napari_restore.tasks.reuse import reused_values
from napari_restore.warning import raise_warnings

Step = tuple[Recipe, dict[str, Any]]


def apply(
    recipe: Recipe | str | os.PathLike[str],
    image: ArrayLike,
    *,
    reuse: bool = False,
    region: Any = None,
    **changes: Any,
) -> Result:
    """Run a recipe, or a recipe's file, on an image. On the image it was made from, it gives the same pixels.

    Parameters
    ----------
    reuse
        Take the noise level, the weight and the other automatic values from the recipe. By default they
        are chosen anew for this image. A changed setting takes effect either way: ``strength`` scales the
        recipe's weight, and the values that follow from another are chosen anew.
    region
        Solve only ``image[region]``, such as ``np.s_[5, 100:200, :]``, with the automatic values of the whole
        image. It takes no masks, but ``ignore`` may be a function of the pixel values.
    changes
        Further arguments of the recipe's task, such as ``mask``, or ones that replace the recipe's.
        In a chain, masks, ``ignore``, ``channel_axis``, ``spacing``, ``callback`` and ``diagnostics`` go to
        every step that takes them. Any other must belong to one step only.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(40, 20, (64, 64))
    >>> from napari_restore import denoise
    >>> first = denoise(noisy, strength=2)
    >>> np.array_equal(apply(first.recipe, noisy).image, first.image)
    True
    """
    recipe, reuse = as_recipe(recipe), checked("reuse", reuse, bool)
    if region is not None:
        if reuse or recipe.earlier or recipe.task == DEGRADE or isinstance(image, Result):
            raise ValueError("region needs a recipe of one restoring step, an array, and no reuse.")
        return solve_region(task_class(recipe.task), image, recipe.settings | changes, region)
    first, steps = planned_steps(recipe, image, changes)
    return cast(Result, apply_steps(steps, first, reuse))


def as_recipe(recipe: Any) -> Recipe:
    if not isinstance(recipe, Recipe | str | os.PathLike):
        raise TypeError(f"recipe must be a result's recipe or the path of one, not {type(recipe).__name__}.")
    return recipe if isinstance(recipe, Recipe) else load_recipe(recipe)


def planned_steps(recipe: Recipe, image: Any, changes: Mapping[str, Any]) -> tuple[Any, list[Step]]:
    """The input of the first restoring step, and each such step with its arguments.

    A Degrade step can only come first. It is made here, as its mask is an argument of the later steps.
    """
    first, *later = recipe.steps
    if first.task == DEGRADE:
        own = {key: value for key, value in changes.items() if not later or key == "channel_axis"}
        damaged = degrade(image, **first.settings | own)
        image = Result(damaged.image, 0, "converged", {}, damaged.recipe)
        if not later:
            return image, []
        recipe = replace(recipe, earlier=recipe.earlier[1:])
        if damaged.mask is not None and any(task_class(step.task).mask_argument == "mask" for step in later):
            changes = {"mask": damaged.mask, **changes}
    arguments = [recipe.settings | dict(changes)]
    if recipe.earlier:
        values = as_array("image", image.image if isinstance(image, Result) else image)
        arguments, _ = step_arguments(recipe, values.shape, changes)
    return image, list(zip(recipe.steps, arguments, strict=True))


def apply_steps(steps: Sequence[Step], image: Any, reuse: bool = False) -> Any:
    for step, own in steps:
        image = solve(task_class(step.task), image, own, reused_values(step, own) if reuse else None)
    return image


def start(task: str, image: ArrayLike, *, diagnostics: bool = True, **settings: Any) -> Run:
    """Begin a task on one slice or volume, to be advanced step by step.

    ``task`` is the name of a task's function, and the other arguments are that function's.

    Examples
    --------
    >>> import numpy as np
    >>> run = start("denoise", np.eye(32), model="tv", weight=0.1, max_iterations=3)
    >>> [step.iteration for step in run], len(run.history["energy"])
    ([1, 2, 3], 3)
    """
    job = make_job(task_class(task), image, settings, whole=True)
    if job.layout.stack_shape:
        raise ValueError(
            f"image is a stack of shape {job.layout.shape}, and start takes one slice or volume. "
            "Pick a slice, or give channel_axis or volume=True."
        )
    run = job.start(job.tiling[0], checked("diagnostics", diagnostics, bool))
    raise_warnings(run.warnings)
    return run
