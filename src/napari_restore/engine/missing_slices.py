"""Slices that are wholly missing, and their linear interpolation from the nearest slices with data."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_restore.engine.working import MaskedImage, Neighbour, WorkingImage
from napari_restore.numerics.arrays import Mask


def missing_slices(pixels: MaskedImage) -> Mask:
    """For each plane, whether it has holes and no data."""
    if pixels.holes is None or pixels.known is None:
        return np.zeros(pixels.values.shape[1], bool)
    return np.asarray(pixels.holes.any(axis=(1, 2)) & ~pixels.known.any(axis=(1, 2)))


def with_missing_slices_filled(source: WorkingImage) -> WorkingImage:
    """The interpolated pixels count as known. Where both neighbours have a hole, the hole remains."""
    missing = missing_slices(source.pixels)
    if not missing.any() or (missing.all() and not source.neighbours):
        return source
    values, known, holes = source.unchanged(), source.known.copy(), source.holes.copy()
    present, outside = np.flatnonzero(~missing), []
    for n in source.neighbours:
        data = MaskedImage(n.values, n.known).without_sentinels(source.units)
        outside.append(n._replace(known=np.asarray(data.known)))
    for z in np.flatnonzero(missing):
        nearest = [*present[present < z][-1:], *present[present > z][:1]]
        within = [Neighbour(abs(n - z), values[:, n], known[n], holes[n]) for n in nearest]
        _interpolate(Neighbour(0, values[:, z], known[z], holes[z]), within or outside)
    return replace(source, pixels=MaskedImage(values, known, holes))


def _interpolate(target: Neighbour, neighbours: Sequence[Neighbour]) -> None:
    """In place. Where no neighbour has data or a hole, as in CT padding, the nearest one is copied."""
    weights = [n.known / n.distance for n in neighbours]
    total = np.sum(weights, axis=0)
    sums = sum(np.where(n.known, n.values, 0) * w for n, w in zip(neighbours, weights, strict=True))
    filled = target.holes & (total > 0)
    np.divide(sums, total, out=target.values, where=filled)
    copied = target.holes & ~filled & ~np.any([n.holes for n in neighbours], axis=0)
    np.copyto(target.values, min(neighbours, key=lambda n: n.distance).values, where=copied)
    target.known[filled], target.holes[filled | copied] = True, False
