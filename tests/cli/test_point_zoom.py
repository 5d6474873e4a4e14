"""A point-sampled zoom leaves each sample at its position in the patient."""

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from dicom_files import ct_slice, save

from napari_restore import io
from napari_restore.cli import main
from napari_restore.engine.recipe import Recipe


def zoom(factor, sampling="point", **settings):
    return Recipe("zoom", {"factor": factor, "sampling": sampling, "max_iterations": 1, **settings})


@pytest.mark.parametrize(
    ("recipe", "format", "sample"),
    [
        (zoom([4, 3]), "dicom", (0, 1, 1)),
        (zoom(2, volume=True), "dicom", (0, 0, 0)),
        (zoom(2, volume=True), "nifti", (0, 0, 0)),
        (zoom(4).after(zoom(2)), "nifti", (0, 1, 1)),
        (zoom(2).after(zoom(3, "area")), "dicom", (0, 2, 2)),
    ],
)
def test_the_first_sample_stays_at_the_origin(tmp_path, recipe, format, sample):
    (tmp_path / "in").mkdir()
    plane = {
        "SeriesInstanceUID": "1.2",
        "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
        "PixelSpacing": [2, 3],
    }
    for z, stored in enumerate(np.random.default_rng(0).integers(900, 1100, (3, 6, 8), np.int16)):
        save(ct_slice(stored, ImagePositionPatient=[10, 20, 30 + 4 * z], **plane), tmp_path / "in" / f"{z}")
    recipe.save(tmp_path / "zoom.json")
    paths = [str(tmp_path / name) for name in ("zoom.json", "in", "out")]
    assert main(["apply", *paths[:2], "--out", paths[2], "--format", format]) == 0
    files = sorted(map(str, (tmp_path / "out").glob("*/*.dcm" if format == "dicom" else "*.nii.gz")))
    saved = sitk.ReadImage(files if format == "dicom" else files[0])
    assert saved.TransformIndexToPhysicalPoint(sample[::-1]) == pytest.approx((10, 20, 30), abs=1e-4)


@pytest.mark.parametrize("ending", [".nrrd", ".mha", ".ome.zarr", ".zarr", ".h5"])
def test_the_first_sample_stays_in_each_format_with_a_position(tmp_path, ending):
    image = sitk.GetImageFromArray(np.random.default_rng(0).normal(size=(3, 6, 8)))
    image.SetOrigin((10, 20, 30))
    source, output = tmp_path / "in.nrrd", tmp_path / f"out{ending}"
    sitk.WriteImage(image, source)
    options = ["--factor", "2", "--sampling", "point", "--volume", "--max-iterations", "1"]
    assert main(["zoom", str(source), str(output), *options]) == 0
    assert io.read(output)[0].affine[:3, 3] == pytest.approx((10, 20, 30))


def test_a_target_spacing_and_labels_keep_their_place(tmp_path):
    labels = np.zeros((12, 12, 6), np.uint8)
    labels[3:8, 4:9, 2:4] = 7
    source = nibabel.Nifti1Image(labels, np.diag([1.0, 1.0, 2.5, 1]))
    nibabel.save(source, tmp_path / "in.nii")
    arguments = ["zoom", tmp_path / "in.nii", tmp_path / "out.nii", "--to-spacing", 1, "--volume", "--labels"]
    assert main(list(map(str, arguments))) == 0
    result = nibabel.load(tmp_path / "out.nii")
    assert result.shape == (12, 12, 15) and result.header.get_zooms() == (1, 1, 1)
    assert set(np.unique(result.dataobj)) == {0, 7}
    centres = [
        nibabel.affines.apply_affine(image.affine, np.argwhere(image.get_fdata()).mean(axis=0))
        for image in (source, result)
    ]
    np.testing.assert_allclose(*centres, atol=0.05)
