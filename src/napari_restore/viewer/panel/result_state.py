"""Keeps the marks of a panel's result, "partial" and "out of date", true."""

from typing import Any

from napari.layers import Image, Labels

from napari_restore.viewer.controls import LayerChoice
from napari_restore.viewer.layers.provenance import OUT_OF_DATE, marks_of
from napari_restore.viewer.layers.result import ResultLayer, result_events
from napari_restore.viewer.panel.status import RunStatus
from napari_restore.viewer.running.controller import Revision, RunController
from napari_restore.viewer.running.request import Request
from napari_restore.viewer.running.stack_run import Checkpoint


def _pixel_events(layer: Image | Labels) -> list[Any]:
    return [layer.events.data, layer.events.paint] if isinstance(layer, Labels) else [layer.events.data]


class ResultState:
    """Watches the settings and the source, and marks the result in its layer and in the status line."""

    def __init__(
        self, controller: RunController, result: ResultLayer, image: LayerChoice, status: RunStatus
    ) -> None:
        self._controller, self._result, self._image, self._status = controller, result, image, status
        self._source: Image | None = None  # of the latest run
        self._source_changed = False  # since the latest run began
        self._settings_changed = False  # since the result's run began
        self._reported = False  # whether the status line has said that the result is out of date
        self._result_revision: Revision | None = None  # kept while the panel is on another image
        controller.starting.connect(self._on_starting)
        controller.changed.connect(self._refresh)
        controller.updated.connect(self._compare_settings)
        result_events.redrawn.connect(self._on_pixels_changed)
        result_events.marked.connect(self._on_marked)

    @property
    def checkpoint(self) -> Checkpoint | None:
        """That of the stopped run in the result layer, if there is one."""
        return None if self._result.update is None else self._result.update.checkpoint

    def _on_starting(self, request: Request) -> None:
        if self._source is not None:
            for emitter in _pixel_events(self._source):
                emitter.disconnect(self._on_data)
        self._source, self._source_changed, self._reported = request.inputs.source, False, False
        for emitter in _pixel_events(self._source):
            emitter.connect(self._on_data)

    def _on_data(self, event: Any) -> None:
        self._on_pixels_changed(event.source)

    def _on_pixels_changed(self, layer: Image) -> None:
        if layer is self._result.source and (checkpoint := self.checkpoint) is not None:
            checkpoint.source_changed = True
        if layer is self._source and not self._source_changed:
            self._source_changed = True
            self._settings_changed |= layer is self._result.source
            self._controller.record_edit()

    def _on_marked(self, layer: Image) -> None:
        if layer is self._result.source:
            self._refresh()

    def _compare_settings(self) -> None:
        controller, result = self._controller, self._result
        if controller.output is not None:
            self._result_revision = controller.output.revision
        if self._image.layer is result.source:
            self._settings_changed = self._result_revision != controller.revision

    def _refresh(self) -> None:
        controller, result = self._controller, self._result
        self._compare_settings()
        if result.layer is None or controller.running:
            return
        result.mark(out_of_date=self._settings_changed)
        out_of_date = OUT_OF_DATE in marks_of(result.layer) and result.source is self._image.layer
        if out_of_date and not self._reported:
            self._status.show_out_of_date(earlier_step=not self._settings_changed)
        elif self._reported and not out_of_date:
            self._status.show_output()
        self._reported = out_of_date
