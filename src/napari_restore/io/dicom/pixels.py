"""Storing real-world values as the pixels of a DICOM image."""

import math

import numpy as np
from pydicom import Dataset

from napari_restore.io.dicom.classes import PET, PROJECTION_X_RAY
from napari_restore.io.dicom.header import decimals, vector
from napari_restore.io.errors import FileError
from napari_restore.io.pixels import convert, finite_range

_STORED_RANGE = 2**16 - 2  # of a 16-bit value, less one to allow for rounding
_OLD_ENCODING = ("ModalityLUTSequence", "PlanarConfiguration", "PixelPaddingValue", "PixelPaddingRangeLimit")


def store_pixels(
    header: Dataset, values: np.ndarray, unit: str | None, padding: tuple[float, float] | None
) -> None:
    """Put `values` into `header`, which still describes the source's pixels."""
    if values.ndim == 3:
        palette = vector(header, "RedPaletteColorLookupTableDescriptor", 3)
        bits = palette[2] if len(palette) else header.BitsAllocated
        _set_pixels(header, convert(values[..., :3], np.dtype("<u1" if bits <= 8 else "<u2")), "RGB")
        return

    values = values.astype(np.float64)
    low, high = finite_range(values)
    missing = padding[0] if padding else low
    if np.isnan(values).any():
        low, high = min(low, missing), max(high, missing)
    values = np.nan_to_num(values, copy=False, nan=missing, posinf=high, neginf=low)

    slope, intercept = 1.0, 0.0
    has_rescale = len(vector(header, "RescaleSlope", 1)) or header.get("ModalityLUTSequence")
    bits = None
    if header.SOPClassUID in PROJECTION_X_RAY and _has_identity_rescale(header):
        dtype = np.dtype("<u1" if header.BitsAllocated <= 8 else "<u2")
        stated_bits = header.get("BitsStored") or 16
        bits = stated_bits if round(high) < 2**stated_bits <= 256**dtype.itemsize else None
    elif header.SOPClassUID == PET and unit != "HU":
        dtype, slope = _pet_scaling(header, low, high)
        header.RescaleSlope, header.RescaleIntercept = decimals([slope, intercept])
    elif unit == "HU" or has_rescale or header.BitsAllocated > 16 or "DoseGridScaling" in header:
        dtype, slope, intercept = _rescaling(header, low, high, unit == "HU")
        lut = (header.get("ModalityLUTSequence") or [Dataset()])[0]
        stated = header.get("RescaleType") or lut.get("ModalityLUTType") or header.get("DoseUnits")
        header.RescaleType = "HU" if unit == "HU" else stated or "US"
        header.RescaleSlope, header.RescaleIntercept = decimals([slope, intercept])
    else:
        # These kinds of image, such as MR and ultrasound, have no rescaling in the standard.
        kind = "i" if header.get("PixelRepresentation") else "u"
        dtype = np.dtype(f"<{kind}{max(1, header.BitsAllocated // 8)}")
    inverted = header.get("PhotometricInterpretation") == "MONOCHROME1"
    photometric = "MONOCHROME1" if inverted else "MONOCHROME2"
    _set_pixels(header, convert((values - intercept) / slope, dtype), photometric, bits)
    if padding:
        _set_padding(header, np.rint((np.array(padding) - intercept) / slope), dtype, inverted)


def _has_identity_rescale(header: Dataset) -> bool:
    """Whether the source's stored values are its real values, and not negative."""
    rescales = (vector(header, "RescaleSlope") != 1).any() or vector(header, "RescaleIntercept").any()
    return not (rescales or header.get("ModalityLUTSequence") or header.get("PixelRepresentation"))


def _pet_scaling(header: Dataset, low: float, high: float) -> tuple[np.dtype, float]:
    """PET has an intercept of 0, so only the slope and the sign can adapt to `low` and `high`."""
    slope = abs(float(next(iter(vector(header, "RescaleSlope", 1)), 1))) or 1.0
    dtype = np.dtype("<i2" if header.get("PixelRepresentation") or low < -slope / 2 else "<u2")
    limits = np.iinfo(dtype)
    if high / slope > limits.max + 0.5 or low / slope < limits.min - 0.5:
        slope = max(high, -low) / limits.max
    return dtype, float(decimals([slope])[0])


def _rescaling(header: Dataset, low: float, high: float, is_hu: bool) -> tuple[np.dtype, float, float]:
    """Keep the source's slope and intercept if they cover `low` to `high`, and else adapt them."""
    has_lut = bool(header.get("ModalityLUTSequence"))
    needs_top_bit = has_lut or (not header.get("PixelRepresentation") and header.get("BitsStored") == 16)
    dtype = np.dtype("<u2" if needs_top_bit and not is_hu else "<i2")
    slope = abs(float(next(iter(vector(header, "RescaleSlope", 1)), 1))) or 1.0
    intercept = float(next(iter(vector(header, "RescaleIntercept", 1)), 0))
    if has_lut:
        slope, intercept = 1.0, 0.0
    finest = (high - low) / _STORED_RANGE
    if is_hu and finest > 1:
        raise FileError(
            f"16 bits cannot hold {low:g} to {high:g} HU to within 0.5 HU. Save as NIfTI or TIFF instead."
        )
    if is_hu:
        slope = 1.0 if slope < finest else min(slope, 1.0)
    elif slope < finest or (finest and (header.BitsAllocated > 16 or "DoseGridScaling" in header)):
        slope = finest
    limits = np.iinfo(dtype)
    below = math.floor((low - intercept) / slope + 0.5) - limits.min
    above = math.ceil((high - intercept) / slope - 0.5) - limits.max
    # Shift by whole multiples of the slope, so that the source's values and padding stay exact.
    intercept += slope * (below if below < 0 else max(above, 0))
    slope, intercept = map(float, decimals([slope, intercept]))
    return dtype, slope, intercept


def _set_pixels(header: Dataset, stored: np.ndarray, photometric: str, bits: int | None = None) -> None:
    for keyword in _OLD_ENCODING:
        header.pop(keyword, None)
    header.set_pixel_data(stored, photometric, bits or 8 * stored.itemsize, generate_instance_uid=False)


def _set_padding(header: Dataset, ends: np.ndarray, dtype: np.dtype, inverted: bool) -> None:
    limits = np.iinfo(dtype)
    if ends[1] < limits.min or ends[0] > limits.max:
        return  # no pixel of this slice is padding
    low, high = (int(end) for end in ends.clip(limits.min, limits.max))
    # The standard makes Pixel Padding Value the end of the range that is displayed darker.
    value, limit = (high, low) if inverted else (low, high)
    representation = "SS" if dtype.kind == "i" else "US"
    header.add_new("PixelPaddingValue", representation, value)
    if limit != value:
        header.add_new("PixelPaddingRangeLimit", representation, limit)
