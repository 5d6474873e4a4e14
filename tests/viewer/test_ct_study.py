"""From a DICOM series through a widget and back to DICOM."""

import numpy as np
import pydicom
import pytest
from dicom_files import ct_slice, save

from napari_restore import io
from napari_restore.viewer.files.writer import write_series
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.zoom import ZoomPanel

PLUGIN = "napari-restore"


@pytest.fixture
def series(tmp_path, noisy):
    (folder := tmp_path / "study").mkdir()
    common = {
        "SeriesInstanceUID": pydicom.uid.generate_uid(),
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [0.5, 0.8],
    }
    for z in range(4):
        stored = (noisy[:24, :32] + 1000 + 50 * z).astype(np.int16)
        save(ct_slice(stored, ImagePositionPatient=[10, 20, 30 + 2 * z], **common), folder / f"{z}.dcm")
    return folder


def saved(layer, path):
    """The positions and the first spacing of the files, once their values are found to be the layer's."""
    if path.suffix:
        layer.save(str(path), plugin=PLUGIN)
    else:
        write_series(str(path), *layer.as_layer_data_tuple()[:2])
    np.testing.assert_allclose(np.asarray(io.read(path)[0].values), layer.data.squeeze(), atol=0.5)
    headers = [pydicom.dcmread(file) for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    assert "elastica" in headers[0].DerivationDescription
    return [list(header.ImagePositionPatient) for header in headers], list(headers[0].PixelSpacing)


def test_a_kept_slice_and_a_whole_stack_are_saved_in_place(dock, series, tmp_path):
    user = dock(DenoisePanel)
    user.viewer.open(series, plugin=PLUGIN)
    user.viewer.dims.set_current_step(0, 2)
    kept = user.run()
    user.click(user.panel.result_bar.keep_button)
    assert saved(kept, tmp_path / "one.dcm") == ([[10, 20, 34]], [0.5, 0.8])
    user.panel.scope.slices.setCurrentText("All slices")
    assert saved(user.run(), tmp_path / "all") == ([[10, 20, z] for z in (30, 32, 34, 36)], [0.5, 0.8])


def test_a_cropped_zoom_is_saved_in_place(dock, series, tmp_path):
    user = dock(ZoomPanel)
    user.viewer.open(series, plugin=PLUGIN)
    user.set_stop_rules("0", "4")
    user.viewer.dims.set_current_step(0, 1)
    user.panel.scope.region.setCurrentText("Rectangle")
    user.click(user.panel.scope.draw_button)
    user.panel.scope.shapes.layer.add_rectangles(np.array([[1, 4, 10], [1, 4, 21], [1, 13, 21], [1, 13, 10]]))
    x, y = 10 + 9.75 * 0.8, 20 + 3.75 * 0.5
    positions, spacing = saved(user.run(), tmp_path / "part.dcm")
    np.testing.assert_allclose(positions, [[x, y, 32]])
    assert spacing == [0.25, 0.4]
    user.panel.scope.slices.setCurrentText("Volume")
    positions, _ = saved(user.run(), tmp_path / "finer")
    np.testing.assert_allclose(positions, [[x, y, 29.5 + z] for z in range(8)])
    user.click(user.panel.planes.buttons["Sagittal"])
    user.panel.scope.region.setCurrentText("Whole image")
    user.panel.size_controls.spacing.setText("0.75")
    positions, spacing = saved(user.run(), tmp_path / "to_spacing")
    step, width = 8 / 11, 0.8 * 32 / 34
    np.testing.assert_allclose(
        positions, [[9.6 + width / 2, 20, 29 + step * (z + 0.5)] for z in range(11)], atol=1e-3
    )
    assert spacing == pytest.approx([0.5, width], abs=1e-5)


def test_a_preset_windows_the_source_and_its_results(user, noisy):
    source, choice = user.viewer.layers["scan"], user.panel.ct_window
    kept = user.run()
    user.click(user.panel.result_bar.keep_button)
    live = user.run()
    user.click(user.panel.result_bar.removed_button)
    assert choice.isVisible() and choice.currentIndex() == -1
    choice.setCurrentIndex(2)
    assert source.contrast_limits == kept.contrast_limits == live.contrast_limits == [-1350, 150]
    assert sum(user.panel.result.removed_layer.contrast_limits) == 0
    live.contrast_limits = (0, 80)
    assert choice.currentText().startswith("Brain")
    user.viewer.add_image(noisy)
    assert choice.isHidden()
