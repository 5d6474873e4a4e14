"""Removing impulses: salt-and-pepper noise, and hot and dead pixels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from napari_restore import solvers
from napari_restore.engine.channels import channel_by_channel
from napari_restore.engine.pipeline import AppliedStages, Pipeline, Stage
from napari_restore.engine.run import Result
from napari_restore.engine.task import Estimates
from napari_restore.engine.variational import VariationalTask, model_setting, solver_setting
from napari_restore.engine.working import Units, WorkingImage
from napari_restore.estimation.impulses import impulse_rates, random_impulse_density
from napari_restore.estimation.texture import measure_texture
from napari_restore.models.methods import Method
from napari_restore.models.parameters import Parameters
from napari_restore.models.priors import (
    TVL1,
    Elastica,
    UBREdge,
)
from napari_restore.models.solver import Solver
from napari_restore.models.tv_l1.stages import fill_inwards, follow_edges
from napari_restore.numerics.arrays import Field, Mask
from napari_restore.schema import checked, setting
from napari_restore.tasks.base import Common, solve, with_common_keywords
from napari_restore.tasks.impulse_search import Channel, OutlierSearch, planes_of, split_channels
from napari_restore.tasks.inpaint import estimate_for_holes, filling_pipeline
from napari_restore.tasks.refinement import RefinedFill

_STAGE_FIELDS = ("stage 1: filled", "stage 2: TV-L1", "stage 3: edges")
_SPARSE = 0.2  # Among denser impulses, too few neighbours are left to judge a hot pixel by.
_MANY = 0.04  # By trial: above this density so many impulses of random value go unfound that TV-L1 gains.
_DENSE_RANDOM = (
    "The impulses seem many and of random value, so some will remain. Choose TV-L1 to remove them."
)
_DENSITIES = (0.1, 0.3, 0.5, 0.7, 0.9)
# By trial on photographs, just under the lambda of best PSNR: above it, clusters of impulses soon survive.
_UBR_EDGE_LAMBDAS, _GSALM_LAMBDAS = (2.0, 2.0, 1.7, 1.5, 0.8), (2.4, 1.8, 1.4, 1.1, 0.8)
_TV_L1_LAMBDAS = {  # by the solver's weighting
    "mask": (1.5, 1.3, 1.2, 1.1, 0.9),
    "uniform": (1.7, 1.4, 1.15, 0.9, 0.7),
    "edge": (1.1, 0.85, 0.75, 0.65, 0.5),
}


@dataclass(frozen=True)
class ImpulseMethod(Method):
    """With neither flag, it inpaints the impulses."""

    fits_every_pixel: bool = False  # by an L1 data term
    follows_edges: bool = False  # It has the three stages of UBR-EDGE.
    lambdas: Sequence[float] | None = None  # at each of the densities; None: by the solver's weighting


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpulseEstimates(Estimates):
    density: float = setting()
    values: list[float] = setting(minimum=None)
    rates: list[float] = setting()  # the share of pixels that each value replaces
    weight: float | None = setting(None)  # Inpainting has the elastica's parameters instead.
    bending: float | None = setting(None)
    smoothing: float | None = setting(None)
    outlier_threshold: float | None = setting(None, optional_step=True)  # the score of a hot or dead pixel
    only_impulses: bool | None = setting(None, optional_step=True)  # GSALM leaves the other pixels alone.


class InwardFill(Stage):
    before_name = "inward fill"

    def before(self, observed: Field, source: WorkingImage) -> Field:
        return fill_inwards(observed, source.known, source.holes)


class EdgeFollowing(Stage):
    after_name = "edge following"

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        return follow_edges(np.where(source.holes, image, observed), source.holes)


def _checked_values(name: str, value: Any) -> list[float]:
    listed = checked(name, value if np.ndim(value) else [value], list[float], minimum=None)
    if len(listed) not in (1, 2):
        raise ValueError(f"{name} must be one or two numbers, or None to detect them, not {value!r}.")
    return sorted(set(listed))


@dataclass(frozen=True, kw_only=True, eq=False)
class RemoveImpulses(VariationalTask[ImpulseEstimates]):
    name = "remove_impulses"
    estimates_type = ImpulseEstimates
    finds_padding = True
    methods = (
        ImpulseMethod(UBREdge, solvers.UBR, follows_edges=True, lambdas=_UBR_EDGE_LAMBDAS),
        ImpulseMethod(TVL1, solvers.UBR, fits_every_pixel=True),
        ImpulseMethod(Elastica, solvers.Descent),
        ImpulseMethod(Elastica, solvers.GSALM, fits_every_pixel=True, lambdas=_GSALM_LAMBDAS),
    )

    model: str | None = model_setting(renews="all")
    solver: object = solver_setting(renews="all")
    values: list[float] | None = setting(
        None,
        "Values",
        "The impulses' values.",
        check=_checked_values,
        renews="all",
        agrees=lambda task, chosen: set(chosen.get("values", ())) <= set(task.values),
    )
    weight: float | None = setting(
        None,
        "Weight",
        "More is smoother.",
        minimum=1e-3,
        maximum=1e3,
        renews=("weight", "noise_model", "only_impulses"),
        agrees=lambda task, chosen: math.isclose(
            task.weight, chosen.get("weight", task.weight), rel_tol=1e-4
        ),
    )

    @classmethod
    def example(cls) -> tuple[NDArray[Any], dict[str, Any]]:
        image, draw = super().example()[0], np.random.default_rng(1).random((64, 64))
        return np.select([draw < 0.15, draw < 0.3], [0, 255], image), {}

    @property
    def method(self) -> ImpulseMethod:
        return cast(ImpulseMethod, super().method)

    @property
    def parameters(self) -> Parameters:
        given = super().parameters
        return replace(given, fidelity="l1") if isinstance(given, solvers.GSALM) else given

    @property
    def _weight_given(self) -> bool:
        return bool(self.weight or getattr(self.parameters, "mu", None))

    @property
    def _inpaints(self) -> bool:
        return not (self.method.fits_every_pixel or self.method.follows_edges)

    def estimate(self, samples: Sequence[WorkingImage]) -> ImpulseEstimates:
        planes = [plane for sample in samples for plane in planes_of(sample)]
        rates = impulse_rates(planes, self.values)
        density = min(sum(rates.values()), 1.0)
        unknown = 0.0 if rates else random_impulse_density(planes)
        fits_random = bool(self.method.fits_every_pixel and unknown)
        search = (
            OutlierSearch.of(samples, rates, self.values) if density < _SPARSE and not fits_random else None
        )
        channels = [channel for sample in samples for channel in split_channels(sample, rates, search)]
        if search:
            density = max(density, float(np.mean([channel.impulses.mean() for channel in channels])))
        units = Units.of([channel.source.pixels for channel in channels])  # without the impulses
        many_random = density and (min(unknown, 2 * density) > _MANY or unknown > _SPARSE)
        found = ImpulseEstimates(
            **units._asdict(),
            density=unknown if fits_random else density,
            values=[*rates],
            rates=[*rates.values()],
            noise_model=search and search.model,
            outlier_threshold=search and search.threshold,
            only_impulses=(isinstance(self.parameters, solvers.GSALM) and not self._weight_given) or None,
            warnings=[_DENSE_RANDOM] if many_random and not fits_random else [],
        )
        if self.refine:
            parts = (replace(channel.source, units=units) for channel in channels)
            step = measure_texture([(part.working, part.known) for part in parts]).step
            found = replace(found, typical_step=step * units.spread)
        if not self._inpaints:
            detected = bool(rates or density)
            return replace(found, weight=self.weight or 1 / self._lambda(found.density, detected))
        fill = estimate_for_holes([replace(channel.source, units=units) for channel in channels])
        # By trial, scattered single pixels are filled a little better by a smoother elastica than scratches.
        return replace(found, bending=max(fill.bending, 0.4), smoothing=1.6 * fill.smoothing)

    def _lambda(self, density: float, detected: bool) -> float:
        weighting = getattr(self.parameters, "weighting", "") or ("mask" if detected else "uniform")
        return float(np.interp(density, _DENSITIES, self.method.lambdas or _TV_L1_LAMBDAS[weighting]))

    def stages(self, estimates: ImpulseEstimates) -> list[Stage]:
        stages: list[Stage] = [RefinedFill(estimates.working_step)] if self.refine else []
        return [*stages, InwardFill(), EdgeFollowing()] if self.method.follows_edges else stages

    def pipeline(self, source: WorkingImage, estimates: ImpulseEstimates) -> Pipeline:
        model, threshold = estimates.noise_model, estimates.outlier_threshold
        search = OutlierSearch(model, threshold, self.values) if model and threshold else None
        channels = split_channels(source, dict(zip(estimates.values, estimates.rates, strict=True)), search)
        return channel_by_channel([self._channel_pipeline(channel, estimates) for channel in channels])

    def _channel_pipeline(self, channel: Channel, e: ImpulseEstimates) -> Pipeline:
        source = replace(channel.source, units=e.units)
        is_random = e.density and not e.values and e.outlier_threshold is None
        needs_no_holes = self.method.fits_every_pixel and (self._weight_given or is_random)
        if not source.known.any() or not (source.holes.any() or needs_no_holes):
            pipeline = self._unchanged(source, channel.impulses)
        elif self._inpaints:
            prior = {"bending": e.bending or 0.0, "smoothing": (e.smoothing or 0.0) / e.spread}
            pipeline = filling_pipeline(self, source, prior, stages=self.stages(e))
        elif self.method.fits_every_pixel:
            pipeline = self._l1_pipeline(source, channel.clipped, e)
        else:
            pipeline = self._ubr_edge_pipeline(source, e)
        return pipeline.with_fields(lambda _: {"impulses": channel.impulses[None].astype(np.float32)})

    def _unchanged(self, source: WorkingImage, impulses: Mask) -> Pipeline:
        note = "No impulses were found, so the image is unchanged. "
        if impulses.any():
            note = "" if source.known.any() else "Every pixel is an impulse, so nothing was filled."
        elif self.values:
            note = "No impulses have the given values, so the image is unchanged."
        elif self.method.fits_every_pixel:
            note += "Give a weight to smooth it anyway."
        elif random_impulse_density(planes_of(source)):
            note += "If they are many and of random value, choose TV-L1."
        else:
            note += "If they have one or two values, give those."
        names = _STAGE_FIELDS if self.method.follows_edges else ()
        return Pipeline.unchanged(source, note).with_fields(lambda _: {n: source.unchanged() for n in names})

    def _l1_pipeline(self, source: WorkingImage, clipped: Mask, estimates: ImpulseEstimates) -> Pipeline:
        stages, holes, weight = (
            AppliedStages(self.stages(estimates), source),
            source.holes,
            estimates.weight or 0.0,
        )
        if holes.any():
            start = fill_inwards(source.working, source.known, holes)
            # An L1 term has the same slope at any distance, so clipping only spares rounding errors.
            given = source.units.to_working(source.pixels.values)
            observed = np.where(holes, given.clip(start.min() - 0.5, start.max() + 0.5), source.working)
        else:
            observed, start = source.working, ndimage.median_filter(source.working, (1, 1, 3, 3))
        known = ~holes if holes.any() else None
        if estimates.only_impulses and holes.any():
            restore = partial(source.restore, keep=~holes)
            return self.minimise(stages, restore, observed=start, confidence=known, weight=0.0)
        if isinstance(self.parameters, solvers.GSALM):
            weight, known = (0.4 * weight) ** 2, None  # GSALM's own rule then gives mu = 1 / weight.
        restore = partial(source.restore, keep=clipped | ~(source.known | holes))
        return self.minimise(stages, restore, observed=observed, start=start, confidence=known, weight=weight)

    def _ubr_edge_pipeline(self, source: WorkingImage, estimates: ImpulseEstimates) -> Pipeline:
        stages, others = AppliedStages(self.stages(estimates), source), ~source.holes

        def fields(solver: Solver) -> dict[str, NDArray[Any]]:
            image = solver.image
            filled, final = (
                source.restore(field, others) for field in (stages.observed, stages.after(image))
            )
            smoothed = source.restore(image, keep=others & ~source.known)
            return dict(zip(_STAGE_FIELDS, (filled, smoothed, final), strict=True))

        restore = partial(source.restore, keep=others)
        return self.minimise(stages, restore, confidence=others, weight=estimates.weight).with_fields(fields)


@with_common_keywords
def remove_impulses(
    image: ArrayLike,
    *,
    model: str | None = None,
    values: float | Sequence[float] | None = None,
    weight: float | None = None,
    **common: Unpack[Common],
) -> Result:
    """Remove salt-and-pepper noise and hot or dead pixels by minimising ``R(u) + |u - image|_1 / weight``.

    Clipped air, padding, saturated regions, thin lines and points as wide as the optics make them are kept.
    An image without impulses comes back unchanged, with a ``note``.

    Parameters
    ----------
    image
        Any real array. Its channels are restored one by one.
    model
        ``"ubr-edge"`` (the default) is quick. ``"elastica"`` inpaints the impulses and is the most exact.
        Both change no other pixel. ``"tv-l1"`` may change any pixel, and so serves for dense impulses of
        random value; so does ``solver="gsalm"`` with a ``weight``: the elastica with an L1 data term.
    values
        The one or two values that impulses take. No other pixel is then replaced. By default they are
        detected, and so are hot and dead pixels of any value.
    weight
        One over lambda, without a unit. More is smoother. By default it follows from the density.
        Inpainting has no use for it.

    Examples
    --------
    >>> import numpy as np
    >>> ramp = np.tile(np.arange(100.0, 164.0), (64, 1))
    >>> noisy = np.where(np.random.default_rng(0).random(ramp.shape) < 0.3, 4095, ramp)
    >>> result = remove_impulses(noisy)
    >>> result.recipe.chosen["values"], bool(abs(result.image - ramp).max() < 3)
    ([4095.0], True)
    """
    return solve(RemoveImpulses, **locals())
