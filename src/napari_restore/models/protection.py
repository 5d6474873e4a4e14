"""A bound on the harm of denoising: what a run removed is compared with the noise that it assumed."""

import numpy as np

from napari_restore.models.bands import blur_variances, blurs, contrast_variance
from napari_restore.models.detail import ComponentNoise
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.smoothing import gaussian

# In standard deviations. Normal noise passes the first at one pixel in 16,000, and the second in 2 million.
_CLEAR, _CERTAIN = 4.0, 5.0


def _share(values: Field, deviation: Field) -> Field:
    """From 0 to 1 as the values stand clear of the noise, and spread to their neighbours."""
    share: Field = np.clip((abs(values) / deviation - _CLEAR) / np.float32(_CERTAIN - _CLEAR), 0, 1)
    return np.minimum(3 * gaussian(share, 1.0), 1)


def protect_structures(observed: Field, restored: Field, noise: ComponentNoise) -> Field:
    """Give back, in one channel, the contrast that structures lost."""
    deviation = np.sqrt(noise.variance)
    fine, middle, *_ = blurs(observed - restored, 2)
    sharp, *_, wide = blurs(observed, 4)
    stands_out = _share(sharp - wide, deviation * np.float32(contrast_variance(noise.spectrum, 0, 3) ** 0.5))
    was_no_noise = _share(fine, deviation * np.float32(blur_variances(noise.spectrum)[0] ** 0.5))
    return restored + was_no_noise * fine + (1 - was_no_noise) * stands_out * middle
