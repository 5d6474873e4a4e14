"""What the command says about a result: the measured blur, warnings and advice."""

import re

import numpy as np
import pytest
from reference import noisy, shapes
from scipy import ndimage

import napari_restore as nr
from napari_restore.cli import solving
from napari_restore.numerics import psf

BLURRED = noisy(ndimage.gaussian_filter(shapes(96, 96), 1.5), 0.5)
FFT_ORDER = np.fft.ifftshift(psf.gaussian(1.5))
APPLY = "apply", "recipe.json", "in.npy", "--out", "out"


def assert_one_warning(errors):
    (line,) = [line for line in errors if "FFT order" in line]
    assert line.startswith("napari-restore: in: warning: The PSF is in FFT order")
    assert not any("RestoreWarning" in line or ".py:" in line for line in errors)


@pytest.fixture
def doubtful(command):
    np.save("in.npy", np.stack([BLURRED] * 3))
    np.save("psf.npy", FFT_ORDER)
    nr.Recipe("deblur", {"psf": FFT_ORDER.tolist(), "max_iterations": 2}).save("recipe.json")


def test_the_printed_width_is_the_measured_one_and_can_be_passed_back(command):
    np.save("in.npy", BLURRED)
    errors = command("deblur", "in.npy", "measured.npy", "--max-iterations", 3)[2]
    assert "measured" in errors[0]
    (width,) = re.findall(r"\(--gaussian (\S+)\)", errors[0])
    assert float(width) == pytest.approx(1.5, rel=0.15)
    errors = command("deblur", "in.npy", "given.npy", "--max-iterations", 3, "--gaussian", width)[2]
    assert not any("measured" in line for line in errors)
    np.testing.assert_allclose(np.load("given.npy"), np.load("measured.npy"), atol=0.1)


def test_a_volume_with_a_3d_psf_file(command):
    volume, kernel = np.stack([BLURRED[30:62, 30:62]] * 8), psf.gaussian((0.5, 1, 1))
    np.save("in.npy", volume)
    np.save("psf.npy", kernel)
    words = "deblur", "in.npy", "out.npy", "--psf", "psf.npy", "--max-iterations", 3
    assert "pass --volume" in command(*words)[2][0]
    assert command(*words, "--volume")[0] == 0
    assert np.array_equal(np.load("out.npy"), nr.deblur(volume, kernel, volume=True, max_iterations=3).image)


def test_a_warning_is_said_once_for_a_stack(command, doubtful):
    assert_one_warning(command("deblur", "in.npy", "out.npy", "--psf", "psf.npy", "--max-iterations", 2)[2])
    assert_one_warning(command(*APPLY)[2])


def test_a_resumed_batch_keeps_the_warnings_of_its_finished_slices(command, doubtful, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(solving, "write", interrupt)
        assert command(*APPLY)[0] == 130
    assert_one_warning(command(*APPLY)[2])


def test_a_warning_comes_back_from_a_cluster(command, doubtful):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        assert_one_warning(command(*APPLY, "--scheduler", cluster.scheduler_address)[2])


def test_advice_names_flags_that_work(command):
    clean, random = shapes(96, 96), np.random.default_rng(0)
    wrong = random.uniform(clean.min() - 50, clean.max() + 50, clean.shape)
    struck = np.where(random.random(clean.shape) < 0.3, wrong, clean)
    np.save("in.npy", struck)
    (flag,) = re.findall(r"--model [\w-]+", command("impulses", "in.npy", "first.npy")[2][0])
    assert command("impulses", "in.npy", "out.npy", *flag.split())[0] == 0
    assert abs(np.load("out.npy") - clean).mean() < 0.2 * abs(struck - clean).mean()

    np.save("colour.npy", np.stack([noisy(clean[:16, :16])] * 3, axis=-1))
    (flag,) = re.findall(r"--channel-axis -?\d", command("denoise", "colour.npy", "a.npy")[2][0])
    assert command("denoise", "colour.npy", "b.npy", *flag.split()) == (0, "", [])
