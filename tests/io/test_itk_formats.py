"""NRRD and MetaImage, checked against ITK and pynrrd."""

import gzip
import os
import sys
import zlib

import nrrd
import numpy as np
import pytest
import SimpleITK as sitk
from scipy.spatial.transform import Rotation

from napari_restore import io

ENDINGS = [".nrrd", ".nhdr", ".mha", ".mhd"]
VALUES = np.random.default_rng(0).integers(-999, 999, (4, 10, 12), dtype="int16")
NRRD = "NRRD0005\ntype: short\ndimension: 3\nendian: little\nsizes: {sizes}\nencoding: {encoding}\n{more}\n"
META = "NDims = 3\nDimSize = {sizes}\nElementType = MET_SHORT\n"
META += "CompressedData = {packed}\nElementDataFile = {file}\n"


def oblique():
    image = sitk.GetImageFromArray(VALUES)
    image.SetSpacing((0.5, 0.75, 3))
    image.SetOrigin((10, -20, 30))
    image.SetDirection(Rotation.from_euler("xyz", (10, 20, 30), degrees=True).as_matrix().ravel())
    return image


def resaved(image, folder, ending, compress=False):
    sitk.WriteImage(image, folder / f"in{ending}", compress)
    (scan,) = io.read(folder / f"in{ending}")
    io.write(folder / f"out{ending}", scan.values, scan, description="a: b = c")
    return scan, sitk.ReadImage(folder / f"out{ending}")


def assert_same(saved, image):
    np.testing.assert_array_equal(sitk.GetArrayFromImage(saved), sitk.GetArrayFromImage(image), strict=True)
    for name in ("GetSize", "GetSpacing", "GetOrigin", "GetDirection"):
        assert getattr(saved, name)() == pytest.approx(getattr(image, name)())


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("ending", ENDINGS)
def test_an_oblique_volume_keeps_its_place(tmp_path, ending, compress):
    scan, saved = resaved(oblique(), tmp_path, ending, compress)
    assert (scan.axes, scan.warnings) == ("ZYX", ())
    assert len(scan.sources) == 1 + (ending in (".nhdr", ".mhd"))
    assert (scan.affine @ [1, 2, 3, 1])[:3] == pytest.approx(
        oblique().TransformIndexToPhysicalPoint((3, 2, 1))
    )
    assert_same(saved, oblique())


def series():
    image = sitk.JoinSeries([oblique(), oblique() + 1])
    image.SetSpacing((0.5, 0.75, 3, 0.2))
    return image


def flat(values, **options):
    image = sitk.GetImageFromArray(values, **options)
    image.SetSpacing((0.5, 2))
    image.SetOrigin((3, 4))
    return image


@pytest.mark.parametrize("ending", [".nrrd", ".mha"])
@pytest.mark.parametrize(
    ("axes", "make"),
    [
        ("TZYX", series),
        ("CZYX", lambda: sitk.Compose([oblique(), oblique() + 1])),
        ("YX", lambda: flat(VALUES[0].astype("float32"))),
        ("YXS", lambda: flat(VALUES[:3].T.astype("uint8"), isVector=True)),
    ],
)
def test_other_axes_are_named_and_kept(tmp_path, ending, axes, make):
    scan, saved = resaved(make(), tmp_path, ending)
    assert scan.axes == io.read(tmp_path / f"out{ending}")[0].axes == axes
    assert_same(saved, make())


@pytest.mark.parametrize("ending", [".nrrd", ".mha"])
def test_a_zoomed_part_of_a_slice_lies_over_its_source(tmp_path, ending):
    scan, _ = resaved(oblique(), tmp_path, ending)
    io.write(tmp_path / f"part{ending}", np.zeros((8, 8)), scan, origin=(2, 4, 6), factors=2)
    part = sitk.ReadImage(tmp_path / f"part{ending}")
    assert part.GetOrigin() == pytest.approx(
        oblique().TransformContinuousIndexToPhysicalPoint((5.75, 3.75, 2))
    )
    assert part.GetSpacing() == pytest.approx((0.25, 0.375, 3))


@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "ascii"])
def test_nrrd_in_ras_and_micrometres(tmp_path, encoding):
    header = {"space": "RAS", "space directions": np.diag([1, 2, 3]), "space origin": [10, 20, 30]}
    header |= {"space units": ["microns"] * 3, "encoding": encoding}
    nrrd.write(str(tmp_path / "a.nrrd"), VALUES.astype(">i2"), header, index_order="C")
    (scan,) = io.read(tmp_path / "a.nrrd")
    np.testing.assert_array_equal(scan.values, VALUES)
    assert scan.affine @ [1, 1, 1, 1] == pytest.approx([-0.011, -0.022, 0.033, 1])


