"""What every reader returns, whatever the format."""

from dataclasses import dataclass

import numpy as np


class ReadError(ValueError):
    """A file cannot be read. The message is one line that names the file and the cause."""


@dataclass(frozen=True, eq=False)
class Scan:
    """An image with what is needed to measure and show it. None means that the file does not say.

    Attributes
    ----------
    values
        Pixels in real-world units, with rows before columns.
    name
        A label free of the patient's identifiers.
    spacing
        The distance between pixel centres along each spatial axis, in mm.
    value_unit
        "HU" for CT.
    window
        The values to show as black and white.
    padding
        The lowest and the highest value, inclusive, that mark a pixel as not data.
    inverted
        Low values are to be shown bright.
    rgb
        The last axis is colour.
    """

    values: np.ndarray
    name: str
    spacing: tuple[float, ...] | None = None
    value_unit: str | None = None
    window: tuple[float, float] | None = None
    padding: tuple[float, float] | None = None
    inverted: bool = False
    rgb: bool = False
