import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from dicom_files import ct_slice, save
from metal_slices import ROD, slice_with_rod
from pydicom import uid
from python_calls import python_call

import napari_restore as nr
from napari_restore import io
from napari_restore.tasks.recipes import shell_command

STACK = np.stack([slice_with_rod(0), slice_with_rod(1, value=0), slice_with_rod(2)])
MASK = np.zeros(STACK.shape, bool)
MASK[0, 29:35, 21:27] = True
AXIAL, TILTED = [1, 0, 0, 0, 1, 0], [1, 0, 0, 0, 0.9397, -0.342]
CORONAL, SAGITTAL = [1, 0, 0, 0, 0, -1], [0, 1, 0, 0, 0, -1]


@pytest.fixture(autouse=True)
def files(command):
    np.save("stack.npy", STACK)
    np.save("mask.npy", MASK)
    save_recipe("reduce_metal")


def save_recipe(*steps):
    steps = [{"task": step} if isinstance(step, str) else step for step in steps]
    Path("recipe.json").write_text(json.dumps({"format": 2} | ({"steps": steps} if steps[1:] else steps[0])))


def save_study(name, orientation):
    Path(name).mkdir()
    common = {"SeriesInstanceUID": uid.generate_uid(), "PixelSpacing": [0.7, 0.7]}
    normal = np.cross(orientation[:3], orientation[3:])
    for z, plane in enumerate(STACK):
        place = {
            "ImageOrientationPatient": orientation,
            "ImagePositionPatient": (z * normal).round(4).tolist(),
        }
        save(ct_slice((plane + 1024).astype(np.int16), **common, **place), f"{name}/{z}.dcm")


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [([], {}), (["--threshold", 2000], {"threshold": 2000}), (["--metal", "mask.npy"], {"metal": MASK})],
    ids=["automatic", "threshold", "mask"],
)
def test_the_command_gives_the_pixels_of_the_call(command, flags, arguments):
    assert command("metal", "stack.npy", "out.npy", *flags)[0] == 0
    result = np.load("out.npy")
    assert np.array_equal(result, nr.reduce_metal(STACK, **arguments).image)
    changed = [not np.array_equal(*pair) for pair in zip(result, STACK, strict=True)]
    assert changed == [True, False, "metal" not in arguments]


def test_a_slice_without_metal_says_so(command):
    np.save("plain.npy", STACK[1])
    status, _, (line,) = command("metal", "plain.npy", "out.npy")
    assert status == 0 and "metal" in line


def test_the_help_says_which_flags_apply(command, capsys):
    flags, listed, unused = {"--mask", "--metal", "--threshold"}, {}, {}
    for name in ("metal", "inpaint"):
        with pytest.raises(SystemExit):
            command(name, "--help")
        text = " ".join(capsys.readouterr().out.split())
        listed[name] = flags & set(text.split())
        unused[name] = [flag for flag in ("--refine", "--volume") if f"{flag} Not offered" in text]
    assert listed["metal"] == {"--metal", "--threshold"} == flags - listed["inpaint"]
    assert unused == {"metal": ["--refine", "--volume"], "inpaint": []}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("metal grey.npy out.npy", "Hounsfield"),
        ("metal stack.npy out.npy --refine", "not offered"),
        ("metal stack.npy out.npy --volume", "volume"),
        ("metal stack.npy out.npy --metal small.npy", "shape"),
        ("metal stack.npy mask.npy --metal mask.npy --overwrite", "mask.npy"),
        ("apply recipe.json stack.npy --out out --mask mask.npy", "for inpainting"),
        ("apply denoise.json stack.npy --out out --metal mask.npy", "--metal is for metal artefacts"),
    ],
)
def test_bad_input_gets_one_line(command, words, cause):
    np.save("grey.npy", np.clip(STACK[0] + 100, 0, 255).astype(np.uint8))
    np.save("small.npy", MASK[0, :40])
    Path("denoise.json").write_text('{"format": 2, "task": "denoise"}')
    status, _, (line,) = command(*words.split())
    assert status == 1 and cause in line
    assert not Path("out.npy").exists() and np.array_equal(np.load("mask.npy"), MASK)


