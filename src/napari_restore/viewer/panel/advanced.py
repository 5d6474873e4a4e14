"""The collapsible part of a panel: the choice of solver, its parameters, and when to stop."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QComboBox, QVBoxLayout, QWidget

from napari_restore.models.methods import Method
from napari_restore.models.parameters import Parameters
from napari_restore.schema import fields_by_key
from napari_restore.tasks.sweep import SOLVER_PREFIX
from napari_restore.viewer.controls import collapsible_heading
from napari_restore.viewer.form import ParameterForm, add_row, form_layout
from napari_restore.viewer.running.worker import RunUpdate


class AdvancedSettings(QWidget):
    """Forms for the task's settings named in `options`, the stop rules, and the chosen solver."""

    changed = Signal()

    def __init__(self, task: type[Any], options: Sequence[str], model: QComboBox) -> None:
        super().__init__()
        self._task, self._methods, self._model = task, task.methods, model
        self.chosen: dict[str, Any] = {}
        """The automatic values of the latest run, by the names that a sweep takes."""
        self.options = ParameterForm(task, options)
        self.stop_rules = ParameterForm(task, ("tolerance", "max_iterations"))
        self.solver = QComboBox()
        # A form for each solver, so that typed values are kept when the solver changes.
        self._forms = {method: ParameterForm(method.parameters) for method in task.methods}

        solver_row = form_layout()
        tooltip = "The algorithm that minimises the model's energy. In brackets is its name in Python."
        add_row(solver_row, "Solver", self.solver, tooltip)
        self._body = QWidget()
        layout = QVBoxLayout(self._body)
        layout.setContentsMargins(0, 4, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.options)
        layout.addWidget(self.stop_rules)
        layout.addSpacing(6)
        layout.addLayout(solver_row)
        for form in self._forms.values():
            layout.addWidget(form)

        self.toggle = collapsible_heading(
            "Advanced", self._body, "Show or hide the stop rules, the solver and its parameters."
        )
        outer = QVBoxLayout(self)
        outer.setContentsMargins(0, 0, 0, 0)
        outer.setSpacing(0)
        outer.addWidget(self.toggle)
        outer.addWidget(self._body)
        self.solver.currentIndexChanged.connect(self._show_form)
        model.currentIndexChanged.connect(self._offer_solvers)
        for form in (self.options, self.stop_rules, *self._forms.values()):
            for field in form.inputs.values():
                field.changed.connect(self._on_edit)
        self._offer_solvers()

    @property
    def method(self) -> Method:
        return self._offered[self.solver.currentIndex()]

    @property
    def parameters(self) -> ParameterForm:
        return self._forms[self.method]

    def choose(self, method: Method) -> None:
        self._model.setCurrentIndex(self._model.findData(method.model))
        self.solver.setCurrentIndex(self.solver.findData(method.solver))

    def _offer_solvers(self) -> None:
        self._offered = [method for method in self._methods if method.model == self._model.currentData()]
        self.solver.clear()
        for at, method in enumerate(self._offered):
            self.solver.addItem(method.parameters.full_label(), method.solver)
            self.solver.setItemData(at, method.parameters.hint, Qt.ItemDataRole.ToolTipRole)

    def arguments(self, method: Method | None = None) -> dict[str, Any]:
        """Keyword arguments for the task, by default with the chosen method. Raises ValueError."""
        method = method or self.method
        if self.stop_rules.values()["max_iterations"] == 0:
            raise ValueError(
                "Max iterations, under Advanced, must be at least 1. Empty the box for the default."
            )
        return {
            "model": method.model,
            "solver": method.parameters(**self._forms[method].values()),
            **self.options.values(),
            **self.stop_rules.values(),
        }

    def load(self, parameters: Parameters, settings: dict[str, Any]) -> None:
        """Show a recipe's settings, and its solver, which must be one of the current model's."""
        self.solver.setCurrentIndex(self.solver.findData(parameters.name))
        self.parameters.load(asdict(parameters))
        self.options.load(settings)
        self.stop_rules.load(settings)

    def show_chosen(self, solver: Parameters, update: RunUpdate) -> None:
        if type(solver) is not self.method.parameters:
            return
        chosen = {**update.chosen, "tolerance": update.tolerance, "max_iterations": update.max_iterations}
        if update.step is not None:
            chosen |= self._task.from_settings(update.step.settings).implied_settings()
        self.options.show_chosen(chosen)
        self.stop_rules.show_chosen(chosen)
        # The slices of a stack can differ in these, so only a run on one slice shows them.
        automatic: dict[str, Any] = dict(update.run.automatic_parameters()) if update.run else {}
        for key, item in fields_by_key(type(solver)).items():
            if key in automatic and not isinstance(automatic[key], str):
                automatic[key] = float(automatic[key]) * chosen["spread"] ** item.metadata["unit"]
        self.parameters.show_chosen(automatic)
        self.chosen = chosen | {SOLVER_PREFIX + key: value for key, value in automatic.items()}

    def _on_edit(self) -> None:
        self.changed.emit()

    def _show_form(self, index: int) -> None:
        if index >= 0:
            for method, form in self._forms.items():
                form.setVisible(method is self.method)
            self.changed.emit()
