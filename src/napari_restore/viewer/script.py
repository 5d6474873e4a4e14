"""Python that repeats a widget's run from the open layers, for Copy as Python."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.components import LayerList
from napari.layers import Image, Labels, Layer

from napari_restore.engine.layout import Layout
from napari_restore.engine.lazy import is_lazy
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.tiling import Tiling
from napari_restore.tasks.recipes import python_keywords
from napari_restore.tasks.registry import make_task
from napari_restore.viewer.layers.layer_slice import LayerSlice
from napari_restore.viewer.layers.provenance import marks_of
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.running.controller import RunController
from napari_restore.viewer.running.request import Request, RunInputs
from napari_restore.viewer.running.worker import RunUpdate

Code = Mapping[str, str]
"""Arguments as Python expressions, by their names."""

_LAYERS = "layers["
_LINE_LENGTH = 88


@dataclass(frozen=True)
class Step:
    """Lines that turn `image` from the data of `source` into those of a result."""

    lines: Sequence[str]
    source: weakref.ref[Image]
    data: weakref.ref[Any]  # of the source, when the step was made
    earlier: Step | None  # what made those data

    @classmethod
    def on(cls, source: Image, lines: Sequence[str]) -> Step:
        step, data = _made_by.get(source, (None, lambda: None))
        earlier = step if data() is source.data and not marks_of(source) else None
        return cls(lines, weakref.ref(source), weakref.ref(source.data), earlier)


_made_by: weakref.WeakKeyDictionary[Layer, tuple[Step, Callable[[], Any]]] = weakref.WeakKeyDictionary()


def record(layer: Image, step: Step | None) -> None:
    """Say what made the layer's data. A step that reads a mask or PSF layer is left out, as those change."""
    _made_by.pop(layer, None)
    if step is not None and not any(_LAYERS in line for line in step.lines):
        _made_by[layer] = step, weakref.ref(layer.data)


def script(last: Step, layers: LayerList) -> tuple[str, int]:
    """The text, and how many steps it has. It begins at the earliest layer that is open and unchanged."""
    steps = [last]
    while steps[0].earlier is not None:
        steps.insert(0, steps[0].earlier)
    while (first := steps[0].source()) is None or first not in layers or first.data is not steps[0].data():
        steps.pop(0)
    body = "\n".join([f"image = {layer_code(first)}", *(line for step in steps for line in step.lines)])
    imports = ["import napari", *["import numpy as np"] * ("np." in body), "import napari_restore as nr"]
    return "\n".join([*imports, "", "layers = napari.current_viewer().layers", body, ""]), len(steps)


def layer_code(layer: Layer, index: Sequence[int | slice] = ()) -> str:
    return f"{_LAYERS}{layer.name!r}].data" + "[0]" * layer.multiscale + _subscript(index, _data_shape(layer))


def mask_code(mask: Layer | None, inputs: RunInputs) -> str:
    """Raises ValueError unless the mask's pixels are the image's, or those of each of its slices."""
    if mask is None:
        return "None"
    source, part = inputs.source, inputs.layer_slice
    shown = (inputs.stack.in_view if inputs.stack else part).axes
    serves_all = mask.ndim == 2 and shown == [source.ndim - 2, source.ndim - 1]
    fits = isinstance(mask, Labels) and _data_shape(mask) == _data_shape(source)[-mask.ndim :]
    if fits and (mask.ndim == source.ndim or serves_all):
        code = layer_code(mask, part.index[-mask.ndim :])
        return code if serves_all or inputs.stack is None else _transposed(code, inputs.stack.order)
    raise ValueError(
        f"Python needs the mask as an array like the image, and '{mask.name}' is none. "
        "Choose a Labels layer of the image's shape, such as one made with New."
    )


def slice_lines(recipe: Recipe, part: LayerSlice, code: Code) -> list[str]:
    """A call on the part alone."""
    call = _call(f"result = nr.{recipe.task}", [_part_code(part), *python_keywords(recipe, code)])
    return [call, f"image = result.image{_embedding(part)}"]


