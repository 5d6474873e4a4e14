"""The Degrade widget."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QVBoxLayout

from napari_restore.io.dicom.derived import DEGRADED
from napari_restore.tasks.degrade import Degraded, degrade
from napari_restore.viewer.controls import LayerChoice, button, choice, number_box, row
from napari_restore.viewer.docking import DockPanel
from napari_restore.viewer.form import add_row, form_layout, plain_label
from napari_restore.viewer.layers.layer_slice import LayerSlice, slice_in_view
from napari_restore.viewer.layers.provenance import DESCRIPTION_KEY
from napari_restore.viewer.layers.result import SOURCE_KEY, layer_like
from napari_restore.viewer.panel.status import NO_IMAGE, notify_error
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.widgets.psf_choice import PsfChoice

_HINT = "Choose the damage, and press Run. Several kinds are applied in the order shown."


class DegradePanel(DockPanel):
    """Damages the slice in view in a known way, so that a method can be tested against the truth."""

    manual_page = "degrade"

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self._background = BackgroundCall(self)
        self.image = LayerChoice(
            self.viewer.layers, lambda layer: isinstance(layer, Image), "No image is open"
        )
        self.psf = PsfChoice(self.viewer, self.image, optional=True)
        self.downsample = number_box(1, 8, 1)
        self.noise = number_box(0, 99999, 0, decimals=3)
        self.noise_kind = choice({"gaussian": "Gaussian", "ct": "CT-like"})
        self.impulses = number_box(0, 100, 0, step=10, decimals=1, suffix=" %")
        self.missing = number_box(0, 99, 0, step=5, decimals=1, suffix=" %")
        self.mask_kind = choice({"random": "At random", "scratches": "In scratches"})
        self.seed = number_box(0, 999999, 0)
        self.run_button = button("Run", "Add a damaged copy of the slice in view. The source is not changed.")
        self.run_button.setObjectName("run")
        self.status = plain_label()

        form = form_layout()
        for title, widget, tooltip in (
            ("Image", self.image, "The clean layer; of a stack, the slice in view."),
            ("Blur", self.psf, "The point spread function. Borders reflect."),
            ("Downsample", self.downsample, "Replace square blocks of this side by their means."),
            (
                "Noise",
                row((self.noise, 1), (self.noise_kind, 1)),
                "The standard deviation, in the image's units. CT-like noise is correlated and streaked.",
            ),
            (
                "Salt and pepper",
                self.impulses,
                "The share of pixels that become the lowest or the highest value.",
            ),
            (
                "Missing pixels",
                row((self.missing, 1), (self.mask_kind, 1)),
                "The share of pixels that are removed. Their mask is added too.",
            ),
            ("Random seed", self.seed, "The same seed gives the same damage."),
        ):
            add_row(form, title, widget, tooltip)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(8, 8, 8, 4)
        layout.addLayout(form)
        layout.addWidget(self.run_button)
        layout.addWidget(self.status)
        layout.addStretch()
        self.prepare_for_docking()
        self.run_button.clicked.connect(self.run)
        self._background.finished.connect(self._on_finished)
        self._background.failed.connect(self._fail)
        self.image.changed.connect(self._on_image_changed)
        self._on_image_changed()

    def run(self) -> None:
        try:
            if (source := self.image.layer) is None:
                raise ValueError("No image is open. Open one first.")
            layer_slice, settings = slice_in_view(source, self.viewer.dims), self._settings()
        except (ValueError, TypeError) as error:
            self._fail(error)
            return
        self._background.start(
            lambda: degrade(layer_slice.read(), channel_axis=layer_slice.channel_axis, **settings),
            (source, layer_slice, settings),
        )
        self._show_message("Working…")

    def _on_image_changed(self) -> None:
        if not self._background.running:
            self._show_message(NO_IMAGE if self.image.layer is None else _HINT)

    def _show_message(self, text: str) -> None:
        self.status.setText(text)
        self.run_button.setEnabled(self.image.layer is not None and not self._background.running)

    def _settings(self) -> dict[str, Any]:
        kernel = self.psf.kernel()
        settings: dict[str, Any] = {
            "psf": None if kernel is None else kernel.tolist(),
            "downsample": int(self.downsample.value()),
            "noise": self.noise.value(),
            "noise_kind": self.noise_kind.currentData(),
            "impulses": self.impulses.value() / 100,
            "missing": self.missing.value() / 100,
            "mask_kind": self.mask_kind.currentData(),
            "seed": int(self.seed.value()),
        }
        if settings["downsample"] == 1 and not any(
            map(settings.get, ("psf", "noise", "impulses", "missing"))
        ):
            raise ValueError("No damage is chosen. Set a blur, or raise one of the amounts.")
        return settings

    def _on_finished(self, damaged: Degraded, context: tuple[Image, LayerSlice, dict[str, Any]]) -> None:
        if context[0] in self.viewer.layers:
            self._add(damaged, *context)
        else:
            self._show_message("Stopped, as the image was closed.")

    def _add(
        self, damaged: Degraded, source: Image, layer_slice: LayerSlice, settings: dict[str, Any]
    ) -> None:
        layer_slice = layer_slice.enlarged((1 / settings["downsample"],) * 2)
        layer = layer_like(source, layer_slice, layer_slice.embed(damaged.image), "degraded")
        layer.metadata["degraded_by"] = settings
        layer.metadata[DESCRIPTION_KEY] = DEGRADED
        del layer.metadata[SOURCE_KEY]  # so that the other widgets take it as an input
        self.viewer.add_layer(layer)
        if damaged.mask is not None:
            mask = layer_slice.embed(damaged.mask.astype(np.uint8))
            self.viewer.add_labels(mask, name=f"{layer.name} mask", opacity=0.3, **layer_slice.geometry)
        self.image.choose(source)  # or the next run would damage the damaged copy
        self._show_message(f"Added '{layer.name}'. Restore it with '{source.name}' as the reference.")

    def _fail(self, error: BaseException) -> None:
        self._show_message(notify_error(error))
