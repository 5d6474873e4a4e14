"""What a result layer's metadata and name say about its origin and its state."""

import re
from typing import Any
from weakref import WeakKeyDictionary, ref

from napari.layers import Image, Layer

from napari_restore.engine.recipe import Recipe
from napari_restore.io.formats import format_by_ending
from napari_restore.viewer.layers.axes import AXES_KEY, axes_of

SOURCE_KEY = "restored_from"
"""In the metadata of every layer made by a run: the name that its source had then."""

STEPS_KEY = "steps"
"""In the metadata of a result: a recipe of every step that led to it, even if it cannot replay the pixels."""

DESCRIPTION_KEY = "file_description"
"""In the metadata of a layer that no recipe made: how it was made, for the header of a saved file."""

MARKS_KEY = "marks"
"""In the metadata of a result: which of `PARTIAL` and `OUT_OF_DATE` apply to it, if any."""

UNFINISHED_KEY = "unfinished"
"""In the metadata of a stack that was stopped: how much is unsolved, such as "12 of 40 slices"."""

DTYPE_KEY, FORMAT_KEY = "original_dtype", "original_format"
"""In the metadata of a derived layer: the pixel type and the file format of the first image of its chain."""

FILE_KEY = "original_file"
"""In the metadata of a derived layer: the path, shape and scale of an image that another plugin opened."""

MASK_KEY = "marks_mask"
"""In the metadata of a Labels layer that a widget has made as its mask."""

PARTIAL, OUT_OF_DATE = "partial", "out of date"

_NAME_MARKS = re.compile(rf" \[({PARTIAL}|{OUT_OF_DATE}|{PARTIAL}, {OUT_OF_DATE})\]")
_sources: WeakKeyDictionary[Layer, ref[Image]] = WeakKeyDictionary()


def record_source(layer: Layer, source: Image) -> None:
    layer.metadata[SOURCE_KEY], _sources[layer] = plain_name(source), ref(source)


def source_of(layer: Layer) -> Image | None:
    """The layer that `layer` was made from, whatever either is called now. It may have been closed."""
    return _sources[layer]() if layer in _sources and SOURCE_KEY in layer.metadata else None


def steps_of(layer: Layer | None) -> Recipe | None:
    """The steps that led to `layer`; None if it is no result."""
    found = None if layer is None else layer.metadata.get(STEPS_KEY, layer.metadata.get("recipe"))
    return found if isinstance(found, Recipe) else None


def marks_of(layer: Layer | None) -> tuple[str, ...]:
    return () if layer is None else tuple(layer.metadata.get(MARKS_KEY, ()))


def plain_name(layer: Layer) -> str:
    """The layer's name without its marks."""
    return _NAME_MARKS.sub("", layer.name)


def set_marks(layer: Layer, marks: tuple[str, ...], *, rename: bool = True) -> None:
    layer.metadata.pop(MARKS_KEY, None)
    if marks:
        layer.metadata[MARKS_KEY] = marks
    name = plain_name(layer) + f" [{', '.join(marks)}]" * bool(marks)
    if rename and name != layer.name:
        layer.name = name


def origin_of(source: Image) -> dict[str, Any]:
    """The metadata that lets a layer made from `source` be saved in the original's format and bit depth."""
    scan = source.metadata.get("scan")
    own_format = scan.format if scan else format_by_ending(source.source.path or "")
    file = source.metadata.get(FILE_KEY)
    if scan is None and source.source.path:
        file = source.source.path, tuple(source.data.shape), tuple(source.scale)
    return {
        **({FILE_KEY: file} if file else {}),
        AXES_KEY: axes_of(source),
        DTYPE_KEY: source.metadata.get(DTYPE_KEY, str(source.dtype)),
        FORMAT_KEY: source.metadata.get(FORMAT_KEY, own_format),
    }


def describe_marks(metadata: dict[str, Any]) -> str:
    """Sentences on why a result should not be taken as final; empty if it can be."""
    marks, sentences = metadata.get(MARKS_KEY, ()), []
    if UNFINISHED_KEY in metadata:
        sentences.append(
            f"The result is partial: {metadata[UNFINISHED_KEY]} were not finished, and are empty."
        )
    elif PARTIAL in marks:
        sentences.append("The result is partial: its run, or that of an earlier step, did not finish.")
    if OUT_OF_DATE in marks:
        sentences.append("The result is out of date: a setting, the mask or the image has changed.")
    return " ".join(sentences)
