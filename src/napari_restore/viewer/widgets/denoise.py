"""The Denoise widget."""

from dataclasses import dataclass

from napari_restore.models.parameters import parameter
from napari_restore.viewer.widgets.weighted import WeightedPanel, WeightOptions


@dataclass(frozen=True)
class _Options(WeightOptions):
    keep_contrast: bool | None = parameter(
        None,
        "Keep contrast",
        "Give back the contrast that smoothing takes from small structures. "
        "Auto does so unless you give a weight.",
    )


class DenoisePanel(WeightedPanel):
    """Removes noise."""

    task = "denoise"
    result_suffix = "denoised"
    options = _Options
