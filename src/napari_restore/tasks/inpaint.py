"""Inpainting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore import solvers
from napari_restore.engine.layout import Index
from napari_restore.engine.missing_slices import with_missing_slices_filled
from napari_restore.engine.pipeline import AppliedStages, Phase, Pipeline, Refinement, Stage
from napari_restore.engine.run import Result
from napari_restore.engine.task import CHOOSE_ANEW
from napari_restore.engine.variational import ElasticaEstimates, VariationalTask
from napari_restore.engine.working import WorkingImage, finite_range
from napari_restore.estimation.surroundings import (
    MARGIN,
    denoising_for_holes,
    elastica_for_holes,
    has_whole_cell,
    hole_width,
    rim_width,
    shows_smooth_fill,
    surroundings,
)
from napari_restore.estimation.texture import measure_texture
from napari_restore.models.methods import Method
from napari_restore.models.patches.exemplar import SIDE, whole_patches
from napari_restore.models.priors import Elastica, Exemplar, TotalVariation
from napari_restore.models.solver import Rounds
from napari_restore.numerics.arrays import Box, Field
from napari_restore.numerics.masks import bounding_box
from napari_restore.schema import setting
from napari_restore.tasks.base import Common, solve, with_common_keywords
from napari_restore.tasks.fill_stages import CopiedTexture, DenoisedSurroundings, Grain, patch_sources
from napari_restore.tasks.noise import estimate_noise_model
from napari_restore.tasks.refinement import RefinedFill
from napari_restore.warning import WarningLog

_NOISE_MARGIN = 32  # pixels around the holes in which the noise is measured
_PATCH_MARGIN = 24  # and in which similar patches are sought
_LEAST_COPY_MARGIN = 48  # and from which texture is copied; for a wider hole, its width
_OVERSHOOT = 0.5  # of the known values' range. Sound fills of drawings and CT pass it by up to 0.15.

COPIED_DETAIL = "The detail in the fill was copied from elsewhere in the image. It was never measured there."
SUGGESTS_TEXTURE = (
    "A smooth fill of this width shows in the texture. The exemplar model copies texture into it."
)
_NO_PATCH = (
    f"There is no patch of {SIDE} x {SIDE} known pixels to copy from, so the fill is smooth. "
    "Erase part of the mask, or mark a wider source of patches."
)
_MISSED_RIM = (
    "The mask seems to miss the soft rim of a mark, so the fill may bring the mark back. Grow the mask by {}."
)
_NO_SURROUNDINGS = (
    "The holes have no known pixels around them, so they were left as they are. In a stack, fill them with "
    "volume=True. For a wide area of NaN in a dask array, give it as the mask too."
)
_OVERSHOOTS = "The fill lies far outside the range of the known values. Use less bending, or total variation."
_NO_HOLES = "The mask is empty, so nothing was filled. Mark the pixels to replace."
_INTERPOLATED = "A slice with no known pixel was interpolated linearly from its neighbours."


@dataclass(frozen=True, kw_only=True, eq=False)
class InpaintEstimates(ElasticaEstimates):
    denoising: float | None = setting(None, optional_step=True)  # of the surroundings, over the noise level
    rim_width: int | None = setting(None)  # by which the mask should grow; it changes no pixel

    def overridden(self, chosen: Mapping[str, Any]) -> Self:
        """The rim is that of this run's mask, which a recipe does not hold."""
        return super().overridden({**chosen, "rim_width": CHOOSE_ANEW})


class _Interpolation(Rounds):
    """Has no unknowns. It makes one round, because a run without iterations counts as changing nothing."""

    def next_image(self, number: int) -> Field:
        return self.image


def _near_holes(samples: Sequence[WorkingImage], margin: int = MARGIN) -> Sequence[WorkingImage]:
    """The pixels near the holes, or all if there are none."""
    parts = [sample.crop(surroundings(sample.holes, margin)) for sample in samples if sample.holes.any()]
    return [part for part in parts if part.known.any()] or samples


def _missed_rim(source: WorkingImage) -> int:
    if rim_width not in source.memo and source.holes.any():
        part = source.crop(surroundings(source.holes))
        source.memo[rim_width] = rim_width(part.units.to_working(part.pixels.values), part.known, part.holes)
    return int(source.memo.get(rim_width, 0))


def estimate_for_holes(samples: Sequence[WorkingImage], stages: Sequence[Stage] = ()) -> InpaintEstimates:
    """The elastica's parameters, from the values that the solver will receive after ``stages``."""
    parts = [(AppliedStages(stages, part).observed, part.known, part.holes) for part in _near_holes(samples)]
    bending, smoothing = elastica_for_holes(parts, samples[0].spacing)
    units = samples[0].units
    return InpaintEstimates(**units._asdict(), bending=bending, smoothing=smoothing * units.spread)


