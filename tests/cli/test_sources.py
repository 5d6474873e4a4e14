"""No command changes a file that it reads, and none leaves hidden copies."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from reference import noisy, shapes

import napari_restore as nr
from napari_restore import io
from napari_restore.atomic import PARTIAL_PREFIX, partial_path

IMAGE = noisy(shapes(24, 24))
KILLED_WHILE_WRITING = (
    "import os, sys, pathlib; from napari_restore.atomic import partial_path\n"
    "with partial_path(pathlib.Path(sys.argv[1])) as folder: folder.mkdir(); os._exit(9)"
)


@pytest.mark.parametrize("link", [None, os.link, os.symlink], ids=["same name", "hard", "symbolic"])
@pytest.mark.parametrize("words", ["inpaint --mask", "deblur --psf", "denoise --noise-map"])
def test_a_command_spares_the_files_of_its_options(words, link, command):
    np.save("image.npy", IMAGE)
    np.save("extra.npy", np.ones((3, 3)) if "psf" in words else np.eye(24))
    before, (task, option) = Path("extra.npy").read_bytes(), words.split()
    if link:
        link("extra.npy", "other.npy")
    output = "other.npy" if link else "extra.npy"
    status, _, errors = command(task, "image.npy", output, option, "extra.npy", "--overwrite")
    assert (status, len(errors)) == (1, 1)
    assert "is a source" in errors[0]
    assert Path(output).read_bytes() == before


def test_a_recipe_is_not_saved_over_a_link_to_the_input(command):
    np.save("image.npy", IMAGE)
    os.link("image.npy", "r.json")
    status, _, errors = command("denoise", "image.npy", "o.npy", "--save-recipe", "r.json", "--overwrite")
    assert (status, "is a source" in errors[0], Path("o.npy").exists()) == (1, True, False)


@pytest.mark.parametrize(
    "words", ["new linked.npy", "new/a.npy --noise-map out/a.npy", "new/a.npy --noise-map linked.npy"]
)
def test_a_batch_spares_all_that_it_reads(words, command):
    for folder in ("new", "out"):
        Path(folder).mkdir()
        np.save(f"{folder}/a.npy", abs(IMAGE))
    Path("linked.npy").symlink_to("out/a.npy")
    nr.Recipe("denoise", {"weight": 9, "max_iterations": 2}).save("r.json")
    status, _, errors = command("apply", "r.json", *words.split(), "--out", "out", "--overwrite")
    assert status in (1, 3)
    assert "is a source" in errors[0]
    assert np.array_equal(np.load("out/a.npy"), abs(IMAGE))


@pytest.mark.parametrize("ending", [".mhd", ".nhdr"])
def test_the_data_file_of_a_renamed_mask_is_spared(ending, command):
    np.save("image.npy", IMAGE)
    io.write(f"out{ending}", np.eye(24, dtype="uint8"))
    Path(f"out{ending}").rename(f"mask{ending}")
    before = Path(f"out{ending}.raw").read_bytes()
    status, _, errors = command("inpaint", "image.npy", f"out{ending}", "--mask", f"mask{ending}")
    assert (status, "is a source" in errors[0], Path(f"out{ending}.raw").read_bytes()) == (1, True, before)


def test_a_batch_spares_a_recipe_among_its_records(command):
    np.save("a.npy", IMAGE)
    nr.Recipe("denoise", {"weight": 0}).save("r.json")
    command("apply", "r.json", "a.npy", "--out", "out")
    recorded = Path("out/.napari-restore/a.npy/recipe.json")
    before = recorded.read_bytes()
    np.save("a.npy", IMAGE[1:])
    status, _, errors = command("apply", recorded, "a.npy", "--out", "out", "--overwrite")
    assert (status, "holds a source" in errors[0], recorded.read_bytes()) == (1, True, before)


def test_nothing_is_written_into_a_source_that_is_a_zarr_folder(tmp_path):
    (store := tmp_path / "cells.zarr").mkdir()
    (store / "zarr.json").write_text("{}")
    with pytest.raises(io.WriteError, match="within a source"):
        io.write(store / "result.npy", IMAGE, io.Scan(IMAGE, "cells", sources=(store,)))


def test_a_repeated_command_removes_only_what_a_dead_process_left(command):
    np.save("image.npy", IMAGE)
    subprocess.run([sys.executable, "-c", KILLED_WHILE_WRITING, "out.npy"], check=False)
    Path(f"{PARTIAL_PREFIX}0123abcd-out.npy").touch()
    (other := Path(f"{PARTIAL_PREFIX}0123abcd-other.npy")).touch()
    (running := Path(f"{PARTIAL_PREFIX}{os.getppid()}.0123abcd-out.npy")).touch()
    with partial_path(Path("out.npy")) as own:
        own.touch()
        assert len(list(Path().glob(f"{PARTIAL_PREFIX}*"))) == 5
        assert command("denoise", "image.npy", "out.npy", "--weight", 0)[0] == 0
        assert set(Path().glob(f"{PARTIAL_PREFIX}*")) == {other, running, own}


def test_a_leftover_that_is_the_input_is_not_removed(command):
    np.save(rescued := f"{PARTIAL_PREFIX}0123abcd-out.npy", IMAGE)
    status, _, errors = command("denoise", rescued, "out.npy", "--weight", 0)
    assert (status, "is a source" in errors[0], Path(rescued).exists()) == (1, True, True)


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space"), OSError("576 requested and 9 written")])
def test_a_full_disk_is_named_and_leaves_nothing(fault, command, monkeypatch):
    def fail(path, request):
        path.write_bytes(b"half")
        raise fault

    np.save("image.npy", IMAGE)
    monkeypatch.setattr("napari_restore.io.npy.write", fail)
    status, _, errors = command("denoise", "image.npy", "out.npy", "--weight", 0)
    assert status == 1
    assert "out.npy: No space left: the disk is full. Free" in errors[-1]
    assert list(Path().iterdir()) == [Path("image.npy")]


def test_a_slash_marks_a_folder_whatever_its_name(command, series):
    series(count=2)
    assert command("denoise", "study", "sigma_1.5/", "--weight", 0)[0] == 0
    assert len(list(Path("sigma_1.5").glob("*.dcm"))) == 2
