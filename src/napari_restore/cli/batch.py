"""One recipe on many inputs, resumable after an interruption."""

import argparse
import hashlib
import os
import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from napari_restore import __version__, io
from napari_restore.atomic import remove_leftovers, replacing
from napari_restore.cli import messages
from napari_restore.cli.cluster import connected
from napari_restore.cli.inputs import ScanJobs, masks_and_maps
from napari_restore.cli.outputs import FINGERPRINT, RECORDS, OutputNames
from napari_restore.cli.solving import SolveTiles, restore, solve_locally
from napari_restore.cli.sources import entries, skipped_file_messages, sources_of
from napari_restore.engine.recipe import Recipe
from napari_restore.io.errors import FileError, as_write_error
from napari_restore.io.protection import is_store
from napari_restore.io.reading import iter_read
from napari_restore.io.writing import check_target
from napari_restore.tasks.recipes import load_recipe

_TILES_FOLDER = "pieces"  # the name in existing batch folders


def run(options: argparse.Namespace) -> int:
    recipe = load_recipe(options.recipe)
    extra = masks_and_maps([step.task for step in recipe.steps], options)
    for path in options.inputs:
        if options.out.resolve().is_relative_to(path.resolve()):
            raise ValueError(f"--out {options.out} lies within the input {path}. Choose a folder outside it.")
    files = {path.absolute(): list(entries(path)) for path in options.inputs}
    batch = _Batch(recipe, extra, files, options)
    counts: Counter[str] = Counter()

    def fail(message: str) -> None:
        counts["failed"] += 1
        messages.say(message)

    status = None
    with connected(options.scheduler) if options.scheduler else nullcontext(solve_locally) as solve:
        (options.out / RECORDS).mkdir(parents=True, exist_ok=True)
        for message in skipped_file_messages(files):
            counts["skipped"] += 1
            messages.say(message)
        try:
            for scan in iter_read(options.inputs, lambda error: fail(str(error)), stack=options.stack):
                try:
                    outcome, target = batch.apply(scan, solve)
                except messages.USER_ERRORS as error:
                    fail(f"{batch.names.label(scan)}: {messages.explain(error)}")
                else:
                    counts[outcome] += 1
                    print(f"{outcome}: {target}", flush=True)
        except KeyboardInterrupt:
            messages.say("interrupted. Run the same command again to go on from here.")
            status = messages.INTERRUPTED
    shown = ["written", "already done", "failed"] + ["skipped"] * bool(counts["skipped"])
    print(", ".join(f"{counts[name]} {name}" for name in shown) + ".")
    if status is None and counts["failed"]:
        return messages.PARTLY_FAILED if counts["written"] + counts["already done"] else messages.FAILED
    return status or messages.SUCCEEDED


def _fingerprint(recipe: Recipe, options: argparse.Namespace, sources: Iterable[Path]) -> str:
    """Hash all that determines an output. Files enter by name, size and time, so a study may be moved."""
    steps = [(s.task, sorted(s.settings.items()), s.chosen if options.reuse else None) for s in recipe.steps]
    parameters = [*chain(*steps), options.dtype, options.above, options.below, options.grow]
    parameters += ["metal"] * bool(options.metal)  # so that the same file as --mask is another batch
    files = [*sources, *filter(None, (options.mask, options.metal, options.patch_source, options.noise_map))]
    # A Zarr folder's own time does not change when a chunk does.
    files += [file for path in files if is_store(path) for file in sorted(path.rglob("*")) if file.is_file()]
    states = [(file.name, (status := file.stat()).st_size, status.st_mtime_ns) for file in files]
    return hashlib.sha256(repr((parameters, states)).encode(errors="backslashreplace")).hexdigest()


def _without_geometry(recipe: Recipe, scan: io.Scan) -> Recipe:
    """The recipe's spacing and channel axis describe another image, so the file's own take precedence."""
    known = ["spacing"] * bool(scan.spacing) + ["channel_axis"] * (scan.format != "npy")
    *earlier, last = (
        replace(step, settings={key: value for key, value in step.settings.items() if key not in known})
        for step in recipe.steps
    )
    return replace(last, earlier=tuple(earlier))


class _Batch:
    """What all inputs share. `files` has the entries of each input, and `extra` masks and a noise map."""

    def __init__(
        self,
        recipe: Recipe,
        extra: dict[str, Any],
        files: Mapping[Path, Sequence[Path]],
        options: argparse.Namespace,
    ) -> None:
        self._recipe, self._extra, self._options = recipe, extra, options
        self._fingerprint = partial(_fingerprint, recipe, options)
        self._sources = sources_of(options, chain(*files.values()))
        self._folders = [path.resolve() for path in files if os.path.isdir(path)]  # noqa: PTH112
        self.names = OutputNames(options.out, files, self._fingerprint)

    def apply(self, scan: io.Scan, solve: SolveTiles) -> tuple[str, Path]:
        """Return the outcome and the output's path."""
        name, note_source = self.names.assign(scan, self._options.format)
        target, record = self._options.out / name, self._options.out / RECORDS / name
        fingerprint, stored = self._fingerprint(scan.sources), record / FINGERPRINT
        resuming = stored.exists() and stored.read_text(errors="replace") == fingerprint
        if resuming and target.exists() and not any(record.glob(f"{_TILES_FOLDER}-*")):
            with suppress(OSError):  # A finished folder may be read-only.
                note_source()
            return "already done", target
        self._check_not_source(target, record)
        new_folders = [folder for folder in target.parents if not folder.exists()]
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            self._write(scan, target, record, fingerprint, resuming, note_source, solve)
        finally:
            for folder in new_folders:
                with suppress(OSError):  # It is removed only if it is empty.
                    folder.rmdir()
        return "written", target

    def _check_not_source(self, target: Path, record: Path) -> None:
        with as_write_error(target):
            self._sources.check(target)
            for folder in filter(target.resolve().is_relative_to, self._folders):
                raise FileError(f"it lies within the input {folder}. Choose another folder for --out.")
        with as_write_error(record):
            self._sources.check(record)

    def _write(
        self,
        scan: io.Scan,
        target: Path,
        record: Path,
        fingerprint: str,
        resuming: bool,
        note_source: Callable[[], None],
        solve: SolveTiles,
    ) -> None:
        jobs = ScanJobs(scan, _without_geometry(self._recipe, scan), self._extra, self._options.reuse)
        options = argparse.Namespace(
            **vars(self._options) | {"overwrite": self._options.overwrite or resuming}
        )
        check_target(target, scan, jobs.result_shape, options.overwrite, dtype=options.dtype)
        if not resuming:
            shutil.rmtree(record, ignore_errors=True)
        tiles_folder = record / f"{_TILES_FOLDER}-{__version__}"
        tiles_folder.mkdir(parents=True, exist_ok=True)
        jobs.first.recipe.save(record / "recipe.json")
        note_source()
        with replacing(record / FINGERPRINT) as temporary:
            temporary.write_text(fingerprint)
        remove_leftovers(target.resolve())
        restore(jobs, scan, target, tiles_folder, options, solve).save(record / "recipe.json")
        for folder in list(record.glob(f"{_TILES_FOLDER}-*")):
            shutil.rmtree(folder)
