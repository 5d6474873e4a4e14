import numpy as np

import napari_restore as nr
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel


def test_best_gives_the_calls_pixels_and_shows_the_fast_result_first(user, noisy, monkeypatch):
    monkeypatch.setattr("napari_restore.viewer.running.worker._MAX_FIRST_DRAW_WAIT", 60)  # for a busy machine
    shown = []
    user.panel.controller.updated.connect(lambda request, update: shown.append(update))
    user.click(user.panel.quality.best)
    layer = user.run()
    assert np.array_equal(layer.data, nr.denoise(noisy, refine=True).image)
    assert layer.metadata["recipe"].settings["refine"] is True
    assert any(np.array_equal(update.image, nr.denoise(noisy).image) for update in shown)
    assert "and 2 rounds of refinement" in user.status
    assert len(user.panel.inspector.plot.curves["rounds with patches"].getData()[0]) == 2


def test_a_click_is_remembered_for_that_widget_and_a_recipe_is_not(user, dock):
    assert not user.panel.quality.refine
    user.panel.load_recipe(nr.Recipe("denoise", {"refine": True}))
    assert user.panel.quality.refine and not dock(DenoisePanel).panel.quality.refine
    user.panel.quality.best.click()
    assert dock(DenoisePanel).panel.quality.refine
    assert not dock(InpaintPanel).panel.quality.refine


def test_going_on_past_the_stop_rule_refines_once_more(user):
    user.click(user.panel.quality.best)
    user.run()
    first = user.panel.controller.output.update
    user.panel.controller.resume()
    user.wait_for_run()
    last = user.panel.controller.output.update
    assert last.rounds == 4 and last.iteration == 2 * first.iteration + 2
