"""The layer that runs draw into, and the views that compare it with its source."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
import psygnal
from napari import Viewer
from napari.layers import Image, Labels
from qtpy.QtCore import QObject, Signal

from napari_restore.engine.recipe import Recipe
from napari_restore.numerics.arrays import Box
from napari_restore.viewer.layers.colour import hide_if_empty, scale_thumbnail
from napari_restore.viewer.layers.layer_slice import OFFSET_KEY, LayerSlice
from napari_restore.viewer.layers.layer_stack import lazy_difference
from napari_restore.viewer.layers.provenance import (
    MARKS_KEY,
    OUT_OF_DATE,
    PARTIAL,
    STEPS_KEY,
    UNFINISHED_KEY,
    marks_of,
    origin_of,
    plain_name,
    record_source,
    set_marks,
    source_of,
    steps_of,
)
from napari_restore.viewer.layers.value_unit import value_unit
from napari_restore.viewer.napari_private import insert_unselected, redraw_part

if TYPE_CHECKING:
    from napari_restore.viewer.running.worker import RunUpdate

_DISPLAY_SETTINGS = ("contrast_limits", "colormap", "gamma")
_INHERITED_METADATA = ("padding", "scan")
_inputs: WeakSet[Image] = WeakSet()  # the layers from which a result has been made


class _ResultEvents:
    """Tells every panel of a change in any panel's result, which may be its own source."""

    redrawn = psygnal.Signal(Image)
    marked = psygnal.Signal(Image)
    finished = psygnal.Signal(Image)


result_events = _ResultEvents()


