"""From the noise model to the weight, and detail recovery: giving back what was removed and was not noise.

The solver smooths more than is best. What it removed, and its result, are split into bands. A share of each
band of the first is added back, and a share of each band of the second is taken out: that is the grain and
the steps that the solver left. As in a Wiener filter, the shares follow from the local energies over the
noise's. scripts/fit_noise.py fits the constants, on simulated images and against the restored result.
"""

import json
from collections.abc import Iterator
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from napari_restore.estimation.noise_model import Spectrum
from napari_restore.models.bands import band_variances, split_bands
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.smoothing import gaussian_in_space

_WINDOWS, _WIDE = (1.0, 1.0, 1.3, 2.0, 3.0), 3  # for each band, a sigma in blocks of 2 x 2; and a multiple
_LEAST_RATIO = np.float32(0.1)  # Less energy, over the noise's, tells no more.


class Rule(NamedTuple):
    """The tables are shaped (term, band, feature of `evidence`)."""

    weight: Field  # The squared weight over the variance is this times the bands' relative powers.
    after_solver: Field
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


def _block_means(field: Field) -> Field:
    """Of 2 x 2 pixels within each plane."""
    if field.shape[1] % 2 or field.shape[2] % 2:
        field = np.pad(field, [(0, 0), *((0, size % 2) for size in field.shape[1:])], "edge")
    rows = field[:, ::2] + field[:, 1::2]
    return (rows[..., ::2] + rows[..., 1::2]) * np.float32(0.25)


def evidence(
    observed: Field, smooth: Field, noise: ComponentNoise, spacing: tuple[float, ...]
) -> Iterator[tuple[Field, Field, list[Field | np.float32]]]:
    """For each band of one channel: what was removed, what was kept, and features of 2 x 2 blocks."""
    precision = np.reciprocal(_block_means(noise.variance))
    bands = zip(
        split_bands(observed - smooth), split_bands(smooth), *band_variances(noise.spectrum), strict=True
    )
    for window, (removed, kept, variance, power) in zip(_WINDOWS, bands, strict=True):
        scale = precision / np.float32(variance)
        lost, left, whole = (
            _block_means(np.square(band))[None] * scale for band in (removed, kept, removed + kept)
        )
        ratios = (lost, window), (lost, _WIDE * window), (left, window), (whole, _WIDE * window)
        logs = [np.log(gaussian_in_space(*ratio, spacing)[0].clip(0, 1e6) + _LEAST_RATIO) for ratio in ratios]
        yield removed, kept, [*np.array([1, np.log(power), 5 * noise.error], np.float32), *logs]


def recover_detail(
    observed: Field,
    smooth: Field,
    noise: ComponentNoise,
    spacing: tuple[float, ...],
    pilot: Field | None = None,
) -> Field:
    """For one channel. After patch refinement ``pilot`` is the result before it, which gets a share too.

    All that was removed below the lowest band is added back, which keeps the means of tissues.
    """
    rule, (_, height, width) = fitted_rule(), observed.shape
    table = rule.after_solver if pilot is None else rule.after_patches
    others = None if pilot is None else split_bands(smooth - pilot)
    result = observed.copy()
    for number, (removed, kept, features) in enumerate(evidence(observed, smooth, noise, spacing)):
        terms = (removed, kept) if others is None else (removed, kept, next(others))
        for term, constants in zip(terms, table[:, number], strict=True):
            share = np.clip(sum(c * feature for c, feature in zip(constants, features, strict=True)), 0, 1)
            result -= share.repeat(2, axis=2)[..., :width].repeat(2, axis=1)[:, :height] * term
    return result
