"""The results that no run replaces: when they are kept, and what they are called."""

from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.components import LayerList
from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_restore.engine.variational import VariationalTask
from napari_restore.schema import fields_by_key
from napari_restore.tasks.registry import make_task
from napari_restore.viewer.controls import LayerChoice
from napari_restore.viewer.labels import describe_settings
from napari_restore.viewer.layers.provenance import (
    OUT_OF_DATE,
    marks_of,
    plain_name,
    set_marks,
    source_of,
)
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.panel.status import RunStatus
from napari_restore.viewer.running.controller import COMPLETE, RunController
from napari_restore.viewer.running.request import Request
from napari_restore.viewer.running.worker import RunUpdate


@dataclass
class _Name:
    stem: str
    words: dict[str, str]  # for each setting; none for an automatic value
    changed: list[str]  # the words of those that differ from their defaults
    given: str  # the layer's name, until the user renames it


@dataclass(frozen=True)
class _FinishedStack:
    request: Request
    update: RunUpdate
    metadata: dict[str, Any]


class KeptResults:
    """A stack takes long to restore, so only another finished stack of the same source replaces it."""

    def __init__(
        self,
        layers: LayerList,
        controller: RunController,
        result: ResultLayer,
        image: LayerChoice,
        status: RunStatus,
    ) -> None:
        self._layers, self._controller, self._result = layers, controller, result
        self._image, self._status = image, status
        self._names: WeakKeyDictionary[Image, _Name] = WeakKeyDictionary()
        self._request: Request | None = None  # of the run that made the result
        self._replaced: _FinishedStack | None = None  # by the run in progress
        self._unfinished: tuple[Image, RunUpdate] | None = None  # what the run in progress has drawn
        controller.starting.connect(self._on_starting)
        controller.updated.connect(self._on_update)
        controller.changed.connect(self._on_changed)

    def keep(self, *, select: bool = True) -> None:
        layer, update, has_given_name = self._result.layer, self._result.update, self._result.has_given_name
        request, iteration = self._request, self._controller.shown_iteration
        self._result.keep(select=select)
        if has_given_name and layer is not None and request is not None and update is not None:
            self._name(layer, request, update, iteration)
        self._image.refresh()

    def _name(self, layer: Image, request: Request, update: RunUpdate, iteration: int | None = None) -> None:
        """Name it, and those kept before from its source, after what differs between them."""
        words, changed = _setting_words(request, update, iteration)
        self._names[layer] = _Name(plain_name(layer), words, changed, plain_name(layer))
        siblings = {
            other: name
            for other, name in self._names.items()
            if other in self._layers and source_of(other) is source_of(layer)
        }
        differing = [key for key in words if len({name.words[key] for name in siblings.values()}) > 1]
        for other, name in siblings.items():
            if plain_name(other) == name.given:
                parts = [name.words[key] for key in differing if name.words[key]] or name.changed
                other.name = f"{name.stem} ({', '.join(parts) or 'defaults'})"
                name.given = other.name  # napari numbers a name that is taken
                set_marks(other, marks_of(other))

    def _on_starting(self, request: Request) -> None:
        result, inputs = self._result, request.inputs
        if result.layer is None or result.update is None or self._request is None or not result.is_stack:
            return
        if inputs.stack is None or inputs.source is not result.source:
            self.keep(select=False)
        elif result.update.stop_reason in COMPLETE:
            self._replaced = _FinishedStack(self._request, result.update, dict(result.layer.metadata))

    def _on_update(self, request: Request, update: RunUpdate) -> None:
        self._request, layer = request, self._result.layer
        is_unfinished = update.progress is not None and update.stop_reason not in COMPLETE
        self._unfinished = (layer, update) if is_unfinished and layer is not None else None

    def _on_changed(self) -> None:
        if self._controller.running:
            return
        if self._unfinished is not None:
            # napari may be midway through deleting layers, so the list must not change yet.
            QTimer.singleShot(0, partial(self._after_unfinished_run, *self._unfinished, self._replaced))
        self._unfinished = self._replaced = None
        if self._result.layer is None:
            self._request = None  # it holds pixels

    def _after_unfinished_run(self, layer: Image, update: RunUpdate, replaced: _FinishedStack | None) -> None:
        if layer not in self._layers:
            return
        progress = update.progress
        is_empty = progress is not None and not progress.done and (progress.total > 1 or not update.iteration)
        kept = None if replaced is None else self._add_again(replaced)
        if is_empty and source_of(layer) not in self._layers:  # so no run can fill it
            self._layers.remove(layer)
        if kept is not None:
            kept.visible = is_empty  # or it would cover the new slices
            self._status.add_remark(f"The earlier, finished result is kept as '{kept.name}'.")

    def _add_again(self, stack: _FinishedStack) -> Image:
        inputs = stack.request.inputs
        layer = self._result.add_replaced(inputs.source, inputs.layer_slice, stack.update.image)
        layer.metadata.update(stack.metadata)
        self._name(layer, stack.request, stack.update)
        set_marks(layer, tuple(mark for mark in marks_of(layer) if mark != OUT_OF_DATE))
        return layer


def _setting_words(
    request: Request, update: RunUpdate, iteration: int | None
) -> tuple[dict[str, str], list[str]]:
    """Words for all that can set a result apart, and those of them that are not defaults."""
    inputs = request.inputs
    task = make_task(inputs.task, update.step.settings if update.step else {})
    declared = fields_by_key(type(task))
    values = {key: getattr(task, item.name) for key, item in declared.items()}
    defaults = {key: item.default for key, item in declared.items()}
    if isinstance(task, VariationalTask):
        usual = next(method for method in task.methods if method.model == task.method.model).parameters()
        values |= {
            "model": task.method.model,
            "solver": None if task.parameters == usual else task.parameters,
        }
        defaults["model"] = task.methods[0].model
    # An array is described by the request, in the user's terms.
    words = {
        key: "" if isinstance(value, np.ndarray) else describe_settings(inputs.task, {key: value})
        for key, value in values.items()
    }
    words |= {
        "description": request.description,
        "slice": inputs.layer_slice.label,
        "region": "region" * inputs.layer_slice.is_cropped,
        "iteration": "" if iteration is None else f"iteration {iteration}",
    }
    usual_words = {describe_settings(inputs.task, {key: value}) for key, value in defaults.items()}
    return words, [text for text in words.values() if text and text not in usual_words]
