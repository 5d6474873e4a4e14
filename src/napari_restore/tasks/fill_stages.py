"""The stages around a fill: denoising its surroundings before, and adding texture or grain after."""

from dataclasses import dataclass, replace

import numpy as np

from napari_restore import solvers
from napari_restore.engine.pipeline import COPIED_TEXTURE, Refinement, Stage
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.format2_noise import AnyNoiseModel
from napari_restore.models.patches.exemplar import ExemplarFill
from napari_restore.models.priors import TotalVariation
from napari_restore.models.problem import Problem
from napari_restore.models.solver import Interrupt, Solver
from napari_restore.numerics.arrays import Field, Mask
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


def patch_sources(source: WorkingImage) -> Mask:
    """The pixels that may be copied. On a slice where the user marked none, those are all the known ones."""
    marked = source.other_masks.get("patch_source")
    return source.known & marked if marked is not None and marked.any() else source.known


class CopiedTexture(Refinement):
    after_name = COPIED_TEXTURE

    def start(
        self, pilot: Field, observed: Field, source: WorkingImage, problem: Problem, interrupted: Interrupt
    ) -> Solver:
        # The patches keep their noise, which the solver's copy of the surroundings may have lost.
        start = pilot if problem.weight else np.where(source.holes, pilot, observed)
        return ExemplarFill(start, source.holes, patch_sources(source), interrupted)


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

    def added(self, source: WorkingImage, where: Mask) -> WorkingImage:
        """For pixels that were filled before the solver."""
        marked = replace(source, pixels=source.pixels._replace(holes=where))
        values = source.restore(self.after(source.working, source.working, marked), keep=~where)
        return replace(source, pixels=source.pixels._replace(values=values))
