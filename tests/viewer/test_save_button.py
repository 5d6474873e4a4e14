"""Saving a result with a panel's Save… button, in a real viewer."""

import threading

import numpy as np
import pydicom
import pytest
from dicom_files import ct_slice, save
from manifest_panels import TASK_PANELS
from PIL import Image
from qtpy.QtWidgets import QFileDialog, QMessageBox

from napari_restore import io
from napari_restore.io.dicom import writing
from napari_restore.viewer.files.reader import layer_data
from napari_restore.viewer.files.writer import write_series
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.zoom import ZoomPanel


@pytest.fixture
def study(dock, shared_viewer, noisy, tmp_path):
    """Docks a panel that works on all slices of a DICOM series."""
    (tmp_path / "in").mkdir()
    for z in range(4):
        position = {"ImagePositionPatient": [0, 0, 2 * z], "ImageOrientationPatient": [1, 0, 0, 0, 1, 0]}
        stored = (noisy[z : 32 + z, :32] + 1024).astype(np.int16)
        stored[::5, ::7], stored[14:18, 8:12] = 2500, 4095  # impulses, and metal
        dataset = ct_slice(stored, SeriesInstanceUID="1.2.3", PixelSpacing=[0.5, 0.5], **position)
        save(dataset, tmp_path / "in" / f"{z}.dcm")
    data, options, _ = layer_data(io.read(tmp_path / "in")[0], name="study")
    shared_viewer.add_image(data, **options)

    def study(panel_class):
        user = dock(panel_class)
        user.panel.scope.slices.setCurrentText("All slices")
        user.set_stop_rules("0", "4")
        return user

    return study


@pytest.fixture
def press_save(monkeypatch):
    """Presses Save…, and answers the dialog with `path`, or else accepts what it suggests."""

    def press_save(user, path=None, wait=True):
        monkeypatch.setattr(
            QFileDialog,
            "getSaveFileName",
            lambda _, title, suggested, filters: (str(path or suggested), filters.split(";;")[0]),
        )
        user.click(user.panel.save_button)
        user.wait_until(lambda: not (wait and user.panel.save_button.busy))

    return press_save


def first_header(folder):
    return pydicom.dcmread(min(folder.iterdir()))


@pytest.mark.parametrize("panel_class", TASK_PANELS)
def test_save_writes_the_result_in_the_format_of_the_source(study, press_save, tmp_path, panel_class):
    user = study(panel_class)
    assert user.panel.save_button.text() == "Save…" and not user.panel.save_button.isEnabled()
    if panel_class is InpaintPanel:
        user.viewer.add_labels(np.pad(np.ones((4, 4), np.uint8), 14))
    result = user.run()
    press_save(user)
    folder = tmp_path / f"study_{panel_class.result_suffix}".replace(" ", "_")
    np.testing.assert_allclose(io.read(folder)[0].values, result.data, atol=0.501)
    assert first_header(folder).SeriesDescription.endswith("restored")
    assert user.status == f"Saved {folder.name}."


def test_unprocessed_pixels_are_not_tagged_as_restored(study, tmp_path, notifications):
    user = study(DenoisePanel)
    user.run()
    data, attributes, _ = user.viewer.layers.selection.active.as_layer_data_tuple()
    for name, pixels in (("same", data), ("duplicate", np.array(data))):
        write_series(str(tmp_path / name), pixels, attributes)
        header = first_header(tmp_path / name)
        assert header.SeriesDescription == "copy" and "without processing" in header.DerivationDescription
        assert "unprocessed copy" in notifications.pop().message


def test_a_saved_chain_names_each_step(study, press_save, tmp_path):
    first = study(DenoisePanel)
    first.viewer.layers.selection.active = first.run()
    second = study(ZoomPanel)
    second.run()
    press_save(second, tmp_path / "out")
    text = first_header(tmp_path / "out").DerivationDescription
    assert 0 < text.index("denoise(") < text.index("then zoom(")


def test_saving_shows_progress_and_stop_leaves_no_file(study, press_save, tmp_path, monkeypatch):
    user, gate, calls, store = study(DenoisePanel), threading.Event(), [], writing.store_pixels

    def held_store(*arguments):
        calls.append(threading.current_thread())
        if len(calls) == 2:
            gate.wait(60)
        store(*arguments)

    monkeypatch.setattr(writing, "store_pixels", held_store)
    user.run()
    press_save(user, tmp_path / "out", wait=False)
    user.wait_until(lambda: user.status == "Saving out: slice 2 of 4…")
    user.click(user.panel.stop_button)
    gate.set()
    user.wait_for_run()
    assert "Nothing was written" in user.status and threading.main_thread() not in calls
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


@pytest.mark.parametrize("state", ["partial", "out of date"])
def test_save_asks_about_a_result_that_is_not_final(study, press_save, tmp_path, monkeypatch, state):
    user, asked = study(DenoisePanel), []
    user.panel.scope.slices.setCurrentText("This slice")
    if state == "partial":
        user.start_endless_run()
        user.click(user.panel.stop_button)
        user.wait_for_run()
    else:
        user.run()
        user.set_stop_rules("0", "5")
    answers = [QMessageBox.StandardButton.Yes, QMessageBox.StandardButton.No]
    monkeypatch.setattr(QMessageBox, "question", lambda *given: asked.append(given[2]) or answers.pop())
    for is_written in (False, True):
        press_save(user, tmp_path / "out.dcm")
        assert state in asked.pop() and (tmp_path / "out.dcm").exists() == is_written
    text = pydicom.dcmread(tmp_path / "out.dcm").DerivationDescription
    assert text.startswith("Partial") == (state == "partial")


def test_a_kept_result_is_saved_but_never_over_its_source(study, press_save, tmp_path, notifications):
    user = study(DenoisePanel)
    kept = user.run()
    user.click(user.panel.result_bar.keep_button)
    press_save(user, tmp_path / "in" / "0.dcm")
    assert "never overwritten" in user.status and "never overwritten" in notifications.pop().message
    press_save(user, tmp_path / "out.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), kept.data)
    user.viewer.layers.remove(kept)
    assert not user.panel.save_button.isEnabled()


@pytest.mark.parametrize("white", [255, 1])
def test_a_colour_result_has_a_thumbnail_and_saves_as_png(dock, press_save, noisy, tmp_path, white):
    colour = (np.stack([noisy * 0.6, noisy / 2, noisy / 4], axis=-1) + 80).clip(0, 255).astype("u1")
    colour[4:8, 4:8] = 0  # too few for Zoom to take 0 for a bound
    user = dock(ZoomPanel)
    source = user.viewer.add_image(colour if white == 255 else colour / 255, rgb=True)
    result = user.run()
    assert result.data.min() < -white / 255
    for _ in range(2):
        means = [layer.thumbnail[..., :3].mean(axis=(0, 1)) for layer in (result, source)]
        np.testing.assert_allclose(*means, atol=8)
        result.refresh()
    press_save(user, tmp_path / "out.png")
    expected = (result.data * 255 / white).clip(0, 255)
    np.testing.assert_allclose(np.asarray(Image.open(tmp_path / "out.png")), expected, atol=0.501)
