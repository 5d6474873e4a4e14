import dask.array as da
import numpy as np
import pytest
from reference import noisy, psnr, shapes
from scipy import ndimage
from skimage import data

import napari_restore as nr
from napari_restore.cli import main
from napari_restore.engine import tiling
from napari_restore.simulation import phantom

CLEAN = data.camera()[90:186, 180:276].astype(np.float32)
Y, X = np.indices(CLEAN.shape)
HOLES, PSF = (Y + 2 * X) % 40 < 6, np.eye(7) / 7
TASKS = {
    "denoise": (lambda clean: noisy(clean, 15), {}),
    "inpaint": (lambda clean: clean * ~HOLES, {"mask": HOLES}),
    "zoom": (lambda clean: clean.reshape(48, 2, 48, 2).mean(axis=(1, 3)), {"factor": 2}),
    "deblur": (lambda clean: noisy(ndimage.convolve(clean, PSF), 2), {"psf": PSF}),
    "remove_impulses": (lambda clean: nr.degrade(clean.astype(np.uint8), impulses=0.5).image, {}),
}


def restore(task, image=None, **settings):
    damage, own = TASKS[task]
    return getattr(nr, task)(damage(CLEAN) if image is None else image, **own | settings)


@pytest.mark.parametrize("task", TASKS)
def test_refining_gains_and_is_recorded_and_repeatable(task, monkeypatch):
    gains = []
    for clean in (data.brick()[200:296, 200:296].astype(np.float32), CLEAN):
        fast, best = (restore(task, TASKS[task][0](clean), refine=refine) for refine in (False, True))
        gains.append(psnr(best.image, clean) - psnr(fast.image, clean))
    assert min(gains) > 0 and np.mean(gains) > 0.25
    assert [name for name in best.recipe.chosen["stages"] if name != "structure protection"][
        -1
    ] == "patch refinement"
    assert best.stop_reason == fast.stop_reason
    assert {len(values) for values in best.history.values()} == {best.iterations}
    monkeypatch.setenv("NAPARI_RESTORE_THREADS", "1")
    given = {"mask": HOLES} if task == "inpaint" else {}
    assert np.array_equal(nr.apply(best.recipe, TASKS[task][0](CLEAN), reuse=True, **given).image, best.image)


@pytest.mark.parametrize("task", TASKS)
def test_colour_with_ignored_pixels(task):
    clean = data.astronaut()[60:156, 170:266].astype(np.float32)
    image = np.dstack([TASKS[task][0](clean[..., channel]) for channel in range(3)]).astype(float)
    if task == "denoise":
        image = noisy(clean, 15)
    ignore = np.zeros(image.shape[:2], bool)
    ignore[:8, :8] = True
    fast, best = (restore(task, image, channel_axis=-1, ignore=ignore, refine=r).image for r in (False, True))
    assert np.array_equal(best[:8, :8], fast[:8, :8])
    assert psnr(best[16:], clean[16:]) > psnr(fast[16:], clean[16:]) + 0.1


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize("shape", [(2, 2), (9, 31)])
def test_tiny_and_constant_images(task, shape):
    own = {"inpaint": {"mask": np.eye(*shape)}, "deblur": {"psf": [[1, 1]]}}.get(task, {})
    assert np.isfinite(restore(task, noisy(np.zeros(shape)), refine=True, **own).image).all()
    np.testing.assert_allclose(restore(task, np.full(shape, 7.0), refine=True, **own).image, 7, rtol=1e-5)


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("denoise", {"model": "tv", "weight": 12}),
        ("denoise", {"solver": "thc"}),
        ("inpaint", {"model": "tv"}),
        ("zoom", {"model": "tv"}),
        ("deblur", {"model": "surface", "border": "reflect"}),
        ("remove_impulses", {"model": "tv-l1"}),
        ("remove_impulses", {"model": "elastica"}),
    ],
)
def test_any_model_can_be_the_pilot(task, settings):
    fast, best = (restore(task, refine=refine, **settings).image for refine in (False, True))
    assert psnr(best, CLEAN) > psnr(fast, CLEAN) + 0.2


