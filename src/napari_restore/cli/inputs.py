"""From a scan and the options to a job."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore import io
from napari_restore.cli.messages import say
from napari_restore.engine.job import Job
from napari_restore.engine.recipe import Recipe
from napari_restore.io.lazy_array import transposed
from napari_restore.io.masks import read_mask
from napari_restore.io.scan import plane_name, z_axis_of
from napari_restore.numerics import masks
from napari_restore.schema import fields_by_key
from napari_restore.tasks.base import make_job
from napari_restore.tasks.chains import step_arguments
from napari_restore.tasks.registry import task_class
from napari_restore.tasks.reuse import reused_values


def read_one(path: Path) -> io.Scan:
    scans = io.read(path)
    if len(others := [scan for scan in scans if not scan.localiser]) == 1:
        for localiser in (scan for scan in scans if scan.localiser):
            say(f"Left out the localiser {localiser.sources[0]}. Name that file to restore it.")
        return others[0]
    if len(scans) > 1:
        raise ValueError(
            f"{path} holds {len(scans)} series or images. Name one, or use napari-restore apply."
        )
    return scans[0]


def _holes_by_value(
    low: float | None, high: float | None, growth: int, values: NDArray[Any]
) -> NDArray[np.bool_]:
    found = masks.missing(values)
    if low is not None or high is not None:
        found |= masks.in_range(values, low, high, channel_axis=0)
    return masks.dilate(found, growth)


def _takes_mask(tasks: Sequence[str], mask_argument: str) -> bool:
    return any(mask_argument in task_class(task).mask_arguments() for task in tasks)


def _mask_file(path: Path) -> NDArray[np.bool_]:
    marked, warnings = read_mask(path, read_one)
    for sentence in warnings:
        say(f"warning: {sentence}")
    return marked


def _hole_mask(tasks: Sequence[str], options: argparse.Namespace) -> Any:
    """The mask that the options ask for: an array, or a rule that makes one from the values."""
    file, low, high, growth = (getattr(options, name, None) for name in ("mask", "above", "below", "grow"))
    by_value = low is not None or high is not None
    if not _takes_mask(tasks, "mask"):
        if file or by_value or growth:
            raise ValueError(
                f"--mask, --above, --below and --grow are for inpainting, "
                f"but the recipe is for {' and '.join(tasks)}."
            )
        return None
    if file and by_value:
        raise ValueError("give the holes by --mask or by value, not both.")
    if not file:
        return partial(_holes_by_value, low, high, growth or 0)
    return masks.dilate(_mask_file(file), growth or 0)


def _optional_mask(
    name: str, purpose: str, tasks: Sequence[str], options: argparse.Namespace
) -> NDArray[np.bool_] | None:
    if (file := getattr(options, name, None)) is None:
        return None
    if not _takes_mask(tasks, name):
        flag = name.replace("_", "-")
        raise ValueError(f"--{flag} is for {purpose}, but the recipe is for {' and '.join(tasks)}.")
    return _mask_file(file)


def _noise_map(tasks: Sequence[str], options: argparse.Namespace) -> dict[str, Any]:
    """The argument that --noise-map gives the task; empty without that option."""
    if (file := getattr(options, "noise_map", None)) is None:
        return {}
    if not any("noise" in fields_by_key(task_class(task)) for task in tasks):
        raise ValueError(
            f"--noise-map is for denoising and deblurring, but the recipe is for {' and '.join(tasks)}."
        )
    return {"noise": np.asarray(read_one(file).values)}


def masks_and_maps(tasks: Sequence[str], options: argparse.Namespace) -> dict[str, Any]:
    """The arguments that a recipe does not store."""
    return {
        "mask": _hole_mask(tasks, options),
        "metal": _optional_mask("metal", "metal artefacts", tasks, options),
        "patch_source": _optional_mask("patch_source", "inpainting", tasks, options),
        **_noise_map(tasks, options),
    }


def _check_axial(scan: io.Scan) -> None:
    if (name := plane_name(scan)) not in (None, "axial"):
        raise ValueError(
            f"its slices are {name}, and metal artefacts can be reduced only in axial slices, "
            "the plane in which the scanner turned. Use the study's axial series."
        )


def _volume_order(scan: io.Scan, channel_axis: int | None) -> tuple[int, ...]:
    """The order of axes that puts z just before the rows, as the engine expects. The channel axis stays."""
    order = list(range(len(scan.axes)))
    places = [axis for axis in order if channel_axis is None or axis != channel_axis % len(order)]
    if len(places) < 3:
        return tuple(order)  # the engine reports this
    if (z := z_axis_of("".join(scan.axes[axis] for axis in places[:-2]).replace("Y", "Q"))) is None:
        raise ValueError(
            f"a volume needs a z axis, and the file's axes are {scan.axes}. Restore it slice by slice. "
            "If one of them is z, correct the file, such as with Image > Properties in ImageJ."
        )
    moved = [*places[:z], *places[z + 1 : -2], places[z], *places[-2:]]
    for place, axis in zip(places, moved, strict=True):
        order[place] = axis
    return tuple(order)


def _reordered(given: Any, order: tuple[int, ...], channel_axis: int | None) -> Any:
    """Reorder a mask or map that has all of the scan's axes. A smaller one is a slice or a volume."""
    if channel_axis is not None and np.ndim(given) == len(order) - 1:
        skipped = channel_axis % len(order)
        order = tuple(axis - (axis > skipped) for axis in order if axis != skipped)
    return np.transpose(given, order) if np.ndim(given) == len(order) else given


