"""The controls that describe a blur, with a thumbnail of its point spread function."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image
from qtpy.QtCore import QSignalBlocker, Qt, Signal
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import QAbstractSpinBox, QComboBox, QGridLayout, QLabel, QWidget

from napari_restore.numerics import psf
from napari_restore.tasks.psf import checked_psf
from napari_restore.viewer.controls import LayerChoice, number_box, row
from napari_restore.viewer.form import plain_label
from napari_restore.viewer.layers.axes import volume_axes
from napari_restore.viewer.layers.layer_slice import LayerSlice, across_slices, slice_in_view
from napari_restore.viewer.layers.layer_stack import is_stack
from napari_restore.viewer.script import layer_code

NONE, MEASURED = "None", "Gaussian, measured"
SIGMA, FWHM = "Gaussian, by sigma", "Gaussian, by FWHM"
DISC, MOTION, LAYER = "Disc, by radius", "Motion, by length", "From a layer"
RECIPE = "From the recipe"
_THUMBNAIL = 64
_DEFAULT_EXTENT = 2
_MAX_VALUES = {2: 1025**2, 3: 2**24}  # by dimensions; a layer is read on the window's thread


class PsfChoice(QWidget):
    """A Gaussian, a disc, a motion line or a layer, for the layer that `image` has chosen.

    The first choice gives no PSF: if `optional` that means no blur, and otherwise that the blur is measured.
    """

    changed = Signal()

    def __init__(self, viewer: Viewer, image: LayerChoice, *, optional: bool = False) -> None:
        super().__init__()
        self._viewer, self._image, self._optional = viewer, image, optional
        self._loaded = np.ones((1, 1))
        self._measured: Sequence[float] | None = None  # sigma in pixels, along each solved axis
        self.volume = False
        self.shape = QComboBox()
        self.shape.addItems([NONE if optional else MEASURED, SIGMA, FWHM, DISC, MOTION, LAYER])
        self.extent = number_box(0, 9999, _DEFAULT_EXTENT, step=0.1, decimals=3)
        self.widths = [number_box(0, 9999, _DEFAULT_EXTENT, step=0.1, decimals=3) for _ in "zyx"]
        """A Gaussian's width along each axis. They replace `extent` in a volume, or if pixels are oblong."""
        for box, axis, along in zip(self.widths, "zyx", ("across slices", "down", "sideways"), strict=True):
            box.setPrefix(f"{axis} ")
            box.setToolTip(f"The width {along}. 0 leaves this axis alone.")
            box.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
            box.setObjectName("narrow")
        self._widths_row = row(*((box, 1) for box in self.widths))
        self.unit = QComboBox()
        self.unit.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.unit.addItems(["pixels", "layer unit"])
        self.unit.setToolTip("The unit of the blur's size.")
        self.extent.setToolTip(
            "The size of the blur: its sigma, full width at half maximum, radius or length."
        )
        self.angle = number_box(-180, 180, 0, step=5, decimals=1, suffix="°")
        self.angle.setToolTip("The direction of the motion, counter-clockwise from the horizontal.")
        self.source = LayerChoice(
            viewer.layers,
            lambda layer: isinstance(layer, Image) and layer is not image.layer,
            "No other image",
            preference=lambda layer: math.prod(layer.data.shape),
        )
        self.thumbnail = QLabel()
        self.thumbnail.setFixedSize(_THUMBNAIL, _THUMBNAIL)
        self.thumbnail.setStyleSheet("padding: 0")
        self.caption = plain_label()
        self.caption.setObjectName("caption")

        grid = QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(4)
        grid.addWidget(self.shape, 0, 0, 1, 2)
        grid.addWidget(self._widths_row, 1, 0, 1, 2)
        grid.addWidget(self.extent, 2, 0)
        grid.addWidget(self.unit, 2, 1)
        grid.addWidget(self.angle, 3, 0)
        grid.addWidget(self.source, 4, 0, 1, 2)
        grid.addWidget(self.caption, 5, 0, 1, 3)
        grid.addWidget(self.thumbnail, 0, 2, 5, 1, Qt.AlignmentFlag.AlignTop)
        grid.setColumnStretch(0, 1)

        self.shape.currentIndexChanged.connect(self._on_shape)
        self.unit.currentIndexChanged.connect(self._on_unit)
        self.angle.valueChanged.connect(self._on_edit)
        self.extent.valueChanged.connect(self._on_extent)
        for box in self.widths:
            box.valueChanged.connect(self._on_width)
        self.source.changed.connect(self._on_layer)
        image.changed.connect(self._on_image)
        viewer.dims.events.order.connect(self._on_axes)
        self._on_image()

    @property
    def description(self) -> str:
        """Such as "sigma 2 pixels"."""
        shape = self.shape.currentText()
        if shape in (NONE, MEASURED, RECIPE):
            return {NONE: "", MEASURED: "measured blur", RECIPE: "the recipe's PSF"}[shape]
        if shape == LAYER:
            return self.source.currentText()
        sizes = " x ".join(f"{box.value():g}" for box in self._boxes())
        return f"{shape.split()[-1]} {sizes} {self.unit.currentText()}"

    def load(self, kernel: np.ndarray | None) -> None:
        """Offer and choose a recipe's PSF, which is stored as its values, unless the controls give it."""
        with suppress(ValueError):
            if kernel is not None and np.array_equal(kernel, self.kernel(volume=self.volume)):  # type: ignore[arg-type]
                return
        if kernel is not None:
            self._loaded = kernel
            if self.shape.findText(RECIPE) < 0:
                self.shape.addItem(RECIPE)
        self.shape.setCurrentIndex(0 if kernel is None else self.shape.findText(RECIPE))
        self._on_edit()

    def set_volume(self, volume: bool) -> None:
        self.volume = volume
        self._on_axes()

    def show_measured(self, sigma: Sequence[float] | None) -> None:
        """Show the width that a run measured, in pixels along each axis that it solved."""
        if sigma != self._measured:
            self._measured = sigma
            self._refresh()

    def kernel(self, *, volume: bool = False) -> np.ndarray | None:
        """The PSF, or None for the first choice. Raises ValueError if it does not suit what is solved."""
        shape = self.shape.currentText()
        if shape in (NONE, MEASURED):
            return None
        part, spacing = self._solved_part(volume), self._spacing(volume)
        if shape == LAYER:
            kernel = self._read_layer(volume)
        elif shape == RECIPE:
            kernel = self._loaded
        else:
            function, sizes, pixel = self._formula(spacing)
            kernel = function(*sizes, spacing=pixel)
        if kernel.ndim > len(spacing):
            raise ValueError("The PSF is 3-D. Set Work on to Volume, or choose another.")
        if part and np.greater(kernel.shape, part.shape[-kernel.ndim :]).any():
            raise ValueError(
                f"The PSF, {_size(kernel.shape)} pixels, is larger than the image, "
                f"{_size(part.shape[-kernel.ndim :])}. Choose a smaller one."
            )
        return kernel

    def code(self, *, volume: bool = False) -> dict[str, str]:
        """The argument `psf` as Python, if there is a shorter way to write it than by its values."""
        shape = self.shape.currentText()
        if shape in (NONE, MEASURED, RECIPE):
            return {}
        if shape == LAYER:
            self._read_layer(volume)
            layer = self.source.layer
            index = () if volume and is_stack(layer) else slice_in_view(layer, self._viewer.dims).index
            return {"psf": layer_code(layer, index) + "[..., :3].mean(axis=-1)" * layer.rgb}
        function, sizes, pixel = self._formula(self._spacing(volume))
        arguments = [*map(repr, sizes), *[f"spacing={pixel!r}"] * (set(pixel) != {1})]
        return {"psf": f"nr.{function.__name__}_psf({', '.join(arguments)})"}

    def _formula(self, spacing: tuple[float, ...]) -> tuple[Any, list[Any], tuple[float, ...]]:
        """The function that makes the chosen shape, its sizes, and its spacing."""
        shape, size = self.shape.currentText(), self.extent.value()
        if shape == MOTION:
            return psf.motion, [size, self.angle.value()], spacing[-2:]
        if shape == DISC:
            return psf.disc, [size], spacing[-2:]
        factor = psf.FWHM_PER_SIGMA if shape == FWHM else 1
        sigma = [box.value() / factor for box in self._boxes()[-len(spacing) :]]
        return psf.gaussian, [sigma if len(sigma) > 1 else sigma[0]], spacing

    def _solved_part(self, volume: bool) -> LayerSlice | None:
        """The slice in view, or all slices. Raises ValueError if no slice is in view."""
        if (image := self._image.layer) is None:
            return None
        in_view = slice_in_view(image, self._viewer.dims)
        return across_slices(image, in_view, self._viewer.dims) if volume else in_view

    def _spacing(self, volume: bool) -> tuple[float, ...]:
        """The pixel size along each solved axis, in the chosen unit."""
        part = self._solved_part(volume) if self.unit.currentIndex() else None
        if part and volume:
            return tuple(part.spacing[axis] for axis in volume_axes(self._image.layer))
        return part.spacing if part else (1,) * (2 + volume)

    def _boxes(self) -> list[Any]:
        """The boxes that hold the size."""
        if self._optional or self.shape.currentText() not in (MEASURED, SIGMA, FWHM):
            return [self.extent]
        if self.volume:
            return self.widths
        try:
            part = self._solved_part(volume=False)
        except ValueError:
            part = None
        return self.widths[1:] if part and not math.isclose(*part.spacing, rel_tol=0.02) else [self.extent]

    def _read_layer(self, volume: bool) -> np.ndarray:
        if (layer := self.source.layer) is None:
            raise ValueError("No layer holds a PSF. Open an image of one blurred point.")
        if volume and is_stack(layer):
            data = layer.data[0] if layer.multiscale else layer.data
            shape, read = data.shape[: layer.ndim], lambda: np.asarray(data)
        else:
            layer_slice = slice_in_view(layer, self._viewer.dims)
            shape, read = layer_slice.shape, layer_slice.read
        if math.prod(shape) > _MAX_VALUES[min(len(shape), 3)]:
            raise ValueError(f"'{layer.name}' is too large for a PSF. Crop it around one blurred point.")
        return checked_psf(f"The PSF '{layer.name}'", read()[..., :3].mean(axis=-1) if layer.rgb else read())

    def _on_image(self) -> None:
        self.source.refresh()
        unit = "" if self._image.layer is None else f"{self._image.layer.units[-1]:~}"
        self.unit.setItemText(1, "layer unit" if unit in ("", "px", "pixel") else unit)
        self._on_axes()

    def _on_axes(self, event: Any = None) -> None:
        self._measured = None
        self._refresh()

    def _on_layer(self) -> None:
        if self.shape.currentText() == LAYER:
            self._on_edit()

    def _on_shape(self) -> None:
        if not any(box.value() for box in self._boxes()):
            self._set_sizes([_DEFAULT_EXTENT] * 3)
        self._on_edit()

    def _on_unit(self) -> None:
        (self._refresh if self.shape.currentText() == MEASURED else self._on_edit)()

    def _on_extent(self, size: float) -> None:
        self._set_sizes([size] * 3)
        self._on_width()

    def _on_width(self) -> None:
        """Editing the measured width makes it a given one."""
        self._set_sizes([self.widths[-1].value()])
        if self.shape.currentText() == MEASURED:
            with QSignalBlocker(self.shape):
                self.shape.setCurrentText(SIGMA)
        self._on_edit()

    def _on_edit(self, _: Any = None) -> None:
        if self._refresh():
            self.changed.emit()

    def _set_sizes(self, sizes: Sequence[float]) -> None:
        """Set the boxes of the last axes, and the single box, without a signal."""
        for box, size in zip([*self.widths[-len(sizes) :], self.extent], [*sizes, sizes[-1]], strict=True):
            with QSignalBlocker(box):
                box.setValue(size)

    def _refresh(self) -> bool:
        """Bring the controls and the thumbnail up to date, and return whether the PSF is valid."""
        shape, boxes = self.shape.currentText(), self._boxes()
        has_size = shape not in (NONE, LAYER, RECIPE)
        self.unit.setVisible(has_size)
        self._widths_row.setVisible(len(boxes) > 1)
        for box in (self.extent, *self.widths):
            box.setVisible(has_size and box in boxes)
            box.setSpecialValueText(f"{box.prefix()}auto" if shape == MEASURED and not self._sigma else "")
        for preview in (self.thumbnail, self.caption):
            preview.setVisible(shape != NONE)
        self.angle.setVisible(shape == MOTION)
        self.source.setVisible(shape == LAYER)
        try:
            if shape == MEASURED:
                self._show_sigma()
            elif (kernel := self.kernel(volume=self.volume)) is not None:
                self.thumbnail.setPixmap(_picture(kernel))
                self.caption.setText(f"{_size(kernel.shape)} pixels")
        except (ValueError, TypeError) as error:
            self.thumbnail.clear()
            self.caption.setText(str(error))
            return False
        return True

    @property
    def _sigma(self) -> Sequence[float]:
        """The measured width, if it is of the axes that are solved now."""
        return self._measured if self._measured and len(self._measured) == 2 + self.volume else ()

    def _show_sigma(self) -> None:
        if self._sigma:
            self._set_sizes(np.multiply(self._sigma, self._spacing(self.volume)).tolist())
            self.thumbnail.setPixmap(_picture(psf.gaussian(self._sigma)))
            self.caption.setText("Measured sigma. You can edit it.")
        else:
            self._set_sizes([0] * 3)
            self.thumbnail.clear()
            self.caption.setText("Sigma is measured when you run.")


def _size(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


def _picture(kernel: np.ndarray) -> QPixmap:
    kernel = (kernel.sum(axis=0) if kernel.ndim == 3 else kernel) / kernel.sum()
    side = max(kernel.shape) + 2
    grey = np.zeros((side, side), np.uint8)
    top, left = ((side - size) // 2 for size in kernel.shape)
    grey[top : top + kernel.shape[0], left : left + kernel.shape[1]] = 255 * (kernel / kernel.max()).clip(0)
    pixels = grey.tobytes()
    picture = QImage(pixels, side, side, side, QImage.Format.Format_Grayscale8).copy()
    modes = Qt.TransformationMode
    mode = modes.SmoothTransformation if side > _THUMBNAIL else modes.FastTransformation
    return QPixmap.fromImage(picture.scaledToWidth(_THUMBNAIL, mode))
