"""Solving a job and writing its result, for one command or for each input of a batch."""

import argparse
import math
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_restore import io
from napari_restore.cli.inputs import ScanJobs
from napari_restore.cli.messages import say, with_flags
from napari_restore.cli.staging import TileStore
from napari_restore.engine.job import Job, worst_reason
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.run import Result
from napari_restore.engine.tiling import Tile
from napari_restore.io.placement import origin_after
from napari_restore.io.writing import describe_recipe, write
from napari_restore.warning import WarningLog

TileCallback = Callable[[Tile, Result], None]
SolveTiles = Callable[[Job, Sequence[Tile], TileCallback], None]


def solve_locally(job: Job, tiles: Sequence[Tile], finished: TileCallback) -> None:
    # A single tile shows its iterations, because a count of tiles would not move until the end.
    with tqdm(unit=" iterations", disable=len(job.tiling) > 1 or None, leave=False, delay=0.5) as bar:
        job.solve_each(finished, threading.Event(), tiles, lambda run: bar.update(run.iteration - bar.n))


def _measured_blur(sigma: Sequence[float]) -> str:
    widths = [f"{width:g}" for width in (sigma[:1] if len(set(sigma)) == 1 else sigma)]
    return f"the measured blur has a sigma of {' x '.join(widths)} pixels (--gaussian {','.join(widths)})."


def restore(
    jobs: ScanJobs,
    scan: io.Scan,
    target: str | Path,
    folder: Path,
    options: argparse.Namespace,
    solve: SolveTiles = solve_locally,
) -> Recipe:
    """Solve the tiles that are not yet stored in ``folder``, write the result, and return what ran."""
    for warning in scan.warnings:
        say(f"{scan.name}: {warning}")
    stored, recipe = _solve_step(jobs.first, scan, folder, solve), jobs.first.recipe
    tasks = [jobs.first.task]
    for number, make_job in enumerate(jobs.later, 2):
        job = make_job(stored)
        tasks.append(job.task)
        stored, recipe = _solve_step(job, scan, folder / f"step-{number}", solve), job.recipe.after(recipe)
    header: dict[str, Any] = {"description": describe_recipe(recipe), "origin": origin_after(tasks, scan)}
    size, result = math.prod(stored.shape) * stored.dtype.itemsize, jobs.in_file_order(stored)
    layout: dict[str, Any] = {"unit": "B", "unit_scale": True, "disable": None, "leave": False, "delay": 0.5}
    with tqdm(total=size, desc=f"writing {Path(target).name}", **layout) as bar:
        stored.on_read = bar.update
        write(target, result, scan, dtype=options.dtype, overwrite=options.overwrite, **header)
    return recipe


def _solve_step(job: Job, scan: io.Scan, folder: Path, solve: SolveTiles) -> TileStore:
    stored = TileStore(folder, job.result_shape, job.result_type)
    done, notes = stored.finished(), []
    tiles = [tile for tile in job.tiling if tile.number not in done]
    unit = "tile" if job.tiling.is_tiled else "slice"
    layout: dict[str, Any] = {"desc": scan.name, "unit": unit, "disable": None, "leave": False}
    with tqdm(total=len(job.tiling), initial=len(done), **layout) as bar:

        def store(tile: Tile, result: Result) -> None:
            if result.stop_reason == "diverged":
                raise ValueError("the solver diverged. Use automatic parameters, or take smaller steps.")
            if result.stop_reason != "cancelled":
                place = job.tiling.target(tile)
                stored.store(tile.number, place, result.image, result.stop_reason, result.warnings)
                notes.append((tile.stack_index, result.note))
                bar.update()

        solve(job, tiles, store)
    if any(sigma := job.recipe.chosen.get("blur_sigma") or ()):
        say(f"{scan.name}: {_measured_blur(sigma)}")
    log, warnings = WarningLog(), stored.warnings()
    for tile in job.tiling:
        log.add(tile.stack_index, warnings.get(tile.number, ()))
    for sentence in log.sentences():
        say(f"{scan.name}: warning: {with_flags(sentence)}")
    all_have_notes = len(notes) == len(job.tiling) and all(note for _, note in notes)
    if note := job.task.stack_note(notes, notes[0][1] if all_have_notes else ""):
        say(f"{scan.name}: {with_flags(note)}")
    if worst_reason(stored.finished().values()) == "max_iterations":
        say(f"{scan.name}: the solver reached its limit of iterations before it converged.")
    return stored
