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
from napari_restore.viewer.inspector.dock import find_dock
from napari_restore.viewer.inspector.overlays import level_lines
from napari_restore.viewer.panel.inspected import InspectedPanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.zoom import ZoomPanel


def inspect(user):
    """What is recorded must not depend on how busy the machine is."""
    user.click(user.panel.inspector.inspect_button)
    user.panel.inspector.every_iteration.setChecked(True)
    return user.panel.workbench


@pytest.fixture
def page(user):
    return inspect(user)


def press(user, button):
    user.click(button)
    user.wait_for_run()


def after(noisy, iterations):
    return nr.denoise(noisy, tolerance=0, max_iterations=iterations).image


def click_plot(user, x):
    user.settle()
    canvas = user.panel.workbench.plot.canvas
    across = canvas.getPlotItem().vb.mapViewToScene(QPointF(x, 0)).x()
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton, pos=QPointF(across, 50).toPoint())


def compare(user, solvers, rule, amount):
    tab = user.panel.workbench.compare
    user.panel.workbench.tabs.setCurrentIndex(2)
    for method, box in tab.solver_boxes.items():
        box.setChecked(method.solver in solvers)
    tab.rule.setCurrentIndex(tab.rule.findData(rule))
    tab.amount.setText(amount)
    user.click(tab.compare_button)
    return tab


def add_fill(dock, noisy, holes_at):
    user = dock(InpaintPanel)
    user.viewer.add_image(noisy, name="scan")
    holes = np.zeros(noisy.shape, np.uint8)
    holes[holes_at] = 1
    return user, user.viewer.add_labels(holes)


def test_one_dock_follows_the_widget_in_use_and_leaves_room(user, page, dock):
    user.run()
    user.settle()
    seen = page.plot.canvas.visibleRegion().boundingRect()
    assert seen.width() >= 500 and seen.height() >= 180 and page.window() is user.panel.window()
    assert user.canvas().shape[0] >= 400 and not user.panel.run_button.visibleRegion().isEmpty()
    assert page.plot.curves["energy"].getData()[0][0] == 0
    other = dock(ZoomPanel)
    shared = find_dock(user.viewer)
    assert inspect(other) is shared.page and not page.isVisible()
    user.panel.run()
    user.wait_for_run()
    assert shared.page is page and page.isVisible()
    page.tabs.setCurrentIndex(3)
    assert page.sweep.isVisible() and not page.plot.isVisible()
    user.viewer.window.remove_dock_widget(shared)
    assert inspect(user).isVisible()
    user.viewer.window.remove_dock_widget(user.panel)
    assert find_dock(user.viewer) is None


def test_a_widget_without_methods_has_a_page(dock, shared_viewer, noisy, monkeypatch):
    class Plain(InspectedPanel):
        task, result_suffix = "denoise", "plain"

    monkeypatch.setattr("napari_restore.viewer.panel.inspected.methods_for", lambda _: ())
    shared_viewer.add_image(noisy)
    user = dock(Plain)
    page = inspect(user)
    press(user, page.run.step_button)
    page.tabs.setCurrentIndex(2)
    assert page.compare.table.topLevelItem(0).text(0) == "1. defaults"
    assert not page.compare.compare_button.isVisible()


def test_step_continue_and_go_past_the_limit(user, page, noisy):
    user.set_stop_rules("0", "12")
    for count in (1, 2):
        press(user, page.run.step_button)
        np.testing.assert_array_equal(user.panel.result.layer.data, after(noisy, count))
    assert user.status.startswith("Paused after 2 iterations")
    press(user, page.run.pause_button)
    assert user.status.startswith("Reached the limit of 12")
    press(user, page.run.pause_button)
    assert user.status.startswith("Went on to 24 iterations")
    np.testing.assert_array_equal(user.panel.result.layer.data, after(noisy, 24))
    press(user, page.run.restart_button)
    assert [record.iterations for record in page.inspector.records] == [24, 1]


