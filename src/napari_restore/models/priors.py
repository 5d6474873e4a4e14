"""The regularisers R: what each model takes a clean image to look like."""

from dataclasses import dataclass, fields
from typing import ClassVar, Self


@dataclass(frozen=True, kw_only=True)
class Prior:
    """Each model sets its epsilon, alpha or beta from the slope ``smoothing``."""

    name: ClassVar[str]  # the value of ``model=``
    label: ClassVar[str]
    hint: ClassVar[str]
    copies_detail: ClassVar[bool] = False  # from elsewhere in the image. No automatic choice takes it.

    smoothing: float = 0.05  # by trial

    @classmethod
    def of(cls, **values: float) -> Self:
        """With those of the values that this prior has a use for."""
        return cls(**{item.name: values[item.name] for item in fields(cls) if item.name in values})


@dataclass(frozen=True, kw_only=True)
class Elastica(Prior):
    name, label, hint = "elastica", "Euler's elastica", "Favours smooth, unbroken outlines."

    bending: float = 0.3  # b; by trial


class Exemplar(Elastica):
    """The elastica makes the first fill, which patches of the known image then replace."""

    name, label, copies_detail = "exemplar", "Copied texture (exemplar)", True
    hint = (
        "Fills wide holes with patches of the image. The detail is plausible, and was never measured there."
    )


class MinimalSurface(Prior):
    name, label, hint = "surface", "Minimal surface", "Keeps edges, and allows gentle slopes."


class TotalVariation(Prior):
    name, label = "tv", "Total variation"
    hint = "Favours flat regions with sharp edges. Slopes may turn into steps."


class MeanCurvature(Prior):
    name, label, hint = "curvature", "Mean curvature", "Keeps corners and slopes."


class TVL1(Prior):
    name, label, hint = (
        "tv-l1",
        "Robust total variation (TV-L1)",
        "Removes whatever is small, however bright.",
    )


class UBREdge(Prior):
    name, label = "ubr-edge", "Find and fill (UBR-EDGE)"
    hint = "Finds the damaged pixels and fills them along edges. Suits dense impulses."
