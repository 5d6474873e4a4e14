"""A result's warnings in the widget's status."""

import numpy as np
import pytest

from napari_restore.numerics import psf
from napari_restore.viewer.widgets.deblur import DeblurPanel


@pytest.mark.parametrize(
    ("slices", "region"),
    [
        ("This slice", "Whole image"),
        ("This slice", "In view"),
        ("All slices", "Whole image"),
        ("Volume", "Whole image"),
    ],
)
def test_each_is_shown_once_and_none_is_raised(dock, noisy, notifications, recwarn, slices, region):
    user = dock(DeblurPanel)
    user.panel.psf.load(np.fft.ifftshift(psf.gaussian(1)))
    user.viewer.add_image(np.stack([noisy] * 3))
    user.panel.scope.slices.setCurrentText(slices)
    user.panel.scope.region.setCurrentText(region)
    user.set_stop_rules("", "3")
    user.run()
    shown = user.panel.status.warnings
    assert shown.isVisible() and shown.text().count("FFT order") == 1 and "Slice" not in shown.text()
    assert not notifications and "RestoreWarning" not in [found.category.__name__ for found in recwarn]
    user.viewer.add_image(noisy)
    assert not shown.isVisible()


def test_they_go_with_the_settings_that_caused_them(dock, noisy, notifications):
    user = dock(DeblurPanel)
    user.panel.psf.load(np.fft.ifftshift(psf.gaussian(1)))
    user.viewer.add_image(noisy)
    user.set_stop_rules("", "3")
    user.run()
    shown = user.panel.status.warnings
    user.set_stop_rules("", "many")
    assert not shown.isVisible()
    user.run_and_fail()
    assert not shown.isVisible()
    user.set_stop_rules("", "3")
    assert shown.isVisible() and user.status.startswith("Reached the limit")
    user.panel.run()
    assert not shown.isVisible()


def test_an_ordinary_run_has_none(user):
    user.run()
    assert not user.panel.status.warnings.isVisible()
