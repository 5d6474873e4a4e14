"""The dock panel that every task's widget is built on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from napari.utils.notifications import Notification, notification_manager
from napari.utils.theme import get_theme
from qtpy.QtCore import QEvent, QSize, Qt, QTimer
from qtpy.QtWidgets import QComboBox, QFrame, QHBoxLayout, QPushButton, QScrollArea, QVBoxLayout, QWidget

import napari_restore
from napari_restore.models.table import MODEL_LABELS, methods_for
from napari_restore.viewer.advanced import AdvancedSettings
from napari_restore.viewer.controls import ImageChoice
from napari_restore.viewer.form import add_row, form_layout
from napari_restore.viewer.plane import Plane, plane_in_view
from napari_restore.viewer.plot import ConvergencePlot
from napari_restore.viewer.result import ResultLayer
from napari_restore.viewer.status import RunStatus
from napari_restore.viewer.worker import Frame, Runner

if TYPE_CHECKING:
    from napari import Viewer
    from napari.layers import Image
    from qtpy.QtWidgets import QFormLayout

    from napari_restore.engine.run import Run

_RERUN_DELAY_MS = 80
_STYLE = """
QPushButton#run {{ font-weight: bold; }}
QPushButton#run:enabled {{ background-color: {accent}; }}
QProgressBar {{ border: none; background-color: {track}; }}
QProgressBar::chunk {{ background-color: {accent}; }}
QLabel#caption {{ color: {faint}; padding: 0; }}
QDoubleSpinBox {{ min-width: 36px; }}
"""


@dataclass(frozen=True)
class Request:
    """What a task's own controls ask for, noted when a run starts."""

    description: str
    """Goes into the name of a kept result, such as "strength 1.5"."""
    arguments: Callable[[np.ndarray], dict[str, Any]]
    """Makes the task's keyword arguments from the slice's pixels. It is called on the worker's thread."""


@dataclass(frozen=True)
class _Target:
    source: Image
    plane: Plane
    description: str


