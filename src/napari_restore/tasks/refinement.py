"""The stage that ``refine=True`` adds to each task.

Constants were chosen by trial for PSNR on photographs, CT and fluorescence, with benchmarks/refinement.py.
"""

from dataclasses import dataclass

import numpy as np

from napari_restore.engine.pipeline import Refinement
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.noise import Noise
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.estimation.noise_place import local_factor
from napari_restore.models.detail import channel_basis
from napari_restore.models.patches.rounds import (
    DeblurringStep,
    DenoisingRounds,
    FillingRounds,
    PatchNoise,
    PlugAndPlay,
    Schedule,
)
from napari_restore.models.problem import Problem
from napari_restore.models.solver import Interrupt, Rounds
from napari_restore.numerics.arrays import Field
from napari_restore.tasks.noise import place_factors
from napari_restore.tasks.noise_stages import channel_gains

_FILL = Schedule(0.1, 0.008, 16)
_ZOOM = Schedule(0.12, 0.012, 10)
_DEBLURRING = Schedule(
    0.15, 0.012, 24, rounds_per_search=24, momentum=0.5, data_in_pilot=0.35, data_in_result=0.5
)
_DEBLURRING_PRIOR = 0.48  # times the noise's variance. Much less lets the noise grow from round to round.
_LOW_NOISE = 0.006  # In working units. With less, the first rounds of deblurring would erase too much.
_TYPICAL_STEP = 0.08  # between neighbours in a photograph, in working units; the schedules are for that
_SCALES = (0.02, 3.0)
_LARGEST_LEVEL = 1e4  # in working units; more leaves the same group means
_CT_VARIANCE, _GRAIN_VARIANCE = 0.9, 1.25  # times that of the model
_CONTRAST_SIGMA, _CT_CONTRAST_SIGMA = 5.0, 2.8  # CT noise has little power at the lowest frequencies.
_CT_FACTORS = (0.3, 2.0)  # the local level over the body's


@dataclass(frozen=True)
class RefinedDenoising(Refinement):
    noise: Noise  # in working units, after the stages that make it even. Without a floor it has no CT map.
    strength: float
    model: NoiseModel | None

    def _factors(self, observed: Field, source: WorkingImage) -> Field | None:
        factors = place_factors(source, self.model)
        if factors is not None or not (self.noise.like_ct and self.noise.floor):
            return factors
        planes, origin = zip(observed[0], source.known, strict=True), source.origin[-2:] or (0, 0)
        return np.clip([[local_factor(*plane, self.noise.floor, origin) for plane in planes]], *_CT_FACTORS)

    def start(
        self, pilot: Field, observed: Field, source: WorkingImage, problem: Problem, interrupted: Interrupt
    ) -> Rounds:
        noise, factors = self.noise, self._factors(observed, source)
        variance: Field | float = min(noise.level * self.strength, _LARGEST_LEVEL) ** 2
        variance *= 1 + noise.correlation * ((_CT_VARIANCE if noise.like_ct else _GRAIN_VARIANCE) - 1)
        if factors is not None:
            variance = variance * np.square(factors).mean(axis=0, keepdims=True)
        sigma = _CT_CONTRAST_SIGMA if noise.like_ct else _CONTRAST_SIGMA * max(noise.spectrum[0], 1) ** 0.5
        correlation = noise.autocorrelation() if noise.correlation else None
        patch_noise = PatchNoise(variance, correlation, sigma * noise.width)
        basis = channel_basis(len(pilot), channel_gains(source, self.model))
        return DenoisingRounds(pilot, observed, patch_noise, basis, source.spacing, interrupted)


def _scale(step: float) -> float:
    return float(np.clip(step / _TYPICAL_STEP, *_SCALES))


@dataclass(frozen=True)
class RefinedFill(Refinement):
    """Only the holes change. The filter takes out at least the ``noise`` that their surroundings have."""

    step: float  # between neighbours, in working units
    noise: float = 0.0

    def start(
        self, pilot: Field, observed: Field, source: WorkingImage, problem: Problem, interrupted: Interrupt
    ) -> Rounds:
        schedule = _FILL.scaled(_scale(self.step), self.noise)
        return FillingRounds(pilot, observed, source.holes, schedule, channel_basis(len(pilot)), interrupted)


@dataclass(frozen=True)
class RefinedZoom(Refinement):
    step: float

    def start(
        self, pilot: Field, observed: Field, source: WorkingImage, problem: Problem, interrupted: Interrupt
    ) -> Rounds:
        schedule, basis = _ZOOM.scaled(_scale(self.step) ** 0.5), channel_basis(len(pilot))
        return PlugAndPlay(
            pilot, schedule, lambda image, _: problem.nearest_exact_fit(image), basis, interrupted
        )


@dataclass(frozen=True)
class RefinedDeblurring(Refinement):
    noise: float  # in working units, where the confidence is 1
    strength: float

    def start(
        self, pilot: Field, observed: Field, source: WorkingImage, problem: Problem, interrupted: Interrupt
    ) -> Rounds:
        variance = (
            _DEBLURRING_PRIOR * min(max(self.strength, 1e-4), 1e4) * min(self.noise, _LARGEST_LEVEL) ** 2
        )
        schedule = _DEBLURRING.scaled(max(min(self.noise / _LOW_NOISE, 1), _SCALES[0]))
        return PlugAndPlay(
            pilot, schedule, DeblurringStep(problem, variance), channel_basis(len(pilot)), interrupted
        )
