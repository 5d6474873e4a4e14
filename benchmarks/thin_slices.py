"""Making thick slices thin: quality on a volume of your own, and the time and memory for a whole study."""

import argparse
import resource
import time
from pathlib import Path

import numpy as np
from measure import duration, table
from scipy import ndimage

import napari_restore as nr
from napari_restore import io
from napari_restore.simulation import phantom


def quality(path):
    (scan,) = io.read(path)
    clean = np.asarray(scan.values, np.float32)
    clean = clean[: len(clean) // 12 * 12]
    for factor in (2, 3, 4, 6):
        thick = clean.reshape(-1, factor, *clean.shape[1:]).mean(axis=1)
        spacing = np.multiply(scan.spacing, (factor, 1, 1))
        spline = ndimage.zoom(thick, (factor, 1, 1), grid_mode=True, mode="reflect")
        ours = (
            nr.zoom(thick, (factor, 1, 1), model=m, volume=True, spacing=spacing) for m in ("elastica", "tv")
        )
        ratios = (np.square(spline - clean).sum() / np.square(result.image - clean).sum() for result in ours)
        yield [factor, *(f"{10 * np.log10(ratio):+.2f}" for ratio in ratios)]


def study():
    """The abdomen, which drifts by two pixels a slice, with noise of 15 HU."""
    plane, random = phantom.abdomen()[1].clip(-1000), np.random.default_rng(0)
    thick = np.array([np.roll(plane, 2 * z, 0) + random.normal(0, 15, plane.shape) for z in range(60)], "f4")
    nr.zoom(thick[:4, :16, :16], (4, 1, 1), volume=True)
    began = time.perf_counter()
    nr.zoom(thick, (4, 1, 1), volume=True, spacing=(5, 0.7, 0.7))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    yield ["60 x 512 x 512 to 240 slices", duration(time.perf_counter() - began), f"{megabytes:.0f} MB"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("volume", nargs="?", type=Path, help="a study with thin slices")
    if volume := parser.parse_args().volume:
        table(("Factor", "Elastica over a cubic spline, dB", "TV"), quality(volume))
    else:
        table(("Study", "Time", "Peak memory"), study())
