"""The plot with its collapsible controls and the table of runs, in the dock or in a window of its own."""

from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from weakref import WeakKeyDictionary

from napari.components import LayerList
from napari.layers import Image, Layer
from qtpy.QtCore import QSignalBlocker
from qtpy.QtWidgets import (
    QAction,
    QBoxLayout,
    QCheckBox,
    QComboBox,
    QDialog,
    QLabel,
    QMenu,
    QPushButton,
    QVBoxLayout,
    QWidget,
    QWidgetAction,
)

from napari_restore.models.methods import Method
from napari_restore.viewer.controls import LayerChoice, button, collapsible_heading, row
from napari_restore.viewer.form import add_row, form_layout, set_tooltip
from napari_restore.viewer.inspector.chart import OVERVIEW, chart_of, positions
from napari_restore.viewer.inspector.export import FORMATS
from napari_restore.viewer.inspector.history import Record, quantities
from napari_restore.viewer.inspector.plot import STYLES, ConvergencePlot
from napari_restore.viewer.inspector.run_table import RunTable
from napari_restore.viewer.inspector.score_table import ScoreTable
from napari_restore.viewer.layers.result import SOURCE_KEY
from napari_restore.viewer.running.recorder import MAX_SNAPSHOTS, SNAPSHOT_MEGABYTES


