"""What the public functions of all tasks share: their common keywords, and running a job."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypedDict, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike

from napari_restore.engine.job import Callback, Job, worst_reason
from napari_restore.engine.lazy import is_lazy, solve_lazily
from napari_restore.engine.run import Result
from napari_restore.engine.task import Task
from napari_restore.models.parameters import Parameters
from napari_restore.schema import checked, fields_by_key, keys_where
from napari_restore.warning import raise_warnings

Function = TypeVar("Function", bound=Callable[..., Result])


class RunKeywords(TypedDict, total=False):
    """Those of `Common` that a task without methods takes."""

    tolerance: float | None
    max_iterations: int | None
    channel_axis: int | None
    spacing: Sequence[float] | None
    ignore: ArrayLike | None
    callback: Callback | None
    diagnostics: bool


class Common(RunKeywords, total=False):
    """
    solver
        A solver's name, or a parameter object from ``napari_restore.solvers``.
    tolerance
        The run has converged when three steps in a row change the image by less than this: the root
        mean square change over the spread between the image's 1st and 99th percentiles. 0 never
        converges. By default the solver chooses.
    max_iterations
        The most steps to make. By default the solver chooses.
    channel_axis
        The axis of colours or channels. If it is the last and has four channels, the fourth is alpha
        and passes through.
    spacing
        Pixel sizes along the axes that are solved together. Only their ratios matter.
    volume
        Solve the last three axes together. Otherwise the last two are slices, solved one by one.
    refine
        Refine the solver's result with groups of similar patches. That is the best quality, and is slower.
    ignore
        Nonzero where pixels are not data. They come back as they were, as do NaN, infinite values and
        CT padding.
    callback
        Called with the ``Run`` after every step. Return True to stop.
    diagnostics
        Record the energy and the residuals in the history too. With this or a callback, a dask array
        is solved at once; otherwise it gives a lazy result.
    """

    solver: str | Parameters | None
    volume: bool
    refine: bool


def with_common_keywords(function: Function) -> Function:
    """Spell out ``**common`` in the signature and the docstring that ``help()`` shows."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    keywords = get_args(signature.parameters["common"].annotation)[0]
    common = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=False if kind is bool else None, annotation=kind
        )
        for name, kind in keywords.__annotations__.items()
    ]
    function.__signature__ = signature.replace(parameters=[*own, *common])  # type: ignore[attr-defined]
    entries = re.split(r"\n(?=\w)", inspect.cleandoc(Common.__doc__ or ""))
    section, text = (
        "\n\nExamples\n",
        "\n".join(e for e in entries if e.split()[0] in keywords.__annotations__),
    )
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(section, f"\n{text}{section}")
    return function


def _is_map(levels: Any) -> bool:
    if isinstance(levels, list | tuple):
        return any(np.ndim(row) for row in levels)
    return len(getattr(levels, "shape", ())) > 1


def maps_among(task: type[Task[Any]], arguments: Mapping[str, Any]) -> list[str]:
    """The settings that were given as maps. A map is data like a mask, so a recipe does not hold it."""
    return [key for key in keys_where(task, form="levels") if _is_map(arguments.get(key))]


def stored_settings(task: type[Task[Any]], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that a recipe can hold."""
    maps = maps_among(task, arguments)
    return {key: value for key, value in arguments.items() if key in fields_by_key(task) and key not in maps}


def make_job(task: type[Task[Any]], image: Any, arguments: Mapping[str, Any], **options: Any) -> Job:
    """``arguments`` are the task's settings and masks, and ``options`` are those of `Job`."""
    settings = dict(arguments)
    ignore, mask = settings.pop("ignore", None), settings.pop(task.mask_argument or "", None)
    others = {name: given for name in task.other_masks if (given := settings.pop(name, None)) is not None}
    for key in maps_among(task, arguments):
        options["noise_map"] = settings.pop(key)
    return Job(task.from_settings(settings), image, ignore=ignore, mask=mask, other_masks=others, **options)


def solve(
    task: type[Task[Any]], image: ArrayLike, common: Mapping[str, Any], chosen: Any = None, **own: Any
) -> Result:
    arguments, previous = {**own, **common}, None
    if isinstance(image, Result):
        previous, image = image, image.image
    callback = arguments.pop("callback", None)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function that takes the run, not {callback!r}.")
    diagnostics = checked("diagnostics", arguments.pop("diagnostics", False), bool)
    lazily = is_lazy(image) and not diagnostics and callback is None
    job = make_job(task, image, arguments, chosen=chosen, in_memory=not lazily)
    result = solve_lazily(job) if lazily else job.solve(callback, diagnostics)
    raise_warnings(result.warnings)
    return result if previous is None else after_result(previous, result)


def after_result(previous: Result, result: Result) -> Result:
    """``result`` as the last step of a chain, with the recipe and the warnings of the steps before it."""
    warnings = tuple(dict.fromkeys([*previous.warnings, *result.warnings]))
    reasons = [step.stop_reason for step in (previous, result) if step.stop_reason != "lazy"]
    reason = "lazy" if result.stop_reason == "lazy" else worst_reason(reasons)
    return replace(result, recipe=result.recipe.after(previous.recipe), warnings=warnings, stop_reason=reason)
