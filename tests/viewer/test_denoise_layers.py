"""What the panel does with layers, and how it looks, in a real viewer."""

import numpy as np
import pytest
from napari.utils.theme import get_theme
from qtpy.QtCore import Qt

import napari_restore as nr


def test_result_shares_the_window_of_its_source(user):
    source = user.viewer.layers["scan"]
    source.colormap, source.gamma = "magma", 0.8
    layer = user.run()
    assert (layer.colormap.name, layer.gamma, layer.contrast_limits) == ("magma", 0.8, [-50, 250])
    assert user.viewer.layers.selection.active is source

    source.contrast_limits = (0, 100)
    assert layer.contrast_limits == [0, 100]
    layer.colormap = "gray"
    assert source.colormap.name == "gray"


def test_before_shows_the_source_even_under_a_kept_result(fixed_canvas, user):
    before = user.canvas()
    user.run()
    user.click(user.panel.result_bar.keep_button)
    user.run()
    after = user.canvas()
    assert not np.array_equal(before, after)

    user.click(user.panel.result_bar.before_button)
    np.testing.assert_array_equal(user.canvas(), before)
    user.click(user.panel.result_bar.before_button)
    np.testing.assert_array_equal(user.canvas(), after)
    assert all(layer.visible for layer in user.viewer.layers)


def test_removed_follows_the_runs_and_gives_way_to_before(user, noisy):
    layer = user.run()
    user.click(user.panel.result_bar.removed_button)
    user.panel.model.setCurrentIndex(1)
    user.run()
    removed = user.viewer.layers[-1]
    np.testing.assert_array_equal(removed.data, noisy - layer.data)
    assert removed.contrast_limits[0] == -removed.contrast_limits[1]

    user.click(user.panel.result_bar.before_button)
    assert removed not in user.viewer.layers
    assert not user.panel.result_bar.removed_button.isChecked()


def test_a_kept_result_is_not_replaced_and_can_be_an_input(user):
    kept = user.run()
    pixels = kept.data.copy()
    assert user.panel.image.count() == 1
    user.click(user.panel.result_bar.keep_button)
    assert kept.name == "scan denoised (defaults)"
    assert (user.panel.image.count(), user.panel.image.currentText()) == (2, "scan")

    user.panel.model.setCurrentIndex(1)
    assert user.run() is not kept
    np.testing.assert_array_equal(kept.data, pixels)


def test_image_choice_follows_the_layer_list(user, noisy):
    other = user.viewer.add_image(noisy, name="other")
    user.viewer.add_labels(np.zeros(noisy.shape, np.uint8))
    other.name = "<b>second</b>"
    assert (user.panel.image.count(), user.panel.image.currentText()) == (2, "<b>second</b>")
    assert user.viewer.layers.index(user.run()) == 2  # under the labels

    user.viewer.layers.clear()
    assert not user.panel.run_button.isEnabled()
    assert user.status.startswith("Open an image")


@pytest.fixture
def fixed_canvas(shared_viewer):
    """For comparing screenshots: napari's docks widen with what they show, at the canvas's expense."""
    widget = shared_viewer.window._qt_viewer.canvas.native
    least, most = widget.minimumSize(), widget.maximumSize()
    widget.setFixedSize(320, 320)
    yield
    widget.setMinimumSize(least)
    widget.setMaximumSize(most)


def test_a_stack_is_denoised_at_the_slice_in_view(fixed_canvas, user, noisy):
    user.viewer.layers.clear()
    stack = np.stack([noisy + 10 * z for z in range(5)])
    user.viewer.add_image(stack, scale=(2.5, 0.7, 0.7), translate=(-30, 4, 5))
    user.viewer.dims.set_current_step(0, 1)
    other_slice = user.canvas()
    for z in (0, 3):
        user.viewer.dims.set_current_step(0, z)
        untouched = user.canvas()
        layer = user.run()
        np.testing.assert_array_equal(layer.data[0], nr.denoise(stack, spacing=(0.7, 0.7)).image[z])
        assert user.status.startswith(f"Slice {z}: converged")
        assert user.viewer.dims.current_step[0] == z
        assert not np.array_equal(user.canvas(), untouched)
        user.click(user.panel.result_bar.keep_button)  # or it would follow the slider
    user.viewer.dims.set_current_step(0, 1)
    np.testing.assert_array_equal(user.canvas(), other_slice)


@pytest.mark.filterwarnings("ignore:Non-orthogonal slicing")
def test_a_result_covers_its_source_on_a_tilted_stack(fixed_canvas, user, noisy):
    user.viewer.layers.clear()
    tilt = np.array([[2, 0, 0, 1], [3, 1, 0, 2], [0, 0, 1, 3], [0, 0, 0, 1.0]])
    user.viewer.add_image(np.stack([noisy] * 5), affine=tilt)
    before = user.canvas()
    layer = user.run()
    assert not np.array_equal(user.canvas(), before)
    layer.data = noisy[None]
    np.testing.assert_array_equal(user.canvas(), before)


def test_a_colour_image_keeps_its_look(user, noisy):
    user.viewer.layers.clear()
    user.viewer.add_image(np.dstack([noisy, noisy / 2, noisy / 4]).clip(0, 255).astype(np.uint8))
    before = user.canvas()
    assert user.run().rgb
    np.testing.assert_allclose(user.canvas().mean(axis=(0, 1)), before.mean(axis=(0, 1)), atol=2)
    user.click(user.panel.result_bar.removed_button)
    assert user.viewer.layers[-1].data.shape == noisy.shape


def test_padding_comes_back_as_it_was(user, noisy):
    noisy[:8] = -2048
    user.viewer.layers["scan"].metadata["padding"] = (-2048, -2048)
    np.testing.assert_array_equal(user.run().data, nr.denoise(noisy, ignore=noisy == -2048).image)


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_the_panel_fits_a_narrow_dock_and_follows_the_theme(user, theme):
    panel, window = user.panel, user.panel.window()
    user.viewer.layers["scan"].name = "a very long name " * 10
    user.viewer.theme = theme
    window.resize(1200, 800)
    window.resizeDocks([panel.parent()], [400], Qt.Orientation.Horizontal)
    user.run()
    user.settle()
    assert window.height() == 800
    assert panel.width() <= 400
    assert panel.scroll_area.verticalScrollBar().maximum() == 0
    assert (
        panel.inspector.plot.grab().toImage().pixelColor(1, 1).name() == get_theme(theme).background.as_hex()
    )

    assert not panel.advanced.parameters.isVisible()
    user.click(panel.advanced.toggle)
    user.settle()
    assert panel.advanced.parameters.isVisible()
    assert panel.scroll_area.widget().width() <= panel.scroll_area.viewport().width()
