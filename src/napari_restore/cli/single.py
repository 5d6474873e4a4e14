"""The commands that restore one image or series."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore import io
from napari_restore.atomic import partial_path, remove_leftovers
from napari_restore.cli.inputs import ScanJobs, masks_and_maps, read_one
from napari_restore.cli.messages import SUCCEEDED, with_flags
from napari_restore.cli.solving import restore
from napari_restore.cli.sources import entries, sources_of
from napari_restore.engine.recipe import Recipe
from napari_restore.io.errors import WriteError, as_write_error
from napari_restore.io.writing import check_target
from napari_restore.models.methods import select
from napari_restore.numerics import psf
from napari_restore.schema import FieldType, fields_by_key, from_text
from napari_restore.tasks.registry import methods_for, task_class


def run(options: argparse.Namespace) -> int:
    scan, output = read_one(options.input), Path(options.output).resolve()
    _check_spares_sources(options, scan)
    remove_leftovers(output)
    try:
        recipe = Recipe(options.task, _settings(options, scan))
        jobs = ScanJobs(scan, recipe, masks_and_maps([options.task], options))
        check_target(options.output, scan, jobs.result_shape, options.overwrite, dtype=options.dtype)
        _check_recipe_path(options)
        with partial_path(output) as folder:
            folder.mkdir()
            recipe = restore(jobs, scan, options.output, folder, options)
    except (io.ReadError, WriteError):
        raise
    except (ValueError, TypeError) as error:
        raise ValueError(f"Cannot restore {options.input}: {with_flags(str(error))}") from None
    if options.save_recipe:
        with as_write_error(options.save_recipe):
            recipe.save(options.save_recipe)
    return SUCCEEDED


def _check_spares_sources(options: argparse.Namespace, scan: io.Scan) -> None:
    sources = sources_of(options, [*scan.sources, *entries(options.input)])
    for path in filter(None, (options.output, options.save_recipe)):
        with as_write_error(path):
            sources.check(Path(path))


def _check_recipe_path(options: argparse.Namespace) -> None:
    path = options.save_recipe
    if path is None:
        return
    if path.suffix.lower() != ".json":  # so that it cannot be an image's name
        raise WriteError(f"Cannot write the recipe {path}: its name must end in .json.")
    if not path.absolute().parent.is_dir():
        raise WriteError(f"Cannot write the recipe {path}: its folder does not exist.")
    if path.exists() and not options.overwrite:
        raise WriteError(f"Cannot write the recipe {path}: it exists. Pass --overwrite to replace it.")


def _settings(options: argparse.Namespace, scan: io.Scan) -> dict[str, Any]:
    task, settings = task_class(options.task), {}
    for key, item in fields_by_key(task).items():
        value = getattr(options, key)
        if item.metadata["form"] == "psf":
            value = _psf(options, scan)
        elif isinstance(value, list) and len(value) == 1 and FieldType.of(item.type).single:
            (value,) = value
        if value is not None:
            settings[key] = value
    if options.parameter:
        method, _ = select(
            task.name, methods_for(task.name), options.model, options.solver, bool(options.volume)
        )
        settings["solver"] = {"name": method.solver} | dict(map(_parameter, options.parameter))
    return settings


def _parameter(text: str) -> tuple[str, float | str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--parameter takes NAME=VALUE, such as b=0.5, not {text!r}.")
    return name, from_text(value)


def _psf(options: argparse.Namespace, scan: io.Scan) -> Any:
    if options.psf is not None:
        inline = options.psf.lstrip().startswith("[[")
        return json.loads(options.psf) if inline else np.asarray(read_one(Path(options.psf)).values)
    widths = options.gaussian or options.fwhm
    if widths is None and options.disc is None and options.motion is None:
        return None
    spacing = (options.spacing or scan.spacing) if options.mm else (1, 1, 1)
    if spacing is None:
        raise ValueError("--mm needs a pixel size, which the file does not give. Add --spacing.")
    if options.disc is not None:
        return psf.disc(options.disc, spacing=spacing[-2:])
    if options.motion is not None:
        return psf.motion(*options.motion, spacing=spacing[-2:])
    axes = 3 if options.volume else 2
    if len(widths) not in (1, 2, axes):
        raise ValueError("A Gaussian takes one width, two as Y,X, or with --volume three as Z,Y,X.")
    axes = axes if len(widths) == 1 else len(widths)
    if len(spacing) < axes:
        raise ValueError(
            "--mm needs the distance between slices, which the file does not give. Add --spacing."
        )
    sigma = [width / (1 if options.fwhm is None else psf.FWHM_PER_SIGMA) for width in widths]
    return psf.gaussian(sigma[0] if len(sigma) == 1 else sigma, spacing=spacing[-axes:])
