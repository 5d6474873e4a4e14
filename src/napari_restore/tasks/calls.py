"""The public functions that take any task."""

import os
from typing import Any, cast

from numpy.typing import ArrayLike

from napari_restore.engine.layout import as_array
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Result, Run
from napari_restore.schema import checked
from napari_restore.tasks.base import make_job, solve
from napari_restore.tasks.chains import step_arguments
from napari_restore.tasks.recipes import load_recipe
from napari_restore.tasks.registry import task_class
from napari_restore.tasks.reuse import reused_values
from napari_restore.warning import raise_warnings


def apply(
    recipe: Recipe | str | os.PathLike[str], image: ArrayLike, *, reuse: bool = False, **changes: Any
) -> Result:
    """Run a recipe, or a recipe's file, on an image. On the image it was made from, it gives the same pixels.

    Parameters
    ----------
    reuse
        Take the noise level, the weight and the other automatic values from the recipe. By default they
        are chosen anew for this image. A changed setting takes effect either way: ``strength`` scales the
        recipe's weight, and the values that follow from another are chosen anew.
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
    if not isinstance(recipe, Recipe | str | os.PathLike):
        raise TypeError(f"recipe must be a result's recipe or the path of one, not {type(recipe).__name__}.")
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    reuse, result = checked("reuse", reuse, bool), image
    arguments = [recipe.settings | changes]
    if recipe.earlier:
        values = as_array("image", image.image if isinstance(image, Result) else image)
        arguments, _ = step_arguments(recipe, values.shape, changes)
    for step, own in zip(recipe.steps, arguments, strict=True):
        result = solve(task_class(step.task), result, own, reused_values(step, own) if reuse else None)
    return cast(Result, result)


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
