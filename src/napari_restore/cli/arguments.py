"""The commands and their options. An option that sets a task's argument has that argument's name."""

import argparse
import ast
from dataclasses import Field
from pathlib import Path
from typing import Any

from napari_restore._version import __version__
from napari_restore.io.formats import FORMATS
from napari_restore.tasks.registry import TASKS, methods_for, task_class

_NOISE_MAP_HELP = "an image of the noise's standard deviation at each pixel"


def parser(only: str | None = None) -> argparse.ArgumentParser:
    """With ``only``, other commands lack their settings, since loading a task takes most of a second."""
    main = argparse.ArgumentParser(
        prog="napari-restore",
        description="Variational image restoration. With no command, opens napari with a CT sample.",
        epilog="Research software, not a medical device.",
    )
    main.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    main.set_defaults(module="view", paths=[])
    commands = main.add_subparsers(title="commands", metavar="COMMAND")

    view = _command(commands, "view", "open files in napari, with Denoise docked")
    view.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help="images, or folders of DICOM slices"
    )

    for name, task in TASKS.items():
        command = _command(commands, task.command, task.purpose)
        if only in (None, task.command):
            _task(command, name)
    _apply(_command(commands, "apply", "run a recipe on many inputs; run it again to resume"))
    return main


def _command(commands: Any, name: str, purpose: str) -> argparse.ArgumentParser:
    return commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")


def _task(command: argparse.ArgumentParser, name: str) -> None:
    from napari_restore.schema import fields_by_key

    task = task_class(name)
    command.set_defaults(module="single", task=name, parameter=None)
    for argument, text in (
        ("input", "an image file, a Zarr folder, or a folder of DICOM or numbered slices"),
        ("output", "its ending sets the format; with none it is a DICOM series' folder"),
    ):
        kind = str if argument == "output" else Path  # A Path would drop the slash that marks a folder.
        command.add_argument(argument, type=kind, metavar=argument.upper(), help=text)
    if models := ", ".join(dict.fromkeys(method.model for method in methods_for(name))):
        text = f"{models} (default: the first)" if task.offers("model") else f"There is only {models}."
        command.add_argument("--model", help=text)
        text = "one of the solver's own; may be repeated"
        command.add_argument("--parameter", action="append", metavar="NAME=VALUE", help=text)
    for key, item in fields_by_key(task).items():
        if add_options := _FORMS.get(item.metadata["form"]):
            add_options(command)
        elif key != "model":
            # A flag that is not offered is still parsed, so that the task can say why it refuses it.
            unused: dict[str, Any] = {} if task.offers(key) else {"help": "Not offered for this task."}
            command.add_argument("--" + key.replace("_", "-"), **_flag(item) | unused)
    if task.mask_argument:
        _MASK_OPTIONS[task.mask_argument](command)
    text = "also write the recipe, for apply"
    _output(command).add_argument("--save-recipe", type=Path, metavar="FILE", help=text)


def _flag(item: Field[Any]) -> dict[str, Any]:
    """The argparse options for a setting. The task checks the value, as it does one from Python."""
    from napari_restore.schema import FieldType

    kind, rule = FieldType.of(item.type), item.metadata
    default = "automatic" if item.default is None else item.default
    text = f"{rule['help']} {'One of ' + ', '.join(rule['choices']) + '.' if rule['choices'] else ''}"
    if kind.item is bool:
        action = "store_true" if item.default is False else argparse.BooleanOptionalAction
        return {"action": action, "default": None, "help": text}
    options = {
        "type": kind.item if kind.item in (int, float) else str,
        "nargs": "+" if kind.several else None,
    }
    return options | {"help": f"{text} (default: {default})"}


def _output(command: argparse.ArgumentParser) -> Any:
    output = command.add_argument_group("output")
    output.add_argument(
        "--dtype", choices=("uint8", "uint16", "int16", "float32"), help="integers are rounded and saturated"
    )
    output.add_argument("--overwrite", action="store_true", help="replace an output, but never a source")
    return output


