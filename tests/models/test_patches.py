"""The patch kernels, against plain NumPy in float64."""

import numpy as np
import pytest
from reference import noisy, shapes

from napari_restore.estimation.noise_model import Spectrum
from napari_restore.models.patches.ridge import PatchGroups

GRAIN = Spectrum([4.0, 4.0, 4.0, 3.6, 3.0, 2.2, 1.2, 0.5, 0.15, 0.05], [0.3] * 10).autocorrelation()


def field(shape, sigma, seed):
    scene = np.broadcast_to(shapes(*shape[-2:]) / 200, shape)
    return (scene + sigma * np.random.default_rng(seed).normal(size=shape)).astype(np.float32)


def corners(groups, shape):
    """Each group's members as (plane, row, column) in the image."""
    padded = np.add(shape, np.multiply(2, groups._margins))
    return np.stack(np.unravel_index(groups._groups, padded), axis=-1) - groups._margins


def patch(image, corner):
    z, y, x = corner
    return image[..., z, y : y + 8, x : x + 8].astype(float).ravel()


@pytest.mark.parametrize("shape", [(1, 1, 44, 48), (3, 1, 16, 16), (1, 4, 24, 20)])
def test_a_group_holds_the_nearest_patches_in_its_window(shape):
    guide = field(shape, 0.05, 0)
    members = corners(PatchGroups(guide, lambda: False), shape[1:])
    everywhere = np.array(list(np.ndindex(shape[1], shape[2] - 7, shape[3] - 7)))
    patches = {tuple(corner): patch(guide, corner) for corner in everywhere}
    for z, row, column in np.ndindex(members.shape[:3]):
        reference = z, 4 * row, 4 * column
        dz, dy, dx = (everywhere - reference).T
        window = everywhere[(abs(dz) <= 2) & (abs(dy) <= np.where(dz, 2, 7)) & (dx >= -16) & (dx < 16)]
        found, nearest = (
            np.sort([np.square(patches[tuple(corner)] - patches[reference]).sum() for corner in places])
            for places in (members[z, row, column], window)
        )
        np.testing.assert_allclose(found, nearest[:32], rtol=1e-3)


@pytest.mark.parametrize("correlation", [None, GRAIN], ids=["white", "grain"])
def test_the_filter_is_the_ridge_regression(correlation):
    shape = 1, 1, 44, 40
    pilot, observed = field(shape, 0.02, 0), field(shape, 0.1, 1)
    variance = np.linspace(0.005, 0.02, 40, dtype=np.float32) * np.ones(shape, np.float32)
    groups = PatchGroups(pilot, lambda: False)
    members, (sums, weights) = corners(groups, shape[1:])[0], np.zeros((2, 44, 40))
    for row, column in np.ndindex(members.shape[:2]):
        if (row + column) % 2 and 0 < row < len(members) - 1 and 0 < column < members.shape[1] - 1:
            continue
        group = members[row, column]
        x, y = (np.array([patch(image, corner) for corner in group]) for image in (pilot, observed))
        between = np.eye(32)
        if correlation is not None:
            _, dy, dx = (group[:, None] - group).T + 40 + len(correlation) // 2
            between = np.pad(correlation, 40)[dy, dx]
        noise = patch(variance, (0, 4 * row, 4 * column)).sum() * between
        inverse = np.linalg.inv(x @ x.T + noise)
        q = inverse.sum(axis=1)
        matrix = np.eye(32) - noise @ (inverse - np.outer(q, q) / q.sum())
        for (_, top, left), line in zip(group, matrix, strict=True):
            sums[top : top + 8, left : left + 8] += (line @ y).reshape(8, 8) / (line @ line)
            weights[top : top + 8, left : left + 8] += 1 / (line @ line)
    filtered = groups.filter(pilot, observed, variance, 0, correlation)
    np.testing.assert_allclose(filtered[0, 0], sums / weights, atol=2e-4)


@pytest.mark.parametrize("variance", [0.0, 1e-12, 1.0])
def test_flat_areas_and_extreme_values_stay_finite(variance):
    image = np.zeros((1, 1, 40, 40), np.float32)
    image[..., 20:, :], image[..., 5, 5] = noisy(np.ones((20, 40)), 0.1), 1e6
    filtered = PatchGroups(image, lambda: False).filter(image, image, variance, 0)
    assert np.isfinite(filtered).all() and filtered[0, 0, 5, 5] == pytest.approx(1e6, rel=1e-2)
