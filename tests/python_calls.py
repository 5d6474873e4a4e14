"""A recipe as one expression, to check that the keywords of Copy as Python repeat it."""

from napari_restore.tasks.recipes import python_keywords
from napari_restore.tasks.registry import task_class


def python_call(recipe):
    """It needs the names `nr`, `image` and, for a task that fills holes, `mask`."""
    call = "image"
    for step in recipe.steps:
        code = {"mask": "mask"} if task_class(step.task).mask_argument == "mask" else {}
        call = f"nr.{step.task}({', '.join([call, *python_keywords(step, code)])})"
    return call
