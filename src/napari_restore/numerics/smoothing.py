"""A Gaussian blur within each plane. SciPy's takes longer than several iterations of a solver."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from napari_restore.numerics.arrays import Field, Flat
from napari_restore.numerics.grid import at
from napari_restore.numerics.jit import inline, kernel
from napari_restore.numerics.threads import in_parallel, thread_count

_SHARED_WORK = 2**21  # products; for fewer, a thread costs more than it saves


@inline
def mirrored(index: int, size: int) -> int:
    if 0 <= index < size:
        return index
    index %= 2 * size
    return index if index < size else 2 * size - 1 - index


@kernel
def _blur_planes(
    planes: Field, taps: Flat, line: Flat, out: Field, along_rows: bool, rows: tuple[int, int]
) -> None:
    _, height, width = planes.shape
    radius = len(taps) - 1
    for z in range(len(planes)):
        for y in range(rows[0], rows[1]):
            for x in range(width):
                line[at(radius + x)] = taps[0] * planes[z, y, x]
            for k in range(1, radius, 2):  # two taps to a pass, which halves the stores
                above, below = planes[z, mirrored(y - k, height)], planes[z, mirrored(y + k, height)]
                higher, lower = planes[z, mirrored(y - k - 1, height)], planes[z, mirrored(y + k + 1, height)]
                tap, further = taps[k], taps[k + 1]
                for x in range(width):
                    line[at(radius + x)] += tap * (above[x] + below[x]) + further * (higher[x] + lower[x])
            row = out[z, y]
            if not along_rows:
                for x in range(width):
                    row[x] = line[at(radius + x)]
                continue
            for k in range(radius):
                line[k] = line[radius + mirrored(k - radius, width)]
                line[radius + width + k] = line[radius + mirrored(width + k, width)]
            for x in range(width):
                row[x] = taps[0] * line[at(radius + x)]
            for k in range(1, radius, 2):
                tap, further = taps[k], taps[k + 1]
                for x in range(width):
                    i = radius + x
                    near, far = line[at(i - k)] + line[at(i + k)], line[at(i - k - 1)] + line[at(i + k + 1)]
                    row[x] += tap * near + further * far


def gaussian_taps(sigma: float) -> NDArray[np.float64]:
    """From the middle outwards, to 2.5 sigma."""
    taps = np.exp(-0.5 * (np.arange(max(1, int(2.5 * sigma + 0.5)) + 1) / sigma) ** 2)
    return np.asarray(taps / (2 * taps.sum() - taps[0]))


@lru_cache(64)
def _paired_taps(sigma: float) -> Flat:
    taps = gaussian_taps(sigma).astype(np.float32)
    return np.pad(taps, (0, 1 - len(taps) % 2))


def gaussian(field: Field, sigma: float, along_rows: bool = True) -> Field:
    """Blur the last two axes, or only the first of them, with reflecting borders."""
    taps = _paired_taps(sigma)
    planes = np.ascontiguousarray(field, np.float32).reshape(-1, *field.shape[-2:])
    out = np.empty_like(planes)
    height, count = planes.shape[1], thread_count() if planes.size * len(taps) > _SHARED_WORK else 1

    def blur(band: int) -> None:
        line = np.empty(planes.shape[-1] + 2 * (len(taps) - 1), np.float32)
        rows = height * band // count, height * (band + 1) // count
        _blur_planes(planes, taps, line, out, along_rows, rows)

    in_parallel(blur, range(count))
    return out.reshape(field.shape)


def gaussian_in_space(field: Field, sigma: float, spacing: tuple[float, ...]) -> Field:
    """With three values of ``spacing``, also across the planes."""
    blurred = gaussian(field, sigma)
    if len(spacing) == 3:  # Planes stand in for rows, so that the same kernel serves.
        columns = blurred.reshape(len(field), field.shape[1], -1)
        return gaussian(columns, sigma * spacing[2] / spacing[0], along_rows=False).reshape(field.shape)
    return blurred
