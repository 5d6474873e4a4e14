"""Deblurring with a given point spread function, or with a Gaussian of the measured width."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore import solvers
from napari_restore.engine.pipeline import AppliedStages, Pipeline, Stage
from napari_restore.engine.run import Result
from napari_restore.engine.variational import ElasticaEstimates
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.blur_width import Edges, find_edges, is_wider_than_blur, measure_blur
from napari_restore.estimation.psf_correction import PsfCorrection, find_correction
from napari_restore.estimation.stop_band import blurred_noise
from napari_restore.estimation.texture import measure_texture
from napari_restore.models.methods import Method
from napari_restore.models.priors import (
    Elastica,
    MeanCurvature,
    MinimalSurface,
    TotalVariation,
)
from napari_restore.numerics.arrays import Field
from napari_restore.numerics.blur import BORDERS, Blur
from napari_restore.schema import setting
from napari_restore.tasks.base import Common, solve, with_common_keywords
from napari_restore.tasks.deblur_data import (
    Outliers,
    confidence,
    is_uniform,
    measure_blurred,
    result_warnings,
)
from napari_restore.tasks.deblur_fit import misfit_warnings
from napari_restore.tasks.noise import noise_map
from napari_restore.tasks.noise_estimate import NoiseEstimate
from napari_restore.tasks.psf import checked_psf, gaussian_within, step_attenuation
from napari_restore.tasks.refinement import RefinedDeblurring
from napari_restore.tasks.weighted import WeightedTask

_LEAST_NOISE = 2e-5  # In working units. The rounding of float32 transforms adds this much.
_LARGEST_NOISE = 1e3  # More changes nothing, and its square could overflow.
_WEIGHT, _BENDING, _SMOOTHING = 0.95, 0.3, 0.3  # chosen by trial for PSNR on blurred photographs and CT
_VOLUME_SHARE = 0.6  # of that weight, for cubic voxels; by trial, with benchmarks/volume_deblurring.py
# Until the width is measured: hot pixels are judged by this sigma, and tile margins by a PSF of this side.
_SHARPEST_SIGMA, _UNMEASURED_SIDE = 0.8, 33


@dataclass(frozen=True, kw_only=True, eq=False)
class DeblurEstimates(ElasticaEstimates):
    noise: float = setting()
    noise_power: float | None = setting(
        None, optional_step=True
    )  # `BlurredNoise.power` of the strongest component
    weight: float = setting()
    blur_sigma: list[float] | None = setting(None, maximum=100)  # in pixels along each solved axis
    excludes_outliers: bool | None = setting(None, optional_step=True)
    caps_clipped: bool | None = setting(None, optional_step=True)
    psf_fft_order: bool | None = setting(None, optional_step=True)
    psf_background: float | None = setting(None, minimum=None, optional_step=True)
    psf_noise: float | None = setting(None, optional_step=True)
    psf_shift: list[float] | None = setting(None, minimum=None, optional_step=True)

    @property
    def correction(self) -> PsfCorrection:
        return PsfCorrection(self.psf_fft_order, self.psf_background, self.psf_noise, self.psf_shift)

    def overridden(self, chosen: Mapping[str, Any]) -> Self:
        """Warnings about a measured width do not apply to a stored one."""
        estimates = super().overridden(chosen)
        return replace(estimates, warnings=()) if "blur_sigma" in chosen else estimates


@dataclass(frozen=True, kw_only=True, eq=False)
class Deblur(WeightedTask[DeblurEstimates]):
    name = "deblur"
    estimates_type = DeblurEstimates
    equal_tile_iterations = True
    methods = (
        Method(Elastica, solvers.Descent),
        *(Method(MinimalSurface, kind) for kind in (solvers.PDM, solvers.FPM, solvers.TMM)),
        *(Method(TotalVariation, kind) for kind in (solvers.PDM, solvers.FPM)),
        *(Method(MeanCurvature, kind) for kind in (solvers.PGMRES, solvers.GMRES, solvers.ALM)),
        *(Method(prior, solvers.ADMM, volume=True) for prior in (TotalVariation, MinimalSurface)),
    )

    psf: NDArray[np.float64] | None = setting(
        None,
        check=checked_psf,
        form="psf",
        renews="all",
        agrees=lambda _, chosen: chosen.get("blur_sigma") is None,
    )
    border: str = setting("unknown", "Border", "What lies beyond the frame.", choices=BORDERS)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.psf is not None and self.psf.ndim == 3 and not self.volume:
            raise ValueError(
                f"psf has the shape {self.psf.shape}, but slices need a 2-D one. "
                "For a 3-D PSF pass volume=True, and for a colour picture of one give a single channel."
            )

    @classmethod
    def example(cls) -> tuple[NDArray[Any], dict[str, Any]]:
        return super().example()[0], {"psf": [[1.0] * 5] * 5}

    @property
    def tile_margin(self) -> int:
        side = _UNMEASURED_SIDE if self.psf is None else max(self.psf.shape)
        return 8 + side // 2 if self.volume else 48 + 2 * side

    def _kernel(
        self, source: WorkingImage, sigma: Sequence[float] | None, correction: PsfCorrection
    ) -> NDArray[np.float64]:
        """The PSF that is used, summing to 1."""
        frame = source.known.shape[-len(source.spacing) :]
        if self.psf is None:
            if sigma is None or len(sigma) != len(frame):
                raise ValueError(f"The chosen blur_sigma needs a width for each of {len(frame)} axes.")
            return gaussian_within(sigma, frame)
        psf = correction.apply(self.psf)
        if np.greater(psf.shape, frame[-psf.ndim :]).any():
            raise ValueError(f"psf of shape {self.psf.shape} is larger than the image, {frame}. Crop it.")
        return psf / psf.sum()

    def _edges(self, samples: Sequence[WorkingImage], dimensions: int) -> Edges | None:
        images = [(sample.working.mean(axis=0), sample.known) for sample in samples]
        if dimensions == 2:
            images = [(image[len(image) // 2], known[len(image) // 2]) for image, known in images]
        return find_edges(images)

    def estimate(self, samples: Sequence[WorkingImage]) -> DeblurEstimates:
        first, model = samples[0], measure_blurred(samples, self.noise)
        correction = PsfCorrection() if self.psf is None else find_correction(self.psf)
        psf = self._kernel(first, [_SHARPEST_SIGMA] * len(first.spacing), correction)
        maps = [noise_map(sample, model) for sample in samples]
        pairs = zip(samples, maps, strict=True)
        samples = [Outliers.find(sample, noise, psf).removed_from(sample) for sample, noise in pairs]
        edges, sigma = self._edges(samples, psf.ndim), None
        if self.psf is None:
            sigma, warnings = measure_blur(edges, first.spacing)
            psf = self._kernel(first, sigma, correction)
        else:
            warnings = (
                [_too_wide(edges, first.spacing[-psf.ndim :])] if is_wider_than_blur(psf, edges) else []
            )

        units, spectrum = first.units, model.spectrum()
        middle = len(samples) // 2
        known, z = samples[middle].known, len(samples[middle].known) // 2
        is_given = isinstance(self.noise, float | list) or first.noise_map is not None
        factor, power = blurred_noise(
            samples[middle].working[:, z],
            maps[middle][:, z] * known[z],
            spectrum,
            None if is_given else max(model.errors),
            psf.sum(axis=0) if psf.ndim == 3 else psf,
        )
        noise = factor * model.level
        level = min(max(noise / units.spread, _LEAST_NOISE), _LARGEST_NOISE)
        texture = measure_texture([(sample.working, sample.known) for sample in samples])
        # Where a few strong edges hold most of the change, as in CT, the typical step is far smaller.
        sparseness = min(max(texture.mean_step_ratio / 0.62, 0.4), 1.1) ** 2
        noise_step = level**2 * 2 * (1 - float(np.mean(spectrum.neighbour_correlations())))
        blurred_step = max(texture.step**2 - noise_step, 0.05 * texture.step**2) ** 0.5
        step = blurred_step / step_attenuation(psf) * sparseness + level
        # The most probable scene has this weight if its steps follow a Laplace distribution.
        weight = _WEIGHT * level**2 * power / step
        if self.volume:
            # Differences across slices smooth too, but the less, the further apart the slices are.
            weight *= _VOLUME_SHARE ** max(sum(size**-2 for size in first.spacing) - 2, 0)
        return DeblurEstimates(
            **units._asdict(),
            noise=noise,
            noise_power=power * model.peak_power / spectrum.peak_power,
            noise_model=model,
            weight=self.final_weight(weight * units.spread),
            bending=_BENDING,
            smoothing=_SMOOTHING * step * units.spread,
            blur_sigma=sigma,
            excludes_outliers=True,
            caps_clipped=True,
            warnings=warnings,
            **{f"psf_{name}": value for name, value in correction._asdict().items()},
        )

    def predicted_data(self, image: NDArray[Any], estimates: DeblurEstimates) -> NDArray[Any]:
        """NaN where the blur draws on pixels that are NaN or beyond the frame."""
        from scipy.signal import fftconvolve  # It is slow to import.

        if self.psf is None:
            psf = gaussian_within(estimates.blur_sigma or (), image.shape[-2 - self.volume :])
        else:
            psf = estimates.correction.apply(self.psf)
        psf = psf.reshape((1,) * (4 - psf.ndim) + psf.shape) / psf.sum()
        frame = tuple(slice(n // 2, n // 2 + size) for n, size in zip(psf.shape, image.shape, strict=True))
        finite = np.isfinite(image)
        blurred = fftconvolve(np.where(finite, image, 0).astype(float), psf)[frame]
        covered = fftconvolve(finite.astype(float), psf)[frame]
        return np.divide(blurred, covered, out=np.full(image.shape, np.nan), where=abs(covered - 1) < 1e-3)

    def stages(self, estimates: DeblurEstimates) -> list[Stage]:
        if not self.refine:
            return []
        # The refinement takes the noise as white, so it counts with its power where that matters.
        model = estimates.noise_model
        power = estimates.noise_power or (model.peak_power if model else 1)
        deviation = max(estimates.noise / estimates.spread, _LEAST_NOISE) * power**0.5
        return [RefinedDeblurring(deviation, self.strength)]

    def pipeline(self, source: WorkingImage, estimates: DeblurEstimates) -> Pipeline:
        (centre, spread), model = source.units, estimates.noise_model
        psf = self._kernel(source, estimates.blur_sigma, estimates.correction)
        frame = source.known.shape[-len(source.spacing) :]
        blur = Blur(psf if psf.ndim == len(frame) else psf[None], frame, self.border)
        noise = None if model is None else noise_map(source, model)
        level = (estimates.noise if model is None else model.level) / spread
        outliers = Outliers.none(source)
        if estimates.excludes_outliers and noise is not None:
            outliers = Outliers.find(source, noise, psf)
        observed = outliers.filled(source)
        start = blur.extend(observed)
        if self.border == "zero":  # That is zero in the image's units, not in working units.
            observed = observed + np.float32(centre / spread) * (1 - blur.apply(np.ones_like(observed)))

        def restore(scene: Field) -> NDArray[Any]:
            result = source.restore(blur.crop(scene), keep=outliers.regions | ~source.known)
            reach = [side // 2 * 2 + 1 for side in (1, *psf.shape)[-3:]]
            return outliers.capped(result, source, reach) if estimates.caps_clipped else result

        pipeline = self.minimise(
            AppliedStages(self.stages(estimates), source),
            restore,
            estimates.prior,
            observed=observed,
            weight=float(np.clip(estimates.weight / spread, 1e-10, 1e6)),
            operator=blur,
            confidence=confidence(source, outliers.all, noise, level),
            start=start,
        )

        def fields(_: Any) -> dict[str, NDArray[Any]]:
            uniform = noise is None or is_uniform(noise, level)
            values = estimates.noise * (1 if noise is None or uniform else noise / (level or 1))
            return {"noise": np.full(observed.shape, values, np.float32)}

        pipeline = pipeline.map_fields(blur.crop).with_fields(fields)
        return pipeline._replace(note=outliers.note(), warnings=estimates.correction.warnings())

    def check_result(
        self, source: WorkingImage, result: NDArray[Any], estimates: DeblurEstimates
    ) -> list[str]:
        psf = self._kernel(source, estimates.blur_sigma, estimates.correction)
        misfit = misfit_warnings(source, result, psf, estimates.noise)
        return result_warnings(source, result, float(psf.max())) + misfit


def _too_wide(edges: Edges | None, spacing: Sequence[float]) -> str:
    widths = " x ".join(dict.fromkeys(f"{sigma:.1f}" for sigma in measure_blur(edges, spacing).sigma))
    return (
        f"The PSF is wider than the image's own blur, whose edges suggest a Gaussian of sigma {widths} "
        "pixels. Expect bright and dark rims. Use a narrower PSF, or none to have the blur measured."
    )


@with_common_keywords
def deblur(
    image: ArrayLike,
    psf: ArrayLike | None = None,
    *,
    model: str | None = None,
    strength: float = 1.0,
    noise: ArrayLike | NoiseEstimate | None = None,
    weight: float | None = None,
    border: str = "unknown",
    **common: Unpack[Common],
) -> Result:
    """Undo a blur by minimising ``R(u) + |psf * u - image|^2 / (2 weight)``.

    Parameters
    ----------
    image, strength, noise, weight
        As for ``denoise``.
    psf
        A convolution kernel, centred at ``shape // 2``: 2-D, or with ``volume=True`` also 3-D. It is
        normalised to sum to 1. A measured bead's background, noise and centre are corrected, with a
        warning. By default it is a Gaussian whose width is measured in the image, and recorded in
        pixels per axis as ``recipe.chosen["blur_sigma"]``.
    model
        ``"elastica"`` (the default), ``"surface"``, ``"tv"`` or ``"curvature"``. A volume takes
        ``"tv"`` (its default) or ``"surface"``.
    border
        What lies beyond the frame. ``"unknown"`` solves for it too, as suits any real picture.
        ``"reflect"``, ``"periodic"`` and ``"zero"`` suit images that were blurred that way.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import ndimage
    >>> sharp, psf = np.kron(np.eye(4), np.ones((8, 8))), np.ones((3, 3)) / 9
    >>> bool(abs(deblur(ndimage.convolve(sharp, psf), psf).image - sharp).mean() < 0.02)
    True
    """
    return solve(Deblur, **locals())
