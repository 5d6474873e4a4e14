import numpy as np
import pytest
from reference import grad, noisy, norm, psnr, shapes
from scipy import ndimage
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import napari_restore as nr
from napari_restore.simulation import phantom

IMAGE = noisy(shapes())


def test_beats_scikit_image_at_its_best_weight():
    clean = data.camera()[100:300, 150:350]
    image = noisy(clean, 15)
    peer = max(psnr(denoise_tv_chambolle(image, weight=w), clean) for w in (5, 7, 9, 11, 14))
    assert psnr(nr.denoise(image).image, clean) > peer


def test_ct_keeps_its_tissue_means_and_its_padding():
    scan, clean = phantom.abdomen()
    restored, tissue = nr.denoise(scan).image, ndimage.binary_erosion(abs(clean - 60) < 60, iterations=4)
    assert abs((restored - scan)[tissue].mean()) < 2
    assert (restored - clean)[tissue].std() < 0.5 * (scan - clean)[tissue].std()
    assert np.array_equal(restored == scan[0, 0], scan == scan[0, 0])


@pytest.mark.parametrize("model", ["elastica", "surface", "tv"])
def test_more_strength_is_smoother(model):
    results = [nr.denoise(IMAGE, model=model, strength=s).image for s in (0, 0.25, 0.5, 1, 2, 4)]
    assert np.array_equal(results[0], IMAGE)
    assert (np.diff([norm(grad(result[None, None])).sum() for result in results]) < 0).all()


def test_a_given_noise_level_replaces_the_estimate():
    assert nr.denoise(IMAGE).recipe.chosen["noise"] == pytest.approx(12, rel=0.1)
    weights = [nr.denoise(IMAGE, noise=noise).recipe.chosen["weight"] for noise in (5, 10)]
    assert weights[1] == pytest.approx(2 * weights[0])


def test_a_stack_shares_one_weight():
    stack = np.stack([noisy(shapes(), sigma) for sigma in (10, 12, 14)])
    result = nr.denoise(stack, keep_contrast=False)
    for image, restored in zip(stack, result.image, strict=True):
        np.testing.assert_allclose(
            restored, nr.denoise(image, weight=result.recipe.chosen["weight"]).image, atol=0.01
        )


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"model": "median"}, ValueError, "model .* 'elastica'"),
        ({"model": "tv", "solver": "lalm"}, ValueError, "solver .* 'pdm'"),
        ({"solver": 3}, TypeError, "solver"),
        ({"solver": {"name": "lalm", "r9": 1}}, ValueError, "r9"),
        ({"solver": {"name": "lalm", "r2": 0}}, ValueError, "r2 must be above 0"),
        ({"strength": -1}, ValueError, "strength must be at least 0"),
        ({"strength": "high"}, TypeError, "strength must be a number"),
        ({"noise": np.nan}, ValueError, "noise must be finite"),
        ({"max_iterations": 2.5}, ValueError, "max_iterations must be a whole number"),
        ({"channel_axis": 0}, ValueError, "at least 3 axes"),
        ({"volume": True}, ValueError, "volume=True"),
        ({"spacing": (1, 0)}, ValueError, "spacing must be above 0"),
        ({"spacing": (1,)}, ValueError, "spacing needs"),
        ({"ignore": np.zeros((3, 3))}, ValueError, "ignore has shape"),
        ({"callback": 1}, TypeError, "callback"),
    ],
)
def test_bad_arguments_are_named(settings, error, words):
    with pytest.raises(error, match=words):
        nr.denoise(IMAGE, **settings)


@pytest.mark.parametrize("image", [IMAGE + 0j, "slice.dcm", np.zeros(5), np.zeros((0, 4)), [[1, 2], [3]]])
def test_bad_images_are_named(image):
    with pytest.raises((TypeError, ValueError), match="image"):
        nr.denoise(image)


def test_a_plain_scene_gets_back_less_of_what_was_removed_than_a_texture():
    shares = []
    for clean in (data.moon()[128:384, 128:384], data.gravel()[:256, :256]):
        image = noisy(clean, 20)
        solved, recovered = (nr.denoise(image, keep_contrast=keep).image for keep in (False, True))
        shares.append(np.mean((recovered - solved) * (image - solved)) / np.var(image - solved))
        assert psnr(recovered, clean) > psnr(solved, clean)
    assert shares[0] < 0.05 and shares[1] > 0.2
