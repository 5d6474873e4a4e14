"""The problem that a task poses, and which problems a solver takes."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from napari_restore.models.priors import Prior
from napari_restore.numerics.arrays import Field, Mask
from napari_restore.numerics.blur import Blur
from napari_restore.numerics.operators import Identity, LinearOperator
from napari_restore.numerics.sampling import BlockMean
from napari_restore.numerics.spectral import Transform


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ``R(u) + sum confidence (K u - observed)^2 / (2 weight)``, in working units.

    ``confidence`` is a mask of the known pixels, or float32 inverse variances scaled to about 1. It has the
    shape of ``observed`` or of one channel. A weight of 0 asks for ``K u = observed`` at the known pixels.
    """

    observed: Field
    weight: float
    spacing: tuple[float, ...]  # (y, x), or (z, y, x) in a volume; the smallest is 1
    prior: Prior
    operator: LinearOperator = field(default_factory=Identity)  # K
    confidence: Mask | Field | None = None  # None: 1 everywhere
    start: Field | None = None  # the first guess of u; needed where K changes the shape
    tolerance: float | None = None  # a change per step that will do, where a quick solution is wanted

    def __post_init__(self) -> None:
        if (given := self.confidence) is None:
            return
        shapes = [self.observed.shape[1:], self.observed.shape][: 1 if given.dtype == bool else 2]
        if given.shape not in shapes:
            raise ValueError(f"confidence must have a shape in {shapes}, not {given.shape}.")
        if given.dtype != bool and not self.weight:
            raise ValueError("A weight of 0 keeps the data exactly, so confidence must be a boolean mask.")
        if given.dtype != bool and not (given.dtype == "f4" and given.min() >= 0 < given.max() < math.inf):
            raise ValueError("confidence must be boolean, or float32, finite, not negative and not all 0.")

    @cached_property
    def real_confidence(self) -> Field | None:
        """The confidence with a channel axis, unless it is a mask or absent."""
        if self.confidence is None or self.confidence.dtype == bool:
            return None
        return np.ascontiguousarray(self.confidence, np.float32).reshape(-1, *self.observed.shape[1:])

    @cached_property
    def known(self) -> Mask | None:
        """The pixels that are data in every channel. None: all."""
        if self.real_confidence is None:
            return None if self.confidence is None else np.asarray(self.confidence, bool)
        return None if self.real_confidence.all() else np.asarray(self.real_confidence.all(axis=0))

    @cached_property
    def mean_confidence(self) -> float:
        """Over the pixels that are data. Preconditioners use it in place of the map."""
        real = self.real_confidence
        return 1.0 if real is None else float(real.sum(dtype=float) / np.count_nonzero(real))

    @property
    def deblurs(self) -> bool:
        return isinstance(self.operator, Blur)

    @property
    def change_scale(self) -> float:
        """What tolerances are proportional to. In deblurring the product follows the noise variance."""
        return float((self.weight * self.prior.smoothing) ** 0.25) if self.deblurs else self.weight

    def first_guess(self) -> Field:
        """Not to be written to: a diverged run is replayed from it."""
        return self.observed if self.start is None else self.start

    def weighted(self, values: Field) -> Field:
        return values if self.confidence is None else np.multiply(values, self.confidence)

    def misfit(self, image: Field) -> Field:
        return self.operator.apply(image) - self.observed

    def backproject(self, values: Field) -> Field:
        """``K' confidence values``. Of the misfit, that is the data term's gradient times the weight."""
        return self.operator.adjoint(self.weighted(values))

    def nearest_exact_fit(self, image: Field) -> Field:
        """The nearest image that agrees with the known data. K is a block mean or the identity."""
        if not isinstance(self.operator, BlockMean):
            return self.observed.copy() if self.known is None else np.where(self.known, self.observed, image)
        self.operator.project(image := image.copy(), self.observed)
        return image

    def diagonalised(self) -> tuple[Transform, Field | float]:
        """A transform, and the approximate diagonal of ``K' confidence K`` in it. K is a blur or identity."""
        if isinstance(self.operator, Blur):
            return self.operator.transform, self.operator.power * self.mean_confidence
        return Transform(self.observed.shape[-2:], False), self.mean_confidence

    def change_in_frame(self, move: Field) -> float:
        """The root mean square of a move. Pixels outside the frame converge last and are not returned."""
        return math.sqrt(np.square(self.operator.crop(move)).mean())


class Support(NamedTuple):
    """The problems that a solver takes. Each parameter class has one, as ``supports``."""

    operators: tuple[type[LinearOperator], ...] = (Identity,)
    confidence: Literal["none", "mask", "real"] = "none"

    def check(self, solver: str, problem: Problem) -> None:
        if not isinstance(problem.operator, self.operators):
            names = " or ".join(operator.__name__ for operator in self.operators)
            given = type(problem.operator).__name__
            raise ValueError(f"{solver} takes the operator {names}, not {given}. Choose another solver.")
        if self.confidence == "none" and problem.confidence is not None:
            raise ValueError(f"{solver} takes no mask or per-pixel confidence. Choose another solver.")
        if self.confidence == "mask" and problem.real_confidence is not None:
            raise ValueError(f"{solver} takes a mask but no real-valued confidence. Choose another solver.")


ANY_PROBLEM = Support((Identity, BlockMean, Blur), "real")
SAME_RESOLUTION = Support((Identity, Blur), "real")
