"""A CT study in its three planes: the view, the readout, every widget, and crops that are opened again."""

import dask.array as da
import nibabel
import numpy as np
import pytest

import napari_restore as nr
from napari_restore import io
from napari_restore.viewer.files.writer import write_nifti
from napari_restore.viewer.layers.anatomy import side_letters
from napari_restore.viewer.measure.panel import MeasurePanel
from napari_restore.viewer.widgets.deblur import DeblurPanel
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.impulses import ImpulsesPanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.metal import MetalPanel
from napari_restore.viewer.widgets.zoom import ZoomPanel

PLUGIN = "napari-restore"
LETTERS = {"Axial": "APRL", "Coronal": "SIRL", "Sagittal": "SIAP"}  # top, bottom, left, right


def patient():
    """Along RAS, 40 mm each way. A bright block reaches from the centre to the right, front and head."""
    values = np.full((40, 40, 20), -1000.0)
    values[4:-4, 4:-4, 2:-2] = 0
    values[18:36, 18:36, 9:18] = 1400
    values[18:21, :, :] = values[18:21].clip(None, 0)
    noise = np.random.default_rng(0).normal(0, 10, values.shape)
    return nibabel.Nifti1Image((values + noise).astype(np.float32), np.diag([1.0, 1, 2, 1]))


def opened(viewer, folder, codes="LPS"):
    image, orientations = patient(), nibabel.orientations
    turn = orientations.ornt_transform(orientations.axcodes2ornt("RAS"), orientations.axcodes2ornt(codes))
    nibabel.save(image.as_reoriented(turn), folder / f"{codes}.nii")
    return viewer.open(folder / f"{codes}.nii", plugin=PLUGIN)[0]


def letters(user):
    return "".join(label.text() for label in user.panel.planes.view.letters.values() if label.isVisible())


def show(user, plane):
    user.click(user.panel.planes.buttons[plane])


@pytest.mark.parametrize("codes", ["LPS", "RAI", "PIR"])
def test_each_plane_is_upright_and_true_however_the_file_is_stored(dock, tmp_path, codes):
    user = dock(DenoisePanel)
    layer = opened(user.viewer, tmp_path, codes)
    layer.contrast_limits, layer.colormap = (400, 600), "red"
    for plane, expected in LETTERS.items():
        show(user, plane)
        slider = user.viewer.dims.order[0]
        inside = np.argwhere(np.asarray(layer.data) > 500).mean(axis=0)
        user.viewer.dims.set_point(slider, layer.data_to_world(inside.round())[slider])
        assert letters(user) == expected and user.viewer.dims.axis_labels[slider] in "zyx"
        assert [name for name, each in user.panel.planes.buttons.items() if each.isChecked()] == [plane]
        canvas = user.canvas()
        block = np.argwhere((canvas[..., 0] > 200) & (canvas[..., 1] < 50))
        assert np.all(block.mean(axis=0) < np.array(canvas.shape[:2]) / 2)  # at the top left in every plane
        height, width = np.ptp(block, axis=0)
        assert height / width == pytest.approx(1 if plane == "Sagittal" else 18 / 15, abs=0.05)
    user.viewer.layers.clear()
    user.viewer.add_image(np.eye(8))
    assert user.panel.planes.isHidden() and not letters(user)
    assert tuple(map(str, user.viewer.scene.camera.orientation2d)) == ("down", "right")


def test_an_oblique_direction_gets_two_letters():
    assert side_letters(np.array([0, 0.9, -0.43])) == "PI" and side_letters(np.array([-0.99, 0.1, 0])) == "R"


def test_an_array_gets_planes_without_letters_and_reads_in_hu(dock):
    user, values = dock(DenoisePanel), patient().get_fdata().T.copy()
    values[10, 5, 5] = -2048
    viewer, layer = user.viewer, user.viewer.add_image(values)
    assert not user.panel.ct_window.isHidden()
    viewer.dims.set_point(0, 10)
    viewer.mouse_over_canvas, viewer.cursor.position = True, (10, 5, 5)
    viewer.update_status_from_cursor()
    viewer.mouse_over_canvas = False
    assert viewer.status["coordinates"].endswith(": -2048 HU")
    show(user, "Sagittal")
    assert viewer.dims.order == (2, 0, 1) and viewer.dims.axis_labels[2] == "x" and not letters(user)
    layer.axis_labels = ("t", "y", "x")
    assert user.panel.planes.isHidden()


