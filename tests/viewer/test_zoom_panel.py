"""Regions, geometry and refusals of the Zoom widget, in a real viewer."""

import nibabel
import numpy as np
import pytest
from napari.layers import Labels

import napari_restore as nr
from napari_restore import io
from napari_restore.numerics.resampling import enlarge
from napari_restore.viewer.files.writer import write_nifti
from napari_restore.viewer.layers.masks import new_mask
from napari_restore.viewer.widgets.zoom import ZoomPanel


@pytest.fixture
def user(dock):
    return dock(ZoomPanel)


def corners(layer, rows, columns, *across):
    """World positions of the outer corners of the pixels from each start up to each stop."""
    return [layer.data_to_world((*across, row - 0.5, column - 0.5)) for row in rows for column in columns]


def test_the_result_and_its_bicubic_version_cover_the_source(user, noisy):
    source = user.viewer.add_image(
        np.stack([noisy * 0, noisy]), scale=(3, 0.5, 0.5), translate=(1, 2, 3), rotate=30, shear=(0, 0, 0.2)
    )
    user.viewer.dims.set_current_step(0, 1)
    user.click(user.panel.size_controls.same_button)
    user.panel.size_controls.column_factor.setValue(3)
    user.panel.sampling.setCurrentIndex(1)
    assert user.panel.output.text().startswith("128 x 240 from 64 x 80")
    result = user.run()
    expected = nr.zoom(
        noisy, (2, 3), sampling="point", spacing=user.panel.read_inputs(one_slice=True).layer_slice.spacing
    )
    np.testing.assert_array_equal(result.data[0], expected.image)

    user.panel.size_controls.column_factor.setValue(5)
    bicubic = user.click_for_layer(user.panel.bicubic_button)
    np.testing.assert_array_equal(bicubic.data[0], enlarge(noisy, (2, 3), "cubic", on_points=True))
    for layer in (result, bicubic):
        np.testing.assert_allclose(  # Point sampling by 2 moves the grid by a quarter of a source row.
            corners(layer, (0, 128), (0, 240), 0), corners(source, (0.25, 64.25), (0, 80), 1)
        )
        assert layer.data[0, 20, 31] == pytest.approx(noisy[10, 10])
        np.testing.assert_allclose(layer.data_to_world((0, 20, 31)), source.data_to_world((1, 10, 10)))
    assert bicubic.metadata["file_description"].startswith("Enlarged with bicubic")
    source.contrast_limits = (0, 99)
    assert bicubic.contrast_limits == result.contrast_limits == [0, 99]


def test_a_dragged_rectangle_and_the_view_as_regions(user, noisy):
    source = user.viewer.add_image(noisy, scale=(0.5, 0.5), translate=(7, -3))
    user.viewer.fit_to_view()
    user.panel.size_controls.row_factor.setValue(4)
    user.panel.scope.region.setCurrentText("Rectangle")
    assert "Press Draw" in user.panel.output.text()
    user.click(user.panel.scope.draw_button)
    user.drag(source, (9.5, 19.5), (29.5, 49.5))
    user.wait_until(lambda: user.panel.output.text().startswith("80 x 120 from 20 x 30"))
    result = user.run()
    np.testing.assert_array_equal(result.data, nr.zoom(noisy[10:30, 20:50], 4).image)
    np.testing.assert_allclose(corners(result, (0, 80), (0, 120)), corners(source, (10, 30), (20, 50)))

    user.panel.scope.region.setCurrentText("In view")
    camera = user.viewer.scene.camera
    camera.center, camera.zoom = source.data_to_world((30, 40)), 4 * camera.zoom
    assert user.run() is result
    assert result.data.size < 16 * noisy.size / 4
    covered = user.canvas()
    source.visible = False
    np.testing.assert_array_equal(user.canvas(), covered)

    camera.center = (900, 900)
    user.wait_until(lambda: "out of view" in user.panel.output.text())


def test_what_cannot_fit_is_refused_before_a_pixel_is_read(user, notifications):
    huge = np.broadcast_to(np.uint8(0), (10**5, 10**5))
    user.viewer.add_image([huge[:: 2**level, :: 2**level] for level in range(10)], contrast_limits=(0, 1))
    assert "memory" in user.panel.output.text()
    user.click(user.panel.run_button)
    assert not user.panel.controller.running
    assert "memory" in notifications[0].message


def test_colour_and_the_sample(user, noisy):
    clean, coarse = user.viewer.open_sample("napari-restore", "coarse")
    np.testing.assert_allclose(corners(clean, (0, 256), (0, 256)), corners(coarse, (0, 64), (0, 64)))
    user.viewer.add_image(np.dstack([noisy.clip(0, 255).astype(np.uint8)] * 3))
    bicubic = user.click_for_layer(user.panel.bicubic_button)
    assert bicubic.data.shape == user.run().data.shape == (128, 160, 3)


def extent(layer):
    return [
        layer.data_to_world(np.full(layer.ndim, -0.5)),
        layer.data_to_world(np.add(layer.data.shape, -0.5)),
    ]


