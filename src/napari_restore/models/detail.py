"""From the noise model to the weight, and detail recovery: giving back what was removed and was not noise.

The solver smooths more than is best. What it removed, and its result, are split into bands. A share of each
band of the first is added back, and a share of each band of the second is taken out: that is the grain and
the steps that the solver left. As in a Wiener filter, the shares follow from the local energies over the
noise's. scripts/fit_noise.py fits the constants, on simulated images and against the restored result.
"""

import json
from functools import cache
from importlib import resources
from itertools import chain
from typing import NamedTuple

import numpy as np

from napari_restore.estimation.noise_model import Spectrum
from napari_restore.models.bands import (
    VARIANCE_ACROSS_SLICES,
    band_variances,
    blur_across_slices,
    has_thin_slices,
    split_bands,
)
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.grid import at
from napari_restore.numerics.jit import ONE, ZERO, kernel
from napari_restore.numerics.smoothing import gaussian, gaussian_in_space
from napari_restore.numerics.threads import in_parallel

_WINDOWS, _WIDE = (1.0, 1.0, 1.3, 2.0, 3.0), 3  # for each band, a sigma in blocks of 2 x 2; and a multiple
# An energy beyond these, over the noise's, tells no more.
_LEAST_RATIO, _LARGEST_RATIO = np.float32(0.1), np.float32(1e3)
_STRIP = 64  # rows of blocks
_MEAN_SIGMA = 6.0  # It passes 0.2% of the variance of white noise.


class Rule(NamedTuple):
    """A table has a row for each band of `evidence`, and a column for each feature."""

    weight: Field  # The squared weight over the variance is this times the bands' relative powers.
    after_solver: Field
    after_volume_solver: Field  # for thin slices
    patch_constants: Field  # for white noise: the pilot's extra share, and a factor on the variance
    after_patches: Field


@cache
def fitted_rule() -> Rule:
    content = json.loads(resources.files(__package__).joinpath("detail.json").read_text(encoding="utf-8"))
    return Rule(**{name: np.array(values, np.float32) for name, values in content.items()})


class ComponentNoise(NamedTuple):
    variance: Field  # It broadcasts to (plane, row, column).
    spectrum: Spectrum
    error: float  # the expected error of its level, as a share of it


def weight_multiple(spectrum: Spectrum) -> float:
    """The solver's weight over the noise's deviation."""
    return float(np.sqrt(band_variances(spectrum)[1] @ fitted_rule().weight))


@kernel
def _block_energies(removed: Field, kept: Field, precision: Field, scale: np.float32, out: Field) -> None:
    """Of the two bands and of their sum, in blocks of 2 x 2 and over the noise's. All sides are even."""
    for y in range(out.shape[1]):
        for x in range(out.shape[2]):
            lost = left = whole = ZERO
            for row in range(2):
                for column in range(2):
                    place = at(2 * y + row), at(2 * x + column)
                    a, b = removed[place], kept[place]
                    lost, left, whole = lost + a * a, left + b * b, whole + (a + b) * (a + b)
            weight = scale * precision[y, x]
            out[0, y, x] = min(weight * lost, _LARGEST_RATIO) + _LEAST_RATIO
            out[1, y, x] = min(weight * left, _LARGEST_RATIO) + _LEAST_RATIO
            out[2, y, x] = min(weight * whole, _LARGEST_RATIO) + _LEAST_RATIO