def test_constraints_hold():
    assert np.array_equal(restore("inpaint", refine=True).image[~HOLES], CLEAN[~HOLES])
    small = TASKS["zoom"][0](CLEAN)
    np.testing.assert_allclose(TASKS["zoom"][0](restore("zoom", refine=True).image), small, atol=1e-3)
    assert np.array_equal(restore("zoom", refine=True, sampling="point").image[::2, ::2], small)


@pytest.mark.parametrize("sigma", [0, 5])
def test_a_joined_bar_stays_joined(sigma):
    bar, gap = np.where(abs(Y - 48) < 6, 225.0, 25.0), (abs(X - 48) < 12) & (abs(Y - 48) < 22)
    assert abs(nr.inpaint(noisy(bar, sigma), gap, refine=True).image[45:52, 44:52].mean() - 225) < 8


def test_strength_keeps_its_meaning():
    results = [restore("denoise", refine=True, strength=strength).image for strength in (0, 0.5, 1, 2, 4)]
    assert np.array_equal(results[0], noisy(CLEAN, 15))
    assert (np.diff([abs(np.diff(result)).mean() for result in results]) < 0).all()


def test_photon_noise_and_a_level_that_varies():
    clean, random = data.camera()[60:252, 160:352].astype(float), np.random.default_rng(0)
    for image in (
        8 * random.poisson(clean / 8),
        clean + np.repeat([8, 24], 96) * random.normal(size=clean.shape),
    ):
        assert psnr(nr.denoise(image, refine=True).image, clean) > psnr(nr.denoise(image).image, clean) + 0.4


def test_ct_keeps_its_tissue_means_and_its_padding():
    scan, clean = phantom.abdomen()
    fast, best = (nr.denoise(scan, refine=refine).image for refine in (False, True))
    tissue = ndimage.binary_erosion(abs(clean - 60) < 60, iterations=4)
    assert abs((best - scan)[tissue].mean()) < 1
    assert (best - clean)[tissue].std() < (fast - clean)[tissue].std()
    assert np.array_equal(best == scan[0, 0], scan == scan[0, 0])


def test_a_volume_gains_from_its_neighbouring_slices():
    clean = np.stack([np.roll(CLEAN, z, axis=1) for z in range(5)])
    slices, volume = (nr.denoise(noisy(clean, 20), refine=True, volume=v).image for v in (False, True))
    assert psnr(volume, clean) > psnr(slices, clean) + 1


def test_tiles_show_no_seam(monkeypatch):
    image = noisy(shapes(200, 232), 15)
    whole = nr.denoise(image, refine=True)
    monkeypatch.setattr(tiling, "LARGEST_WHOLE", 100)
    monkeypatch.setitem(tiling.TILE_SIDES, 2, 120)
    tiled = nr.denoise(da.from_array(image), refine=True).image
    assert tiled.numblocks == (2, 2)
    difference = tiled.compute() - whole.image
    seams = np.r_[difference[94:98].ravel(), difference[:, 110:114].ravel()]
    assert seams.std() < 1.5 * difference.std() < 1.5


def test_the_fast_result_comes_first_and_a_round_can_be_interrupted():
    image = noisy(CLEAN, 15)
    fast, run = nr.denoise(image), nr.start("denoise", image, refine=True)
    for _ in range(fast.iterations):
        next(run)
    run.interrupted = lambda: True
    run.step()
    assert run.iteration == fast.iterations and run.result().stop_reason == "cancelled"
    assert np.array_equal(run.image, fast.image)
    run.interrupted = lambda: False
    assert [step.history["refinement round"][-1] for step in run] == [1, 2]
    assert np.array_equal(run.image, nr.denoise(image, refine=True).image)


def test_the_command(tmp_path):
    np.save(tmp_path / "in.npy", image := noisy(CLEAN, 15).astype(np.float32))
    assert main(["denoise", str(tmp_path / "in.npy"), str(tmp_path / "out.npy"), "--refine"]) == 0
    assert np.array_equal(np.load(tmp_path / "out.npy"), nr.denoise(image, refine=True).image)
