"""The stages around a fill: denoising its surroundings before, and adding grain after."""

from dataclasses import dataclass

import numpy as np

from napari_restore import solvers
from napari_restore.engine.pipeline import Stage
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.format2_noise import AnyNoiseModel
from napari_restore.models.priors import TotalVariation
from napari_restore.models.problem import Problem
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.pyramid import fill
from napari_restore.tasks.noise import noise_map

_DENOISING_STEPS = 30  # a fixed number, so that neighbouring tiles agree
_PRIMAL_STEP = 0.12  # times the weight; by trial
_LARGEST_NOISE_RATIO = 5  # between a pixel's noise and the typical level, either way


@dataclass(frozen=True)
class DenoisedSurroundings(Stage):
    """Total variation on the known pixels. The solver then continues the scene and not its noise."""

    before_name = "denoised surroundings"

    model: AnyNoiseModel
    multiple: float  # the weight over the noise's standard deviation

    def before(self, observed: Field, source: WorkingImage) -> Field:
        level = self.model.level / source.units.spread
        if not level * self.multiple:
            return observed
        ratio = np.clip(noise_map(source, self.model) / level, 1 / _LARGEST_NOISE_RATIO, _LARGEST_NOISE_RATIO)
        # Channels share one gradient magnitude, in which their noise adds up.
        weight = self.multiple * level * len(observed) ** 0.5
        confidence = np.divide(source.known, ratio, dtype=np.float32)
        problem = Problem(observed, weight, source.spacing, TotalVariation(), confidence=confidence)
        solver = solvers.PDM(tau=_PRIMAL_STEP * weight).solver(problem)
        for _ in range(_DENOISING_STEPS):
            solver.step()
        return fill(solver.image, source.known)


@dataclass(frozen=True)
class Grain(Stage):
    """Seeded noise inside the holes."""

    after_name = "grain"

    model: AnyNoiseModel
    amount: float

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        noise = self.model.sample(image.shape, np.random.default_rng([0, *source.origin]))
        deviation = np.float32(self.amount) * noise_map(source, self.model, image)
        return np.where(source.holes, image + deviation * noise, image)
