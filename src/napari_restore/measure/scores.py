"""How close an image is to a reference."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.metrics import structural_similarity

from napari_restore.numerics.padding import find_padding

_SSIM_WINDOW = 7  # of scikit-image's SSIM


def compare(
    image: NDArray[Any], reference: NDArray[Any], channel_axis: int | None = None, ssim: bool = True
) -> dict[str, float]:
    """PSNR and SNR in dB, and SSIM, of one slice, leaving out padding and pixels that are not finite.

    The peak is 255 for an 8-bit reference and otherwise the reference's range. The SNR's signal is the
    reference's variance, so that it does not depend on the offset.
    """
    if image.shape != reference.shape:
        raise ValueError(f"The reference has shape {reference.shape}, but the result has {image.shape}.")
    is_byte = reference.dtype == np.uint8
    result, truth = (
        np.asarray(a[None] if channel_axis is None else np.moveaxis(a, channel_axis, 0), np.float32)
        for a in (image, reference)
    )
    counted = np.asarray((np.isfinite(result) & np.isfinite(truth)).all(axis=0))
    if len(truth) == 1 and (padding := find_padding(truth[0], counted)) is not None:
        counted &= ~padding
    values = truth[:, counted]
    scores = dict.fromkeys(["PSNR", "SNR"] + ["SSIM"] * ssim, np.nan)
    if not values.size:
        return scores
    peak = 255.0 if is_byte else float(np.ptp(values)) or 1.0
    error = np.square(result[:, counted] - values).mean(dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        scores["PSNR"] = float(10 * np.log10(peak**2 / error))
        scores["SNR"] = float(10 * np.log10(values.var(dtype=float) / error))
    inner = (slice(_SSIM_WINDOW // 2, -(_SSIM_WINDOW // 2)),) * 2
    if ssim and counted[inner].any():
        offset = 0 if is_byte else values.min()  # SSIM takes values to start at 0, which HU do not.
        pair = (np.where(counted, a - offset, np.float32(0)) for a in (result, truth))
        _, local = structural_similarity(*pair, data_range=peak, channel_axis=0, full=True)
        scores["SSIM"] = float(local[:, *inner][:, counted[inner]].mean())
    return scores


def compare_input(
    image: NDArray[Any], reference: NDArray[Any], channel_axis: int | None = None
) -> dict[str, float]:
    """The scores of a task's input, to set beside those of its result.

    The pixels of a coarser input are repeated to the reference's size. An input that lacks pixels of the
    reference scores NaN, since leaving its holes out would leave out the damage.
    """
    if image.ndim == reference.ndim and not np.remainder(reference.shape, image.shape).any():
        for axis, factor in enumerate(np.floor_divide(reference.shape, image.shape)):
            image = image.repeat(factor, axis)
    scores = compare(image, reference, channel_axis)
    has_holes = (np.isfinite(reference) & ~np.isfinite(image)).any()
    return dict.fromkeys(scores, np.nan) if has_holes else scores
