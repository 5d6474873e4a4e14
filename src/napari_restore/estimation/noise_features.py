"""The statistics of 8 x 8 cells from which the noise is estimated. None depends on scale or offset."""

from collections.abc import Sequence
from functools import partial
from operator import call
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from napari_restore.numerics.arrays import Field, Mask
from napari_restore.numerics.threads import in_parallel

SIDE = 8
BLOCK = 4 * SIDE  # the side of the coarsest cells
LOG_SCALE = 3  # Logarithms are divided by this, which leaves them near 1.
_LEAST_ENERGY = 1e-5  # of the typical one
_STRIP = 2**16  # pixels that are worked on at once, so that they stay in the cache
_LEAST_KNOWN = 0.7  # the share of a cell that must be data

_COSINES = fft.dct(np.eye(SIDE, dtype=np.float32), axis=0, norm="ortho")
_TRANSFORM = np.kron(_COSINES, _COSINES)
_Y, _X = np.indices((SIDE, SIDE)).reshape(2, -1)
_RING = np.digitize(np.hypot(_Y, _X), [0.5, 1.5, 2.5, 3.7, 5, 6.5, 8])
# A slope leaks into all the coefficients on the axes, so the finer rings leave those out.
_GROUPS = [(ring == _RING) & ((ring < 3) | (_Y * _X > 0)) for ring in range(1, 8)]
_GROUPS += [
    (along >= low) & (along <= high) & (across <= along // 3)
    for low, high in ((2, 3), (4, 7))
    for along, across in ((_X, _Y), (_Y, _X))
]
_GROUP_MEANS = np.array([group / group.sum() for group in _GROUPS], np.float32)
_WITHOUT_SHADING = _TRANSFORM.T * (_RING > 2)
_MEAN = np.full(SIDE**2, SIDE**-2, np.float32)
_BANDS = np.array(
    [[0.3, 0.7, 0, 0, 0, 0, 0], [0, 0, 0.5, 0.5, 0, 0, 0], [0, 0, 0, 0, 0.4, 0.4, 0.2]], "f4"
).T.copy()
ENERGIES, SHAPES = len(_GROUPS), 5
_COARSE_SHAPES = [0, 2, 4]  # sparsity, kurtosis and skew


def as_cells(plane: np.ndarray) -> np.ndarray:
    """Shaped (row, pixel, column), so that a sum over a cell's pixels runs along whole rows of cells."""
    rows, columns = (size // SIDE for size in plane.shape)
    return plane.reshape(rows, SIDE, columns, SIDE).swapaxes(2, 3).reshape(rows, SIDE**2, columns)


def _statistics(strip: Field) -> Field:
    """Shaped (row, column, statistic): the mean, the energies and the shapes."""
    cells = as_cells(strip)
    coefficients = _TRANSFORM @ (cells - cells[:, :1])  # so that a constant cell has no energy at all
    energy = _GROUP_MEANS @ np.square(coefficients)
    sparsity = 8 * (_GROUP_MEANS @ abs(coefficients) / np.sqrt(energy + 1e-30) - 0.8)  # 0 for normal noise
    detail = _WITHOUT_SHADING @ coefficients
    squares = np.square(detail)
    power = _MEAN @ squares + 1e-30
    squares /= power[:, None]
    ties = (
        (cells == end(cells, axis=1, keepdims=True)).sum(axis=1, dtype=np.uint8) for end in (np.min, np.max)
    )
    shape = [
        sparsity[:, 2:5].mean(axis=1),
        sparsity[:, 5],
        2 * np.log(_MEAN @ np.square(squares) + 1) - 2.7,
        np.maximum(*ties) * np.float32(3 / SIDE**2),
        1.5 * (_MEAN @ (squares * detail)) / np.sqrt(power),
    ]
    mean = cells[:, :1] + coefficients[:, :1] / SIDE
    return np.concatenate([mean, energy, np.stack(shape, 1).clip(-3, 3)], 1).swapaxes(1, 2)


def _coherence(plane: Field, side: int) -> Field:
    """Of the structure tensor, in each cell and with its neighbours. Fibres have it, and grain has not."""
    plane = np.pad(plane, (0, 1), "edge")
    falling, rising = plane[1:, 1:] - plane[:-1, :-1], plane[1:, :-1] - plane[:-1, 1:]
    falling, rising = (part.reshape(-1, side, part.shape[1]) for part in (falling, rising))
    pairs = (falling, falling), (rising, rising), (falling, rising)
    tensor = np.stack([np.einsum("ryx,ryx->rx", *pair) for pair in pairs], axis=-1)
    tensor = np.ones(side, np.float32) @ tensor.reshape(len(tensor), -1, side, 3)
    a, b, mixed = np.moveaxis(np.stack([tensor, ndimage.uniform_filter(tensor, (3, 3, 1))], axis=-1), 2, 0)
    return np.asarray(3 * np.minimum(np.sqrt((a - b) ** 2 + 4 * mixed**2) / (abs(a + b) + 1e-30), 1))


class Cells(NamedTuple):
    """One plane, in rows and columns of cells. It is mirrored up to a whole number of blocks."""

    mean: Field
    energy: Field  # the mean squared cosine coefficient in each group; for white noise, its variance
    shape: Field  # how far the values are from normal: two sparsities, kurtosis, ties and skew
    usable: Mask
    plane: Field

    @classmethod
    def of(cls, plane: Field, known: Mask) -> "Cells":
        """Pixels that are not ``known`` must hold a smooth continuation of the others."""
        padding = [(0, -size % BLOCK) for size in plane.shape]
        plane = np.pad(plane, padding, "symmetric")
        np.clip(plane, -1e4, 1e4, out=plane)
        counts = np.pad(known, padding).reshape(-1, SIDE, plane.shape[1]).sum(axis=1, dtype=np.uint8)
        share = counts.reshape(len(counts), -1, SIDE) @ _MEAN[:SIDE]
        height = SIDE * max(_STRIP // (SIDE * plane.shape[1]), 1)
        found = np.concatenate(in_parallel(_statistics, np.split(plane, range(height, len(plane), height))))
        energy = found[..., 1:-SHAPES] / np.maximum(share, _LEAST_KNOWN)[..., None]
        return cls(found[..., 0], energy, found[..., -SHAPES:], share >= _LEAST_KNOWN, plane)

    @property
    def ties(self) -> Field:
        """The share of each cell's pixels that have its lowest value, or its highest."""
        return np.asarray(self.shape[..., 3] / 3)

    def coarse(self) -> tuple[Field, Field, Field]:
        """For cells of 2 and 4 times the side: the four lowest rings' energies, and the shapes.

        The third part is how strongly the gradients share one direction, at the two finest scales.
        """
        planes = [self.plane]
        for _ in range(2):
            rows = planes[-1][::2] + planes[-1][1::2]
            planes.append(np.asarray((rows[:, ::2] + rows[:, 1::2]) / 2))
        jobs = [partial(_statistics, planes[1]), partial(_coherence, planes[0], SIDE)]
        jobs += [partial(_statistics, planes[2]), partial(_coherence, planes[1], SIDE // 2)]
        halved, fine, quartered, coarse = in_parallel(call, jobs)
        found = np.stack([x.repeat(n, 0).repeat(n, 1) for x, n in ((halved, 2), (quartered, 4))], axis=2)
        coherence = np.concatenate([fine, coarse], axis=-1)
        return found[..., 1:5].reshape(*found.shape[:2], -1), found[..., -SHAPES:], coherence


class Scale(NamedTuple):
    """What the features are relative to."""

    energy: float  # of a typical cell that is not constant; 0 if there is none
    sign: float  # -1 if the dark cells have more fine energy, as in a negative
    quietest: float  # the brightness at the quiet end
    extent: float  # from there to the other end

    @classmethod
    def of(cls, planes: Sequence[Cells]) -> "Scale":
        mean, energy = (np.concatenate([p[i][p.usable] for p in planes]) for i in (0, 1))
        middle = energy[:, 1:5].mean(axis=-1)
        if not (varied := middle[middle > 1e-9 * middle.max(initial=1e-9)]).size:
            return cls(0.0, 1.0, 0.0, 1.0)
        typical = float(np.median(varied))
        logs = np.log(energy[:, 3:7].mean(axis=-1) / typical + _LEAST_ENERGY)
        low, high = np.quantile(mean.astype(float), (0.01, 0.99)).tolist()
        rises = np.mean((logs - logs.mean()) * (mean.clip(low, high) - low)) >= 0
        return cls(typical, 1.0 if rises else -1.0, low if rises else high, high - low + typical**0.5)

    def brightness(self, cells: Cells) -> Field:
        """Beyond the quiet end, in typical deviations."""
        return np.maximum((cells.mean - self.quietest) * (self.sign / self.energy**0.5), 0)

    def features(self, cells: Cells) -> Field:
        """Shaped (row, column, feature). The log energies come first, and then the shapes."""
        coarse_energy, coarse_shape, coherence = cells.coarse()
        energy = np.concatenate([cells.energy, coarse_energy], -1)
        logs = np.log(energy / self.energy + _LEAST_ENERGY) / LOG_SCALE
        # Noise is much the same in neighbouring cells, and changes slowly across the image.
        bands = logs[..., :7] @ _BANDS
        near, far = (ndimage.uniform_filter(bands, (side, side, 1)) for side in (3, 7))
        scatter = 6 * ndimage.uniform_filter(abs(bands - near), (3, 3, 1))
        brightness = self.brightness(cells)[..., None]
        relative = np.minimum(brightness * (self.energy**0.5 / self.extent), 2)
        signs = np.array([1] * (SHAPES - 1) + [self.sign], np.float32)
        coarse_shape = (coarse_shape * signs)[..., _COARSE_SHAPES].reshape(*logs.shape[:2], -1)
        parts = [coarse_shape, coherence, near, far, scatter, np.log1p(brightness) / LOG_SCALE, relative]
        return np.concatenate([logs[..., :ENERGIES], cells.shape * signs, logs[..., ENERGIES:], *parts], -1)
