"""Denoising."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore import solvers
from napari_restore.engine.pipeline import AppliedStages, Pipeline, Stage
from napari_restore.engine.run import Result
from napari_restore.engine.task import Estimates
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.noise import WHITE, Noise
from napari_restore.models.detail import threshold_factor
from napari_restore.models.methods import Method
from napari_restore.models.priors import (
    Elastica,
    MeanCurvature,
    MinimalSurface,
    TotalVariation,
)
from napari_restore.schema import setting
from napari_restore.tasks.base import Common, solve, with_common_keywords
from napari_restore.tasks.noise import fit_noise, noise_map, place_factors
from napari_restore.tasks.noise_stages import DetailRecovery, RetainedGrain, equalising_stages, noisy_channels
from napari_restore.tasks.refinement import RefinedDenoising
from napari_restore.tasks.strength import WeightedTask, in_working_units

_NEGLIGIBLE_WEIGHT = 1e-7  # in working units: the rounding of float32
_LARGEST_WEIGHT = 1e6  # in working units: it leaves only the mean of any image
# Chosen by trial for PSNR, on photographs with white noise and on low-dose CT.
_WHITE_WEIGHT, _CORRELATED_WEIGHT = 1.15, 1.9  # times the noise level
_COARSE_WEIGHT = 1.0  # times the root of the power at low frequencies; with benchmarks/noise_kinds.py
_SMOOTHING = 0.15  # times the weight
_VISIBLE_NOISE = 0.02  # of the spread. A wrong level below it does too little harm to warn of.
_RELATIVE_WEIGHTS = (0.01, 100)  # at a pixel, over the typical one

_LIKE_TEXTURE = (
    "The noise is hard to tell from fine texture here, so its level is uncertain. "
    "Check what was removed, or give the noise level."
)
_ONE_WEIGHT = (
    "The noise varies across the image, but this solver has one weight for all pixels. "
    "Use the default solver."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class DenoiseEstimates(Estimates):
    """Only the weight is set if it was given and no stage needs the noise."""

    noise: float | None = setting(None)
    noise_correlation: float | None = setting(None)
    noise_spectrum: list[float] | None = setting(None)
    weight: float = setting()
    detail_threshold: float | None = setting(None, key="caution")


@dataclass(frozen=True, kw_only=True, eq=False)
class Denoise(WeightedTask[DenoiseEstimates]):
    name = "denoise"
    estimates_type = DenoiseEstimates
    equal_tile_iterations = True
    methods = (
        *(Method(Elastica, kind, volume=True) for kind in (solvers.LALM, solvers.Descent)),
        *(Method(Elastica, kind) for kind in (solvers.GSALM, solvers.LnALM, solvers.THC)),
        Method(MinimalSurface, solvers.PDM, volume=True),
        *(Method(MinimalSurface, kind) for kind in (solvers.FPM, solvers.TMM)),
        Method(TotalVariation, solvers.PDM, volume=True),
        Method(TotalVariation, solvers.FPM),
        *(Method(MeanCurvature, kind) for kind in (solvers.PGMRES, solvers.GMRES, solvers.ALM)),
    )

    keep_contrast: bool | None = setting(
        None, "Keep contrast", "Give back contrast and texture. By default, unless a weight is given."
    )
    grain: float = setting(0.0, "Grain", "The share of the noise that is left in, from 0 to 1.", maximum=1)

    @property
    def recovers_detail(self) -> bool:
        return self.weight is None if self.keep_contrast is None else self.keep_contrast

    def estimate(self, samples: Sequence[WorkingImage]) -> DenoiseEstimates:
        first = samples[0]
        estimates = DenoiseEstimates(**first.units._asdict(), weight=self.final_weight(0.0))
        if self.weight is not None and not (self.recovers_detail or self.refine):
            return estimates
        # With a given weight the solver minimises the plain energy, so the noise is taken as constant.
        model, detail, like_texture = fit_noise(samples, self.noise, constant=self.weight is not None)
        noise = model.noise._replace(detail=detail)
        # Channels share one gradient magnitude, in which their noise adds up.
        # Each further direction of differences smooths too, and so needs less weight.
        directions = sum(size**-2 for size in first.spacing)
        coupling = math.sqrt(noisy_channels(model) * 2 / directions)
        multiple = _WHITE_WEIGHT + noise.correlation * (_CORRELATED_WEIGHT - _WHITE_WEIGHT)
        # Coarse grain needs the weight of white noise that is as strong at low frequencies.
        multiple = max(multiple, _COARSE_WEIGHT * math.sqrt(noise.spectrum[0])) * noise.width
        # The grain of a chest looks like texture too. CT numbers are negative, unlike a photograph's.
        centre, spread = first.units
        unsure = like_texture and centre > 0.4 * spread and noise.level > _VISIBLE_NOISE * spread
        return replace(
            estimates,
            noise=noise.level,
            noise_correlation=noise.correlation,
            noise_spectrum=list(noise.spectrum),
            noise_model=model if self.weight is None else None,
            weight=self.final_weight(multiple * coupling * noise.level),
            detail_threshold=threshold_factor(noise, model.follows_brightness),
            warnings=[_LIKE_TEXTURE] * unsure,
        )

    def stages(self, e: DenoiseEstimates) -> list[Stage]:
        stages: list[Stage] = [RetainedGrain(self.grain)] if self.grain else []
        if model := e.noise_model:
            stages += equalising_stages(model)
        noise = Noise(e.noise or 0.0, e.noise_correlation or 0.0, e.noise_spectrum or WHITE)
        if model:
            floor = noise.level * math.sqrt(noise.spectrum[-1]) / e.spread * (self.noise is None)
            noise = noise._replace(width=model.width, like_ct=model.like_ct, floor=floor)
        noise = in_working_units(noise, e.spread)
        if self.refine:
            stages.append(RefinedDenoising(noise, self.strength, model))
        if self.recovers_detail:
            if model and not model.like_ct:  # Even grain is filtered like white noise, by its spectrum.
                noise = noise._replace(correlation=0.0)
            stages.append(DetailRecovery(noise, self.strength * (e.detail_threshold or 0), model))
        return stages

    def pipeline(self, source: WorkingImage, estimates: DenoiseEstimates) -> Pipeline:
        weight, model = min(estimates.weight / estimates.spread, _LARGEST_WEIGHT), estimates.noise_model
        if weight < _NEGLIGIBLE_WEIGHT:
            note = "There is no noise to remove at this strength, so the image is unchanged."
            return Pipeline.unchanged(source, note)
        stages = AppliedStages(self.stages(estimates), source)
        factors, confidence, warnings = place_factors(source, model), None, []
        if factors is not None:
            weight *= (typical := float(np.median(factors[..., ::4, ::4])) or 1.0)
            if factors.size > 1 and self.parameters.supports.confidence == "real":
                # The best weight of these models grows with the deviation, not with the variance.
                relative = np.clip(factors / np.float32(typical), *_RELATIVE_WEIGHTS)
                confidence = np.reciprocal(np.broadcast_to(relative, source.working.shape))
            elif factors.size > 1:
                warnings.append(_ONE_WEIGHT)
        prior = {"smoothing": _SMOOTHING * weight}
        pipeline = self.minimise(stages, source.restore, prior, weight=weight, confidence=confidence)

        def fields(_: Any) -> dict[str, NDArray[Any]]:
            return {"noise": noise_map(source, model) * np.float32(estimates.spread)} if model else {}

        return pipeline.with_fields(fields)._replace(warnings=warnings)


@with_common_keywords
def denoise(
    image: ArrayLike,
    *,
    model: str | None = None,
    strength: float = 1.0,
    noise: ArrayLike | None = None,
    weight: float | None = None,
    keep_contrast: bool | None = None,
    grain: float = 0.0,
    **common: Unpack[Common],
) -> Result:
    """Remove noise by minimising ``R(u) + |u - image|^2 / (2 weight)``.

    Parameters
    ----------
    image
        Any real array. It is never written to. Its channels are restored together.
    model
        The regulariser R: ``"elastica"`` (the default), ``"surface"``, ``"tv"`` or ``"curvature"``.
    strength
        Multiplies the weight. More is smoother.
    noise
        The noise's standard deviation in the image's units: a number, one for each channel, or a map that
        broadcasts to the image. By default it is estimated, with its dependence on brightness and place.
    weight
        In the image's units, as in scikit-image. By default it follows from the noise.
    keep_contrast
        Give back the contrast and texture that the model removed along with the noise. On by default,
        unless ``weight`` is given: then the result is the energy's own minimiser.
    grain
        From 0 to 1: the share of the noise that is left in, for a result that looks less waxy.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(40, 20, (64, 64))
    >>> result = denoise(noisy)
    >>> result.stop_reason, bool(result.image.std() < 5)
    ('converged', True)
    """
    return solve(Denoise, **locals())
