"""Chains, resumed stacks, and the marks of partial and out-of-date results, in a real viewer."""

import threading
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from manifest_panels import TASK_PANELS, VARIATIONAL_PANELS
from qtpy.QtCore import QPoint
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_restore as nr
from napari_restore.engine.job import Job
from napari_restore.engine.run import Run
from napari_restore.viewer.widgets.degrade import DegradePanel
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.impulses import ImpulsesPanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.zoom import ZoomPanel


@pytest.fixture
def stack(noisy):
    data = np.stack([noisy[8 + z : 40 + z, 10:42] for z in range(12)])
    data[:, ::5, ::7], data[:, 22:26, 8:12] = 900, 3071  # impulses, and metal
    return data


@pytest.fixture
def begin(dock, stack):
    def begin(panel_class, scope="This slice", data=stack):
        user = dock(panel_class)
        if not user.viewer.layers:
            user.viewer.add_image(data, name="study")
        if panel_class is InpaintPanel:
            user.panel.live.setChecked(False)
            user.viewer.add_labels(np.pad(np.ones((4, 4), np.uint8), 14), name="mask")
        user.panel.scope.slices.setCurrentText(scope)
        user.set_stop_rules("0", "4")
        return user

    return begin


@pytest.fixture
def stop_midway(monkeypatch):
    """Stops a run on a stack after three slices. Returns the slices that are begun from then on."""
    gate, begun, start = threading.Event(), [], Job.start

    def held_start(job, tile, diagnostics):
        if len(job.tiling) > 1:
            begun.append(tile.stack_index[0])
            if len(begun) > 3:
                gate.wait(60)
        return start(job, tile, diagnostics)

    monkeypatch.setattr(Job, "start", held_start)

    def stop_midway(user):
        user.click(user.panel.run_button)
        worker = user.panel.controller.runner._worker
        user.wait_until(lambda: len(begun) > 3 and worker.stack.progress.done == 3)
        user.click(user.panel.stop_button)
        gate.set()
        user.wait_for_run()
        begun.clear()
        return begun

    yield stop_midway
    gate.set()


@pytest.mark.parametrize("panel_class", VARIATIONAL_PANELS)
def test_run_after_stop_solves_only_the_remaining_slices(begin, stop_midway, panel_class):
    user = begin(panel_class, "All slices")
    begun = stop_midway(user)
    result = user.panel.result.layer
    left = np.flatnonzero(np.isnan(result.data).all(axis=(1, 2))).tolist()
    assert 0 < len(left) < 12 and result.name.endswith("[partial]") and "partial" in user.status
    continued = list(user.panel.result.update.checkpoint.stopped)
    resumed = user.run().data.copy()
    assert sorted(begun + continued) == left and user.status.startswith("Finished 12 of 12")
    assert "[" not in result.name and "unfinished" not in result.metadata
    np.testing.assert_array_equal(user.run().data, resumed)
    assert len(begun + continued) == len(left) + 12


@pytest.mark.parametrize("change", ["setting", "mask", "source"])
def test_a_change_after_stop_starts_again(begin, stop_midway, stack, change):
    user = begin(InpaintPanel, "All slices")
    begun = stop_midway(user)
    if change == "setting":
        user.panel.grain.box.setValue(0.5)
    elif change == "mask":
        user.viewer.layers["mask"].paint((5, 5), 1)
    else:
        stack += 1
        user.viewer.layers["study"].data = stack
    assert user.panel.result.layer.name == "study inpainted [partial, out of date]"
    user.run()
    assert sorted(begun) == list(range(12))


@pytest.mark.parametrize("ending", ["stop", "source deleted"])
def test_only_a_finished_run_replaces_a_finished_stack(begin, ending):
    user = begin(DenoisePanel, "All slices")
    user.run()
    user.panel.strength.box.setValue(2)
    finished = user.run().data.copy()
    user.settle()
    assert len(user.viewer.layers) == 2
    user.start_endless_run()
    user.click(user.panel.stop_button) if ending == "stop" else user.viewer.layers.remove("study")
    user.wait_until(lambda: "is kept as" in user.status)
    kept = user.viewer.layers[-1]
    assert kept.visible and kept.name.endswith("max iterations 4, strength 2)")
    np.testing.assert_array_equal(kept.data, finished)
    assert kept.metadata["recipe"].settings["max_iterations"] == 4 and "unfinished" not in kept.metadata


