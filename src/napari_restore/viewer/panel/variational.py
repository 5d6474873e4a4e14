"""The base class of the widgets whose task has models and solvers."""

from dataclasses import replace
from typing import Any, ClassVar

from qtpy.QtCore import QSettings, Qt, Signal
from qtpy.QtWidgets import QButtonGroup, QFormLayout, QVBoxLayout, QWidget

from napari_restore.models.methods import Method
from napari_restore.models.parameters import Parameters
from napari_restore.tasks.registry import methods_for, task_class
from napari_restore.viewer.controls import button, choice
from napari_restore.viewer.form import add_row, horizontal, set_tooltip
from napari_restore.viewer.panel.advanced import AdvancedSettings
from napari_restore.viewer.panel.inspected import InspectedPanel
from napari_restore.viewer.running.request import Request, RunInputs
from napari_restore.viewer.running.worker import RunUpdate

_MODEL_TOOLTIP = "What a clean image is taken to look like. The first suits most."
_QUALITY_TOOLTIP = "Best refines the result of Fast with groups of similar patches."


class VariationalPanel(InspectedPanel):
    """Adds Advanced below the plot, and offers the rows Model and Quality."""

    options: ClassVar[tuple[str, ...]] = ()  # the task's settings that appear under Advanced
    quality: "QualityChoice | None" = None

    def add_model_rows(self, form: QFormLayout) -> None:
        """Model and Quality. Without these rows, a widget runs the first model and does not refine."""
        self.quality = QualityChoice(self.task)
        self.quality.changed.connect(self.rerun)
        add_row(form, "Model", self.model, _MODEL_TOOLTIP)
        add_row(form, "Quality", self.quality, _QUALITY_TOOLTIP)
        self.model.show()

    def add_sections(self, column: QVBoxLayout) -> None:
        super().add_sections(column)
        column.addWidget(self.advanced)

    @property
    def volume_methods(self) -> list[Method]:
        return [method for method in methods_for(self.task) if method.volume]

    @property
    def offers_volume(self) -> bool:
        return bool(self.volume_methods)

    def read_inputs(self, *, one_slice: bool = False, whole: bool = False) -> RunInputs:
        if not one_slice and (error := self._method_error()):
            raise ValueError(error)
        inputs = super().read_inputs(one_slice=one_slice, whole=whole)
        return replace(inputs, settings=self._solver_settings())

    def _create_parts(self) -> None:
        super()._create_parts()
        methods, self._shown_method_error = methods_for(self.task), ""
        self.model = choice({method.model: method.prior.label for method in methods})
        for method in methods:
            self.model.setItemData(
                self.model.findData(method.model), method.prior.hint, Qt.ItemDataRole.ToolTipRole
            )
        set_tooltip(self.model, _MODEL_TOOLTIP)
        parent: Any = self
        self.model.setParent(parent)
        self.model.hide()  # until `add_model_rows` lays it out
        self.advanced = AdvancedSettings(task_class(self.task), self.options, self.model)

    def _connect_signals(self) -> None:
        super()._connect_signals()
        self.advanced.changed.connect(self.controller.invalidate)
        self.scope.slices.currentIndexChanged.connect(self._show_method_error)
        self.advanced.solver.currentIndexChanged.connect(self._show_method_error)
        self.advanced.solver.currentIndexChanged.connect(self._offer_comparison)
        self._offer_comparison()

    def _offer_comparison(self) -> None:
        if self.advanced.solver.currentIndex() >= 0:
            self.workbench.compare.offer(self.advanced.method)

    def _typed_parameters(self, method: Method) -> Parameters:
        return self.advanced.arguments(method)["solver"]

    def _solver_settings(self) -> dict[str, Any]:
        """Raises ValueError."""
        return self.advanced.arguments() | {"refine": self.quality is not None and self.quality.refine}

    def _load_shared(self, task: Any, settings: dict[str, Any]) -> None:
        super()._load_shared(task, settings)
        if self.quality is not None:
            self.quality.load(task.refine)
        self.model.setCurrentIndex(self.model.findData(task.method.model))
        self.advanced.load(task.parameters, settings)

    def _method_error(self) -> str:
        """Why the chosen method cannot work on the chosen slices; empty if it can."""
        if not self.scope.volume or (method := self.advanced.method).volume:
            return ""
        offered = "; ".join(other.label for other in self.volume_methods)
        return f"Volume is not offered for {method.label}. Choose All slices, or one of: {offered}."

    def _show_method_error(self) -> None:
        error = self._method_error()
        if not self.controller.running and (error or self.status.line.text() == self._shown_method_error):
            self.status.show_message(error or self.hint)
        self._shown_method_error = error

    def _on_update(self, request: Request, update: RunUpdate) -> None:
        self.advanced.show_chosen(request.inputs.settings["solver"], update)
        super()._on_update(request, update)


def preferences() -> QSettings:
    return QSettings(QSettings.Format.IniFormat, QSettings.Scope.UserScope, "napari-restore", "preferences")


class QualityChoice(QWidget):
    """Fast or Best, which each task's widget remembers between starts."""

    changed = Signal()

    def __init__(self, task: str) -> None:
        super().__init__()
        self._key = f"refine/{task}"
        self.fast = button("Fast", "The result of the model alone.", checkable=True)
        self.best = button(
            "Best", f"{_QUALITY_TOOLTIP} It keeps more texture, and takes longer.", checkable=True
        )
        group = QButtonGroup(self)
        for option in (self.fast, self.best):
            group.addButton(option)
            option.clicked.connect(self._remember)
        horizontal(self, (self.fast, 1), (self.best, 1)).setSpacing(2)
        self.load(str(preferences().value(self._key)).lower() == "true")
        self.best.toggled.connect(self.changed)

    @property
    def refine(self) -> bool:
        return self.best.isChecked()

    def load(self, refine: bool) -> None:
        """Show a recipe's choice. Only a click is remembered."""
        (self.best if refine else self.fast).setChecked(True)

    def _remember(self) -> None:
        preferences().setValue(self._key, self.refine)