def filling_pipeline(
    task: VariationalTask[Any],
    source: WorkingImage,
    prior: dict[str, float],
    weight: float = 0.0,
    stages: Sequence[Stage] = (),
    box: Box | None = None,
) -> Pipeline:
    """Fill the holes, reading only ``box`` or their surroundings. Without a weight nothing else changes."""
    margin = _PATCH_MARGIN if task.refine else MARGIN
    box = (slice(None),) * 3 if weight else box or surroundings(source.holes, margin)
    part, inside = source.crop(box), (slice(None), *box)
    if not part.known.any():
        return Pipeline.unchanged(source, "Nothing was filled.")._replace(warnings=[_NO_SURROUNDINGS])

    def restore(image: Field) -> NDArray[Any]:
        values = source.unchanged()
        values[inside] = part.restore(image, keep=~(part.holes | part.known) if weight else ~part.holes)
        return values

    def pad_to_tile(field: Field) -> Field:
        whole = np.zeros((len(field), *source.holes.shape), np.float32)
        whole[inside] = field
        return whole

    data = {"confidence": part.known, "weight": weight / source.units.spread}
    return task.minimise(AppliedStages(stages, part), restore, prior, **data).map_fields(pad_to_tile)


def _copying_box(source: WorkingImage) -> Box | None:
    """Around the holes and the patches that may fill them. None if there is no whole patch."""
    allowed, margin = patch_sources(source), max(_LEAST_COPY_MARGIN, round(hole_width([source.holes])))
    near = surroundings(source.holes, margin)
    if allowed is not source.known:
        around = bounding_box(allowed) or near
        near = tuple(
            slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in zip(near, around, strict=True)
        )
    return next((box for box in (near, (slice(None),) * 3) if whole_patches(allowed[box][0]).any()), None)


