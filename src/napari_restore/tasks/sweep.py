"""Running one task with several values of one or two settings."""

import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore.engine.job import Job
from napari_restore.engine.layout import Layout, as_array
from napari_restore.engine.memory import describe, require_memory
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Result, Run
from napari_restore.engine.task import Task
from napari_restore.engine.tiling import Tiling
from napari_restore.engine.variational import VariationalTask
from napari_restore.engine.working import result_type
from napari_restore.measure.scores import compare
from napari_restore.models.solver import never
from napari_restore.numerics.resampling import nearest
from napari_restore.schema import fields_by_key
from napari_restore.tasks.base import after_result, make_job, stored_settings
from napari_restore.tasks.calls import apply_steps, as_recipe, planned_steps
from napari_restore.tasks.registry import task_class
from napari_restore.tasks.shared_estimates import SharedEstimates
from napari_restore.warning import raise_warnings

MOST_RUNS = 256
SOLVER_PREFIX = "solver."

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sweep:
    """What ``sweep`` returns.

    Attributes
    ----------
    results
        One ``Result`` for each combination of values. The last setting varies fastest.
    table
        One dictionary for each result, as ``pandas.DataFrame`` takes them. It has the settings' values,
        ``"iterations"``, ``"seconds"``, ``"stop reason"``, and the L-curve's ``"residual"`` and
        ``"total variation"``. With a reference it also has ``"PSNR"``, ``"SNR"`` and ``"SSIM"``.
    """

    results: list[Result]
    table: list[Row]


def _task(kind: type[Task[Any]], arguments: Mapping[str, Any]) -> Task[Any]:
    return kind.from_settings(stored_settings(kind, arguments))


def with_values(
    kind: type[Task[Any]], arguments: Mapping[str, Any], values: Mapping[str, Any]
) -> dict[str, Any]:
    """A task's arguments with these values of its settings, or of its solver's parameters."""
    own = fields_by_key(kind)
    changed = {**arguments, **{key: value for key, value in values.items() if key in own}}
    parameters = {key.removeprefix(SOLVER_PREFIX): value for key, value in values.items() if key not in own}
    if not parameters:
        return changed
    task = _task(kind, changed)
    offered = fields_by_key(type(task.parameters)) if isinstance(task, VariationalTask) else {}
    if unknown := [key for key in parameters if key not in offered]:
        names = ", ".join([*filter(kind.offers, own), *(SOLVER_PREFIX + key for key in offered)])
        raise ValueError(f"{kind.name} has no setting {unknown[0]!r} to sweep. Choose among {names}.")
    assert isinstance(task, VariationalTask)
    solver = task.settings().get("solver")
    given = solver if isinstance(solver, dict) else {"name": task.method.solver}
    return changed | {"solver": given | parameters}


def combinations(settings: Any, shape: Sequence[int], dtype: Any) -> list[Row]:
    """Every combination of values, unless they are too many for results of this shape."""
    if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
        raise TypeError('settings must be names with their values, such as {"strength": [0.5, 1, 2]}.')
    if len(settings) not in (1, 2):
        raise ValueError(f"settings must name one or two settings, not {len(settings)}.")
    for key, values in settings.items():
        is_list = isinstance(values, Sequence) and not isinstance(values, str)
        if not (is_list or (isinstance(values, np.ndarray) and values.ndim)):
            raise TypeError(f"{key} needs a list of the values to try, not {values!r}.")
        if not len(values):
            raise ValueError(f"{key} has no values to try. Give at least one.")
    count = math.prod(map(len, settings.values()))
    _require_room(count, shape, dtype)
    lists = (values.tolist() if isinstance(values, np.ndarray) else values for values in settings.values())
    return [dict(zip(settings, values, strict=True)) for values in product(*lists)]


def _require_room(count: int, shape: Sequence[int], dtype: Any) -> None:
    size, cure = (
        count * math.prod(shape) * result_type(dtype).itemsize,
        "Try fewer values, or a smaller part.",
    )
    if count > MOST_RUNS:
        raise ValueError(
            f"The sweep has {count:,} runs, with {describe(size)} of results. "
            f"At most {MOST_RUNS} runs are allowed. Try fewer values."
        )
    require_memory(size, f"A sweep of {count:,} runs", cure)


def check_sweep(
    kind: type[Task[Any]], arguments: Mapping[str, Any], points: Sequence[Row], image: Any, reference: Any
) -> None:
    """Refuse a wrong value, reference or size before anything is solved. The arrays are not read."""
    for point in points:
        task = _task(kind, with_values(kind, arguments, point))
        shape = Layout.of(image.shape, task.channel_axis, task.volume).enlarged(task.factors)
        if shape != tuple(image.shape):
            _require_room(len(points), shape, image.dtype)
        if reference is not None and tuple(reference.shape) != shape:
            raise ValueError(f"reference has shape {reference.shape}, the result {shape}. Make them equal.")


def solve_points(
    kind: type[Task[Any]],
    image: Any,
    arguments: Mapping[str, Any],
    points: Sequence[Row],
    reference: Any = None,
    job_options: Callable[[dict[str, Any]], dict[str, Any]] | None = None,
    cancelled: Callable[[], bool] = never,
) -> Iterator[tuple[Result, Row]]:
    """Each result with its row of the table. A run that is cancelled is left out, and ends the sweep.

    With ``job_options``, which may give the estimates for a run's arguments, slices are not cut into tiles.
    """

    def stop_if_cancelled(run: Run) -> bool:
        run.interrupted = cancelled
        return cancelled()

    shared = SharedEstimates(kind, image, whole=job_options is not None)
    for point in points:
        if cancelled():
            return
        own = with_values(kind, arguments, point)
        options = {} if job_options is None else {"whole": True, **job_options(own)}
        options["estimates"] = options.get("estimates") or shared.of(own)
        began = time.perf_counter()
        job = make_job(kind, image, own, in_memory=True, **options)
        result = job.solve(None if cancelled is never else stop_if_cancelled)
        if cancelled():
            return
        seconds = time.perf_counter() - began
        row = point | {"iterations": result.iterations, "seconds": seconds, "stop reason": result.stop_reason}
        row |= _l_curve_point(job, result.image)
        yield result, row | ({} if reference is None else _scores(result.image, reference, job.task))


