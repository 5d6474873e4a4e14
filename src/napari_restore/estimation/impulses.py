"""Finding impulses: which values they take, and which pixels of those values are the scene's own.

Impulses are independent of the scene, so they are as frequent among pixels of very different value as
anywhere else. Clipped air, padding and highlights are not. No test depends on the image's scale, offset or
sign. Thresholds were chosen by trial; the size of a solid region is derived from ``_FALSE_ALARM``.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.numerics.arrays import Mask
from napari_restore.numerics.padding import find_padding

_SAMPLE_SIZE = 16384
_COMMON = 5  # This many of the commonest values may be impulses, padding or clipped.
_NEAR, _FAR = 0.1, 0.2  # of the scene's spread
_MIN_RATE = 2e-4  # Isolated highlights in clean photographs are rarer than this.
_FALSE_ALARM = 1e-8  # the probability that impulses alone fill a window, which then counts as clipped
_TILE, _BINS, _CORNER = 16, 8, 12


class MaskedSlice(NamedTuple):
    """One channel of one slice, and which of its pixels are data."""

    values: NDArray[Any]
    usable: Mask


def _histogram(planes: Sequence[MaskedSlice]) -> tuple[NDArray[Any], NDArray[np.intp]]:
    data = [plane.values[plane.usable] for plane in planes]
    stride = sum(map(len, data)) // _SAMPLE_SIZE | 1
    return np.unique(np.concatenate([part[::stride] for part in data]), return_counts=True)


def _scene(planes: Sequence[MaskedSlice]) -> NDArray[np.float64]:
    """A sorted sample of the values, with the counts of the commonest ones capped."""
    levels, counts = _histogram(planes)
    cap = np.sort(counts)[-_COMMON] if len(counts) >= _COMMON else 1
    return np.repeat(levels.astype(float), np.minimum(counts, cap))


def _spread(scene: NDArray[np.float64]) -> float:
    cut = max(len(scene) // 50, 2 * (len(scene) > 20))
    return float(scene[-1 - cut] - scene[cut]) if len(scene) else 0.0


def _distance(plane: MaskedSlice, value: float) -> NDArray[Any]:
    with np.errstate(over="ignore", invalid="ignore"):
        return abs(np.subtract(plane.values, value, dtype=np.result_type(plane.values.dtype, np.float32)))


def has_value(plane: MaskedSlice, values: Sequence[float]) -> Mask:
    """The usable pixels that have one of the values, in the image's own precision."""
    hits = (_distance(plane, value) == 0 for value in values)
    return np.asarray(np.logical_or.reduce([np.zeros_like(plane.usable), *hits]) & plane.usable)


def _are_sparse_counts(levels: NDArray[Any], counts: NDArray[np.intp]) -> bool:
    """Whether most pixels hold none, one or two photons, in rapidly falling numbers."""
    if len(levels) < 3 or not np.array_equal(np.diff(levels[:3].astype(float)), (1, 1)):
        return False
    none, one, two = counts[:3]
    return bool(two < one / 2 and one < none and one >= counts[1:].max() and none + one > counts.sum() / 2)


def _candidates(planes: Sequence[MaskedSlice]) -> list[float]:
    """The commonest values, and the two outermost at each end, since padding may lie beyond pepper."""
    levels, counts = _histogram(planes)
    found = set(levels[np.argsort(-counts)[:_COMMON]].tolist()) if (counts > 1).any() else set()
    data = np.concatenate([plane.values[plane.usable] for plane in planes])
    for _ in range(2):
        if data.size:
            low, high = data.min(), data.max()
            found |= {low.item(), high.item()}
            data = data[(data != low) & (data != high)]
    lowest = float(levels[2]) if _are_sparse_counts(levels, counts) else -math.inf
    return sorted(float(value) for value in found if value > lowest)


