"""Zooming. The solver enlarges by whole factors, and any other grid is resampled from its result."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore import solvers
from napari_restore.engine.memory import require_memory
from napari_restore.engine.pipeline import AppliedStages, Phase, Pipeline, Stage
from napari_restore.engine.run import Result
from napari_restore.engine.variational import ElasticaEstimates, VariationalTask
from napari_restore.engine.working import WorkingImage, finite_range
from napari_restore.estimation.texture import measure_texture
from napari_restore.models.methods import Method
from napari_restore.models.priors import Elastica, TotalVariation
from napari_restore.models.solver import Unchanged
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.labels import enlarge_labels, looks_like_labels
from napari_restore.numerics.pyramid import fill
from napari_restore.numerics.resampling import Edges, edges_between, enlarge, nearest, point_shift, resample
from napari_restore.numerics.sampling import BlockMean
from napari_restore.schema import checked, setting
from napari_restore.tasks.base import Common, solve, with_common_keywords
from napari_restore.tasks.refinement import RefinedZoom

SAMPLINGS = ("area", "point")
_LARGEST_SOLVED, LARGEST_FACTOR = 8, 1000  # Beyond the first, the solver's result is only interpolated.
_SAME_SIZE = 1e-3  # Pixel sizes in files are rounded.
# Chosen by trial for PSNR on photographs and CT, at factors of 2 to 6.
_BENDING, _LEAST_BENDING = 40.0, 0.4
_SMOOTHING = 1.4  # times the typical step between the result's pixels
_VOLUME_TOLERANCE = 0.02  # times the typical step between the source's pixels. Further steps gain nothing.
_AT_BOUND, _BOUNDED_SHARE = 0.01, 0.05  # of the range; of the pixels
# Over the source's typical step. Interpolation departs from a pixel's value by about a third of it.
_LARGEST_DEPARTURE, _LARGEST_MISFIT = 0.8, 0.25

_LABELS = (
    "This looks like a segmentation, and its labels are mixed into values between them. "
    "Give labels=True to keep them apart."
)
_DEPARTS = (
    "The result swings between the source's pixels far more than interpolation does. "
    "Use automatic parameters, or lower the bending."
)
_MISFIT = (
    "The result does not agree with the source's pixels. Allow more iterations, or use the default solver."
)


def check_memory(pixel_shape: Sequence[int], factors: Sequence[float], channels: int = 1) -> None:
    values = round(math.prod(pixel_shape) * math.prod(factors)) * channels
    cure = "Choose a smaller factor or a smaller region."
    require_memory(values * Zoom(factor=2).bytes_per_value, f"Zooming to {values // channels:,} pixels", cure)


def _factor(name: str, value: Any) -> Any:
    """Whole factors stay whole numbers, as recipes have always held them."""
    value = checked(name, value, float | list[float] | None, minimum=1, maximum=LARGEST_FACTOR)
    if isinstance(value, list):
        return [_factor(name, each) for each in value]
    return int(value) if value is not None and value == int(value) else value


def _bounds(samples: Sequence[WorkingImage]) -> list[float] | None:
    """The range of the values, if many lie at one of its ends, as with probabilities or a clipped picture."""
    values = np.concatenate([sample.pixels.sample() for sample in samples]).astype(float)
    if not values.size:
        return None
    low, high = _range(*samples)
    at_ends = np.minimum(values - low, high - values) <= _AT_BOUND * (high - low)
    return [low, high] if low < high and at_ends.mean() >= _BOUNDED_SHARE else None


def _range(*sources: WorkingImage) -> tuple[float, float]:
    data = [s.pixels.values if s.pixels.known is None else s.pixels.values[:, s.known] for s in sources]
    ends = [end for values in data if values.size for end in finite_range(values)]
    return min(ends, default=0.0), max(ends, default=0.0)


def _bending(factors: Sequence[int], spacing: Sequence[float]) -> float:
    """Less, the more an enlarged axis differs from the others in its factor or in its pixels' size.

    Along the others the data fix a roughness r. The energy ``d + b r^2 / d`` is then least at a slope d of
    ``r sqrt(b)``, which a large b gets by making the enlarged axis oscillate.
    """
    enlarged = np.greater(factors, 1)
    ratio = max(
        np.max(values, where=enlarged, initial=min(values)) / min(values) for values in (factors, spacing)
    )
    return max(_BENDING / float(ratio) ** 3, _LEAST_BENDING)


@dataclass(frozen=True, kw_only=True, eq=False)
class ZoomEstimates(ElasticaEstimates):
    least_change: float | None = setting(None, optional_step=True)  # in a volume, at which descent stops
    bounds: list[float] | None = setting(None, minimum=None, optional_step=True)  # widened by a tile's values
    smooth_alpha: bool | None = setting(None, optional_step=True)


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

    factor: float | list[float] | None = setting(
        None,
        "Factor",
        "At least 1: one, or one for each axis. By default 2.",
        check=_factor,
        resizes=True,
        renews=("bending", "smoothing"),
    )
    to_spacing: float | list[float] | None = setting(
        None,
        "Target spacing",
        "In place of a factor: the pixel size to reach, in the spacing's unit. One, or one for each axis.",
        positive=True,
        resizes=True,
        renews=("bending", "smoothing"),
    )
    sampling: str = setting("area", "Sampling", "What a source pixel stands for.", choices=SAMPLINGS)
    labels: bool = setting(
        False, "Labels", "Enlarge a segmentation: smooth outlines, and only its own labels."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factor is not None and self.to_spacing is not None:
            raise ValueError("factor and to_spacing both set the result's size. Give one of them.")
        for name, given in (("factor", self.factor), ("to_spacing", self.to_spacing)):
            if isinstance(given, list) and len(given) != self._axes:
                cure = "" if self.volume else " To zoom along z too, pass volume=True."
                raise ValueError(
                    f"{name} needs one value, or one for each of {self._axes} axes, not {given}.{cure}"
                )
        if self.sampling == "point" and (
            self.labels or self.to_spacing or self.factors != self._blocks.factors
        ):
            raise ValueError(
                f'sampling="point" needs a whole factor up to {_LARGEST_SOLVED}, and no labels. Use "area".'
            )

    @property
    def _axes(self) -> int:
        return 3 if self.volume else 2

    @property
    def factors(self) -> tuple[float, ...]:
        given = np.broadcast_to(self.factor or 2, self._axes).tolist()
        return (1, *(given if self.to_spacing is None else self._factors_to_spacing(self.to_spacing)))[-3:]

    def _factors_to_spacing(self, target: float | list[float]) -> list[float]:
        if len(self.spacing or ()) < self._axes:
            raise ValueError(
                f"to_spacing needs the image's pixel size along {self._axes} axes. Give spacing, or a factor."
            )
        sizes = (self.spacing or [])[-self._axes :]
        ratios = np.divide(sizes, target)
        if ratios.max() < 1 - _SAME_SIZE or ratios.max() > LARGEST_FACTOR:
            raise ValueError(
                f"to_spacing of {target} asks for a factor of {ratios.max():.3g} from pixels of {sizes}. "
                f"Zoom takes factors from 1 to {LARGEST_FACTOR}. Check that both are in the same unit."
            )
        return [max(round(r) if abs(r - round(r)) < _SAME_SIZE else r, 1) for r in ratios.tolist()]

    @property
    def _blocks(self) -> BlockMean:
        z, y, x = (min(math.ceil(factor), _LARGEST_SOLVED) for factor in self.factors)
        return BlockMean((z, y, x))

    @property
    def grid_shift(self) -> tuple[float, ...]:
        return point_shift(self._blocks.factors) if self.sampling == "point" else (0.0, 0.0, 0.0)

    @property
    def tile_margin(self) -> int:
        """In the source's pixels, of which a large factor needs fewer."""
        return (super().tile_margin or 0) // (1 if max(self.factors) < 4 else 2)

    @property
    def bytes_per_value(self) -> int:
        solved_share = math.prod(self._blocks.factors) / math.prod(self.factors)
        return max(round(super().bytes_per_value * solved_share), 24)

    def result_type(self, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return dtype.newbyteorder("=") if self.labels else super().result_type(dtype)

    def estimate(self, samples: Sequence[WorkingImage]) -> ZoomEstimates:
        step, units = measure_texture([(s.working, s.known) for s in samples]).step, samples[0].units
        factors, spacing = self._blocks.factors[-self._axes :], samples[0].spacing
        planes = (
            plane for sample in samples if len(sample.working) == 1 for plane in sample.pixels.values[0, ::8]
        )
        return ZoomEstimates(
            **units._asdict(),
            bending=_bending(factors, spacing),
            smoothing=_SMOOTHING * step / math.sqrt(max(factors) * min(factors)) * units.spread,
            least_change=_VOLUME_TOLERANCE * step * units.spread if self.volume else None,
            typical_step=step * units.spread if self.refine else None,
            bounds=_bounds(samples),
            smooth_alpha=samples[0].alpha is not None or None,
            warnings=[_LABELS] if not self.labels and any(map(looks_like_labels, planes)) else [],
        )

    def predicted_data(self, image: NDArray[Any], estimates: ZoomEstimates) -> NDArray[Any]:
        if self.sampling == "point":
            return image[:, *self._samples]
        if self.factors == self._blocks.factors:
            return self._blocks.apply(image)
        shape = [round(size / factor) for size, factor in zip(image.shape[1:], self.factors, strict=True)]
        return resample(image, edges_between(image.shape[1:], shape))

    @property
    def _samples(self) -> tuple[slice, ...]:
        """Where the source's points lie in the result."""
        return tuple(slice((factor - 1) // 2, None, factor) for factor in self._blocks.factors)

    def stages(self, estimates: ZoomEstimates) -> list[Stage]:
        return [RefinedZoom(estimates.working_step)] if self.refine and not self.labels else []

    def pipeline(self, source: WorkingImage, estimates: ZoomEstimates) -> Pipeline:
        if max(self.factors) == 1:
            return _without_steps(
                source.pixels.values.astype(self.result_type(source.pixels.values.dtype)),
                "A factor of 1 enlarges nothing.",
            )
        if self.labels:
            larger = np.array(
                [enlarge_labels(channel, source.result_edges) for channel in source.pixels.values]
            )
            pipeline = _without_steps(larger.astype(self.result_type(larger.dtype), copy=False))
        else:
            pipeline = self._variational_pipeline(source, estimates)
        if (alpha := source.alpha) is None:
            return pipeline
        if self.labels or not estimates.smooth_alpha:
            return pipeline._replace(alpha=nearest(alpha, source.result_edges))
        return pipeline._replace(alpha=resample(alpha, source.result_edges).clip(*finite_range(alpha)))

    def _variational_pipeline(self, source: WorkingImage, estimates: ZoomEstimates) -> Pipeline:
        blocks, on_points, observed = self._blocks, self.sampling == "point", source.working
        if estimates.smooth_alpha and source.alpha is not None and (seen := source.alpha[0] > 0).any():
            observed = fill(
                observed, source.known & seen
            )  # The colour under no opacity would show as a fringe.
        start = enlarge(observed, blocks.factors, "lanczos", on_points)
        finer = np.divide(source.spacing, blocks.factors[-self._axes :])
        problem: dict[str, Any] = {"spacing": tuple((finer / finer.min()).tolist()), "weight": 0.0}
        problem["tolerance"] = estimates.least_change and estimates.least_change / estimates.spread
        if on_points:  # This is inpainting between the samples.
            known = np.zeros(start.shape[1:], bool)
            known[self._samples], start[:, *self._samples] = True, observed
            problem |= {"observed": start, "confidence": known}
        else:
            blocks.project(start, observed)
            problem |= {"observed": observed, "operator": blocks, "start": start}
        edges: list[Edges] = [
            a * factor for a, factor in zip(source.result_edges, blocks.factors, strict=True)
        ]
        own = _range(source) if estimates.bounds else ()
        bounds = own and (min(*own, *estimates.bounds or ()), max(*own, *estimates.bounds or ()))

        def restore(image: Field) -> NDArray[Any]:
            given = source.pixels.values
            if bounds and not on_points:
                image = blocks.confine(image, *source.units.to_working(np.array(bounds)))
            values = source.units.from_working(resample(image, edges), given.dtype)
            if bounds:
                np.clip(values, *bounds, out=values)
            if on_points and observed is source.working:
                values[:, *self._samples] = given
            if source.pixels.known is not None:
                np.copyto(
                    values,
                    nearest(given, source.result_edges),
                    where=nearest(~source.known, source.result_edges),
                )
            return values

        stages = AppliedStages(self.stages(estimates), source)
        return self.minimise(stages, restore, estimates.prior, **problem).map_fields(
            lambda f: resample(f, edges)
        )

    def check_result(self, source: WorkingImage, result: NDArray[Any], estimates: ZoomEstimates) -> list[str]:
        if self.labels or source.alpha is not None or max(self.factors) == 1:
            return []
        # What is not data drops out as NaN.
        working = np.where(source.known, source.working, np.float32(np.nan))
        step = max(_rms(np.diff(working[..., ::3], axis=axis)) for axis in (1, 2))
        step = max(step, _rms(np.diff(working[:, :, ::3], axis=3)), 1e-3)
        image = source.units.to_working(result)
        found = {_DEPARTS: _rms(image - nearest(working, source.result_edges)) / _LARGEST_DEPARTURE}
        if self.factors == self._blocks.factors:
            found[_MISFIT] = _rms(self.predicted_data(image, estimates) - working) / _LARGEST_MISFIT
        return super().check_result(source, result, estimates) + [
            text for text, size in found.items() if size > step
        ]


def _rms(values: NDArray[Any]) -> float:
    finite = values[np.isfinite(values)]
    return math.sqrt(np.square(finite).mean(dtype=float)) if finite.size else 0.0


def _without_steps(values: NDArray[Any], note: str = "") -> Pipeline:
    return Pipeline([lambda *_: Phase(Unchanged(), lambda _: values.copy())], note=note)


@with_common_keywords
def zoom(
    image: ArrayLike,
    factor: float | Sequence[float] | None = None,
    *,
    to_spacing: float | Sequence[float] | None = None,
    labels: bool = False,
    model: str | None = None,
    sampling: str = "area",
    **common: Unpack[Common],
) -> Result:
    """Enlarge an image by minimising ``R(u)`` among the images that agree with it.

    Parameters
    ----------
    image
        Any real array. The result covers the same extent. If many values lie at an end of their range, as
        probabilities do, it stays within that range.
    factor
        At least 1: one number, or one for each axis. By default 2. The result has ``size * factor`` pixels,
        to the nearest whole number.
    to_spacing
        In place of ``factor``: the pixel size to reach, in the unit of ``spacing``. An axis that is finer
        already stays as it is. The size that is reached differs by the rounding of the number of pixels.
    labels
        Enlarge a segmentation. The result has smooth outlines, only its labels, and its dtype.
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
