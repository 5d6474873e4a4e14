"""Denoising."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore import solvers
from napari_restore.engine.pipeline import AppliedStages, Pipeline, Stage
from napari_restore.engine.run import Result
from napari_restore.engine.task import CHOOSE_ANEW, Estimates
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.format2_noise import WHITE, BandNoise, Format2Noise
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.models.methods import Method
from napari_restore.models.priors import (
    Elastica,
    MeanCurvature,
    MinimalSurface,
    TotalVariation,
)
from napari_restore.models.protection import disagreement
from napari_restore.numerics.arrays import Field
from napari_restore.schema import setting
from napari_restore.tasks.base import Common, solve, with_common_keywords
from napari_restore.tasks.format2_noise import format2_stages, local_factors
from napari_restore.tasks.noise import measure_samples, noise_map, noise_warnings, tile_noise
from napari_restore.tasks.noise_estimate import NoiseEstimate
from napari_restore.tasks.noise_stages import (
    ChannelWhitening,
    DetailRecovery,
    RefinedDenoising,
    RetainedGrain,
    StructureProtection,
    suited_weight,
)
from napari_restore.tasks.weighted import FROM_NOISE, WeightedTask

_NEGLIGIBLE_WEIGHT = 1e-7  # in working units: the rounding of float32
_LARGEST_WEIGHT = 1e6  # in working units: it leaves only the mean of any image
_SMOOTHING = 0.15  # times the weight; by trial
_RELATIVE_WEIGHTS = (0.01, 100)  # at a pixel, over the typical one
_UNEVEN = 1.6  # a ratio of the noise's levels that one weight no longer serves

_ONE_WEIGHT = (
    "The noise varies across the image, but this solver has one weight for all pixels. "
    "Use the default solver."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class DenoiseEstimates(Estimates):
    """Only the weight is set if it was given and no stage needs the noise."""

    noise: float | None = setting(None)
    weight: float = setting()
    # Only recipes of formats 1 and 2 have these.
    noise_correlation: float | None = setting(None)
    noise_spectrum: list[float] | None = setting(None)
    detail_threshold: float | None = setting(None, key="caution")

    @property
    def has_old_format(self) -> bool:
        return self.noise_spectrum is not None or isinstance(self.noise_model, Format2Noise)

    def overridden(self, chosen: Mapping[str, Any]) -> Self:
        """Warnings about the measured noise do not apply if none of it is used."""
        estimates = super().overridden(chosen)
        return replace(estimates, warnings=()) if estimates.has_old_format else estimates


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
    protect: bool | None = setting(
        None,
        "Protect",
        "Give back peaks, vessels and edges that stand clear of the noise. By default, with Keep contrast.",
    )
    grain: float = setting(
        0.0, "Grain", "The share of the noise that is left in, from 0 to 1.", maximum=1, renews=()
    )

    @property
    def recovers_detail(self) -> bool:
        return self.weight is None if self.keep_contrast is None else self.keep_contrast

    @property
    def protects(self) -> bool:
        return self.recovers_detail if self.protect is None else self.protect

    def implied_settings(self) -> dict[str, Any]:
        return {"keep_contrast": self.recovers_detail, "protect": self.protects}

    def adapt_reused(self, chosen: dict[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
        """A stage that was turned on may need more of the noise than the recipe holds."""
        chosen, is_old = super().adapt_reused(chosen, before), "noise_spectrum" in chosen
        if is_old and self.protect:
            return chosen | dict.fromkeys((*FROM_NOISE, "iterations", "iterations_end"), CHOOSE_ANEW)
        return chosen if is_old else {"noise_model": CHOOSE_ANEW} | chosen

    def estimate(self, samples: Sequence[WorkingImage]) -> DenoiseEstimates:
        first = samples[0]
        estimates = DenoiseEstimates(**first.units._asdict(), weight=self.final_weight(0.0))
        if self.weight is not None and not (self.recovers_detail or self.protects or self.refine):
            return estimates
        found = measure_samples(samples, self.noise)
        # Each further direction of differences smooths too, and so needs less weight.
        weight = suited_weight(found.model) * math.sqrt(2 / sum(size**-2 for size in first.spacing))
        return replace(
            estimates,
            noise=found.model.level,
            noise_model=found.model,
            weight=self.final_weight(weight),
            warnings=noise_warnings(samples, found),
        )

    def stages(self, e: DenoiseEstimates) -> list[Stage]:
        stages: list[Stage] = [RetainedGrain(self.grain)] if self.grain else []
        if e.has_old_format:
            return stages + self._format2_stages(e)
        if not isinstance(model := e.noise_model, NoiseModel):
            return stages
        stages += [StructureProtection(model, self.strength)] * self.protects
        stages += [RefinedDenoising(model, self.strength)] * self.refine
        stages += [DetailRecovery(model, self.strength)] * self.recovers_detail
        # With a given weight the solver minimises the plain energy.
        return [*stages, ChannelWhitening(model)] if len(model.levels) > 1 and self.weight is None else stages

    def _format2_stages(self, e: DenoiseEstimates) -> list[Stage]:
        return format2_stages(
            BandNoise(e.noise or 0.0, e.noise_correlation or 0.0, e.noise_spectrum or WHITE),
            e.noise_model if isinstance(e.noise_model, Format2Noise) else None,
            e.spread,
            level_given=self.noise is not None,
            refinement_strength=self.strength if self.refine else None,
            detail_strength=self.strength * (e.detail_threshold or 1) if self.recovers_detail else None,
        )

    def _weight_factors(self, source: WorkingImage, estimates: DenoiseEstimates) -> Field | None:
        """The best weight of these models grows with the deviation, not with the variance."""
        model = estimates.noise_model
        if not isinstance(model, NoiseModel):
            return local_factors(source, model)
        return np.sqrt(tile_noise(source, model).component_variances()) if self.weight is None else None

    def pipeline(self, source: WorkingImage, estimates: DenoiseEstimates) -> Pipeline:
        weight, model = min(estimates.weight / estimates.spread, _LARGEST_WEIGHT), estimates.noise_model
        if weight < _NEGLIGIBLE_WEIGHT:
            note = "There is no noise to remove at this strength, so the image is unchanged."
            return Pipeline.unchanged(source, note)
        factors, confidence = self._weight_factors(source, estimates), None
        warnings = []
        if factors is not None:
            sample = factors[..., ::4, ::4]
            weight *= (typical := float(np.median(sample)) or 1.0)
            if self.parameters.supports.confidence == "real" and np.ptp(factors) > 1e-4:
                relative = np.clip(factors / np.float32(typical), *_RELATIVE_WEIGHTS)
                confidence = np.reciprocal(np.broadcast_to(relative, source.working.shape))
            elif np.quantile(sample, 0.95) > _UNEVEN * np.quantile(sample, 0.05):
                warnings.append(_ONE_WEIGHT)
        stages, prior = AppliedStages(self.stages(estimates), source), {"smoothing": _SMOOTHING * weight}
        pipeline = self.minimise(stages, source.restore, prior, weight=weight, confidence=confidence)

        def fields(_: Any) -> dict[str, NDArray[Any]]:
            return {"noise": noise_map(source, model) * np.float32(estimates.spread)} if model else {}

        return pipeline.with_fields(fields)._replace(warnings=warnings)

    def check_result(
        self, source: WorkingImage, result: NDArray[Any], estimates: DenoiseEstimates
    ) -> list[str]:
        warnings = super().check_result(source, result, estimates)
        if self.protects and isinstance(model := estimates.noise_model, NoiseModel) and estimates.weight:
            images = source.working, source.units.to_working(result), noise_map(source, model)
            warnings += disagreement(*images, source.known, self.strength)
        return warnings


@with_common_keywords
def denoise(
    image: ArrayLike,
    *,
    model: str | None = None,
    strength: float = 1.0,
    noise: ArrayLike | NoiseEstimate | None = None,
    weight: float | None = None,
    keep_contrast: bool | None = None,
    protect: bool | None = None,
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
        broadcasts to the image. Or a result of ``estimate_noise``, which is how it is measured by default.
    weight
        In the image's units, as in scikit-image. By default it follows from the noise.
    keep_contrast
        Give back the contrast and texture that the model removed along with the noise. On by default,
        unless ``weight`` is given: then the result is the energy's own minimiser.
    protect
        Compare what was removed with the noise, and give back the peaks, vessels and edges that stand clear
        of it. By default this follows ``keep_contrast``.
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
