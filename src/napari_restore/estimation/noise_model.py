"""The one description of noise: its level at each pixel, its spectrum, and the channels' covariance."""

import math
import sys
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_restore.estimation.noise_network import FREQUENCIES
from napari_restore.numerics.arrays import Field, mixed
from napari_restore.schema import Schema, checked, setting

_LEVEL_RANGE = (1e-7, 1e3)  # in working units: the rounding of float32, and a level whose square is safe
_GRID = 64  # frequencies along each axis, for means over the spectrum
_CORRELATION_REACH = 15  # pixels
_WHITE_CORRELATION = 0.06  # The estimate for white noise stays below this.


def _rows(name: str, value: Any, **limits: Any) -> list[list[float]]:
    if not isinstance(value, list):
        raise TypeError(f"{name} must be a list with one entry for each channel, not {value!r}.")
    return [checked(name, row, list[float], **limits) for row in value]


class Growth(NamedTuple):
    """The variance is ``base * (1 + (value - quietest) / knee) ** exponent`` times the mean variance.

    The exponent is 1 for photons and 2 for speckle. The knee is negative where dark pixels are the noisier.
    """

    exponent: float
    quietest: float
    knee: float
    base: float

    @property
    def zero(self) -> float:
        """The value at which the variance would vanish, if it kept its slope at the quiet end."""
        return self.quietest - self.knee / max(self.exponent, 1e-3)

    def variance(self, values: Field) -> Field:
        logs = np.log(np.clip((values - self.quietest) / self.knee + 1, 1, 1e9))
        logs *= self.exponent
        logs += math.log(self.base)
        return np.asarray(np.exp(logs, out=logs))


class Spectrum(NamedTuple):
    """At each of `FREQUENCIES`: the relative power, and the log of its excess along the rows."""

    power: list[float]
    anisotropy: list[float]

    def on_grid(self, rows: int = _GRID, columns: int = _GRID) -> NDArray[np.float64]:
        """The power, with a mean of 1, at the frequencies of `grid_frequencies`."""
        power = _power_on_grid(tuple(self.power), tuple(self.anisotropy), rows, columns)
        return power / power.mean()

    def unit_power(self) -> NDArray[np.float64]:
        """``power`` for noise of unit variance."""
        return np.asarray(
            self.power / _power_on_grid(tuple(self.power), tuple(self.anisotropy), _GRID, _GRID).mean()
        )

    @property
    def peak_power(self) -> float:
        """The greatest, but for the lowest frequencies."""
        return max(self.power[4:])

    def neighbour_correlations(self) -> tuple[float, float]:
        """With the pixel below, and with the one beside."""
        power, waves = self.on_grid(), np.cos(2 * np.pi * grid_frequencies()) / _GRID
        return float(power.mean(axis=1) @ waves), float(power.mean(axis=0) @ waves)

    @property
    def whiteness(self) -> float:
        """1 if neighbours have independent noise, and 0 once they share half of it."""
        return min(max(1 - sum(self.neighbour_correlations()), 0), 1)

    def autocorrelation(self) -> NDArray[np.float64] | None:
        """Between pixels, by their offset from the array's middle. It is positive definite. None: white."""
        offsets = np.arange(-_CORRELATION_REACH, _CORRELATION_REACH + 1)
        # Cutting it off abruptly would give negative powers. This taper is flat at its top, and gives none.
        reach = abs(offsets) / (_CORRELATION_REACH + 1)
        taper = (1 - reach) * np.cos(np.pi * reach) + np.sin(np.pi * reach) / np.pi
        waves = taper[:, None] * np.cos(2 * np.pi * np.outer(offsets, grid_frequencies())) / _GRID
        values = waves @ self.on_grid() @ waves.T
        return values if np.sort(abs(values), axis=None)[-2] > _WHITE_CORRELATION else None


def grid_frequencies(count: int = _GRID) -> NDArray[np.float64]:
    return (np.arange(count) + 0.5) / (2 * count)


@lru_cache(4)
def _power_on_grid(
    power: tuple[float, ...], anisotropy: tuple[float, ...], *shape: int
) -> NDArray[np.float64]:
    y, x = np.ix_(*map(grid_frequencies, shape))
    radius = np.hypot(y, x)
    logs, tilt = (np.interp(radius, FREQUENCIES, values) for values in (np.log(power), anisotropy))
    return np.asarray(np.exp(logs + tilt * (x**2 - y**2) / (radius**2 + 1e-12)))


