"""Record the README's animation of a run on the synthetic abdomen. Needs a display, or xvfb-run.

The run is advanced with the widget's own One step button, so that each iteration gives one frame.
"""

from pathlib import Path
from typing import Any

import napari
from PIL import Image
from qtpy.QtCore import QEventLoop, Qt, QTimer

TARGET = Path(__file__).resolve().parents[1] / "docs" / "animation.webp"
MAX_BYTES = 1_000_000


def let_qt_draw(milliseconds: int = 150) -> None:
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


def press(button: Any, panel: Any) -> None:
    button.click()
    let_qt_draw()
    while panel.controller.running:
        let_qt_draw()
    if panel.result.layer is None:
        raise SystemExit(panel.status.line.text())


def record() -> list[tuple[Image.Image, int]]:
    """The frames, each with its duration in milliseconds."""
    viewer = napari.Viewer()
    viewer.theme = "dark"
    viewer.open_sample("napari-restore", "abdomen")
    dock, panel = viewer.window.add_plugin_dock_widget("napari-restore", "Denoise")
    window = dock.window()
    for other in window.findChildren(type(dock)):
        other.setVisible(other is dock)
    window.resize(1100, 780)
    let_qt_draw(500)
    window.resizeDocks([dock], [400], Qt.Orientation.Horizontal)
    let_qt_draw(1500)
    viewer.fit_to_view(margin=0)
    viewer.scene.camera.zoom *= 1.1
    frames = []

    def capture(milliseconds: int) -> None:
        let_qt_draw(50)
        pixels = viewer.screenshot(canvas_only=False, flash=False)
        frames.append((Image.fromarray(pixels).convert("RGB"), milliseconds))

    capture(1500)
    press(panel.workbench.run.restart_button, panel)
    while panel.status.line.text().startswith("Paused"):
        capture(350 if len(frames) < 6 else 120)
        press(panel.workbench.run.step_button, panel)
    capture(1200)
    panel.result_bar.divider_button.click()
    capture(3200)
    viewer.close()
    return frames


def main() -> None:
    images, durations = zip(*record(), strict=True)
    images[0].save(TARGET, save_all=True, append_images=images[1:], duration=durations, loop=0, quality=75)
    if TARGET.stat().st_size > MAX_BYTES:
        raise SystemExit(f"{TARGET.name} is over {MAX_BYTES} bytes. Lower the quality, or keep fewer frames.")


if __name__ == "__main__":
    main()
