"""The list of tasks. A task's module, which imports numba, is loaded only when it is needed."""

from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from napari_restore.engine.task import Task
    from napari_restore.models.methods import Method


class Registration(NamedTuple):
    command: str
    location: str  # module:class
    purpose: str


TASKS = {
    "denoise": Registration("denoise", "denoise:Denoise", "remove noise"),
    "inpaint": Registration("inpaint", "inpaint:Inpaint", "fill holes, and NaN pixels"),
    "zoom": Registration("zoom", "zoom:Zoom", "enlarge, or make thick slices thin"),
    "deblur": Registration("deblur", "deblur:Deblur", "undo a blur, measured or given"),
    "remove_impulses": Registration("impulses", "impulses:RemoveImpulses", "remove salt-and-pepper noise"),
    "reduce_metal": Registration("metal", "metal:ReduceMetal", "reduce the streaks around metal in CT"),
}


def task_class(name: str) -> "type[Task[Any]]":
    from napari_restore.schema import one_of

    module, _, member = TASKS[one_of("task", name, TASKS)].location.partition(":")
    return getattr(import_module(f"{__package__}.{module}"), member)


def methods_for(name: str) -> "tuple[Method, ...]":
    """Empty for a task that is not variational."""
    return getattr(task_class(name), "methods", ())


def make_task(name: str, settings: dict[str, Any]) -> "Task[Any]":
    return task_class(name).from_settings(settings)