def _rate(planes: Sequence[MaskedSlice], value: float, scene: NDArray[np.float64]) -> tuple[float, bool]:
    """How often a value occurs among distant ones, and whether that marks it as an impulse value."""
    spread, others = _spread(scene), abs(scene[scene != value] - value)
    if not others.size:
        return 0.0, False
    # Just under the median, so that rounding cannot decide about the pixels that lie on it.
    reach = max(0.999 * float(np.median(others)), _FAR * spread)
    totals = np.zeros(7)
    for plane in planes:
        distance = _distance(plane, value)
        hit, far = (distance == 0) & plane.usable, (distance >= reach) & plane.usable
        surrounded = (
            far[:-2, 1:-1] & far[2:, 1:-1] & far[1:-1, :-2] & far[1:-1, 2:] & plane.usable[1:-1, 1:-1]
        )
        near = distance[1:-1, 1:-1] < _NEAR * spread
        beside = far[1:, :-1] & hit[:-1, :-1], far[:-1, 1:] & hit[:-1, :-1]
        masks = surrounded, surrounded & hit[1:-1, 1:-1], surrounded & near, far[:-1, :-1], *beside, hit
        totals += [np.count_nonzero(mask) for mask in masks]
    sites, hits, nearly, distant, below, across, everywhere = totals.tolist()
    paired = (below + across) / max(2 * distant, 1)
    share = everywhere / sum(int(np.count_nonzero(plane.usable)) for plane in planes)
    if share > 0.5 and sites < 200:  # too dense to be isolated, so test if the other pixels are scattered
        return min(paired, share), distant > 20 and 1 - paired < 2 * (1 - share)
    rate = hits / max(sites, 1)
    # Noise and fine texture also give nearby values at such sites; impulses give only the exact value.
    return min(rate, share), rate > _MIN_RATE and hits > 3 + 2 * max(nearly - hits, 0)


def _inside_padding(plane: MaskedSlice) -> MaskedSlice:
    """Exclude solid padding, which would lower the rates. Isolated pixels of its value may be pepper."""
    padding = find_padding(*plane, gaps=False)
    if padding is None:
        return plane
    patches = ndimage.maximum_filter(ndimage.minimum_filter(padding, 5), 9)
    return MaskedSlice(plane.values, plane.usable & ~patches)


def impulse_rates(planes: Sequence[MaskedSlice], values: Sequence[float] | None = None) -> dict[float, float]:
    """The share of pixels that each impulse value has replaced. Without ``values``, up to two are sought."""
    planes = [_inside_padding(plane) for plane in planes]
    scene = _scene(planes)
    if values is not None:
        return {value: float(_rate(planes, value, scene)[0]) for value in values}
    rates = {}
    for value in _candidates(planes):
        rate, is_impulse = _rate(planes, value, scene)
        if is_impulse:
            rates[value] = float(rate)
    strongest = sorted(rates.items(), key=lambda item: -item[1])[:2]
    if len(strongest) == 2 and strongest[0][1] > 0.8 and strongest[0][1] + strongest[1][1] > 0.99:
        del strongest[0]  # It is the flat ground on which the other value lies.
    return dict(sorted(strongest))


def _tile_shares(marked: Mask, usable: Mask) -> NDArray[np.float64]:
    """The marked share of the usable pixels in each tile that has some."""
    sums = []
    for mask in (marked, usable):
        rows = np.add.reduceat(mask, np.arange(0, mask.shape[0], _TILE), axis=0, dtype=np.int16)
        sums.append(np.add.reduceat(rows, np.arange(0, mask.shape[1], _TILE), axis=1))
    return sums[0][sums[1] > 0] / sums[1][sums[1] > 0]


def _odd_side(area: float) -> int:
    return max(3, math.ceil(math.sqrt(area)) | 1)


def _window_sums(field: NDArray[Any], side: int) -> NDArray[np.float32]:
    return ndimage.uniform_filter(field.astype(np.float32), side, mode="constant") * side**2


def _solid_regions(marked: Mask, usable: Mask, density: float) -> Mask:
    """Windows that hold only impulse values, and are too large for that to happen by chance."""
    side = _odd_side(math.log(_FALSE_ALARM) / math.log(density))
    cores = ndimage.minimum_filter(marked, side, mode="constant")
    return ndimage.maximum_filter(cores, side) & usable if cores.any() else cores


def _first_is_scene(surplus: NDArray[Any], solid: Mask, density: float) -> Mask:
    """Where the first of two values is the scene's: by each region's majority, or a clear local one."""
    labels, _ = ndimage.label(solid)
    overall = (np.bincount(labels.ravel(), surplus.ravel()) >= 0)[labels]
    side = _odd_side(50 / (1 - density) ** 2 - 50)  # for a majority of about seven standard deviations
    votes, voters = _window_sums(surplus * solid, side), _window_sums(solid, side)
    return np.where(votes**2 > 9 * density * voters, votes > 0, overall)