def run_lines(recipe: Recipe, inputs: RunInputs, code: Code) -> list[str]:
    """What Run does with these inputs."""
    part, stack, settings = inputs.layer_slice, inputs.stack, dict(recipe.settings)
    if set(settings.get("spacing", [1])) == {1} and "to_spacing" not in settings:
        settings.pop("spacing", None)
    if part.padding is not None and not part.rgb:
        low, high = map(float, part.padding)
        code = {**code, "ignore": f"lambda values: (values >= {low!r}) & (values <= {high!r})"}
    keywords = python_keywords(replace(recipe, settings=settings), code)
    whole = inputs.study.stack if inputs.study else stack
    order = (*whole.order, *[len(whole.order)] * part.rgb) if whole else ()
    if inputs.study is not None:  # The automatic values are those of the whole layer.
        axes = inputs.study.stack.order
        region = _subscript([part.index[axis] for axis in axes], [part.data.shape[axis] for axis in axes])
        given = [
            f"nr.Recipe({recipe.task!r}, {{}})",
            _transposed("image", order),
            f"region=np.s_{region or '[:]'}",
        ]
        lines = [_call("result = nr.apply", [*given, *keywords])]
    elif stack is None and _is_tiled(recipe, part):  # The widget solves a slice whole, however large.
        start = _call("run = nr.start", [repr(recipe.task), _part_code(part), *keywords])
        lines = [start, "for _ in run:\n    pass", "result = run.result()"]
    else:
        lines = [_call(f"result = nr.{recipe.task}", [_transposed(_part_code(part), order), *keywords])]
    restored = _transposed("result.image", np.argsort(order).tolist()) if stack else "result.image"
    return [*lines, f"image = {restored}{_embedding(part)}"]


def _is_tiled(recipe: Recipe, part: LayerSlice) -> bool:
    task = make_task(recipe.task, recipe.settings)
    return Tiling.of(Layout.of(part.shape, None, volume=False), task.factors, task.tile_margin).is_tiled


def _data_shape(layer: Layer) -> tuple[int, ...]:
    return tuple(layer.data.shape[: layer.ndim])


def _part_code(part: LayerSlice) -> str:
    code = "image" + _subscript(part.index, part.data.shape)
    return f"np.asarray({code})" if is_lazy(part.data) else code  # or the result would be lazy too


def _subscript(index: Sequence[int | slice], shape: Sequence[int]) -> str:
    entries = []
    for entry, size in zip(index, shape, strict=False):
        kept = range(size)[entry]
        entries.append(
            str(kept) if isinstance(kept, int) else f"{kept.start}:{kept.stop}" if len(kept) < size else ":"
        )
    text = ", ".join(entries).rstrip(":, ")
    return f"[{text}]" * bool(text)


def _embedding(part: LayerSlice) -> str:
    text = ", ".join("None" if isinstance(entry, int) else ":" for entry in part.index).rstrip(":, ")
    return f"[{text}]" * bool(text)


def _transposed(array: str, order: Sequence[int]) -> str:
    return array if list(order) == sorted(order) else f"np.transpose({array}, {tuple(order)})"


def _call(start: str, arguments: Iterable[str]) -> str:
    arguments = list(arguments)
    line = f"{start}({', '.join(arguments)})"
    return (
        line
        if len(line) <= _LINE_LENGTH
        else "\n    ".join([f"{start}(", *(f"{a}," for a in arguments)]) + "\n)"
    )


class StepRecorder:
    """Records the step that made each finished result of one panel. `code` gives its mask or PSF."""

    def __init__(
        self, controller: RunController, code: Callable[[RunInputs], Code], result: ResultLayer
    ) -> None:
        self._code, self._result = code, result
        self._begun: tuple[Step, Code] | None = None
        controller.starting.connect(self._forget)
        controller.started.connect(self._on_started)
        controller.updated.connect(self._on_update)

    def _forget(self) -> None:
        """A run that is resumed goes on past its stop rules, so no call repeats it."""
        self._begun = None

    def _on_started(self, request: Request) -> None:
        with suppress(ValueError, TypeError):
            self._begun = Step.on(request.inputs.source, ()), self._code(request.inputs)

    def _on_update(self, request: Request, update: RunUpdate) -> None:
        step = None
        if self._begun and update.recipe and update.stop_reason in ("converged", "max_iterations"):
            step = replace(self._begun[0], lines=run_lines(update.recipe, request.inputs, self._begun[1]))
        if (layer := self._result.layer) is not None:
            record(layer, step)