def _holes(command: argparse.ArgumentParser) -> None:
    holes = command.add_argument_group("holes, for inpainting")
    holes.add_argument("--mask", type=Path, metavar="FILE", help="an image that is nonzero at the holes")
    holes.add_argument("--above", type=float, metavar="VALUE", help="or: pixels of at least this value")
    holes.add_argument("--below", type=float, metavar="VALUE", help="and of at most this value")
    holes.add_argument("--grow", type=int, default=0, metavar="PIXELS", help="widen the holes")
    text = "for the exemplar model: an image that is nonzero where patches may be copied from"
    holes.add_argument("--patch-source", type=Path, metavar="FILE", help=text)


def _metal(command: argparse.ArgumentParser) -> None:
    text = "an image that is nonzero at the metal, in place of its detection"
    command.add_argument_group("metal").add_argument("--metal", type=Path, metavar="FILE", help=text)


_MASK_OPTIONS = {"mask": _holes, "metal": _metal}  # by a task's `mask_argument`


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give a number, or several as in 2,1,1, not {text!r}") from None


def _levels_or_model(text: str) -> Any:
    """A noise model is names and values in braces, as a copied command has it. The task checks those."""
    if not text.lstrip().startswith("{"):
        return _numbers(text)
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, TypeError, SyntaxError, RecursionError):
        raise argparse.ArgumentTypeError("this noise model is damaged. Copy the command again") from None


def _noise(command: argparse.ArgumentParser) -> None:
    text = "With neither of these, it is measured in the image."
    either = command.add_argument_group("the noise", text).add_mutually_exclusive_group()
    text = "its standard deviation in the image's units: one value, or one per channel as in 8,5,12"
    text += "; or a noise model in braces, as a copied command has it"
    either.add_argument("--noise", type=_levels_or_model, metavar="LEVEL", help=text)
    either.add_argument("--noise-map", type=Path, metavar="FILE", help=_NOISE_MAP_HELP)


def _psfs(command: argparse.ArgumentParser) -> None:
    text = "With none of these, a Gaussian's width is measured in the image."
    blur = command.add_argument_group("the blur", text)
    shapes = blur.add_mutually_exclusive_group()
    shapes.add_argument("--psf", metavar="FILE", help="an image of the blur, or its rows as JSON")
    text = "a Gaussian: one width, or Y,X, or Z,Y,X with --volume"
    shapes.add_argument("--gaussian", type=_numbers, metavar="SIGMA", help=text)
    shapes.add_argument(
        "--fwhm", type=_numbers, metavar="WIDTH", help="the same, by its width at half maximum"
    )
    shapes.add_argument("--disc", type=float, metavar="RADIUS", help="a lens out of focus")
    shapes.add_argument("--motion", type=float, nargs=2, metavar=("LENGTH", "DEGREES"), help="linear motion")
    blur.add_argument("--mm", action="store_true", help="the blur's size is in mm, not pixels")


_FORMS = {"levels": _noise, "psf": _psfs}  # by a setting's `form`


def _apply(command: argparse.ArgumentParser) -> None:
    command.set_defaults(module="batch")
    command.epilog = (
        "Exit status: 0 if all is done, 3 if only some inputs are, 1 if none is, 130 after Ctrl-C."
    )
    command.add_argument("recipe", type=Path, metavar="RECIPE", help="saved by a widget, or by --save-recipe")
    command.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="files, series and folders")
    command.add_argument("--reuse", action="store_true", help="keep the recipe's estimates for every input")
    command.add_argument("--stack", action="store_true", help="take numbered slices for one stack")
    command.add_argument("--scheduler", metavar="ADDRESS", help="solve on this dask.distributed cluster")
    command.add_argument("--noise-map", type=Path, metavar="FILE", help=_NOISE_MAP_HELP)
    for add_options in _MASK_OPTIONS.values():
        add_options(command)
    output = _output(command)
    output.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    output.add_argument("--format", choices=FORMATS, help="default: that of each input")
