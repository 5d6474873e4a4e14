import gc
import weakref

import pytest

from napari_restore.viewer.widgets.deblur import DeblurPanel
from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.impulses import ImpulsesPanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel
from napari_restore.viewer.widgets.zoom import ZoomPanel


@pytest.mark.parametrize("panel_class", [DenoisePanel, InpaintPanel, ZoomPanel, DeblurPanel, ImpulsesPanel])
def test_a_closed_panel_is_collected_without_harm(shared_viewer, qtbot, noisy, panel_class):
    source = shared_viewer.add_image(noisy, metadata={"value_unit": "HU"})
    panel = panel_class(shared_viewer)
    shared_viewer.window.add_dock_widget(panel)
    shared_viewer.window.remove_dock_widget(panel)
    panel = weakref.ref(panel)
    qtbot.wait(100)
    gc.collect()
    assert panel() is None
    source.contrast_limits = (0, 1)
    shared_viewer.layers.clear()
