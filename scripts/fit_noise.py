"""Fit the estimate of the noise, and the rule of denoising, on simulated images.

It writes estimation/noise_network.npz and models/detail.json into the package, and needs the `fit` extra.
The seed fixes the simulated images. The fitted values differ a little between processors, as rounding does.
"""

import argparse
import json
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from noise_fit import estimator, examples, noise, rule, scenes

import napari_restore
from napari_restore.estimation import noise_network


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, default=Path(napari_restore.__file__).parent, help="the package's folder"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--size", type=float, default=1.0, help="scales the numbers of images and of steps")
    parser.add_argument(
        "--only", choices=("estimator", "rule"), help="the rule alone uses the installed estimator"
    )
    options = parser.parse_args()

    def scaled(count):
        return max(round(options.size * count), 2)

    weights = noise_network.fitted
    if options.only != "rule":
        rng = np.random.default_rng([options.seed, 0])
        fitted = estimator.fit(rng, examples.draw_examples(rng, scaled(2400), scaled(70_000)), scaled(48_000))
        (options.out / "estimation").mkdir(exist_ok=True)
        np.savez(options.out / "estimation/noise_network.npz", **fitted)

        def weights():
            return {name: values.astype("f4") for name, values in fitted.items()}

    if options.only != "estimator":
        rng = np.random.default_rng([options.seed, 1])
        with mock.patch.object(noise_network, "fitted", weights):
            # The estimator serves deblurring too. Denoising meets blur where a filter has coloured the noise.
            simulator = noise.Simulator(rng, scaled(300), partial(scenes.any_scene, blurs=False))
            filtered = noise.Simulator(rng, scaled(150))

            def draw(side):
                kind = noise.any_kind(rng)
                return (filtered if kind == "coloured" else simulator).draw(side, kind)

            pairs = rule.draw_pairs(draw, scaled(2400))
            volumes = rule.draw_pairs(lambda side: simulator.volume(min(side, 64)), scaled(500))
            # The patch filter gains most on real texture, which the drawings only imitate.
            photographs = noise.Simulator(
                np.random.default_rng([options.seed, 2]), scaled(100), scenes.picture
            )
            white = rule.draw_pairs(lambda _: photographs.draw(128, "white"), scaled(200))
            found = rule.fit(rng, pairs, white, volumes, scaled(3000))
        lines = (
            f' "{name}": {json.dumps(np.round(np.array(x, float), 3).tolist())}'
            for name, x in found._asdict().items()
        )
        (options.out / "models").mkdir(exist_ok=True)
        text = "{\n" + ",\n".join(lines).replace("], [", "],\n  [") + "\n}\n"
        (options.out / "models/detail.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
