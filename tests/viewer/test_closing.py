import gc
import weakref

import pytest
from manifest_panels import TASK_PANELS


@pytest.mark.parametrize("panel_class", TASK_PANELS)
def test_a_closed_panel_is_collected_without_harm(shared_viewer, qtbot, noisy, panel_class):
    source = shared_viewer.add_image(noisy, metadata={"value_unit": "HU"})
    panel = panel_class(shared_viewer)
    shared_viewer.window.add_dock_widget(panel)
    shared_viewer.window.remove_dock_widget(panel)
    panel = weakref.ref(panel)

    def is_collected():
        gc.collect()
        return panel() is None

    qtbot.waitUntil(is_collected)
    source.contrast_limits = (0, 1)
    shared_viewer.layers.clear()