def test_pause_holds_a_run_and_a_converged_one_can_go_on(user, page):
    user.start_endless_run()
    press(user, page.run.pause_button)
    assert user.status.startswith("Paused") and page.run.pause_button.text() == "Continue"
    user.set_stop_rules("", "")
    user.run()
    converged = page.inspector.records[-1].iterations
    press(user, page.run.pause_button)
    assert page.inspector.records[-1].iterations >= 2 * converged


def test_compare_gives_all_one_problem_and_one_rule_and_keeps_each_result(user, page, noisy):
    clean = np.zeros_like(noisy)
    clean[16:48, 20:60] = 200
    user.viewer.add_image(clean, name="truth", visible=False)
    page.inspector.scored.setChecked(True)
    user.panel.advanced.solver.setCurrentIndex(user.panel.advanced.solver.findData("descent"))
    user.run()
    bending = user.panel.result.update.run.phase.solver.b
    assert bending != nr.solvers.LALM().b
    tab = compare(user, ("lalm", "descent", "thc", "pdm"), "tolerance", "0.002")
    user.wait_for_run()
    names = [
        "2. Quasi-Newton descent (descent)",
        "3. Linearised Lagrangian (lalm)",
        "4. Tai-Hahn-Chung (thc)",
    ]
    assert list(page.plot.curves) == [*names, *(f"{name}: Energy" for name in names)]
    for row, (name, solver) in enumerate(zip(names, ("descent", "lalm", "thc"), strict=True), 1):
        expected = nr.denoise(
            noisy, solver={"name": solver, "b": bending}, tolerance=0.002, max_iterations=2000
        )
        kept = user.viewer.layers[f"scan denoised (tolerance 0.002, {name[3:]})"]
        np.testing.assert_array_equal(kept.data, expected.image)
        cells, psnr = tab.table.topLevelItem(row), peak_signal_noise_ratio(clean, kept.data, data_range=200)
        assert (int(cells.text(1)), float(cells.text(4))) == (
            expected.iterations,
            pytest.approx(psnr, abs=0.01),
        )

    page.left.setCurrentText("SSIM")
    page.right.setCurrentText("Nothing")
    tab.table.topLevelItem(1).setCheckState(0, Qt.CheckState.Unchecked)
    assert list(page.plot.curves) == names[1:]
    user.click(tab.clear_button)
    assert tab.table.topLevelItemCount() == 1


def test_a_time_budget_ends_each_run_and_its_recipe_repeats_it(user, page, noisy):
    user.panel.model.setCurrentIndex(user.panel.model.findData("tv"))
    compare(user, ("pdm", "fpm"), "seconds", "0.02")
    user.wait_for_run()
    assert len(user.viewer.layers) == 3
    for record, layer in zip(page.inspector.records, user.viewer.layers[1:], strict=True):
        assert record.series("seconds")[-2] < 0.02 <= record.latest("seconds")
        np.testing.assert_array_equal(nr.apply(layer.metadata["recipe"], noisy).image, layer.data)


def test_stop_a_change_or_a_bad_rule_ends_a_comparison(user, page, notifications):
    compare(user, ("lalm", "thc"), "iterations", "-3")
    assert "above 0" in notifications.pop().message
    with user.qtbot.waitSignal(user.panel.controller.runner.previewed, timeout=120_000):
        compare(user, ("lalm", "thc"), "iterations", "1e9")
    press(user, user.panel.stop_button)
    assert len(page.inspector.records) == 1
    compare(user, ("lalm", "thc"), "iterations", "5")
    user.set_stop_rules("", "7")
    user.wait_for_run()
    assert "changed during" in notifications.pop().message and len(page.inspector.records) == 2


