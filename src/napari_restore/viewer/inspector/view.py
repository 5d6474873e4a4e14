"""The part of a widget that records and plots its runs."""

from collections.abc import Callable
from difflib import SequenceMatcher
from weakref import WeakKeyDictionary

from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QVBoxLayout, QWidget

from napari_restore.viewer.controls import LayerChoice, button, row
from napari_restore.viewer.form import set_tooltip
from napari_restore.viewer.inspector.chart import chart_of
from napari_restore.viewer.inspector.history import Record
from napari_restore.viewer.inspector.plot import STYLES, ConvergencePlot
from napari_restore.viewer.inspector.reference import ReferenceScores, reference_slice
from napari_restore.viewer.labels import describe_settings
from napari_restore.viewer.layers.provenance import SOURCE_KEY
from napari_restore.viewer.layers.result import ResultLayer
from napari_restore.viewer.running.controller import RunController
from napari_restore.viewer.running.recorder import Recorder
from napari_restore.viewer.running.request import Request
from napari_restore.viewer.running.worker import RunOptions, RunUpdate

_ENDINGS = {"max_iterations": "reached its limit", "cancelled": "stopped"}


class Inspector(QWidget):
    """The scores, the small plot and Inspect. The dock's page lays out the controls of what is recorded."""

    records_changed = Signal()

    def __init__(
        self, viewer: Viewer, controller: RunController, result: ResultLayer, image: LayerChoice
    ) -> None:
        super().__init__()
        self.viewer, self.controller, self.result, self.image = viewer, controller, result, image
        self.records: list[Record] = []
        self.next_description = ""  # of the next record, in place of its settings
        self.previews_every_iteration = self.follows_fields = False
        self._recorded: Request | None = None  # the request of the latest record
        self._named = False  # whether that record has its final description
        self._shown_image: Layer | None = None
        self._records_by_image: WeakKeyDictionary[Layer, list[Record]] = WeakKeyDictionary()
        self.plot = ConvergencePlot()
        self.inspect_button = button(
            "Inspect", "Open the Convergence dock: a large plot, and tools to study runs."
        )
        self.scored = QCheckBox("Score against")
        self.reference = LayerChoice(
            viewer.layers,
            lambda layer: isinstance(layer, Image) and layer is not image.layer and not result.owns(layer),
            "No other image",
            preference=lambda layer: -_reference_score(layer, image.layer),
        )
        for part in (self.scored, self.reference):
            set_tooltip(
                part, "A clean image. Tick to compare the input and the result with it, by PSNR and SSIM."
            )
        self.every_iteration = QCheckBox("Measure every iteration")
        set_tooltip(self.every_iteration, "Leave no gaps in the curves of the next runs. They take longer.")
        self.scores = ReferenceScores(self.scored, self.reference, controller, viewer, result)
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addWidget(self.scores)
        column.addWidget(self.plot, 1)
        column.addWidget(row((self.inspect_button, 1)))
        self.records_changed.connect(self._draw)
        controller.updated.connect(self._record)
        controller.changed.connect(self._release_request)

    def run_options(self, request: Request) -> RunOptions:
        """The options for a new run on one slice. Raises ValueError if the reference has no slice here."""
        layer = self.reference.layer if self.scored.isChecked() else None
        reference = (
            None if layer is None else reference_slice(layer, request.inputs.layer_slice, self.viewer.dims)
        )
        recorder = Recorder(reference, every_iteration=self.every_iteration.isChecked())
        recorder.follows_fields = self.follows_fields
        return RunOptions(recorder, previews_every_iteration=self.previews_every_iteration)

    def show_runs_of_image(self) -> None:
        """Show the runs on the chosen image, and keep those on the one before for its return."""
        if self._shown_image is not None:
            self._records_by_image[self._shown_image] = self.records
        layer = self._shown_image = self.image.layer
        self.records = [] if layer is None else self._records_by_image.get(layer, [])
        self._recorded = None
        self.scored.setChecked(False)
        self.reference.refresh()
        self.records_changed.emit()

    def clear_earlier(self) -> None:
        self.records = self.records[-1:]
        self.records_changed.emit()

    def _record(self, request: Request, update: RunUpdate) -> None:
        if request is not self._recorded:
            retained = [record for record in self.records if record.retained][1 - STYLES :]
            self.records = [
                *retained,
                Record(retained[-1].number + 1 if retained else 1, self.next_description),
            ]
            self._recorded, self._named = request, bool(self.next_description)
        record = self.records[-1]
        if not self._named:
            record.description = _describe(request, update)
        record.history, record.inner_residuals = update.history, update.inner_residuals
        record.initial = update.recorder.initial if update.recorder else {}
        record.tolerance, record.stage_names = update.tolerance, update.stage_names
        record.ending = _ENDINGS.get(update.stop_reason or "", update.stop_reason or "")
        record.retained |= update.inspectable
        self.records_changed.emit()

    def _release_request(self) -> None:
        if self.controller.output is None and not self.controller.running:
            self._recorded = None  # it holds pixels

    def _draw(self) -> None:
        self.plot.draw(chart_of(self.records))


def _describe(request: Request, update: RunUpdate) -> str:
    inputs, recipe = request.inputs, update.recipe or update.step
    method = {key: inputs.settings.get(key) for key in ("solver", "model")}
    given = {key: value for key, value in (recipe.settings if recipe else {}).items() if key not in method}
    words = describe_settings(inputs.task, method | given)
    return ", ".join(filter(None, (words, inputs.layer_slice.label))) or "defaults"


def _reference_score(layer: Layer, source: Layer | None) -> float:
    """How likely `layer` is the clean version of `source`: it has a similar name, and is not a result."""
    if source is None or SOURCE_KEY in layer.metadata or layer.name.endswith("PSF"):
        return -1
    return SequenceMatcher(a=layer.name, b=source.name).ratio()


SliceRequest = Callable[..., Request]
"""Makes a request for the slice in view. Keywords replace the panel's own settings."""
