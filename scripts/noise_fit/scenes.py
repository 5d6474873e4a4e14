"""Clean scenes from 0 to 1: drawings, and those of scikit-image's pictures that are free of copyright."""

from functools import cache

import numpy as np
from scipy import fft, ndimage, spatial
from skimage import data, draw, transform

from napari_restore.numerics import psf

SIDE = 288
COLOUR = ("astronaut", "chelsea", "coffee", "immunohistochemistry", "rocket")
TEXTURES = ("brick", "grass", "gravel")
GREY = ("camera", "camera", "cell", "coins")


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def frequencies(side):
    return fft.fftfreq(side)[:, None], fft.rfftfreq(side)[None]


def random_field(rng, side, slope):
    """Unit variance, with an amplitude spectrum that falls as frequency ** -slope."""
    frequency = np.hypot(*frequencies(side)) + 1 / side
    white = fft.rfft2(rng.standard_normal((side, side), np.float32))
    field = fft.irfft2(white * (frequency**-slope).astype("f4"), (side, side))
    return (field - field.mean()) / field.std()


def normalised(image):
    return ((image - image.min()) / (np.ptp(image) or 1)).astype("f4")


def crop(rng, image, side):
    top, left = (rng.integers(size - side + 1) for size in image.shape[:2])
    return np.rot90(image[top : top + side, left : left + side], rng.integers(4))[:: rng.choice([-1, 1])]