def test_a_stopped_volume_continues_to_the_same_pixels(begin, stack, monkeypatch):
    user = begin(DenoisePanel, "Volume")
    user.set_stop_rules("0", "40")
    steps, gate, advance = [], threading.Event(), Run.advance

    def held_advance(run, most):
        if run.max_iterations == 40:  # and not the warm-up
            steps.append(run.iteration)
            if run.iteration == 10:
                gate.wait(60)
        advance(run, 1)

    monkeypatch.setattr(Run, "advance", held_advance)
    user.click(user.panel.run_button)
    user.wait_until(lambda: 10 in steps)
    user.click(user.panel.stop_button)
    gate.set()
    user.wait_for_run()
    assert "stopped after 11 iterations" in user.status and user.status.endswith("Press Run to continue.")
    result = user.run()
    assert steps == list(range(40)) and result.name == "study denoised"
    expected = nr.denoise(stack, volume=True, tolerance=0, max_iterations=40).image
    np.testing.assert_array_equal(result.data, expected)


def test_stop_before_any_slice_claims_to_keep_none(begin):
    user = begin(DenoisePanel, "All slices")
    user.start_endless_run()
    user.click(user.panel.stop_button)
    user.wait_for_run()
    assert user.status == "Stopped before any slice was finished. The result is empty."


def test_an_empty_mask_leaves_a_good_stack_alone(begin):
    user = begin(InpaintPanel, "All slices")
    good = user.run().data.copy()
    user.viewer.add_labels(np.zeros(good.shape, np.uint8))
    result = user.run()
    np.testing.assert_array_equal(result.data, good)
    assert user.status.startswith("Nothing was changed") and "The mask is empty" in user.status
    assert result.name.endswith("[out of date]")


@pytest.mark.parametrize("scope", ["All slices", "Volume"])
def test_a_slice_of_nan_is_filled_from_its_neighbours(begin, stack, scope):
    data = stack.astype(np.float32)
    data[5] = np.nan
    user = begin(InpaintPanel, scope, data)
    user.viewer.add_labels(np.zeros(data.shape, np.uint8))
    np.testing.assert_allclose(user.run().data[5], data[[4, 6]].mean(axis=0), atol=1e-3)
    said = user.status + user.panel.status.warnings.text()
    assert "interpolated" in said and "mask is empty" not in said


def test_notes_of_some_slices_are_shown(begin, stack):
    user = begin(InpaintPanel, "All slices")
    mask = np.zeros(stack.shape, np.uint8)
    mask[2, 5:9, 5:9] = mask[7] = 1
    user.viewer.add_labels(mask)
    user.run()
    assert "10 had nothing to fill" in user.status
    assert "Slice 7: A slice with no known pixel was interpolated" in user.panel.status.warnings.text()


@pytest.mark.parametrize("panel_class", VARIATIONAL_PANELS)
def test_a_changed_setting_marks_the_result_until_the_next_run(begin, noisy, panel_class):
    user = begin(panel_class, "All slices")
    result = user.run()
    name = result.name
    user.viewer.add_image(noisy)
    user.viewer.layers.selection.active = result
    assert user.panel.image.layer.name == "study" and result.name == name
    user.panel.scope.slices.setCurrentText("All slices")
    user.set_stop_rules("0", "3")
    assert result.name == f"{name} [out of date]" and user.status.startswith("Out of date")
    user.set_stop_rules("0", "no number")
    assert result.name == f"{name} [out of date]"
    user.set_stop_rules("0", "4")
    assert result.name == name and "Out of date" not in user.status
    user.set_stop_rules("0", "3")
    assert user.run().name == name


