"""What a DICOM header says about its pixels."""

import re
from typing import Any

import numpy as np
from pydicom import Dataset
from pydicom.pixels import apply_modality_lut

_IDENTIFIERS = ("PatientName", "PatientID", "OtherPatientIDs", "PatientBirthDate", "AccessionNumber")


def rescale(dataset: Dataset, stored: np.ndarray) -> np.ndarray:
    """Return stored values in real-world units: as float32, unless that would lose stored digits."""
    dtype = np.result_type(stored.dtype, np.float32)
    if dataset.get("ModalityLUTSequence"):
        return apply_modality_lut(stored, dataset).astype(dtype)
    source = _group(dataset, "PixelValueTransformationSequence")
    slope, intercept = _numbers(source, "RescaleSlope") or [1], _numbers(source, "RescaleIntercept") or [0]
    return (stored.astype(np.float64) * slope[0] + intercept[0]).astype(dtype)


def value_unit(dataset: Dataset) -> str | None:
    """Return "HU" for CT, where an absent Rescale Type means HU, or else the stated unit."""
    source = _group(dataset, "PixelValueTransformationSequence")
    stated = str(source.get("RescaleType") or "").strip()
    # Some scanners spell the unit out, and not always correctly.
    if stated.upper().startswith(("HU", "HOUN")):
        return "HU"
    if stated:
        return None if stated == "US" else stated  # "US" stands for unspecified
    is_ct = dataset.get("Modality") == "CT" and "LOCALIZER" not in (dataset.get("ImageType") or ())
    return "HU" if is_ct and _numbers(source, "RescaleIntercept") else None


def spacing(dataset: Dataset) -> tuple[float, ...] | None:
    """Return the distance between rows, then between columns, which is also the standard's order."""
    distances = _numbers(_group(dataset, "PixelMeasuresSequence"), "PixelSpacing")
    return tuple(distances) if len(distances) == 2 and min(distances) > 0 else None


def window(dataset: Dataset) -> tuple[float, float] | None:
    """Return the first usable stored window, as centre minus and plus half the width."""
    source = _group(dataset, "FrameVOILUTSequence")
    for centre, width in zip(_numbers(source, "WindowCenter"), _numbers(source, "WindowWidth"), strict=False):
        if width > 0:
            return centre - width / 2, centre + width / 2
    return None


def padding(dataset: Dataset) -> tuple[float, float] | None:
    """Return the tagged range of padding, rescaled exactly as the pixels are."""
    value = _numbers(dataset, "PixelPaddingValue")
    if not value:
        return None
    stored = np.array(value + _numbers(dataset, "PixelPaddingRangeLimit"), np.int64)
    # Files often give the wrong one of US and SS here, so the bits are read as the pixels' are.
    stored = stored.astype(np.int16 if dataset.get("PixelRepresentation") else np.uint16)
    ends = rescale(dataset, stored)
    return float(ends.min()), float(ends.max())


def safe_name(dataset: Dataset, file_stem: str) -> str:
    """Return the file's name, unless it repeats an identifier of the patient, as many exports do."""
    identifiers = " ".join(str(dataset.get(keyword) or "") for keyword in _IDENTIFIERS)
    words = re.findall(r"[^\W_]{2,}", identifiers.casefold())
    if not any(word in file_stem.casefold() for word in words):
        return file_stem
    parts = [str(dataset.get("Modality") or "DICOM")]
    for label, keyword in [("series", "SeriesNumber"), ("image", "InstanceNumber")]:
        parts += [f"{label} {number:.0f}" for number in _numbers(dataset, keyword)]
    return " ".join(parts)


def _group(dataset: Dataset, keyword: str) -> Dataset:
    """Return the functional group in which an enhanced image keeps some attributes, or else `dataset`."""
    for sequence in ("PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence"):
        groups = dataset.get(sequence)
        if groups and groups[0].get(keyword):
            return groups[0].get(keyword)[0]
    return dataset


def _numbers(dataset: Dataset, keyword: str) -> list[float]:
    """Return an attribute's values as a list, which is empty if the attribute is absent or empty."""
    value: Any = dataset.get(keyword)
    if value is None or value == "":
        return []
    numbers = np.array(value, float, ndmin=1)
    if not np.isfinite(numbers).all():
        raise ValueError(f"{keyword} is {value}")
    return numbers.tolist()