class ResultLayer(QObject):
    """One live result, which each run replaces until it is kept."""

    changed = Signal()
    deleted = Signal()  # by the user: the result, or its source

    def __init__(self, viewer: Viewer, suffix: str) -> None:
        super().__init__()  # no Qt parent: napari's events may still arrive after the panel is destroyed
        self.layer: Image | None = None
        self.removed_layer: Image | None = None
        self._viewer = viewer
        self._layers = viewer.layers
        self._comparisons: list[Image] = []
        self._suffix = suffix
        self.source: Image | None = None
        self.layer_slice: LayerSlice | None = None
        self.update: RunUpdate | None = None
        self._drawn: np.ndarray | None = None
        self._given_name = ""
        self._released: Image | None = None
        self._made: WeakSet[Image] = WeakSet()
        self._earlier_steps: Recipe | None = None
        self._source_is_partial = self._run_is_partial = self._slice_is_partial = False
        self._toggled: list[Image] | None = None  # layers whose visibility `show_before` has toggled
        dims = viewer.dims  # The function holds no `self`, since kept layers outlive the panel.
        self._slice_watcher = lambda event: hide_if_empty(event.source, dims)
        self._layers.events.removed.connect(self._on_layer_removed)

    @property
    def showing_before(self) -> bool:
        return self._toggled is not None

    @property
    def image(self) -> np.ndarray | None:
        """The pixels of the result, as the latest update holds them."""
        return None if self.update is None else self.update.image

    @property
    def is_stack(self) -> bool:
        return self.update is not None and self.update.progress is not None

    @property
    def latest(self) -> Image | None:
        """The live result, or else the last one, if it was kept or has lost its source and is still open."""
        if self.layer is not None:
            return self.layer
        return self._released

    def has_made(self, layer: Image) -> bool:
        return layer in self._made

    def mark(self, *, out_of_date: bool, rename: bool = True) -> None:
        """Mark the live result's state, and what it inherits from its source, in its metadata and name."""
        if (layer := self.layer) is None:
            return
        out_of_date |= OUT_OF_DATE in marks_of(self.source)
        partial = self._run_is_partial or self._source_is_partial
        marks, earlier = (PARTIAL,) * partial + (OUT_OF_DATE,) * out_of_date, marks_of(layer)
        set_marks(layer, marks, rename=rename)
        if marks != earlier:
            result_events.marked.emit(layer)

    def owns(self, layer: Image) -> bool:
        return layer is self.layer or layer is self.removed_layer

    def show(self, source: Image, plane: LayerSlice, update: RunUpdate, only: Box | None = None) -> None:
        """Draw `update`, the state of a run on `plane` of `source`.

        With `only`, the update holds the array that is shown already, changed in place within that box.
        """
        data = plane.embed(update.image)
        if self.layer is not None and (source is not self.source or data.ndim != self.layer.data.ndim):
            replaced_layer = self._release()
            if replaced_layer not in _inputs:  # a later step of a chain may need it
                self._layers.remove(replaced_layer)
        first_of_run, earlier = plane is not self.layer_slice, self.update
        self.source, self.layer_slice, self.update = source, plane, update
        if first_of_run:
            _inputs.add(source)
            self._earlier_steps, self._source_is_partial = steps_of(source), PARTIAL in marks_of(source)
        if self.layer is None:
            layer = self._create(source, plane, data)
        else:
            layer = self.layer
            replaced = layer.data is not self._drawn  # by the user
            if only is not None and not replaced:
                redraw_part(self._viewer, layer, only)
            elif first_of_run or update.progress is None or replaced:
                layer.data = data
            elif earlier is None or update.progress.total == 1 or update.progress != earlier.progress:
                layer.refresh(extent=False)  # a stack fills in place
        self._drawn = layer.data
        self._write_metadata(layer, plane, update, whole=only is None)
        if plane.rgb and update.progress is not None:
            layer.events.set_data.connect(self._slice_watcher)
            hide_if_empty(layer, self._viewer.dims)
        if self.removed_layer is not None and only is None:
            self.removed_layer.data = _removed_data(update, plane)
        elif self.removed_layer is not None and only is not None:
            part = lazy_difference(update.before[only], update.image[only], plane.rgb)
            self.removed_layer.data.reshape(plane.shape)[only] = np.asarray(part)
            redraw_part(self._viewer, self.removed_layer, only)
        if first_of_run:
            self.show_before(False)
            self._align_and_raise(layer, plane)
            if self.removed_layer is not None:
                self._align_and_raise(self.removed_layer, plane)
            self.changed.emit()
        result_events.redrawn.emit(layer)
        if not self._run_is_partial:
            result_events.finished.emit(layer)

    def _write_metadata(self, layer: Image, plane: LayerSlice, update: RunUpdate, whole: bool) -> None:
        """Describe `update` in the layer's metadata. Unless `whole`, it changed only part of the slice."""
        metadata = layer.metadata
        for key in ("recipe", UNFINISHED_KEY):
            metadata.pop(key, None)
        metadata[OFFSET_KEY] = plane.first_index
        if update.step is not None:
            metadata[STEPS_KEY] = update.step.after(self._earlier_steps)
        if update.recipe is not None:
            metadata["recipe"] = update.recipe.after(self._earlier_steps)
        if (progress := update.progress) and progress.total > max(progress.done, 1):
            metadata[UNFINISHED_KEY] = (
                f"{progress.total - progress.done} of {progress.total} {progress.noun}s"
            )
        ended_early = update.stop_reason not in ("converged", "max_iterations")
        if whole:
            self._slice_is_partial = ended_early or update.recipe is None  # a snapshot has no recipe
        self._run_is_partial = ended_early or self._slice_is_partial
        # The previews of one slice come and go too quickly to be named.
        is_named = update.stop_reason is not None or progress is not None
        is_snapshot = whole and update.stop_reason is not None and update.recipe is None
        self.mark(out_of_date=is_snapshot and OUT_OF_DATE in metadata.get(MARKS_KEY, ()), rename=is_named)

    def show_before(self, on: bool) -> None:
        """Show the source by hiding the images above it, or restore every layer's visibility."""
        if on == self.showing_before:
            return
        if self._toggled is not None:
            toggled, self._toggled = self._toggled, None
            for layer in toggled:
                layer.visible = layer is not self.source
        elif self.source is not None:
            self.show_removed(False)
            above = self._layers[self._layers.index(self.source) + 1 :]
            self._toggled = [
                layer for layer in above if isinstance(layer, _kind(self.source)) and layer.visible
            ]
            if not self.source.visible:
                self._toggled.append(self.source)
            for layer in self._toggled:
                layer.visible = layer is self.source
        self.changed.emit()

    def show_removed(self, on: bool) -> None:
        """Add or take away a layer of source minus result, with zero as mid-grey."""
        if on == (self.removed_layer is not None):
            return
        if self.removed_layer is not None:
            layer, self.removed_layer = self.removed_layer, None
            self._layers.remove(layer)
        elif self.source is not None and self.layer_slice is not None and self.update is not None:
            self.show_before(False)
            data, progress = _removed_data(self.update, self.layer_slice), self.update.progress
            sample = data[progress.in_view] if progress else data
            self.removed_layer = self._field_layer(self.layer_slice, data, sample, "removed", signed=True)
            self._insert(self.removed_layer)
        self.changed.emit()

    @property
    def has_given_name(self) -> bool:
        """Whether there is a live result, and the user has not renamed it."""
        return self.layer is not None and plain_name(self.layer) == self._given_name

    def keep(self, description: str = "", *, select: bool = True) -> None:
        """Stop replacing this result. Add `description` to its name, unless the user has renamed it."""
        if self.layer is None:
            return
        if description and self.has_given_name:
            self.layer.name = f"{self._given_name} ({description})"
        layer = self._release()
        # It no longer stands for the current settings, so it cannot be out of date.
        set_marks(layer, tuple(mark for mark in marks_of(layer) if mark != OUT_OF_DATE))
        result_events.marked.emit(layer)
        if select:
            self._layers.selection.active = layer

    def add_comparison(self, source: Image, plane: LayerSlice, image: np.ndarray, suffix: str) -> Image:
        """Add a layer to compare the result with. It shares the result's window, and no run replaces it."""
        self.show_before(False)
        layer = layer_like(source, plane, plane.embed(image), suffix)
        self._comparisons.append(layer)
        for emitter in _display_events(layer):
            emitter.connect(self._sync_display)
        self._insert(layer)
        return layer

    def add_replaced(self, source: Image, plane: LayerSlice, image: np.ndarray) -> Image:
        """Add an earlier result again, as a layer that no run replaces."""
        self._made.add(layer := self.add_comparison(source, plane, image, self._suffix))
        return layer

    def add_field(self, field: np.ndarray, suffix: str, plane: LayerSlice | None = None) -> Image:
        """Add a layer for a quantity on `plane`, or the result's grid, with its own contrast limits."""
        self.show_before(False)
        plane = plane or self.layer_slice
        assert plane is not None
        data = plane.embed(field.mean(axis=-1) if field.ndim == 3 else field)
        self._insert(layer := self._field_layer(plane, data, data, suffix))
        return layer

    def add_labels(self, marked: np.ndarray, suffix: str) -> None:
        """Add a layer that marks some pixels of the result."""
        assert self.source is not None and self.layer_slice is not None
        data = self.layer_slice.embed(marked.astype(np.uint8))
        self._layers.append(
            Labels(data, name=f"{plain_name(self.source)} {suffix}", **self.layer_slice.geometry)
        )

    def _field_layer(
        self, plane: LayerSlice, data: Any, field: np.ndarray, suffix: str, *, signed: bool = False
    ) -> Image:
        """Contrast limits come from `field`, a part of `data`. They centre on zero if it is signed."""
        assert self.source is not None
        sizes = np.abs(field[np.isfinite(field) & (field != 0)])
        limit = float(np.percentile(sizes, 99.5)) if sizes.size else 1.0
        layer = Image(
            data,
            name=f"{plain_name(self.source)} {suffix}",
            rgb=False,
            metadata={"value_unit": ""},  # so that it is not taken for CT
            contrast_limits=(-limit if signed or (field < 0).any() else 0, limit),
            **plane.geometry,
        )
        record_source(layer, self.source)
        return layer

    def _create(self, source: Image, plane: LayerSlice, data: np.ndarray) -> Image:
        layer = self.layer = layer_like(source, plane, data, self._suffix)
        self._made.add(layer)
        for emitter in _display_events(source, layer):
            emitter.connect(self._sync_display)
        self._insert(layer)
        self._given_name = layer.name
        if isinstance(source, Labels) and plane.shape == source.data.shape:
            source.visible = False  # Labels are translucent, so the coarse outlines would show through.
        return layer

    def _top_index(self, layer: Image | Labels) -> int:
        """The list index just above the topmost layer of its kind. An image so stays below its masks."""
        return max(
            (at + 1 for at, other in enumerate(self._layers) if isinstance(other, _kind(layer))), default=0
        )

    def _insert(self, layer: Image) -> None:
        insert_unselected(self._layers, self._top_index(layer), layer)

    def _align_and_raise(self, layer: Image, plane: LayerSlice) -> None:
        for name, value in plane.geometry.items():
            current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
            if list(np.ravel(current)) != list(np.ravel(value)):  # each assignment costs a redraw
                setattr(layer, name, value)
        if not layer.visible:
            layer.visible = True
        at = self._layers.index(layer)
        above = self._layers[at + 1 :]
        if any(isinstance(other, _kind(layer)) and other is not self.removed_layer for other in above):
            self._layers.move(at, self._top_index(layer))

    def _sync_display(self, event: Any) -> None:
        """Copy a display setting between source, result and comparisons, so that they compare fairly."""
        value = getattr(event.source, event.type)
        if self.source is None or self.layer is None:
            return
        sharing = [self.source, self.layer]
        sharing += [layer for layer in self._comparisons if source_of(layer) is self.source]
        for layer in sharing if event.source in sharing else ():
            if getattr(layer, event.type) != value:
                setattr(layer, event.type, value)

    def _release(self) -> Image:
        self.show_before(False)
        self.show_removed(False)
        layer, source = self.layer, self.source
        assert layer is not None and source is not None
        for emitter in _display_events(source, layer):
            emitter.disconnect(self._sync_display)
        if layer in self._layers:
            self._released = layer
            set_marks(layer, marks_of(layer))
        self.layer = self.source = self.layer_slice = self.update = self._drawn = None
        self.changed.emit()
        return layer

    def _on_layer_removed(self, event: Any) -> None:
        if event.value is self._released:
            self._released = None
        if event.value in self._comparisons:
            self._comparisons.remove(event.value)
        if event.value is self.removed_layer:
            self.removed_layer = None
            self.changed.emit()
        elif event.value is self.layer or event.value is self.source:
            # napari may be midway through deleting several layers, so the list must not change here.
            self.removed_layer, source = None, self.source
            self._release()
            if isinstance(source, Labels):
                source.visible = True
            self.deleted.emit()


