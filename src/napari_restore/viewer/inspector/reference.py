"""Scoring the input and the result in view against a reference layer."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.components import Dims
from napari.layers import Image
from qtpy.QtWidgets import QCheckBox
from superqt.utils import qdebounced

from napari_restore.measure.scores import compare, compare_input
from napari_restore.viewer.controls import LayerChoice
from napari_restore.viewer.inspector.score_table import ScoreTable
from napari_restore.viewer.layers.layer_slice import LayerSlice, slice_in_view
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.running.controller import RunController

Scores = dict[str, float]


def reference_slice(layer: Image, part: LayerSlice, dims: Dims) -> LayerSlice:
    """The slice of `layer` in view, cropped like `part`. Raises ValueError if it has no slice here."""
    reference = slice_in_view(layer, dims)
    factors, remainder = np.divmod(reference.shape, [part.data.shape[axis] for axis in part.axes])
    if remainder.any():
        return reference
    # It covers the source, perhaps with finer pixels.
    starts, stops = factors * part.corner, factors * np.add(part.corner, part.shape)
    return reference.cropped(tuple(map(slice, starts.tolist(), stops.tolist())))


class ReferenceScores(ScoreTable):
    """The scores of the slice in view. They are computed on another thread."""

    def __init__(
        self,
        scored: QCheckBox,
        reference: LayerChoice,
        controller: RunController,
        viewer: Viewer,
        result: ResultLayer,
    ) -> None:
        super().__init__()
        self._scored, self._reference = scored, reference
        self._controller, self._dims, self._result = controller, viewer.dims, result
        self._scoring = BackgroundCall(self)
        self._revision = 0  # counts the changes that make scores stale
        self._score_soon = qdebounced(self._score, timeout=100, parent=self)
        self._scoring.finished.connect(self._on_scored)
        self._scoring.failed.connect(self._on_failed)
        for signal in (scored.toggled, reference.changed):
            signal.connect(self._invalidate)
        for event in (controller.changed, controller.snapshot_shown, viewer.dims.events.point):
            event.connect(self._invalidate)

    def _invalidate(self, *_: Any) -> None:
        self._revision += 1
        self.setVisible(self._scored.isChecked() and self._reference.layer is not None)
        if not self.isHidden():
            self.show_scores({}, {})
            self._score_soon()

    def _score(self) -> None:
        output, reference, result = self._controller.output, self._reference.layer, self._result.layer
        if output is None or reference is None or result is None or self._controller.running:
            return
        inputs = output.request.inputs
        part = inputs.layer_slice if inputs.stack is None else inputs.stack.in_view
        try:
            truth = reference_slice(reference, part, self._dims)
            before = reference_slice(inputs.source, part, self._dims)
            after = slice_in_view(result, self._dims)
        except ValueError as error:
            self._on_failed(error)
            return
        self._scoring.start(lambda: _scores(before, after, truth), self._revision)

    def _on_scored(self, scores: tuple[Scores, Scores], revision: int) -> None:
        if revision == self._revision:
            self.show_scores(*scores)

    def _on_failed(self, error: BaseException) -> None:
        self.show_reason(f"No scores. {error}")


def _scores(before: LayerSlice, after: LayerSlice, reference: LayerSlice) -> tuple[Scores, Scores]:
    truth, axis = reference.read(), reference.channel_axis
    of_result = compare(after.read(), truth, axis)
    return compare_input(before.read(), truth, axis), of_result
