"""Damaging an image in a known way, to test a method against the truth."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from napari_restore.engine.layout import Index, Layout, as_array
from napari_restore.engine.recipe import Recipe
from napari_restore.engine.working import MaskedImage, result_type
from napari_restore.numerics.arrays import Mask
from napari_restore.numerics.pyramid import fill
from napari_restore.schema import Schema, checked, fields_by_key, setting
from napari_restore.simulation.damage import photon_noise, random_holes, random_noise
from napari_restore.tasks.psf import checked_psf

DEGRADE = "degrade"  # in a recipe, in place of a task's name
NOISE_KINDS = ("gaussian", "ct")
MASK_KINDS = ("random", "scratches")


@dataclass(frozen=True, kw_only=True, eq=False)
class Damage(Schema):
    """The settings of `degrade`."""

    psf: NDArray[np.float64] | None = setting(None, check=lambda name, psf: checked_psf(name, psf, 2))
    downsample: int = setting(1, minimum=1)
    photons: float | None = setting(None, positive=True, maximum=1e12)
    noise: float = setting(0.0)
    noise_kind: str = setting("gaussian", choices=NOISE_KINDS)
    impulses: float = setting(0.0, maximum=1)
    missing: float = setting(0.0, maximum=0.99)
    mask_kind: str = setting("random", choices=MASK_KINDS)
    channel_axis: int | None = setting(None, minimum=None)
    seed: int = setting(0)

    @classmethod
    def of(cls, settings: dict[str, Any]) -> "Damage":
        return cls(**cls.arguments(settings, f"a setting of {DEGRADE}"))

    @property
    def recipe(self) -> Recipe:
        plain = self.to_mapping() | ({} if self.psf is None else {"psf": self.psf.tolist()})
        return Recipe(DEGRADE, {k: v for k, v in plain.items() if v != fields_by_key(Damage)[k].default})


class _ImageAndMask(NamedTuple):
    image: NDArray[Any]
    mask: NDArray[np.bool_] | None
    """True at the pixels that were removed, if any were."""


class Degraded(_ImageAndMask):
    """It unpacks as the image and the mask."""

    recipe: Recipe


def degrade(
    image: ArrayLike,
    *,
    psf: ArrayLike | None = None,
    downsample: int = 1,
    photons: float | None = None,
    noise: float = 0.0,
    noise_kind: str = "gaussian",
    impulses: float = 0.0,
    missing: float = 0.0,
    mask_kind: str = "random",
    channel_axis: int | None = None,
    seed: int = 0,
) -> Degraded:
    """Blur, downsample, add noise, add impulses and remove pixels, in that order and slice by slice.

    The result is floating point, in the image's units, and not clipped. NaN and CT padding stay as they are.
    It unpacks as ``image, mask``. With its ``recipe``, ``apply`` repeats the damage.

    Parameters
    ----------
    psf
        Blur with this kernel, as ``deblur`` takes it. Borders reflect.
    downsample
        Replace square blocks of this side by their means. Rows and columns that fill no block are dropped.
    photons
        Add Poisson noise, with this mean count at the brightest value of the whole image. No photons arrive
        at 0, or at the lowest value if that is negative. ``noise`` is added afterwards, as read noise is.
    noise, noise_kind
        The standard deviation, and ``"gaussian"`` for white noise or ``"ct"`` for that of a simulated scan.
    impulses
        The share of values that become the lowest or the highest: 0 and 255 in an 8-bit image.
    missing, mask_kind
        The share of pixels that are set to the lowest value and marked in ``mask``: ``"random"`` ones,
        or ``"scratches"``.
    seed
        The same seed gives the same damage.

    Examples
    --------
    >>> damaged, mask = degrade(np.ones((64, 64)), downsample=2, noise=0.1, missing=0.25)
    >>> damaged.shape, round(float(mask.mean()), 1) in (0.2, 0.3)
    ((32, 32), True)
    """
    damage = Damage.of({key: value for key, value in locals().items() if key != "image"})
    return _apply_damage(damage, as_array("image", image))


def _slices(layout: Layout, source: Any) -> Iterator[tuple[Index, NDArray[Any], NDArray[Any], Mask]]:
    """Each slice's index, its channels with and without alpha, and which of its pixels are data."""
    for index in np.ndindex(layout.stack_shape):
        whole = layout.read(source, index).astype(result_type(source.dtype))
        colours = whole[: 3 if layout.has_alpha else None]
        known = MaskedImage.classify(colours).known
        yield index, whole, colours, np.ones(whole.shape[1:], bool) if known is None else known


def _photon_range(layout: Layout, source: Any) -> tuple[float, float]:
    """The values of no light and of the most. One detector takes all slices, so they share these."""
    data = (colours[:, known] for _, _, colours, known in _slices(layout, source) if known.any())
    extremes = [float(end) for values in data for end in (values.min(), values.max())] or [0.0]
    return min(0.0, *extremes), max(extremes)


def _apply_damage(damage: Damage, source: Any) -> Degraded:
    layout = Layout.of(source.shape, damage.channel_axis, volume=False)
    side = checked("downsample", damage.downsample, int, maximum=min(layout.spatial_shape))
    kernel, impulses, random = damage.psf, damage.impulses, np.random.default_rng(damage.seed)
    dark, bright = _photon_range(layout, source) if damage.photons else (0.0, 0.0)
    plane = tuple(size // side for size in layout.spatial_shape)
    shape = [*layout.stack_shape, *plane]
    mask = np.zeros(shape, bool) if damage.missing else None
    if layout.channel_axis is not None:
        shape.insert(layout.channel_axis, layout.channels)
    damaged = np.empty(shape, result_type(source.dtype))
    for index, whole, colours, known in _slices(layout, source):
        small = whole[:, :, ::side, ::side][:, :, : plane[0], : plane[1]].copy()
        values = colours if known.all() else fill(colours, known)
        low, high = (0, 255) if source.dtype == np.uint8 else (values.min(), values.max())
        if kernel is not None:
            values = ndimage.convolve(values, (kernel / kernel.sum())[None, None], mode="reflect")
        values = _blocks(values, side).mean(axis=(-3, -1))
        known = np.asarray(_blocks(known, side).all(axis=(-3, -1)))
        if damage.photons and bright > dark:
            values += photon_noise(values - dark, (bright - dark) / damage.photons, random)
        if damage.noise:
            values += random_noise(values, damage.noise, damage.noise_kind, random)
        if impulses:
            draw = random.random(values.shape)
            values[draw < impulses], values[draw < impulses / 2] = high, low
        if mask is not None:
            mask[index] = random_holes(plane, damage.missing, damage.mask_kind, random) & known[0]
            values[:, 0, mask[index]] = low
        np.copyto(small[: len(values)], values, where=known)
        damaged[layout.selector(index)] = layout.arrange(small)
    result = Degraded(damaged, mask)
    result.recipe = damage.recipe
    return result


def _blocks(array: NDArray[Any], side: int) -> NDArray[Any]:
    height, width = (size // side for size in array.shape[-2:])
    return array[..., : height * side, : width * side].reshape(*array.shape[:-2], height, side, width, side)