def layer_like(source: Image, plane: LayerSlice, data: np.ndarray, suffix: str) -> Image:
    """A layer on `plane` with the look and the unit of `source`."""
    metadata = {key: source.metadata[key] for key in _INHERITED_METADATA if key in source.metadata}
    metadata |= {**origin_of(source), "value_unit": value_unit(source), OFFSET_KEY: plane.first_index}
    options = {"name": f"{plain_name(source)} {suffix}", "metadata": metadata, **plane.geometry}
    if isinstance(source, Labels):
        layer = Labels(data, colormap=source.colormap, opacity=source.opacity, **options)
        layer.contour = source.contour
    else:
        look = {name: getattr(source, name) for name in (*_DISPLAY_SETTINGS, "interpolation2d")}
        layer = Image(data, rgb=plane.rgb, **look, **options)
        layer.contrast_limits_range = source.contrast_limits_range
    record_source(layer, source)
    if plane.rgb:
        scale_thumbnail(layer)
    return layer


def _display_events(*layers: Image) -> list[Any]:
    images = (layer for layer in layers if isinstance(layer, Image))
    return [getattr(layer.events, name) for layer in images for name in _DISPLAY_SETTINGS]


def _kind(layer: Image | Labels) -> type[Image] | type[Labels]:
    return Labels if isinstance(layer, Labels) else Image


def _removed_data(update: RunUpdate, plane: LayerSlice) -> Any:
    difference = lazy_difference(update.before, update.image, plane.rgb)
    return plane.embed(np.asarray(difference)) if update.progress is None else difference