@pytest.mark.parametrize(("orientation", "name"), [(CORONAL, "coronal"), (SAGITTAL, "sagittal")])
def test_a_series_that_is_not_axial_is_refused(command, orientation, name):
    save_study("study", orientation)
    status, _, (line,) = command("metal", "study", "out")
    assert status == 1 and name in line and "axial series" in line
    assert command("denoise", "study", "out")[0] == 0


def test_a_batch_takes_axial_and_tilted_series_and_reports_the_other(command):
    for name, orientation in {"axial": AXIAL, "tilted": TILTED, "across": CORONAL}.items():
        save_study(name, orientation)
    status, printed, errors = command("apply", "recipe.json", "axial", "tilted", "across", "--out", "out")
    assert status == 3 and "2 written, 0 already done, 1 failed" in printed
    assert sum("coronal" in line for line in errors) == 1
    (source,), (written,) = io.read("axial"), io.read("out/axial")
    expected = nr.reduce_metal(np.asarray(source.values)).image
    np.testing.assert_allclose(written.values, expected, atol=0.51)


def test_a_batch_runs_again_when_its_metal_changes(command):
    words = ["apply", "recipe.json", "stack.npy", "--out", "out", "--overwrite"]
    assert "1 written" in command(*words)[1]
    assert "1 written" in command(*words, "--metal", "mask.npy")[1]
    assert "1 already done" in command(*words, "--metal", "mask.npy")[1]
    assert np.array_equal(np.load("out/stack.npy"), nr.reduce_metal(STACK, metal=MASK).image)


def test_each_step_of_a_chain_gets_its_own_mask(command):
    holes = np.zeros(STACK.shape[1:], bool)
    holes[40:43, 40:43] = True
    np.save("holes.npy", holes)
    save_recipe("inpaint", {"task": "zoom", "settings": {"factor": 2}}, "reduce_metal")
    masks = ["--mask", "holes.npy", "--metal", "mask.npy"]
    assert command("apply", "recipe.json", "stack.npy", "--out", "out", *masks)[0] == 0
    enlarged = nr.zoom(nr.inpaint(STACK, holes), 2)
    expected = nr.reduce_metal(enlarged, metal=MASK.repeat(2, 1).repeat(2, 2)).image
    assert np.array_equal(np.load("out/stack.npy"), expected)
    assert np.array_equal(nr.apply("recipe.json", STACK, mask=holes, metal=MASK).image, expected)


def test_a_recipe_replays_as_a_command_and_as_python(command):
    result = nr.reduce_metal(STACK, threshold=2000)
    line = shell_command(result.recipe).replace("INPUT", "stack.npy").replace("OUTPUT", "out.npy")
    assert command(*shlex.split(line)[1:])[0] == 0
    assert np.array_equal(np.load("out.npy"), result.image)
    assert np.array_equal(eval(python_call(result.recipe), {"nr": nr, "image": STACK}).image, result.image)


def test_a_changed_threshold_takes_effect_when_estimates_are_reused():
    image = slice_with_rod(value=2200)
    first = nr.reduce_metal(image, threshold=2500)
    again = nr.apply(first.recipe, image, reuse=True, threshold=2000).image
    assert np.array_equal(first.image, image) and not np.array_equal(again, image)
    assert np.array_equal(again, nr.reduce_metal(image, threshold=2000).image)
    assert np.array_equal(again[ROD], image[ROD])


@pytest.mark.parametrize("mask", [None, MASK], ids=["automatic", "mask"])
def test_a_cluster_gives_the_same_pixels(command, mask):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        flags = ["--scheduler", cluster.scheduler_address, *["--metal", "mask.npy"] * (mask is not None)]
        assert command("apply", "recipe.json", "stack.npy", "--out", "out", *flags)[0] == 0
    assert np.array_equal(np.load("out/stack.npy"), nr.reduce_metal(STACK, metal=mask).image)
