"""Zooming by whole factors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore import solvers
from napari_restore.engine.memory import require_memory
from napari_restore.engine.pipeline import AppliedStages, Pipeline, Stage
from napari_restore.engine.run import Result
from napari_restore.engine.variational import ElasticaEstimates, VariationalTask
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.texture import measure_texture
from napari_restore.models.methods import Method
from napari_restore.models.priors import (
    Elastica,
    TotalVariation,
)
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.resampling import enlarge, point_shift
from napari_restore.numerics.sampling import BlockMean
from napari_restore.schema import setting
from napari_restore.tasks.base import Common, solve, with_common_keywords
from napari_restore.tasks.refinement import RefinedZoom

SAMPLINGS = ("area", "point")
LARGEST_FACTOR = 8
# Chosen by trial for PSNR on photographs and CT slices, at factors of 2 and 4.
_BENDING, _LEAST_BENDING = 40.0, 0.2
_VOLUME_TOLERANCE = 0.02  # times the typical step between the source's pixels. Further steps gain nothing.
_SMOOTHING = 1.4  # times the typical step between the result's pixels


def check_memory(pixel_shape: Sequence[int], factors: Sequence[int], channels: int = 1) -> None:
    values = math.prod(pixel_shape) * math.prod(factors) * channels
    cure = "Choose a smaller factor or a smaller region."
    require_memory(values * Zoom(factor=2).bytes_per_value, f"Zooming to {values // channels:,} pixels", cure)


def _bending(factors: Sequence[int], spacing: Sequence[float]) -> float:
    """Less, the more an enlarged axis differs from the others in its factor or in its pixels' size.

    Along the others the data fix a roughness r. The energy ``d + b r^2 / d`` is then least at a slope d of
    ``r sqrt(b)``, which a large b gets by making the enlarged axis oscillate.
    """
    enlarged = np.greater(factors, 1)
    ratio = max(np.max(values, where=enlarged, initial=0) / min(values) for values in (factors, spacing))
    return max(_BENDING / float(ratio) ** 3, _LEAST_BENDING)


@dataclass(frozen=True, kw_only=True, eq=False)
class ZoomEstimates(ElasticaEstimates):
    least_change: float | None = setting(None, optional_step=True)  # in a volume, at which descent stops


@dataclass(frozen=True, kw_only=True, eq=False)
class Zoom(VariationalTask[ZoomEstimates]):
    name = "zoom"
    estimates_type = ZoomEstimates
    equal_tile_iterations = True
    methods = (
        Method(Elastica, solvers.Descent, volume=True, margin=16),
        Method(Elastica, solvers.GSALM, margin=16),
        Method(TotalVariation, solvers.PDM, volume=True, margin=16),
    )

    factor: int | list[int] = setting(
        label="Factor",
        help="One, or one for each axis.",
        minimum=1,
        maximum=LARGEST_FACTOR,
        suggested=2,
        renews=("bending", "smoothing"),
    )
    sampling: str = setting("area", "Sampling", "What a source pixel stands for.", choices=SAMPLINGS)

    def __post_init__(self) -> None:
        super().__post_init__()
        axes = 3 if self.volume else 2
        if np.max(self.factor, initial=1) == 1:
            raise ValueError(f"factor must be from 2 to {LARGEST_FACTOR} along some axis, not {self.factor}.")
        if not isinstance(self.factor, int) and len(self.factor) != axes:
            cure = "" if self.volume else " To zoom along z too, pass volume=True."
            raise ValueError(
                f"factor needs one value, or one for each of {axes} axes, not {self.factor}.{cure}"
            )

    @property
    def factors(self) -> tuple[int, int, int]:
        given = [self.factor] * (2 + self.volume) if isinstance(self.factor, int) else self.factor
        z, y, x = (1, *given)[-3:]
        return z, y, x

    @property
    def grid_shift(self) -> tuple[float, ...]:
        return point_shift(self.factors) if self.sampling == "point" else (0.0, 0.0, 0.0)

    @property
    def tile_margin(self) -> int:
        """In the source's pixels, of which a large factor needs fewer."""
        return (super().tile_margin or 0) // (1 if max(self.factors) < 4 else 2)

    def estimate(self, samples: Sequence[WorkingImage]) -> ZoomEstimates:
        step, units = measure_texture([(s.working, s.known) for s in samples]).step, samples[0].units
        smoothing = _SMOOTHING * step / max(self.factors) * units.spread
        return ZoomEstimates(
            **units._asdict(),
            bending=_bending(self.factors[-len(samples[0].spacing) :], samples[0].spacing),
            least_change=_VOLUME_TOLERANCE * step * units.spread if self.volume else None,
            smoothing=smoothing,
            typical_step=step * units.spread if self.refine else None,
        )

    def predicted_data(self, image: NDArray[Any], estimates: ZoomEstimates) -> NDArray[Any]:
        return image[:, *self._samples] if self.sampling == "point" else BlockMean(self.factors).apply(image)

    @property
    def _samples(self) -> tuple[slice, ...]:
        """Where the source's points lie in the result."""
        return tuple(slice((factor - 1) // 2, None, factor) for factor in self.factors)

    def stages(self, estimates: ZoomEstimates) -> list[Stage]:
        return [RefinedZoom(estimates.working_step)] if self.refine else []

    def pipeline(self, source: WorkingImage, estimates: ZoomEstimates) -> Pipeline:
        blocks, on_points = BlockMean(self.factors), self.sampling == "point"
        start = enlarge(source.working, self.factors, "lanczos", on_points)
        finer = np.divide(source.spacing, self.factors[-len(source.spacing) :])
        problem: dict[str, Any] = {"spacing": tuple((finer / finer.min()).tolist()), "weight": 0.0}
        problem["tolerance"] = estimates.least_change and estimates.least_change / estimates.spread
        if on_points:  # This is inpainting between the samples.
            known = np.zeros(start.shape[1:], bool)
            known[self._samples], start[:, *self._samples] = True, source.working
            problem |= {"observed": start, "confidence": known}
        else:
            blocks.project(start, source.working)
            problem |= {"observed": source.working, "operator": blocks, "start": start}

        def restore(image: Field) -> NDArray[Any]:
            given = source.pixels.values
            values = source.units.from_working(image, given.dtype)
            if on_points:
                values[:, *self._samples] = given
            if not source.known.all():
                np.copyto(values, blocks.repeat(given), where=blocks.repeat(~source.known))
            return values

        return self.minimise(
            AppliedStages(self.stages(estimates), source), restore, estimates.prior, **problem
        )


@with_common_keywords
def zoom(
    image: ArrayLike,
    factor: int | Sequence[int],
    *,
    model: str | None = None,
    sampling: str = "area",
    **common: Unpack[Common],
) -> Result:
    """Enlarge an image by minimising ``R(u)`` among the images that agree with it.

    Parameters
    ----------
    image
        Any real array. The result covers the same extent.
    factor
        A whole number from 2 to 8, or one from 1 to 8 for each axis.
    model
        ``"elastica"`` (the default) or ``"tv"``.
    sampling
        ``"area"``: each source pixel is the mean of its block of the result. ``"point"``: it is the
        value of the block's pixel ``(factor - 1) // 2``. With an even factor the result then lies half
        of one of its pixels further along the axis: save it with ``origin=0.5 / factor`` there.

    Examples
    --------
    >>> import numpy as np
    >>> zoom(np.eye(8), (2, 4)).image.shape
    (16, 32)
    """
    return solve(Zoom, **locals())
