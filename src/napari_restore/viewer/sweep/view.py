"""The Sweep page: its controls beside the plot."""

from __future__ import annotations

import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt, QTimer
from qtpy.QtWidgets import QCheckBox, QComboBox, QFileDialog, QHBoxLayout, QProgressBar, QVBoxLayout, QWidget

from napari_restore.engine.recipe import Recipe
from napari_restore.tables import csv_text
from napari_restore.tasks.registry import make_task, task_class
from napari_restore.tasks.sweep import combinations, with_values
from napari_restore.viewer.controls import LayerChoice, button, row
from napari_restore.viewer.figures import save_figure, save_table
from napari_restore.viewer.form import add_row, form_layout, plain_label, set_tooltip
from napari_restore.viewer.inspector.reference import reference_slice
from napari_restore.viewer.layers.provenance import SOURCE_KEY
from napari_restore.viewer.open_files import check_not_open, with_added_suffix
from napari_restore.viewer.panel.status import notify_error
from napari_restore.viewer.running.runner import POLL_MS
from napari_restore.viewer.sweep.choice import SettingChoice, parse_values, sweepable_settings
from napari_restore.viewer.sweep.layers import SweepLayers
from napari_restore.viewer.sweep.plot import L_CURVE, TITLES, Chart, SweepPlot, describe_point
from napari_restore.viewer.sweep.run import SweepRun, UnstartedInputs

if TYPE_CHECKING:
    from napari_restore.viewer.panel.base import RestorePanel

_CONTROLS_WIDTH = 350
_HINT = "Each value is tried on the slice in view, with the widget's other settings."
_FILTERS = {
    "Plot as SVG (*.svg)": ".svg",
    "Plot as PDF (*.pdf)": ".pdf",
    "Plot as PNG (*.png)": ".png",
    "Table as CSV (*.csv)": ".csv",
}