@cache
def _picture(name, reduction):
    """Reducing a picture lowers its own noise and sharpens its detail. Mirroring restores its size."""
    image = getattr(data, name)().astype("f4") / 255
    image = image if image.ndim == 3 else image[..., None]
    if reduction > 1:
        small = [round(2 * size / reduction) // 2 for size in image.shape[:2]]
        image = transform.resize(image, small, order=3, anti_aliasing_sigma=(reduction / 4, reduction / 4, 0))
    return np.pad(image, [(0, max(SIDE - size, 0)) for size in image.shape[:2]] + [(0, 0)], "symmetric")


def colour_picture(rng, names=COLOUR):
    return crop(rng, _picture(str(rng.choice(names)), float(rng.choice([1, 1.3, 1.7, 2.2, 3, 4]))), SIDE)


def picture(rng, names=COLOUR + GREY + TEXTURES):
    image = colour_picture(rng, names)
    return normalised(image @ rng.dirichlet(np.ones(image.shape[-1]))) ** log_uniform(rng, 0.6, 1.6)


def texture(rng):
    """Like fur, foliage or stone, with unit variance. Unlike noise it is uneven, skewed or oriented."""
    if rng.random() < 0.35:
        field = picture(rng, TEXTURES[1:])
    else:
        field = random_field(rng, SIDE, rng.uniform(0.3, 1.2))
        if rng.random() < 0.4:
            field = _warped(
                rng, ndimage.gaussian_filter(field, (log_uniform(rng, 0.7, 3), 0)), rng.uniform(5, 25)
            )
        field = field / field.std()
        field = (
            rng.choice([-1, 1])
            * [field, np.exp(0.5 * field), abs(field), np.tanh(2 * field)][rng.integers(4)]
        )
    field = (field - field.mean()) * np.exp(
        rng.uniform(0.1, 0.6) * random_field(rng, SIDE, rng.uniform(1, 2))
    )
    return field / field.std()


def fibres(rng):
    """Dense strands that follow a smooth field of directions, with unit variance."""
    angle = rng.uniform(0.2, 1.2) * random_field(rng, SIDE, rng.uniform(1.9, 2.6)) + rng.uniform(0, np.pi)
    length, seeds = log_uniform(rng, 2, 14), random_field(rng, SIDE, rng.uniform(0, 0.6))
    seeds, (y, x) = fft.rfft2(np.exp(rng.uniform(0.1, 1.2) * seeds)), frequencies(SIDE)
    field = 0
    for turn in np.arange(12) * np.pi / 12:
        along = y * np.sin(turn) + x * np.cos(turn)
        strands = fft.irfft2(seeds * np.exp(-2 * (np.pi * length * along) ** 2).astype("f4"))
        field = field + (strands - strands.mean()) * np.exp(12 * (np.cos(2 * (angle - turn)) - 1))
    return (field - field.mean()) / field.std()


def collage(rng):
    """Regions of several pictures, of texture and of smooth shading, as in a photograph of nature."""
    image, is_plain = picture(rng), rng.random() < 0.5
    for number in range(rng.integers(2, 5)):
        kind = rng.random()
        part = 0.4 * rng.random() * picture(rng, COLOUR + GREY) + 0.03 * random_field(rng, SIDE, 2)
        if kind > 0.3 * is_plain:
            part = part + log_uniform(rng, 0.012, 0.14) * texture(rng)
        threshold = rng.uniform(-0.5, 1) if number or is_plain else -9
        region = ndimage.gaussian_filter(1.0 * (random_field(rng, SIDE, 1.9) > threshold), 0.5)
        image = image + region * (rng.uniform(0.1, 0.7) + part - image)
    return image


def lit_surfaces(rng):
    """Stone, bark or fur under uneven light. Their texture grows with brightness, as photon noise does."""
    light = picture(rng, COLOUR + GREY) if rng.random() < 0.6 else normalised(dead_leaves(rng))
    for _ in range(rng.integers(1, 4)):
        region = random_field(rng, SIDE, 1.9) > rng.uniform(-1.5, 0.5)
        pattern = fibres(rng) if rng.random() < 0.3 else texture(rng)
        light = light * np.exp(log_uniform(rng, 0.04, 0.35) * region * pattern.clip(-3, 3))
    return light.clip(None, np.quantile(light, 0.997))


def _ellipses(rng, side, count, smallest, value):
    image = np.zeros((side, side), "f4")
    for radius in np.sort(smallest * rng.random(count) ** -rng.uniform(0.5, 0.9))[::-1].clip(0, side / 3):
        shape = radius, radius * log_uniform(rng, 0.12, 1)
        inside = draw.ellipse(*rng.uniform(0, side, 2), *shape, image.shape, rng.uniform(-3, 3))
        if inside[0].size:
            image[inside] = value(image[inside].mean())
    return image


def _warped(rng, image, distance):
    moves = [distance * random_field(rng, len(image), 2.3) for _ in "yx"]
    return ndimage.map_coordinates(image, np.indices(image.shape) + moves, order=1, mode="mirror")


def dead_leaves(rng):
    steps = rng.random() < 0.6

    def value(below):
        return below + rng.choice([-1, 1]) * log_uniform(rng, 0.01, 1) if steps else rng.random()

    image = _ellipses(rng, SIDE, int(log_uniform(rng, 40, 1200)), log_uniform(rng, 1.2, 8), value)
    image = _warped(rng, image, rng.uniform(0, 8))
    return image + image.std() * log_uniform(rng, 0.01, 0.4) * random_field(rng, SIDE, rng.uniform(1.2, 2.2))


def diagram(rng):
    """A few flat shapes with hard edges, on a flat or sloping ground."""
    image = _ellipses(rng, SIDE, rng.integers(2, 40), log_uniform(rng, 6, 30), lambda _: rng.random())
    for _ in range(rng.integers(12)):
        (top, left), (height, width) = rng.integers(SIDE, size=(2, 2))
        image[top : top + height // 2, left : left + width // 2] = rng.random()
    return image + rng.choice([0, 1]) * np.linspace(0, 1, SIDE)


def swatches(rng):
    """Plain regions beside evenly textured ones. Only the plain ones show that the texture is no noise."""
    image = np.full((SIDE, SIDE), rng.random(), "f4")
    for _ in range(rng.integers(1, 4)):
        grain = ndimage.gaussian_filter(rng.normal(size=image.shape), log_uniform(rng, 0.4, 1.5))
        pattern = texture(rng) if rng.random() < 0.5 else grain / grain.std()
        region = random_field(rng, SIDE, rng.uniform(2, 3)) > rng.uniform(-0.5, 1)
        image = np.where(region, rng.random() + log_uniform(rng, 0.02, 0.2) * pattern, image)
    return image


def _filaments(rng, count, longest):
    image = np.zeros((SIDE, SIDE), "f4")
    for _ in range(count):
        turn = np.cumsum(rng.normal(0, log_uniform(rng, 0.01, 0.15), int(log_uniform(rng, 2, longest))))
        turn += rng.uniform(0, 7)
        path = rng.uniform(0, SIDE, (2, 1)) + 0.5 * np.cumsum([np.sin(turn), np.cos(turn)], 1)
        np.add.at(image, tuple(path.astype(int) % SIDE), log_uniform(rng, 0.1, 1))
    return image


def fluorescence(rng):
    """Filaments, organelles, spots and mottled cells, sparse or dense, with light from out of focus."""
    strands = _filaments(rng, int(log_uniform(rng, 2, 3000)), rng.choice([6, 30, 60, 600]))
    cells = random_field(rng, SIDE, rng.uniform(1.9, 2.6)) > rng.uniform(-1.5, 2)
    pattern = fibres(rng) if rng.random() < 0.4 else random_field(rng, SIDE, rng.uniform(0.5, 1.6))
    image = rng.choice([0, 3, 3]) * strands * (cells if rng.random() < 0.4 else 1)
    image = image + log_uniform(rng, 0.03, 1) * cells * np.exp(rng.uniform(0, 0.8) * pattern.clip(-4, 4))
    image = ndimage.gaussian_filter(image, log_uniform(rng, 0.5, rng.choice([1.3, 3])))
    return image + rng.uniform(0, 1) * ndimage.gaussian_filter(image, log_uniform(rng, 3, 15))


def body(rng):
    """A slice in HU: fat, organs, vessels, and often lung and bone."""
    y, x = np.indices((SIDE, SIDE)) / SIDE - rng.uniform(0.35, 0.65, (2, 1, 1))
    inside = np.hypot(y / rng.uniform(0.6, 1), x) < log_uniform(rng, 0.35, 1)
    organs = _ellipses(
        rng, SIDE, rng.integers(15, 150), rng.uniform(3, 10), lambda _: rng.choice([0, 150, 220])
    )
    image = organs - 100 + 100 * _filaments(rng, rng.integers(5, 200), 40).clip(0, 2)
    image += log_uniform(rng, 2, 15) * random_field(rng, SIDE, rng.uniform(1, 1.8))
    if rng.random() < 0.5:
        lung = -870 + 1000 * ndimage.gaussian_filter(_filaments(rng, 900, 40), 0.6).clip(0, 1)
        image = np.where(random_field(rng, SIDE, 2.8) > rng.uniform(-0.3, 1.2), lung, image)
    bone = random_field(rng, SIDE, 2) - rng.uniform(1.2, 2.5)
    marrow = 200 + rng.uniform(20, 90) * random_field(rng, SIDE, 0.7)
    image = np.where(bone > 0.2, marrow, np.where(bone > 0, rng.uniform(400, 1200), image))
    image = _warped(rng, np.where(inside, image, -1000).astype("f4"), rng.uniform(2, 7))
    return ndimage.gaussian_filter(image, rng.uniform(0.5, 1.3))


def anatomy(rng):
    image = body(rng)
    return image.clip(rng.choice([-1000, -300, -160]), rng.choice([240, 400, 2000]))


def uptake(rng):
    """A tracer's activity: a body or limbs, organs, and hot lesions that are often mottled or hollow."""
    inside = random_field(rng, SIDE, rng.uniform(1.8, 2.6)) > rng.uniform(-1.2, 0.5)
    organs = _ellipses(rng, SIDE, int(log_uniform(rng, 60, 900)), 2.5, lambda _: log_uniform(rng, 0.3, 3))
    lesions = _ellipses(
        rng, SIDE, rng.integers(10, 200), 1.5, lambda below: (below < 1) * log_uniform(rng, 1.5, 25)
    )
    lesions *= np.exp(rng.uniform(0, 0.6) * random_field(rng, SIDE, 1.3))
    image = inside * (np.where(organs, organs, 1) * np.exp(0.3 * random_field(rng, SIDE, 1.3)) + lesions)
    return _warped(rng, image, 4) + log_uniform(rng, 0.002, 0.05)


def mosaic(rng):
    seeds = rng.uniform(0, SIDE, (int(log_uniform(rng, 20, 600)), 2))
    distances, nearest = spatial.KDTree(seeds).query(np.indices((SIDE, SIDE)).T, 2)
    return rng.random(len(seeds))[nearest[..., 0]] * np.tanh(np.diff(distances)[..., 0] / 2)


def blurred(rng, image):
    """By a lens, by defocus, or by a shaking camera."""
    kind = rng.random()
    if kind < 0.65:
        return ndimage.gaussian_filter(image, log_uniform(rng, 0.4, 2.8))
    kernel = psf.disc(rng.uniform(1, 5))
    if kind > 0.75:
        turn = np.cumsum(rng.normal(0, 0.25, rng.integers(10, 70))) + rng.uniform(0, 7)
        path = 0.4 * np.cumsum([np.sin(turn), np.cos(turn)], 1)
        kernel = np.histogram2d(*path - path.mean(axis=1, keepdims=True), 31, [[-15.5, 15.5]] * 2)[0]
        kernel = ndimage.gaussian_filter(kernel, rng.uniform(0.3, 0.8))
    spectrum = fft.rfft2(np.pad(image, 32, "symmetric")) * fft.rfft2(kernel / kernel.sum(), (SIDE + 64,) * 2)
    return fft.irfft2(spectrum)[32:-32, 32:-32]


# Each family with its share of the scenes, and the share of them that is blurred.
FITTED = {
    picture: (0.22, 0.4),
    collage: (0.24, 0.35),
    lit_surfaces: (0.16, 0.3),
    dead_leaves: (0.09, 0.6),
    diagram: (0.04, 0.4),
    swatches: (0.04, 0.0),
    fluorescence: (0.1, 0.0),
    anatomy: (0.11, 0.3),
}
HELD_OUT = {
    "print": lambda rng: picture(rng, ("text",)),
    "astronomy": lambda rng: picture(rng, ("hubble_deep_field",)),
    "retina": lambda rng: picture(rng, ("retina",)),
    "mosaics": mosaic,
}


def any_scene(rng, blurs=True):
    family = rng.choice(list(FITTED), p=[share for share, _ in FITTED.values()])
    image = family(rng).astype("f4")
    return normalised(blurred(rng, image) if blurs and rng.random() < FITTED[family][1] else image)
