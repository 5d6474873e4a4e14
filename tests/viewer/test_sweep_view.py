"""Sweeps, in a real viewer."""

import csv

import numpy as np
import pytest
from qtpy.QtCore import QPointF, Qt
from qtpy.QtWidgets import QFileDialog

import napari_restore as nr
from napari_restore.viewer.sweep.view import SweepView
from napari_restore.viewer.widgets.deblur import DeblurPanel
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.psf_choice import DISC
from napari_restore.viewer.widgets.zoom import ZoomPanel


@pytest.fixture
def open_view(qtbot):
    def open_view(user, *settings):
        qtbot.addWidget(view := SweepView(user.panel))
        view.resize(750, 230)
        view.show()
        for choice, (key, values) in zip(view.choices, settings, strict=False):
            assert choice.setting.findData(key) >= 0
            choice.setting.setCurrentIndex(choice.setting.findData(key))
            choice.values.setText(values)
        return view

    return open_view


def sweep(user, view):
    user.click(view.start_button)
    user.wait_until(lambda: not view.running)
    assert view.status.text().startswith("Finished"), view.status.text()
    return view.layers.stack


def test_two_settings_give_sliders_a_montage_a_plot_and_files(user, open_view, noisy, tmp_path, monkeypatch):
    clean = np.pad(np.full((32, 40), 200, "f4"), ((16, 16), (20, 20)))
    source, truth = user.panel.image.layer, user.viewer.add_image(clean, visible=False)
    view = open_view(user, ("strength", "0.25 to 1 in 3"), ("solver.b", "0, 1"))
    view.scored.setChecked(True)
    assert (user.panel.image.layer, view.reference.layer) == (source, truth)
    layer = sweep(user, view)
    expected = nr.sweep(
        nr.Recipe("denoise", {}), noisy, {"strength": [0.25, 0.5, 1], "b": [0, 1]}, reference=clean
    )
    np.testing.assert_array_equal(layer.data.reshape(6, 64, 80), [each.image for each in expected.results])
    scores = [row["PSNR"] for row in expected.table]
    assert user.viewer.dims.current_step[:2] == divmod(np.argmax(scores), 2)
    assert layer.axis_labels[:2] == ("Strength", "Bending (b)")

    user.click(view.montage_button)
    montage, labels = view.layers.montage
    centres = dict(zip(labels.text.values, labels.data.astype(int), strict=True))
    top, left = centres["Bending (b)\n1"][0] - 32, centres["0.5"][1] - 40
    np.testing.assert_array_equal(montage.data[top : top + 64, left : left + 80], layer.data[1, 1])
    assert montage.extent.world[0, 1] > source.extent.world[1, 1]

    for name in ("table.csv", "plot.svg"):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_, name=name: (str(tmp_path / name), ""))
        user.click(view.export_button)
    assert [float(row["PSNR"]) for row in csv.DictReader((tmp_path / "table.csv").open())] == scores
    assert "Bending (b) 1" in (tmp_path / "plot.svg").read_text("utf-8")

    point = view.plot.getViewBox().mapViewToScene(QPointF(*view.plot.positions[3]))
    user.qtbot.mouseClick(view.plot.viewport(), Qt.MouseButton.LeftButton, pos=view.plot.mapFromScene(point))
    assert user.panel.strength.value == 0.5 and user.viewer.dims.current_step[:2] == (1, 1)
    np.testing.assert_array_equal(user.run().data, layer.data[1, 1])
    user.click(view.montage_button)
    user.viewer.dims.set_current_step(0, 2)
    assert user.viewer.layers[-1] is layer and montage not in user.viewer.layers
    assert sweep(user, view) in user.viewer.layers and layer not in user.viewer.layers


@pytest.mark.parametrize(
    ("panel_class", "key"),
    [(DenoisePanel, "noise"), (DeblurPanel, "strength"), (InpaintPanel, "weight"), (ZoomPanel, "solver.b")],
)
def test_an_adopted_value_gives_the_pixels_in_view(dock, open_view, noisy, panel_class, key):
    user = dock(panel_class)
    source = user.viewer.add_image(np.stack([noisy, noisy[::-1] / 2, noisy])[:, :32, :40], scale=(3, 1, 1))
    if panel_class is InpaintPanel:
        user.viewer.add_labels((source.data > 220).astype("u1"), scale=source.scale)
    if panel_class is DeblurPanel:
        user.panel.psf.shape.setCurrentText(DISC)
    user.set_stop_rules("", "5")
    view = open_view(user, (key, "1, 2, 4"))
    layer = sweep(user, view)
    assert view.quantity.currentText() == "L-curve"
    user.viewer.dims.set_current_step(0, 2)
    user.click(view.adopt_button)
    result = user.run()
    np.testing.assert_array_equal(result.data, layer.data[2])
    np.testing.assert_allclose(result.extent.world, layer.extent.world[:, 1:])
    assert panel_class is not DeblurPanel or user.panel.psf.shape.currentText() == DISC


def test_stop_keeps_the_finished_runs_and_bad_values_are_refused(user, open_view, notifications):
    user.set_stop_rules("0", "")
    view = open_view(user, ("max_iterations", "2, 1e9"))
    user.click(view.start_button)
    user.wait_until(lambda: view.progress.value() == 1)
    user.click(view.stop_button)
    user.wait_until(lambda: not view.running)
    layer = view.layers.stack
    assert view.status.text().startswith("Stopped after 1 of 2") and layer.name.endswith("[partial]")
    assert np.isfinite(layer.data[0]).all() and np.isnan(layer.data[1]).all()
    for text, cause in {
        "1 to 9 in 5000": "5,000 runs, with 102 MB",
        "a": "numbers",
        "-1": "at least",
    }.items():
        view.choices[0].values.setText(text)
        user.click(view.start_button)
        assert not view.running and cause in notifications.pop().message and layer in user.viewer.layers
