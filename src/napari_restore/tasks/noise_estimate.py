"""The noise model as a result of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_restore.engine.job import Job
from napari_restore.engine.pipeline import Phase, Pipeline
from napari_restore.engine.run import Result
from napari_restore.engine.task import Estimates, Task
from napari_restore.engine.working import WorkingImage, result_type
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.estimation.noise_network import FREQUENCIES
from napari_restore.models.solver import Unchanged
from napari_restore.tasks.base import make_job
from napari_restore.tasks.noise import measure_samples, noise_map, noise_warnings
from napari_restore.warning import raise_warnings


@dataclass(frozen=True, kw_only=True, eq=False)
class MapNoise(Task[Estimates]):
    """Its result is the deviation at each pixel. It reads the same tiles as denoising does."""

    name = "estimate_noise"

    @classmethod
    def offers(cls, key: str) -> bool:
        return key == "volume" or super().offers(key)

    @property
    def tile_margin(self) -> int:
        return 16 if self.volume else 48

    def estimate(self, samples: Sequence[WorkingImage]) -> Estimates:
        found = measure_samples(samples)
        warnings = noise_warnings(samples, found)
        return Estimates(**samples[0].units._asdict(), noise_model=found.model, warnings=warnings)

    def pipeline(self, source: WorkingImage, estimates: Estimates) -> Pipeline:
        assert estimates.noise_model
        dtype = result_type(source.pixels.values.dtype)
        deviation = np.multiply(noise_map(source, estimates.noise_model), estimates.spread, dtype=dtype)
        np.copyto(deviation, np.nan, where=~source.known)
        return Pipeline([lambda *_: Phase(Unchanged(), lambda _: deviation)])

    def check_result(self, source: WorkingImage, result: NDArray[Any], estimates: Estimates) -> list[str]:
        return []


class NoiseEstimate:
    """The noise of an image, in its units. ``denoise`` and ``deblur`` take it as ``noise``.

    Attributes
    ----------
    level
        The root mean square of the standard deviation, over all pixels and channels.
    spectrum, frequencies
        The noise's power at each frequency, in cycles per pixel, over that of white noise of this level.
    covariance
        Between the channels, shaped (channel, channel).
    warnings
        As in ``Result``.
    """

    def __init__(self, job: Job) -> None:
        self._job, estimates = job, job.prepared.estimates
        assert isinstance(estimates.noise_model, NoiseModel)
        self.model = model = estimates.noise_model
        self.level, self.warnings = model.level, tuple(estimates.warnings)
        self.spectrum, self.frequencies = np.array(model.spectrum().power), FREQUENCIES.copy()
        self.covariance = model.correlation * np.outer(model.levels, model.levels)

    @cached_property
    def deviation(self) -> NDArray[Any]:
        """The standard deviation at each pixel, shaped like the image. It is NaN where that has no data.

        It is measured when first asked for, since that reads every slice.
        """
        values = self._job.solve().image
        if self._job.layout.has_alpha:
            values[..., 3] = np.nan
        return values

    def __repr__(self) -> str:
        return f"<noise {self.model.describe()}>"


def estimate_noise(
    image: ArrayLike,
    *,
    channel_axis: int | None = None,
    volume: bool = False,
    ignore: ArrayLike | None = None,
) -> NoiseEstimate:
    """Measure the noise as every task does: its level at each pixel, its spectrum and its covariance.

    The estimate was fitted on simulated images. Given as ``noise`` for another image, such as a region of
    this one, it brings its level, its spectrum and its growth with brightness.

    Parameters
    ----------
    image, channel_axis, volume, ignore
        As for ``denoise``. A stack has one estimate, made from a few of its slices.

    Examples
    --------
    >>> import numpy as np
    >>> noise = estimate_noise(np.random.default_rng(0).normal(40, 20, (128, 128)))
    >>> round(noise.level, -1), noise.deviation.shape
    (20.0, (128, 128))
    """
    values = image.image if isinstance(image, Result) else image
    job = make_job(MapNoise, values, {"channel_axis": channel_axis, "volume": volume, "ignore": ignore})
    found = NoiseEstimate(job)
    raise_warnings(found.warnings)
    return found
