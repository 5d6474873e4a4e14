"""The Deblur widget."""

from typing import Any

from qtpy.QtWidgets import QFormLayout

from napari_restore.models.methods import Method
from napari_restore.viewer.controls import choice
from napari_restore.viewer.form import add_row
from napari_restore.viewer.running.request import RunInputs
from napari_restore.viewer.widgets.noise_controls import WeightedPanel
from napari_restore.viewer.widgets.psf_choice import PsfChoice

_BORDERS = {
    "unknown": "Unknown: any real picture",
    "reflect": "Reflecting",
    "periodic": "Periodic",
    "zero": "Zero",
}


class DeblurPanel(WeightedPanel):
    """Undoes a blur that is measured or given."""

    task = "deblur"
    result_suffix = "deblurred"
    manual_page = "deblur"
    options = ("noise", "weight")
    hint = "Press Run to measure the blur and undo it. If you know the blur, describe it first."

    def add_rows(self, form: QFormLayout) -> None:
        self.add_image_rows(form)
        self.add_model_rows(form)
        self.psf = PsfChoice(self.viewer, self.image)
        self._slice_method: Method | None = None  # the method that choosing Volume replaced
        self.border = choice(_BORDERS)
        add_row(form, "Blur", self.psf, "The point spread function (PSF): what became of one point.")
        add_row(
            form,
            "Border",
            self.border,
            "What lies beyond the frame. Only an image that was blurred by a computer needs another choice.",
        )
        self.add_weight_rows(form)
        self.psf.changed.connect(self.rerun)
        self.border.currentIndexChanged.connect(self.rerun)
        self.scope.changed.connect(self._on_scope)
        self.model.currentIndexChanged.connect(self._on_model)

    def arguments(self, inputs: RunInputs) -> dict[str, Any]:
        psf = self.psf.kernel(volume=inputs.stack is not None and inputs.stack.volume)
        return {"psf": psf, "border": self.border.currentData(), **super().arguments(inputs)}

    def describe(self) -> str:
        return self.psf.description

    def python_arguments(self, inputs: RunInputs) -> dict[str, str]:
        return self.psf.code(volume=inputs.stack is not None and inputs.stack.volume)

    def load(self, task: Any) -> None:
        self.psf.load(task.psf)
        self.border.setCurrentIndex(self.border.findData(task.border))
        super().load(task)

    def show_chosen(self, chosen: dict[str, Any], unit: str) -> None:
        if "blur_sigma" in chosen or not chosen:
            self.psf.show_measured(chosen.get("blur_sigma"))
        super().show_chosen(chosen, unit)

    def _on_scope(self) -> None:
        """The default method cannot solve a volume, so Volume brings its own, as it does in Python."""
        advanced, volume = self.advanced, self.scope.volume
        if volume == self.psf.volume:
            return
        self.psf.set_volume(volume)
        self.controller.invalidate()
        if volume and not advanced.method.volume:
            self._slice_method = advanced.method
            advanced.choose(self._volume_method(advanced.method.model))
        elif not volume and self._slice_method is not None:
            advanced.choose(self._slice_method)
            self._slice_method = None

    def _on_model(self) -> None:
        model = self.model.currentData()
        if self.scope.volume and (method := self._volume_method(model)).model == model:
            self.advanced.choose(method)

    def _volume_method(self, model: str) -> Method:
        """The first of `model`, or else the first of all."""
        return min(self.volume_methods, key=lambda m: m.model != model)
