"""Reading the noise model off a few planes, and reading one plane's map with that model."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.estimation import noise_network as network
from napari_restore.estimation.noise_features import SIDE, Cells, Scale
from napari_restore.estimation.noise_model import Growth, NoiseModel, Spectrum
from napari_restore.numerics.arrays import Field, Mask

Image = tuple[Field, Mask]
"""One plane shaped (channel, row, column), and its known pixels."""

SAME_LEVEL = 1.25  # Slices within this factor share a level, so that they get the same smoothing.
_GROUP, _MOST_CELLS, _LEAST_CELLS = 32, 2048, 4
_LEAST_UNEVENNESS, _LEAST_GROWTH = 0.12, 1.3  # of the variance. Less changes a result by about 0.01 dB.
_LEAST_COMPONENT = 1e-3  # of the strongest one's deviation, so that the mixing can be inverted
_LARGEST_BRIGHTNESS = 3  # in ranges from the 1st to the 99th percentile
_STEEP_GROWTH, _UNCONFIRMED_ERROR = 9.0, 0.25  # a ratio of variances; an error that draws a warning
_LARGEST_RATIO = 8.0  # between a slice's level and the typical one, either way
_MEDIAN_DIFFERENCE = 0.9539  # derived: the median of |a - b| for unit normal a and b, 0.6745 * sqrt(2)
_WHITE = NoiseModel.white([0.0]).spectrum()


class Reading(NamedTuple):
    """The noise of one channel or component."""

    level: float
    spectrum: Spectrum = _WHITE
    growth: Growth | None = None
    unevenness: float = 0.0
    error: float = 0.0  # the expected error of the level, as a share of it
    has_floor: bool = False  # as a magnitude image has


class Measurement(NamedTuple):
    model: NoiseModel
    has_floor: bool


def _rounded(values: Any) -> Any:
    """To four digits, which keeps a recipe short."""
    return [float(f"{value:.4g}") for value in values]


def _without_clipped(cells: Cells) -> Cells:
    """Constant cells beside noisy ones were clipped or masked. In a drawing they show it is clean."""
    ties = cells.ties
    varied = ties[cells.usable & (ties < 1)]
    if varied.size < _LEAST_CELLS or np.mean(varied < 0.25) < 0.5:
        return cells
    return cells._replace(usable=cells.usable & (ties < 1))


def _rests_on_two_levels(variance: NDArray[np.float64]) -> bool:
    """Any two levels fit some growth, so a steep one needs cells between them to confirm it."""
    low, high = np.quantile(variance, (0.05, 0.95))
    between = (variance > low**0.75 * high**0.25) & (variance < low**0.25 * high**0.75)
    return bool(high > _STEEP_GROWTH * low and between.mean() < 0.05)


def _steepened(found: network.Summary, planes: Sequence[Cells], brightness: Field) -> network.Summary:
    """The network leans towards the usual growth. One as steep as that of photons can be measured directly.

    The quieter cells of each brightness hold little but noise. Their energy is regressed on the model.
    """
    energy = np.concatenate([cells.energy[cells.usable, 3:6].mean(axis=-1) for cells in planes])
    growth = np.log1p(brightness / found.knee)
    has_noise = np.concatenate([cells.ties[cells.usable] < 0.25 for cells in planes])
    low, high = np.quantile(growth, (0.02, 0.98))
    bins = np.digitize(growth, np.linspace(low, high, 6)[1:-1])
    groups = [inside for n in range(5) if (inside := has_noise & (bins == n)).sum() > 10]
    if found.exponent < 0.8 or len(groups) < 3:
        return found
    logs = np.log([np.quantile(energy[group], 0.3) + 1e-30 for group in groups])
    slope = np.polyfit([np.median(growth[group]) for group in groups], logs, 1)[0]
    exponent = float(np.clip(slope, found.exponent, 2.2))
    shift = (exponent - found.exponent) * growth.mean()
    return found._replace(exponent=exponent, log_variance=found.log_variance - shift)


def _read(planes: Sequence[Cells]) -> Reading | None:
    """None if there are too few whole cells."""
    planes = [_without_clipped(cells) for cells in planes]
    count = sum(int(cells.usable.sum()) for cells in planes)
    if count < _LEAST_CELLS:
        return None
    if not (scale := Scale.of(planes)).energy:
        return Reading(0.0)
    features, brightness = (
        np.concatenate([measure(cells)[cells.usable] for cells in planes])
        for measure in (scale.features, scale.brightness)
    )
    # Steps of the golden ratio spread the picks evenly, whatever the width of the image.
    picks = (
        np.arange(count)
        if count <= _MOST_CELLS
        else (np.arange(_MOST_CELLS) * 0.618034 % 1 * count).astype(int)
    )
    groups = np.resize(picks, (-(-len(picks) // _GROUP), _GROUP))
    used = (np.arange(groups.size) < len(picks)).astype(np.float32).reshape(groups.shape)
    found = network.summarise(network.fitted(), features[groups], brightness[groups], used)
    found = _steepened(found, planes, brightness)
    # Far beyond the bulk of the cells the growth is a guess, and one hot pixel would decide the mean.
    brightness = np.minimum(brightness, _LARGEST_BRIGHTNESS * scale.extent / math.sqrt(scale.energy))
    variance = np.exp(found.cell_log_variance(brightness), dtype=float)
    mean, deviation = float(variance.mean()), math.sqrt(scale.energy)
    knee, base = scale.sign * float(found.knee) * deviation, math.exp(found.log_variance) / mean
    grows = variance.max() > _LEAST_GROWTH * variance.min()
    spectrum = Spectrum(np.exp(found.log_power.clip(-9, 9)).tolist(), _rounded(found.anisotropy.clip(-3, 3)))
    error = min((math.exp(min(found.log_error, 3)) + 0.03) / 2, 1)
    if spectrum.whiteness < 0.9 and _rests_on_two_levels(variance):  # The grain may be one region's texture.
        error = max(error, _UNCONFIRMED_ERROR)
    return Reading(
        math.sqrt(mean) * deviation,
        spectrum._replace(power=_rounded(spectrum.unit_power())),
        Growth(float(found.exponent), scale.quietest, knee, base) if grows else None,
        round(min(float(found.unevenness), 1.5), 3) if found.unevenness > _LEAST_UNEVENNESS else 0.0,
        error,
        bool(found.magnitude > 0 and scale.sign > 0),
    )


def _from_differences(planes: Sequence[tuple[Field, Mask]]) -> Reading:
    """White noise, from the median difference between neighbours."""
    lines = [pair for plane, known in planes for pair in ((plane, known), (plane.T, known.T))]
    steps = np.concatenate([np.diff(plane)[known[:, 1:] & known[:, :-1]] for plane, known in lines])
    return Reading(float(np.median(abs(steps)) / _MEDIAN_DIFFERENCE) if steps.size else 0.0)


def _typical_slices(planes: Sequence[Cells]) -> Sequence[Cells]:
    """Those with about the median level. The others get a factor of their own later."""
    levels = [(reading.level, cells) for cells in planes if (reading := _read([cells])) and reading.level]
    if not levels:
        return planes
    median = sorted(level for level, _ in levels)[len(levels) // 2]
    return [cells for level, cells in levels if median / SAME_LEVEL <= level <= median * SAME_LEVEL]


def _read_planes(planes: Sequence[tuple[Field, Mask]], slices: bool, cells: Sequence[Cells] = ()) -> Reading:
    cells = cells or [Cells.of(*plane) for plane in planes]
    return _read(_typical_slices(cells) if slices and len(cells) > 1 else cells) or _from_differences(planes)


def _principal_axes(images: Sequence[Image]) -> Field:
    """Orthonormal rows along which the channels' fine detail is uncorrelated, the strongest first.

    They gather the scene in few components, such as the luminance, and separate the noise where it is shared.
    """
    steps = np.hstack(
        [np.diff(image[:, ::3])[:, known[::3, 1:] & known[::3, :-1]] for image, known in images]
    )
    length = np.linalg.norm(steps.astype(float), axis=0)
    steps = steps / (
        length + (np.median(length) if length.size else 0) + 1e-30
    )  # so that edges do not decide
    axes = np.linalg.eigh(np.einsum("ap,bp->ab", steps, steps))[1].T[::-1]
    return np.asarray(
        axes * np.sign(axes[np.arange(len(axes)), abs(axes).argmax(axis=1)])[:, None], np.float32
    )


def measure_noise(images: Sequence[Image], slices: bool = False, cells: Sequence[Cells] = ()) -> Measurement:
    """With ``slices`` the images are from a stack, and otherwise they are parts of one picture.

    ``cells`` are those of the channels of the only image, if they are at hand.
    """
    channels = components = [
        _read_planes([(image[c], known) for image, known in images], slices, cells[c : c + 1])
        for c in range(len(images[0][0]))
    ]
    levels, mixing = np.array([channel.level for channel in channels]), np.eye(len(channels))
    if len(noisy := np.flatnonzero(levels)) > 1:
        even: list[Any] = [
            (image[noisy] / levels[noisy, None, None].astype(np.float32), known) for image, known in images
        ]
        even = [((image - image.mean(axis=(1, 2), keepdims=True)) / 100, known) for image, known in even]
        axes, components = _principal_axes(even), list(channels)
        for place, axis in zip(noisy, axes, strict=True):
            planes = [(np.einsum("c,cyx->yx", axis, image), known) for image, known in even]
            components[place] = _read_planes(planes, slices)
        strengths = 100 * np.array([components[place].level for place in noisy])
        shares = axes.T * np.maximum(strengths, _LEAST_COMPONENT * (strengths.max() or 1))
        factors = np.linalg.norm(shares, axis=1)
        levels[noisy], mixing[np.ix_(noisy, noisy)] = levels[noisy] * factors, shares / factors[:, None]
    model = NoiseModel(
        levels=levels.tolist(),
        growths=[list(channel.growth or ()) for channel in channels],
        unevenness=[channel.unevenness for channel in channels],
        mixing=[_rounded(row) for row in mixing],
        powers=[component.spectrum.power for component in components],
        anisotropies=[component.spectrum.anisotropy for component in components],
        errors=_rounded(component.error for component in components),
        varies_by_slice=slices,
    )
    return Measurement(model, all(c.has_floor for c in channels))


def _expected_variance(cells: Cells, level: float, growth: Growth | None) -> Field:
    return level**2 * (growth.variance(cells.mean) if growth else np.ones_like(cells.mean))


def plane_level(cells: Cells, model: NoiseModel, channel: int) -> float:
    """A plane's own level over the one that the model expects there; 1 if it cannot be told."""
    own = _read([cells])
    if not (own and own.level):
        return 1.0
    found = _expected_variance(cells, own.level, own.growth)[cells.usable]
    expected = _expected_variance(cells, model.levels[channel], model.growth(channel))[cells.usable]
    return math.sqrt(np.average(found / expected, weights=np.sqrt(found)))