def test_each_image_keeps_its_table_of_runs(user, page, noisy):
    first, view, table = user.viewer.layers["scan"], page.inspector, page.compare.table
    user.run()
    user.run()
    kept = list(view.records)
    second = user.viewer.add_image(noisy[::-1], name="other")
    assert user.panel.image.layer is second and table.topLevelItemCount() == 0
    user.run()
    user.viewer.layers.selection.active = first
    assert view.records == kept and table.topLevelItemCount() == 2 and view.plot.curves
    user.run()
    assert [record.number for record in view.records] == [1, 2, 3]
    user.viewer.layers.selection.active = second
    assert table.topLevelItemCount() == 1


def test_the_plot_marks_and_names_each_stage_of_a_fill(dock, noisy):
    user, _ = add_fill(dock, noisy, np.s_[8:26, 28:46])
    page = inspect(user)
    user.run()
    marks = {line.value() for line in page.plot.stage_lines}
    rises = np.flatnonzero(np.diff(page.inspector.records[-1].history["energy"]) > 1e-6) + 1.5
    assert len(rises) and set(rises) <= marks and len(marks) < 20
    assert "smoothing" in page.plot.legend.text() and any(
        label.toPlainText() for label in page.plot.stage_labels
    )
    click_plot(user, 2)
    assert "size, smoothing" in page.plot.readout.text()


def test_a_reference_of_another_shape_is_explained(user, page, notifications):
    user.viewer.add_image(np.eye(9), visible=False)
    page.inspector.scored.setChecked(True)
    user.run_and_fail()
    assert "choose another reference" in notifications[0].message


def test_going_back_shows_and_keeps_earlier_images(user, page, noisy):
    source = user.viewer.add_image(np.stack([noisy] * 2), scale=(3, 0.5, 0.5), rotate=20, shear=(0, 0, 0.2))
    user.set_stop_rules("0", "10")
    result, layers = user.run(), user.viewer.layers
    assert not page.plot.stage_lines
    final, spacing = result.data, user.panel.read_inputs(one_slice=True).layer_slice.spacing
    user.click(page.run.removed_button)
    click_plot(user, 3)
    user.wait_until(lambda: user.status.startswith("Showing iteration 3 of 10"))
    third = nr.denoise(source.data, tolerance=0, max_iterations=3, spacing=spacing).image[0]
    np.testing.assert_array_equal(result.data[0], third)
    assert "recipe" not in result.metadata
    readout = page.plot.readout.text().replace("&nbsp;", " ")
    assert f"energy: {page.inspector.records[-1].history['energy'][2]:.5g}" in readout
    user.click(page.run.keep_button)
    page.run.slider.setValue(0)
    user.wait_until(lambda: user.status.startswith("Showing iteration 0 of 10"))
    page.run.slider.setValue(10)
    user.wait_until(lambda: "recipe" in result.metadata)
    np.testing.assert_array_equal(result.data, final)
    np.testing.assert_array_equal(layers[f"{source.name} iteration 3"].data[0], third)
    np.testing.assert_allclose(
        layers[f"{source.name} removed at iteration 3"].data[0], noisy - third, atol=1e-3
    )

    stack = user.click_for_layer(page.run.stack_button)
    assert stack.metadata["iterations"] == list(range(11))
    np.testing.assert_array_equal(stack.data[3, 0], third)
    np.testing.assert_allclose(stack.data_to_world((2, 0, 5, 7)), (2, *result.data_to_world((0, 5, 7))))


def test_a_field_and_the_level_lines_follow_the_solver(user, page):
    tab, layers = page.fields, user.viewer.layers
    page.tabs.setCurrentIndex(1)
    user.start_endless_run()
    user.wait_until(lambda: tab.field.findText("gradient multiplier x") > 0)
    tab.field.setCurrentText("normal x")
    tab.lines.setChecked(True)
    user.wait_until(lambda: len(layers) == 4)
    field, lines = layers["scan normal x"], layers["scan level lines"]
    first = field.data
    user.wait_until(lambda: field.data is not first and field.colorbar.visible)
    assert user.panel.controller.running and sum(field.contrast_limits) == 0
    press(user, user.panel.stop_button)
    update = user.panel.result.update
    user.wait_until(lambda: np.array_equal(field.data, update.run.fields()["normal x"]))
    np.testing.assert_array_equal(lines.data, level_lines(update.image, np.arange(0, 201, 50)))

    page.run.slider.setValue(0)
    user.wait_until(lambda: not field.visible)
    assert lines.data.sum() > 2 * level_lines(update.image, np.arange(0, 201, 50)).sum()
    layers.remove(lines)
    assert not tab.lines.isChecked()
    layers.remove(user.panel.result.layer)
    user.wait_until(lambda: len(layers) == 1)


