"""The description of noise in recipes of formats 1 and 2. It is applied under ``reuse``, and never made."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from napari_restore.estimation.noise_model import NoiseModel
from napari_restore.numerics.arrays import Field
from napari_restore.schema import Schema, checked, setting

PHOTONS, SPECKLE = 0.5, 1.0
WHITE = (1.0,) * 6
SIDE = 8  # of the patches, whose cosine spectra are summed into rings and those into bands
RINGS = np.arange(2 * SIDE - 1)
RING_SIZES = SIDE - abs(RINGS - (SIDE - 1))
BANDS = np.array([0, 0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 5, 5])
BAND_SIZES = np.bincount(BANDS[1:], RING_SIZES[1:])
_LARGEST_LEVEL = 1e3  # In working units. More changes nothing, and its square could overflow.


class BandNoise(NamedTuple):
    level: float  # standard deviation
    correlation: float = 0.0  # from 0 for white noise to 1 for that of a CT reconstruction
    spectrum: Sequence[float] = WHITE  # power in six bands from low to high frequency, over level^2
    width: int = 1  # The spectrum is that of the means of blocks with this side.

    def power_at(self, y: NDArray[Any], x: NDArray[Any]) -> NDArray[np.float64]:
        """The relative power at frequencies in cycles per pixel, interpolated between the bands."""
        ring = 2 * SIDE * self.width * (abs(y) + abs(x))
        centres = np.bincount(BANDS[1:], (RINGS * RING_SIZES)[1:]) / BAND_SIZES
        inside = self.width * np.maximum(abs(y), abs(x)) <= 0.5
        return np.exp(np.interp(ring, centres, np.log(np.maximum(self.spectrum, 1e-12)))) * inside

    def autocorrelation(self) -> NDArray[np.float64]:
        """Between pixels, by their offset from the middle of the array. It is positive definite."""
        reach = min(5 * self.width, 15)
        frequencies = np.fft.fftfreq(8 * reach)
        values = np.fft.ifft2(self.power_at(frequencies[:, None], frequencies)).real
        offsets = np.arange(-reach, reach + 1)
        taper = 1 - abs(offsets) / (reach + 1)  # Cutting it off abruptly would give negative powers.
        return np.asarray(values[np.ix_(offsets, offsets)] / values[0, 0] * np.outer(taper, taper))

    def variance_after(self, response: Callable[[NDArray[np.float64], NDArray[np.float64]], Any]) -> float:
        """The variance left by a filter, given its gain at frequencies (y, x) in cycles per pixel."""
        frequencies = np.arange(SIDE) / (2 * SIDE)
        power = np.asarray(self.spectrum)[BANDS[np.add.outer(np.arange(SIDE), np.arange(SIDE))]]
        weights = np.r_[0.5, np.ones(SIDE - 2), 1.5] / SIDE
        gains = np.broadcast_to(response(frequencies[:, None], frequencies[None, :]), power.shape)
        return float(self.level**2 * (power * gains**2 * np.outer(weights, weights)).sum())


class NoiseCurve(NamedTuple):
    """The deviation is 1 at ``reference``. It stops falling at ``quietest``, the last value measured."""

    exponent: float
    zero: float
    quietest: float
    reference: float

    def rescaled(self, centre: float, spread: float) -> "NoiseCurve":
        return NoiseCurve(self.exponent, *((value - centre) / spread for value in self[1:]))

    def deviation(self, brightness: Field) -> Field:
        scale = self.reference - self.zero
        distance = np.maximum((brightness - self.zero) / scale, (self.quietest - self.zero) / scale)
        return np.sqrt(distance) if self.exponent == PHOTONS else distance

    def stabiliser(self, level: float) -> "Stabiliser":
        """For noise whose deviation at the reference is ``level``."""
        scale = self.reference - self.zero
        shift = 3 / 8 * level**2 / scale if self.exponent == PHOTONS else 0.0  # Anscombe's 3/8 of a count
        knee = ((self.quietest - self.zero) / 4 + shift) / (scale + shift)
        return Stabiliser(self.exponent, self.zero - shift, scale + shift, knee)


class Stabiliser(NamedTuple):
    """A transform of ``t = (value - zero) / scale`` with slope 1 at t = 1. Below ``knee`` it is linear."""

    exponent: float
    zero: float
    scale: float
    knee: float

    def _curved(self, t: Any) -> Any:
        return 2 * np.sqrt(t) - 2 if self.exponent == PHOTONS else np.log(t)

    def forward(self, values: Field) -> Field:
        t = (values - self.zero) / self.scale
        above = np.maximum(t, self.knee)
        return np.asarray((self._curved(above) + (t - above) / self.knee**self.exponent) * self.scale)

    def inverse(self, values: Field) -> Field:
        s = values / self.scale
        above = np.maximum(s, float(self._curved(self.knee)))
        t = np.square(above / 2 + 1) if self.exponent == PHOTONS else np.exp(np.minimum(above, 60))
        return np.asarray((t + (s - above) * self.knee**self.exponent) * self.scale + self.zero)

    def bias_shape(self, values: Field) -> Field | None:
        """How the bias of the inverse varies with brightness. None: it does not."""
        return None if self.exponent == PHOTONS else np.maximum((values - self.zero) / self.scale, self.knee)


def _checked_curves(name: str, value: Any) -> list[list[float]]:
    if not isinstance(value, list):
        raise TypeError(f"{name} must be a list with one entry for each channel, not {value!r}.")
    curves = [checked(name, curve, list[float], minimum=None) for curve in value]
    for curve in filter(None, curves):
        if (
            len(curve) != 4
            or curve[0] not in (PHOTONS, SPECKLE)
            or (curve[2] - curve[1]) * (curve[3] - curve[1]) <= 0
        ):
            raise ValueError(
                f"Each of {name} must be empty, or hold an exponent of 0.5 or 1, a zero, and two values on "
                f"one side of it, not {curve}."
            )
    return curves


@dataclass(frozen=True, kw_only=True)
class Format2Noise(Schema):
    """The deviation of a value is its channel's level, times a factor for brightness and one for place."""

    prefix = "the noise model's "

    levels: list[float] = setting()  # a typical standard deviation in each channel
    correlation: float = setting(0.0, maximum=1)  # This and the next two are the grain, as in `BandNoise`.
    spectrum: list[float] = setting()
    width: int = setting(1, minimum=1, maximum=64)
    like_ct: bool = setting(False)
    curves: list[list[float]] | None = setting(None, check=_checked_curves)  # a `NoiseCurve` or [] for each
    channel_correlation: list[float] | None = setting(None, minimum=-1.001, maximum=1.001)  # row after row
    # If either holds, each tile measures its own factor for place, against the floors of its channels.
    varies_in_plane: bool = setting(False)
    varies_by_slice: bool = setting(False)
    floors: list[float] | None = setting(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.levels)
        lengths = {"spectrum": len(WHITE), "curves": count, "floors": count, "channel_correlation": count**2}
        for name, length in {"levels": count or 1, **lengths}.items():
            if (values := getattr(self, name)) is not None and len(values) != length:
                raise ValueError(f"{self.prefix}{name} must have {length} values, not {len(values)}.")

    @property
    def level(self) -> float:
        return math.hypot(*self.levels) / math.sqrt(len(self.levels))

    @property
    def noise(self) -> BandNoise:
        return BandNoise(self.level, self.correlation, self.spectrum, self.width)

    @property
    def follows_brightness(self) -> bool:
        return any(self.curves or ())

    def curve(self, channel: int) -> NoiseCurve | None:
        return NoiseCurve(*self.curves[channel]) if self.curves and self.curves[channel] else None

    @property
    def correlation_matrix(self) -> NDArray[np.float64] | None:
        values = self.channel_correlation
        return None if values is None else np.reshape(values, (len(self.levels), -1))

    @property
    def peak_power(self) -> float:
        between = self.correlation_matrix
        return max(self.spectrum[1:]) * (1 if between is None else float(np.linalg.eigvalsh(between).max()))

    def rescaled(self, centre: float, spread: float) -> Self:
        """The model of ``(image - centre) / spread``."""
        curves = [self.curve(channel) for channel in range(len(self.levels))]
        return replace(
            self,
            levels=[level / spread for level in self.levels],
            floors=self.floors and [floor / spread for floor in self.floors],
            curves=self.curves and [list(c.rescaled(centre, spread)) if c else [] for c in curves],
        )

    def for_tile(self, centre: float, spread: float, channels: int) -> Self:
        """In working units. A recipe from an image with other channels gives all its typical level."""
        if channels != len(self.levels):
            plain = dict.fromkeys(("curves", "floors", "channel_correlation"))
            self = replace(self, levels=[self.level] * channels, **plain)  # type: ignore[arg-type]
        limited = [min(level, _LARGEST_LEVEL * spread) for level in self.levels]
        return replace(self, levels=limited).rescaled(centre, spread)

    def sample(self, shape: tuple[int, ...], random: np.random.Generator) -> Field:
        """A field of unit variance with this noise's grain and its correlation between channels."""
        field = random.standard_normal(shape, np.float32)
        if self.correlation:
            frequencies = [np.arange(size) / (2 * size) for size in shape[-2:]]
            power = self.noise.power_at(frequencies[0][:, None], frequencies[1])
            gains = np.sqrt(power / (power.mean() + 1e-30)).astype(np.float32)
            field = fft.idctn(field * gains, axes=(-2, -1), norm="ortho")
        if (matrix := self.correlation_matrix) is not None and len(matrix) == shape[0]:
            variances, directions = np.linalg.eigh(matrix)
            root = directions * np.sqrt(variances.clip(0)) @ directions.T
            field = np.tensordot(root.astype(np.float32), field, 1)
        return field

    def describe(self, unit: str = "") -> str:
        return f"{float(f'{self.level:.2g}'):g} {unit}".strip()


AnyNoiseModel = NoiseModel | Format2Noise


def checked_noise_model(name: str, value: Any) -> AnyNoiseModel:
    """A recipe's model, of any format."""
    is_old = isinstance(value, Format2Noise) or (isinstance(value, dict) and "spectrum" in value)
    return Format2Noise.nested(name, value) if is_old else NoiseModel.nested(name, value)
