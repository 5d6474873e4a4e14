"""Data terms for splitting methods, which need nothing of them but a proximal step."""

import math
from typing import Protocol

import numpy as np

from napari_restore.models.problem import Problem
from napari_restore.numerics.arrays import Field, Flat, Scalars, split
from napari_restore.numerics.jit import ONE, ZERO, kernel


class DataTerm(Protocol):
    free_share: float
    """The share of the unknowns that may move. A mean change over all pixels understates theirs."""

    def pull(self, image: Field, step: float) -> None:
        """Replace ``image`` by the v that minimises ``step * energy(v) + |v - image|^2 / 2``."""

    def energy(self, image: Field) -> float: ...


@kernel
def _pull(image: Scalars, anchor: Scalars, trust: Flat, step: np.float32, absolute: bool) -> None:
    for c in range(len(image)):
        values, wanted = image[c], anchor[c]
        for i in range(len(trust)):
            excess, reach = values[i] - wanted[i], step * trust[i]
            shrunk = max(excess - reach, ZERO) + min(excess + reach, ZERO)
            values[i] = wanted[i] + (shrunk if absolute else excess / (ONE + reach))


class Samples:
    """``mu |K u - observed|^2 / 2``, or ``mu |K u - observed|`` if ``absolute``, over the known pixels.

    K is the identity or a block mean. An infinite mu makes the term a constraint, with no energy.
    """

    def __init__(self, problem: Problem, mu: float, absolute: bool = False) -> None:
        self.observed, self.operator = np.ascontiguousarray(problem.observed), problem.operator
        self.known = np.ones(self.observed.shape[1:], bool) if problem.known is None else problem.known
        self.mu, self.absolute, self.exact = mu, absolute, math.isinf(mu)
        # The anchor is the nearest image that fits the data; trust is mu, shared out over u's grid.
        self.anchor, known, block = self.observed, self.known, 1
        if self.operator is not None:
            known, block = self.operator.repeat(known), math.prod(self.operator.factors)
            self.anchor = np.empty((len(self.observed), *known.shape), np.float32)
        self.trust = np.where(known, np.float32(mu / block), ZERO).ravel()
        self.free_share = max(1 - self.known.sum() / known.size, 1 / known.size) if self.exact else 1.0
        self._only_projects = self.exact and bool(self.known.all())

    def pull(self, image: Field, step: float) -> None:
        if self.operator is not None:
            if self._only_projects:
                self.operator.project(image, self.observed)
                return
            self.anchor[:] = image
            self.operator.project(self.anchor, self.observed)
        _pull(split(image), split(self.anchor), self.trust, np.float32(step), self.absolute)

    def energy(self, image: Field) -> float:
        if self.exact:
            return 0.0
        misfit = ((self.operator.apply(image) if self.operator else image) - self.observed) * self.known
        return self.mu * float((abs(misfit) if self.absolute else misfit**2 / 2).sum(dtype=float))
