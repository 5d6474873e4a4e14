"""Metal artefact reduction from the image alone. Air is 0 and water 1.

After Meyer et al., "Normalized metal artifact reduction (NMAR) in computed tomography", and Park, Hwang and
Seo, "Metal artifact reduction for polychromatic X-ray CT based on a beam-hardening corrector". The
detail of bone is kept as in Meyer et al., "Frequency split metal artifact reduction (FSMAR) in computed
tomography". Constants were chosen by trial, with benchmarks/metal.py.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import ndimage

from napari_restore.models.parameters import Parameters, parameter
from napari_restore.models.priors import TotalVariation
from napari_restore.models.problem import Problem, Support
from napari_restore.models.sinogram.trace import MetalTrace
from napari_restore.models.solver import Rounds, Solver
from napari_restore.models.surface.pdm import PDM
from napari_restore.numerics.arrays import Field, Mask
from napari_restore.numerics.masks import bounding_box, widened
from napari_restore.numerics.pyramid import halve
from napari_restore.numerics.smoothing import gaussian

_TV_STEPS = 15
# Attenuations over that of water. A dark band lies below the first. If bridging lifts it above the second it
# is not air, and the prior raises it, at most to the third.
_DARK_BAND_LIMIT, _AIR_LIMIT, _FAT_ATTENUATION = 0.8, 0.55, 0.93
_BONE_ATTENUATIONS, _BONE_SIGMA = (1.12, 1.25), 0.7  # between which a pixel's share of bone rises from 0 to 1
_DETAILED_BONE = (1.15, 1.3)  # the same for the bone that keeps its detail
_DETAIL_SIGMA = 3.0  # What is finer is detail.
_STREAK_WINDOW, _STRONG_STREAKS = 8.0, 0.1  # Amid streaks of this deviation, half of the detail is kept.
_HALO_WIDTH = 5  # in pixels. Nearer to the metal, a bright area may be its halo.
_BAND_REACH = 0.1  # of the longer side: how far from the metal a dark band is raised
_FINE_SIGMA, _WINDOW_SIGMA = 1.0, 4.0
_SMOOTHING, _NOISE_SHARE, _LARGEST_SMOOTHING = 0.45, 0.25, 0.03


def _tv(image: Field, weight: float) -> Field:
    solver = PDM().solver(
        Problem(np.ascontiguousarray(image)[None, None], weight, (1.0, 1.0), TotalVariation())
    )
    steps = 0
    while steps < _TV_STEPS:
        steps += len(solver.step_many(_TV_STEPS - steps))
    return np.asarray(solver.image[0, 0])


def _halved(image: Field) -> Field:
    return halve(image[None])[0]


def _doubled(image: Field, shape: tuple[int, ...]) -> Field:
    return gaussian(image.repeat(2, axis=0).repeat(2, axis=1)[: shape[0], : shape[1]], 1.0)


def _detail_share(streaked: Field, bridged: Field, metal: Mask) -> Field:
    """From 0 to 1: where ``streaked`` shows the detail of bone, and few streaks.

    Bone is found in ``bridged``, which has no bright streaks. The streaks in it are taken to be as strong
    as those that bridging removed from the soft tissue nearby.
    """
    attenuation, removed = gaussian(bridged, _BONE_SIGMA), streaked - bridged
    low, high = _DETAILED_BONE
    soft = ((attenuation > _AIR_LIMIT) & (attenuation < low) & ~metal).astype(np.float32)
    power = soft * np.square(removed - gaussian(removed, 2.0))
    power, coverage = (gaussian(_halved(x), _STREAK_WINDOW / 2) for x in (power, soft))
    streaks = _doubled(np.sqrt(power / (coverage + np.float32(1e-3))), bridged.shape)
    bone = np.clip((attenuation - streaks - low) / (high - low), 0, 1) * ~metal
    share = gaussian(ndimage.maximum_filter(bone, 3), _BONE_SIGMA) / (
        1 + np.square(streaks / _STRONG_STREAKS)
    )
    box = widened(bounding_box(metal) or (), _HALO_WIDTH, metal.shape)
    share[box] *= np.minimum(ndimage.distance_transform_edt(~metal[box]) / _HALO_WIDTH, 1)
    return np.asarray(share)


def smooth_streaks(image: Field, observed: Field) -> Field:
    """Total variation where fine streaks were removed, since part of them remains. Elsewhere none.

    Bridging removes a little noise everywhere, so only what exceeds a share of the noise counts.
    """
    removed, left = (np.square(x - gaussian(x, _FINE_SIGMA)) for x in (observed - image, image))
    left = np.minimum(left, np.float32(_LARGEST_SMOOTHING**2))  # Edges are not noise.
    excess = gaussian(removed.clip(None, 0.1) - np.float32(_NOISE_SHARE) * left, _WINDOW_SIGMA)
    weights = np.minimum(_SMOOTHING * np.sqrt(np.maximum(excess, 0)), _LARGEST_SMOOTHING)
    # The result is interpolated between two fixed weights, which is much faster than a weight per pixel.
    light, heavy = (_tv(image, share * _LARGEST_SMOOTHING) for share in (1 / 3, 1))
    position = 3 * weights / _LARGEST_SMOOTHING
    return np.asarray(
        image + np.minimum(position, 1) * (light - image) + np.maximum(position - 1, 0) / 2 * (heavy - light)
    )


@dataclass(frozen=True, kw_only=True)
class Bridging(Parameters):
    """Bridge the rays through metal with the help of a prior image, and correct the image by the change.

    The first step removes the streaks that beam hardening explains. It changes no anatomy, so that the bone
    beside the metal is still in the prior. Each further step projects the image less its prior, which is its
    total variation denoising, and removes what lies above a straight line across the trace. The first
    of them shows where the bone is. From then on the prior has that bone's detail as the first step left it.
    """

    name, label = "bridging", "Bridging the trace"
    hint = "Fills the rays through metal from a prior image, in rounds."
    supports = Support(confidence="mask")
    keeps_detail: ClassVar[bool] = True
    weight_fall: ClassVar[float] = 0.92  # from each round to the next

    rounds: int = parameter(3, "Rounds", "Of bridging. More remove little, and wear down detail.", maximum=20)

    def _solver(self, problem: Problem) -> Solver:
        return BridgingSolver(self, problem)


@dataclass(frozen=True, kw_only=True)
class Format2Bridging(Bridging):
    """For recipes of format 2, which wore down the detail of bone."""

    keeps_detail, weight_fall = False, 0.65


class BridgingSolver(Rounds):
    """The pixels that the problem does not know are the metal."""

    def __init__(self, p: Bridging, problem: Problem) -> None:
        assert problem.known is not None
        metal, self._weight, self._residual = ~problem.known[0], problem.weight, 0.0
        self._p = p
        self._rays = MetalTrace(metal.astype(np.float32), ndimage.binary_dilation(metal))
        self._prior = self._rays.without_metal(np.maximum(problem.observed[0, 0], 0))
        super().__init__(self._prior[None, None], 1 + p.rounds)

    def _remove_hardening(self, image: Field) -> Field:
        """Both the fit and the first bridge are smooth, so they are made at half the size."""
        rays = self._rays
        coarse = MetalTrace(_halved(rays.metal), _halved(rays.grown.astype(np.float32)) > 0)
        streaks = coarse.radon.filtered_back_projection
        small = _halved(image)
        weights = coarse.fit_hardening(small)
        image = rays.without_metal(image - rays.hardening(2 * weights))
        # A band that is dark only until its rays are bridged is not air, and must not stay in the prior.
        small = coarse.without_metal(_halved(image))
        bridged = small - streaks(coarse.excess(small))
        near = ndimage.distance_transform_edt(~coarse.grown) < _BAND_REACH * max(small.shape)
        self._floor = _doubled(
            np.where(near & (bridged > _AIR_LIMIT), np.minimum(bridged + 0.1, _FAT_ATTENUATION), 0),
            image.shape,
        )
        self._streaked = image
        return image

    def _bridge(self, image: Field, number: int) -> Field:
        floor = np.where(gaussian(image, 1.5) < _DARK_BAND_LIMIT, self._floor, 0) if number < 3 else 0
        weight = self._weight * self._p.weight_fall ** min(number - 1, 2)
        smooth = _tv(np.maximum(image, floor), weight)
        # Total variation would wear down thin cortex.
        if number > 1 and self._p.keeps_detail:
            if number == 2:
                self._share = _detail_share(self._streaked, image, self._rays.grown)
            share, bone = self._share, self._streaked - gaussian(self._streaked - image, _DETAIL_SIGMA)
        else:
            low, high = _BONE_ATTENUATIONS
            share = np.clip((gaussian(smooth, 1.5) - low) / (high - low), 0, 1)
            bone = gaussian(image, _BONE_SIGMA)
        self._prior = smooth + share * (bone - smooth)
        excess = self._rays.excess(image - self._prior)
        self._residual = math.sqrt(np.square(excess[self._rays.trace]).mean())
        return self._rays.without_metal(image - self._rays.radon.filtered_back_projection(excess))

    def next_image(self, number: int) -> Field:
        image = self.image[0, 0]
        return (self._bridge(image, number) if number else self._remove_hardening(image))[None, None]

    def diagnostics(self) -> dict[str, float]:
        image = self.image[0, 0]
        variation = np.hypot(np.diff(image, axis=0)[:, 1:], np.diff(image, axis=1)[1:]).sum(dtype=float)
        return {"energy": variation / image.size, "trace residual": self._residual or math.nan}

    def fields(self) -> dict[str, Field]:
        radon = self._rays.radon
        sinogram = radon.evenly_spaced(radon.apply(self.image[0, 0]) / radon.pitch)
        trace = radon.evenly_spaced(self._rays.trace.astype(np.float32)).round()
        found = {"prior": self._prior.copy(), "sinogram": sinogram, "trace": trace}
        return {name: field[None, None] for name, field in found.items()}
