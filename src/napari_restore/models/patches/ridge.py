"""Ridge regression in groups of similar patches.

After Herbreteau and Kervrann, "Towards a unified view of unsupervised non-local methods for image denoising:
the NL-Ridge approach". Each patch becomes a weighted sum of the noisy patches in its group. The weights sum
to one, and are those that would do best if a pilot image were the truth. Groups are filtered in fixed bands
of rows, first the even and then the odd ones, so that the sums are the same with any number of threads.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.models.patches import kernels
from napari_restore.models.patches.kernels import GROUP, SIDE, SPAN, STRIDE
from napari_restore.models.solver import Interrupted
from napari_restore.numerics.arrays import Field, Mask
from napari_restore.numerics.threads import in_parallel

# By trial, with benchmarks/refinement.py: a wider search gains nothing.
_REACH, _REACH_BETWEEN_PLANES, _PLANES = 7, 2, 2  # rows up and down, and planes either way
_BAND = 8  # rows of references. Two bands with one between them must not reach the same pixels.
_LEAST_SIDE = 16  # so that every reference has enough candidates
_LARGEST, _OUTSIDE = 1e3, 1e6  # A patch that reaches outside is farther than any other.


class PatchGroups:
    """The groups of similar patches in a guide image. In a volume they span neighbouring planes."""

    def __init__(self, guide: Field, interrupted: Callable[[], bool], wanted: Mask | None = None) -> None:
        """With ``wanted``, only the groups whose reference lies at such a pixel are used."""
        self._shape, self._interrupted = guide.shape[1:], interrupted
        depth, *sides = self._shape
        self._sides = [max(-(-side // STRIDE) * STRIDE, _LEAST_SIDE) for side in sides]
        self._margins = (min(_PLANES, depth - 1), _REACH + 1, SPAN // 2)
        padded = self._padded(np.clip(guide, -_LARGEST, _LARGEST), _OUTSIDE)
        _, _, height, self._width = padded.shape
        search = self._search(height)
        rows, columns = ((side - SIDE) // STRIDE + 1 for side in self._sides)
        self._groups = np.empty((depth, rows, columns, GROUP), np.int32)
        self._wanted = np.ones((depth, rows, columns), bool)
        if wanted is not None:
            self._wanted = self._over_patches(wanted[None].astype(np.float32))[0] > 0

        def find(band: tuple[int, int]) -> None:
            z, row = band
            if not self._wanted[z, row : row + _BAND].any():
                return
            self._check()
            groups, count = self._groups[z, row : row + _BAND], len(search.codes)
            corner = np.add(self._margins, (z, STRIDE * row, 0))
            first = int(np.ravel_multi_index(tuple(corner), padded.shape[1:]))
            cells = np.empty(2 * (len(groups) + 1) * count, np.float32)
            work = cells, np.empty(count, np.float32), np.empty(count, np.int32)
            kernels.find_groups(padded.ravel(), padded[0].size, self._width, search, first, *work, groups)

        in_parallel(find, [(z, row) for z in range(depth) for row in range(0, rows, _BAND)])

    def _check(self) -> None:
        if self._interrupted():
            raise Interrupted

    @property
    def _inside(self) -> Any:
        return ..., *(slice(m, m + size) for m, size in zip(self._margins, self._shape, strict=True))

    def _padded(self, field: Field, outside: float = 0.0) -> Field:
        """Mirrored up to a whole number of strides, and with room for every search around that."""
        sizes = self._shape[0], *self._sides
        if sizes != self._shape:
            field = np.pad(field, [(0, 0), *((0, n) for n in np.subtract(sizes, self._shape))], "symmetric")
        padded = np.full((len(field), *np.add(sizes, np.multiply(2, self._margins))), outside, np.float32)
        padded[:, *(slice(m, m + size) for m, size in zip(self._margins, sizes, strict=True))] = field
        return padded

    def _over_patches(self, field: Field) -> Field:
        """The mean over each reference patch."""
        (z, y, x), (height, width) = self._margins, self._sides
        cells: Any = self._padded(field)[:, z : z + self._shape[0], y : y + height, x : x + width]
        cells = sum(cells[:, :, start::STRIDE] for start in range(STRIDE))
        cells = sum(cells[..., start::STRIDE] for start in range(STRIDE))
        cells = cells[:, :, 1:] + cells[:, :, :-1]
        return np.asarray((cells[..., 1:] + cells[..., :-1]) / np.float32(SIDE * SIDE))

    def _search(self, height: int) -> kernels.Search:
        planes = range(-self._margins[0], self._margins[0] + 1)
        reaches = [_REACH_BETWEEN_PLANES if z else _REACH for z in planes]
        z, y = np.array([(z, y) for z, r in zip(planes, reaches, strict=True) for y in range(-r, r + 1)]).T
        x = np.arange(SPAN) - SPAN // 2
        offsets = ((z * height + y) * self._width)[:, None] + x
        order = np.argsort(((z**2 + y**2)[:, None] + x**2).ravel(), kind="stable")
        parts = offsets[:, 0], np.argsort(order), offsets.ravel()[order]
        return kernels.Search(*(part.astype(np.int32) for part in parts))

    def _correlation_table(self, correlation: NDArray[np.float64] | None) -> NDArray[np.float32]:
        """By the difference of two flat indices. The last entry stands for all greater ones."""
        if correlation is None:
            return np.zeros(0, np.float32)
        reach = len(correlation) // 2
        y, x = np.indices(correlation.shape) - reach
        offsets = y * self._width + x
        table = np.zeros(offsets.max() + 2, np.float32)
        table[offsets[offsets >= 0]] = correlation[offsets >= 0]
        return table

    def filter(
        self,
        pilot: Field,
        noisy: Field,
        variance: Field | float,
        half: int,
        correlation: NDArray[np.float64] | None = None,
    ) -> Field:
        """Denoise each channel of ``noisy``. A pixel that no group covers keeps its value.

        ``variance`` is the noise's: one value, or one for each pixel. ``correlation`` is between pixels, by
        their offset from its middle. Half of the groups do as well as all, so they take turns like the
        squares of a chessboard: ``half`` is the colour.
        """
        used = self._wanted.copy()
        used[:, 1:-1, 1:-1] &= np.indices(used.shape[1:]).sum(axis=0)[1:-1, 1:-1] % 2 == half % 2
        if np.size(variance) == 1:
            variances = np.full(used.shape, np.ravel(variance)[0], np.float32)
        else:
            variances = self._over_patches(np.broadcast_to(variance, (1, *self._shape)))[0]
        guides, values, table = self._padded(pilot), self._padded(noisy), self._correlation_table(correlation)
        sums, weights = np.zeros_like(values), np.zeros_like(values)

        def filter_band(row: int) -> None:
            work = kernels.Work.allocate()
            for z in range(len(used)):
                self._check()
                band = np.s_[z, row : row + _BAND]
                groups, levels = self._groups[band][used[band]], variances[band][used[band]]
                for guide, value, total, weight in zip(guides, values, sums, weights, strict=True):
                    fields = guide.ravel(), value.ravel(), total.ravel(), weight.ravel()
                    kernels.filter_groups(*fields, self._width, groups, levels, table, work)

        for first in (0, _BAND):
            in_parallel(filter_band, range(first, used.shape[1], 2 * _BAND))
        weights = weights[self._inside]
        return np.divide(sums[self._inside], weights, out=noisy.copy(), where=weights > 0)
