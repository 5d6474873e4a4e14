"""Default denoising on each kind of noise, beside scikit-image's total variation at its best weight.

Nine of the ten pictures are among the scenes of the fit; unseen_scenes.py has others. ``--strength`` shows
how far the automatic weight is from the best.
"""

import argparse
import io
import warnings

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import color, data, restoration

import napari_restore as nr

SIDE = 192
PICTURES = ("camera", "astronaut", "coffee", "chelsea", "moon", "coins", "rocket", "brick", "gravel", "grass")


def picture(name):
    image = getattr(data, name)()
    image = color.rgb2gray(image) * 255 if image.ndim == 3 else image.astype(float)
    top, left = ((size - SIDE) // 2 for size in image.shape)
    return image[top : top + SIDE, left : left + SIDE]


def white(sigma):
    return lambda clean, random: (clean, clean + sigma * random.normal(size=clean.shape))


def grain(width):
    def add(clean, random):
        noise = ndimage.gaussian_filter(random.normal(size=clean.shape), width)
        return clean, clean + 20 * noise / noise.std()

    return add


def enlarged(factor):
    def add(clean, random):
        pair = white(20)(clean[:96, :96], random)
        return [ndimage.zoom(image, factor, mode="reflect", grid_mode=True) for image in pair]

    return add


def photons(gain):
    return lambda clean, random: (
        clean,
        gain * random.poisson(clean / gain) + random.normal(0, 2, clean.shape),
    )


def jpeg(clean, random):
    file = io.BytesIO()
    Image.fromarray(white(15)(clean, random)[1].round().clip(0, 255).astype(np.uint8)).save(file, "JPEG")
    return clean, np.asarray(Image.open(file), float)


KINDS = {
    "white, 3": white(3),
    "white, 10": white(10),
    "white, 25": white(25),
    "photons, gain 3": photons(3),
    "photons, gain 20": photons(20),
    "speckle, 20 looks": lambda clean, random: (clean, clean * random.gamma(20, 1 / 20, clean.shape)),
    "halves of 8 and 24": white(np.repeat([8, 24], SIDE // 2)),
    "rising from 6 to 20": white(np.linspace(6, 20, SIDE)),
    "grain of 0.6 px": grain(0.6),
    "grain of 1 px": grain(1),
    "enlarged 2 times": enlarged(2),
    "enlarged 4 times": enlarged(4),
    "white, 15, then JPEG": jpeg,
}


def lead(clean, noisy, strength):
    """The dB over tuned total variation, and whether there was a warning."""
    weights = (noisy - clean).std() * np.geomspace(0.1, 5, 14)
    best = min(
        np.square(restoration.denoise_tv_chambolle(noisy, weight) - clean).mean() for weight in weights
    )
    result = nr.denoise(noisy, strength=strength)
    return 10 * np.log10(best / np.square(result.image - clean).mean()), bool(result.warnings)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--strength", type=float, default=1)
    arguments = parser.parse_args()
    random, pictures = np.random.default_rng(arguments.seed), [picture(name) for name in PICTURES]
    warnings.simplefilter("ignore", nr.RestoreWarning)
    print("| Noise | Median, dB | Worst, dB | Worst picture | Warnings |\n|---|---|---|---|---|")
    for kind, add in KINDS.items():
        leads, warned = np.transpose([lead(*add(clean, random), arguments.strength) for clean in pictures])
        worst = PICTURES[leads.argmin()]
        print(f"| {kind} | {np.median(leads):+.2f} | {leads.min():+.2f} | {worst} | {warned.sum():.0f} |")


if __name__ == "__main__":
    main()
