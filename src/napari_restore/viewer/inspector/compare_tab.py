"""Running several solvers of one model on one problem, under one stop rule."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from qtpy.QtCore import Signal
from qtpy.QtWidgets import QCheckBox, QLineEdit, QMenu, QVBoxLayout, QWidget, QWidgetAction

from napari_restore.models.methods import Method
from napari_restore.models.parameters import Parameters
from napari_restore.schema import checked, from_text
from napari_restore.viewer.controls import button, choice, row
from napari_restore.viewer.form import plain_label, set_tooltip
from napari_restore.viewer.inspector.run_table import RunTable
from napari_restore.viewer.inspector.view import Inspector, SliceRequest
from napari_restore.viewer.running.request import Request
from napari_restore.viewer.running.worker import RunOptions, RunUpdate

_ENERGY_PARAMETERS = ("a", "b", "alpha", "beta", "border")  # they define the problem, and not the method
_ITERATION_LIMIT = 2000  # of every solver, if the tolerance is the rule
_NO_LIMIT = 10**9
_RULES = {"tolerance": "to tolerance", "iterations": "for iterations", "seconds": "for seconds"}
_DEFAULTS = {"tolerance": "0.0001", "iterations": "100", "seconds": "1"}


@dataclass
class _Comparison:
    waiting: list[tuple[Method, Parameters]]
    settings: dict[str, Any]
    seconds: float
    rule: str  # in words
    request: Request | None = None  # of the run that is under way
    revision: object = None  # of the settings, when it began
    label: str = ""
    finished: str = ""  # the label of a result that has yet to be kept
    energy: dict[str, Any] = field(default_factory=dict)  # the first solver's parameters of the energy
    problems: set[str] = field(default_factory=set)
    unfinished: list[str] = field(default_factory=list)


class CompareTab(QWidget):
    """`parameters` gives a method's parameters as they are typed under Advanced."""

    began = Signal()

    def __init__(
        self,
        inspector: Inspector,
        slice_request: SliceRequest,
        methods: Sequence[Method],
        parameters: Callable[[Method], Parameters],
    ) -> None:
        super().__init__()
        self._inspector, self._slice_request, self._parameters = inspector, slice_request, parameters
        self._controller = inspector.controller
        self._offered: list[Method] = []
        self._comparison: _Comparison | None = None
        self.solvers_button = button("Solvers", "Tick the solvers of the chosen model to compare.")
        self.solvers_button.setMenu(menu := QMenu(self.solvers_button))
        self.solver_boxes = {method: QCheckBox(method.parameters.full_label()) for method in methods}
        self._entries = {method: QWidgetAction(self) for method in methods}  # plain ones would close the menu
        for method, box in self.solver_boxes.items():
            box.setChecked(True)
            set_tooltip(box, method.parameters.hint)
            self._entries[method].setDefaultWidget(box)
        self._menu = menu
        self.rule, self.amount = choice(_RULES), QLineEdit(_DEFAULTS["tolerance"])
        for part in (self.rule, self.amount):
            set_tooltip(
                part, "The one stop rule of all solvers: a relative change, a count, or a time budget."
            )
        self.compare_button = button("Compare", "Run the ticked solvers on this slice, and keep each result.")
        self.table, self.caption = RunTable(), plain_label()
        self.caption.setObjectName("caption")
        self.clear_button = button("Clear", "Forget all runs on this image but the latest.")
        controls = row((self.solvers_button, 0), (self.rule, 0), (self.amount, 1), (self.compare_button, 0))
        column = QVBoxLayout(self)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(2)
        column.addWidget(controls)
        column.addWidget(self.table, 1)
        column.addWidget(row((self.caption, 1), (self.clear_button, 0)))
        controls.setHidden(len(methods) < 2)
        self.rule.currentIndexChanged.connect(self._suggest_amount)
        self.compare_button.clicked.connect(self._begin)
        self.clear_button.clicked.connect(inspector.clear_earlier)
        self.table.toggled.connect(inspector.records_changed)
        self._controller.starting.connect(self._on_starting)
        self._controller.updated.connect(self._on_update)
        self._controller.changed.connect(self._refresh)

    def offer(self, chosen: Method) -> None:
        """Offer the solvers of the model of `chosen`. It runs first, and its energy is everyone's."""
        for method in self._offered:
            self._menu.removeAction(self._entries[method])
        peers = [method for method in self.solver_boxes if method.model == chosen.model]
        self._offered = sorted(peers, key=lambda method: method != chosen)
        self._menu.addActions([self._entries[method] for method in self._offered])
        self._refresh()

    def show_runs(self) -> None:
        self.table.show_runs(self._inspector.records)
        self.clear_button.setEnabled(len(self._inspector.records) > 1)
        if not self._inspector.records:
            self.caption.clear()

    def _suggest_amount(self) -> None:
        self.amount.setText(_DEFAULTS[self.rule.currentData()])

    def _stop_rule(self) -> tuple[dict[str, Any], float, str]:
        """As settings, a time budget and words. Raises ValueError or TypeError."""
        rule = self.rule.currentData()
        kind = int if rule == "iterations" else float
        amount = checked(f"The comparison's {rule}", from_text(self.amount.text()), kind, positive=True)
        if rule == "tolerance":
            return (
                {"tolerance": amount, "max_iterations": _ITERATION_LIMIT},
                math.inf,
                f"tolerance {amount:g}",
            )
        if rule == "iterations":
            return {"tolerance": 0, "max_iterations": amount}, math.inf, f"{amount} iterations"
        return {"tolerance": 0, "max_iterations": _NO_LIMIT}, amount, f"{amount:g} s"

    def _begin(self) -> None:
        with self._controller.reporting_errors():
            ticked = [(m, self._parameters(m)) for m in self._offered if self.solver_boxes[m].isChecked()]
            if not ticked:
                raise ValueError("No solver is ticked. Tick those to compare under Solvers.")
            comparison = _Comparison(ticked, *self._stop_rule())
            first = self._next_run(comparison)
            self._comparison = comparison
            for record in self._inspector.records:
                record.shown = False
            self.caption.clear()
            self.began.emit()
            self._controller.start([first])
            comparison.revision = self._controller.revision

    def _next_run(self, comparison: _Comparison) -> tuple[Request, RunOptions]:
        method, solver = comparison.waiting.pop(0)
        shared = {
            item.name: comparison.energy[item.name]
            for item in fields(solver)
            if item.name in comparison.energy
        }
        settings = {"model": method.model, "solver": replace(solver, **shared), "refine": False}
        request = self._slice_request(**settings, **comparison.settings)
        if comparison.request is not None:
            moved = comparison.request.inputs.layer_slice.index != request.inputs.layer_slice.index
            if moved or comparison.revision != self._controller.revision:
                raise ValueError("The slice or a setting changed during the comparison. Press Compare again.")
        comparison.request, comparison.label = request, solver.full_label()
        return request, replace(self._inspector.run_options(request), max_seconds=comparison.seconds)

    def _on_starting(self, request: Request) -> None:
        comparison, self._comparison = self._comparison, None  # keeping a result calls `_refresh`
        if comparison is not None:
            self._keep_finished(comparison)
            self._comparison = comparison if request is comparison.request else None
        self._inspector.next_description = self._comparison.label if self._comparison else ""

    def _on_update(self, request: Request, update: RunUpdate) -> None:
        comparison = self._comparison
        if comparison is None or update.stop_reason in (None, "paused", "cancelled"):
            return
        comparison.finished = comparison.label
        if not comparison.energy:
            solver = request.inputs.settings["solver"]
            typed = {name: getattr(solver, name) for name in _ENERGY_PARAMETERS if hasattr(solver, name)}
            comparison.energy = typed | dict(update.run.phase.solver.chosen_costs if update.run else {})
        comparison.problems.add(repr((update.chosen.get("weight"), update.chosen.get("stages"))))
        if update.stop_reason == "diverged":
            comparison.unfinished.append(f"{comparison.label} diverged.")
        elif update.stop_reason != "converged" and update.tolerance:
            comparison.unfinished.append(f"{comparison.label} did not reach it.")
        self.caption.setText(_remarks(comparison))
        if comparison.waiting:
            with self._controller.reporting_errors():
                self._controller.queue.append(self._next_run(comparison))

    def _keep_finished(self, comparison: _Comparison) -> None:
        if comparison.finished:
            label, comparison.finished = comparison.finished, ""
            self._inspector.result.keep(f"{comparison.rule}, {label}", select=False)
            self._inspector.image.refresh()

    def _refresh(self) -> None:
        controller, comparison = self._controller, self._comparison
        can_start = not controller.running and self._inspector.image.layer is not None
        self.compare_button.setEnabled(can_start and len(self._offered) > 1)
        if comparison is None or controller.running or controller.queue:
            return
        self._keep_finished(comparison)
        if controller.output is None or controller.output.update.stop_reason != "paused":
            self._comparison = None


def _remarks(comparison: _Comparison) -> str:
    costs = ", ".join(
        f"{name} {value:g}" for name, value in comparison.energy.items() if isinstance(value, float)
    )
    sentences = [f"All with {', '.join(filter(None, (costs, comparison.rule)))}.", *comparison.unfinished]
    if len(comparison.problems) > 1:
        sentences.append("These solvers need different weights or stages, so their energies do not compare.")
    elif "b" in comparison.energy:
        sentences.append("Each discretises the energy its own way.")
    return " ".join(sentences)
