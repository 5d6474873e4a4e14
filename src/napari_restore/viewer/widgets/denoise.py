"""The Denoise widget."""

from typing import Any

from qtpy.QtWidgets import QFormLayout

from napari_restore.viewer.controls import GrainControl
from napari_restore.viewer.form import add_row
from napari_restore.viewer.running.request import RunInputs
from napari_restore.viewer.widgets.noise_controls import WeightedPanel


class DenoisePanel(WeightedPanel):
    """Removes noise."""

    task = "denoise"
    result_suffix = "denoised"
    manual_page = "denoise"
    options = ("noise", "weight", "keep_contrast", "protect")

    def add_rows(self, form: QFormLayout) -> None:
        self.add_image_rows(form)
        self.add_model_rows(form)
        self.add_weight_rows(form)
        self.grain = GrainControl()
        tooltip = "The share of the noise that is left in. Raise it if the result looks waxy."
        add_row(form, "Keep grain", self.grain, tooltip)
        self.grain.changed.connect(self.rerun)

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        return {"grain": self.grain.value, **super().arguments(inputs)}

    def load(self, task: Any) -> None:
        self.grain.load(task.grain)
        super().load(task)
