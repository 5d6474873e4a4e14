import gzip
import struct

import imagecodecs
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_restore.io import ReadError, read

VOLUME = np.random.default_rng(0).integers(0, 30000, (5, 6, 7), np.int16)
RAS = np.array([[0, -2, 0, 10], [0.5, 0, 0, 20], [0, 0, 3, 30], [0, 0, 0, 1]])


def one(path):
    (scan,) = read(path)
    return scan


@pytest.mark.parametrize(
    ("kind", "name"), [(nibabel.Nifti1Image, "a.nii.gz"), (nibabel.Nifti2Image, "a.nii")]
)
def test_nifti_scaling_and_geometry(tmp_path, kind, name):
    image = kind(VOLUME, RAS)
    image.header.set_slope_inter(0.5, -1024)
    image.to_filename(tmp_path / name)
    scan = one(tmp_path / name)
    np.testing.assert_array_equal(scan.values, VOLUME.T / 2 - 1024)
    assert (scan.name, scan.spacing, scan.stored_dtype) == ("a", (3, 2, 0.5), np.int16)
    np.testing.assert_allclose(scan.affine @ [3, 2, 1, 1], RAS @ [1, 2, 3, 1] * [-1, -1, 1, 1])


def test_nifti_in_micrometres_with_time_and_only_a_qform(tmp_path):
    image = nibabel.Nifti1Image(np.stack([VOLUME, -VOLUME], axis=-1), None)
    image.set_qform(RAS, 1)
    image.header.set_xyzt_units("micron", "sec")
    image.to_filename(tmp_path / "a.nii")
    scan = one(tmp_path / "a.nii")
    np.testing.assert_array_equal(scan.slice(1, 2), -VOLUME[..., 2].T)
    assert scan.spacing == pytest.approx((3e-3, 2e-3, 5e-4))


def test_nifti_slice_in_colour_without_orientation(tmp_path):
    pixels = VOLUME[..., :3].astype(np.uint8)
    packed = pixels.view([(name, "u1") for name in "RGB"])[..., 0]
    nibabel.Nifti1Image(packed, None).to_filename(tmp_path / "a.nii")
    scan = one(tmp_path / "a.nii")
    np.testing.assert_array_equal(scan.values, pixels.swapaxes(0, 1))
    assert (scan.channel_axis, scan.affine, scan.spacing) == (-1, None, (1, 1))


def test_png_keeps_16_bits(tmp_path):
    pixels = np.ascontiguousarray(VOLUME[..., :3], np.uint16)
    Image.fromarray(pixels[..., 0]).save(tmp_path / "grey.png")
    (tmp_path / "colour.PNG").write_bytes(imagecodecs.png_encode(pixels))
    colour, grey = read(tmp_path)
    np.testing.assert_array_equal(colour.values, pixels)
    np.testing.assert_array_equal(grey.values, pixels[..., 0])
    assert (colour.channel_axis, grey.channel_axis) == (-1, None)


@pytest.mark.parametrize(("mode", "shown"), [("P", "RGB"), ("1", "L"), ("LA", "L"), ("RGBA", "RGBA")])
@pytest.mark.parametrize("width", [2, 6])
def test_png_modes(tmp_path, mode, shown, width):
    image = Image.fromarray(VOLUME[:, :width, :3].astype(np.uint8)).convert(mode)
    image.save(tmp_path / "a.png")
    np.testing.assert_array_equal(one(tmp_path / "a.png").values, image.convert(shown))


def test_tiff_stack_with_imagej_spacing(tmp_path):
    stack, metadata = VOLUME.astype(np.float32) / 7, {"axes": "ZYX", "unit": "um", "spacing": 500}
    tifffile.imwrite(tmp_path / "a.tif", stack, imagej=True, resolution=(0.01, 0.005), metadata=metadata)
    scan = one(tmp_path / "a.tif")
    np.testing.assert_array_equal(scan.values, stack)
    assert scan.spacing == pytest.approx((0.5, 0.2, 0.1))


@pytest.mark.parametrize(("layout", "axis"), [("contig", -1), ("separate", 0)])
def test_tiff_colour_comes_last(tmp_path, layout, axis):
    pixels = VOLUME[..., :3].astype(np.uint16)
    stored = np.moveaxis(pixels, -1, axis)
    tifffile.imwrite(tmp_path / "a.tif", stored, photometric="rgb", planarconfig=layout, compression="lzw")
    scan = one(tmp_path / "a.tif")
    np.testing.assert_array_equal(scan.values, pixels)
    assert (scan.channel_axis, scan.spacing) == (-1, None)


def test_npy_is_read_as_stored_and_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(VOLUME, ">f8"))
    np.testing.assert_array_equal(one(tmp_path / "a.npy").values, VOLUME)
    np.save(tmp_path / "b.npy", np.array([[{}, {}]]))
    with pytest.raises(ReadError, match=r"b\.npy: it holds values of type object"):
        read(tmp_path / "b.npy")


def write(path):
    if path.suffix == ".npy":
        np.save(path, VOLUME)
    elif ".nii" in path.name:
        nibabel.Nifti1Image(VOLUME, RAS).to_filename(path)
    else:
        first, *others = (Image.fromarray(plane.astype(np.uint16)) for plane in VOLUME)
        first.save(path, save_all=path.suffix == ".tif", append_images=others * (path.suffix == ".tif"))
    return path.read_bytes()


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz", "a.png", "a.tif", "a.npy"])
def test_cut_and_foreign_files_give_one_line(tmp_path, name, caplog):
    whole = write(tmp_path / name)
    for content in [b"foreign" * 99, *(whole[:length] for length in range(0, len(whole) - 20, 23))]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(ReadError, match=rf"^Cannot read .*{name}: [^\n]+$"):
            read(tmp_path / name)
    assert not caplog.records


@pytest.mark.parametrize("name", ["a.nii.gz", "a.png", "a.tif", "a.npy"])
def test_a_claim_above_the_limit_is_refused(tmp_path, name):
    path = tmp_path / name
    whole = write(path)
    if name == "a.nii.gz":
        whole = gzip.decompress(whole)
        path.write_bytes(gzip.compress(whole[:42] + struct.pack("=hh", 30000, 30000) + whole[46:]))
    elif name == "a.png":
        path.write_bytes(whole[:16] + struct.pack(">II", 30000, 30000) + whole[24:])
    elif name == "a.npy":
        path.write_bytes(whole.replace(b"(5, 6, 7), }" + b" " * 8, b"(5, 30000, 30000), }"))
    else:
        with tifffile.TiffFile(path, mode="r+b") as file:
            for tag in ("ImageWidth", "ImageLength"):
                file.pages[0].tags[tag].overwrite(30000)
    with pytest.raises(ReadError, match="above the limit"):
        read(path)
