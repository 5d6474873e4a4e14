"""The Salt and pepper widget, in a real viewer."""

import numpy as np
import pytest
from reference import shapes

import napari_restore as nr
from napari_restore.viewer.widgets.impulses import ImpulsesPanel


@pytest.fixture
def user(dock):
    return dock(ImpulsesPanel)


@pytest.fixture
def peppered(noisy):
    draw = np.random.default_rng(1).random(noisy.shape)
    return np.select([draw < 0.15, draw < 0.3], [-1000, 3000], noisy).astype(np.float32)


def test_density_impulses_and_stages(user, peppered):
    source = user.viewer.add_image(peppered, scale=(2, 2), metadata={"value_unit": "HU"})
    assert not user.panel.impulses_button.isEnabled()
    result = user.run()
    np.testing.assert_array_equal(result.data, nr.remove_impulses(peppered).image)
    density, values = user.panel.density.text().split("% at ")
    assert (float(density), values) == (pytest.approx(30, abs=2), "-1000 and 3000 HU")

    user.click(user.panel.stages_button)
    stages = user.viewer.layers[-3:]
    assert all(f"stage {number}" in layer.name for number, layer in enumerate(stages, 1))
    assert stages[0].contrast_limits == source.contrast_limits
    user.click(user.panel.impulses_button)
    labels = user.viewer.layers[-1]
    np.testing.assert_array_equal(labels.data, np.isin(peppered, [-1000, 3000]))
    assert tuple(labels.scale) == (2, 2) and user.panel.image.layer is source


def test_typed_values(user, peppered, notifications):
    user.viewer.add_image(peppered)
    user.panel.salt.setText("white")
    user.run_and_fail()
    assert "not 'white'" in notifications[0].message
    user.panel.salt.setText("3000")
    np.testing.assert_array_equal(user.run().data, nr.remove_impulses(peppered, values=[3000]).image)


def test_an_image_without_impulses_comes_back_with_a_message(user, noisy):
    user.viewer.add_image(noisy)
    np.testing.assert_array_equal(user.run().data, noisy)
    assert "impulses" in user.status
    assert not user.panel.stages_button.isEnabled()


def test_the_sample(user):
    clean, peppered = user.viewer.open_sample("napari-restore", "peppered")
    assert np.mean(clean.data != peppered.data) == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("scope", ["This slice", "All slices"])
def test_the_advice_to_choose_tv_l1_works(user, scope):
    clean, random = np.stack([shapes(96, 96)] * 2), np.random.default_rng(0)
    wrong = random.uniform(clean.min() - 50, clean.max() + 50, clean.shape)
    struck = np.where(random.random(clean.shape) < 0.3, wrong, clean).astype(np.float32)
    user.viewer.add_image(struck)
    user.viewer.dims.set_current_step(0, 0)
    user.panel.scope.slices.setCurrentText(scope)
    user.run()
    assert "hoose TV-L1" in user.status + user.panel.status.warnings.text()
    user.panel.model.setCurrentText("Robust total variation (TV-L1)")
    assert abs(user.run().data[0] - clean[0]).mean() < 0.2 * abs(struck - clean).mean()
    assert "TV-L1" not in user.status + user.panel.status.warnings.text()
