"""Stepping, comparing, replaying and exporting, in a real viewer."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from qtpy.QtCore import QPointF, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QFileDialog
from skimage.metrics import peak_signal_noise_ratio

import napari_restore as nr
from napari_restore.viewer.running import recorder
from napari_restore.viewer.widgets.inpaint import InpaintPanel


@pytest.fixture(autouse=True)
def no_scoring_budget(monkeypatch):
    """What is recorded must not depend on how busy the machine is."""
    monkeypatch.setattr(recorder, "_FREE_SECONDS", np.inf)


@pytest.fixture
def view(user):
    user.click(user.panel.inspector.toggle)
    return user.panel.inspector


def press(user, button):
    user.click(button)
    user.wait_for_run()


def after(noisy, iterations):
    return nr.denoise(noisy, tolerance=0, max_iterations=iterations).image


def click_plot(user, x):
    user.settle()
    canvas = user.panel.inspector.plot.canvas
    across = canvas.getPlotItem().vb.mapViewToScene(QPointF(x, 0)).x()
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=QPointF(across, 50).toPoint())


def tick(user, *solvers):
    for method, action in user.panel.inspector.solver_boxes.items():
        action.setChecked((method.model, method.solver) in solvers)


def test_step_continue_and_go_past_the_limit(user, view, noisy):
    user.set_stop_rules("0", "12")
    for count in (1, 2):
        press(user, view.step_button)
        np.testing.assert_array_equal(user.panel.result.layer.data, after(noisy, count))
    assert user.status.startswith("Paused after 2 iterations")
    press(user, view.pause_button)
    assert user.status.startswith("Reached the limit of 12")
    press(user, view.pause_button)
    assert user.status.startswith("Went on to 24 iterations")
    np.testing.assert_array_equal(user.panel.result.layer.data, after(noisy, 24))
    press(user, view.restart_button)
    assert [record.iterations for record in view.records] == [24, 1]


def test_pause_holds_a_run_and_a_converged_one_can_go_on(user, view):
    user.start_endless_run()
    press(user, view.pause_button)
    assert user.status.startswith("Paused") and view.pause_button.text() == "Continue"
    user.set_stop_rules("", "")
    user.run()
    converged = view.records[-1].iterations
    press(user, view.pause_button)
    assert view.records[-1].iterations >= 2 * converged


def test_compare_scores_each_solver_against_the_reference(user, view, noisy):
    clean = np.zeros_like(noisy)
    clean[16:48, 20:60] = 200
    user.viewer.add_image(clean, name="truth", visible=False)
    view.scored.setChecked(True)
    solvers = [("elastica", "lalm"), ("surface", "pdm"), ("tv", "pdm")]
    tick(user, *solvers)
    press(user, view.compare_button)
    names = [
        "1. Linearised Lagrangian (lalm), elastica",
        "2. Primal-dual (pdm), surface",
        "3. Primal-dual (pdm), tv",
    ]
    assert list(view.plot.curves) == names
    for index, (model, solver) in enumerate(solvers):
        expected, cells = (
            nr.denoise(noisy, model=model, solver=solver),
            view.table.topLevelItem(index).child(0),
        )
        psnr = peak_signal_noise_ratio(clean, expected.image, data_range=200)
        assert (int(cells.text(0)), float(cells.text(3))) == (
            expected.iterations,
            pytest.approx(psnr, abs=0.01),
        )

    view.quantity.setCurrentText("SSIM")
    view.table.topLevelItem(0).setCheckState(0, Qt.CheckState.Unchecked)
    assert list(view.plot.curves) == names[1:]
    user.click(view.clear_button)
    assert view.table.topLevelItemCount() == 1


def test_a_long_run_is_measured_sparingly_unless_inspect_is_open(user):
    view = user.panel.inspector
    user.set_stop_rules("0", "135")
    energies = []
    for unfolded in (False, True):
        view.toggle.setChecked(unfolded)
        user.run()
        energies.append(np.array(view.records[-1].history["energy"]))
    sparse, full = energies
    measured = np.isfinite(sparse)
    assert np.isfinite(full).all() and measured[[*range(100), 109, 119, 129, 134]].all()
    assert measured.sum() < 120
    np.testing.assert_array_equal(sparse[measured], full[measured])


def test_each_image_keeps_its_table_of_runs(user, view, noisy):
    first = user.viewer.layers["scan"]
    user.run()
    user.run()
    kept = list(view.records)
    second = user.viewer.add_image(noisy[::-1], name="other")
    assert user.panel.image.layer is second and view.table.topLevelItemCount() == 0
    user.run()
    user.viewer.layers.selection.active = first
    assert view.records == kept and view.table.topLevelItemCount() == 2 and view.plot.curves
    user.run()
    assert [record.number for record in view.records] == [1, 2, 3]
    user.viewer.layers.selection.active = second
    assert view.table.topLevelItemCount() == 1


def test_the_plot_marks_each_stage_of_a_fill(dock, noisy):
    user = dock(InpaintPanel)
    view = user.panel.inspector
    user.viewer.add_image(noisy, name="scan")
    holes = np.zeros(noisy.shape, np.uint8)
    holes[8:26, 28:46] = 1
    user.viewer.add_labels(holes)
    user.click(view.toggle)
    user.run()
    marks = {line.value() for line in view.plot.stage_lines}
    rises = np.flatnonzero(np.diff(view.records[-1].history["energy"]) > 1e-6) + 1.5
    assert len(rises) and set(rises) <= marks and len(marks) < 20
    assert "stage" in view.plot.legend.text()


def test_a_solver_without_stages_has_no_marks(user, view):
    user.run()
    assert not view.plot.stage_lines and "stage" not in view.plot.legend.text()


def test_stop_ends_a_comparison(user, view):
    tick(user, ("surface", "pdm"), ("tv", "pdm"))
    user.set_stop_rules("0", "1e9")
    with user.qtbot.waitSignal(user.panel.controller.runner.previewed, timeout=120_000):
        user.click(view.compare_button)
    press(user, user.panel.stop_button)
    assert len(view.records) == 1


def test_a_reference_of_another_shape_is_explained(user, view, notifications):
    user.viewer.add_image(np.eye(9), visible=False)
    view.scored.setChecked(True)
    user.run_and_fail()
    assert "choose another reference" in notifications[0].message


def test_dragging_replays_and_snapshots_and_fields_become_layers(user, view, noisy):
    source = user.viewer.add_image(np.stack([noisy] * 2), scale=(3, 0.5, 0.5), rotate=20, shear=(0, 0, 0.2))
    user.set_stop_rules("0", "10")
    result = user.run()
    final, spacing = result.data, user.panel.read_inputs(one_slice=True).layer_slice.spacing
    click_plot(user, 3)
    third = nr.denoise(source.data, tolerance=0, max_iterations=3, spacing=spacing).image[0]
    np.testing.assert_array_equal(result.data[0], third)
    assert "recipe" not in result.metadata and user.status.startswith("Showing iteration 3 of 10")
    readout = view.plot.readout.text().replace("&nbsp;", " ")
    assert f"energy: {view.records[-1].history['energy'][2]:.5g}" in readout
    click_plot(user, 10)
    np.testing.assert_array_equal(result.data, final)

    view.fields.aboutToShow.emit()
    next(action for action in view.fields.actions() if action.text() == "curvature").trigger()
    assert user.viewer.layers[f"{source.name} curvature"].data.shape == final.shape
    stack = user.click_for_layer(view.stack_button)
    assert stack.metadata["iterations"] == list(range(1, 11))
    np.testing.assert_array_equal(stack.data[2, 0], third)
    np.testing.assert_allclose(stack.data_to_world((2, 0, 5, 7)), (2, *result.data_to_world((0, 5, 7))))


def test_a_fill_can_be_stepped_and_its_live_updates_do_not_pile_up(dock, noisy):
    user = dock(InpaintPanel)
    view = user.panel.inspector
    user.viewer.add_image(noisy, name="scan")
    holes = np.zeros(noisy.shape, np.uint8)
    holes[10:22, 30:40] = 1
    mask = user.viewer.add_labels(holes)
    user.click(view.toggle)
    for _ in range(2):
        user.click(view.step_button)
        user.wait_for_live_fill()
    assert user.status.startswith("Paused after 2")
    press(user, view.pause_button)
    np.testing.assert_array_equal(user.panel.result.layer.data, nr.inpaint(noisy, holes).image)
    for column in (10, 70):
        mask.paint((55, column), 1)
        user.wait_for_live_fill()
    assert len(view.records) == 2 and not view.stack_button.isEnabled()


def test_exports_name_no_layer_and_failures_leave_nothing(user, view, tmp_path, monkeypatch, notifications):
    def save(name, kind):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))
        view.exports.actions()[kind].trigger()

    user.viewer.layers["scan"].name = "Doe^Jane"
    user.panel.strength.box.setValue(2)
    user.run()
    view.quantity.setCurrentText("energy")
    for kind, name in enumerate(("a", "a.png", "a.svg")):
        save(name, kind)
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [float(row["energy"]) for row in rows] == view.records[0].history["energy"]
    assert rows[0]["description"] == "Linearised Lagrangian (lalm), elastica, strength 2"
    with Image.open(tmp_path / "a.png") as picture:
        assert (0x56, 0xB4, 0xE9) in {colour for _, colour in picture.convert("RGB").getcolors(1 << 24)}
    words = "".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert "Energy" in words and "lalm" in words

    for name in ("absent/b.csv", "b.txt", "a"):
        save(name, 0)
    assert len(notifications) == 3
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.png", "a.svg"]
    assert not any(b"Doe^Jane" in path.read_bytes() for path in tmp_path.iterdir())


def test_an_export_spares_the_file_of_an_open_layer(user, view, tmp_path, monkeypatch, notifications):
    user.run()
    Image.new("L", (8, 8)).save(photo := tmp_path / "photo.png")
    before = photo.read_bytes()
    user.viewer.open(photo, plugin="napari")
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(photo), ""))
    view.exports.actions()[1].trigger()
    assert "never overwritten" in notifications.pop().message
    assert photo.read_bytes() == before


def test_the_large_view_comes_and_goes(user, view):
    user.run()
    user.settle()
    assert user.panel.scroll_area.widget().width() <= user.panel.scroll_area.viewport().width()
    user.click(view.pop_button)
    assert view.plot.window() is view.table.window() is view.large_view and view.plot.isVisible()
    view.large_view.close()
    assert view.plot.window() is user.panel.window() and view.plot.isVisible()
    user.click(view.pop_button)
    user.viewer.window.remove_dock_widget(user.panel)
    assert not view.large_view.isVisible()
