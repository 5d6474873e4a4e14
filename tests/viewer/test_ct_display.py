"""Window presets for CT that names no unit, and a mask that shows on CT."""

import nibabel
import numpy as np
import pytest

from napari_restore.viewer.widgets.denoise import DenoisePanel
from napari_restore.viewer.widgets.inpaint import InpaintPanel


def volume(kind):
    noise = np.random.default_rng(0).normal(size=(40, 40, 5))
    body = np.pad(np.ones((24, 24, 5)), ((8, 8), (8, 8), (0, 0)))
    return {"ct": 1040 * body - 1000 + 15 * noise, "mr": abs(900 * body + 30 * noise), "phase": 900 * noise}[
        kind
    ]


@pytest.mark.parametrize("kind", ["ct", "mr", "phase"])
def test_only_a_nifti_that_holds_ct_gets_window_presets(dock, tmp_path, kind):
    nibabel.save(nibabel.Nifti1Image(volume(kind).astype(np.int16), np.eye(4)), tmp_path / "scan.nii.gz")
    user = dock(DenoisePanel)
    (layer,) = user.viewer.open(tmp_path / "scan.nii.gz", plugin="napari-restore")
    presets = user.panel.ct_window
    assert presets.isHidden() == (kind != "ct")
    if kind == "ct":
        assert presets.currentText().startswith("Soft tissue")
        presets.setCurrentIndex(presets.findText("Lung (W 1500, L -600)"))
        assert list(layer.contrast_limits) == [-1350, 150]


@pytest.mark.parametrize("kind", ["labels", "shapes"])
def test_the_outline_of_a_mask_is_bright_and_its_inside_clear(dock, kind):
    user = dock(InpaintPanel)
    user.viewer.add_image(np.zeros((64, 64), np.float32), contrast_limits=(0, 1))
    if kind == "labels":
        user.viewer.add_labels(np.pad(np.ones((20, 20), np.uint8), 22))
    else:
        user.viewer.add_shapes([np.array([[22, 22], [22, 42], [42, 42], [42, 22]])], shape_type="rectangle")
    user.run()
    user.canvas()
    user.viewer.fit_to_view()
    shown = user.canvas()
    row = shown[len(shown) // 2]
    assert (row[:, 0] - row[:, 2]).max() > 140 and not row[len(row) // 2].any()
