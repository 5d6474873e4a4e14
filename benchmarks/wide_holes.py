"""A round hole of 48 pixels in scikit-image's pictures, and the time for a square of 64 in colour."""

from functools import partial

import numpy as np
from measure import duration, medians, table
from quality import SHIPPED, grey
from skimage import data, restoration

import napari_restore as nr

DISTANCE = np.hypot(*np.indices((160, 160)) - 80)
HOLE = DISTANCE < 24


def scores(clean, model):
    """The fill's detail over the truth's, and its dB over biharmonic."""
    filled, peer = nr.inpaint(clean, HOLE, model=model).image, restoration.inpaint_biharmonic(clean, HOLE)
    ours, true = (np.hypot(*np.gradient(image))[DISTANCE < 18].mean() for image in (filled, clean))
    return ours / true, 10 * np.log10(np.square(peer - clean).sum() / np.square(filled - clean).sum())


def rows():
    crops = [grey(getattr(data, name)())[:160, 100:260].astype(np.float32) for name in SHIPPED]
    picture, square = np.tile(data.astronaut(), (4, 4, 1)), np.zeros((2048, 2048), bool)
    square[330:394, 100:164] = True
    for model in ("elastica", "exemplar"):
        share, gain = np.median([scores(crop, model) for crop in crops], axis=0)
        fill = partial(nr.inpaint, model=model, channel_axis=-1)
        times = medians(*(partial(fill, picture[:n, :n], square[:n, :n]) for n in (512, 2048)), rounds=3)
        yield [model, f"{share:.0%}", f"{gain:+.2f}", *map(duration, times)]


if __name__ == "__main__":
    table(("Model", "Detail", "Over biharmonic, dB", "512²", "2048²"), rows())
