"""Filling wide holes with patches of the known image, from coarse to fine.

After Wexler, Shechtman and Irani, "Space-time completion of video", and Newson et al., "Non-local patch-based
image inpainting". Each round matches the patches that touch a hole with known ones, and gives each missing
pixel the weighted mean of their votes. The search is exhaustive among a set of candidates, and draws nothing
at random. Its products are of whole numbers, so that rounding cannot change a match.
"""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from napari_restore.models.solver import Interrupt, Interrupted, Solver
from napari_restore.numerics import pyramid
from napari_restore.numerics.arrays import Field, Mask
from napari_restore.numerics.smoothing import gaussian

SIDE = 7
# The constants are by trial, for the detail and the PSNR of fills in photographs, on which both are flat.
_TEXTURE_WEIGHT = 4.0  # over that of the values
_STRIDE, _NEAREST = 2, 1500  # between the patches to fill; the sources that each block of them tries
_COARSE_ROUNDS, _FINE_ROUNDS = 5, 3
_VOTE_WIDTH, _LAST_VOTE_WIDTH = 2.0, 0.01  # times a typical error; the last vote copies the best patch
_DEPTH_PENALTY = 0.26  # on a vote's log weight, for each pixel inside the hole
_SHADING_SIGMA = 0.25  # times the greatest depth of a hole
_POOR_FIT = 0.15  # the error on the rim, over its deviation
_BLOCK = 32  # The patches in a square of this side share their candidates.
_EXACT_SUM = 2**22  # Four times this is still a whole number in float32.
_AROUND = np.vstack([step * np.mgrid[-1:2, -1:2].reshape(2, -1).T for step in (1, 2)])
_PATCH = np.mgrid[:SIDE, :SIDE].reshape(2, -1)

Corners = NDArray[np.intp]
"""The first row and column of each patch, shaped (patch, 2)."""


