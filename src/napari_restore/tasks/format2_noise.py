"""Noise as recipes of formats 1 and 2 record it: its map, and the stages of denoising. For ``reuse`` only."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.pipeline import Refinement, Stage
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.format2_noise import BandNoise, Format2Noise, Stabiliser
from napari_restore.estimation.format2_noise_map import local_factor, slice_factor
from napari_restore.models.format2_detail import recover_detail
from napari_restore.models.patches.rounds import DenoisingRounds, PatchNoise, channel_basis
from napari_restore.models.problem import Problem
from napari_restore.models.solver import Interrupt, Rounds
from napari_restore.numerics.arrays import Field, mixed
from napari_restore.numerics.smoothing import gaussian, gaussian_in_space

_BRIGHTNESS_SIGMA, _BIAS_SIGMA = 1.5, 6.0
_EQUAL_LEVELS, _NO_NOISE, _LARGEST_GAIN = 1.1, 1e-6, 2.0
_LEAST_FACTOR = 1e-3
_LARGEST_LEVELS = 1e3, 1e4  # in working units: for the stages, and times the strength
_CT_VARIANCE, _GRAIN_VARIANCE = 0.9, 1.25
_CONTRAST_SIGMA, _CT_CONTRAST_SIGMA = 5.0, 2.8
_CT_FACTORS = (0.3, 2.0)


def _in_tile(source: WorkingImage, model: Format2Noise) -> Format2Noise:
    return model.for_tile(*source.units, len(source.working))


def _stabilisers(model: Format2Noise) -> list[Stabiliser | None]:
    curves = (model.curve(channel) for channel in range(len(model.levels)))
    return [curve and curve.stabiliser(level) for curve, level in zip(curves, model.levels, strict=True)]


def _measure_factors(source: WorkingImage, model: Format2Noise) -> Field | None:
    tile = _in_tile(source, model)
    if source.noise_map is not None:
        levels = np.array(tile.levels, np.float32)[:, None, None, None]
        return np.maximum(source.working_noise / np.where(levels, levels, 1), np.float32(_LEAST_FACTOR))
    if not (tile.floors and (model.varies_in_plane or model.varies_by_slice)):
        return None
    channels = [
        [(plane, known, floor) for plane, known in zip(image, source.known, strict=True)]
        for image, floor in zip(Stabilisation(model).before(source.working, source), tile.floors, strict=True)
    ]
    if not model.varies_in_plane:
        by_slice = np.median([[slice_factor(*plane) for plane in planes] for planes in channels], axis=0)
        if (by_slice == 1).all():
            return None
        if not source.is_part:  # One factor for each tile would show as seams.
            return np.array(by_slice, np.float32)[None, :, None, None]
    return np.array([[local_factor(*plane, source.origin) for plane in planes] for planes in channels], "f4")


def local_factors(source: WorkingImage, model: Format2Noise | None) -> Field | None:
    """The level at each value over its channel's typical one, in a shape that broadcasts. None: all 1."""
    if (key := ("local factors", repr(model))) not in source.memo:
        source.memo[key] = model and _measure_factors(source, model)
    found: Field | None = source.memo[key]
    return found


def format2_deviation(source: WorkingImage, model: Format2Noise, clean: Field | None) -> Field:
    factors, model = local_factors(source, model), _in_tile(source, model)
    deviation = np.array(model.levels, np.float32)[:, None, None, None]
    if model.follows_brightness:
        clean = gaussian(source.working, _BRIGHTNESS_SIGMA) if clean is None else clean
        curves = [model.curve(channel) for channel in range(len(clean))]
        pairs = zip(curves, clean, strict=True)
        deviation = deviation * [c.deviation(image) if c else np.ones_like(image) for c, image in pairs]
    return np.broadcast_to(deviation if factors is None else deviation * factors, source.working.shape)


@dataclass(frozen=True)
class Stabilisation(Stage):
    """Makes the noise the same at every brightness."""

    before_name, after_name = "variance stabilisation", "inverse stabilisation"

    model: Format2Noise

    def before(self, observed: Field, source: WorkingImage) -> Field:
        pairs = zip(_stabilisers(_in_tile(source, self.model)), observed, strict=True)
        return np.array([stabiliser.forward(image) if stabiliser else image for stabiliser, image in pairs])

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        restored = image.copy()
        for channel, stabiliser in enumerate(_stabilisers(_in_tile(source, self.model))):
            if stabiliser is None:
                continue
            values = stabiliser.inverse(image[channel])
            # The inverse of a mean is below the mean of the inverses. What was removed shows by how much.
            bias = gaussian(observed[channel] - values, _BIAS_SIGMA)
            if (shape := stabiliser.bias_shape(values)) is not None:
                bias *= shape / gaussian(shape, _BIAS_SIGMA)
            np.add(values, bias, out=restored[channel])
        return restored


def _gains(model: Format2Noise) -> NDArray[np.float64]:
    """What gives each channel the typical level. It is 0 for a channel without noise."""
    levels = np.array(model.levels)
    return np.divide(model.level, levels, out=np.zeros(len(levels)), where=levels > _NO_NOISE * model.level)


