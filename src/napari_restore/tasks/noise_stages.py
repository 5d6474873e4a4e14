"""The stages around denoising. All but the last work on components whose noise is independent."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from napari_restore.engine.pipeline import Refinement, Stage
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.models.bands import band_variances, has_thin_slices
from napari_restore.models.detail import ComponentNoise, fitted_rule, recover_detail, weight_multiple
from napari_restore.models.patches.rounds import DenoisingRounds, PatchNoise
from napari_restore.models.problem import Problem
from napari_restore.models.protection import protect_hot_spots, protect_structures
from napari_restore.models.solver import Interrupt, Rounds
from napari_restore.numerics.arrays import Field, mixed
from napari_restore.tasks.noise import tile_noise

# Of a component with little noise, over the noisiest. The channels share one gradient magnitude, so with
# more its detail would stop the smoothing of the others.
_LARGEST_GAIN = 2.0
_MAP_ERROR = 0.15  # the error of a measured map, as a share of the level, over its unevenness
# A doubtful level gives more back, in case it was texture. Noise with next to no power in the finest band
# comes from enlarging, which leaves no fine texture. On simulated images this bound gains about 1 dB there.
_POWER_IF_ENLARGED, _ERROR_IF_ENLARGED = 0.02, 0.15
_NO_NOISE = 1e-6  # of the typical level
_ROUNDING = 1e-6  # in working units, after whitening and its inverse
_STRONGEST_PATCHES = 2  # A group has few patches to average, so beyond this strength the pilot takes over.
_STRENGTHS = (1e-3, 1e3)  # beyond which the stages do the same


def _relative_deviations(
    model: NoiseModel, multiples: NDArray[np.float64] | float = 1.0
) -> NDArray[np.float64]:
    """Of the components' noise, times ``multiples``, once the channels have equal levels."""
    return np.asarray(np.linalg.norm(model.mixing, axis=0) * multiples)


def _weight_multiples(model: NoiseModel) -> NDArray[np.float64]:
    return np.array([weight_multiple(spectrum) for spectrum in model.spectra])


def suited_weight(model: NoiseModel) -> float:
    """For slices, after `ChannelWhitening`. The components' noise adds up in their shared gradient."""
    wanted = _relative_deviations(model, _weight_multiples(model))
    is_noisy = np.array(model.levels) > _NO_NOISE * model.level
    evened = np.minimum(wanted * _LARGEST_GAIN, wanted.max()) * is_noisy
    return model.level * float(np.linalg.norm(evened))


class Components:
    """A tile's channels as components with about equal noise, or with about equal ``multiples`` of it."""

    def __init__(
        self,
        observed: Field,
        source: WorkingImage,
        model: NoiseModel,
        strength: float = 1.0,
        by_weight: bool = False,
        clean: Field | None = None,
    ) -> None:
        """``clean`` is the brightness at which to take the noise, in place of a blur of the image."""
        tile = tile_noise(source, model)
        model, multiples = tile.model, _weight_multiples(tile.model) if by_weight else 1.0
        wanted = _relative_deviations(model, multiples)
        deviations = (
            model.level * _relative_deviations(model) * np.minimum(wanted.max() / wanted, _LARGEST_GAIN)
        )
        self._to_channels = (tile.mixing / deviations).astype(np.float32)
        self._to_components = np.linalg.inv(tile.mixing / deviations).astype(np.float32)
        # A large gain on a channel's offset would use up the precision of float32.
        self._means = observed.mean(axis=(1, 2, 3), keepdims=True) if len(observed) > 1 else None
        scales = np.square(deviations * np.clip(strength, *_STRENGTHS), dtype=np.float32)
        is_enlarged = [band_variances(spectrum)[1][0] < _POWER_IF_ENLARGED for spectrum in model.spectra]
        errors = np.hypot(model.errors, _MAP_ERROR * max(model.unevenness))
        errors = np.minimum(errors, _ERROR_IF_ENLARGED, out=errors, where=is_enlarged).tolist()
        parts = zip(scales, tile.component_variances(clean), model.spectra, errors, strict=True)
        self.noise = [
            ComponentNoise(scale * variance, spectrum, error) for scale, variance, spectrum, error in parts
        ]

    def of(self, image: Field) -> Field:
        return image if self._means is None else mixed(self._to_components, image - self._means)

    def as_channels(self, components: Iterable[Field]) -> Field:
        stacked = np.stack(list(components))
        return stacked if self._means is None else mixed(self._to_channels, stacked) + self._means


