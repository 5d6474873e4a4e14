"""Make the pictures in docs/images from the project's own sample. Needs a display, or xvfb-run."""

from pathlib import Path

import napari
from qtpy.QtCore import QEventLoop, Qt, QTimer

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def let_qt_draw() -> None:
    loop = QEventLoop()
    QTimer.singleShot(300, loop.quit)
    loop.exec()


def main() -> None:
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.open_sample("napari-restore", "abdomen")
    dock, panel = viewer.window.add_plugin_dock_widget("napari-restore", "Denoise")
    window = dock.window()
    window.resize(1360, 800)
    let_qt_draw()
    window.resizeDocks([dock], [400], Qt.Orientation.Horizontal)
    let_qt_draw()
    viewer.fit_to_view(margin=0)

    panel.run_button.click()
    while panel.runner.running:
        let_qt_draw()
    if panel.result.layer is None:
        raise SystemExit(panel.status.line.text())
    let_qt_draw()
    IMAGES.mkdir(exist_ok=True)
    viewer.screenshot(str(IMAGES / "denoise.png"), canvas_only=False, flash=False)
    viewer.close()


if __name__ == "__main__":
    main()
