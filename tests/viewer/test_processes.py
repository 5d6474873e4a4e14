"""What only a process of its own can show: exiting, compiling, and Numba's threading layers."""

import os
import subprocess
import sys

import pytest

ENDLESS = """
import napari, numpy as np
from qtpy.QtCore import QEventLoop, QTimer

viewer, loop, panels = napari.Viewer(), QEventLoop(), []
viewer.add_image(np.random.default_rng(0).random((4, 64, 64)))
for widget, scope in (("Denoise", "All slices"), ("Zoom", "This slice")):
    _, panel = viewer.window.add_plugin_dock_widget("napari-restore", widget)
    panel.scope.slices.setCurrentText(scope)
    panel.advanced.stop_rules.load({"tolerance": 0, "max_iterations": 10**9})
    panel.run_button.click()
    panels.append(panel)

def pause():
    QTimer.singleShot(100, loop.quit)
    loop.exec()

while not all(panel.result.update for panel in panels):
    pause()
    assert all(panel.controller.running for panel in panels)
"""


def run_python(script, **environment):
    process = subprocess.run(
        [sys.executable, "-c", script],
        capture_output=True,
        text=True,
        timeout=180,
        env=os.environ | environment,
    )
    assert process.returncode == 0 and "Traceback" not in process.stderr, process.stderr
    return process.stdout


@pytest.mark.parametrize("ending", ["viewer.close()", "panel.window().close()", "pass"])
def test_two_widgets_run_at_once_under_workqueue_and_python_exits_during_their_runs(ending):
    run_python(f"{ENDLESS}\n{ending}\npause()\npause()", NUMBA_THREADING_LAYER="workqueue")


def test_python_exits_without_waiting_for_the_warm_up(tmp_path):
    script = "from napari_restore.viewer.running.warm_up import warm_up; warm_up('denoise')"
    run_python(script, NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nbc"))


def test_the_warm_up_reaches_the_kernels_of_the_image_in_view():
    script = """
from napari.components import Dims
from napari.layers import Image
from numba.core import event
from skimage import data
import napari_restore as nr
from napari_restore.viewer.layers.layer_slice import slice_in_view
from napari_restore.viewer.running.warm_up import warm_up

colour = data.astronaut()[:96, :96]
warm_up("denoise", slice_in_view(Image(colour), Dims(ndim=2))).join()
with event.install_recorder("numba:compiler_lock") as loads:
    nr.denoise(colour, channel_axis=-1)
print(bool(loads.buffer))
"""
    assert run_python(script).split() == ["False"]


def test_a_default_run_needs_no_kernel_beyond_the_warm_up():
    script = """
from numba.core import event
import napari_restore as nr
from napari_restore.numerics import psf
from napari_restore.viewer.files import samples
from napari_restore.viewer.running.warm_up import warm_up

_, scratched, mask = (layer[0] for layer in samples.scratched())
for task, image, own in [
    ("denoise", samples.abdomen()[-1][0], {}),
    ("inpaint", scratched, {"mask": mask}),
    ("zoom", samples.coarse()[-1][0], {"factor": 2}),
    ("deblur", samples.blurred()[-1][0], {"psf": psf.gaussian(2)}),
    ("remove_impulses", samples.peppered()[-1][0], {}),
]:
    warm_up(task).join()
    with event.install_recorder("numba:compiler_lock") as loads:
        for run in nr.start(task, image, **own):
            pass
        run.result()
    print(task, bool(loads.buffer))
"""
    assert run_python(script).split()[1::2] == ["False"] * 5