@dataclass(frozen=True, kw_only=True)
class NoiseModel(Schema):
    """A value's deviation is its channel's level, times a factor for brightness and one for place.

    The channels' noise is a mix of as many independent components, each with a spectrum of its own.
    """

    prefix = "the noise model's "

    # For each channel: the root mean square deviation, a `Growth` or nothing, how much the log variance
    # varies from place to place, and the channel's shares of the components.
    levels: list[float] = setting()
    growths: list[list[float]] = setting(check=partial(_rows, minimum=None))
    unevenness: list[float] = setting(maximum=10)
    mixing: list[list[float]] = setting(check=partial(_rows, minimum=-1.001, maximum=1.001))
    # For each component: its `Spectrum`, and the expected error of its level as a share of that.
    powers: list[list[float]] = setting(check=partial(_rows, positive=True, maximum=1e6))
    anisotropies: list[list[float]] = setting(check=partial(_rows, minimum=-10, maximum=10))
    errors: list[float] = setting(maximum=1)
    varies_by_slice: bool = setting(False)  # If so, each slice measures a factor of its own.

    def __post_init__(self) -> None:
        super().__post_init__()
        count, nodes = len(self.levels) or 1, {len(FREQUENCIES)}
        lengths = {"growths": {0, 4}, "mixing": {count}, "powers": nodes, "anisotropies": nodes}
        for name in ("levels", "unevenness", "errors", *lengths):
            if len(values := getattr(self, name)) != count:
                raise ValueError(f"{self.prefix}{name} must have {count} entries, not {len(values)}.")
            if name in lengths and not {len(row) for row in values} <= lengths[name]:
                raise ValueError(f"Each entry of {self.prefix}{name} must have {max(lengths[name])} values.")
        if not all(0 <= g[0] <= 3 and g[2] and g[3] > 0 for g in self.growths if g):
            raise ValueError(
                f"{self.prefix}growths need an exponent from 0 to 3, a knee, and a base above 0."
            )
        if count and np.linalg.cond(self.mixing) > 1e6:
            raise ValueError(f"{self.prefix}mixing must be an invertible matrix.")

    @classmethod
    def white(cls, levels: list[float]) -> Self:
        count, nodes = len(levels), len(FREQUENCIES)
        return cls(
            levels=levels,
            growths=[[]] * count,
            unevenness=[0.0] * count,
            mixing=np.eye(count).tolist(),
            powers=[[1.0] * nodes] * count,
            anisotropies=[[0.0] * nodes] * count,
            errors=[0.0] * count,
        )

    @property
    def level(self) -> float:
        return math.hypot(*self.levels) / math.sqrt(len(self.levels))

    def growth(self, channel: int) -> Growth | None:
        return Growth(*self.growths[channel]) if self.growths[channel] else None

    @cached_property
    def spectra(self) -> list[Spectrum]:
        """Of the components."""
        return [Spectrum(*pair) for pair in zip(self.powers, self.anisotropies, strict=True)]

    def spectrum(self, channel: int | None = None) -> Spectrum:
        """Of one channel, or the mean of all."""
        shares = np.square(self.mixing if channel is None else self.mixing[channel : channel + 1]).mean(
            axis=0
        )
        return Spectrum((shares @ self.powers).tolist(), (shares @ self.anisotropies).tolist())

    @property
    def correlation(self) -> NDArray[np.float64]:
        """Between the channels."""
        return np.asarray(np.inner(self.mixing, self.mixing))

    @property
    def peak_power(self) -> float:
        """That of the strongest component, over the power of white and independent noise."""
        return float((np.square(self.mixing).sum(axis=0) * [s.peak_power for s in self.spectra]).max())

    def uniform(self, levels: list[float]) -> Self:
        """With these levels everywhere."""
        count, none = len(levels), [0.0] * len(levels)
        return replace(
            self, levels=levels, growths=[[]] * count, unevenness=none, errors=none, varies_by_slice=False
        )

    def rescaled(self, centre: float, spread: float) -> Self:
        """The model of ``(image - centre) / spread``. Values that overflow become the largest float."""

        def scaled(value: float) -> float:
            return min(max(value / spread, -sys.float_info.max), sys.float_info.max)

        growths = [g and [g[0], scaled(g[1] - centre), scaled(g[2]), g[3]] for g in self.growths]
        return replace(self, levels=[scaled(level) for level in self.levels], growths=growths)

    def for_tile(self, centre: float, spread: float, channels: int) -> Self:
        """In working units. A model from an image with other channels gives all its level and spectrum."""
        if channels != len(self.levels):
            power, anisotropy = self.spectrum()
            plain = self.white([self.level] * channels)
            self = replace(plain, powers=[power] * channels, anisotropies=[anisotropy] * channels)
        low, high = (limit * spread for limit in _LEVEL_RANGE)
        return replace(self, levels=[min(max(x, low), high) for x in self.levels]).rescaled(centre, spread)

    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Field:
        """A field of unit variance with this noise's spectrum and its correlation between channels."""
        model = self if shape[0] == len(self.levels) else self.for_tile(0, 1, shape[0])
        gains = np.sqrt([spectrum.on_grid(*shape[-2:]) for spectrum in model.spectra], dtype=np.float32)
        field = fft.idctn(
            random.standard_normal(shape, np.float32) * gains[:, None], axes=(-2, -1), norm="ortho"
        )
        return mixed(np.array(model.mixing, np.float32), field)

    def describe(self, unit: str = "") -> str:
        """Such as "12 HU, coarse, rising with brightness". The limits choose words, and change no pixel."""
        differ = max(self.levels) > 1.2 * min(self.levels)
        numbers = " / ".join(f"{float(f'{x:.2g}'):g}" for x in (self.levels if differ else [self.level]))
        down, across = self.spectrum().neighbour_correlations()
        knees = [growth[2] for growth in self.growths if growth and growth[3] < 0.7]
        facts = {
            f"{numbers} {unit}".strip() + " by channel" * differ: True,
            "coarse": down + across > 0.5,
            "directional": abs(down - across) > 0.25,
            "rising with brightness": any(knee > 0 for knee in knees),
            "falling with brightness": any(knee < 0 for knee in knees),
            "varying across the image": max(self.unevenness) > 0.3,
            "shared between channels": abs(np.triu(self.correlation, 1)).max() > 0.4,
        }
        return ", ".join(fact for fact, holds in facts.items() if holds)