@pytest.mark.parametrize("widget", [DenoisePanel, DeblurPanel, ImpulsesPanel, ZoomPanel])
def test_this_slice_follows_the_slider_in_every_plane(dock, tmp_path, widget):
    user = dock(widget)
    source, dims = opened(user.viewer, tmp_path), user.viewer.dims
    user.set_stop_rules("0", "3")
    for plane in LETTERS:
        show(user, plane)
        result, slider = user.run(), dims.order[0]
        assert result.data.shape[slider] == 1
        dims.set_point(slider, 12)
        user.wait_for_live_fill()
        middle = result.data_to_world((np.array(result.data.shape) - 1) / 2)
        expected = np.array(source.data_to_world((np.array(source.data.shape) - 1) / 2))
        expected[slider] = 12
        np.testing.assert_allclose(middle, expected, atol=1e-6)
        dims.set_point(slider, 20)
        user.wait_for_live_fill()


def test_measure_keeps_a_shape_for_each_plane(dock, tmp_path):
    user = dock(MeasurePanel)
    source, panel, dims = opened(user.viewer, tmp_path), user.panel, user.viewer.dims
    show(user, "Coronal")
    user.click(panel.draw_button)
    coronal = panel.shapes.layer
    coronal.add_rectangles(np.array([[10.5, 0, 5.5], [10.5, 0, 15.5], [15.5, 0, 15.5], [15.5, 0, 5.5]]))
    for row in (10, 30):
        dims.set_point(1, row)
        user.settle()
        user.wait_until(lambda: not panel.busy)
        assert coronal.get_value(source.data_to_world((13, row, 10)), world=True)[0] == 0
        mean = np.asarray(source.data)[11:16, row, 6:16].mean()
        (reading,) = panel.report.readings.values()
        assert next(iter(reading.figures.values())) == pytest.approx(mean, abs=0.01), reading
    show(user, "Axial")
    assert panel.shapes.layer is None and not coronal.visible


def test_a_saved_crop_opens_over_its_source_and_is_saved_in_place_again(dock, tmp_path):
    viewer = dock(DenoisePanel).viewer
    source = opened(viewer, tmp_path, "RAS")
    scan = source.metadata["scan"]
    finer = nr.zoom(np.asarray(scan.values[4:8, 10:20, 6:30]), 2, max_iterations=1).image
    io.write(tmp_path / "part.nii", finer, scan, origin=(4, 10, 6), factors=2)
    (part,) = viewer.open(tmp_path / "part.nii", plugin=PLUGIN)
    np.testing.assert_allclose(part.data_to_world((0, -0.5, -0.5)), source.data_to_world((4, 9.5, 5.5)))
    viewer.layers.clear()
    write_nifti(str(tmp_path / "again.nii"), finer + 1, part.as_layer_data_tuple()[1])
    np.testing.assert_allclose(io.read(tmp_path / "again.nii")[0].affine, part.metadata["scan"].affine)

    paths = [tmp_path / "part.nii", tmp_path / "RAS.nii"]
    part, source = sorted(viewer.open(paths, stack=True, plugin=PLUGIN), key=lambda layer: len(layer.data))
    np.testing.assert_allclose(part.data_to_world((0, -0.5, -0.5)), source.data_to_world((4, 9.5, 5.5)))
    assert not opened(viewer, tmp_path, "PIR").translate.any()


def test_inpaint_fills_a_hole_in_every_plane(dock, tmp_path):
    user = dock(InpaintPanel)
    source = opened(user.viewer, tmp_path)
    source.data = np.array(source.data)
    hole = np.s_[4:7, 27:31, 27:31]
    source.data[hole], mask = 3000, np.zeros(source.data.shape, np.uint8)
    mask[hole] = 1
    user.viewer.add_labels(mask, scale=source.scale, units=source.units)
    for plane in LETTERS:
        show(user, plane)
        user.viewer.dims.point = source.data_to_world((5, 29, 29))
        user.wait_for_live_fill()
        result = user.run()
        assert result.data.shape[user.viewer.dims.order[0]] == 1
        assert abs(result.get_value(user.viewer.dims.point, world=True)) < 50


def test_metal_takes_an_array_for_hu_and_refuses_other_planes(dock):
    values = np.full((3, 48, 48), -1000, np.float32)
    values[:, 6:-6, 6:-6], values[:, 22:26, 22:26] = 0, 8000
    user = dock(MetalPanel)
    user.viewer.add_image(da.from_array(values))
    assert user.panel.ct_window.isHidden()
    result = user.run()
    user.panel.ct_window.setCurrentText("Bone (W 1800, L 400)")
    assert not user.panel.ct_window.isHidden() and result.contrast_limits == [-500, 1300]
    show(user, "Coronal")
    assert "Press Axial" in user.run_and_fail()
