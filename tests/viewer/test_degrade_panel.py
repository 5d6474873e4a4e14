"""The Degrade widget, in a real viewer."""

import numpy as np

import napari_restore as nr
from napari_restore.numerics import psf
from napari_restore.viewer.widgets import psf_choice
from napari_restore.viewer.widgets.degrade import DegradePanel


def test_the_damaged_copy_is_that_of_the_python_call_and_the_next_input(user, dock, noisy):
    source = user.viewer.add_image(noisy, scale=(0.5, 2), translate=(3, 4))
    panel = dock(DegradePanel).panel
    panel.psf.shape.setCurrentText(psf_choice.DISC)
    for name, value in {"downsample": 2, "noise": 5, "impulses": 10, "missing": 20, "seed": 7}.items():
        getattr(panel, name).setValue(value)
    user.click(panel.run_button)
    user.wait_until(panel.run_button.isEnabled)

    expected = nr.degrade(noisy, psf=psf.disc(2), downsample=2, noise=5, impulses=0.1, missing=0.2, seed=7)
    for layer, data in zip(user.viewer.layers[-2:], expected, strict=True):
        np.testing.assert_array_equal(layer.data, data)
        np.testing.assert_allclose(layer.data_to_world((31.5, 39.5)), source.data_to_world((63.5, 79.5)))
    assert (panel.image.layer, user.panel.image.layer) == (source, user.viewer.layers[-2])
    assert user.panel.inspector.reference.layer is source


def test_no_damage_is_refused(dock, noisy, notifications):
    user = dock(DegradePanel)
    user.viewer.add_image(noisy)
    user.click(user.panel.run_button)
    assert "No damage" in notifications[0].message and len(user.viewer.layers) == 1
