"""Make the pictures in docs/images from the project's own samples. Needs a display, or xvfb-run."""

import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import napari
import numpy as np
from PIL import Image, ImageDraw, ImageFont
from qtpy.QtCore import QEventLoop, QSettings, Qt, QTimer

import napari_restore as nr
from napari_restore.simulation.implant import MAX_HU, abdomen_with_implant
from napari_restore.viewer.files import samples

IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"
SAMPLES = {
    "Denoise": "abdomen",
    "Inpaint": "cut_shapes",
    "Zoom": "coarse",
    "Deblur": "blurred",
    "Salt and pepper": "peppered",
    "Metal artefacts": "screws",
}
PANEL_SIDE = 256
CAPTION_HEIGHT = 24


def save_small(picture: Image.Image, name: str) -> None:
    """Save with a palette of 64 greys and the picture's 128 main colours, which keeps the file small."""
    pixels = np.asarray(picture.convert("RGB"))
    coloured = np.ptp(pixels, axis=-1) > 0
    indices = pixels[..., 0] // 4
    palette = np.linspace(0, 255, 64).round().astype(int).repeat(3).tolist()
    if coloured.any():
        colours = Image.fromarray(pixels[coloured][None]).quantize(128, Image.Quantize.MAXCOVERAGE)
        groups = np.asarray(colours)[0]
        indices[coloured] = 64 + groups
        # The mean of each group, which keeps the large flat areas of the window at their own colour.
        sums = np.column_stack([np.bincount(groups, channel) for channel in pixels[coloured].T])
        palette += (sums / np.bincount(groups).clip(1)[:, None]).round().astype(int).ravel().tolist()
    small = Image.fromarray(indices)
    small.putpalette(palette)
    small.save(IMAGES / f"{name}.png", optimize=True)


def save_window(viewer: napari.Viewer, name: str) -> None:
    save_small(Image.fromarray(viewer.screenshot(canvas_only=False, flash=False)), name)
    viewer.close()


def let_qt_draw() -> None:
    loop = QEventLoop()
    QTimer.singleShot(300, loop.quit)
    loop.exec()


def open_widget(widget: str, sample: str) -> tuple[napari.Viewer, Any]:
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
    return viewer, panel


def wait_for_result(panel: Any) -> None:
    while panel.controller.running:
        let_qt_draw()
    if panel.result.layer is None:
        raise SystemExit(panel.status.line.text())
    let_qt_draw()


def wait_for_scores(panel: Any) -> None:
    for _ in range(10):
        if not panel.inspector.scores.of_result:
            let_qt_draw()
    let_qt_draw()


def make_picture(widget: str) -> None:
    viewer, panel = open_widget(widget, SAMPLES[widget])
    if widget == "Zoom":
        panel.size_controls.row_factor.setValue(4)
    panel.run_button.click()
    wait_for_result(panel)
    if widget != "Inpaint":
        panel.result_bar.divider_button.click()
    panel.inspector.scored.setChecked(True)
    wait_for_scores(panel)
    save_window(viewer, widget.lower().replace(" ", "-"))


def make_comparison() -> None:
    viewer, panel = open_widget("Denoise", "coins")
    compare = panel.workbench.compare
    for method, tick in compare.solver_boxes.items():
        tick.setChecked(method.solver in ("lalm", "gsalm", "thc"))
    panel.inspector.scored.setChecked(True)
    panel.inspector.every_iteration.setChecked(True)
    panel.inspect()
    panel.workbench.tabs.setCurrentIndex(2)
    compare.compare_button.click()
    while panel.controller.running:
        let_qt_draw()
    viewer.fit_to_view(margin=0)
    let_qt_draw()
    save_window(viewer, "convergence")


def make_measurement() -> None:
    viewer, denoise = open_widget("Denoise", "abdomen")
    denoise.run_button.click()
    wait_for_result(denoise)
    _, panel = viewer.window.add_plugin_dock_widget("napari-restore", "Measure")
    panel.kind_choice.setCurrentText("Line profile")
    let_qt_draw()
    panel.draw_button.click()
    panel.shapes.layer.add_lines([[[262, 236], [262, 304]]])  # across the aorta
    while panel.busy:
        let_qt_draw()
    let_qt_draw()
    save_window(viewer, "measure")


def make_degrade() -> None:
    viewer, panel = open_widget("Degrade", "coins")
    viewer.layers.pop()  # the noisy copy
    viewer.layers[0].visible = True
    panel.noise.setValue(10)
    panel.missing.setValue(5)
    panel.mask_kind.setCurrentText("In scratches")
    panel.run_button.click()
    while not panel.run_button.isEnabled():
        let_qt_draw()
    let_qt_draw()
    save_window(viewer, "degrade")


