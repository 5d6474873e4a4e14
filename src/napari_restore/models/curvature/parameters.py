"""The parameters of the curvature energy, which all its solvers take."""

from dataclasses import dataclass

from napari_restore.models.parameters import Parameters, parameter


@dataclass(frozen=True, kw_only=True)
class CurvatureParameters(Parameters):
    alpha: float | None = parameter(
        None,
        "Curvature (alpha)",
        "Cost of curvature. If given, it replaces the weight.",
        unit=2,
        positive=True,
    )
    beta: float | None = parameter(
        None, "Smoothing (beta)", "Steps larger than this stay sharp edges.", unit=1, positive=True
    )
