"""The base class of the widgets that plot their runs and have a page in the Convergence dock."""

from dataclasses import replace
from typing import Any, ClassVar

from qtpy.QtCore import QEvent, QTimer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from napari_restore.models.methods import Method
from napari_restore.models.parameters import Parameters
from napari_restore.tasks.registry import TASKS, methods_for
from napari_restore.viewer.docking import guard_wheel
from napari_restore.viewer.inspector.compare_tab import CompareTab
from napari_restore.viewer.inspector.dock import find_dock, open_dock
from napari_restore.viewer.inspector.fields_tab import FieldsTab
from napari_restore.viewer.inspector.run_tab import RunTab
from napari_restore.viewer.inspector.view import Inspector
from napari_restore.viewer.inspector.workbench import Workbench
from napari_restore.viewer.panel.base import RestorePanel
from napari_restore.viewer.running.request import Request
from napari_restore.viewer.running.worker import RunOptions
from napari_restore.viewer.sweep.view import SweepView


class InspectedPanel(RestorePanel):
    """Adds the small plot and Inspect below the result's buttons. Its task needs no methods."""

    own_fields: ClassVar[tuple[str, ...]] = ()  # the solver's variables that are not on the image's grid
    previews_every_iteration: ClassVar[bool] = False

    def add_sections(self, column: QVBoxLayout) -> None:
        column.addWidget(self.inspector, 1)

    def inspect(self) -> None:
        """Open the Convergence dock on this widget's page."""
        open_dock(self.viewer, self.workbench)
        self._reveal_timer.start(0)  # once the dock has taken its height from this widget

    def changeEvent(self, event: QEvent | None) -> None:
        super().changeEvent(event)
        if event is not None and event.type() == QEvent.Type.ParentChange and self.closed:
            self.workbench.fields.switch_off()
            if (dock := self.workbench.parentWidget()) is not self.inspector:
                self.viewer.window.remove_dock_widget(dock)

    def _create_parts(self) -> None:
        super()._create_parts()
        inspector = self.inspector = Inspector(self.viewer, self.controller, self.result, self.image)
        inspector.previews_every_iteration = self.previews_every_iteration
        self.workbench = Workbench(
            inspector,
            RunTab(inspector, self._slice_request, self.result_bar.removed_button),
            FieldsTab(inspector, self.own_fields),
            CompareTab(inspector, self._slice_request, methods_for(self.task), self._typed_parameters),
            self._make_sweep,
        )
        self.workbench.title.setText(TASKS[self.task].command.capitalize())
        self.workbench.return_to_widget()
        self._reveal_timer = QTimer(self)
        self._reveal_timer.setSingleShot(True)

    def _connect_signals(self) -> None:
        super()._connect_signals()
        self.inspector.inspect_button.clicked.connect(self.inspect)
        self._reveal_timer.timeout.connect(self._reveal_run_button)
        self.controller.starting.connect(self._take_dock)

    def _apply_theme(self, event: Any = None) -> None:
        super()._apply_theme()
        self.workbench.setStyleSheet(self.styleSheet())
        for plot in (self.inspector.plot, self.workbench.plot):
            plot.set_theme(self.viewer.theme)

    def _run_options(self, request: Request) -> RunOptions:
        return super()._run_options(request) if request.inputs.stack else self.inspector.run_options(request)

    def _slice_request(self, **settings: Any) -> Request:
        inputs = self.read_inputs(one_slice=True)
        return self.request(replace(inputs, settings=inputs.settings | settings))

    def _typed_parameters(self, method: Method) -> Parameters:
        return method.parameters()

    def _make_sweep(self) -> QWidget:
        guard_wheel(view := SweepView(self))
        return view

    def _take_dock(self) -> None:
        if not self.closed and (dock := find_dock(self.viewer)) is not None:
            dock.show_page(self.workbench)

    def _reveal_run_button(self) -> None:
        self.scroll_area.ensureWidgetVisible(self.run_button, 0, 40)

    def _on_image_changed(self) -> None:
        super()._on_image_changed()
        self.inspector.show_runs_of_image()