@kernel
def _subtract_share(band: Field, shares: Field, number: int, offset: np.float32, result: Field) -> None:
    for y in range(len(band)):
        for x in range(shares.shape[2]):
            share = min(max(shares[at(y // 2), number, x] + offset, ZERO), ONE)
            result[y, at(2 * x)] -= share * band[y, at(2 * x)]
            result[y, at(2 * x + 1)] -= share * band[y, at(2 * x + 1)]


def evidence(
    observed: Field, smooth: Field, noise: ComponentNoise, other: Field | None
) -> tuple[list[Field], Field, Field]:
    """For one plane: the bands to take shares of, the features of its 2 x 2 blocks, and those of its noise.

    ``other`` is a third image to split. The sides must be even. Features are shaped (row, feature, column).
    """
    sources = [observed - smooth, smooth, *([] if other is None else [other])]
    removed, kept, *others = in_parallel(lambda source: list(split_bands(source)), sources)
    variances, powers = band_variances(noise.spectrum)
    variance = np.broadcast_to(noise.variance, observed.shape)
    precision = np.reciprocal(2 * (variance[::2, ::2] + variance[1::2, 1::2]), dtype=np.float32)
    rows, columns = precision.shape
    features = np.empty((len(_WINDOWS), 4, rows, columns), np.float32)

    def measure(band: int) -> None:
        window, energies = _WINDOWS[band], np.empty((3, rows, columns), np.float32)
        _block_energies(removed[band], kept[band], precision, np.float32(1 / variances[band]), energies)
        lost, left, whole = energies
        ratios = (lost, window), (lost, _WIDE * window), (left, window), (whole, _WIDE * window)
        for number, ratio in enumerate(ratios):
            np.log(gaussian(*ratio), out=features[band, number])

    in_parallel(measure, range(len(_WINDOWS))[::-1])  # the widest windows first
    of_noise = np.array([1, 3 * noise.error, *np.log(powers).clip(-4, 4)], np.float32)
    return [*removed, *kept, *chain(*others)], features.reshape(-1, rows, columns).swapaxes(0, 1), of_noise


def _recover_plane(
    table: Field, observed: Field, smooth: Field, noise: ComponentNoise, other: Field | None
) -> Field:
    bands, features, of_noise = evidence(observed, smooth, noise, other)
    offsets, result = table[:, : len(of_noise)] @ of_noise, observed.copy()

    def subtract(top: int) -> None:
        shares, rows = (
            table[:, len(of_noise) :] @ features[top : top + _STRIP],
            np.s_[2 * top : 2 * (top + _STRIP)],
        )
        for number, band in enumerate(bands):
            _subtract_share(band[rows], shares, number, offsets[number], result[rows])

    in_parallel(subtract, range(0, len(features), _STRIP))
    return result


def recover_detail(
    observed: Field,
    smooth: Field,
    noise: ComponentNoise,
    pilot: Field | None = None,
    *,
    spacing: tuple[float, ...],
) -> Field:
    """For one channel. After patch refinement ``pilot`` is the result before it, which gets a share too."""
    rule, given, other = fitted_rule(), observed, None
    if pilot is not None:
        table, other = rule.after_patches, smooth - pilot
    elif has_thin_slices(spacing):
        # Detail goes on in the next slices and noise does not, so their mean tells the two apart better.
        # The shares of the third image give back what only one slice has.
        table, observed = rule.after_volume_solver, smooth + blur_across_slices(observed - smooth)
        noise, other = noise._replace(variance=noise.variance * VARIANCE_ACROSS_SLICES), observed - given
    else:
        table = rule.after_solver
    (_, height, width), variances = observed.shape, np.broadcast_to(noise.variance, observed.shape)

    def even(plane: Field) -> Field:
        return np.pad(plane, [(0, height % 2), (0, width % 2)], "edge") if height % 2 or width % 2 else plane

    def recover(z: int) -> Field:
        own, third = noise._replace(variance=even(variances[z])), None if other is None else even(other[z])
        return _recover_plane(table, even(observed[z]), even(smooth[z]), own, third)[:height, :width]

    result = np.stack(in_parallel(recover, range(len(observed))))
    # Contrast that is lost over a wide area would shift the mean of a tissue. A blur of what was removed
    # holds that, and its width is such that it passes the same small share of any noise.
    sigma = _MEAN_SIGMA * float(np.clip(band_variances(noise.spectrum)[1][-1], 0.25, 50)) ** 0.5
    result += gaussian_in_space((given - result)[None], sigma, spacing)[0]
    return result
