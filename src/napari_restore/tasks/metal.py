"""Reducing metal artefacts in a CT slice."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from napari_restore.engine.pipeline import AppliedStages, Pipeline, Stage
from napari_restore.engine.run import Result
from napari_restore.engine.task import Estimates
from napari_restore.engine.variational import VariationalTask
from napari_restore.engine.working import Units, WorkingImage
from napari_restore.estimation.metal import MetalSearch, search_metal
from napari_restore.models.methods import Method
from napari_restore.models.priors import TotalVariation
from napari_restore.models.sinogram.bridging import Bridging, Format2Bridging, smooth_streaks
from napari_restore.models.solver import Solver
from napari_restore.numerics.arrays import Field
from napari_restore.schema import setting
from napari_restore.tasks.base import Common, solve, with_common_keywords

_DENSITY = Units(-1000.0, 1000.0)  # Air is 0 and water 1.
_PRIOR_WEIGHT = 0.1  # in those units; by trial, with benchmarks/metal.py
_PARTLY_METAL_HU = 1500.0  # A pixel beside the metal that is brighter is partly metal, and keeps its value.
_FAT_LIMIT_HU = -20.0  # Any slice of a body has air or fat below this.
_MARROW_LIMIT_HU = 500.0  # Any crop of one has soft tissue or marrow below this.
_PADDING_LIMIT_HU = -1400.0  # Scanners pad with -1500 or less.
_LARGEST_SHARE = 0.25  # of a slice that can be metal

_DOUBTFUL = (
    "A very bright area was taken for contrast agent, enamel or dense bone, and not for metal. "
    "If it is metal, set the threshold or mark it."
)
_CUT_METAL = (
    "Metal reaches the edge of the image. Streaks from any part beyond it remain. "
    "Use an image that holds the whole implant."
)
_UNCONFIRMED_UNITS = (
    "The image has no air or fat, so it is only assumed to be in Hounsfield units. "
    "Check that soft tissue reads about 40."
)


def _could_be_crop(samples: Sequence[WorkingImage]) -> bool:
    """Whether values without air or fat could be tissue in HU."""
    values = np.concatenate([sample.pixels.sample() for sample in samples])
    low, middle, high = np.quantile(values.astype(float), (0.01, 0.5, 0.99))
    # Stored values, which start at 0 for air, have the peak of soft tissue where HU have only some cortex.
    trabecular, _, cortical = np.histogram(values, (550, 800, 900, 1150))[0] / values.size
    is_stored = cortical > 2 * trabecular + 0.01
    # A picture runs from 0 to 1 or to 255, or has a black background.
    has_black = np.mean(samples[0].pixels.values == 0) > 0.05
    is_picture = values.max() <= 255 and (not 5 < high - low < 150 or bool(has_black))
    return bool(low < _MARROW_LIMIT_HU and middle < 2 * _MARROW_LIMIT_HU and not is_stored and not is_picture)


def _without_padding(source: WorkingImage) -> WorkingImage:
    """A crop may cut the padding down to a sliver, which is too small to be found by its shape."""
    plane = source.pixels.values[0, 0]
    lowest = plane[source.known[0]].min(initial=0)
    if lowest > _PADDING_LIMIT_HU:
        return source
    marked = plane == lowest
    at_frame = marked.copy()
    at_frame[1:-1, 1:-1] = False
    known = source.known & ~ndimage.binary_propagation(at_frame, mask=marked)
    return replace(source, pixels=source.pixels._replace(known=known))


def _warnings(found: MetalSearch) -> list[str]:
    metal = found.metal
    warnings = [_CUT_METAL] * bool(metal[[0, -1]].any() or metal[:, [0, -1]].any())
    if found.low_ceiling is None:
        return warnings + [_DOUBTFUL] * found.doubtful
    advice = (
        "Check what was taken for metal, or use the CT as it was before clipping."
        if metal.any()
        else "Nothing was taken for metal. If there is some, set the threshold to that value, or mark it."
    )
    return [
        *warnings,
        f"The CT is clipped at {found.low_ceiling:.0f} HU, where metal can look like dense bone or contrast "
        f"agent. {advice}",
    ]


@dataclass(frozen=True, kw_only=True, eq=False)
class MetalEstimates(Estimates):
    finds_low_ceilings: bool | None = setting(None, optional_step=True)
    excludes_cut_padding: bool | None = setting(None, optional_step=True)
    keeps_bone: bool | None = setting(None, optional_step=True)


class StreakSmoothing(Stage):
    after_name = "streak smoothing"

    def after(self, image: Field, observed: Field, source: WorkingImage) -> Field:
        before = np.where(
            ndimage.binary_dilation(source.holes[0]), image[0, 0], np.maximum(observed[0, 0], 0)
        )
        return smooth_streaks(image[0, 0], before)[None, None]


@dataclass(frozen=True, kw_only=True, eq=False)
class ReduceMetal(VariationalTask[MetalEstimates]):
    name = "reduce_metal"
    estimates_type = MetalEstimates
    mask_argument = "metal"
    finds_own_mask = needs_axial_slices = True
    refines = False
    methods = (Method(TotalVariation, Bridging, margin=None),)  # Every ray crosses the whole slice.

    threshold: float | None = setting(
        None, "Threshold", "In HU: all that reaches it is metal. By default metal is detected.", minimum=300
    )

    @classmethod
    def example(cls) -> tuple[NDArray[Any], dict[str, Any]]:
        image = super().example()[0] - 200
        image[20:24, 30:34] = 6000
        return image, {}

    def estimate(self, samples: Sequence[WorkingImage]) -> MetalEstimates:
        first = samples[0]
        if len(first.pixels.values) > 1:
            raise ValueError("image has several channels, and CT has one. Give that channel alone.")
        lowest = first.units.centre - first.units.spread / 2
        lacks_fat = lowest > _FAT_LIMIT_HU and not all(sample.pixels.is_blank() for sample in samples)
        if lacks_fat and not _could_be_crop(samples):
            raise ValueError(
                f"image is not in Hounsfield units: it starts at about {lowest:.3g}, and air is -1000. "
                "Apply the file's rescale slope and intercept, or open the CT itself."
            )
        return MetalEstimates(
            **first.units._asdict(),
            finds_low_ceilings=True,
            excludes_cut_padding=True,
            keeps_bone=True,
            warnings=[_UNCONFIRMED_UNITS] * lacks_fat,
        )

    def stages(self, estimates: Estimates) -> list[Stage]:
        return [StreakSmoothing()]

    def _search(self, source: WorkingImage, estimates: MetalEstimates) -> MetalSearch:
        plane = source.pixels.values[0, 0]
        if source.pixels.holes is not None:
            return MetalSearch(source.holes[0] & ~np.isnan(plane))
        found = search_metal(plane, self.threshold, low_ceilings=bool(estimates.finds_low_ceilings))
        return found._replace(metal=found.metal & source.known[0])

    def pipeline(self, source: WorkingImage, estimates: MetalEstimates) -> Pipeline:
        found = self._search(source, estimates)
        metal, warnings = found.metal, _warnings(found)

        def fields(_: Any) -> dict[str, NDArray[Any]]:
            return {"metal": metal[None, None].astype(np.float32)}

        if not metal.any():
            pipeline = Pipeline.unchanged(source, "There is no metal, so the slice is unchanged.")
            return pipeline.with_fields(fields)._replace(warnings=warnings)
        if metal.mean() > _LARGEST_SHARE:
            raise ValueError(
                f"{metal.mean():.0%} of a slice counts as metal, which leaves too few rays to go by. "
                "Raise the threshold, or mark only the metal."
            )
        if estimates.excludes_cut_padding:
            source = _without_padding(source)
        source = replace(source, pixels=source.pixels._replace(holes=metal[None]), units=_DENSITY)
        rim = ndimage.binary_dilation(metal) & (source.pixels.values[0, 0] > _PARTLY_METAL_HU)
        keep = metal | rim | ~source.known

        def restore(image: Field) -> NDArray[Any]:
            # Values below air were cut off for the solver, and get that part back.
            return source.restore(image + np.clip(source.working, -0.05, 0), keep)

        def solver_fields(solver: Solver) -> dict[str, NDArray[Any]]:
            found = solver.fields()
            return found | {"prior": _DENSITY.from_working(found["prior"], np.dtype(np.float32))}

        stages = AppliedStages(self.stages(estimates), source)
        task = (
            self if estimates.keeps_bone else replace(self, solver=Format2Bridging(**asdict(self.parameters)))
        )
        pipeline = task.minimise(stages, restore, confidence=~metal[None], weight=_PRIOR_WEIGHT)
        return pipeline._replace(fields=solver_fields, warnings=warnings).with_fields(fields)


@with_common_keywords
def reduce_metal(
    image: ArrayLike,
    *,
    metal: ArrayLike | None = None,
    model: str | None = None,
    threshold: float | None = None,
    **common: Unpack[Common],
) -> Result:
    """Reduce the streaks around metal in axial CT slices, by inpainting the rays that pass through it.

    The metal keeps its values, and a slice without any comes back unchanged, with a ``note``. Values near
    metal are estimates, and not for diagnosis or dose planning. There is no ``volume`` or ``refine``.

    Parameters
    ----------
    image
        In Hounsfield units, with axial slices along its last two axes.
    metal
        Nonzero at the metal, with the shape of the image or of its last axes. By default it is detected.
    model
        Of the prior image. There is only ``"tv"``.
    threshold
        In HU. Without ``metal``, all that reaches it is metal.

    Examples
    --------
    >>> import numpy as np
    >>> reduce_metal(np.tile([-1000.0, 40.0], (8, 4))).note
    'There is no metal, so the slice is unchanged.'
    """
    return solve(ReduceMetal, **locals())