class RestorePanel(QWidget):
    """Image and model, run controls, the result's toggles, the plot and Advanced.

    A task sets the three class attributes, and implements `add_controls` and `request`.
    """

    task: ClassVar[str]
    result_suffix: ClassVar[str]
    options: ClassVar[type]
    """A dataclass of the task's keyword arguments that belong under Advanced."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__()
        # Through napari's proxy each access yields a new wrapper, and layers could not be told apart.
        self.viewer: Viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self._target: _Target | None = None
        self._description = ""  # of the run that made the result in view
        self._live = False
        self.runner = Runner(self)
        self.result = ResultLayer(self.viewer.layers, self.result_suffix)
        self._rerun_timer = QTimer(self)
        self._rerun_timer.setSingleShot(True)
        self._rerun_timer.setInterval(_RERUN_DELAY_MS)

        methods = methods_for(self.task)
        self.image = ImageChoice(self.viewer.layers, excluded=self.result.owns)
        self.model = QComboBox()
        for model in dict.fromkeys(method.model for method in methods):
            self.model.addItem(MODEL_LABELS[model], model)
        self.run_button = _button("Run", "Restore the slice in view. The source is not changed.")
        self.run_button.setObjectName("run")
        self.stop_button = _button("Stop", "End the run and keep its latest image.")
        self.before_button = _button("Show before", "Flip between source and result.", checkable=True)
        self.removed_button = _button(
            "Show removed", "Show source minus result. Vessels here mean lost detail.", checkable=True
        )
        self.keep_button = _button("Keep", "Make the result a layer of its own, which no run replaces.")
        self.status = RunStatus()
        self.plot = ConvergencePlot()
        self.advanced = AdvancedSettings(methods, self.options)
        self._lay_out()
        self._connect()
        self._apply_theme()
        self._on_image_changed()

    def add_controls(self, settings: QFormLayout) -> None:
        """Add the task's own rows, under Image and Model."""
        raise NotImplementedError

    def request(self, plane: Plane) -> Request:
        """Read the task's controls for a run on `plane`. Raises ValueError if they will not do."""
        raise NotImplementedError

    def show_chosen(self, chosen: dict[str, Any], unit: str) -> None:
        """Show what a run chose by itself. `chosen` is empty when the image has changed."""

    def run(self) -> None:
        """Restore the slice in view, dropping the run under way."""
        self._rerun_timer.stop()
        if (source := self.image.layer) is None:
            return
        try:
            plane = plane_in_view(source, self.viewer.dims)
            request = self.request(plane)
            settings = self.advanced.arguments()
        except (ValueError, TypeError) as error:
            self._on_failed(error)
            return
        task = self.task  # the job must not hold the panel, or the worker's thread might destroy it

        def job() -> tuple[np.ndarray, Run]:
            pixels = plane.read()
            return pixels, napari_restore.start(
                task,
                pixels,
                channel_axis=plane.channel_axis,
                spacing=plane.spacing,
                ignore=plane.ignored(pixels),
                **settings,
                **request.arguments(pixels),
            )

        self._target = _Target(source, plane, f"{settings['model']}, {request.description}")
        self._live = True
        self.runner.start(job)
        self.status.say("Starting…")
        self._update_buttons()

    def rerun(self) -> None:
        """Run again shortly, if this image has been run before."""
        if self._live:
            self._rerun_timer.start()

    def stop(self) -> None:
        self._rerun_timer.stop()
        self.runner.stop()

    def sizeHint(self) -> QSize:
        return QSize(380, 640)

    def changeEvent(self, event: QEvent | None) -> None:
        # napari closes a dock by taking the panel out of it.
        if event is not None and event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self._abandon()
            self.result.show_before(False)
        super().changeEvent(event)

    def _lay_out(self) -> None:
        settings = form_layout()
        add_row(settings, "Image", self.image, "The layer to restore; of a stack, the slice in view.")
        add_row(settings, "Model", self.model, "What a clean image is taken to look like.")
        self.add_controls(settings)
        content = QWidget()
        column = QVBoxLayout(content)
        column.setContentsMargins(8, 8, 8, 4)
        column.addLayout(settings)
        column.addLayout(_row((self.run_button, 2), (self.stop_button, 1)))
        column.addWidget(self.status)
        column.addLayout(_row((self.before_button, 1), (self.removed_button, 1), (self.keep_button, 1)))
        column.addWidget(self.plot, 1)
        column.addWidget(self.advanced)
        self.scroll_area = QScrollArea()
        self.scroll_area.setWidgetResizable(True)
        self.scroll_area.setFrameShape(QFrame.Shape.NoFrame)
        self.scroll_area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.scroll_area.setMinimumWidth(340)
        self.scroll_area.setWidget(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.scroll_area)

    def _connect(self) -> None:
        self.image.changed.connect(self._on_image_changed)
        self.model.currentIndexChanged.connect(self._on_model_changed)
        self.run_button.clicked.connect(self.run)
        self.stop_button.clicked.connect(self.stop)
        self.before_button.toggled.connect(self.result.show_before)
        self.removed_button.toggled.connect(self.result.show_removed)
        self.keep_button.clicked.connect(self._keep)
        self._rerun_timer.timeout.connect(self.run)
        self.runner.compiling.connect(self._on_compiling)
        self.runner.previewed.connect(self._on_frame)
        self.runner.finished.connect(self._on_frame)
        self.runner.failed.connect(self._on_failed)
        self.runner.dropped.connect(self._on_dropped)
        self.result.changed.connect(self._update_buttons)
        self.result.deleted.connect(self._abandon)
        self.viewer.events.theme.connect(self._apply_theme)

    def _apply_theme(self, event: Any = None) -> None:
        theme = get_theme(self.viewer.theme)
        faint = "rgba({}, {}, {}, 170)".format(*theme.text.as_rgb_tuple())
        self.setStyleSheet(
            _STYLE.format(accent=theme.current.as_hex(), track=theme.primary.as_hex(), faint=faint)
        )
        self.plot.set_theme(self.viewer.theme)

    def _update_buttons(self) -> None:
        running, has_result = self.runner.running, self.result.layer is not None
        self.run_button.setEnabled(not running and self.image.layer is not None)
        self.stop_button.setEnabled(running)
        self.keep_button.setEnabled(has_result and not running)
        self.before_button.setEnabled(has_result)
        self.before_button.setChecked(self.result.showing_before)
        self.removed_button.setEnabled(has_result)
        self.removed_button.setChecked(self.result.removed_layer is not None)

    def _abandon(self) -> None:
        self._rerun_timer.stop()
        self.runner.drop()

    def _keep(self) -> None:
        self.result.keep(self._description)
        self.image.refresh()

    def _on_image_changed(self) -> None:
        self._abandon()
        self._live = False
        self.plot.draw({}, 0.0)
        self.show_chosen({}, "")
        if self.image.layer is None:
            self.status.say("Open an image, or try one from File > Open Sample > Restore.")
        else:
            self.status.say("Press Run. No setting needs changing first.")
        self._update_buttons()

    def _on_model_changed(self) -> None:
        self.advanced.set_model(self.model.currentData())

    def _on_compiling(self) -> None:
        self.status.say("Compiling the solver. This takes some seconds, the first time only.", busy=True)

    def _on_frame(self, frame: Frame) -> None:
        target = self._target
        assert target is not None
        try:
            self.result.show(target.source, target.plane, frame)
            self.plot.draw(frame.history, frame.tolerance)
        except Exception as error:
            self._on_failed(error)
            return
        self._description = target.description
        self.status.report(frame, target.plane.label)
        self.advanced.show_chosen(frame)
        self.show_chosen(frame.chosen, target.plane.unit)
        if not self.runner.running:
            self._target = None
        self._update_buttons()

    def _on_dropped(self) -> None:
        self._target = None
        self.status.say("Stopped.")
        self._update_buttons()

    def _on_failed(self, error: BaseException) -> None:
        self._abandon()
        self._target = None
        self.status.say(f"Failed: {str(error) or type(error).__name__}")
        self._update_buttons()
        notification_manager.dispatch(Notification.from_exception(error))


def _button(text: str, tooltip: str, *, checkable: bool = False) -> QPushButton:
    button = QPushButton(text)
    button.setToolTip(tooltip)
    button.setCheckable(checkable)
    return button


def _row(*buttons: tuple[QPushButton, int]) -> QHBoxLayout:
    row = QHBoxLayout()
    for button, stretch in buttons:
        row.addWidget(button, stretch)
    return row
