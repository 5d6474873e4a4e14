"""The base class of every task's dock widget."""

import weakref
from contextlib import suppress
from typing import Any, ClassVar

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.notifications import show_warning
from qtpy.QtCore import QEvent, QSize, QTimer
from qtpy.QtWidgets import QFormLayout, QVBoxLayout, QWidget
from superqt.utils import qdebounced

from napari_restore.engine.recipe import Recipe
from napari_restore.tasks.registry import make_task
from napari_restore.viewer.controls import LayerChoice, button, row, scrolling
from napari_restore.viewer.docking import DockPanel, is_in_front
from napari_restore.viewer.form import add_row, form_layout
from napari_restore.viewer.layers.cursor_value import report_visible_value
from napari_restore.viewer.layers.layer_slice import LayerSlice, across_slices, slice_in_view
from napari_restore.viewer.layers.layer_stack import LayerStack
from napari_restore.viewer.layers.provenance import MASK_KEY, marks_of, source_of, steps_of
from napari_restore.viewer.layers.result import ResultLayer, result_events
from napari_restore.viewer.layers.value_unit import assume_unit, value_unit
from napari_restore.viewer.panel.ct_window import WindowChoice
from napari_restore.viewer.panel.kept_results import KeptResults
from napari_restore.viewer.panel.recipe_menu import RecipeButton
from napari_restore.viewer.panel.result_bar import ResultBar
from napari_restore.viewer.panel.result_state import ResultState
from napari_restore.viewer.panel.save_button import SaveButton
from napari_restore.viewer.panel.scope import ScopeChoice
from napari_restore.viewer.panel.status import RunStatus
from napari_restore.viewer.planes import PlaneChoice
from napari_restore.viewer.running.controller import RunController, State
from napari_restore.viewer.running.request import Request, RunInputs
from napari_restore.viewer.running.runner import POLL_MS
from napari_restore.viewer.running.warm_up import warm_up
from napari_restore.viewer.running.worker import RunOptions, RunUpdate
from napari_restore.viewer.script import Code, Step, StepRecorder, run_lines, script