def test_level_lines_lie_over_a_zoomed_result(dock, shared_viewer, noisy):
    shared_viewer.add_image(noisy[:20, :24], name="scan", scale=(2, 3), rotate=30, translate=(5, 9))
    user = dock(ZoomPanel)
    tab = inspect(user).fields
    user.set_stop_rules("0", "2")
    result = user.run()
    tab.lines.setChecked(True)
    user.wait_until(lambda: tab.lines_overlay.layer is not None)
    for corner in (0, 1):
        places = [
            one.data_to_world(corner * np.array(one.data.shape) - 0.5)
            for one in (result, tab.lines_overlay.layer)
        ]
        np.testing.assert_allclose(*places, atol=1e-4)


def test_a_fill_can_be_stepped_and_its_live_updates_do_not_pile_up(dock, noisy):
    user, mask = add_fill(dock, noisy, np.s_[10:22, 30:40])
    page = inspect(user)
    for _ in range(2):
        user.click(page.run.step_button)
        user.wait_for_live_fill()
    assert user.status.startswith("Paused after 2")
    press(user, page.run.pause_button)
    np.testing.assert_array_equal(user.panel.result.layer.data, nr.inpaint(noisy, mask.data).image)
    for column in (10, 70):
        mask.paint((55, column), 1)
        user.wait_for_live_fill()
    assert len(page.inspector.records) == 2 and not page.run.stack_button.isEnabled()


def test_exports_name_no_layer_and_failures_leave_nothing(user, page, tmp_path, monkeypatch, notifications):
    def save(name, kind):
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(tmp_path / name), ""))
        page.exports.actions()[kind].trigger()
        user.wait_until(lambda: bool(notifications))
        return notifications.pop().message

    user.viewer.layers["scan"].name = "Doe^Jane"
    user.panel.strength.box.setValue(2)
    user.run()
    page.left.setCurrentText("Energy")
    names = ["a.svg", "a.pdf", "a.png", "a.csv", "runs.csv"]
    assert [save(name, kind) for kind, name in enumerate(names)] == [f"Saved {name}." for name in names]
    rows, (summary,) = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in names[3:]
    )
    energies = page.inspector.records[0].series("energy")
    assert [float(row["energy"]) for row in rows] == list(energies) and float(summary["energy"]) == energies[
        -1
    ]
    assert rows[0]["description"] == "Linearised Lagrangian (lalm), Euler's elastica, strength 2"
    with Image.open(tmp_path / "a.png") as picture:
        assert picture.convert("RGB").getpixel((0, 0)) == (255, 255, 255)
        assert (0x00, 0x72, 0xB2) in {colour for _, colour in picture.convert("RGB").getcolors(1 << 24)}
    words = "".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert "Energy" in words and "lalm" in words and (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")

    assert "Cannot write" in save("absent/b.pdf", 1) and "exists" in save("a", 0)
    before = (tmp_path / "a.png").read_bytes()
    user.viewer.open(tmp_path / "a.png", plugin="napari")
    user.viewer.layers.selection.active = user.viewer.layers["Doe^Jane"]
    assert "never overwritten" in save("a.png", 2) and (tmp_path / "a.png").read_bytes() == before
    assert {path.name for path in tmp_path.iterdir()} == set(names)
    assert not any(b"Doe^Jane" in path.read_bytes() for path in tmp_path.iterdir())
