import numpy as np
import pytest
from reference import noisy, shapes
from skimage import data

import napari_restore as nr
from napari_restore.estimation.wrapped_phase import WRAPPED_PHASE, is_wrapped_phase

Y, X = np.indices((128, 144))
BOWL, DISC = 0.003 * ((Y - 40) ** 2 + (X - 80) ** 2), np.hypot(Y - 64, X - 72) < 45
RANDOM = np.random.default_rng(1).random((2, *Y.shape))


def measured(phase, sigma=0.2, magnitude=1):
    real, imaginary = np.random.default_rng(0).normal(0, sigma, (2, *Y.shape))
    return np.angle(magnitude * np.exp(1j * phase) + real + 1j * imaginary)


def salt_and_pepper(image, share):
    return np.where(RANDOM[0] < share, np.where(RANDOM[1] < 0.5, image.min(), image.max()), image)


WRAPPED = {
    "radians": measured(BOWL),
    "degrees": np.degrees(measured(BOWL, 0.5)) % 360,
    "12-bit MR in air": ((measured(BOWL, 0.1, DISC) / np.pi + 1) * 2048).astype("u2"),
    "8-bit": ((measured(BOWL) / np.pi + 1) * 128).astype("u1"),
    "one wrap": measured(1 + Y / 40, 0.05),
    "no noise": measured(BOWL, 0),
}
OTHERS = {
    "unwrapped": noisy(BOWL, 0.3),
    "ramp": X,
    "drawing": DISC,
    "noisy drawing": noisy(255.0 * DISC, 1),
    "clipped drawing": noisy(255.0 * DISC, 20).clip(0, 255),
    "lightly clipped drawing": noisy(255.0 * DISC, 10).clip(-13, 268),
    "shapes": noisy(shapes(*Y.shape)),
    "salt and pepper": salt_and_pepper(noisy(X * 2.0), 0.05),
    "dense salt and pepper": salt_and_pepper(noisy(255.0 * DISC), 0.6),
    "random impulses": np.where(RANDOM[0] < 0.1, RANDOM[1] * 143, X),
    "uniform noise": RANDOM[0],
    "photograph": data.camera(),
    "chessboard": data.checkerboard(),
    "constant": np.zeros((20, 20)),
    "tiny": np.eye(3),
}


@pytest.mark.parametrize("image", WRAPPED.values(), ids=WRAPPED)
def test_a_wrapped_phase_is_recognised_in_any_unit(image):
    assert is_wrapped_phase(image) and is_wrapped_phase(7 - 1e-3 * image)


@pytest.mark.parametrize("image", OTHERS.values(), ids=OTHERS)
def test_other_images_are_not(image):
    assert not is_wrapped_phase(image)


def test_tasks_warn_of_it_and_the_cure_works():
    phase = np.where(X < 5, np.nan, WRAPPED["radians"])
    with pytest.warns(nr.RestoreWarning, match="wrapped phase"):
        plain = nr.denoise(phase, weight=0.3, model="tv")
    cured = nr.denoise(np.stack([np.sin(phase), np.cos(phase)]), weight=0.2, model="tv", channel_axis=0)
    assert WRAPPED_PHASE not in cured.warnings
    errors = [np.nanstd(np.angle(np.exp(1j * (x - BOWL)))) for x in (plain.image, np.arctan2(*cured.image))]
    assert errors[1] < errors[0]
