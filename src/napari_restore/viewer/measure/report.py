"""Measuring several layers side by side, and writing the outcome as CSV. Needs no Qt."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_restore.measure.inputs import warnings_in_results_only
from napari_restore.tables import csv_text
from napari_restore.viewer.figures import save_table
from napari_restore.viewer.measure.kinds import MEAN, SHIFT, Kind, Quantity, Reading
from napari_restore.viewer.measure.planes import Planes


@dataclass(frozen=True, eq=False)
class Column:
    """One layer in a report."""

    name: str
    heading: str
    """A short name, such as "source" or "denoised"."""
    style: int
    planes: Planes | str
    """Or why the layer has none."""
    source: Planes | None = None

    def unit(self, quantity: Quantity) -> str:
        if isinstance(self.planes, str):
            return ""
        value = self.planes.slices[0].unit
        template = quantity.unit if value else quantity.unit.replace("{v}² ", "value² ")
        return template.format(v=value, l=self.planes.length_unit)


@dataclass(frozen=True)
class Report:
    kind: Kind
    readings: dict[Column, Reading]

    @property
    def measured(self) -> list[Column]:
        return [column for column, reading in self.readings.items() if reading.figures]

    @property
    def slices_label(self) -> str:
        """The slices of the first layer that was measured."""
        return next((each.planes.label for each in self.measured if isinstance(each.planes, Planes)), "")

    def shared_unit(self, quantity: Quantity) -> str | None:
        """None if the layers differ in it."""
        units = {column.unit(quantity) for column in self.measured} or {""}
        return units.pop() if len(units) == 1 else None

    def title(self, quantity: Quantity) -> str:
        return f"{quantity.label} ({unit})" if (unit := self.shared_unit(quantity)) else quantity.label

    def notes(self) -> list[str]:
        """Each warning once, with the layers that it concerns unless that is all of them."""
        concerned: dict[str, list[str]] = {}
        for column, reading in self.readings.items():
            for sentence in reading.warnings:
                concerned.setdefault(sentence, []).append(column.heading)
        return [
            sentence if len(names) == len(self.readings) else f"{', '.join(names)}: {sentence}"
            for sentence, names in concerned.items()
        ]


def make_report(kind: Kind, columns: list[Column], shapes: dict[str, np.ndarray]) -> Report:
    """Measure each layer. This may be slow. A layer that cannot be measured gets the reason as a warning."""
    present = [each.planes for each in columns if isinstance(each.planes, Planes)]
    with warnings_in_results_only():
        return Report(kind, {column: _read(kind, column, shapes, present) for column in columns})


def _read(kind: Kind, column: Column, shapes: dict[str, np.ndarray], present: list[Planes]) -> Reading:
    if isinstance(planes := column.planes, str):
        return Reading(warnings=(planes,))
    try:
        reading = kind.read(planes.sample(shapes, max(each.pixel_side for each in present)))
    except (ValueError, TypeError, OSError) as error:
        return Reading(warnings=(str(error),))
    notes = list(reading.warnings)
    if planes.slices[0].rgb:
        notes.append("Colour is measured as the mean of red, green and blue.")
    if len(planes.slices) < (most_slices := max(len(each.slices) for each in present)):
        notes.append(f"It has only {len(planes.slices)} of the {most_slices} slices that are measured.")
    if SHIFT in reading.figures and column.source and len(column.source.slices) == len(planes.slices):
        # A difference of means, since a zoomed result and its source have different grids.
        before = _read(kind, replace(column, planes=column.source, source=None), shapes, present).figures.get(
            MEAN
        )
        if before is not None and (after := reading.figures[MEAN]) is not None:
            reading.figures[SHIFT] = after - before
    return replace(reading, warnings=tuple(notes))


def write_csv(path: Path, report: Report) -> None:
    """Write one row for each figure, warning and point of a curve, atomically."""
    header = ["layer", "slices", "quantity", "value", "unit", "position", "position unit", "warning"]
    rows: list[list[Any]] = []
    for column, reading in report.readings.items():
        layer = [column.name, "" if isinstance(column.planes, str) else column.planes.label]
        for quantity, value in reading.figures.items():
            if value is not None:
                rows.append([*layer, quantity.label, value, column.unit(quantity), "", "", ""])
        rows.extend([*layer, "Warning", "", "", "", "", sentence] for sentence in reading.warnings)
        if reading.curve is not None and report.kind.axes is not None:
            across, up = report.kind.axes
            up_unit, across_unit = column.unit(up), column.unit(across)
            points = np.column_stack(reading.curve).tolist()
            rows.extend([*layer, up.label, y, up_unit, x, across_unit, ""] for x, y in points)
    save_table(path, csv_text(header, rows))
