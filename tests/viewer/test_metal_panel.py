import numpy as np
import pytest
from metal_slices import ROD, slice_with_rod

import napari_restore as nr
from napari_restore.estimation.metal import find_metal
from napari_restore.io import Scan
from napari_restore.viewer.running.controller import State
from napari_restore.viewer.widgets.metal import MetalPanel

SLICE = slice_with_rod()
STACK = np.stack([slice_with_rod(0), slice_with_rod(1), slice_with_rod(2, value=0), slice_with_rod(3)])


@pytest.fixture
def open_image(dock, shared_viewer):
    def open_image(image, **metadata):
        shared_viewer.add_image(image, name="scan", metadata={"value_unit": "HU", **metadata})
        return dock(MetalPanel)

    return open_image


def after_edit(user):
    """The result of the run that an edit starts, after a delay. Call this straight after the edit."""
    controller, earlier = user.panel.controller, user.panel.controller.output
    user.wait_until(lambda: controller.output is not earlier and controller.state is State.FINISHED)
    return user.panel.result.layer.data


def test_run_shows_the_metal_and_every_round(open_image, monkeypatch):
    monkeypatch.setattr("napari_restore.viewer.running.worker._MAX_FIRST_DRAW_WAIT", 60)  # for a busy machine
    user, rounds = open_image(SLICE), []
    user.panel.controller.updated.connect(lambda _, update: rounds.append(update.iteration))
    result, expected = user.run(), nr.reduce_metal(SLICE)
    assert np.array_equal(result.data, expected.image)
    assert sorted(set(rounds)) == list(range(1, expected.iterations + 1))
    assert expected.stop_reason == "converged"
    assert user.status.startswith(f"Finished {expected.iterations} fixed rounds in ")
    assert np.array_equal(user.viewer.layers["scan metal"].data, find_metal(SLICE))
    assert user.panel.found.text() == f"{find_metal(SLICE).sum()} pixels found"
    assert user.viewer.layers.selection.active is user.panel.image.layer
    panel = user.panel
    assert panel.quality is None and not panel.model.isVisible() and not panel.scope.region.isVisible()


def test_a_stroke_is_used_and_undo_and_reset_take_it_back(open_image):
    user = open_image(SLICE)
    automatic, labels = user.run().data.copy(), user.panel.labels.layer
    user.click(user.panel.tools.buttons["Paint"])
    assert labels.mode == "paint" and user.viewer.layers.selection.active is labels
    for take_back in (labels.undo, lambda: user.click(user.panel.reset_button)):
        labels.paint((40, 45), 1)
        edited = after_edit(user)
        assert np.array_equal(edited, nr.reduce_metal(SLICE, metal=labels.data).image)
        assert not np.array_equal(edited, automatic) and "edited" in user.panel.found.text()
        take_back()
        assert np.array_equal(after_edit(user), automatic) and "found" in user.panel.found.text()


def test_erasing_all_metal_leaves_the_slice_unchanged(open_image):
    user = open_image(SLICE)
    user.click(user.panel.tools.buttons["Erase"])
    user.panel.labels.layer.fill((ROD[0].start, ROD[1].start), 0)
    assert np.array_equal(user.run().data, SLICE) and "metal" in user.status


def test_the_threshold_changes_the_labels_and_the_recipe(open_image):
    image = slice_with_rod(value=2200)
    user = open_image(image)
    user.panel.threshold.setText("2500")
    assert np.array_equal(user.run().data, image) and not user.panel.labels.layer.data.any()
    user.panel.threshold.setText("2000")
    user.panel.threshold.editingFinished.emit()
    assert np.array_equal(after_edit(user), nr.reduce_metal(image, threshold=2000).image)
    assert user.panel.labels.layer.data[ROD].all()
    assert user.panel.result.layer.metadata["recipe"].settings["threshold"] == 2000


def test_unedited_slices_of_a_stack_use_the_detection(open_image):
    user = open_image(STACK)
    user.viewer.dims.set_point(0, 0)
    user.click(user.panel.tools.buttons["Paint"])
    labels = user.panel.labels.layer
    user.viewer.dims.set_point(0, 1)
    user.wait_until(labels.data[1].any)
    labels.paint((1, 40, 45), 1)
    user.panel.scope.slices.setCurrentText("All slices")
    result, expected = user.run().data, nr.reduce_metal(STACK).image
    assert np.array_equal(result[[0, 2, 3]], expected[[0, 2, 3]])
    metal = np.stack([labels.data[1] != 0 if z == 1 else find_metal(STACK[z]) for z in range(4)])
    assert np.array_equal(result, nr.reduce_metal(STACK, metal=metal).image)
    assert not np.array_equal(result[1], expected[1])
    user.click(user.panel.reset_button)
    assert np.array_equal(user.run().data, expected)


def test_the_sinogram_has_a_window_and_the_prior_a_layer(open_image):
    user = open_image(SLICE)
    panel = user.panel
    assert not panel.sinogram_button.isEnabled() and not panel.prior_button.isEnabled()
    user.run()
    fields, window = panel.result.update.run.fields(), panel.sinogram_window
    user.click(panel.sinogram_button)
    assert window.isVisible() and np.array_equal(window.sinogram.image, fields["sinogram"])
    assert np.array_equal(window.trace.image[..., 3] > 0, fields["trace"] != 0)
    user.click(panel.prior_button)
    assert np.array_equal(user.viewer.layers["scan prior"].data, fields["prior"])
    panel.inspect()
    panel.workbench.tabs.setCurrentIndex(1)
    choice = panel.workbench.fields.field
    user.wait_until(lambda: choice.count() > 1)
    offered = {choice.itemText(at) for at in range(choice.count())}
    assert "prior" in offered and not offered & {"sinogram", "trace"}
    user.viewer.layers.remove(panel.image.layer)
    assert window.sinogram.image is None


def test_a_view_across_the_slices_is_refused(open_image, notifications):
    user = open_image(STACK)
    user.viewer.dims.order = (1, 0, 2)
    user.wait_until(lambda: user.panel.found.text() == "needs an axial view")
    assert "only in axial slices" in user.run_and_fail()
    assert len(user.viewer.layers) == len(notifications) == 1


def test_a_coronal_file_works_only_in_its_axial_view(open_image, notifications):
    stored = STACK.transpose(1, 0, 2)
    affine = np.array([[0, 0, 1, 0], [1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]], float)
    user = open_image(stored, scan=Scan(stored, "scan", affine=affine))
    assert "This view is coronal" in user.run_and_fail()
    user.viewer.dims.order = (1, 0, 2)
    user.panel.scope.slices.setCurrentText("All slices")
    assert np.array_equal(user.run().data.transpose(1, 0, 2), nr.reduce_metal(STACK).image)


@pytest.mark.parametrize(
    ("image", "threshold", "cause"),
    [(np.clip(SLICE + 100, 0, 255), "", "Hounsfield"), (SLICE, "high", "Threshold must be a number")],
    ids=["not HU", "threshold"],
)
def test_bad_input_is_explained(open_image, notifications, image, threshold, cause):
    user = open_image(image)
    user.panel.threshold.setText(threshold)
    assert cause in user.run_and_fail()
