"""What metal artefact reduction gains and costs, on the synthetic implant and on a folder of further cases.

Each .npz file in the folder holds the arrays "metal" and "truth", in HU.
"""

import argparse
import time
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measure import duration, medians, table
from scipy import ndimage

import napari_restore as nr
from napari_restore.models.sinogram.trace import MetalTrace
from napari_restore.numerics.masks import bounding_box, widened
from napari_restore.simulation import phantom
from napari_restore.simulation.implant import abdomen_with_implant


def excess_over_elastica(rays, image):
    """In place of the straight bridge."""
    sinogram = rays.radon.apply(image)
    return sinogram - nr.inpaint(sinogram, rays.trace).image


def row(name, scan, truth):
    distance = ndimage.distance_transform_edt(scan < 2800)
    body = ndimage.binary_fill_holes(truth > -500) & (distance > 2)
    bone, far = body & (distance < 20) & (truth > 200), body & (distance > 80) & (abs(truth) < 150)

    def error(image, where):
        return np.sqrt(np.square(image.clip(-1000, 1600) - truth.clip(-1000, 1600))[where].mean())

    def gain(image):
        return f"{20 * np.log10(error(scan, body) / error(image, body)):.1f}"

    def detail_kept(image):
        """The regression of the image's fine detail on the truth's."""
        ours, true = (
            (x - ndimage.gaussian_filter(x, 1.5))[bone & (distance > 5)]
            for x in (image.clip(None, 1600), truth.clip(None, 1600))
        )
        return f"{ours @ true / (true @ true):.0%}"

    result = nr.reduce_metal(scan).image
    with patch.object(MetalTrace, "excess", excess_over_elastica):
        by_elastica = nr.reduce_metal(scan).image
    clipped = nr.reduce_metal(scan.clip(None, 2000)).image
    box, pasted = widened(bounding_box(distance == 0), 20, scan.shape), result.copy()
    pasted[box] = nr.reduce_metal(scan[box]).image
    in_bone = (
        (f"{error(scan, bone):.0f} to {error(result, bone):.0f}", detail_kept(result))
        if bone.any()
        else ("no bone",) * 2
    )
    gains = map(gain, (result, by_elastica, clipped, pasted))
    return name, *gains, *in_bone, f"{(result - scan)[far].mean():+.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    warnings.simplefilter("ignore", nr.RestoreWarning)
    scan, truth, _ = abdomen_with_implant()
    cases = [
        ("Synthetic implant", scan, truth),
        ("With fine bone", *abdomen_with_implant(trabeculae=120)[:2]),
    ]
    for path in sorted(folder.glob("*.npz")) if folder else ():
        cases.append((path.stem, *(np.load(path)[name].astype(np.float32) for name in ("metal", "truth"))))
    header = "Case", "Gain in the body, dB", "With elastica", "Clipped at 2000 HU", "From a crop"
    header += "Error in bone, HU", "Detail of bone", "Far mean, HU"
    table(header, (row(*case) for case in cases))

    plain = phantom.abdomen()[0]
    times = medians(lambda: nr.reduce_metal(scan), lambda: nr.reduce_metal(plain))
    study, began = np.stack([scan] * 100 + [plain] * 300), time.perf_counter()
    nr.reduce_metal(study)
    names = "A slice of 512² with metal", "A slice without", "400 slices, 100 with metal"
    table(("Input", "Time"), zip(names, map(duration, [*times, time.perf_counter() - began]), strict=True))


if __name__ == "__main__":
    main()
