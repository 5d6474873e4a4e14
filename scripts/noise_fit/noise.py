"""Simulated pairs of a noisy image and its truth, with noise of many kinds."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft, ndimage

from napari_restore.simulation.tomography import ct_noise
from noise_fit import scenes
from noise_fit.scenes import crop, frequencies, log_uniform, random_field


class Pair(NamedTuple):
    noisy: np.ndarray
    clean: np.ndarray
    has_floor: bool = False  # as a magnitude image has


def filtered(image, gain):
    return fft.irfft2(fft.rfft2(image) * gain.astype("f4"), image.shape)


def random_power(rng, side):
    """With a mean of 1: white, grain, a long tail, a ramp, a sharp cut, or a sum of those."""
    (y, x), total = frequencies(side), 0
    for _ in range(rng.choice([1, 2, 3], p=[0.55, 0.35, 0.1])):
        stretch = log_uniform(rng, 0.3, 3.3) if rng.random() < 0.2 else 1
        turn = rng.choice([0, rng.uniform(0, np.pi)])
        f = np.hypot(
            (y * np.cos(turn) + x * np.sin(turn)) * stretch, (x * np.cos(turn) - y * np.sin(turn)) / stretch
        )
        grain = np.exp(-((2 * np.pi * log_uniform(rng, 0.35, rng.choice([1.3, 1.3, 3])) * f) ** 2))
        kind = rng.random()
        if kind < 0.17:
            power = np.ones_like(f)
        elif kind < 0.5:
            power = grain
        elif kind < 0.7:
            power = (1 + (f / log_uniform(rng, 0.04, 0.3)) ** 2) ** -rng.uniform(
                0.6, 2
            ) * grain ** rng.choice([0, 1])
        elif kind < 0.94:
            cut = (f / log_uniform(rng, 0.12, 0.7)) ** rng.uniform(1.5, 3.5)
            power = (f + log_uniform(rng, 0.003, 0.1)) ** rng.uniform(0.6, 1.5) * np.exp(-cut)
        else:
            power = 1 / (1 + (f / rng.uniform(0.1, 0.45)) ** 16)
        total = total + power / power.mean() * log_uniform(rng, 0.08, 1)
    return total / total.mean()


def _place_factor(rng, side):
    kind, field = rng.random(), random_field(rng, side, rng.uniform(2.6, 4))
    if kind < 0.25:
        return np.where(field > rng.uniform(-0.7, 0.7), log_uniform(rng, 1.3, 4), 1)
    return np.exp(rng.uniform(0.08, 0.45) * field)


def _clipped(rng, pair):
    """As by a detector's range or a display window, and often rounded to whole numbers."""
    noisy, clean, _ = pair
    level = (noisy - clean).std()
    if rng.random() < 0.18:
        low, high = np.quantile(clean, (rng.uniform(0, 0.5) ** 2, 1 - rng.uniform(0, 0.5) ** 2))
        low, high = (
            low - rng.uniform(0, 1) * level,
            max(high, low + 4 * level) if rng.random() < 0.5 else np.inf,
        )
        noisy, clean = noisy.clip(low, high), clean.clip(low, high)
    if rng.random() < 0.25 and level:
        step = level * log_uniform(rng, 0.1, 2)
        noisy = np.round(noisy / step) * step
    return pair._replace(noisy=noisy, clean=clean)


def _through_jpeg(image, quality, **options):
    file = io.BytesIO()
    Image.fromarray((255 * image).round().clip(0, 255).astype("u1")).save(
        file, "JPEG", quality=quality, **options
    )
    return np.asarray(Image.open(file), "f4") / 255


