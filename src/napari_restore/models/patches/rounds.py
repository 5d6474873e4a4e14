"""Refinement in rounds: of a denoised image directly, and of any other as a plug-and-play prior.

Constants were chosen by trial for PSNR on photographs, CT and fluorescence, with benchmarks/refinement.py.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_restore.models.patches.ridge import PatchGroups
from napari_restore.models.problem import Problem
from napari_restore.models.solver import Interrupt, Rounds
from napari_restore.numerics.arrays import Field, Mask, mixed
from napari_restore.numerics.krylov import cg

# For each round of denoising: the share of the noise's variance that the filter assumes, and the share of
# what the round before removed that is put back.
_DENOISING_ROUNDS = ((0.68, 1.0), (0.4, 0.5))
_KRYLOV_STEPS, _KRYLOV_TOLERANCE = 5, 1e-2


def channel_basis(channels: int) -> Field:
    """Orthonormal rows: the channels' mean, which holds most texture, and then their differences."""
    return np.asarray(fft.dct(np.eye(channels, dtype=np.float32), axis=0, norm="ortho"))


class PatchNoise(NamedTuple):
    variance: Field | float  # one value, or one for each pixel
    correlation: NDArray[np.float64] | None  # between pixels, by their offset


class DenoisingRounds(Rounds):
    """The second round starts from the first one's result, with a share of the noise put back.

    ``start`` and ``noisy`` have channels with independent ``noise``. ``finish`` makes an image of those,
    and is told whether it is the last, since an earlier one is only for show.
    """

    def __init__(
        self,
        pilot: Field,
        start: Field,
        noisy: Field,
        noise: Sequence[PatchNoise],
        finish: Callable[[Field, bool], Field],
        interrupted: Interrupt,
    ) -> None:
        super().__init__(pilot, len(_DENOISING_ROUNDS))
        self._estimate, self._noisy, self._noise = start, noisy, noise
        self._finish, self._interrupted = finish, interrupted
        self._groups: PatchGroups | None = None

    def next_image(self, number: int) -> Field:
        self._groups = groups = self._groups or PatchGroups(self._estimate, self._interrupted)
        assumed, share = _DENOISING_ROUNDS[number]
        noisy = self._noisy if share == 1 else self._estimate + share * (self._noisy - self._estimate)
        channels = zip(self._estimate[:, None], noisy[:, None], self._noise, strict=True)
        self._estimate = np.concatenate(
            [
                groups.filter(x, y, assumed * noise.variance, number, noise.correlation)
                for x, y, noise in channels
            ]
        )
        return self._finish(self._estimate, number == len(_DENOISING_ROUNDS) - 1)


DataStep = Callable[[Field, float], Field]
"""The image that agrees with the data and is near a given one, which is off by about the given deviation."""


class Schedule(NamedTuple):
    """The rounds of `PlugAndPlay`. Deviations are in working units."""

    first_deviation: float
    last_deviation: float
    rounds: int
    rounds_per_search: int = 4
    momentum: float = 0.6
    data_in_pilot: float = 0.0  # how far the pilot lies from the last filtered image towards the data step's
    data_in_result: float = 1.0  # the same for the result; 1 keeps a constraint exactly

    def scaled(self, factor: float, least: float = 0.0) -> "Schedule":
        first, last = (max(deviation * factor, least) for deviation in self[:2])
        return self._replace(first_deviation=first, last_deviation=last)


class PlugAndPlay(Rounds):
    """Each round returns to the data, and then filters as if for noise of a falling deviation."""

    def __init__(
        self,
        pilot: Field,
        schedule: Schedule,
        data_step: DataStep,
        basis: Field,
        interrupted: Interrupt,
        wanted: Mask | None = None,
    ) -> None:
        """``wanted`` marks the pixels that can change."""
        super().__init__(pilot, schedule.rounds)
        self._schedule, self._interrupted = schedule, interrupted
        self._data_step, self._basis, self._wanted = data_step, basis, wanted
        self._filtered = self._previous = pilot

    def next_image(self, number: int) -> Field:
        s, last = self._schedule, self._filtered
        deviation = float(np.geomspace(s.first_deviation, s.last_deviation, s.rounds)[number])
        fitted = self._data_step(last + s.momentum * (last - self._previous), deviation)
        pilot = mixed(self._basis, last + s.data_in_pilot * (fitted - last) if s.data_in_pilot else last)
        if number % s.rounds_per_search == 0:
            self._groups = PatchGroups(pilot, self._interrupted, self._wanted)
        filtered = self._groups.filter(pilot, mixed(self._basis, fitted), deviation**2, number)
        filtered = mixed(self._basis.T, filtered)
        self._previous, self._filtered = last if number else filtered, filtered
        if s.data_in_result == 1:
            return self._data_step(filtered, deviation)
        if number == s.rounds - 1:
            return filtered + s.data_in_result * (self._data_step(filtered, deviation) - filtered)
        return filtered


class FillingRounds(PlugAndPlay):
    """Outside the holes the image stays the pilot's, whose solver may have smoothed the known pixels."""

    def __init__(
        self,
        pilot: Field,
        observed: Field,
        holes: Mask,
        schedule: Schedule,
        basis: Field,
        interrupted: Interrupt,
    ) -> None:
        def data_step(image: Field, deviation: float) -> Field:
            return np.where(holes, image, observed)

        super().__init__(data_step(pilot, 0), schedule, data_step, basis, interrupted, holes)
        self.image, self._holes = pilot, holes

    def next_image(self, number: int) -> Field:
        return np.where(self._holes, super().next_image(number), self.image)


class DeblurringStep:
    """Minimises ``sum confidence (K u - observed)^2 / variance + |u - image|^2 / deviation^2``."""

    def __init__(self, problem: Problem, variance: float) -> None:
        self._problem, self._variance = problem, variance
        self._transform, self._power = problem.diagonalised()

    def __call__(self, image: Field, deviation: float) -> Field:
        problem, ridge = self._problem, np.float32(self._variance / deviation**2)
        gain = np.asarray(1 / (self._power + ridge), np.float32)
        move, _ = cg(
            lambda field: problem.backproject(problem.operator.apply(field)) + ridge * field,
            problem.backproject(problem.misfit(image)),
            lambda field: self._transform.filter(field, gain),
            _KRYLOV_TOLERANCE,
            _KRYLOV_STEPS,
        )
        return image - move
