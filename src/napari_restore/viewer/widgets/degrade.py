"""The Degrade widget."""

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtWidgets import QVBoxLayout

from napari_restore.engine.recipe import Recipe
from napari_restore.io.dicom.derived import DEGRADED
from napari_restore.tasks.degrade import DEGRADE, Damage, Degraded, degrade
from napari_restore.viewer.controls import LayerChoice, button, choice, number_box, row
from napari_restore.viewer.docking import DockPanel
from napari_restore.viewer.form import add_row, form_layout, plain_label
from napari_restore.viewer.layers.layer_slice import LayerSlice, slice_in_view
from napari_restore.viewer.layers.provenance import DESCRIPTION_KEY, SOURCE_KEY, STEPS_KEY
from napari_restore.viewer.layers.result import layer_like
from napari_restore.viewer.panel.recipe_menu import RecipeButton
from napari_restore.viewer.panel.status import NO_IMAGE, notify_error
from napari_restore.viewer.running.background import BackgroundCall
from napari_restore.viewer.script import Code, Step, record, script, slice_lines
from napari_restore.viewer.widgets.psf_choice import PsfChoice

_MOST_DECIMALS = 15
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
        self.photons = number_box(0, 10**9, 0, step=10)
        self.photons.setSpecialValueText("No photon noise")
        self.noise = number_box(0, 99999, 0, decimals=3)
        self.noise_kind = choice({"gaussian": "Gaussian", "ct": "CT-like"})
        self.impulses = number_box(0, 100, 0, step=10, decimals=1, suffix=" %")
        self.missing = number_box(0, 99, 0, step=5, decimals=1, suffix=" %")
        self.mask_kind = choice({"random": "At random", "scratches": "In scratches"})
        self.seed = number_box(0, 999999, 0)
        self.run_button = button("Run", "Add a damaged copy of the slice in view. The source is not changed.")
        self.run_button.setObjectName("run")
        self.status = plain_label()
        self.recipe_button = RecipeButton(
            DEGRADE, self._recipe, self._load_recipe, self.status, lambda: None, self._script
        )

        form = form_layout()
        for title, widget, tooltip in (
            ("Image", self.image, "The clean layer; of a stack, the slice in view."),
            ("Blur", self.psf, "The point spread function. Borders reflect."),
            ("Downsample", self.downsample, "Replace square blocks of this side by their means."),
            ("Photons", self.photons, "The mean count at the brightest pixel. Fewer give more noise."),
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
        layout.addWidget(row((self.run_button, 3), (self.recipe_button, 1)))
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
            source, layer_slice = self._slice()
            recipe, step = self._recipe(), self._step({})
        except (ValueError, TypeError) as error:
            self._fail(error)
            return
        self._background.start(
            lambda: degrade(layer_slice.read(), **recipe.settings), (source, layer_slice, step)
        )
        self._show_message("Working…")

    def _on_image_changed(self) -> None:
        if not self._background.running:
            self._show_message(NO_IMAGE if self.image.layer is None else _HINT)

    def _show_message(self, text: str) -> None:
        self.status.setText(text)
        self.run_button.setEnabled(self.image.layer is not None and not self._background.running)

    def _slice(self) -> tuple[Image, LayerSlice]:
        if (source := self.image.layer) is None:
            raise ValueError("No image is open. Open one first.")
        return source, slice_in_view(source, self.viewer.dims)

    def _recipe(self) -> Recipe:
        recipe = Damage(
            channel_axis=self._slice()[1].channel_axis,
            psf=self.psf.kernel(),
            downsample=int(self.downsample.value()),
            photons=self.photons.value() or None,
            noise=self.noise.value(),
            noise_kind=self.noise_kind.currentData(),
            impulses=round(self.impulses.value() / 100, _MOST_DECIMALS),
            missing=round(self.missing.value() / 100, _MOST_DECIMALS),
            mask_kind=self.mask_kind.currentData(),
            seed=int(self.seed.value()),
        ).recipe
        if recipe.settings.keys() <= {"channel_axis", "noise_kind", "mask_kind", "seed"}:
            raise ValueError("No damage is chosen. Set a blur, or raise one of the amounts.")
        return recipe

    def _load_recipe(self, recipe: Recipe) -> None:
        damage = Damage.of(recipe.settings)
        self.psf.load(damage.psf)
        for box, value in (
            (self.downsample, damage.downsample),
            (self.photons, damage.photons or 0),
            (self.noise, damage.noise),
            (self.impulses, 100 * damage.impulses),
            (self.missing, 100 * damage.missing),
            (self.seed, damage.seed),
        ):
            # A box rounds and clips what it is given, so it is widened to hold the value.
            digits = f"{value:.{_MOST_DECIMALS - 2}f}".rstrip("0").partition(".")[2]
            box.setDecimals(max(box.decimals(), len(digits)))
            box.setMaximum(max(box.maximum(), value))
            box.setValue(value)
        for kind, name in ((self.noise_kind, damage.noise_kind), (self.mask_kind, damage.mask_kind)):
            kind.setCurrentIndex(kind.findData(name))

    def _step(self, loaded: Code) -> Step:
        source, layer_slice = self._slice()
        return Step.on(source, slice_lines(self._recipe(), layer_slice, {**loaded, **self.psf.code()}))

    def _script(self, loaded: Code) -> tuple[str, int]:
        return script(self._step(loaded), self.viewer.layers)

    def _on_finished(self, damaged: Degraded, context: tuple[Image, LayerSlice, Step]) -> None:
        if context[0] in self.viewer.layers:
            self._add(damaged, *context)
        else:
            self._show_message("Stopped, as the image was closed.")

    def _add(self, damaged: Degraded, source: Image, layer_slice: LayerSlice, step: Step) -> None:
        layer_slice = layer_slice.enlarged((1 / damaged.recipe.settings.get("downsample", 1),) * 2)
        layer = layer_like(source, layer_slice, layer_slice.embed(damaged.image), "degraded")
        # Later recipes leave this step out. They are tuned on the copy, and then used on real data.
        layer.metadata.update({"recipe": damaged.recipe, STEPS_KEY: None, DESCRIPTION_KEY: DEGRADED})
        record(layer, step)
        del layer.metadata[SOURCE_KEY]  # so that the other widgets take it as an input
        self.viewer.add_layer(layer)
        if damaged.mask is not None:
            mask = layer_slice.embed(damaged.mask.astype(np.uint8))
            self.viewer.add_labels(mask, name=f"{layer.name} mask", opacity=0.3, **layer_slice.geometry)
        self.image.choose(source)  # or the next run would damage the damaged copy
        self._show_message(f"Added '{layer.name}'. Restore it with '{source.name}' as the reference.")

    def _fail(self, error: BaseException) -> None:
        self._show_message(notify_error(error))