class Inspector(QWidget):
    """Shows the runs so far. `InspectorActions` connects its buttons to the controller."""

    def __init__(
        self,
        layers: LayerList,
        image: LayerChoice,
        is_live_result: Callable[[Image], bool],
        methods: Sequence[Method],
    ) -> None:
        super().__init__()
        self.image = image
        self.records: list[Record] = []
        self._shown_image: Layer | None = None
        self._records_by_image: WeakKeyDictionary[Layer, list[Record]] = WeakKeyDictionary()
        self._marked: int | None = None
        self.plot = ConvergencePlot()
        self.table, self.scores = RunTable(), ScoreTable()
        self.quantity, self.against = QComboBox(), QComboBox()
        self.quantity.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.against.addItems(["Iteration", "Solver time"])
        self.scored = QCheckBox("Score against")
        self.reference = LayerChoice(
            layers,
            lambda layer: isinstance(layer, Image) and layer is not image.layer and not is_live_result(layer),
            "No other image",
            preference=lambda layer: -_reference_score(layer, image.layer),
        )
        self.pause_button = button("Pause", "Hold the run, or let it go on: past its stop rule, too.")
        self.step_button = button("One step", "Make one more iteration.")
        self.restart_button = button("Restart", "Begin a new run, and pause it after its first iteration.")
        self.solvers_button, self.solvers = _menu_button("Choose", "Tick the solvers to compare.")
        self.compare_button = button("Compare", "Run the ticked solvers one after another.")
        self.clear_button = button("Clear table", "Forget all runs on this image but the latest.")
        self.stack_button = button(
            "Iterations",
            f"Add images from along the latest run as a stack: at most {MAX_SNAPSHOTS}, "
            f"within {SNAPSHOT_MEGABYTES} MB, and the result.",
        )
        self.fields_button, self.fields = _menu_button(
            "Solver variable", "Add one of the solver's own variables, such as the curvature, as a layer."
        )
        self.export_button, self.exports = _menu_button(
            "Export plot", "Save the plot as a picture, or its numbers as CSV."
        )
        self.pop_button = button("Pop out", "Show the plot and its controls in a large window.")
        self.solver_boxes = {m: QCheckBox(m.label) for m in methods}
        for method, box in self.solver_boxes.items():
            box.setChecked(method.model == methods[0].model)
            set_tooltip(box, method.parameters.hint)
            holder = QWidgetAction(self)  # a plain action would close the menu on each click
            holder.setDefaultWidget(box)
            self.solvers.addAction(holder)
        for suffix, label in FORMATS.items():
            action = QAction(f"{label}…", self)
            action.setData(suffix)
            self.exports.addAction(action)
        self._lay_out()
        for combo in (self.quantity, self.against):
            combo.currentIndexChanged.connect(self.redraw)
        self.table.toggled.connect(self.redraw)
        self.clear_button.clicked.connect(self._clear_earlier)
        self.pop_button.clicked.connect(self._pop)
        self.large_view.finished.connect(self._dock)
        self.redraw()

    @property
    def by_time(self) -> bool:
        return self.against.currentIndex() == 1

    @property
    def is_open(self) -> bool:
        return self.toggle.isChecked() or self.large_view.isVisible()

    def begin_record(self) -> None:
        """Append a record for a new run, and drop the earlier ones that are not retained."""
        retained = [record for record in self.records if record.retained][1 - STYLES :]
        self.records = [*retained, Record(retained[-1].number + 1 if retained else 1, "")]

    def show_runs_of_image(self) -> None:
        """Show the runs on the chosen image, and keep those on the one before for its return."""
        if self._shown_image is not None:
            self._records_by_image[self._shown_image] = self.records
        layer = self._shown_image = self.image.layer
        self.records, self._marked = [] if layer is None else self._records_by_image.get(layer, []), None
        self.scored.setChecked(False)
        self.reference.refresh()
        self.redraw()

    def show_all_runs(self) -> None:
        if self.quantity.currentText() == OVERVIEW:  # which shows only the latest
            self.quantity.setCurrentText("relative change")

    def mark(self, iteration: int | None) -> None:
        """Mark the iteration of the latest run whose image is shown."""
        self._marked = iteration
        self.plot.mark(None if iteration is None else positions(self.records[-1], self.by_time)[iteration])

    def redraw(self) -> None:
        offered = [OVERVIEW, *quantities(self.records)]
        if offered != [self.quantity.itemText(index) for index in range(self.quantity.count())]:
            chosen = self.quantity.currentText()
            with QSignalBlocker(self.quantity):
                self.quantity.clear()
                self.quantity.addItems(offered)
                self.quantity.setCurrentText(chosen)
        self.plot.draw(chart_of(self.records, self.quantity.currentText(), self.by_time))
        self.mark(self._marked)
        self.table.show_runs(self.records)
        self.clear_button.setEnabled(len(self.records) > 1)
        self.export_button.setEnabled(bool(self.records))

    def _clear_earlier(self) -> None:
        self.records = self.records[-1:]
        self.redraw()

    def _lay_out(self) -> None:
        controls = QWidget()
        form = form_layout(controls)
        form.setVerticalSpacing(4)
        rows = {
            "Plot": (self.quantity, "Any one quantity is drawn for all runs that are ticked in the table."),
            "Against": (self.against, "What the plot's horizontal axis shows."),
            "Reference": (
                row((self.scored, 0), (self.reference, 1)),
                "A clean image. Tick to compare the input and the result with it, by PSNR, SNR and SSIM.",
            ),
            "This run": (
                row((self.pause_button, 1), (self.step_button, 1), (self.restart_button, 1)),
                "Go through a run at your own pace.",
            ),
            "Solvers": (
                row((self.solvers_button, 1), (self.compare_button, 1)),
                "Compare solvers on this slice, with the settings of the panel.",
            ),
            "Add layer": (
                row((self.stack_button, 1), (self.fields_button, 1)),
                "Look inside the latest run.",
            ),
            "All runs": (
                row((self.export_button, 1), (self.clear_button, 1)),
                "The runs on this image, which the table lists.",
            ),
        }
        for title, (widget, tooltip) in rows.items():
            add_row(form, title, widget, tooltip)
        self._tools = QWidget()
        self._tools_layout = QBoxLayout(QBoxLayout.Direction.TopToBottom, self._tools)
        self._tools_layout.setContentsMargins(0, 0, 0, 0)
        self._tools_layout.addWidget(controls)
        self._tools_layout.addWidget(self.table, 1)
        self._tools_column = controls
        self.toggle = collapsible_heading(
            "Inspect",
            self._tools,
            "Show or hide the table of runs, and the controls to score, step and compare them.",
        )
        self._popped_out_label = QLabel("The plot is in its own window.")
        self._popped_out_label.setObjectName("caption")
        self._column = QVBoxLayout(self)
        self._column.setContentsMargins(0, 0, 0, 0)
        self._column.setSpacing(2)
        self._column.addWidget(self._popped_out_label, 1)
        self._column.addWidget(row((self.toggle, 1), (self.pop_button, 0)))
        self.large_view = QDialog(self)
        self.large_view.setWindowTitle("Convergence")
        self.large_view.resize(1000, 680)
        self._large_column = QVBoxLayout(self.large_view)
        self._dock()

    def _pop(self) -> None:
        if self.large_view.isVisible():
            self.large_view.close()
            return
        self._large_column.addWidget(self.scores)
        self._large_column.addWidget(self.plot, 1)
        self._large_column.addWidget(self._tools)
        self._arrange(popped=True)
        for pushed in self._tools.findChildren(type(self.pop_button)):
            pushed.setAutoDefault(False)  # or Enter would press the first of them
        self.large_view.show()

    def _dock(self) -> None:
        self._column.insertWidget(0, self.scores)
        self._column.insertWidget(1, self.plot, 1)
        self._column.addWidget(self._tools)
        self._arrange(popped=False)

    def _arrange(self, popped: bool) -> None:
        ways = QBoxLayout.Direction
        self._tools_layout.setDirection(ways.LeftToRight if popped else ways.TopToBottom)
        self._tools_layout.setSpacing(24 if popped else 4)
        self._tools_column.setMinimumWidth(400 if popped else 0)
        self._tools.setVisible(popped or self.toggle.isChecked())
        self.plot.show()
        self._popped_out_label.setVisible(popped)
        self.toggle.setEnabled(not popped)
        self.pop_button.setText("Bring back" if popped else "Pop out")


def _reference_score(layer: Layer, source: Layer | None) -> float:
    """How likely `layer` is the clean version of `source`: it has a similar name, and is not a result."""
    if source is None or SOURCE_KEY in layer.metadata or layer.name.endswith("PSF"):
        return -1
    return SequenceMatcher(a=layer.name, b=source.name).ratio()


def _menu_button(text: str, tooltip: str) -> tuple[QPushButton, QMenu]:
    made = button(text, tooltip)
    menu = QMenu(made)
    made.setMenu(menu)
    return made, menu
