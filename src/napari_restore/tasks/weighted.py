"""The settings of the tasks whose weight follows from the noise."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_restore.engine.task import CHOOSE_ANEW, EstimatesType
from napari_restore.engine.variational import VariationalTask
from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.schema import checked, setting
from napari_restore.tasks.noise import GivenNoise

FROM_NOISE = (
    "weight",
    "noise",
    "noise_model",
    "noise_power",
    "noise_correlation",
    "noise_spectrum",
    "caution",
)


def _weight_agrees(task: Any, chosen: Mapping[str, Any]) -> bool:
    expected = task.weight * chosen.get("strength", task.strength)
    return chosen.get("weight") is None or math.isclose(expected, chosen["weight"], rel_tol=1e-4)


def _checked_noise(name: str, value: Any) -> GivenNoise:
    if isinstance(model := getattr(value, "model", value), NoiseModel | dict):
        return NoiseModel.nested(name, model)
    levels: float | list[float] = checked(name, value, float | list[float])
    return levels


def _noise_agrees(task: Any, chosen: Mapping[str, Any]) -> bool:
    levels = np.ravel(getattr(task.noise, "levels", task.noise))
    level = math.hypot(*levels) / math.sqrt(len(levels))
    return chosen.get("noise") is None or math.isclose(level, chosen["noise"], rel_tol=1e-4)


@dataclass(frozen=True, kw_only=True, eq=False)
class WeightedTask(VariationalTask[EstimatesType]):
    strength: float = setting(1.0, "Strength", "More is smoother.", renews=())
    noise: float | list[float] | NoiseModel | None = setting(
        None,
        "Noise",
        "The noise's standard deviation in the image's units, or one for each channel.",
        check=_checked_noise,
        form="levels",
        renews=(*FROM_NOISE, "smoothing"),
        agrees=_noise_agrees,
    )
    weight: float | None = setting(
        None,
        "Weight",
        "In the image's units. Strength multiplies it.",
        renews=FROM_NOISE,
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