def test_a_decimal_factor_covers_the_source_and_so_does_its_bicubic_version(user):
    rows, columns = np.mgrid[:21, :33]
    source = user.viewer.add_image(3.0 * rows + columns, translate=(5, 7))
    user.panel.size_controls.row_factor.setValue(1.5)
    assert user.panel.output.text().startswith("32 x 50 from 21 x 33")
    result, bicubic = user.run(), user.click_for_layer(user.panel.bicubic_button)
    np.testing.assert_array_equal(result.data, nr.zoom(source.data, 1.5).image)
    for layer in (result, bicubic):
        np.testing.assert_allclose(extent(layer), extent(source))
    row, column = source.world_to_data(bicubic.data_to_world((9, 30)))
    assert bicubic.data[9, 30] == pytest.approx(3 * row + column, abs=1e-3) and "x1.5" in bicubic.name


def test_a_target_spacing_is_in_the_unit_of_the_layer_and_needs_one(user, noisy):
    source, spacing = user.viewer.add_image(noisy[:16, :20]), user.panel.size_controls.spacing
    for text, cause in (("0.5", "has no pixel size"), ("fine", "must be one number"), ("1,5", "ambiguous")):
        spacing.setText(text)
        assert cause in user.panel.output.text()
    source.scale, source.units = (1, 0.5), "um"
    spacing.setText("0.8")
    assert user.run().data.shape == (20, 20) and user.panel.output.text().endswith("0.8 x 0.5 µm")
    recipe = user.panel.recipe()
    spacing.clear()
    user.panel.load_recipe(recipe)
    assert spacing.text() == "0.8"


def test_each_factor_enlarges_the_axis_that_it_names(user):
    user.viewer.add_image(np.random.default_rng(0).random((6, 8, 10)), scale=(3, 1, 1))
    controls = user.panel.size_controls
    user.click(controls.same_button)
    controls.row_factor.setValue(3)
    controls.column_factor.setValue(1)
    user.viewer.dims.order = (1, 2, 0)  # z runs across
    assert (controls.row_factor.text(), controls.column_factor.text()) == ("x: 3", "z: 1")
    assert user.run().data.shape == (6, 1, 30)
    recipe = user.panel.recipe()
    controls.row_factor.setValue(1)
    user.panel.load_recipe(recipe)
    assert (controls.row_factor.value(), controls.column_factor.value()) == (3, 1)
    user.panel.scope.set_volume(True)
    controls.row_factor.setValue(1)
    controls.slice_factor.setValue(2.5)
    for plane in user.panel.planes.buttons.values():
        user.click(plane)
        assert user.panel.output.text().startswith("15 x 8 x 10")
    assert user.run().data.shape == (15, 8, 10)


def test_cubic_voxels_of_a_scan_and_its_segmentation_are_saved_in_place(user, tmp_path):
    x, y, z = np.mgrid[:20, :18, :6]
    distance = np.sqrt((x - 10) ** 2 + (y - 9) ** 2 + (3 * z - 8) ** 2)
    affine = np.array([[0.8, 0, 0, 11], [0, 0.8, 0, -7], [0, 0, 2.5, 40], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(distance.astype(np.float32), affine), tmp_path / "scan.nii")
    (source,) = user.viewer.open(tmp_path / "scan.nii", plugin="napari-restore")
    user.viewer.add_layer(new_mask(source, user.panel.read_inputs().layer_slice))
    assert user.panel.image.layer is source  # a widget's mask is not taken for a segmentation
    user.click(user.panel.size_controls.cubic_button)
    finer = user.run()
    labels = np.select([distance.T < 4, distance.T < 7], [900, 3]).astype(np.uint16)
    segmentation = user.viewer.add_labels(labels, scale=source.scale, units=source.units)
    smooth = user.run()
    assert isinstance(smooth, Labels) and smooth.data.dtype == np.uint16 and not segmentation.visible
    assert np.unique(smooth.data).tolist() == [0, 3, 900] and not user.panel.bicubic_button.isEnabled()
    for number, layer in enumerate((finer, smooth)):
        assert layer.data.shape == (19, 18, 20)
        np.testing.assert_allclose(extent(layer), extent(source), atol=1e-5)
        write_nifti(str(path := tmp_path / f"{number}.nii"), *layer.as_layer_data_tuple()[:2])
        expected, step = affine.copy(), 15 / 19
        expected[2, 2:] = step, 40 - 1.25 + step / 2
        np.testing.assert_allclose(nibabel.load(path).affine, expected, atol=1e-3)
        np.testing.assert_array_equal(io.read(path)[0].values, layer.data)
    user.click(user.panel.result_bar.before_button)
    assert segmentation.visible and not smooth.visible
    segmentation.paint((1, 2, 2), 5)
    assert "out of date" in smooth.name


def test_one_slice_of_a_segmentation_is_enlarged_without_any_image(user):
    labels = np.pad(np.full((3, 6, 6), 7, np.uint8), ((0, 0), (3, 3), (3, 3)))
    user.viewer.add_labels(labels)
    result = user.run()
    np.testing.assert_array_equal(result.data[0], nr.zoom(labels[0], 2, labels=True).image)
    user.click(user.panel.inspector.inspect_button)
    user.settle()
    user.click(user.panel.result_bar.keep_button)
    assert result in user.viewer.layers and user.panel.result.layer is None