@dataclass(frozen=True, kw_only=True, eq=False)
class Inpaint(VariationalTask[InpaintEstimates]):
    name = "inpaint"
    estimates_type = InpaintEstimates
    mask_argument, other_masks = "mask", ("patch_source",)
    fills_missing_slices = True
    methods = (
        Method(Elastica, solvers.Descent, volume=True),
        Method(Elastica, solvers.GSALM),
        Method(TotalVariation, solvers.PDM, volume=True),
        Method(Exemplar, solvers.Descent, margin=None),
    )

    weight: float | None = setting(
        None,
        "Weight",
        "Smooth the known pixels too. In the image's units.",
        renews=("noise_model", "denoising"),
    )
    grain: float = setting(
        0.0, "Grain", "Add noise like the surroundings' to the fill, from 0 to 1.", maximum=1
    )

    @classmethod
    def example(cls) -> tuple[NDArray[Any], dict[str, Any]]:
        image, _ = super().example()
        holes = np.random.default_rng(1).random(image.shape) < 0.3
        holes[8:24, 8:24] = True
        holes[:, 32:] = False  # so that the noise can be read, and the surroundings are denoised
        return image, {"mask": holes}

    def adapt_reused(self, chosen: dict[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
        """Grain is drawn from the noise model, which a recipe without grain may lack."""
        return (
            chosen | {"noise_model": CHOOSE_ANEW} if self.grain and not chosen.get("noise_model") else chosen
        )

    def estimate(self, samples: Sequence[WorkingImage]) -> InpaintEstimates:
        samples = [with_missing_slices_filled(sample) for sample in samples]
        if all(sample.holes.all() for sample in samples):
            raise ValueError(
                "mask covers the whole image, or all of it that is not NaN, so there is nothing "
                "to fill from. Erase part of it. To fill a whole slice from its neighbours, work on all "
                "slices of its stack, or on the volume."
            )
        if samples[0].other_masks and not self.method.prior.copies_detail:
            raise ValueError('patch_source is for model="exemplar". Choose that model, or leave it out.')
        parts = _near_holes(samples, _NOISE_MARGIN)
        is_readable = any(has_whole_cell(part.known) for part in parts)
        model, multiple = estimate_noise_model(parts) if is_readable or self.grain else None, 0.0
        if model and is_readable:
            holes = [part.holes for part in parts]
            multiple = denoising_for_holes(model.rescaled(*parts[0].units), holes, parts[0].spacing)
        model = model if multiple or self.grain else None
        found = estimate_for_holes(
            samples, [DenoisedSurroundings(model, multiple)] if model and multiple else []
        )
        if self.refine:
            step = measure_texture([(part.working, part.known) for part in parts]).step
            found = replace(found, typical_step=step * found.spread)
        found = replace(found, rim_width=max(map(_missed_rim, samples)) or None)
        # With a weight, the solver itself smooths the known pixels.
        return replace(found, noise_model=model, denoising=None if self.weight else multiple or None)

    def stages(self, e: InpaintEstimates) -> list[Stage]:
        stages: list[Stage] = [Grain(e.noise_model, self.grain)] if self.grain and e.noise_model else []
        if self.method.prior.copies_detail:  # The patch filter would smooth what was copied.
            stages.append(CopiedTexture())
        elif self.refine:
            stages.append(
                RefinedFill(e.working_step, e.noise_model.level / e.spread if e.noise_model else 0.0)
            )
        if e.noise_model and e.denoising and not self.weight:
            stages.append(DenoisedSurroundings(e.noise_model, e.denoising))
        return stages

    def pipeline(self, source: WorkingImage, estimates: InpaintEstimates) -> Pipeline:
        if not source.holes.any():
            return Pipeline.unchanged(source, _NO_HOLES)
        if (filled := with_missing_slices_filled(source)) is source:
            return self._checked_filling(source, estimates)
        if self.grain and estimates.noise_model:
            filled = Grain(estimates.noise_model, self.grain).added(filled, source.holes & filled.known)
        if not filled.holes.any() and not self.weight:
            start = np.zeros(1, np.float32)
            return Pipeline(
                [lambda *_: Phase(_Interpolation(start, 1), lambda _: filled.unchanged())], note=_INTERPOLATED
            )
        pipeline = self._checked_filling(filled, estimates)
        return pipeline._replace(note=f"{_INTERPOLATED} {pipeline.note}".strip())

    def check_result(
        self, source: WorkingImage, result: NDArray[Any], estimates: InpaintEstimates
    ) -> list[str]:
        """What lies under the mask says nothing about the range, and neither does padding."""
        if not source.holes.any() or not source.known.any():
            return []
        low, high = finite_range(source.pixels.values[:, source.known])
        fill = result[:, source.holes & source.known.any(axis=(1, 2), keepdims=True)]
        if not np.isfinite(fill).any():
            return []
        least, most = finite_range(fill)
        return [_OVERSHOOTS] * (low < high and max(low - least, most - high) > _OVERSHOOT * (high - low))

    def stack_note(self, notes: Sequence[tuple[Index, str]], default: str) -> str:
        """It is usual that only some slices have holes, so the others are not named."""
        log = WarningLog()
        for index, note in notes:
            log.add(index, {note} - {"", _NO_HOLES})
        return " ".join(log.sentences()) or (default if all(note for _, note in notes) else "")

    def _checked_filling(self, source: WorkingImage, estimates: InpaintEstimates) -> Pipeline:
        pipeline = self._filling(source, estimates)
        if rim := _missed_rim(source):  # The estimates see only a few slices of a stack.
            warning = _MISSED_RIM.format("1 pixel" if rim == 1 else f"{rim} pixels")
            pipeline = pipeline._replace(warnings=[*pipeline.warnings, warning])
        return pipeline

    def _filling(self, source: WorkingImage, estimates: InpaintEstimates) -> Pipeline:
        fill = partial(filling_pipeline, self, source, estimates.prior, self.weight or 0.0)
        stages = self.stages(estimates)
        if not source.holes.any():  # Only the weight acts.
            return fill([stage for stage in stages if not isinstance(stage, Refinement)])
        if not self.method.prior.copies_detail:
            pipeline, (part,) = fill(stages), _near_holes([source])
            suggests = not self.volume and shows_smooth_fill(part.working, part.known, part.holes)
            return pipeline._replace(note=pipeline.note or SUGGESTS_TEXTURE * suggests)
        if box := _copying_box(source):
            return fill(stages, box)._replace(note=COPIED_DETAIL)
        pipeline = fill([stage for stage in stages if not isinstance(stage, CopiedTexture)])
        return pipeline._replace(warnings=pipeline.warnings or [_NO_PATCH])


@with_common_keywords
def inpaint(
    image: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    model: str | None = None,
    weight: float | None = None,
    grain: float = 0.0,
    patch_source: ArrayLike | None = None,
    **common: Unpack[Common],
) -> Result:
    """Fill holes by minimising ``R(u)`` with the known pixels held fixed.

    In a noisy image the fill continues a denoised copy of the surroundings. A slice of a stack that has no
    known pixel is interpolated linearly from its neighbours.

    Parameters
    ----------
    image
        Any real array. What lies under the mask has no influence.
    mask
        Nonzero at the holes, with the shape of the image or of its last axes. NaN pixels are always holes.
    model
        ``"elastica"`` (the default), which carries edges across a hole, or ``"tv"``. ``"exemplar"`` goes on
        to fill wide holes with patches of the known image. It copies detail that was never measured there,
        and is the same with ``refine``.
    weight
        Smooth the known pixels too, with the data term of ``denoise``. By default they come back exactly.
    grain
        From 0 to 1: add seeded noise like that of the surroundings, inside the fill only. At 1 it is as
        strong as theirs.
    patch_source
        For ``"exemplar"``: nonzero where patches may be copied from, shaped like ``mask``. By default, and
        on a slice where it is empty, they come from around the holes.

    Examples
    --------
    >>> import numpy as np
    >>> ramp = np.tile(np.arange(32.0), (32, 1))
    >>> mask = np.zeros(ramp.shape, bool)
    >>> mask[12:18, 12:18] = True
    >>> bool(abs(inpaint(ramp * ~mask, mask).image - ramp).max() < 0.5)
    True
    """
    return solve(Inpaint, **locals())