def slice_factor(ratio: float, same_level: float = SAME_LEVEL) -> float:
    """The factor for a slice with this ratio of levels. It is 1 for a small difference."""
    difference = math.log(min(max(ratio, 1 / _LARGEST_RATIO), _LARGEST_RATIO))
    return math.exp(
        math.copysign(min(abs(difference), 2 * max(abs(difference) - math.log(same_level), 0)), difference)
    )


def _box_mean(values: Field, side: int) -> Field:
    return np.asarray(ndimage.uniform_filter(values, (side, side, 1), mode="constant"))


def _to_pixels(values: Field, shape: tuple[int, ...]) -> Field:
    """Linear interpolation between the centres of the cells."""
    for axis in (1, 0):
        position = np.clip((np.arange(shape[axis]) + 0.5) / SIDE - 0.5, 0, -(-shape[axis] // SIDE) - 1)
        first = position.astype(np.intp)
        share = np.expand_dims((position - first).astype(np.float32), 1 - axis)
        values = values.take(first, axis) + share * np.diff(values, axis=axis, append=0).astype("f4").take(
            first, axis
        )
    return values


def local_deviation(
    cells: Cells, model: NoiseModel, channel: int, shape: tuple[int, ...], factor: float
) -> Field:
    """At each pixel, the deviation over what the channel's level, ``factor`` and the brightness explain."""
    expected = _expected_variance(cells, factor * model.levels[channel], model.growth(channel))
    noise = np.array([*np.log(model.spectrum(channel).power), model.unevenness[channel]], np.float32)
    energy, usable = cells.energy / expected[..., None], _without_clipped(cells).usable.astype(np.float32)
    logs = network.local_log_variance(network.fitted(), energy, cells.shape, usable, noise, _box_mean)
    return _to_pixels(np.exp(logs / 2), shape)