class SweepView(QWidget):
    """Sweeps the settings of `panel`. Each sweep replaces the layers of the one before."""

    def __init__(self, panel: RestorePanel) -> None:
        super().__init__()
        self._panel, self._viewer = panel, panel.viewer
        self.run: SweepRun | None = None
        self.layers: SweepLayers | None = None
        self._labels: dict[str, str] = {}
        self._plotted = 0  # runs
        self._in_view: int | None = None
        self._timer = QTimer(self)
        self._create_controls()
        self._lay_out()
        self._connect_signals()
        self._offer_settings()
        self._draw()
        self._enable()

    def _create_controls(self) -> None:
        self.choices = SettingChoice(optional=False), SettingChoice(optional=True)
        self.scored = QCheckBox("Score against")
        self.reference = LayerChoice(
            self._viewer.layers,
            lambda layer: isinstance(layer, Image) and SOURCE_KEY not in layer.metadata,
            "No image",
            preference=lambda layer: layer is self._panel.image.layer,
        )
        self.start_button = button("Sweep", "Run with every combination of the values.")
        self.stop_button = button("Stop", "End the sweep, and keep its finished results.")
        self.montage_button = button("Montage", "Show the results side by side.", checkable=True)
        self.adopt_button = button("Adopt", "Give the widget the values of the result in view.")
        self.export_button = button("Export…", "Save the plot as SVG, PDF or PNG, or the table as CSV.")
        self.quantity = QComboBox()
        self.quantity.addItem(L_CURVE, L_CURVE)
        self.progress = QProgressBar()
        self.progress.setTextVisible(False)
        self.status = plain_label(_HINT)
        self.status.setAlignment(Qt.AlignmentFlag.AlignTop)
        self.plot = SweepPlot()
        for part in (self.scored, self.reference):
            set_tooltip(part, "A clean image. Without one, the plot is the L-curve.")

    def _lay_out(self) -> None:
        form = form_layout()
        form.setVerticalSpacing(3)
        add_row(form, "Vary", self.choices[0], "The setting along the plot's horizontal axis.")
        add_row(form, "and", self.choices[1], "A second setting. Each of its values gets a curve.")
        form.addRow(row((self.scored, 0), (self.reference, 1)))
        plotted = row((self.quantity, 1), (self.export_button, 0))
        add_row(form, "Plot", plotted, "The L-curve sets the fit to the data against the result's roughness.")
        buttons = (self.start_button, self.stop_button, self.montage_button, self.adopt_button)
        controls = QWidget()
        controls.setFixedWidth(_CONTROLS_WIDTH)
        column = QVBoxLayout(controls)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(3)
        column.addLayout(form)
        column.addWidget(row(*((each, 1) for each in buttons)))
        column.addWidget(self.progress)
        column.addWidget(self.status, 1)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 0)
        layout.addWidget(controls)
        layout.addWidget(self.plot, 1)

    def _connect_signals(self) -> None:
        self.start_button.clicked.connect(self.start)
        self.stop_button.clicked.connect(self.stop)
        self.montage_button.toggled.connect(self._show_montage)
        self.adopt_button.clicked.connect(self._adopt_in_view)
        self.export_button.clicked.connect(self._export)
        self.quantity.currentIndexChanged.connect(self._draw)
        self.scored.toggled.connect(self._enable)
        self.plot.picked.connect(self.adopt)
        self._timer.timeout.connect(self._poll)
        self._panel.controller.changed.connect(self._offer_settings)
        self._panel.image.changed.connect(self.reference.refresh)
        self._viewer.events.theme.connect(self._draw)
        self._viewer.dims.events.point.connect(self._on_sliders)
        self._viewer.layers.events.removed.connect(self._on_layer_removed)

    @property
    def running(self) -> bool:
        return self._timer.isActive()

    def start(self) -> None:
        with self._reporting_errors():
            chosen = [each for each in self.choices if each.setting.currentData()]
            labels = {each.setting.currentData(): each.setting.currentText() for each in chosen}
            if len(labels) < len(chosen):
                raise ValueError("The same setting is chosen twice. Choose another.")
            texts = (each.values.text() for each in chosen)
            values = {key: parse_values(text, labels[key]) for key, text in zip(labels, texts, strict=True)}
            inputs = self._panel.read_inputs(one_slice=True)
            part, truth = inputs.layer_slice, self.reference.layer if self.scored.isChecked() else None
            points = combinations(values, (*part.shape, part.channels), part.data.dtype)
            settings = inputs.arguments(**self._panel.arguments(inputs))
            for point in points:
                make_task(inputs.task, with_values(task_class(inputs.task), settings, point))
            reference = None if truth is None else reference_slice(truth, part, self._viewer.dims)
            request = self._panel.request(UnstartedInputs(**vars(inputs)))
            self._forget_sweep()
            self.run, self._labels = SweepRun(request, values, points, reference), labels
            # A lambda would crash here: the garbage collector clears it before it destroys the widget.
            self.destroyed.connect(weakref.finalize(self, self.run.stop.set))
            self._offer_quantities(scored=reference is not None)
            self.progress.setRange(0, len(points))
            self._timer.start(POLL_MS)
            self._show_progress()

    def stop(self) -> None:
        if self.run is not None:
            self.run.stop.set()

    def adopt(self, number: int) -> None:
        """Give the widget the values of that run."""
        assert self.run is not None
        panel, point = self._panel, self.run.points[number]
        with self._reporting_errors():
            settings = with_values(task_class(panel.task), panel.recipe().settings, point)
            panel.load_recipe(Recipe(panel.task, settings))
            if self.layers is not None:
                self.layers.show_run(number)
            self.status.setText(f"Adopted {self._describe(number)}")

    @contextmanager
    def _reporting_errors(self) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError, MemoryError) as error:
            self.status.setText(notify_error(error))
        self._enable()

    def _offer_settings(self) -> None:
        self._enable()
        with suppress(ValueError, TypeError):  # The widget reports an invalid setting when it is used.
            recipe = self._panel.recipe()
            chosen = getattr(getattr(self._panel, "advanced", None), "chosen", recipe.chosen)
            offered = sweepable_settings(make_task(recipe.task, recipe.settings), chosen)
            for each in self.choices:
                each.offer(offered)

    def _offer_quantities(self, scored: bool) -> None:
        names = ["PSNR", "SSIM"] * scored + [L_CURVE, "iterations", "seconds"]
        with QSignalBlocker(self.quantity):
            self.quantity.clear()
            for name in names:
                self.quantity.addItem(TITLES.get(name, name), name)

    def _enable(self) -> None:
        running, has_layers = self.running, self.layers is not None
        self.start_button.setEnabled(not running and self._panel.image.layer is not None)
        self.stop_button.setEnabled(running)
        self.progress.setVisible(running)
        self.reference.setEnabled(self.scored.isChecked())
        for needs_results in (self.montage_button, self.export_button):
            needs_results.setEnabled(has_layers)
        self.adopt_button.setEnabled(self.layers is not None and self.layers.run_in_view is not None)

    def _forget_sweep(self) -> None:
        self.montage_button.setChecked(False)
        layers, self.layers, self.run, self._in_view = self.layers, None, None, None
        if layers is not None:
            layers.remove()
        self._draw()

    def _poll(self) -> None:
        run = self.run
        assert run is not None
        if self._panel.closed:
            self.stop()
        has_ended = not run.thread.is_alive()
        if len(run.table) != self._plotted:
            self._draw()
            self._show_progress()
        if has_ended:
            self._timer.stop()
            self._finish(run)
            self._enable()

    def _show_progress(self) -> None:
        assert self.run is not None
        self.progress.setValue(self._plotted)
        self.status.setText(f"Finished {self._plotted} of {len(self.run.points)} runs…")

    def _finish(self, run: SweepRun) -> None:
        done, total = len(run.table), len(run.points)
        text = f"Finished {total} runs." if done == total else f"Stopped after {done} of {total} runs."
        if done and run.inputs.source in self._viewer.layers and not self._panel.closed:
            self.layers = SweepLayers(self._viewer, run, self._labels)
            scores = [each.get("PSNR", math.nan) for each in run.table]
            best = max(range(done), key=lambda at: (not math.isnan(scores[at]), scores[at]))
            self.layers.show_run(done // 2 if math.isnan(scores[best]) else best)
            self._show_run_in_view()
            text += f" Best: {self._describe(best)}" * (not math.isnan(scores[best]))
            text += " Click a point to adopt it."
        if diverged := sum(each["stop reason"] == "diverged" for each in run.table):
            text += f" {diverged} diverged."
        text += "".join(f" {warning}" for warning in run.warnings)
        self.status.setText(text if run.error is None else notify_error(run.error))
        set_tooltip(self.status, self.status.text())

    def _describe(self, number: int) -> str:
        assert self.run is not None
        found = self.run.table[number]
        score = f", {found['PSNR']:.2f} dB" if "PSNR" in found else ""
        remark = {"diverged": " (diverged)"}.get(found["stop reason"], "")
        return f"{describe_point(found, self._labels)}{score}{remark}."

    def _chart(self) -> Chart | None:
        table = list(self.run.table) if self.run else []
        self._plotted = len(table)
        if self.run is None or not table:
            return None
        noise, *others = set(self.run.noise_levels)
        return Chart.of(table, self._labels, self.quantity.currentData(), None if others else noise)

    def _draw(self, _: Any = None) -> None:
        self.plot.draw(self._chart(), self._viewer.theme)
        self.plot.mark(self.layers.run_in_view if self.layers else None)

    def _on_sliders(self, _: Any = None) -> None:
        if self.layers is not None and (number := self.layers.run_in_view) != self._in_view:
            if number is not None and self._in_view is not None:
                self.layers.raise_stack()
            self._show_run_in_view()

    def _show_run_in_view(self) -> None:
        if self.layers is not None:
            self.plot.mark(number := self.layers.run_in_view)
            self._in_view = number
            if number is not None:
                self.status.setText(f"In view: {self._describe(number)}")
            self._enable()

    def _adopt_in_view(self) -> None:
        if self.layers is not None and (number := self.layers.run_in_view) is not None:
            self.adopt(number)

    def _show_montage(self, on: bool) -> None:
        if self.layers is not None:
            with self._reporting_errors():
                self.layers.show_montage(on)

    def _on_layer_removed(self, event: Any) -> None:
        if self.run is not None and event.value is self.run.inputs.source:
            self.stop()
        if self.layers is not None and event.value in self.layers.montage[:1]:
            with QSignalBlocker(self.montage_button):
                self.montage_button.setChecked(False)
        self._show_run_in_view()

    def _export(self) -> None:
        name, chosen = QFileDialog.getSaveFileName(self, "Export the sweep", "sweep", ";;".join(_FILTERS))
        if not name or self.run is None or (chart := self._chart()) is None:
            return
        with self._reporting_errors():
            typed = Path(name).suffix.lower()
            path = with_added_suffix(
                name, typed if typed in _FILTERS.values() else _FILTERS.get(chosen, ".svg")
            )
            check_not_open(path)
            if path.suffix.lower() == ".csv":
                save_table(
                    path, csv_text(list(self.run.table[0]), (list(r.values()) for r in self.run.table))
                )
            else:
                save_figure(path, chart.figure())
            self.status.setText(f"Saved {path.name}.")
