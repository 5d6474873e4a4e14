"""Make the pictures in docs/images from the project's own samples. Needs a display, or xvfb-run."""

import sys
from pathlib import Path

import napari
from qtpy.QtCore import QEventLoop, Qt, QTimer

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SAMPLES = {
    "Denoise": "abdomen",
    "Inpaint": "cut_shapes",
    "Zoom": "coarse",
    "Deblur": "blurred",
    "Salt and pepper": "peppered",
}


def let_qt_draw() -> None:
    loop = QEventLoop()
    QTimer.singleShot(300, loop.quit)
    loop.exec()


def make_picture(widget: str, sample: str) -> None:
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.open_sample("napari-restore", sample)
    dock, panel = viewer.window.add_plugin_dock_widget("napari-restore", widget)
    window = dock.window()
    window.resize(1360, 800)
    let_qt_draw()
    window.resizeDocks([dock], [400], Qt.Orientation.Horizontal)
    let_qt_draw()
    viewer.fit_to_view(margin=0)
    if widget == "Zoom":
        panel.row_factor.setValue(4)

    panel.run_button.click()
    while panel.runner.running:
        let_qt_draw()
    if panel.result.layer is None:
        raise SystemExit(panel.status.line.text())
    let_qt_draw()
    IMAGES.mkdir(exist_ok=True)
    viewer.screenshot(str(IMAGES / f"{widget.lower().replace(' ', '-')}.png"), canvas_only=False, flash=False)
    viewer.close()


def main() -> None:
    """Make the pictures of the widgets named on the command line, or of all."""
    for widget in sys.argv[1:] or SAMPLES:
        make_picture(widget, SAMPLES[widget])


if __name__ == "__main__":
    main()