def make_metal_comparison() -> None:
    """Scan, result and truth from left to right, in a soft-tissue window above a bone window."""
    scan, truth, _ = abdomen_with_implant()
    crops = [image[96:424, 88:424] for image in (scan, nr.reduce_metal(scan).image, truth)]
    images = np.hstack([np.pad(crop, 2, constant_values=MAX_HU) for crop in crops])  # with white borders
    rows = [np.interp(images, window, (0, 255)) for window in ((-160, 240), (-500, 1300))]
    save_small(Image.fromarray(np.vstack(rows).round().astype(np.uint8)), "metal-comparison")


def save_row(name: str, panels: dict[str, np.ndarray], crop: Any, window: Any = (0, 255)) -> None:
    """Save the same part of each image under its caption, with pixels repeated rather than smoothed."""
    step = PANEL_SIDE + 4
    row = Image.new("L", (step * len(panels) - 4, CAPTION_HEIGHT + PANEL_SIDE), 255)
    for number, (caption, image) in enumerate(panels.items()):
        grey = Image.fromarray(np.interp(image[crop], window, (0, 255)).round().astype(np.uint8))
        row.paste(grey.resize((PANEL_SIDE,) * 2, Image.Resampling.NEAREST), (step * number, CAPTION_HEIGHT))
        ImageDraw.Draw(row).text((step * number + 2, 2), caption, font=ImageFont.load_default(16), fill=0)
    save_small(row, f"{name}-comparison")


def fast_and_best(restore: Any, *arguments: Any) -> dict[str, np.ndarray]:
    return {"Fast": restore(*arguments).image, "Best": restore(*arguments, refine=True).image}


def make_before_and_after() -> None:
    liver, liver_window, head = np.s_[140:268, 84:212], (-20, 200), np.s_[30:158, 40:168]
    clean, noisy = (layer[0] for layer in samples.abdomen())
    panels = {"Before": noisy, **fast_and_best(nr.denoise, noisy), "Truth": clean}
    save_row("denoise", panels, liver, liver_window)
    panels = {f"Strength {value:g}": nr.denoise(noisy, strength=value).image for value in (0.5, 1, 2)}
    save_row("strength", {**panels, "Truth": clean}, liver, liver_window)

    clean, damaged, mask = (layer[0] for layer in samples.scratched())
    panels = {"Before": damaged, **fast_and_best(nr.inpaint, damaged, mask > 0), "Truth": clean}
    save_row("inpaint", panels, np.s_[256:512, 200:456])
    clean, damaged, mask = (layer[0] for layer in samples.cut_shapes())
    models = {"Euler's elastica": "elastica", "Total variation": "tv"}
    panels = {title: nr.inpaint(damaged, mask > 0, model=model).image for title, model in models.items()}
    save_row("model", {"Before": damaged, **panels, "Truth": clean}, np.s_[:, :])

    clean, coarse = (layer[0] for layer in samples.coarse())
    panels = {"Before": coarse.repeat(4, 0).repeat(4, 1), **fast_and_best(nr.zoom, coarse, 4), "Truth": clean}
    save_row("zoom", panels, head)
    clean, blurred = (layer[0] for layer in samples.blurred())
    save_row("deblur", {"Before": blurred, **fast_and_best(nr.deblur, blurred), "Truth": clean}, head)
    clean, peppered = (layer[0] for layer in samples.peppered())
    panels = {"Before": peppered, **fast_and_best(nr.remove_impulses, peppered), "Truth": clean}
    save_row("salt-and-pepper", panels, np.s_[90:218, 170:298])

    panels = {
        "Before": clean,
        "CT-like noise of 20": nr.degrade(clean, noise=20, noise_kind="ct").image,
        "Salt and pepper, 20%": nr.degrade(clean, impulses=0.2).image,
        "Scratches, 10%": nr.degrade(clean, missing=0.1, mask_kind="scratches").image,
    }
    save_row("degrade", panels, np.s_[90:218, 170:298])


PICTURES = {
    **{widget: partial(make_picture, widget) for widget in SAMPLES},
    "Convergence": make_comparison,
    "Measure": make_measurement,
    "Degrade": make_degrade,
    "Metal comparison": make_metal_comparison,
    "Before and after": make_before_and_after,
}


def main() -> None:
    """Make the `PICTURES` that are named on the command line, or else all."""
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:  # so that a remembered Quality does not show
        QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, folder)
        for name in sys.argv[1:] or PICTURES:
            PICTURES[name]()


if __name__ == "__main__":
    main()
