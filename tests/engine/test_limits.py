"""Limits of memory, and places where the package must still work."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import napari_restore

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and paths")

UNDER_A_CAP = """
import resource, numpy as np, psutil, napari_restore as nr
nr.denoise
room = psutil.Process().memory_info().vms + 400 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (room, room))
slice_, stack = (np.broadcast_to(np.float32(1), shape) for shape in [(4000, 4000), (200_000, 64, 64)])
for call in (
    lambda: nr.denoise(slice_),
    lambda: nr.inpaint(slice_, slice_),
    lambda: nr.zoom(slice_[:500, :500], 8),
    lambda: nr.deblur(slice_, np.ones((3, 3))),
    lambda: nr.remove_impulses(slice_),
    lambda: nr.denoise(stack, weight=1),
):
    try:
        call()
    except ValueError as error:
        print(error)
"""


@linux_only
def test_work_beyond_a_memory_cap_is_refused_with_the_amount():
    done = subprocess.run([sys.executable, "-c", UNDER_A_CAP], capture_output=True, text=True, check=True)
    lines = done.stdout.splitlines()
    assert len(lines) == 6
    assert all("would need" in line and " GB of memory" in line and "MB is free" in line for line in lines)


@linux_only
def test_kernels_compile_where_no_cache_can_be_written(tmp_path):
    package = shutil.copytree(
        Path(napari_restore.__file__).parent,
        tmp_path / "napari_restore",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # Permissions do not stop root, but a file in a folder's place does.
    for module in package.rglob("__init__.py"):
        (module.parent / "__pycache__").touch()
    blocked = str(package / "__pycache__")
    environment = os.environ | {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": ""}
    call = "nr.denoise(numpy.eye(9), model='tv', weight=1)"
    code = f"import numpy, napari_restore as nr; print(nr.__file__, {call}.stop_reason)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert printed.split() == [str(package / "__init__.py"), "converged"]
    assert not list(tmp_path.rglob("*.nbi"))
