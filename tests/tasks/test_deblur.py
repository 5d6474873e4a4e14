import numpy as np
import pytest
from reference import noisy, psnr, shapes
from scipy import ndimage, signal
from skimage import data, restoration

import napari_restore as nr
from napari_restore.numerics.blur import BORDERS, Blur
from napari_restore.simulation import phantom
from napari_restore.tasks.registry import methods_for

TAPS = signal.windows.gaussian(9, 1.3)
GAUSSIAN = np.outer(TAPS, TAPS) / TAPS.sum() ** 2
SKEW = np.array([[4, 1, 0, 0], [0, 2, 3, 0], [0, 0, 0, 2.0]]) / 12
MODES = {"reflect": "reflect", "periodic": "wrap", "zero": "constant"}
METHODS = [{"model": method.model, "solver": method.solver} for method in methods_for("deblur")]


def photographed(scene, psf, sigma):
    """Light from beyond the frame reaches the border pixels. Returns the picture and its truth."""
    picture = noisy(signal.fftconvolve(scene, psf, "valid"), sigma)
    top, left = (size - 1 - size // 2 for size in psf.shape)
    return picture, scene[top : top + picture.shape[0], left : left + picture.shape[1]]


@pytest.mark.parametrize("border", BORDERS)
@pytest.mark.parametrize("size", [(1, 1), (3, 4), (6, 5), (11, 13)])
@pytest.mark.parametrize("separable", [False, True])
def test_blur_is_a_convolution_with_an_exact_adjoint(border, size, separable):
    rng = np.random.default_rng(0)
    psf = np.outer(*map(rng.random, size)) if separable else rng.random(size)
    blur = Blur(psf, (11, 13), border)
    scene, picture = (noisy(np.zeros((1, 1, *shape)), 1) for shape in (blur.transform.shape, (11, 13)))
    if border == "unknown":
        expected = signal.convolve(scene[0, 0], psf, "valid")[:11, :13]
    else:
        expected = ndimage.convolve(scene[0, 0], psf, mode=MODES[border])
    np.testing.assert_allclose(blur.apply(scene)[0, 0], expected, atol=1e-4)
    assert (blur.apply(scene) * picture).sum() == pytest.approx(
        (scene * blur.adjoint(picture)).sum(), abs=1e-2
    )


@pytest.mark.parametrize(("border", "psf"), [("periodic", SKEW), ("reflect", GAUSSIAN)])
def test_the_normal_operator_is_diagonal_in_the_transform(border, psf):
    blur, scene = Blur(psf, (12, 15), border), noisy(np.zeros((1, 1, 12, 15)), 1)
    np.testing.assert_allclose(
        blur.transform.filter(scene, blur.power), blur.adjoint(blur.apply(scene)), atol=1e-5
    )


def test_beats_a_tuned_wiener_filter_at_the_border_too():
    picture, truth = photographed(data.camera()[100:230, 200:330].astype(float), GAUSSIAN, 2)
    padded = np.pad(picture, 20, "symmetric")
    peers = [
        restoration.wiener(padded, GAUSSIAN, b, clip=False)[20:-20, 20:-20] for b in np.logspace(-3, 0, 7)
    ]
    result = nr.deblur(picture, GAUSSIAN)
    assert result.recipe.chosen["noise"] == pytest.approx(2, rel=0.15)
    rim = np.pad(np.zeros((112, 112), bool), 5, constant_values=True)
    for part in (rim, ~rim):
        assert psnr(result.image[part], truth[part]) > max(psnr(peer[part], truth[part]) for peer in peers)


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("border", BORDERS)
def test_an_even_asymmetric_psf_is_undone_without_a_shift(method, border):
    truth = shapes(40, 44)
    picture = noisy(ndimage.convolve(truth, SKEW, mode=MODES.get(border, "nearest")), 1)
    result = nr.deblur(picture, 7 * SKEW, border=border, **method)
    assert result.stop_reason == "converged"
    assert psnr(result.image, truth) > psnr(picture, truth) + 10


def test_less_noise_gives_more_detail():
    scene = data.camera()[100:180, 200:280].astype(float)
    pairs = [photographed(scene, GAUSSIAN, sigma) for sigma in (5, 1, 0)]
    assert (np.diff([psnr(nr.deblur(picture, GAUSSIAN).image, truth) for picture, truth in pairs]) > 1).all()


@pytest.mark.parametrize("given", [None, 2])
@pytest.mark.parametrize("psf", [GAUSSIAN, np.eye(9) / 9], ids=["gaussian", "line"])
def test_blurred_texture_is_not_taken_for_coarse_noise(psf, given):
    picture, _ = photographed(data.grass()[:128, :128].astype(float), psf, 2)
    chosen = nr.deblur(picture, psf, noise=given, max_iterations=1).recipe.chosen
    assert chosen["noise"] * chosen["noise_power"] ** 0.5 == pytest.approx(2, rel=0.3)


def test_ct_noise_is_not_amplified():
    scan, clean = phantom.abdomen()
    picture = ndimage.convolve(np.maximum(clean, -1000), GAUSSIAN) + (scan - clean)
    body, tissue = clean > -300, ndimage.binary_erosion(abs(clean - 60) < 60, iterations=4)
    restored = nr.deblur(picture, GAUSSIAN).image
    assert (restored - clean)[tissue].std() < (picture - clean)[tissue].std()
    assert (restored - clean)[body].std() < 0.8 * (picture - clean)[body].std()


@pytest.mark.parametrize(
    ("psf", "words"),
    [
        (np.zeros((0, 3)), "psf is empty"),
        (np.zeros((3, 3)), "psf sums to zero"),
        ([[1, -1]], "psf sums to zero"),
        ([[1, np.nan]], "psf holds NaN"),
        (np.ones((65, 3)), "larger than the image"),
        (np.ones((3, 3, 3)), "2-D"),
    ],
)
def test_bad_psfs_are_named(psf, words):
    with pytest.raises(ValueError, match=words):
        nr.deblur(shapes(), psf)