class Simulator:
    """Draws pairs from a stock of scenes. ``family`` makes all the general scenes, if given."""

    def __init__(self, rng, count, family=None):
        self.rng = rng
        self.scenes = [scenes.normalised((family or scenes.any_scene)(rng)) for _ in range(count)]
        few = range(max(count // 12, 1))
        self.specimens = [scenes.normalised(scenes.fluorescence(rng)) for _ in range(4 * len(few))]
        self.uptakes = [scenes.uptake(rng).astype("f4") for _ in few]
        bodies = [scenes.body(rng) for _ in few]
        sizes = (rng.uniform(0.5, 1.6) for _ in few)
        self.scans = [
            np.dstack([body, ct_noise(body, 1, pixel_size=size, seed=int(rng.integers(2**31)))])
            for body, size in zip(bodies, sizes, strict=True)
        ]

    def _pick(self, stock, side):
        return np.ascontiguousarray(crop(self.rng, stock[self.rng.integers(len(stock))], side))

    def _normal(self, side):
        return self.rng.standard_normal((side, side), np.float32)

    def _level(self):
        return log_uniform(self.rng, *((0.012, 0.2) if self.rng.random() < 0.75 else (0.002, 0.03)))

    def white(self, side):
        clean = self._pick(self.scenes, side)
        factor = _place_factor(self.rng, side) if self.rng.random() < 0.2 else 1
        return _clipped(self.rng, Pair(clean + self._level() * factor * self._normal(side), clean))

    def nearly_clean(self, side):
        clean = self._pick(self.scenes, side)
        return Pair(
            clean + self.rng.choice([0, 1, 1]) * log_uniform(self.rng, 3e-4, 5e-3) * self._normal(side), clean
        )

    def coloured(self, side):
        rng, clean = self.rng, self._pick(self.scenes, side)
        power, kind = random_power(rng, side), rng.random()
        noise = self._level() * filtered(self._normal(side), np.sqrt(power))
        if kind < 0.15:
            noise = noise * _place_factor(rng, side)
        elif kind < 0.4:
            variance = (clean + log_uniform(rng, 0.01, 0.6)) ** rng.choice([1, 1, 1, 2])
            noise = noise * np.sqrt(variance / variance.mean())
        return _clipped(rng, Pair(clean + noise, clean))

    def enlarged(self, side):
        """Interpolation or a filter has smoothed the scene and its noise alike."""
        rng, factor = self.rng, log_uniform(self.rng, 1.15, 5.5)
        pair = rng.choice([self.white, self.white, self.photons])(min(int(side / factor) + 4, 280))[:2]
        method = rng.choice([Image.BILINEAR, Image.BICUBIC, Image.LANCZOS])
        size = (int(len(pair[0]) * factor),) * 2
        return Pair(
            *(np.asarray(Image.fromarray(x.astype("f4")).resize(size, method))[:side, :side] for x in pair)
        )

    def photons(self, side):
        rng = self.rng
        clean = self._pick(self.specimens if rng.random() < 0.6 else self.scenes, side)
        peak = log_uniform(rng, 2, rng.choice([100, 3000]))
        clean = peak * (clean + log_uniform(rng, 3e-4, 0.4))
        noise = (rng.poisson(clean) - clean).astype("f4")
        if rng.random() < 0.2:  # A photomultiplier's gain varies from photon to photon.
            noise += 0.6 * np.sqrt(noise + clean + 1e-3) * self._normal(side)
        if rng.random() < 0.35:  # as by a scintillator, demosaicing or a slow amplifier
            power = random_power(rng, side)
            noise = filtered(noise, np.sqrt(power))
        if rng.random() < 0.6:
            noise += log_uniform(rng, 0.05, 1.5) * noise.std() * self._normal(side)
        return _clipped(rng, Pair(clean + noise, clean))

    def speckle(self, side):
        rng, looks = self.rng, log_uniform(self.rng, 1.5, 200)
        clean = self._pick(self.scenes, side) + log_uniform(rng, 0.003, 0.3)
        factor = rng.gamma(looks, 1 / looks, clean.shape).astype("f4")
        return Pair(
            clean * ndimage.gaussian_filter(factor, rng.choice([0, 1]) * rng.uniform(0.4, 1.5, 2)), clean
        )

    def ct(self, side):
        """The simulated scanner's kernel is made softer or sharper, and the field of view smaller."""
        rng, (y, x) = self.rng, frequencies(side)
        clean, noise = np.moveaxis(self._pick(self.scans, side), -1, 0)
        f = np.hypot(y, x)
        gain = (1 + rng.choice([0, 1]) * log_uniform(rng, 1, 30) * f**2) / (
            1 + (f / rng.uniform(0.18, 0.6)) ** 6
        )
        noise = filtered(noise, gain)
        noise *= log_uniform(rng, 4, 90) / noise.std()
        lowest, highest = (-1024, 3071) if rng.random() < 0.8 else (rng.uniform(-300, -150), 400)
        lowest -= 500 * (rng.random() < 0.3)
        return Pair((clean + noise).clip(lowest, highest), clean.clip(lowest, highest))

    def pet(self, side):
        """Iterative reconstruction gives noise that grows with the uptake. A Gaussian filter follows."""
        rng = self.rng
        activity = ndimage.gaussian_filter(self._pick(self.uptakes, side), rng.uniform(0.4, 1.3))
        shape = activity ** rng.uniform(0.3, 1) * log_uniform(rng, 0.5, 200)
        noise = activity * (rng.gamma(shape) / shape - 1)
        f = np.hypot(*frequencies(side))
        noise = filtered(noise.astype("f4"), np.minimum(f / rng.uniform(0.01, 0.2) + 0.2, 1) ** 0.5)
        width = log_uniform(rng, 0.5, 2.2)
        return Pair(
            *(ndimage.gaussian_filter(image, width).clip(0) for image in (activity + noise, activity))
        )

    def mr(self, side):
        """The magnitude of complex data. Its truth is the expected magnitude, floor included."""
        rng, (y, x) = self.rng, np.meshgrid(*[fft.fftfreq(side)] * 2, indexing="ij", sparse=True)
        inside = random_field(rng, side, 3) > rng.uniform(-1.5, 0.3)
        scene = inside * (self._pick(self.scenes, side) + rng.uniform(0, 0.6))
        level = log_uniform(rng, 0.008, 0.25)
        noise = level * (self._normal(side) + 1j * self._normal(side))
        if rng.random() < 0.5:  # zero-filling
            rows, columns = rng.uniform(0.22, 0.5) * np.array([1, rng.choice([1, 1, 0.75])])
            kept = (abs(y) < rows) & (abs(x) < columns) if rng.random() < 0.7 else np.hypot(y, x) < rows
            scene, noise = (fft.ifft2(fft.fft2(image) * kept) for image in (scene, noise))
            level *= kept.mean() ** 0.5
        factor = np.exp(0.25 * random_field(rng, side, 3.5)) if rng.random() < 0.25 else 1
        squares, variance = abs(scene) ** 2, (level * factor) ** 2
        expected = np.sqrt(squares + variance * (1 + (np.pi / 2 - 1) / (1 + squares / variance / 2)))
        return Pair(abs(scene + factor * noise), expected, bool((~inside).mean() > 0.05))

    def jpeg(self, side):
        clean = 0.1 + 0.8 * self._pick(self.scenes, side)
        noisy = clean + log_uniform(self.rng, 0.012, 0.1) * self._normal(side)
        return Pair(_through_jpeg(noisy, int(self.rng.uniform(70, 98))), clean)

    def colour_camera(self, side):
        """A Bayer sensor and its processing: demosaicing, colour, gamma, noise reduction and often JPEG."""
        rng = self.rng
        if rng.random() < 0.5:
            scene = crop(rng, scenes.colour_picture(rng), side)
        else:
            tints = rng.normal(0, 0.12, (2, 3))
            scene = self._pick(self.scenes, side)[..., None] * (1 + tints[0])
            scene = scene + self._pick(self.scenes, side)[..., None] * tints[1]
        light = ndimage.gaussian_filter(
            scene.clip(0.02, 1).astype("f4") ** 2.2, (*[rng.uniform(0.3, 1.3)] * 2, 0)
        )
        sites = np.zeros((side, side, 3), "f4")
        sites[::2, ::2, 0] = sites[1::2, ::2, 1] = sites[::2, 1::2, 1] = sites[1::2, 1::2, 2] = 1
        raw, balance = (
            (light * sites).sum(axis=-1),
            sites @ np.array([rng.uniform(1, 2.3), 1, rng.uniform(1, 2)]),
        )
        gain, saturation = log_uniform(rng, 1e-4, 1.5e-2), rng.uniform(1, 1.8)
        noise = np.sqrt(gain * balance * (raw + log_uniform(rng, 0.002, 0.05))) * self._normal(side)
        chroma_width, luma_width = rng.choice([0.1, 1, 1]) * log_uniform(rng, 0.7, 3), rng.uniform(0.2, 0.9)
        sharpening, smooth = rng.uniform(0, 1), ndimage.gaussian_filter

        def interpolated(samples, where):
            return smooth(samples * where, 0.6) / smooth(where, 0.6)

        def develop(mosaic):
            green = np.where(sites[..., 1], mosaic, interpolated(mosaic, sites[..., 1]))
            red, blue = (interpolated(mosaic - green, sites[..., c]) for c in (0, 2))
            colours = green[..., None] + saturation * np.dstack([red, 0 * red, blue])
            colours = (colours.clip(0, 1) + 0.004) ** (1 / 2.2)
            luma = colours @ np.array([0.3, 0.59, 0.11], "f4")
            chroma = smooth(colours - luma[..., None], (chroma_width, chroma_width, 0))
            luma = smooth(luma, luma_width)
            return (luma + sharpening * (luma - smooth(luma, 1.2)))[..., None] + chroma

        noisy, clean = develop((raw + noise).astype("f4")).clip(0, 1), develop(raw).clip(0, 1)
        if rng.random() < 0.6:
            noisy = _through_jpeg(noisy, int(rng.uniform(88, 100)), subsampling=int(rng.integers(3)))
        return Pair(noisy, clean)

    def camera(self, side):
        """One channel, the luminance, or a difference of colours."""
        mixes = [*np.eye(3), np.ones(3), np.ones(3), [1, 0, -1], [1, -2, 1]]
        mix = np.array(mixes[self.rng.integers(len(mixes))])
        mix = mix + self.rng.normal(0, 0.08, 3) * (mix.min() < 0)
        return Pair(*(image @ mix for image in self.colour_camera(side)[:2]))

    def volume(self, side, depth=8):
        """A scene that drifts and changes from slice to slice, each with noise of its own."""
        rng, steps = self.rng, np.arange(depth) - depth // 2
        first, second = (self._pick(self.scenes, 2 * side) for _ in range(2))
        drift, change = rng.normal(size=2) * log_uniform(rng, 0.15, 2), log_uniform(rng, 0.005, 0.3)
        planes = (ndimage.shift(first, z * drift, order=1) + np.sin(z * change) * second for z in steps)
        clean = np.array(list(planes), "f4")[:, side // 2 : -side // 2, side // 2 : -side // 2]
        gain = self._level() * np.sqrt(random_power(rng, side)) ** rng.choice([0, 1])
        return Pair(clean + [filtered(self._normal(side), gain) for _ in steps], clean)

    def draw(self, side, kind=None):
        noisy, clean, has_floor = getattr(self, kind or any_kind(self.rng))(side)
        return Pair(np.ascontiguousarray(noisy, "f4"), np.ascontiguousarray(clean, "f4"), has_floor)


KINDS = {
    "white": 0.18,
    "nearly_clean": 0.035,
    "coloured": 0.24,
    "enlarged": 0.04,
    "photons": 0.17,
    "speckle": 0.045,
    "ct": 0.08,
    "pet": 0.05,
    "mr": 0.045,
    "jpeg": 0.02,
    "camera": 0.095,
}
GENERAL_KINDS = ("white", "coloured", "enlarged", "speckle", "jpeg", "mr")  # those that take any scene


def any_kind(rng):
    return rng.choice(list(KINDS), p=list(KINDS.values()))
