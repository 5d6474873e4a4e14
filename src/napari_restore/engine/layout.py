"""Which axes of an array are the stack's, the channels' and the spatial ones that are solved together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_restore.numerics.arrays import Box
from napari_restore.schema import checked

Index = tuple[int, ...]


def as_array(name: str, value: Any) -> Any:
    """Check that ``value`` holds real numbers, leaving a lazy array unread."""
    if not (hasattr(value, "shape") and isinstance(getattr(value, "dtype", None), np.dtype)):
        try:
            value = np.asarray(value)
        except ValueError as error:
            raise TypeError(f"{name} must be a rectangular array of numbers: {error}") from None
    if value.dtype.kind == "c":
        raise TypeError(f"{name} is complex. Pass its magnitude, or its two parts as channels.")
    if value.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of numbers, not of {value.dtype}.")
    return value


def _is_noisy(values: NDArray[Any]) -> bool:
    """Opacity is constant or changes smoothly. In noise, about two values of three are a peak or a dip."""
    rising, falling = values[..., 1:] > values[..., :-1], values[..., 1:] < values[..., :-1]
    turns = (rising[..., 1:] & falling[..., :-1]) | (falling[..., 1:] & rising[..., :-1])
    return bool(turns.sum() > 0.02 * values.size)


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    channel_axis: int | None
    dimensions: int  # spatial: 2 or 3

    @classmethod
    def of(cls, shape: Sequence[int], channel_axis: int | None, volume: bool) -> "Layout":
        shape, dimensions = tuple(shape), 3 if volume else 2
        needed = dimensions + (channel_axis is not None)
        if len(shape) < needed:
            reasons = ["volume=True"] * volume + ["a channel_axis"] * (channel_axis is not None)
            context = f" with {' and '.join(reasons)}" if reasons else ""
            raise ValueError(f"image needs at least {needed} axes{context}, but its shape is {shape}.")
        if 0 in shape:
            raise ValueError(f"image is empty: its shape is {shape}.")
        if channel_axis is not None:
            channel_axis = checked(
                "channel_axis", channel_axis, int, minimum=-len(shape), maximum=len(shape) - 1
            )
            channel_axis %= len(shape)
        return cls(shape, channel_axis, dimensions)

    @cached_property
    def pixel_shape(self) -> tuple[int, ...]:
        """The shape without the channel axis, which masks have."""
        return tuple(size for axis, size in enumerate(self.shape) if axis != self.channel_axis)

    @property
    def stack_shape(self) -> tuple[int, ...]:
        return self.pixel_shape[: -self.dimensions]

    @property
    def spatial_shape(self) -> tuple[int, ...]:
        return self.pixel_shape[-self.dimensions :]

    @property
    def channels(self) -> int:
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    def enlarged(self, factors: Sequence[float]) -> tuple[int, ...]:
        """The array's shape with its last three pixel axes multiplied, to the nearest whole number."""
        shape = list(self.shape)
        axes = [axis for axis in range(len(shape)) if axis != self.channel_axis]
        for axis, factor in zip(axes[::-1], factors[::-1], strict=False):
            shape[axis] = math.floor(shape[axis] * factor + 0.5)
        return tuple(shape)

    @property
    def has_alpha(self) -> bool:
        """Four channels on the last axis are RGBA, as in napari and scikit-image."""
        return self.channel_axis == len(self.shape) - 1 and self.channels == 4

    @property
    def _channel_axis_in_tile(self) -> int:
        return max((self.channel_axis or 0) - len(self.stack_shape), 0)

    def within_tile(self, box: Box) -> Box:
        """``box`` as an index into a tile that has the array's order of axes."""
        axis = self._channel_axis_in_tile
        return box if self.channel_axis is None else (*box[:axis], slice(None), *box[axis:])

    def selector(self, index: Index, box: Box = ()) -> tuple[int | slice, ...]:
        """Where the slice or volume ``index``, or a box within it, lies in the array."""
        key: list[int | slice] = [*index, *(box or [slice(None)] * self.dimensions)]
        if self.channel_axis is not None:
            key.insert(self.channel_axis, slice(None))
        return tuple(key)

    def read(self, image: Any, index: Index, box: Box = ()) -> NDArray[Any]:
        """That part as (channel, plane, row, column). What a masked array hides becomes NaN."""
        tile = image[self.selector(index, box)]
        if np.ma.is_masked(tile):
            tile = tile.astype(np.result_type(tile.dtype, np.float32)).filled(np.nan)
        tile = np.asarray(tile)
        tile = tile[None] if self.channel_axis is None else np.moveaxis(tile, self._channel_axis_in_tile, 0)
        return tile if self.dimensions == 3 else tile[:, None]

    def arrange(self, tile: NDArray[Any]) -> NDArray[Any]:
        """Give a tile the order of axes that it has in the array."""
        tile = tile if self.dimensions == 3 else tile[:, 0]
        return tile[0] if self.channel_axis is None else np.moveaxis(tile, 0, self._channel_axis_in_tile)

    def checked_mask(self, name: str, mask: Any) -> Any:
        """A mask may cover every pixel, or the last axes only, and then serves all slices alike."""
        mask = as_array(name, mask)
        shape = tuple(mask.shape)
        if self.channel_axis is not None and shape == self.shape:
            return (np.asarray(mask) != 0).any(axis=self.channel_axis)
        if len(shape) < 2 or shape != self.pixel_shape[-len(shape) :]:
            raise ValueError(f"{name} has shape {shape}, the image {self.pixel_shape}. Make them equal.")
        return mask

    def checked_noise_map(self, noise: Any) -> Any:
        """A view with the image's shape. A map without the channel axis serves all channels."""
        noise = as_array("noise", noise)
        if noise.shape == self.shape:
            return noise
        noise = noise if hasattr(noise, "__array_function__") else np.asarray(noise)
        if self.channel_axis is not None and noise.shape == self.pixel_shape[-noise.ndim :]:
            noise = np.broadcast_to(noise, self.pixel_shape)[(slice(None),) * self.channel_axis + (None,)]
        try:
            return np.broadcast_to(noise, self.shape)
        except ValueError:
            raise ValueError(
                f"noise has shape {noise.shape}, which does not fit the image's {self.shape}. "
                "Give one value, one for each channel, or a map with the image's shape."
            ) from None

    def warnings(self, tile: NDArray[Any]) -> list[str]:
        """About axes that may have been misunderstood, given the values of one tile."""
        if (
            self.channel_axis is None
            and len(self.shape) > 2
            and self.shape[-1] in (3, 4)
            and min(self.shape[-3:-1]) > 4
        ):
            return [
                f"The last axis has length {self.shape[-1]}, like the colours of an RGB picture, but it was "
                "taken for columns. If it holds colours or channels, pass channel_axis=-1."
            ]
        if self.has_alpha and _is_noisy(tile[3]):
            return [
                "The fourth channel was taken for alpha and left unchanged, but it looks like an image. "
                "To restore it too, move the channels to the first axis and pass channel_axis=0."
            ]
        return []

    def read_mask(self, mask: Any, index: Index, box: Box) -> NDArray[np.bool_]:
        extra = max(len(mask.shape) - self.dimensions, 0)
        marked = np.ascontiguousarray(mask[(*index[len(index) - extra :], *box[-len(mask.shape) :])]) != 0
        shape = (1, *(side.stop - side.start for side in box))[-3:]
        return marked.reshape(shape) if marked.size == math.prod(shape) else np.tile(marked, (shape[0], 1, 1))

    def relative_spacing(self, spacing: Sequence[float] | None) -> tuple[float, ...]:
        """The spacing along the spatial axes, in units of the smallest: only their ratios matter."""
        if spacing is None:
            return (1.0,) * self.dimensions
        if not self.dimensions <= len(spacing) <= max(len(self.pixel_shape), self.dimensions):
            raise ValueError(
                f"spacing needs a value for each of the last {self.dimensions} axes, not {tuple(spacing)}."
            )
        sizes = spacing[-self.dimensions :]
        return tuple(size / min(sizes) for size in sizes)