def _l_curve_point(job: Job, restored: NDArray[Any]) -> Row:
    """The root mean square misfit over the data, and the result's mean gradient, in the image's units."""
    task, estimates, layout = job.task, job.prepared.estimates, job.layout
    result_layout = Layout.of(restored.shape, task.channel_axis, task.volume)
    squares, data_count, lengths, pixel_count = 0.0, 0, 0.0, 0
    for tile in (tiling := Tiling.of(layout, task.factors, None)):
        pixels = job.read(tile).masked(task, tiling, estimates.padding, bool(estimates.excludes_gaps))
        data, known, holes = pixels.without_sentinels(estimates.units)
        image = result_layout.read(restored, tile.stack_index)[: len(data)].copy()
        if known is not None:  # What came back as it was is no part of the result.
            left_out = ~known if holes is None else ~(known | holes)
            image[:, nearest(left_out, tiling.edges(tile))] = np.nan
        on_source = task.predicted_data(image, estimates)
        misfit = (on_source - data)[:, ... if known is None else known]
        misfit = misfit[np.isfinite(misfit)]
        squares, data_count = squares + np.square(misfit, dtype=float).sum(), data_count + misfit.size
        steps = (
            np.diff(image, axis=axis, append=image.take([-1], axis)) / size
            for axis, size in enumerate(job.prepared.spacing, -layout.dimensions)
        )
        gradient = np.sqrt(sum(np.square(step, dtype=float).mean(axis=0) for step in steps))
        lengths, pixel_count = lengths + np.nansum(gradient), pixel_count + int(np.isfinite(gradient).sum())
    return {
        "residual": math.sqrt(squares / data_count) if data_count else math.nan,
        "total variation": float(lengths / pixel_count) if pixel_count else math.nan,
    }


def _scores(restored: NDArray[Any], reference: Any, task: Task[Any]) -> Row:
    """The means over the slices. A slice that is exact, as a blank one is, counts only if all are."""
    layout = Layout.of(restored.shape, task.channel_axis, volume=False)
    by_slice = [
        compare(layout.read(restored, index)[:, 0], layout.read(reference, index)[:, 0], channel_axis=0)
        for index in np.ndindex(layout.stack_shape)
    ]
    counted = [scores for scores in by_slice if math.isfinite(scores["PSNR"])] or by_slice[:1]
    return {name: float(np.mean([scores[name] for scores in counted])) for name in counted[0]}


def sweep(
    recipe: Recipe | str | os.PathLike[str],
    image: ArrayLike,
    settings: Mapping[str, Sequence[Any] | NDArray[Any]],
    *,
    reference: ArrayLike | None = None,
    **changes: Any,
) -> Sweep:
    """Run a recipe with every combination of the values of one or two settings.

    Each result has the pixels that ``apply`` gives with those values. The noise and the other automatic
    values are measured once, unless they depend on a swept setting. More than 256 runs are refused, and so
    are results that would not fit in memory together.

    Parameters
    ----------
    recipe
        A recipe, or a recipe's file. In a chain the last step is swept, and the others run once.
    settings
        The values to try, by the setting's name. A solver's parameter is named like ``"solver.b"``, or
        ``"b"`` if the task has no such setting.
    reference
        The clean image, against which each result is scored. A stack gets the mean of its slices' scores.
    changes
        As for ``apply``, such as ``mask``.

    Examples
    --------
    >>> import numpy as np
    >>> clean = np.kron(np.eye(2), np.full((32, 32), 100))
    >>> noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    >>> found = sweep(Recipe("denoise", {}), noisy, {"strength": [0.1, 1]}, reference=clean)
    >>> max(found.table, key=lambda row: row["PSNR"])["strength"]
    1
    """
    if unused := sorted(changes.keys() & {"callback", "diagnostics", "reuse"}):
        raise TypeError(f"sweep takes no {unused[0]}. Use apply for a single run with it.")
    values = as_array("image", image.image if isinstance(image, Result) else image)
    points = combinations(settings, values.shape, values.dtype)
    reference = None if reference is None else as_array("reference", reference)
    if both := sorted(changes.keys() & settings.keys()):
        raise TypeError(f"{both[0]} is both swept and given one value. Remove one.")
    previous, steps = planned_steps(as_recipe(recipe), image, changes)
    if not steps:
        raise ValueError("recipe only degrades the image. Give one whose last step restores it.")
    *earlier, (last, arguments) = steps
    kind = task_class(last.task)
    with_values(kind, arguments, points[0])
    previous = apply_steps(earlier, previous)
    values = previous.image if isinstance(previous, Result) else values
    check_sweep(kind, arguments, points, values, reference)
    results, table = map(list, zip(*solve_points(kind, values, arguments, points, reference), strict=True))
    raise_warnings(dict.fromkeys(warning for result in results for warning in result.warnings))
    if isinstance(previous, Result):
        results = [after_result(previous, result) for result in results]
    return Sweep(results, table)
