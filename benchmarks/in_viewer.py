"""Time runs in a real window, with previews and plot, beside the bare Python call.

Needs a display, or xvfb-run. Prints medians as a Markdown table.
"""

import time
from typing import NamedTuple

import napari
import numpy as np
from measure import duration, table
from qtpy.QtCore import Qt, QTimer
from waiting import wait_for

import napari_restore as nr
from napari_restore.simulation import phantom

ROUNDS = 5


class Timing(NamedTuple):
    bare: float
    redraw: float
    run: float
    first_preview: float
    stall: float


def seconds(work) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def time_run(viewer: napari.Viewer, panel, bare_call) -> Timing:
    """The first preview and the run both count from the click until the canvas has drawn."""
    canvas, beats, drawn = viewer.window._qt_viewer.canvas.native, [], []
    bare = seconds(bare_call)

    def note_drawn(_) -> None:
        if not drawn or not panel.controller.running:
            canvas.repaint()
            drawn.append(time.perf_counter())

    heart = QTimer(interval=5, timerType=Qt.TimerType.PreciseTimer)
    heart.timeout.connect(lambda: beats.append(time.perf_counter()))
    for signal in (panel.controller.runner.previewed, panel.controller.runner.finished):
        signal.connect(note_drawn)
    heart.start()
    began = time.perf_counter()
    panel.run_button.click()
    wait_for(panel.controller.runner.finished)
    wait_for(None, 0.1)
    heart.stop()
    for signal in (panel.controller.runner.previewed, panel.controller.runner.finished):
        signal.disconnect(note_drawn)

    def show_again() -> None:
        panel.result.layer.data = panel.result.layer.data
        canvas.repaint()

    redraw = seconds(show_again)
    wait_for(None, 0.1)
    return Timing(bare, redraw, drawn[-1] - began, drawn[0] - began, np.diff([began, *beats]).max() - redraw)


def time_job(viewer: napari.Viewer, panel, image: np.ndarray, **stop_rules) -> dict[str, Timing]:
    """Medians of runs that must add the result layer, and of runs that find it there."""
    viewer.layers.clear()
    viewer.add_image(image, contrast_limits=(-160, 240))
    panel.scope.slices.setCurrentText("All slices")
    panel.advanced.stop_rules.load(stop_rules)
    timings = []
    for _ in range(ROUNDS + 1):
        del viewer.layers[1:]
        wait_for(None, 0.3)
        timings.append([time_run(viewer, panel, lambda: nr.denoise(image, **stop_rules)) for _ in range(2)])
    medians = np.median(timings[1:], axis=0)  # the first round loads or compiles the solver
    return {"new layer": Timing(*medians[0]), "again": Timing(*medians[1])}


def time_recording(viewer: napari.Viewer, panel, image: np.ndarray):
    """With the dock open: the recorder's share of a run, and the longest that the window did not respond."""
    viewer.layers.clear()
    viewer.add_image(image, contrast_limits=(-160, 240))
    panel.inspect()
    for job, iterations in (
        ("Default denoise", None),
        ("2000 iterations", 2000),
        ("With both overlays", 2000),
    ):
        stop_rules = {"tolerance": 0, "max_iterations": iterations} if iterations else {}
        panel.advanced.stop_rules.load(stop_rules)
        if job == "With both overlays":
            panel.workbench.tabs.setCurrentIndex(1)
            wait_for(None, 0.5)
            panel.workbench.fields.field.setCurrentText("curvature")
            panel.workbench.fields.lines.setChecked(True)
            wait_for(None, 1)
        rounds = []
        for _ in range(ROUNDS):
            timing = time_run(viewer, panel, lambda: None)
            recording = panel.result.update.recorder.seconds["recording"]
            rounds.append((timing.run, recording, recording / timing.run, timing.stall + timing.redraw))
        run, recording, share, stall = np.median(rounds, axis=0)
        yield job, duration(run), duration(recording), f"{share:.1%}", duration(stall)


def main() -> None:
    noisy, _ = phantom.abdomen()
    jobs = {
        "Default denoise": (noisy, {}),
        "1000 iterations": (noisy, {"tolerance": 0, "max_iterations": 1000}),
        "40 slices": (np.stack([np.roll(noisy, shift, axis=1) for shift in range(40)]), {}),
    }
    viewer = napari.Viewer()
    _, panel = viewer.window.add_plugin_dock_widget("napari-restore", "Denoise")

    def rows():
        for job, (image, stop_rules) in jobs.items():
            for kind, timing in time_job(viewer, panel, image, **stop_rules).items():
                times = (timing.bare, timing.redraw, timing.run, timing.first_preview, max(timing.stall, 0))
                yield (f"{job}, {kind}", *map(duration, times))

    header = ("Bare call", "Redraw", "In the viewer", "First preview", "Stall beyond a redraw")
    table(("512 x 512", *header), rows())
    table(
        ("Dock open", "In the viewer", "Recording", "Share", "Longest stall"),
        time_recording(viewer, panel, noisy),
    )
    viewer.close()


if __name__ == "__main__":
    main()
