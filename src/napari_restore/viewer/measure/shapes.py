"""The Shapes layer that holds the regions and the line to measure."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes
from qtpy.QtCore import QObject, QTimer, Signal

from napari_restore.viewer.layers.layer_slice import split_axes, to_canvas
from napari_restore.viewer.layers.region import NOISE_REGION_KEY
from napari_restore.viewer.layers.shapes import polygons_of
from napari_restore.viewer.measure.kinds import LINE, REGION

_MEASURE_KEY = "marks_measurements"
_ROLE = "role"
_COLOUR = "#FF3DA5"  # stands out from black, grey and white


class MeasuredShapes(QObject):
    """Each shape has a role. Each plane has its own layer, whose shapes apply to every slice."""

    changed = Signal()

    def __init__(self, viewer: Viewer) -> None:
        super().__init__()  # no Qt parent: napari's events may still arrive after the panel is destroyed
        self._viewer = viewer
        self._drawing = False
        self._finish = QTimer(self)
        self._finish.setSingleShot(True)
        self._finish.timeout.connect(self._select_newest)
        viewer.layers.events.inserted.connect(self._watch)
        viewer.dims.events.order.connect(self._on_plane_changed)
        viewer.dims.events.point.connect(self._follow_sliders)
        self._watch()

    @property
    def layer(self) -> Shapes | None:
        """That of the plane in view."""
        plane = self._plane
        return next((each for each in self._viewer.layers if each.metadata.get(_MEASURE_KEY) == plane), None)

    @property
    def _plane(self) -> list[int]:
        """The displayed axes, counted from the last."""
        return sorted(axis - self._viewer.dims.ndim for axis in self._viewer.dims.order[-2:])

    def draw(self, role: str, tool: str, image: Image) -> None:
        """Let the user draw the shape for `role`, in place of the one it has."""
        if (layer := self.layer) is None:
            layer = self._create(image)
        layers = self._viewer.layers
        layers.move(layers.index(layer), len(layers))
        layers.selection.active, layer.visible = layer, True
        layer.mode = "select"
        layer.selected_data = {at for at, each in enumerate(layer.features[_ROLE]) if each == role}
        layer.remove_selected()
        layer.feature_defaults = {_ROLE: role}
        layer.mode, self._drawing = tool, True

    def on_canvas(self, role: str) -> np.ndarray | None:
        """The vertices of the selected shape with this role, or else of the newest."""
        if (layer := self.layer) is None:
            return None
        # While a shape is being drawn, napari may not have added its features yet.
        roles = [*layer.features[_ROLE], layer.feature_defaults[_ROLE][0]]
        found = [
            at
            for at, (each, kind) in enumerate(zip(roles, layer.shape_type, strict=False))
            if each == role and (kind == "line" if role == LINE else kind not in ("line", "path"))
        ]
        if not found:
            return None
        at = max(reversed(found), key=lambda each: each in layer.selected_data)
        vertices = layer.data[at][:, split_axes(layer, self._viewer.dims)[1]]
        if role != LINE:
            vertices = polygons_of(vertices, layer.shape_type[at], 0)[0]
        matrix, offset = to_canvas(layer, self._viewer.dims)
        return vertices @ matrix.T + offset

    def _create(self, image: Image) -> Shapes:
        dims = self._viewer.dims
        matrix, offset = to_canvas(image, dims)
        plane, ndim = self._plane, -self._plane[0]
        scale, translate = np.array([side.step for side in dims.range[-ndim:]]), np.array(dims.point[-ndim:])
        scale[plane], translate[plane] = np.linalg.norm(matrix, axis=0), offset
        return self._viewer.add_shapes(
            name="Measured shapes",
            ndim=ndim,
            scale=scale,
            translate=translate,
            units=(dims.units or image.units)[-ndim:],
            axis_labels=image.axis_labels[-ndim:],
            face_color="transparent",
            edge_color=_COLOUR,
            edge_width=max(image.level_shapes[0][image.ndim - 2 : image.ndim]) / 400,
            opacity=1,
            features={_ROLE: np.empty(0, object)},
            feature_defaults={_ROLE: REGION},
            text={"string": f"{{{_ROLE}}}", "color": _COLOUR, "size": 9, "anchor": "upper_left"},
            # The second key stops the other widgets from taking it as a mask or a region.
            metadata={_MEASURE_KEY: plane, NOISE_REGION_KEY: True},
        )

    def _on_plane_changed(self, event: Any = None) -> None:
        own = self.layer
        for layer in self._viewer.layers:
            if _MEASURE_KEY in layer.metadata:
                layer.visible = layer is own
        self._follow_sliders()
        self._watch()

    def _follow_sliders(self, event: Any = None) -> None:
        """Outside the last two axes a layer has a slider's axis too, so it is moved to the slice in view."""
        if (layer := self.layer) is not None and layer.ndim > 2:
            translate, plane = np.array(self._viewer.dims.point[-layer.ndim :]), self._plane
            translate[plane] = layer.translate[plane]
            if not np.allclose(translate, layer.translate):
                layer.translate = translate

    def _watch(self, event: Any = None) -> None:
        if (layer := self.layer) is not None:
            layer.events.set_data.connect(self._on_redrawn)
            layer.events.data.connect(self._on_data)

    def _on_redrawn(self, event: Any) -> None:
        self.changed.emit()

    def _on_data(self, event: Any) -> None:
        if self._drawing and event.action == "added":
            self._drawing = False
            self._finish.start(0)  # napari is still handling the mouse's release
        self.changed.emit()

    def _select_newest(self) -> None:
        """Make the next drag move the new shape, rather than draw another."""
        if (layer := self.layer) is not None and layer.nshapes:
            layer.mode = "select"
            layer.selected_data = {layer.nshapes - 1}
