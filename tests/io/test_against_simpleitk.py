"""Every real file, against a reader that shares no parsing with ours."""

import numpy as np
import pydicom
import pytest

from napari_restore.io import ReadError, read

sitk = pytest.importorskip("SimpleITK")


def expected_values(path, scan):
    """SimpleITK's values, with each known difference of convention undone."""
    values = np.squeeze(sitk.GetArrayFromImage(sitk.ReadImage(path)))
    if scan.format == "nifti":
        return values
    dataset = pydicom.dcmread(path, force=True, stop_before_pixels=True)
    if scan.inverted:
        top = (2**dataset.BitsStored - 1) * dataset.get("RescaleSlope", 1)
        return top + 2 * dataset.get("RescaleIntercept", 0) - values
    if "ModalityLUTSequence" in dataset:
        table = dataset.ModalityLUTSequence[0]
        return np.array(table.LUTData)[values - table.LUTDescriptor[1]]
    if len(scan.frames) > 1:
        values = values[[index for _, index in scan.frames]]
    return values * float(dataset.get("DoseGridScaling", 1))


def test_every_file(shared_data):
    files = [path for part in ("ct", "dicom-forms") for path in (shared_data / part).rglob("*")]
    declined = set()
    for path in (path for path in files if path.is_file() and path.name != "DICOMDIR"):
        try:
            (scan,) = read(path)
        except ReadError as error:
            if "pylibjpeg-libjpeg" not in str(error):
                declined.add(path.name)
            continue
        values = np.asarray(scan.values)
        if path.name == "parametric_map_float.dcm":  # SimpleITK cannot open it
            expected = np.frombuffer(path.read_bytes()[-values.nbytes :], "<f4").reshape(values.shape)
        else:
            expected = expected_values(path, scan)
        if path.name == "examples_palette.dcm":  # SimpleITK keeps the high byte of each 16-bit entry
            values = values >> 8
        np.testing.assert_allclose(values, expected, rtol=1e-7, err_msg=path.name)
    assert declined == {"rtplan.dcm", "rtstruct.dcm"}


@pytest.mark.parametrize(
    "name",
    [
        "series/chest_lidc0001",
        "series/liver_siemens_j2k",
        "series/head_ge_tilt",
        "nifti/totalseg_example_ct_sm.nii.gz",
    ],
)
def test_order_and_geometry(shared_data, name):
    path = shared_data / "ct" / name
    (scan,) = read(path)
    image = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(path) if path.is_dir() else path)
    np.testing.assert_array_equal(scan.values, sitk.GetArrayFromImage(image))
    last = len(scan.values) - 1
    if "tilt" in name:  # SimpleITK's volume has no shear, so only each slice by itself lies right
        corner = sitk.ReadImage(scan.sources[-1]).TransformIndexToPhysicalPoint((90, 50, 0))
    else:
        corner = image.TransformIndexToPhysicalPoint((90, 50, last))
    np.testing.assert_allclose((scan.affine @ [last, 50, 90, 1])[:3], corner, atol=1e-3)
