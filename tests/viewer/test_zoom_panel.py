"""Regions, geometry and refusals of the Zoom widget, in a real viewer."""

import numpy as np
import pytest

import napari_restore as nr
from napari_restore.numerics.resampling import enlarge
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
    user.click(user.panel.same_button)
    user.panel.column_factor.setValue(3)
    user.panel.sampling.setCurrentIndex(1)
    assert user.panel.output.text().startswith("128 x 240 from 64 x 80")
    result = user.run()
    expected = nr.zoom(
        noisy, (2, 3), sampling="point", spacing=user.panel.read_inputs(one_slice=True).layer_slice.spacing
    )
    np.testing.assert_array_equal(result.data[0], expected.image)

    user.panel.column_factor.setValue(5)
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
    user.panel.row_factor.setValue(4)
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
