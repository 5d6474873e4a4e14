import npe2
import numpy as np
import pytest
import tifffile
from napari.components import ViewerModel

from napari_restore import io
from napari_restore.viewer.files.reader import get_reader
from napari_restore.viewer.files.writer import write_ome_tiff
from napari_restore.viewer.layers.layer_slice import across_slices, slice_in_view
from napari_restore.viewer.layers.layer_stack import LayerStack
from napari_restore.viewer.layers.provenance import origin_of
from napari_restore.viewer.running.request import RunInputs

LEVELS = np.float32([100, 200])
VALUES = np.add.outer(np.float32([10, -10] * 3), LEVELS)[..., None, None] + np.zeros((8, 8), "f4")


def opened(path, own_reader=True):
    viewer = ViewerModel()
    if own_reader:
        ((values, options, _),) = get_reader(str(path))(str(path))
        return viewer, viewer.add_image(values, **options)
    npe2.PluginManager.instance().discover()
    return viewer, viewer.open(path, plugin="napari")[0]


def volume_inputs(viewer, layer):
    plane = slice_in_view(layer, viewer.dims)
    whole = across_slices(layer, plane, viewer.dims)
    return RunInputs("denoise", layer, whole, {"model": "tv"}, LayerStack.of(layer, plane, True))


@pytest.mark.parametrize("own_reader", [True, False])
def test_a_volume_couples_z_and_not_channels(tmp_path, own_reader):
    tifffile.imwrite(tmp_path / "a.tif", VALUES, imagej=True, metadata={"axes": "ZCYX"})
    run = volume_inputs(*opened(tmp_path / "a.tif", own_reader)).run_factory(weight=10)()
    run.solve(lambda: False, lambda: None)
    means = run.checkpoint.image.mean(axis=(2, 3))
    np.testing.assert_allclose(means.mean(axis=0), LEVELS, atol=1)
    assert means.std(axis=0).max() < 7


def test_a_time_lapse_is_no_volume_until_its_axis_is_labelled_z(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", VALUES[:, 0], imagej=True, metadata={"axes": "TYX"})
    viewer, layer = opened(tmp_path / "a.tif")
    with pytest.raises(ValueError, match="has the axes TYX"):
        volume_inputs(viewer, layer)
    layer.axis_labels = ("z", "y", "x")
    assert volume_inputs(viewer, layer).stack.volume_axes == (0, 1, 2)


def test_an_ome_layer_is_scaled_along_z_and_saved_with_its_names(tmp_path):
    notes = {"axes": "ZCYX", "PhysicalSizeZ": 2, "PhysicalSizeY": 0.5, "PhysicalSizeX": 0.5}
    tifffile.imwrite(tmp_path / "a.ome.tif", VALUES, metadata=notes | {"Channel": {"Name": ["DAPI", "GFP"]}})
    viewer, layer = opened(tmp_path / "a.ome.tif")
    assert layer.scale == pytest.approx((2e-3, 1, 5e-4, 5e-4))
    assert volume_inputs(viewer, layer).arguments()["spacing"] == pytest.approx((2e-3, 5e-4, 5e-4))
    write_ome_tiff(str(tmp_path / "b"), VALUES + 1, layer.as_layer_data_tuple()[1])
    (saved,) = io.read(tmp_path / "b.ome.tif")
    assert (saved.axes, saved.channel_names) == ("ZCYX", ("DAPI", "GFP"))


def test_a_folder_of_slices_is_one_layer_whose_unknown_step_is_the_pixel_size(tmp_path):
    for number, plane in enumerate(VALUES[:, 0]):
        tifffile.imwrite(tmp_path / f"{number}.tif", plane, resolution=(100, 100), resolutionunit=3)
    viewer, layer = opened(tmp_path)
    assert layer.data.shape == (6, 8, 8)
    assert volume_inputs(viewer, layer).arguments()["spacing"] == pytest.approx((0.1, 0.1, 0.1))


def test_a_result_keeps_the_header_of_a_tiff_that_napari_opened(tmp_path):
    notes = {"axes": "ZCYX", "unit": "um", "spacing": 2, "Labels": ["DAPI", "GFP"] * 6}
    tifffile.imwrite(tmp_path / "a.tif", VALUES, imagej=True, resolution=(2, 2), metadata=notes)
    viewer, layer = opened(tmp_path / "a.tif", own_reader=False)
    zoomed = viewer.add_image(VALUES.repeat(2, -1), scale=(1, 1, 1, 0.5), metadata=origin_of(layer))
    write_ome_tiff(str(tmp_path / "b"), *zoomed.as_layer_data_tuple()[:2])
    (saved,) = io.read(tmp_path / "b.ome.tif")
    assert (saved.axes, saved.channel_names) == ("ZCYX", ("DAPI", "GFP"))
    assert saved.spacing == pytest.approx((2e-3, 5e-4, 25e-5))