def _partly_clipped(hit: Mask, local_distance: NDArray[Any], eligible: Mask) -> Mask:
    """Where the scene is near a value, and clipping makes it significantly commoner than elsewhere."""
    close = eligible & (local_distance < 1)
    elsewhere = eligible & ~close
    if not close.any() or not elsewhere.any():
        return close
    rate = np.count_nonzero(hit & elsewhere) / np.count_nonzero(elsewhere)
    bins = (local_distance[close] * _BINS).astype(np.intp)
    sizes = np.bincount(bins, minlength=_BINS)
    excess = np.bincount(bins, hit[close], _BINS) - rate * sizes
    variance = rate * (1 - rate) * sizes * (1 + sizes / np.count_nonzero(elsewhere)) + 1
    clipped = np.flatnonzero(excess > 4 * np.sqrt(variance))
    return close & (local_distance * _BINS < (clipped[-1] + 1 if clipped.size else 0))


def find_impulses(plane: MaskedSlice, rates: dict[float, float]) -> Mask:
    """The pixels of these values, except those in regions where the scene itself has the value."""
    hits = [has_value(plane, [value]) for value in rates]
    marked = np.logical_or.reduce([np.zeros_like(plane.usable), *hits])
    if not marked.any():
        return marked
    # Too low a density would keep clusters of impulses as scene, so the slice's tiles set a lower bound.
    shares = _tile_shares(marked, plane.usable)
    mixed = shares[(shares > 0) & (shares < 1)]
    density = float(np.clip(max(sum(rates.values()), np.median(mixed) if mixed.size else 0), 1e-3, 0.99))
    clean, solid = plane.usable & ~marked, _solid_regions(marked, plane.usable, density)
    own = solid & marked
    if len(hits) == 2 and own.any():
        first, second = (hit - np.float32(rate) for hit, rate in zip(hits, rates.values(), strict=True))
        own &= np.where(_first_is_scene(first - second, solid, density), *hits)

    near = _NEAR * _spread(_scene([MaskedSlice(plane.values, clean)]))
    side = _odd_side(12 / (1 - density))
    for value, hit in zip(rates, hits, strict=True):
        distance = _distance(plane, value)
        if not (clean & (distance < near)).any():
            continue
        # A pixel is left out of its own window, so that clean pixels and impulses are binned alike.
        distance = np.where(clean, np.minimum(distance, 20 * near) / near, 0)
        count, total = (_window_sums(part, side) - part for part in (clean, distance))
        local_distance = np.where(count > 0.5, abs(total) / np.maximum(count, 1), np.inf)
        own |= hit & _partly_clipped(hit, local_distance, plane.usable & ~solid & (count > 0.5))
    return marked & ~own


def padding_under_impulses(plane: MaskedSlice, impulses: Mask) -> tuple[Mask, Any] | None:
    """The padding, with the impulses that lie on it, and its value."""
    clean = plane.usable & ~impulses
    ends = (slice(_CORNER), slice(-_CORNER, None))
    corners = (plane.values[y, x][clean[y, x]] for y in ends for x in ends)
    if not any(corner.size and (corner == corner[0]).mean() > 0.5 for corner in corners):
        return None
    nearest = ndimage.distance_transform_edt(~clean, return_distances=False, return_indices=True)
    filled = plane.values[tuple(nearest)]
    padding = find_padding(filled, plane.usable, gaps=False)
    return None if padding is None else (padding, filled[padding][0])


def _sorted_three(a: NDArray[Any], b: NDArray[Any], c: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return np.minimum(low, c), np.clip(c, low, high), np.maximum(high, c)


def median_of_nine(values: NDArray[Any]) -> NDArray[Any]:
    """SciPy's 3 x 3 median filter, by a sorting network that takes a fraction of its time."""
    padded = np.pad(values, 1, mode="edge")
    columns = _sorted_three(padded[:-2], padded[1:-1], padded[2:])
    lows, middles, highs = ((part[:, :-2], part[:, 1:-1], part[:, 2:]) for part in columns)
    return _sorted_three(reduce(np.maximum, lows), _sorted_three(*middles)[1], reduce(np.minimum, highs))[1]


def random_impulse_density(planes: Sequence[MaskedSlice]) -> float:
    """Roughly the density of impulses of random value, from the tiles with least texture."""
    spread = _spread(_scene(planes))
    shares: list[float] = []
    for plane in planes:
        inside = ndimage.minimum_filter(plane.usable, 3)
        values = np.where(plane.usable, plane.values, 0).astype(float)
        outliers = abs(values - median_of_nine(values)) > 0.25 * spread
        shares.extend(_tile_shares(outliers & inside, inside))
    # About half of all random values land this far from the scene's.
    return min(2 * float(np.quantile(shares, 0.25)), 0.9) if shares and spread else 0.0
