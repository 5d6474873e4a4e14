"""The curvature energy on the cell-centred grid, and its lagged operator.

The image and its curvature live in the cells; slopes and normals on the edges between them, each stored
with the cell before it. Nothing flows through the border.
"""

from functools import cached_property

import numpy as np

from napari_restore.numerics.arrays import Field
from napari_restore.numerics.differences import divergence, gradient
from napari_restore.numerics.grid import Grid
from napari_restore.numerics.krylov import inner


def _across(edges: Field) -> Field:
    """On each edge, the mean of the four nearest edges of the other direction. It is its own adjoint."""
    means = np.zeros_like(edges)
    for source, target in ((edges[1], means[0]), (edges[0].swapaxes(-1, -2), means[1].swapaxes(-1, -2))):
        pairs = (source[..., :-1] + source[..., 1:]) / 4
        target[..., :-1] = pairs
        target[..., 1:, :-1] += pairs[..., :-1, :]
    return means


class LaggedCurvature:
    """``sum k^2 / 2`` at one image. In Fairag's symbols ``diffusivity`` is 1/D and ``curvature`` is W.

    ``tension``, given for each cell, adds ``sum tension |grad u|^2 / 2``.
    """

    def __init__(self, image: Field, grid: Grid, beta: float, tension: Field | float = 0.0) -> None:
        self.grid, self.tension, self.slopes = grid, tension, gradient(image, grid)
        self.sideways = _across(self.slopes)
        self.diffusivity: Field = np.reciprocal(np.sqrt(self.slopes**2 + self.sideways**2 + beta**2))
        self.curvature = divergence(self.slopes * self.diffusivity, grid)
        self.energy = (inner(self.curvature, self.curvature) + inner(tension * self.slopes, self.slopes)) / 2

    @cached_property
    def _pull(self) -> Field:
        """C / D^2, the coefficient of the last term of (3.24), which has either sign."""
        normals = self.slopes * self.diffusivity
        return gradient(self.curvature, self.grid) * normals * self.diffusivity**2

    @cached_property
    def _positive_pull(self) -> Field:
        return np.add(np.maximum(self._pull, 0), self.tension)

    def gradient(self) -> Field:
        flux = gradient(self.curvature, self.grid) * self.diffusivity
        flux -= (self._pull + self.tension) * self.slopes + _across(self._pull * self.sideways)
        return divergence(flux, self.grid)

    def apply(self, field: Field) -> Field:
        slopes = gradient(field, self.grid)
        flux = gradient(divergence(slopes * self.diffusivity, self.grid), self.grid)
        flux *= self.diffusivity
        slopes *= self._positive_pull
        flux -= slopes
        return divergence(flux, self.grid)

    def symbol(self, laplacian: Field) -> Field:
        return laplacian**2 * (inner(self.diffusivity, self.diffusivity) / self.diffusivity.size)
