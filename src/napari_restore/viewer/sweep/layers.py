"""The layers that show a sweep: its results behind sliders, and side by side."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from napari import Viewer
from napari.layers import Image, Points
from napari.utils.theme import get_theme

from napari_restore.engine.memory import require_memory
from napari_restore.viewer.layers.axes import AXES_KEY
from napari_restore.viewer.layers.layer_slice import slider_position
from napari_restore.viewer.layers.provenance import PARTIAL, marks_of, set_marks
from napari_restore.viewer.layers.result import layer_like
from napari_restore.viewer.napari_private import insert_unselected
from napari_restore.viewer.sweep.run import SweepRun

_GAP_SHARE, _LABEL_SHARE = 0.03, 0.2  # of a result's height


class SweepLayers:
    """Those of one sweep. `labels` are the swept settings' own."""

    def __init__(self, viewer: Viewer, run: SweepRun, labels: Mapping[str, str]) -> None:
        self._viewer, self._run, self._labels = viewer, run, labels
        self.montage: list[Image | Points] = []
        plane = run.inputs.layer_slice
        names = (*labels.values(), *plane.geometry["axis_labels"])
        for _ in labels:
            plane = plane.stacked()
        plane = replace(plane, geometry=plane.geometry | {"axis_labels": names})
        self.stack = layer_like(run.inputs.source, plane, plane.embed(run.images), "sweep")
        del self.stack.metadata[AXES_KEY]
        if len(run.table) < len(run.points) or PARTIAL in marks_of(run.inputs.source):
            set_marks(self.stack, (PARTIAL,))
        self._add(self.stack)

    def _add(self, layer: Image | Points) -> None:
        insert_unselected(self._viewer.layers, len(self._viewer.layers), layer)

    def remove(self) -> None:
        self.show_montage(False)
        if self.stack in self._viewer.layers:
            self._viewer.layers.remove(self.stack)

    @property
    def run_in_view(self) -> int | None:
        """The finished run that the sliders are at."""
        if self.stack not in self._viewer.layers or self.stack.ndim > self._viewer.dims.ndim:
            return None
        at = slider_position(self.stack, self._viewer.dims, list(range(len(self._labels))))
        if not all(0 <= index < size for index, size in zip(at, self._run.shape, strict=True)):
            return None
        run = int(np.ravel_multi_index(at, self._run.shape))
        return run if run < len(self._run.table) else None

    def raise_stack(self) -> None:
        """A later result of the widget may cover it."""
        layers = self._viewer.layers
        if layers[-1] is not self.stack and layers[-1] not in self.montage:
            layers.move(layers.index(self.stack), len(layers))

    def show_run(self, run: int) -> None:
        if self.stack in self._viewer.layers:
            for axis, index in enumerate(np.unravel_index(run, self._run.shape)):
                self._viewer.dims.set_point(self._viewer.dims.ndim - self.stack.ndim + axis, index)

    def show_montage(self, on: bool) -> None:
        """Lay the results out beside the source. A second setting runs down the rows."""
        shown, self.montage = self.montage, []
        for layer in shown:
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)
        if on:
            self.montage = self._make_montage()
            for layer in self.montage:
                self._add(layer)
        if on or shown:
            self._viewer.reset_view()

    def _make_montage(self) -> list[Image | Points]:
        run, plane = self._run, self._run.inputs.layer_slice
        images = run.images.reshape(len(run.points), *run.images.shape[len(run.shape) :])
        height, width = images.shape[1:3]
        gap, head = math.ceil(_GAP_SHARE * height), math.ceil(_LABEL_SHARE * height)
        numbers, is_grid = np.arange(len(run.table)), len(run.shape) == 2
        if is_grid:
            cells, pitch = np.divmod(numbers, run.shape[1])[::-1], (height + gap, width + gap)
        else:
            cells, pitch = np.divmod(numbers, math.ceil(math.sqrt(len(images)))), (height + head, width + gap)
        corners = np.column_stack(cells) * pitch
        shape = (*np.add(corners.max(axis=0), (height, width)), *images.shape[3:])
        require_memory(math.prod(shape) * images.itemsize, "The montage", "Use the sliders instead.")
        pixels = np.full(shape, 0 if plane.rgb else np.nan, images.dtype)
        for (top, left), image in zip(corners, images, strict=False):
            pixels[top : top + height, left : left + width] = image

        across, margin = plane.axes[1], plane.shape[1] * (1 if is_grid else _GAP_SHARE)
        beyond_source = plane.data.shape[across] - plane.corner[1] + math.ceil(margin)
        translate = plane.geometry["translate"] + plane.steps[:, across] * beyond_source
        plane = replace(plane, geometry=plane.geometry | {"translate": translate})
        montage = layer_like(run.inputs.source, plane, plane.embed(pixels), "sweep montage")
        (first, title), *second = self._labels.items()
        labels = {(-2 * head, shape[1] / 2): title} if second else {}  # by their centres
        for (top, left), row in zip(corners, run.table, strict=True):
            if not (second and top):
                labels[top - head // 2, left + width / 2] = f"{title} " * (not second) + f"{row[first]:g}"
            for key, label in () if left else second:
                labels[top + height // 2, -width / 2] = f"{label}\n{row[key]:g}"
        anchors, strings = np.zeros((len(labels), montage.ndim)), list(labels.values())
        anchors[:, plane.axes] = list(labels)
        text = {"string": strings, "size": 8, "color": get_theme(self._viewer.theme).text.as_hex()}
        hidden = {"face_color": "transparent", "border_color": "transparent"}
        return [
            montage,
            Points(anchors, name=f"{montage.name} labels", text=text, **hidden, **plane.geometry),
        ]