def whole_patches(mask: Mask) -> Mask:
    """At the corner of each patch of a plane, whether all of it lies in ``mask``."""
    height, width = (max(size - SIDE + 1, 0) for size in mask.shape)
    return np.asarray(ndimage.minimum_filter(mask, SIDE, origin=-(SIDE // 2))[:height, :width])


def _texture(image: Field, known: Mask) -> Field:
    """The local mean of the absolute differences along each axis. Without it, smooth patches always win."""
    inner = ndimage.minimum_filter(known, 3)
    steps = np.array([abs(np.diff(image, axis=axis, append=0)).mean(axis=0) for axis in (1, 2)], np.float32)
    inner[-1], inner[:, -1] = False, False
    weights = gaussian(inner.astype(np.float32), SIDE / 3.5)
    means: Any = gaussian(steps * inner, SIDE / 3.5) / np.maximum(weights, np.float32(1e-6))
    return pyramid.fill(means[:, None], (known & (weights > 0.1))[None])[:, 0]


class _Level:
    """One resolution. ``values`` holds the channels and then the texture, shaped (row, column, feature)."""

    def __init__(self, values: Field, holes: Mask, allowed: Mask) -> None:
        self.values, self.holes, self.allowed = values, holes, allowed
        self.is_source = whole_patches(allowed)
        self.depth = np.asarray(ndimage.distance_transform_cdt(holes))
        rows, columns = (
            (np.arange(n) % _STRIDE == 0) | (np.arange(n) == n - 1) for n in self.is_source.shape
        )
        self.targets = np.argwhere(~whole_patches(~holes) & rows[:, None] & columns)
        self.matches: Corners | None = None
        self.errors = np.zeros(len(self.targets))

    def halved(self) -> "_Level":
        def halve(field: NDArray[Any]) -> Field:
            return pyramid.halve(field.astype(np.float32)[..., None, :, :])[..., 0, :, :]

        values = np.ascontiguousarray(np.moveaxis(halve(np.moveaxis(self.values, -1, 0)), 0, -1))
        return _Level(values, halve(self.holes) > 0, halve(self.allowed) == 1)

    def _patches(self, corners: Corners) -> Field:
        windows = sliding_window_view(self.values, (SIDE, SIDE), (0, 1))
        return np.moveaxis(windows, 2, -1)[corners[:, 0], corners[:, 1]].reshape(len(corners), -1)

    def _nearest_sources(self, centre: NDArray[np.intp]) -> Corners:
        reach = _BLOCK
        while True:
            first = np.maximum(centre - reach, 0)
            found = first + np.argwhere(self.is_source[tuple(map(slice, first, centre + reach))])
            if len(found) >= _NEAREST or reach >= max(self.is_source.shape):
                return found[np.argsort(np.square(found - centre).sum(axis=1), kind="stable")[:_NEAREST]]
            reach *= 2

    def _usable(self, corners: Corners) -> Mask:
        inside = corners.clip(0, np.subtract(self.is_source.shape, 1))
        return np.asarray((inside == corners).all(axis=1) & self.is_source[tuple(inside.T)])

    def match(self, interrupted: Interrupt, search_near: bool) -> None:
        """The candidates of a block are the sources nearest to it, and those around its earlier matches."""
        matches, errors = np.empty_like(self.targets), np.empty(len(self.targets))
        blocks = (self.targets // _BLOCK) @ (self.holes.shape[1], 1)
        order = np.argsort(blocks, kind="stable")
        for block in np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1):
            if interrupted():
                raise Interrupted
            targets, candidates = self.targets[block], np.empty((0, 2), np.intp)
            if self.matches is not None:
                around = (self.matches[block, None] + _AROUND).reshape(-1, 2)
                candidates = around[self._usable(around)]
            if search_near or not len(candidates):
                candidates = np.vstack(
                    [candidates, self._nearest_sources(targets.mean(axis=0).astype(np.intp))]
                )
            flat = np.unique(np.ravel_multi_index(tuple(candidates.T), self.is_source.shape))
            candidates = np.transpose(np.unravel_index(flat, self.is_source.shape))
            best, errors[block] = _nearest(self._patches(targets), self._patches(candidates))
            matches[block] = candidates[best]
        self.matches, self.errors = matches, errors

    def inherit(self, coarse: "_Level") -> None:
        """Take the offsets of the coarser level. Its pixels would bring their blur."""
        assert coarse.matches is not None
        numbers = np.full(coarse.is_source.shape, -1)
        numbers[tuple(coarse.targets.T)] = np.arange(len(coarse.targets))
        filled = ndimage.distance_transform_edt(numbers < 0, return_distances=False, return_indices=True)
        parents = ((self.targets + SIDE // 2) // 2 - SIDE // 2).clip(0, np.subtract(numbers.shape, 1))
        parents = numbers[tuple(filled[:, parents[:, 0], parents[:, 1]])]
        matches = self.targets + 2 * (coarse.matches - coarse.targets)[parents]
        self.matches = np.where(self._usable(matches)[:, None], matches, 2 * coarse.matches[parents] + 1)
        self.matches = self.matches.clip(0, np.subtract(self.is_source.shape, 1))
        self.errors = coarse.errors[parents]

    def votes(self, width: float) -> tuple[NDArray[np.intp], Field]:
        """The flat indices of the pixels under the targets, and their weighted means."""
        assert self.matches is not None
        scores = self.errors / (width * np.quantile(self.errors, 0.75) + 1e-30)
        # Patches at the rim see more of the known image, and lead those inside.
        scores = scores + _DEPTH_PENALTY * self.depth[tuple((self.targets + SIDE // 2).T)].clip(
            None, 2 * SIDE
        )
        strides = np.array([self.holes.shape[1], 1])
        pixels, index = np.unique((self.targets @ strides)[:, None] + strides @ _PATCH, return_inverse=True)
        weights = np.repeat(np.exp(-np.minimum(scores, 600)), SIDE**2)
        values = self._patches(self.matches).reshape(len(weights), -1)
        sums = [np.bincount(index.ravel(), weights * feature) for feature in values.T]
        return pixels, (np.transpose(sums) / np.bincount(index.ravel(), weights)[:, None]).astype(np.float32)

    def vote(self) -> None:
        pixels, means = self.votes(_VOTE_WIDTH)
        missing = self.holes.ravel()[pixels]
        self.values.reshape(-1, means.shape[1])[pixels[missing]] = means[missing]


def _nearest(targets: Field, candidates: Field) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """For each target its nearest candidate, and their mean squared difference."""
    middle = np.tile(targets.reshape(-1, targets.shape[1] // SIDE**2).mean(axis=0), SIDE**2)
    limit = math.isqrt(_EXACT_SUM // targets.shape[1])
    scale = limit / (1.5 * float(abs(targets - middle).max()) + 1e-6)
    for patches in (targets, candidates):
        patches -= middle
        patches *= scale
        np.rint(patches.clip(-limit, limit, out=patches), out=patches)
    distances = (-2 * targets) @ candidates.T
    distances += np.einsum("ij,ij->i", candidates, candidates)
    best = distances.argmin(axis=1)
    return best, np.square(targets - candidates[best]).mean(axis=1, dtype=float) / scale**2


class ExemplarFill(Solver):
    """``start`` is one plane, whose holes hold a smooth fill. ``allowed`` must hold a whole patch."""

    tolerance = 0.0

    def __init__(self, start: Field, holes: Mask, allowed: Mask, interrupted: Interrupt) -> None:
        self.image, self._start, self._interrupted = start.copy(), start[:, 0], interrupted
        self._holes, self._missing = holes[0], np.nonzero(holes[0])
        texture = _TEXTURE_WEIGHT * math.sqrt(len(start)) * _texture(self._start, ~self._holes)
        values = np.moveaxis(np.concatenate([self._start, texture]), 0, -1)
        levels = self._levels = [_Level(np.ascontiguousarray(values, np.float32), self._holes, allowed[0])]
        while levels[-1].depth.max() > SIDE and (coarser := levels[-1].halved()).is_source.sum() >= SIDE**2:
            levels.append(coarser)
        counts = [_FINE_ROUNDS if levels[1:] else _COARSE_ROUNDS, *[_COARSE_ROUNDS] * (len(levels) - 1)]
        self._rounds = [(n, number) for n, count in enumerate(counts) for number in reversed(range(count))]
        self._latest = levels[0]

    def step(self) -> float:
        halvings, number = self._rounds[-1]
        level = self._latest = self._levels[halvings]
        if level.matches is None and level is not self._levels[-1]:
            level.inherit(self._levels[halvings + 1])
            level.vote()
        level.match(self._interrupted, search_near=halvings > 0 or number == 0)
        level.vote()
        self._rounds.pop()
        self.began_stage, self.finished = number == 0, not self._rounds
        self.stage = f"patches at 1/{2**halvings} size" if halvings else "patches at full size"
        filled = self._final_fill() if self.finished else self._enlarged(level, 2**halvings)
        rows, columns = self._missing
        change = math.sqrt(np.square(filled - self.image[:, 0, rows, columns]).mean())
        self.image[:, 0, rows, columns] = filled
        return change

    def diagnostics(self) -> dict[str, float]:
        return {"patch distance": math.sqrt(self._latest.errors.mean())}

    def _enlarged(self, level: _Level, factor: int) -> Field:
        places = (np.array(self._missing) + 0.5) / factor - 0.5
        channels = (level.values[..., c] for c in range(len(self._start)))
        return np.array([ndimage.map_coordinates(c, places, order=1, mode="nearest") for c in channels])

    def _final_fill(self) -> Field:
        level, start = self._levels[0], self._start
        pixels, means = level.votes(_LAST_VOTE_WIDTH)
        change = np.zeros_like(start, order="C")
        change.reshape(len(start), -1)[:, pixels] = (
            means.T[: len(start)] - start.reshape(len(start), -1)[:, pixels]
        )
        # What the patches get wrong on the rim is continued inwards and taken off, which hides the seam.
        rim = ndimage.maximum_filter(self._holes, 5) & ~self._holes
        misfit = change[:, rim].std() / (start[:, rim].std(axis=1).mean() + 1e-9)
        change = (change - gaussian(pyramid.fill(change[:, None], rim[None])[:, 0], SIDE / 3)) * self._holes
        # Smooth fills guess the shading better than patches do, unless those fit the rim exactly, as in a
        # regular pattern. The elastica alone may overshoot, so the shading is the median of three guesses.
        sigma = max(_SHADING_SIGMA * float(level.depth.max()), SIDE / 2)
        membrane = pyramid.fill(start[:, None], ~self._holes[None])[:, 0] - start
        first, second = (gaussian(guess - change, sigma) for guess in (0, membrane))
        change += min(misfit / _POOR_FIT, 1) * np.clip(
            0, np.minimum(first, second), np.maximum(first, second)
        )
        return np.asarray((start + change)[:, *self._missing])