def test_an_edit_is_not_undone_by_changing_a_setting_back(begin):
    user = begin(InpaintPanel, "All slices")
    result = user.run()
    user.viewer.layers["mask"].paint((5, 5), 1)
    user.set_stop_rules("0", "3")
    user.set_stop_rules("0", "4")
    assert result.name.endswith("[out of date]")


def test_the_next_widget_goes_on_from_the_result_unless_its_image_was_picked(begin, dock):
    first = begin(DenoisePanel)
    waiting, picked = begin(ZoomPanel), dock(ImpulsesPanel)
    picked.panel.image.activated.emit(0)
    first.panel.run()
    first.wait_for_run()
    denoised, source = first.panel.result.layer, first.viewer.layers["study"]
    assert waiting.panel.image.layer is denoised and picked.panel.image.layer is source
    zoomed = waiting.run()
    assert dock(InpaintPanel).panel.image.layer is zoomed
    assert first.panel.image.layer is source and dock(DenoisePanel).panel.image.layer is source


def test_kept_results_are_named_after_what_differs(user):
    def keep():
        layer = user.run()
        user.click(user.panel.result_bar.keep_button)
        return layer

    user.set_stop_rules("", "3")
    first = keep()
    assert first.name == "scan denoised (max iterations 3)"
    user.panel.strength.load(2)
    user.wait_for_live_fill()
    second = keep()
    assert [first.name, second.name] == ["scan denoised (strength 1)", "scan denoised (strength 2)"]
    first.name = "mine"
    user.panel.model.setCurrentText("Total variation")
    assert keep().name == "scan denoised (Total variation, strength 2)"
    assert [first.name, second.name] == ["mine", "scan denoised (Euler's elastica, strength 2)"]


@pytest.mark.parametrize("ending", ["stop", "dock closed", "source deleted"])
@pytest.mark.parametrize("scope", ["This slice", "All slices"])
def test_an_interrupted_result_is_marked(begin, scope, ending):
    user = begin(DenoisePanel, scope)
    user.start_endless_run()
    result = user.panel.result.layer
    if ending == "stop":
        user.click(user.panel.stop_button)
    elif ending == "dock closed":
        user.viewer.window.remove_dock_widget(user.panel)
    else:
        user.viewer.layers.remove("study")
    user.wait_until(lambda: not user.panel.controller.running)
    assert result.name == "study denoised [partial]"
    user.settle()
    is_empty_for_good = (scope, ending) == ("All slices", "source deleted")
    assert (result not in user.viewer.layers) == is_empty_for_good


@pytest.mark.parametrize("panel_class", [*TASK_PANELS, DegradePanel])
@pytest.mark.parametrize("opened", ["before", "after"])
def test_a_widget_takes_the_selected_result_of_another(begin, dock, panel_class, opened):
    first = begin(DenoisePanel)
    second = dock(panel_class) if opened == "before" else None
    first.panel.run()
    first.wait_for_run()
    result = first.viewer.layers.selection.active = first.panel.result.layer
    assert (second or dock(panel_class)).panel.image.layer is result
    assert first.panel.image.layer.name == "study"


def test_a_chain_is_remembered_replayed_and_goes_out_of_date(begin, stack, tmp_path, monkeypatch):
    first = begin(DenoisePanel)
    first.viewer.dims.set_current_step(0, 7)
    denoised = first.viewer.layers.selection.active = first.run()
    second = begin(ZoomPanel)
    zoomed = second.run()
    assert second.status.startswith("Slice 7:")
    # The slice was denoised with the whole layer's estimates, which the recipe holds.
    replayed = nr.apply(zoomed.metadata["recipe"], stack[7], reuse=True)
    np.testing.assert_array_equal(replayed.image, zoomed.data[0])

    def pick(user, title):
        next(a for a in user.panel.recipe_button.entries.actions() if a.text().startswith(title)).trigger()

    for dialog in ("getOpenFileName", "getSaveFileName"):
        monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(tmp_path / "chain.json"), ""))
    pick(second, "Save")
    assert [step.task for step in nr.load_recipe(tmp_path / "chain.json").steps] == ["denoise", "zoom"]
    pick(second, "Copy as Python")
    assert "denoise" in QApplication.clipboard().text()

    first.panel.strength.box.setValue(2)
    assert zoomed.name == "study denoised zoomed [out of date]"
    first.wait_for_live_fill()
    first.wait_until(lambda: denoised.name == "study denoised")
    assert zoomed.name.endswith("[out of date]") and second.run().name == "study denoised zoomed"

    pick(first, "Load")
    assert first.panel.strength.value == 1 and first.status.startswith("Loaded step 1 of 2")


