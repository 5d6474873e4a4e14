"""The settings of the tasks whose weight follows from the noise."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_restore.engine.task import CHOOSE_ANEW, EstimatesType
from napari_restore.engine.variational import VariationalTask
from napari_restore.engine.working import WorkingImage
from napari_restore.estimation.noise import Noise
from napari_restore.schema import setting
from napari_restore.tasks.noise import sampled_planes

_LARGEST_NOISE = 1e3  # In working units. More changes nothing, and its square could overflow.
_FROM_NOISE = ("weight", "noise", "noise_model", "noise_correlation", "noise_spectrum", "caution")


def _weight_agrees(task: Any, chosen: Mapping[str, Any]) -> bool:
    expected = task.weight * chosen.get("strength", task.strength)
    return chosen.get("weight") is None or math.isclose(expected, chosen["weight"], rel_tol=1e-4)


def _noise_agrees(task: Any, chosen: Mapping[str, Any]) -> bool:
    level = math.hypot(*np.ravel(task.noise)) / math.sqrt(np.size(task.noise))
    return chosen.get("noise") is None or math.isclose(level, chosen["noise"], rel_tol=1e-4)


@dataclass(frozen=True, kw_only=True, eq=False)
class WeightedTask(VariationalTask[EstimatesType]):
    strength: float = setting(1.0, "Strength", "More is smoother.", renews=())
    noise: float | list[float] | None = setting(
        None,
        "Noise",
        "The noise's standard deviation in the image's units, or one for each channel.",
        form="levels",
        renews=(*_FROM_NOISE, "smoothing"),
        agrees=_noise_agrees,
    )
    weight: float | None = setting(
        None,
        "Weight",
        "In the image's units. Strength multiplies it.",
        renews=_FROM_NOISE,
        agrees=_weight_agrees,
    )

    def recorded_settings(self) -> dict[str, Any]:
        return super().recorded_settings() | {"strength": self.strength}

    def adapt_reused(self, chosen: dict[str, Any], before: Mapping[str, Any]) -> dict[str, Any]:
        """Strength scales the weight."""
        old = chosen.get("strength", before.get("strength", 1.0))
        if "weight" not in chosen or old == self.strength:
            return chosen
        weight = min(chosen["weight"] * self.strength / old, sys.float_info.max) if old else CHOOSE_ANEW
        return chosen | {"weight": weight, "iterations": CHOOSE_ANEW, "iterations_end": CHOOSE_ANEW}

    def final_weight(self, automatic: float) -> float:
        return min(self.strength * (automatic if self.weight is None else self.weight), sys.float_info.max)

    def measure_noise(self, samples: Sequence[WorkingImage], estimate: Callable[[Any], Noise]) -> Noise:
        """In the image's units. A given level is kept, but its spectrum is still measured."""
        planes, channels = sampled_planes(samples), range(len(samples[0].working))
        noises = [estimate([(image[channel], known) for image, known in planes]) for channel in channels]
        level = float(np.sqrt(np.mean([noise.level**2 for noise in noises]))) * samples[0].units.spread
        spectrum = np.mean([noise.spectrum for noise in noises], axis=0).tolist()
        correlation = float(np.mean([noise.correlation for noise in noises]))
        detail = float(np.mean([noise.detail for noise in noises]))
        level = (
            level if self.noise is None else math.hypot(*np.ravel(self.noise)) / np.size(self.noise) ** 0.5
        )
        return Noise(level, correlation, spectrum, detail)


def in_working_units(noise: Noise, spread: float) -> Noise:
    return noise._replace(level=min(noise.level / spread, _LARGEST_NOISE))
