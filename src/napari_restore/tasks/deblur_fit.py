"""Whether a deblurred image, blurred again, gives its data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.engine.working import WorkingImage
from napari_restore.numerics.blur import Blur

_SAMPLE = (4, 96, 96)  # pixels in the middle of a tile that are compared; all would cost a few iterations
_LEAST_MISFIT = 1e-3  # in working units
_MISFIT = (
    "The result fits the data badly: blurred again, it is far from the input. "
    "Lower the strength, or check the PSF and the noise."
)


def misfit_warnings(source: WorkingImage, result: NDArray[Any], psf: NDArray[Any], noise: float) -> list[str]:
    """A sound result misses the data by about the ``noise``, and by less than the data blurred again do."""
    psf = psf if psf.ndim == 3 else psf[None]
    axes = list(zip(source.known.shape, _SAMPLE, psf.shape, strict=True))
    starts = [max(size - sample - side, 0) // 2 for size, sample, side in axes]
    box = tuple(slice(at, at + sample + side) for at, (_, sample, side) in zip(starts, axes, strict=True))
    data, known = source.working[:, *box], source.known[box]
    # Pixels that were not restored, such as clipped ones, and those beyond the box spoil all within reach.
    restored = known & (result[:, *box] != source.pixels.values[:, *box]).any(axis=0)
    compared = ndimage.minimum_filter(restored, [side // 2 * 2 + 1 for side in psf.shape], mode="constant")
    if not compared.any():
        return []
    blur, image = Blur(psf, known.shape, "periodic"), source.units.to_working(result[:, *box])
    misfit, unrestored = (
        abs(blur.apply(field) - data)[:, compared].mean() for field in (np.where(known, image, data), data)
    )
    return [_MISFIT] * bool(misfit > max(1.5 * unrestored, 2 * noise / source.units.spread, _LEAST_MISFIT))