def test_a_widget_keeps_its_result_when_it_runs_on_a_later_step(begin):
    first = begin(DenoisePanel)
    denoised = first.viewer.layers.selection.active = first.run()
    first.viewer.layers.selection.active = begin(ZoomPanel).run()
    first.panel.run()
    first.wait_for_run()
    steps = first.panel.result.layer.metadata["recipe"].steps
    assert denoised in first.viewer.layers
    assert [step.task for step in steps] == ["denoise", "zoom", "denoise"]


def test_a_result_of_a_partial_one_is_partial(begin):
    first = begin(DenoisePanel)
    first.start_endless_run()
    first.click(first.panel.stop_button)
    first.wait_for_run()
    first.viewer.layers.selection.active = first.panel.result.layer
    second = begin(ZoomPanel)
    assert second.run().name == "study denoised zoomed [partial]" and "partial" in second.status


def test_the_value_under_the_cursor_is_that_of_the_picture_on_show(begin):
    user = begin(DenoisePanel)
    viewer, source = user.viewer, user.viewer.layers["study"]
    viewer.dims.set_current_step(0, 3)
    result = user.run()
    viewer.mouse_over_canvas = True
    y, x = np.unravel_index(abs(result.data[0] / source.data[3] - 1).argmax(), (32, 32))

    def reported(z):
        viewer.dims.set_current_step(0, z)
        viewer.cursor.position = (z, y, x)
        viewer.update_status_from_cursor()
        return float(viewer.status["value"])

    assert viewer.layers.selection.active is source
    assert reported(3) == pytest.approx(result.data[0, y, x], rel=0.01)
    assert reported(3) != pytest.approx(source.data[3, y, x], rel=0.01)
    assert reported(4) == pytest.approx(source.data[4, y, x], rel=0.01)
    viewer.layers.selection.active = result
    user.panel.result.show_before(True)
    assert reported(3) == pytest.approx(source.data[3, y, x], rel=0.01)
    viewer.mouse_over_canvas = False


def test_the_value_under_the_cursor_follows_the_divider(begin, monkeypatch):
    user = begin(DenoisePanel, "All slices")
    viewer, result = user.viewer, user.run()
    user.panel.result_bar.divider.show(True)
    canvas = viewer.window._qt_viewer.canvas.native
    for x, layer in ((20, viewer.layers["study"]), (canvas.width() - 20, result)):
        # Tests that run side by side share the display's one pointer.
        pointer = SimpleNamespace(pos=partial(canvas.mapToGlobal, QPoint(x, 100)))
        monkeypatch.setattr("napari_restore.viewer.compare.divider.QCursor", pointer)
        viewer.mouse_over_canvas, viewer.cursor.position = True, (viewer.dims.point[0], 9, 9 + (x > 20))
        viewer.update_status_from_cursor()
        assert viewer.status["layer_name"] == layer.name
    viewer.mouse_over_canvas = False


@pytest.mark.parametrize("change", ["undo", "range"])
def test_an_undo_or_another_range_puts_an_inpainted_stack_out_of_date(begin, change):
    user = begin(InpaintPanel, "All slices")
    mask = user.viewer.layers["mask"]
    mask.paint((5, 5), 1)
    user.panel.low.setText("800")
    user.panel.by_value.setChecked(True)
    result = user.run()
    user.viewer.dims.set_current_step(0, 1)
    assert result.name == "study inpainted"
    mask.undo() if change == "undo" else user.panel.low.setText("700")
    assert result.name == "study inpainted [out of date]"