@pytest.mark.parametrize("ending", ENDINGS)
def test_no_spacing_is_invented(tmp_path, ending):
    io.write(tmp_path / f"none{ending}", VALUES)
    io.write(tmp_path / f"plane{ending}", VALUES, io.Scan(VALUES, "", spacing=(2, 3), axes="ZYX"))
    assert [io.read(tmp_path / f"{name}{ending}")[0].spacing for name in ("none", "plane")] == [None, (2, 3)]


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("ending", [".nrrd", ".mha"])
def test_a_file_without_its_last_bytes_is_refused(tmp_path, ending, compress):
    sitk.WriteImage(oblique(), path := tmp_path / f"a{ending}", compress)
    os.truncate(path, path.stat().st_size - 3)
    with pytest.raises(io.ReadError, match="cut short"):
        io.read(path)


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [("99999 99999 99999", "limit"), ("1000 1000 1000", "cut short"), ("4 4 4", "more pixels")],
)
@pytest.mark.parametrize("packed", [False, True])
def test_a_header_that_misstates_the_size_is_refused(tmp_path, sizes, cause, packed):
    data = VALUES.tobytes()
    text = NRRD.format(sizes=sizes, encoding="gzip" if packed else "raw", more="")
    (tmp_path / "a.nrrd").write_bytes(text.encode() + (gzip.compress(data) if packed else data))
    text = META.format(sizes=sizes, packed=packed, file="LOCAL")
    (tmp_path / "a.mha").write_bytes(text.encode() + (zlib.compress(data) if packed else data))
    for name in ("a.nrrd", "a.mha"):
        with pytest.raises(io.ReadError, match=cause):
            io.read(tmp_path / name)


@pytest.mark.parametrize("name", ["../data.raw", "{folder}/data.raw", "file://{folder}/data.raw"])
def test_a_header_cannot_lead_out_of_its_folder(tmp_path, name):
    VALUES.tofile(tmp_path / "data.raw")
    (folder := tmp_path / "in").mkdir()
    name = name.format(folder=tmp_path)
    (folder / "a.nhdr").write_text(NRRD.format(sizes="12 10 4", encoding="raw", more=f"data file: {name}\n"))
    (folder / "a.mhd").write_text(META.format(sizes="12 10 4", packed=False, file=name))
    for header in folder.iterdir():
        with pytest.raises(io.ReadError, match="outside its folder"):
            io.read(header)


def test_the_data_file_of_a_source_is_never_replaced(tmp_path):
    VALUES.tofile(tmp_path / "b.mhd.raw")
    (tmp_path / "a.mhd").write_text(META.format(sizes="12 10 4", packed=False, file="b.mhd.raw"))
    with pytest.raises(io.WriteError, match="source"):
        io.write(tmp_path / "b.mhd", VALUES + 1, io.read(tmp_path / "a.mhd")[0], overwrite=True)
    assert (tmp_path / "b.mhd.raw").read_bytes() == VALUES.tobytes()


def metaimage(folder, fields, element="MET_SHORT", data=None):
    header = META.format(sizes="12 10 4", packed=False, file="LOCAL").replace("MET_SHORT", element)
    header = header.replace("ElementType", f"{fields}\nElementType")
    (path := folder / "a.mha").write_bytes(header.encode() + (VALUES if data is None else data).tobytes())
    return path


def test_metaimage_needs_no_simpleitk(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "SimpleITK", None)
    (scan,) = io.read(metaimage(tmp_path, "ElementSpacing = 1 2 3"))
    assert scan.spacing == (3, 2, 1)
    np.testing.assert_array_equal(scan.values, VALUES, strict=True)


@pytest.mark.parametrize("order", ["<", ">"])
@pytest.mark.parametrize(
    ("element", "code"),
    [("CHAR", "i1"), ("USHORT", "u2"), ("LONG", "i4"), ("ULONG_LONG", "u8"), ("FLOAT_ARRAY", "f4")],
)
def test_metaimage_types_are_those_of_itk(tmp_path, element, code, order):
    data = VALUES.astype(order + code)
    path = metaimage(tmp_path, f"ElementByteOrderMSB = {order == '>'}", f"MET_{element}", data)
    (scan,) = io.read(path)
    assert scan.stored_dtype == sitk.GetArrayFromImage(sitk.ReadImage(path)).dtype
    np.testing.assert_array_equal(scan.values, data)


@pytest.mark.parametrize(
    "fields",
    [
        "ElementSize = 4 5 6\nPosition = 1 2 3",
        "ElementSpacing = -1 2 3 4\nElementSize = 4 5 6\nOffset = 1 2 3\nPosition = 7 8 9",
        "ElementSpacing = 1 2 3\nOrigin = 1 2 3\nOffset = 7 8 9\nOrientation = 0 1 0 0 0 1 1 0 0",
        "ElementSpacing = 1 2 3\nRotation = 0 1 0 0 0 1 1 0 0\nOrientation = 1 0 0 0 1 0 0 0 1",
        "ElementSpacing = 1 2 3\nTransformMatrix = 0 1 0 0 0 1 1 0 0\nRotation = 1 0 0 0 1 0 0 0 1",
    ],
)
def test_metaimage_synonyms_give_the_position_that_itk_gives(tmp_path, fields):
    path = metaimage(tmp_path, fields)
    expected = sitk.ReadImage(path).TransformIndexToPhysicalPoint((3, 2, 1))
    assert (io.read(path)[0].affine @ [1, 2, 3, 1])[:3] == pytest.approx(expected)


def test_a_faulty_metaimage_field_is_named(tmp_path):
    with pytest.raises(io.ReadError, match="ElementType 'MET_OTHER'"):
        io.read(metaimage(tmp_path, "", "MET_OTHER"))
    with pytest.raises(io.ReadError, match="Offset has 2 of 3 numbers"):
        io.read(metaimage(tmp_path, "ElementSpacing = 1 2 3\nOffset = 1 2"))
    (scan,) = io.read(metaimage(tmp_path, "ElementSpacing = 1,5 2 3"))
    assert scan.spacing is None
    assert "geometry is not used" in scan.warnings[0]
