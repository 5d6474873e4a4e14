"""The stage that ``refine=True`` adds to each task but denoising, whose stages are in noise_stages.py.

Constants were chosen by trial for PSNR on photographs, CT and fluorescence, with benchmarks/refinement.py.
"""

from dataclasses import dataclass

import numpy as np

from napari_restore.engine.pipeline import Refinement
from napari_restore.engine.working import WorkingImage
from napari_restore.models.patches.rounds import (
    DeblurringStep,
    FillingRounds,
    PlugAndPlay,
    Schedule,
    channel_basis,
)
from napari_restore.models.problem import Problem
from napari_restore.models.solver import Interrupt, Rounds
from napari_restore.numerics.arrays import Field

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
