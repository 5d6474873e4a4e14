"""Solving a job and writing its result, for one command or for each input of a batch."""

import argparse
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from napari_restore import io
from napari_restore.cli.messages import say
from napari_restore.cli.staging import Staging
from napari_restore.engine.job import Job, worst_reason
from napari_restore.engine.pieces import Piece
from napari_restore.engine.run import Result, Run
from napari_restore.io.writers import describe, write

Finished = Callable[[Piece, Result], None]
Solve = Callable[[Job, Sequence[Piece], Finished], None]


def solve_here(job: Job, pieces: Sequence[Piece], finished: Finished) -> None:
    # With one piece, a bar over pieces would say nothing until the end.
    with tqdm(unit=" iterations", disable=len(job.pieces) > 1 or None, leave=False, delay=0.5) as bar:

        def count(run: Run) -> None:
            bar.update(run.iteration - bar.n)

        job.solve_each(finished, threading.Event(), pieces, count)


def restore(
    job: Job,
    scan: io.Scan,
    target: Path,
    folder: Path,
    options: argparse.Namespace,
    solve: Solve = solve_here,
) -> None:
    """Solve the pieces that the staging ``folder`` lacks, and write the whole to ``target``."""
    for warning in scan.warnings:
        say(f"{scan.name}: {warning}")
    staging = Staging(folder, job.result_shape, job.result_type)
    done, notes = staging.finished(), []
    pieces = [piece for piece in job.pieces if piece.number not in done]
    unit = "tile" if job.pieces.is_tiled else "slice"
    layout: dict[str, Any] = {"desc": scan.name, "unit": unit, "disable": None, "leave": False}
    with tqdm(total=len(job.pieces), initial=len(done), **layout) as bar:

        def store(piece: Piece, result: Result) -> None:
            if result.stop_reason == "diverged":
                raise ValueError(
                    "the solver diverged. Leave its parameters automatic, or take smaller steps."
                )
            if result.stop_reason != "cancelled":
                staging.store(piece.number, job.pieces.target(piece), result.image, result.stop_reason)
                notes.append(result.note)
                bar.update()

        solve(job, pieces, store)
    if len(notes) == len(job.pieces) and all(notes):
        say(f"{scan.name}: {notes[0]}")
    if worst_reason(staging.finished().values()) == "max_iterations":
        say(f"{scan.name}: the solver reached its limit of iterations before it converged.")
    write(
        target,
        staging,
        scan,
        description=describe(job.recipe),
        dtype=options.dtype,
        overwrite=options.overwrite,
    )