class RestorePanel(DockPanel):
    """Runs a task on a layer. Below the widget's own rows come Run, the status and the result's buttons.

    A widget sets `task` and `result_suffix`, and overrides what it needs from `add_rows` to `refresh`.
    """

    task: ClassVar[str]
    result_suffix: ClassVar[str]
    hint = "Press Run. No setting needs changing first."
    layer_types: ClassVar[tuple[type[Layer], ...]] = (Image,)
    input_unit = ""  # assumed for an image without a unit, once the task has worked on it
    follows_slider = True  # whether a result on one slice is made again for each slice that comes into view

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        report_visible_value(self.viewer)
        self.closed = False
        self._image_was_picked = False  # by the user, in this panel
        self._started_on: tuple[list[int], str] = [], ""  # the axes and the slice of the latest run
        self._create_parts()
        self._lay_out()
        self.prepare_for_docking()
        self._connect_signals()
        self._on_image_changed()
        self._take_latest_result()
        warm_up(self.task, self._slice_to_warm_up_on())

    def add_rows(self, form: QFormLayout) -> None:
        """Lay out every row above Run. Connect each own control to `rerun` or to `controller.invalidate`."""
        self.add_image_rows(form)

    def add_image_rows(self, form: QFormLayout, *, regions: bool = True) -> None:
        """The rows from Image to Work on, which every widget has. Without `regions`, slices are whole."""
        add_row(form, "Image", self.image, "The layer to restore.")
        self.planes.add_row(form)
        self.ct_window.add_row(form)
        self.scope.add_rows(form, volume=self.offers_volume, regions=regions)

    def add_sections(self, column: QVBoxLayout) -> None:
        """Lay out what comes below the result's buttons."""
        column.addStretch()

    @property
    def offers_volume(self) -> bool:
        return False

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        """Read the task's own controls, as keyword arguments. Raises ValueError if one is invalid."""
        return {}

    def describe(self) -> str:
        """A few words on what is given as an array, such as a mask, for the name of a kept result."""
        return ""

    def current_settings(self) -> dict[str, Any]:
        """All that the controls say, to tell whether the result is out of date. Raises ValueError."""
        return self._recipe_settings()

    def python_arguments(self, inputs: RunInputs) -> Code:
        """Its mask or PSF, for Copy as Python. Raises ValueError if no expression gives that."""
        return {}

    def load(self, task: Any) -> None:
        """Set the task's own controls from a recipe, given as its checked `Task`."""

    def show_chosen(self, chosen: dict[str, Any], unit: str) -> None:
        """Show the values that a run chose automatically. `chosen` is empty when the image has changed."""

    @staticmethod
    def may_mark_region(layer: Layer) -> bool:
        return True

    def request(self, inputs: RunInputs) -> Request:
        return Request(inputs, self.describe(), inputs.run_factory(**self.arguments(inputs)))

    def draw(self, request: Request, update: RunUpdate) -> RunUpdate:
        """Show `update` in the result layer, and return the update to report."""
        if self.input_unit and update.iteration and not value_unit(request.inputs.source):
            assume_unit(request.inputs.source, self.input_unit)
            self.ct_window.refresh()
        self.result.show(request.inputs.source, request.inputs.layer_slice, update)
        return update

    def refresh(self) -> None:
        """Enable the controls that suit the controller's state."""
        running = self.controller.running
        self.image.follows_selection = not self.controller.running_on_stack  # a click must not end a long run
        busy = running or self.save_button.busy
        self.run_button.setEnabled(not busy and self.image.layer is not None)
        self.stop_button.setEnabled(busy)
        self.save_button.setEnabled(not busy and self.result.latest is not None)
        if not running:
            self._poll_timer.stop()
        elif not self._poll_timer.isActive():
            self._poll_timer.start(POLL_MS)

    def read_inputs(self, *, one_slice: bool = False, whole: bool = False) -> RunInputs:
        """`one_slice` overrides the choice of slices, and `whole` the region. Raises ValueError."""
        if (source := self.image.layer) is None:
            raise ValueError("No image is open. Open one first.")
        layer_slice = slice_in_view(source, self.viewer.dims)
        if not whole:
            layer_slice = layer_slice.cropped(self.scope.box(layer_slice))
        if one_slice or self.scope.one_slice:
            return RunInputs(self.task, source, layer_slice, {})
        stack = LayerStack.of(source, layer_slice, self.scope.volume)
        return RunInputs(self.task, source, across_slices(source, layer_slice, self.viewer.dims), {}, stack)

    def run(self) -> None:
        """Start a run with the current settings, in place of the one in progress."""
        if self.image.layer is not None:
            with self.controller.reporting_errors():
                request = self.request(self.read_inputs())
                if self.result.is_stack and self.result.source is self.image.layer:
                    request = request.replacing(self._result_state.checkpoint)
                self.controller.start([(request, self._run_options(request))])

    def rerun(self) -> None:
        """Call this when a setting changes. It runs again if both this run and the last are on one slice."""
        self.controller.invalidate()
        if self.controller.last_run_on_slice and self.scope.one_slice:
            self._run_soon()

    def sizeHint(self) -> QSize:
        return QSize(380, 640)

    def changeEvent(self, event: QEvent | None) -> None:
        # napari closes a dock by removing the panel from it.
        if event is not None and event.type() == QEvent.Type.ParentChange:
            self.closed = self.parent() is None
            if self.closed:
                self._drop_run()
                self.result.show_before(False)
        super().changeEvent(event)

    def _create_parts(self) -> None:
        viewer, types = self.viewer, self.layer_types
        controller = self.controller = RunController(self.draw)
        result = self.result = ResultLayer(viewer, self.result_suffix)
        self.image = LayerChoice(
            viewer.layers,
            lambda layer: isinstance(layer, types) and not result.owns(layer),
            "No image is open",
        )
        self.image.ignores = lambda layer: result.has_made(layer) or MASK_KEY in layer.metadata
        self.planes = PlaneChoice(viewer)
        self.ct_window = WindowChoice(viewer.layers, self.image)
        self.scope = ScopeChoice(viewer, self.image, self.may_mark_region)
        self.run_button = button("Run", "Restore the image. The source is not changed.")
        self.run_button.setObjectName("run")
        self.stop_button = button(
            "Stop", "End the run and keep its latest image, or its finished slices. Also cancels saving."
        )
        self.status = RunStatus(controller, self.image, result, self.hint)
        self.save_button = SaveButton(result, self.status)
        self.recipe_button = RecipeButton(
            self.task, self.recipe, self.load_recipe, self.status.line, self._steps_of_image, self._script
        )
        self._step_recorder = StepRecorder(controller, self.python_arguments, result)
        self._kept = KeptResults(viewer.layers, controller, result, self.image, self.status)
        self.result_bar = ResultBar(viewer, controller, result, self._kept)
        self._result_state = ResultState(controller, result, self.image, self.status)
        self._run_soon = qdebounced(self.run, timeout=80, parent=self)
        self._follow_slider_soon = qdebounced(self._follow_slider, timeout=150, parent=self)
        self._poll_timer = QTimer(self)

    def _lay_out(self) -> None:
        content, form = QWidget(), form_layout()
        self.add_rows(form)
        column = QVBoxLayout(content)
        column.setContentsMargins(8, 8, 8, 4)
        column.addLayout(form)
        buttons = row(
            (self.run_button, 2), (self.stop_button, 1), (self.save_button, 1), (self.recipe_button, 1)
        )
        for part in (buttons, self.status, self.result_bar):
            column.addWidget(part)
        self.add_sections(column)
        self.scroll_area = scrolling(content)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.scroll_area)

    def _connect_signals(self) -> None:
        controller = self.controller
        controller.read_settings = self.current_settings
        self.run_button.clicked.connect(self.run)
        self.stop_button.clicked.connect(controller.stop)
        self.stop_button.clicked.connect(self.save_button.cancel)
        self.save_button.busy_changed.connect(self.refresh)
        self.viewer.layers.events.removed.connect(self._on_layer_removed)
        self.viewer.layers.selection.events.active.connect(self._on_selected)
        self.viewer.dims.events.point.connect(self._on_slider_moved)
        self._poll_timer.timeout.connect(controller.runner.poll)
        self.image.changed.connect(self._on_image_changed)
        self.image.activated.connect(self._on_image_picked)
        result_events.finished.connect(self._on_result_finished)
        self.result.deleted.connect(self._drop_run)
        controller.starting.connect(self._remember_slice)
        controller.changed.connect(self.refresh)
        controller.updated.connect(self._on_update)
        for signal in (controller.starting, controller.failed, self.stop_button.clicked, self.scope.changed):
            signal.connect(self._run_soon.cancel)
        # A lambda would crash here: the garbage collector clears it before it destroys a closed panel.
        self.destroyed.connect(weakref.finalize(self, controller.runner.cancel))

    def _slice_to_warm_up_on(self) -> LayerSlice | None:
        with suppress(ValueError):  # there is no image, or no slice here
            return self.read_inputs(one_slice=True, whole=True).layer_slice
        return None

    def _run_options(self, request: Request) -> RunOptions:
        return RunOptions() if request.inputs.stack is None else RunOptions(first_preview=0)

    def _recipe_settings(self) -> dict[str, Any]:
        inputs = self.read_inputs(whole=True)
        return make_task(self.task, inputs.arguments(**self.arguments(inputs))).settings()

    def recipe(self) -> Recipe:
        """The image's steps, then the current settings, with the automatic values of their result."""
        settings, update = self._recipe_settings(), self.result.update
        made = update.recipe if update and self.result.source is self.image.layer else None
        own = made if made and made.settings == settings else Recipe(self.task, settings)
        return own.after(self._steps_of_image())

    def _script(self, loaded: Code) -> tuple[str, int]:
        inputs, recipe = self.read_inputs(), Recipe(self.task, self._recipe_settings())
        lines = run_lines(recipe, inputs, {**loaded, **self.python_arguments(inputs)})
        return script(Step.on(inputs.source, lines), self.viewer.layers)

    def _steps_of_image(self) -> Recipe | None:
        return steps_of(self.image.layer)

    def load_recipe(self, recipe: Recipe) -> None:
        task = make_task(recipe.task, recipe.settings)
        self._load_shared(task, recipe.settings)
        if task.spacing and self.image.layer is not None:
            own = self.read_inputs(one_slice=not task.volume, whole=True).arguments()["spacing"]
            given = np.array(task.spacing[-len(own) :])
            if len(given) == len(own) and not np.allclose(given / given[-1], np.divide(own, own[-1])):
                show_warning("The recipe was made for pixels of another shape. This layer's spacing is used.")
        self.load(task)
        self.rerun()

    def _load_shared(self, task: Any, settings: dict[str, Any]) -> None:
        """Set the base class's controls from a recipe's `settings`, which `task` has checked."""
        self.scope.set_volume(task.volume)

    def _drop_run(self) -> None:
        self._run_soon.cancel()
        self.controller.drop()

    def _on_layer_removed(self, event: Any = None) -> None:
        self.refresh()  # it may be a kept result, which can then no longer be saved

    def _on_selected(self, event: Any = None) -> None:
        """Selecting the panel's own result returns it to that result's source."""
        result, active = self.result, self.viewer.layers.selection.active
        if active is not None and active is result.layer and self.image.follows_selection:
            with suppress(ValueError):  # the source is being removed
                self.image.choose(result.source)

    def _on_slider_moved(self, event: Any = None) -> None:
        if not self.closed and self.follows_slider:
            self._follow_slider_soon()

    def _follow_slider(self) -> None:
        """Run on the slice in view if the result is of another slice in the same plane."""
        controller, (axes, label) = self.controller, self._started_on
        is_live = controller.state in (State.RUNNING, State.FINISHED) and controller.last_run_on_slice
        is_free = not (controller.queue or self.save_button.busy)
        if is_live and is_free and self.scope.one_slice and is_in_front(self):
            with suppress(ValueError):  # the image has no slice here
                shown = self.read_inputs().layer_slice
                if shown.axes == axes and shown.label != label:
                    self.run()

    def _remember_slice(self, request: Request) -> None:
        self._started_on = request.inputs.layer_slice.axes, request.inputs.layer_slice.label

    def _take_latest_result(self) -> None:
        """Go on from the finished results that cover the image, as those are what the user sees."""
        for layer in reversed(self.viewer.layers):
            if self._follows(layer):
                self.image.choose(layer)
                return self._take_latest_result()

    def _follows(self, layer: Layer) -> bool:
        """Whether `layer` is another task's result of the image, and is fit to be the next input."""
        steps = steps_of(layer)
        if steps is None or steps.task == self.task or marks_of(layer) or not layer.visible:
            return False
        return self.image.layer is not None and source_of(layer) is self.image.layer

    def _on_result_finished(self, layer: Image) -> None:
        is_in_use = self._image_was_picked or self.result.latest is not None or self.controller.running
        if not (self.closed or is_in_use) and layer in self.viewer.layers and self._follows(layer):
            self.image.choose(layer)

    def _on_image_picked(self) -> None:
        self._image_was_picked = True

    def _on_image_changed(self) -> None:
        self._image_was_picked = False
        self.controller.reset()
        self.show_chosen({}, "")
        self.status.show_hint()

    def _on_update(self, request: Request, update: RunUpdate) -> None:
        self.show_chosen(update.chosen, request.inputs.layer_slice.unit)
