"""Recipes in the widgets: what is loaded replays to the same pixels."""

import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_restore as nr
from napari_restore.viewer.widgets.deblur import DeblurPanel
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.impulses import ImpulsesPanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.zoom import ZoomPanel


@pytest.fixture
def pick(monkeypatch):
    """Picks an entry of the Recipe menu, answering its dialog with `path`."""

    def pick(user, title, path=None):
        for dialog in ("getOpenFileName", "getSaveFileName"):
            monkeypatch.setattr(QFileDialog, dialog, lambda *_: (str(path), ""))
        entries = user.panel.recipe_button.entries.actions()
        next(action for action in entries if action.text().startswith(title)).trigger()

    return pick


@pytest.mark.parametrize(
    ("panel_class", "settings"),
    [
        (DenoisePanel, {"strength": 5.4321, "solver": nr.solvers.LALM(b=1 / 3), "keep_contrast": False}),
        (DenoisePanel, {"model": "tv", "noise": 12.5, "volume": True}),
        (DenoisePanel, {"grain": 0.333}),
        (InpaintPanel, {"model": "tv", "weight": 3.25}),
        (InpaintPanel, {"grain": 0.625}),
        (DeblurPanel, {}),
        (DeblurPanel, {"psf": np.arange(1.0, 28).reshape(3, 3, 3), "volume": True}),
        (ZoomPanel, {"factor": (1, 3), "sampling": "point"}),
        (ZoomPanel, {"factor": (3, 2, 1), "volume": True}),
        (DeblurPanel, {"psf": [[1, 2, 0.5]], "border": "reflect", "model": "tv", "strength": 0.1}),
        (ImpulsesPanel, {"model": "tv-l1", "values": 255, "weight": 0.7}),
    ],
)
def test_a_recipe_replays_and_is_saved_and_copied(dock, pick, noisy, tmp_path, panel_class, settings):
    image = noisy[:24, :32].copy()
    image[::5, ::7] = np.nan if panel_class is InpaintPanel else 255
    image = np.stack([image, image + 9, image]) if "volume" in settings else image
    expected = getattr(nr, panel_class.task)(image, max_iterations=5, **settings)
    expected.recipe.save(tmp_path / "given.json")
    user = dock(panel_class)
    user.viewer.add_image(image)
    user.set_stop_rules("0.5", "1")
    pick(user, "Load", tmp_path / "given.json")
    np.testing.assert_array_equal(user.run().data, expected.image)

    pick(user, "Save", tmp_path / "saved")
    assert nr.load_recipe(tmp_path / "saved.json").chosen == expected.recipe.chosen
    pick(user, "Copy as Python")
    exec(QApplication.clipboard().text(), copied := {})
    np.testing.assert_array_equal(copied["image"], expected.image)
    pick(user, "Copy as command")
    assert "INPUT OUTPUT" in QApplication.clipboard().text()


def test_what_cannot_be_loaded_or_saved_is_named(user, pick, tmp_path, notifications):
    path = tmp_path / "recipe.json"
    for text, cause in {
        '{"task": "zoom", "settings": {"factor": 2}}': "recipe for Zoom",
        '{"task": "denoise", "settings": {"strenght": 2}}': "strenght",
        '{"task": "denoise", "settings": {"strength": 2, "volume": true}}': "for a volume",
    }.items():
        path.write_text(text)
        pick(user, "Load", path)
        assert cause in notifications.pop().message
    assert user.panel.strength.value == 1
    for title, cause in (("Load", "Cannot read"), ("Save", "Cannot write")):
        pick(user, title, tmp_path / "absent" / "recipe.json")
        assert cause in notifications.pop().message
