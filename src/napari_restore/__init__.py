"""Variational image restoration: one call per job, on NumPy arrays, with no need of a display."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_restore._version import __version__ as __version__

if TYPE_CHECKING:
    from napari_restore.engine.recipe import Recipe as Recipe
    from napari_restore.engine.run import Result as Result
    from napari_restore.engine.run import Run as Run
    from napari_restore.tasks.calls import apply as apply
    from napari_restore.tasks.calls import deblur as deblur
    from napari_restore.tasks.calls import denoise as denoise
    from napari_restore.tasks.calls import inpaint as inpaint
    from napari_restore.tasks.calls import remove_impulses as remove_impulses
    from napari_restore.tasks.calls import start as start
    from napari_restore.tasks.calls import zoom as zoom
    from napari_restore.tasks.degrade import degrade as degrade
    from napari_restore.tasks.recipes import load_recipe as load_recipe

# Loaded on first use: importing numba takes longer than napari or the command line should wait.
_HOMES = {
    "Recipe": "engine.recipe",
    "Result": "engine.run",
    "Run": "engine.run",
    "apply": "tasks.calls",
    "deblur": "tasks.calls",
    "degrade": "tasks.degrade",
    "denoise": "tasks.calls",
    "inpaint": "tasks.calls",
    "load_recipe": "tasks.recipes",
    "remove_impulses": "tasks.calls",
    "start": "tasks.calls",
    "zoom": "tasks.calls",
}

__all__ = [*_HOMES, "solvers"]


def __getattr__(name: str) -> Any:
    if name == "solvers":
        return import_module(f"{__name__}.solvers")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
