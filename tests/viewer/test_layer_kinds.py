"""Every widget in the manifest on every kind of layer, and a widget for a task without models."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from manifest_panels import PANELS, TASK_PANELS
from metal_slices import damaged_slice
from qtpy.QtWidgets import QAbstractButton, QLabel

import napari_restore as nr
from napari_restore.viewer.measure.kinds import MEAN
from napari_restore.viewer.panel.base import RestorePanel
from napari_restore.viewer.widgets.noise_controls import WeightedPanel

STACK = np.stack([damaged_slice(seed) for seed in range(2)])
COLOUR = ((STACK[..., None] + 1500) / [18, 20, 22, 40]).round().astype(np.uint8)
LAYERS = {
    "grey": (STACK[0], {}),
    "colour": (COLOUR[0, ..., :3], {"rgb": True}),
    "stack": (STACK, {}),
    "colour stack with alpha": (COLOUR, {"rgb": True}),
    "multiscale": ([STACK[0], STACK[0, ::2, ::2]], {"multiscale": True}),
    "lazy": (da.from_array(STACK, chunks=(1, 32, 32)), {}),
}
HOLES = np.pad(np.ones((4, 4), bool), ((20, 40), (30, 38)))


def open_layer(viewer, kind):
    """Returns the layer and its pixels."""
    viewer.layers.clear()
    data, options = LAYERS[kind]
    source = viewer.add_image(data, **options)
    viewer.dims.current_step = (0,) * source.ndim
    return source, np.asarray(data[0] if source.multiscale else data)


@pytest.mark.parametrize("panel_class", TASK_PANELS)
def test_a_task_gives_the_calls_pixels_on_every_kind_of_layer(dock, panel_class, notifications):
    user = dock(panel_class)
    user.set_stop_rules("0", "2")
    for kind in LAYERS:
        source, pixels = open_layer(user.viewer, kind)
        if source.rgb and panel_class is PANELS["Metal artefacts"]:
            assert "is a colour picture" in user.run_and_fail() and notifications.pop()
            continue
        if panel_class is PANELS["Inpaint"]:
            user.viewer.add_labels(HOLES.astype(np.uint8))
        scopes = {"This slice": pixels[0], "All slices": pixels} if source.ndim == 3 else {"": pixels}
        for scope, part in scopes.items():
            user.panel.scope.slices.setCurrentText(scope)
            result = user.run()
            shown = result.data[0] if scope == "This slice" else result.data
            assert user.panel.result.update.iteration and result.rgb == source.rgb, (kind, user.status)
            own = {"mask": HOLES} if panel_class is PANELS["Inpaint"] else {}
            call = partial(getattr(nr, panel_class.task), **result.metadata["recipe"].settings, **own)
            previews_stack = scope == "This slice" and issubclass(panel_class, WeightedPanel)
            expected = call(pixels).image[0] if previews_stack else call(part).image
            np.testing.assert_array_equal(shown, expected, err_msg=f"{kind}, {scope}")
            assert not np.array_equal(shown, part), kind
            if part.shape[-1] == 4 and shown.shape == part.shape:  # Zoom interpolates alpha
                np.testing.assert_array_equal(shown[..., 3], part[..., 3])
    assert not notifications


def test_degrade_on_every_kind_of_layer(dock):
    user = dock(PANELS["Degrade"])
    user.panel.noise.setValue(5)
    for kind in LAYERS:
        source, pixels = open_layer(user.viewer, kind)
        in_view = pixels[0] if source.ndim == 3 else pixels
        expected = nr.degrade(in_view, noise=5, seed=0, channel_axis=-1 if source.rgb else None).image
        np.testing.assert_array_equal(user.click_for_layer(user.panel.run_button).data.squeeze(), expected)


def test_measure_on_every_kind_of_layer(dock):
    user = dock(PANELS["Measure"])
    for kind in LAYERS:
        source, pixels = open_layer(user.viewer, kind)
        user.click(user.panel.draw_button)
        user.panel.shapes.layer.add_rectangles(np.array([[9.5, 19.5], [29.5, 39.5]]))
        user.wait_until(lambda: not user.panel.busy)
        region = (pixels[0] if source.ndim == 3 else pixels)[10:30, 20:40]
        expected = region[..., :3].mean() if source.rgb else region.mean()
        (reading,) = user.panel.report.readings.values()
        assert reading.figures[MEAN] == pytest.approx(expected, rel=1e-5), kind


def test_a_widget_needs_no_model_solver_or_quality(dock):
    class PlainPanel(RestorePanel):
        task, result_suffix = "denoise", "plain"

    user = dock(PlainPanel)
    open_layer(user.viewer, "stack")
    texts = {part.text() for part in user.panel.findChildren((QLabel, QAbstractButton))}
    assert "Work on" in texts and not texts & {"Model", "Solver", "Quality", "Best", "▸ Advanced"}
    np.testing.assert_array_equal(user.run().data[0], nr.denoise(STACK[0]).image)
    user.panel.scope.slices.setCurrentText("All slices")
    result = user.run()
    np.testing.assert_array_equal(result.data, nr.denoise(STACK).image)
    user.click(user.panel.result_bar.keep_button)
    assert result.name.endswith("plain (defaults)")
