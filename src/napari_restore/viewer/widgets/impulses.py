"""The Salt and pepper widget."""

from itertools import zip_longest
from typing import Any

import numpy as np
from qtpy.QtWidgets import QFormLayout, QLabel, QLineEdit

from napari_restore.viewer.controls import button, row, typed_number
from napari_restore.viewer.form import add_row, plain_label
from napari_restore.viewer.panel.variational import VariationalPanel
from napari_restore.viewer.running.request import RunInputs
from napari_restore.viewer.widgets.noise_controls import describe_noise


class ImpulsesPanel(VariationalPanel):
    """Removes impulses."""

    task = "remove_impulses"
    result_suffix = "cleaned"
    manual_page = "salt-and-pepper"
    options = ("weight",)

    def add_rows(self, form: QFormLayout) -> None:
        self.add_image_rows(form)
        self.add_model_rows(form)
        self.pepper, self.salt = QLineEdit(), QLineEdit()
        self.pepper.setPlaceholderText("auto")
        self.salt.setPlaceholderText("auto")
        self.density, self.noise = plain_label(), plain_label()
        self.impulses_button = button(
            "Pixels found", "Add the pixels that were taken for impulses, as labels."
        )
        self.stages_button = button("Each stage", "Add the images after each of UBR-EDGE's three stages.")
        tooltip = "The one or two values that impulses take. With both boxes empty they are detected."
        add_row(form, "Bad values", row((self.pepper, 1), (QLabel("and"), 0), (self.salt, 1)), tooltip)
        add_row(form, "Density", self.density, "The share of the pixels that are impulses.")
        add_row(form, "Noise", self.noise, "The noise from which hot and dead pixels must stand out.")
        tooltip = "See how the result came about."
        add_row(form, "Add layer", row((self.impulses_button, 1), (self.stages_button, 1)), tooltip)
        for box in (self.pepper, self.salt):
            box.textChanged.connect(self.controller.invalidate)
        self.impulses_button.clicked.connect(self._add_impulses)
        self.stages_button.clicked.connect(self._add_stages)

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        typed = [typed_number(box, "An impulse's value") for box in (self.pepper, self.salt)]
        return {"values": [value for value in typed if value is not None] or None}

    def load(self, task: Any) -> None:
        for box, value in zip_longest((self.pepper, self.salt), task.values or ()):
            box.setText("" if value is None else repr(value))

    def show_chosen(self, chosen: dict[str, Any], unit: str) -> None:
        unmeasured = "not needed for these impulses" if chosen else "measured when you run"
        self.noise.setText(describe_noise(chosen, unit) or unmeasured)
        values = [f"{value:g}" for value in chosen.get("values") or ()]
        if "density" not in chosen:
            self.density.setText("measured when you run")
        elif values:
            self.density.setText(f"{100 * chosen['density']:.3g}% at {' and '.join(values)} {unit}")
        else:
            self.density.setText(f"{100 * chosen['density']:.3g}%")

    def refresh(self) -> None:
        super().refresh()
        update = self.result.update
        solved = bool(update and update.run and update.iteration) and not self.controller.running
        self.impulses_button.setEnabled(solved)
        self.stages_button.setEnabled(solved and self.model.currentData() == "ubr-edge")

    def _add_impulses(self) -> None:
        with self.controller.reporting_errors():
            impulses = self._fields("impulses")["impulses"] != 0
            self.result.add_labels(impulses.any(axis=-1) if impulses.ndim == 3 else impulses, "impulses")

    def _add_stages(self) -> None:
        with self.controller.reporting_errors():
            source, layer_slice = self.result.source, self.result.layer_slice
            assert source is not None and layer_slice is not None
            for name, image in self._fields("stage").items():
                self.result.add_comparison(source, layer_slice, image, name)

    def _fields(self, prefix: str) -> dict[str, np.ndarray]:
        update = self.result.update
        assert update is not None and update.run is not None
        if found := {name: field for name, field in update.run.fields().items() if name.startswith(prefix)}:
            return found
        raise ValueError("The latest run has no such layers. Run with the model UBR-EDGE to get them.")
