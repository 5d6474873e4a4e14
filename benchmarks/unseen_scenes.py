"""Denoising on families of scenes that the fit never saw, and what small structures lose."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from measure import table
from scipy import ndimage
from skimage import restoration

import napari_restore as nr
from napari_restore.simulation import phantom
from napari_restore.simulation.tomography import ct_noise

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
from noise_fit import noise, scenes

SIDE, IMAGES = 192, 36
RUNS = [{"refine": refine, "protect": protect} for refine in (False, True) for protect in (False, True)]


def score(noisy, clean):
    """The level's relative error, Fast and Best over tuned TV, Fast over the input, and any warning."""
    level = (noisy - clean).std()
    results = [nr.denoise(noisy, refine=refine) for refine in (False, True)]
    peers = (restoration.denoise_tv_chambolle(noisy, weight) for weight in level * np.geomspace(0.15, 4, 10))
    tuned = min(np.square(image - clean).mean() for image in peers)
    fast, best = (np.square(result.image - clean).mean() for result in results)
    gains = 10 * np.log10([tuned / fast, tuned / best, level**2 / fast])
    return abs(results[0].recipe.chosen["noise"] / level - 1), *gains, bool(results[0].warnings)


def families(seeds):
    for name, family in {"those of the fit, drawn anew": None, **scenes.HELD_OUT}.items():
        rows = []
        for seed in seeds:
            simulator = noise.Simulator(np.random.default_rng([seed, 2]), 12, family)
            kinds = np.resize(noise.GENERAL_KINDS, IMAGES)
            rows += [score(*simulator.draw(SIDE, kind)[:2]) for kind in kinds]
        error, fast, best, benefit, warned = np.transpose(rows)
        gains = fast.mean(), np.sort(fast)[: len(fast) // 10].mean(), best.mean(), benefit.min()
        harmed = f"{(benefit < -1).sum()} of {len(rows)} ({warned[benefit < -1].sum():.0f})"
        yield [name, f"{np.median(error):.0%}", *(f"{gain:+.2f}" for gain in gains), harmed]


def vessels(seeds):
    """Bright discs in the liver, as vessels that cross the slice."""
    clean, (y, x) = phantom.abdomen()[1].clip(-1000)[130:330, 60:260], np.indices((200, 200))
    distance = np.hypot(y - 100, x - 70)
    for radius, contrast in ((1.5, 175), (3, 175), (3, 60)):
        scene = clean + contrast * ndimage.gaussian_filter(1.0 * (distance <= radius), 0.7)
        scans = [scene + ct_noise(scene, 25, seed=10 * seed + draw) for seed in seeds for draw in range(5)]

        def measured(image, radius=radius):
            return (
                image[distance <= radius].mean()
                - image[(distance > radius + 2) & (distance < radius + 5)].mean()
            )

        shares = (
            np.mean([measured(nr.denoise(s, **run).image) for s in scans]) / measured(scene) for run in RUNS
        )
        yield [
            f"Vessel of {2 * radius:g} px and {contrast} HU, noise of 25 HU",
            *(f"{s:.0%}" for s in shares),
        ]


def lesions(seeds):
    """The least share of a true peak that is kept, over all draws."""
    distance = np.hypot(*np.indices((96, 96)) - 48)
    for radius in (1.5, 3):
        activity = ndimage.gaussian_filter((distance < 40) + 7.0 * (distance <= radius), 1.2)
        draws = (
            np.random.default_rng([seed, n]).poisson(10 * activity) / 10 for seed in seeds for n in range(5)
        )
        scans, peak = (
            [ndimage.gaussian_filter(d, 1.2) for d in draws],
            ndimage.gaussian_filter(activity, 1.2).max(),
        )
        shares = (min(nr.denoise(scan, **run).image.max() for scan in scans) / peak for run in RUNS)
        yield [f"PET lesion of {2 * radius:g} px, worst draw", *(f"{share:.0%}" for share in shares)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    seeds = parser.parse_args().seeds
    warnings.simplefilter("ignore", nr.RestoreWarning)
    header = "Structure", "Fast, unprotected", "Fast", "Best, unprotected", "Best"
    table(header, [*vessels(seeds), *lesions(seeds)])
    header = (
        "Scenes",
        "Median error of the level",
        "Fast",
        "Its worst tenth",
        "Best",
        "Least gain over the input",
        "Lost over 1 dB (warned)",
    )
    table(header, families(seeds))


if __name__ == "__main__":
    main()
