import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import noisy, shapes

import napari_restore as nr
from napari_restore import io
from napari_restore.numerics import psf
from napari_restore.tasks.recipes import shell_command

IMAGE = noisy(shapes(32, 36))
MASK = np.indices(IMAGE.shape).sum(axis=0) % 17 < 2
STRUCK = np.where(MASK & (np.indices(IMAGE.shape)[0] % 2 == 0), np.float32(999), IMAGE)


@pytest.mark.parametrize(
    "call",
    [
        lambda: nr.denoise(
            STRUCK, strength=1.5, keep_contrast=False, solver=nr.solvers.LALM(b=0.3, border="periodic")
        ),
        lambda: nr.inpaint(STRUCK, MASK, model="tv", max_iterations=9),
        lambda: nr.zoom(STRUCK, (2, 3), sampling="point"),
        lambda: nr.deblur(STRUCK, np.array([[1, 3.3], [0.1, 2]]) / 7, border="reflect"),
        lambda: nr.remove_impulses(STRUCK, values=[-5, 999]),
    ],
)
def test_a_recipes_command_gives_the_pixels_of_its_call(call, command):
    result = call()
    np.save("in.npy", STRUCK)
    np.save("mask.npy", MASK)
    names = {"INPUT": "in.npy", "OUTPUT": "out.npy", "MASK": "mask.npy"}
    words = [names.get(word, word) for word in shlex.split(shell_command(result.recipe))[1:]]
    assert command(*words, "--save-recipe", "again.json")[0] == 0
    assert np.array_equal(np.load("out.npy"), result.image)
    assert nr.load_recipe("again.json") == result.recipe
    assert sorted(path.name for path in Path().iterdir()) == ["again.json", "in.npy", "mask.npy", "out.npy"]


@pytest.mark.parametrize("volume", [False, True])
def test_a_series_in_gives_a_series_out(volume, command, series):
    (source,) = io.read(series())
    assert command("denoise", "study", "clean", *["--volume"] * volume) == (0, "", [])
    (written,) = io.read("clean")
    expected = nr.denoise(np.asarray(source.values), spacing=source.spacing, volume=volume).image
    np.testing.assert_allclose(written.values, expected, atol=0.5)
    np.testing.assert_allclose(written.affine, source.affine)


def test_a_blur_in_millimetres_and_holes_by_value(command, series):
    (source,) = io.read(series() / "0.dcm")
    values, spacing = source.values, source.spacing
    command("deblur", "study/0.dcm", "sharp.npy", "--fwhm", 1.5, "--mm")
    kernel = psf.gaussian(1.5 / psf.FWHM_PER_SIGMA, spacing=spacing)
    assert np.array_equal(np.load("sharp.npy"), nr.deblur(values, kernel, spacing=spacing).image)
    command("inpaint", "study/0.dcm", "filled.npy", "--above", 185)
    assert np.array_equal(np.load("filled.npy"), nr.inpaint(values, values >= 185, spacing=spacing).image)


def test_the_blur_is_measured_or_given_per_axis(command, series):
    (source,) = io.read(series())
    values, spacing = np.asarray(source.values), source.spacing
    for number, (words, kernel) in enumerate(
        [
            ("", None),
            ("--gaussian 0.6,0.9", psf.gaussian((0.6, 0.9))),
            ("--volume --mm --gaussian 1,0.5,0.5", psf.gaussian((1, 0.5, 0.5), spacing=spacing)),
        ]
    ):
        assert command("deblur", "study", f"{number}.npy", "--max-iterations", 3, *words.split())[0] == 0
        volume = "--volume" in words
        expected = nr.deblur(values, kernel, volume=volume, spacing=spacing[-2 - volume :], max_iterations=3)
        assert np.array_equal(np.load(f"{number}.npy"), expected.image)


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("denoise cut.dcm out.dcm", "cut.dcm"),
        ("denoise notes.txt out.dcm", "notes.txt"),
        ("denoise absent.dcm out.dcm", "absent.dcm"),
        ("denoise study/0.dcm study/0.dcm --overwrite", "source"),
        ("denoise study/0.dcm notes.txt/out.dcm", "out.dcm"),
        ("denoise study/0.dcm out.jpg", ".jpg"),
        ("denoise study out --model median", "median"),
        ("denoise study out --parameter r9=1", "r9"),
        ("denoise study out --parameter r2=10 --parameter delta1=5", "diverged"),
        ("denoise study out --save-recipe study/0.dcm --overwrite", "source"),
        ("denoise study out --save-recipe recipe.txt", ".json"),
        ("zoom study out --factor 0.5", "factor"),
        ("deblur study out --gaussian 30", "larger than the image"),
        ("deblur study out --gaussian 2,1,1", "--volume"),
        ("inpaint study out --mask absent.png", "absent.png"),
    ],
)
def test_a_fault_gives_one_line_and_leaves_nothing_behind(words, named, command, series, tmp_path):
    Path("cut.dcm").write_bytes((series() / "0.dcm").read_bytes()[:-500])
    Path("notes.txt").write_text("not an image")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    status, _, complaints = command(*words.split())
    assert (status, len(complaints)) == (1, 1)
    assert named in complaints[0]
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_it_needs_no_qt_napari_or_display(series, tmp_path):
    code = (
        "import sys; sys.modules.update(dict.fromkeys(['napari', 'qtpy', 'PyQt6', 'PySide6']));"
        "from napari_restore.cli import main; sys.exit(main(['denoise', 'study', 'clean.nii.gz']))"
    )
    series()
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | {"DISPLAY": ""}, check=True)
    assert io.read(tmp_path / "clean.nii.gz")[0].values.shape == (6, 40, 40)