def _means(field: Field) -> Field:
    return np.asarray(field.mean(axis=(1, 2, 3), keepdims=True))


def _whitening(correlation: NDArray[np.float64]) -> NDArray[np.float64]:
    variances, directions = np.linalg.eigh(correlation)
    return directions / np.sqrt(np.maximum(variances, variances.max() / _LARGEST_GAIN**2)) @ directions.T


@dataclass(frozen=True)
class ChannelWhitening(Stage):
    """Makes the channels' noise equal and independent. A channel without noise passes through."""

    before_name, after_name = "channel whitening", "inverse whitening"

    model: Format2Noise

    def _matrix(self, source: WorkingImage) -> Field:
        model = _in_tile(source, self.model)
        between = model.correlation_matrix
        mixing = np.eye(len(model.levels)) if between is None else _whitening(between)
        return np.asarray(mixing * _gains(model), np.float32)

    def before(self, observed: Field, source: WorkingImage) -> Field:
        # A large gain on a channel's offset would use up the precision of float32.
        return mixed(self._matrix(source), observed - _means(observed))

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        matrix = self._matrix(source)
        noisy, restored = matrix.any(axis=0), observed.copy()
        inverse = np.linalg.pinv(matrix[:, noisy].astype(float)).astype(np.float32)
        restored[noisy] = mixed(inverse, image) + _means(observed)[noisy]
        return restored


def _needs_whitening(model: Format2Noise) -> bool:
    return bool(model.channel_correlation or max(model.levels) > _EQUAL_LEVELS * min(model.levels))


def _basis(source: WorkingImage, model: Format2Noise | None) -> Field:
    basis = channel_basis(len(source.working))
    if model is None or not _needs_whitening(model):
        return basis
    return np.asarray(np.linalg.qr((basis * _gains(_in_tile(source, model))).T)[0].T, np.float32)


@dataclass(frozen=True)
class DetailRecovery(Stage):
    after_name = "detail recovery"

    noise: BandNoise
    strength: float
    model: Format2Noise | None

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        factors, basis = local_factors(source, self.model), _basis(source, self.model)
        return recover_detail(observed, image, self.noise, self.strength, source.spacing, factors, basis)


@dataclass(frozen=True)
class RefinedDenoising(Refinement):
    noise: BandNoise
    floor: float  # the level at the highest frequencies. Without it there is no map of CT noise.
    strength: float
    model: Format2Noise | None

    def start(
        self, pilot: Field, observed: Field, source: WorkingImage, problem: Problem, interrupted: Interrupt
    ) -> Rounds:
        noise, factors = self.noise, local_factors(source, self.model)
        like_ct = self.model is not None and self.model.like_ct
        if factors is None and like_ct and self.floor:
            planes = zip(observed[0], source.known, strict=True)
            factors = np.clip([[local_factor(*p, self.floor, source.origin) for p in planes]], *_CT_FACTORS)
        variance: Field | float = min(noise.level * self.strength, _LARGEST_LEVELS[1]) ** 2
        variance *= 1 + noise.correlation * ((_CT_VARIANCE if like_ct else _GRAIN_VARIANCE) - 1)
        if factors is not None:
            variance = variance * np.square(factors).mean(axis=0, keepdims=True)
        sigma = _CT_CONTRAST_SIGMA if like_ct else _CONTRAST_SIGMA * max(noise.spectrum[0], 1) ** 0.5
        basis = _basis(source, self.model)
        start, noisy = mixed(basis, pilot), mixed(basis, observed)
        blur = partial(gaussian_in_space, sigma=sigma * noise.width, spacing=source.spacing)
        each = [PatchNoise(variance, noise.autocorrelation() if noise.correlation else None)] * len(pilot)
        return DenoisingRounds(
            pilot,
            start,
            noisy,
            each,
            lambda image, _: mixed(basis.T, image + blur(noisy - image)),
            interrupted,
        )


def format2_stages(
    noise: BandNoise,
    model: Format2Noise | None,
    spread: float,
    level_given: bool,
    refinement_strength: float | None,
    detail_strength: float | None,
) -> list[Stage]:
    """A strength of None leaves its stage out."""
    stages: list[Stage] = [Stabilisation(model)] if model and model.follows_brightness else []
    if model and _needs_whitening(model):
        stages.append(ChannelWhitening(model))
    floor = 0.0 if level_given else noise.level * noise.spectrum[-1] ** 0.5 / spread
    noise = noise._replace(
        level=min(noise.level / spread, _LARGEST_LEVELS[0]), width=model.width if model else 1
    )
    if refinement_strength is not None:
        stages.append(RefinedDenoising(noise, floor, refinement_strength, model))
    if detail_strength is not None:
        plain = noise._replace(correlation=0.0) if model and not model.like_ct else noise
        stages.append(DetailRecovery(plain, detail_strength, model))
    return stages