class ScanJobs:
    """A recipe's steps on one scan. Making this reads a few slices, for the first step's estimates.

    Spacing and channels that the settings lack come from the file. ``extra`` holds masks and a noise map.
    """

    def __init__(self, scan: io.Scan, recipe: Recipe, extra: dict[str, Any], reuse: bool = False) -> None:
        image, steps = scan.by_slice(), recipe.steps
        if any(task_class(step.task).needs_axial_slices for step in steps):
            _check_axial(scan)
        given = {key: value for key, value in extra.items() if value is not None}
        if not any(step.settings.get("channel_axis") is not None for step in steps):
            given["channel_axis"] = scan.channel_axis
        axes = 2 + any(step.settings.get("volume") for step in steps)
        named = (step.settings.get("channel_axis") for step in steps)
        channel_axis = next((axis for axis in named if axis is not None), scan.channel_axis)
        self.order = _volume_order(scan, channel_axis) if axes == 3 else tuple(range(len(image.shape)))
        if self.order != tuple(sorted(self.order)):
            image = transposed(image, self.order)
            for key in given.keys() & {
                "noise",
                *(m for s in steps for m in task_class(s.task).mask_arguments()),
            }:
                given[key] = _reordered(given[key], self.order, channel_axis)
        if scan.spacing and not any("spacing" in step.settings for step in steps):
            # Only the ratios matter, so an unknown slice step is taken to be that of the pixels.
            given["spacing"] = (
                scan.spacing if len(scan.spacing) >= axes else (min(scan.spacing), *scan.spacing)
            )
            if len(scan.spacing) < axes:
                say(f"{scan.name}: warning: it has no slice step, so the pixel size is used. Add --spacing.")
        if scan.padding:
            given["ignore"] = partial(masks.in_range, low=scan.padding[0], high=scan.padding[1])
        arguments, shape = step_arguments(recipe, image.shape, given)
        self.result_shape = tuple(shape[axis] for axis in np.argsort(self.order))
        first, *self.later = (
            partial(
                make_job,
                task_class(step.task),
                arguments=own,
                chosen=reused_values(step, own) if reuse else None,
            )
            for step, own in zip(steps, arguments, strict=True)
        )
        self.first: Job = first(image)

    def in_file_order(self, result: Any) -> Any:
        """The last step's result with the scan's order of axes. The jobs have them in ``order``."""
        return transposed(result, tuple(np.argsort(self.order).tolist()))
