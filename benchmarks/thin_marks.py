"""Simulated scratches and lettering: selecting them from a rough stroke, and noticing a missed rim."""

import time
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np
from measure import table
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.estimation.marks import select_mark
from napari_restore.numerics.masks import dilate
from napari_restore.simulation.phantom import abdomen

SIDE = 128
PICTURES = ("camera", "astronaut", "coffee", "chelsea", "coins", "moon", "brick", "grass", "gravel", "rocket")
KINDS = ("hair", "scratch", "soft scratch", "translucent", "lettering")
VISIBLE = 0.03  # The true mask is where the mark covers more than this share of a pixel.


class Case(NamedTuple):
    kind: str
    clean: np.ndarray  # (row, column, channel), from 0 to 1
    marked: np.ndarray
    cover: np.ndarray
    stroke: np.ndarray


def pictures():
    yield from (np.atleast_3d(getattr(data, name)() / 255) for name in PICTURES)
    yield np.atleast_3d((abdomen()[0][110:400, 90:420] + 400) / 1000)


def curve(rng):
    """The distance from a random arc."""
    t, angle = np.linspace(-1, 1, 1500) * rng.uniform(25, 50), rng.uniform(0, np.pi)
    points = (t + 1j * rng.uniform(-0.008, 0.008) * t**2) * np.exp(1j * angle) + SIDE / 2 * (1 + 1j)
    fine = np.ones((3 * SIDE, 3 * SIDE), bool)
    fine[(3 * points.real).astype(int), (3 * points.imag).astype(int)] = False
    return ndimage.distance_transform_edt(fine)[1::3, 1::3] / 3


def shape(kind, rng):
    """The mark's cover, and a stroke over it that is off centre."""
    if kind == "lettering":
        page, size = Image.new("L", (SIDE, SIDE)), int(rng.integers(14, 22))
        text = "".join(rng.choice(list("ABKRSaegmt0258"), 7))
        ImageDraw.Draw(page).text((64, 64), text, 255, ImageFont.load_default(size), "mm")
        cover = np.asarray(page) / 255
        line = np.zeros(cover.shape, bool)
        line[64] = ndimage.maximum_filter(cover.any(axis=0), 5)
        return cover, dilate(line, size // 2 + 3)
    width = rng.uniform(1, 1.5) if kind == "hair" else rng.uniform(2, 5)
    distance = curve(rng)
    cover = np.clip(width / 2 + 0.5 - distance, 0, 1)
    cover = ndimage.gaussian_filter(cover, rng.uniform(1, 1.6) if kind == "soft scratch" else 0.5)
    cover *= (rng.uniform(0.4, 0.6) if kind == "translucent" else 1) / cover.max()
    return cover, np.roll(distance < width + rng.uniform(4, 8), rng.integers(-2, 3, 2), (0, 1))


def cases(seed=0, repeats=2):
    rng = np.random.default_rng(seed)
    for picture, kind, _ in product(pictures(), KINDS, range(repeats)):
        row, column = (rng.integers(size - SIDE) for size in picture.shape[:2])
        clean, (cover, stroke) = picture[row : row + SIDE, column : column + SIDE], shape(kind, rng)
        colour = rng.integers(2, size=clean.shape[2])
        if abs(colour - clean[cover > VISIBLE]).mean() < 0.3:  # It would hardly be seen.
            colour = 1 - colour
        yield Case(kind, clean, clean + cover[..., None] * (colour - clean), cover, stroke)


def fill(image, mask):
    with warnings.catch_warnings(action="ignore", category=nr.RestoreWarning):
        return nr.inpaint(image, mask, channel_axis=-1)


def psnr(case, mask):
    """Over the stroke, so that both what is missed and what is needlessly filled count."""
    error = (fill(case.marked, mask).image - case.clean)[case.stroke]
    return -10 * np.log10(np.mean(error**2) + 1e-6)


def selection_rows(all_cases):
    for kind in KINDS:
        found = []
        for case in (case for case in all_cases if case.kind == kind):
            start = time.process_time()
            selected = select_mark(case.marked, case.stroke, -1)
            seconds = time.process_time() - start
            scores = [psnr(case, mask) for mask in (case.stroke, selected, case.cover > VISIBLE)]
            unmarked = select_mark(case.clean, case.stroke, -1)
            found.append([*scores, not selected.any(), unmarked.any(), 1000 * seconds])
        *scores, missed, invented, milliseconds = np.mean(found, axis=0)
        yield [kind, *(f"{s:.1f}" for s in scores), f"{missed:.0%}", f"{invented:.0%}", f"{milliseconds:.0f}"]


def rim_rows(all_cases):
    rng, found = np.random.default_rng(1), {}

    def record(name, image, mask):
        width = fill(image * ~mask[..., None], mask).recipe.chosen.get("rim_width", 0)
        found.setdefault(name, []).append(width > 0)
        return width

    for case in all_cases:
        tight = case.cover > 0.7 * case.cover.max()
        if width := record("Misses the rim", case.marked, tight):
            record("Grown as advised", case.marked, dilate(tight, width))
        record("Covers the rim", case.marked, case.cover > VISIBLE / 3)
        record("Scratch or lettering, no mark", case.clean, case.cover > VISIBLE)
        record("Random pixels, no mark", case.clean, rng.random(tight.shape) < rng.uniform(0.02, 0.5))
        record("Discs, no mark", case.clean, dilate(rng.random(tight.shape) < 3e-4, int(rng.integers(2, 12))))
    return ([name, f"{sum(warned)} of {len(warned)}"] for name, warned in found.items())


if __name__ == "__main__":
    simulated = list(cases())
    heads = "Mark", "Stroke, dB", "Selection, dB", "True mask, dB", "Not found", "Found without a mark", "ms"
    table(heads, selection_rows(simulated))
    table(("Mask", "Warned"), rim_rows(simulated))