@dataclass(frozen=True)
class ChannelWhitening(Stage):
    """Gives the solver channels that all need the same weight."""

    before_name, after_name = "channel whitening", "inverse whitening"

    model: NoiseModel

    def before(self, observed: Field, source: WorkingImage) -> Field:
        return Components(observed, source, self.model, by_weight=True).of(observed)

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        return Components(observed, source, self.model, by_weight=True).as_channels(image)


@dataclass(frozen=True)
class DetailRecovery(Stage):
    after_name = "detail recovery"

    model: NoiseModel
    strength: float

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        if np.allclose(image[..., ::7], observed[..., ::7], rtol=0, atol=_ROUNDING):
            return image  # No step has been made. The shares would smooth it all the same.
        parts = Components(observed, source, self.model, self.strength)
        recover = partial(recover_detail, spacing=source.spacing)
        return parts.as_channels(map(recover, parts.of(observed), parts.of(image), parts.noise))


@dataclass(frozen=True)
class RefinedDenoising(Refinement):
    model: NoiseModel
    strength: float

    def start(
        self, pilot: Field, observed: Field, source: WorkingImage, problem: Problem, interrupted: Interrupt
    ) -> Rounds:
        parts = Components(observed, source, self.model, min(self.strength, _STRONGEST_PATCHES))
        start, noisy = parts.of(pilot), parts.of(observed)

        def finish(image: Field, is_last: bool) -> Field:
            recover = partial(recover_detail, spacing=source.spacing)
            image = parts.as_channels(map(recover, noisy, image, parts.noise, start) if is_last else image)
            if self.strength <= _STRONGEST_PATCHES:
                return image
            return pilot + np.float32(_STRONGEST_PATCHES / self.strength) * (image - pilot)

        share, factor = fitted_rule().patch_constants.tolist()
        # The patch filter loses what its pilot lacks, so more is given back; but it would keep coarse grain.
        shares = np.array([share * noise.spectrum.whiteness for noise in parts.noise], np.float32)
        richer = start + shares[:, None, None, None] * (noisy - start)
        each = [
            PatchNoise(factor**spectrum.whiteness * variance, spectrum.autocorrelation())
            for variance, spectrum, _ in parts.noise
        ]
        return DenoisingRounds(pilot, richer, noisy, each, finish, interrupted)


@dataclass(frozen=True)
class StructureProtection(Stage):
    after_name = "structure protection"

    model: NoiseModel
    strength: float

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        # Had there been no structure, the noise would be that of the restored brightness. Noise that grows
        # with brightness is skewed, and to first order that equals taking it a third of the way to the value.
        brightness = image + (observed - image) / 3
        parts = Components(observed, source, self.model, self.strength, clean=brightness)
        protect = partial(protect_structures, thin_slices=has_thin_slices(source.spacing))
        image = parts.as_channels(map(protect, parts.of(observed), parts.of(image), parts.noise))
        model = tile_noise(source, self.model).model
        for c, growth in enumerate(map(model.growth, range(len(image)))):
            # Where neighbours share a quarter of their noise, it looks like small spots.
            trust = min(max(4 * (1 - model.spectrum(c).whiteness) - 1, 0), 1)
            if growth and trust:
                sign = math.copysign(1, growth.knee)  # In a negative, hot spots are dark.
                image[c] = sign * protect_hot_spots(
                    sign * observed[c], sign * image[c], sign * growth.zero, trust
                )
        return image


@dataclass(frozen=True)
class RetainedGrain(Stage):
    after_name = "grain"

    share: float

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        return image + np.float32(self.share) * (observed - image)
