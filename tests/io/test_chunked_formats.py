"""Zarr, OME-Zarr and HDF5, checked with zarr and h5py."""

import json
import pickle

import h5py
import numpy as np
import pytest
import zarr

from napari_restore import io
from napari_restore.io import chunked
from napari_restore.io.arrays import blocks
from napari_restore.io.lazy_array import LazyArray

VALUES = np.random.default_rng(0).normal(100, 5, (2, 2, 6, 10, 12)).astype("float32")
AXES = [{"name": "t", "type": "time", "unit": "minute"}, {"name": "c", "type": "channel"}]
AXES += [{"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"]
PLACE = [
    {"type": "scale", "scale": [5, 1, 2, 0.5, 0.25]},
    {"type": "translation", "translation": [10, 0, 7, 8, 9]},
]
OMERO = {"channels": [{"label": "DAPI", "color": "0000FF"}, {"label": "GFP", "color": "00FF00"}]}


def save_ome(path, version=2, axes=AXES, level="full"):
    group = zarr.open_group(path, mode="w", zarr_format=version)
    group.create_array("full", data=VALUES, chunks=(1, 1, 4, 8, 8))
    image = {"axes": axes, "datasets": [{"path": level, "coordinateTransformations": PLACE}]}
    ome = {"multiscales": [image], "omero": OMERO}
    group.attrs.update(ome if version == 2 else {"ome": ome | {"version": "0.5"}})
    return path


def ome_of(path):
    attributes = dict(zarr.open_group(path, mode="r").attrs)
    return attributes.get("ome", attributes)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("name", ["out.ome.zarr", "out.zarr/"])
def test_ome_zarr_keeps_its_metadata_and_version(tmp_path, version, name):
    (scan,) = io.read(save_ome(tmp_path / "in.zarr", version))
    assert (scan.axes, scan.time_step, scan.channel_names) == ("TCZYX", 300, ("DAPI", "GFP"))
    assert (scan.spacing, scan.warnings) == (pytest.approx((0.002, 0.0005, 0.00025)), ())
    io.write(f"{tmp_path}/{name}", scan.values, scan)
    saved, ome = zarr.open_group(tmp_path / name, mode="r"), ome_of(tmp_path / name)
    np.testing.assert_array_equal(saved["0"][:], VALUES)
    assert (saved.metadata.zarr_format, ome["omero"], ome["multiscales"][0]["axes"]) == (version, OMERO, AXES)
    assert ome["multiscales"][0]["datasets"] == [{"path": "0", "coordinateTransformations": PLACE}]


def test_a_scale_without_a_unit_is_kept_but_is_no_spacing(tmp_path):
    (scan,) = io.read(save_ome(tmp_path / "in.zarr", axes=list("tczyx")))
    assert (scan.spacing, len(scan.warnings)) == (None, 1)
    io.write(tmp_path / "out.zarr", VALUES.repeat(2, -1).repeat(2, -2), scan)
    scale, shift = ome_of(tmp_path / "out.zarr")["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert (scale["scale"], shift["translation"]) == ([5, 1, 2, 0.25, 0.125], [10, 0, 7, 7.875, 8.9375])


def test_a_hyperstack_is_put_in_the_order_of_ome_zarr(tmp_path):
    io.write(tmp_path / "a.ome.zarr", VALUES, io.Scan(VALUES, "", axes="TZCYX"))
    (scan,) = io.read(tmp_path / "a.ome.zarr")
    assert scan.axes == "TCZYX"
    np.testing.assert_array_equal(scan.values, VALUES.swapaxes(1, 2))


@pytest.mark.parametrize("side", [4096, 256])
def test_the_pyramid_holds_means_whatever_the_size_of_a_block(tmp_path, monkeypatch, side):
    monkeypatch.setattr(blocks, "BLOCK_SIDE", side)
    picture = np.random.default_rng(0).random((301, 601, 3), "float32")
    io.write(tmp_path / "a.ome.zarr", picture)
    group, planes = zarr.open_group(tmp_path / "a.ome.zarr", mode="r"), np.moveaxis(picture, -1, 0)
    np.testing.assert_array_equal(group["0"][:], planes)
    means = planes[:, :300, :600].reshape(3, 150, 2, 300, 2).mean(axis=(2, 4))
    np.testing.assert_allclose(group["1"][:], means, atol=1e-6)


@pytest.mark.parametrize("ending", [".zarr", ".ome.zarr", ".h5", ".nrrd", ".mha"])
def test_all_that_a_scan_knows_is_kept(tmp_path, ending):
    affine = np.array([[0, 0.6, 0.8, 1], [0, 0.8, -0.6, 2], [3, 0, 0, 3], [0, 0, 0, 1]])
    known = {"channel_names": ("a\\b", "é"), "time_step": 0.5, "value_unit": "HU", "padding": (-5, -5)}
    source = io.Scan(VALUES, "", (3, 1, 1), affine=affine, axes="TCZYX", **known)
    io.write(tmp_path / f"a{ending}", VALUES, source)
    (scan,) = io.read(tmp_path / f"a{ending}")
    assert {name: getattr(scan, name) for name in known} == known
    assert scan.spacing == pytest.approx((3, 1, 1))
    np.testing.assert_allclose(scan.affine, affine, atol=1e-9)
    np.testing.assert_array_equal(np.transpose(scan.values, [scan.axes.index(a) for a in "TCZYX"]), VALUES)


def test_a_chunk_is_read_once_for_all_its_slices(tmp_path, monkeypatch):
    reads, volume = [], VALUES[0, 0]

    def load(key):
        reads.append((key[0].start, key[0].stop))
        return volume[key]

    for room, expected in ((9, [(0, 4), (4, 6)]), (3, [(0, 2), (2, 4), (4, 6)])):
        monkeypatch.setattr(chunked, "_SLAB_BYTES", room * volume[0].nbytes)
        reader = chunked.ChunkReader(tmp_path, load, volume.shape, (4, 8, 8), volume.dtype, range(3), 2)
        array = LazyArray(reader.shape, reader.dtype, reader.read)
        reads.clear()
        np.testing.assert_array_equal([array[z] for z in range(6)], volume)
        assert reads == expected
    np.testing.assert_array_equal(array[::-2, 3, 1::4], volume[::-2, 3, 1::4])


def test_large_chunks_are_read_one_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(chunked, "_LARGE_CHUNK_BYTES", 0)
    volume = VALUES[0, 0]

    def load(key):
        assert all(side.start // 4 == (side.stop - 1) // 4 for side in key)
        return volume[key]

    reader = chunked.ChunkReader(tmp_path, load, volume.shape, (4, 4, 4), volume.dtype, (2, 0, 1), 2)
    array = LazyArray(reader.shape, reader.dtype, reader.read)
    np.testing.assert_array_equal(array[1:, :, 1::3], volume.transpose(2, 0, 1)[1:, :, 1::3])


def test_lazy_values_can_be_sent_to_another_process(tmp_path):
    io.write(tmp_path / "a.h5", VALUES)
    for path in (save_ome(tmp_path / "a.zarr"), tmp_path / "a.h5"):
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(io.read(path)[0].values)), VALUES)


def test_absent_and_damaged_chunks_are_named(tmp_path):
    path = save_ome(tmp_path / "a.zarr")
    (path / "full/0.0.0.0.0").unlink()
    (path / "full/1.0.0.0.0").write_bytes(b"damaged" * 9)
    (scan,) = io.read(path)
    assert "1 of its 32 chunks" in scan.warnings[0]
    with pytest.raises(io.ReadError, match=r"a\.zarr"):
        np.asarray(scan.values)


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((10**5,) * 3, (1, 99, 99)),
        ((10**6,) * 2, (99, 99)),
        ((10**8, 2, 2), (99, 2, 2)),
        ((999,) * 3, (1, 1, 1)),
    ],
)
def test_a_huge_claim_is_refused(tmp_path, shape, chunks):
    corner = (0,) * len(shape)
    zarr.create_array(tmp_path / "a.zarr", shape=shape, chunks=chunks, dtype="u2")[corner] = 1
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", shape, "u2", chunks=chunks)[corner] = 1
    for name in ("a.zarr", "a.h5"):
        with pytest.raises(io.ReadError, match="claims"):
            io.read(tmp_path / name)


@pytest.mark.parametrize("level", ["../other.zarr", "{folder}/other.zarr", "file://{folder}/other.zarr"])
def test_ome_metadata_cannot_lead_out_of_its_folder(tmp_path, level):
    zarr.save_array(tmp_path / "other.zarr", VALUES)
    with pytest.raises(io.ReadError, match="outside its folder"):
        io.read(save_ome(tmp_path / "a.zarr", level=level.format(folder=tmp_path)))


def test_pickled_chunks_are_refused(tmp_path):
    metadata = save_ome(tmp_path / "a.zarr") / "full/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"compressor": {"id": "pickle"}}))
    with pytest.raises(io.ReadError, match="pickle"):
        io.read(tmp_path / "a.zarr")


@pytest.mark.parametrize("kind", ["link", "virtual", "external"])
def test_hdf5_cannot_lead_to_other_files(tmp_path, kind):
    io.write(other := tmp_path / "other.h5", VALUES)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if kind == "link":
            file["a"] = h5py.ExternalLink(other, "data")
        elif kind == "external":
            file.create_dataset("a", (8, 8), "u1", external=[(other, 0, 64)])
        else:
            layout = h5py.VirtualLayout(VALUES.shape, VALUES.dtype)
            layout[:] = h5py.VirtualSource(other, "data", VALUES.shape)
            file.create_virtual_dataset("a", layout)
    with pytest.raises(io.ReadError, match=r"not (followed|opened)"):
        io.read(tmp_path / "a.h5")


def test_hdf5_gives_each_image_with_its_axes(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["matrix"], file["raw/plain"], file["tagged"] = (
            np.eye(4),
            VALUES[0, 0],
            VALUES[0].transpose(1, 2, 3, 0),
        )
        file["tagged"].attrs["axistags"] = json.dumps({"axes": [{"key": key} for key in "zyxc"]})
        file["tagged"].attrs["element_size_um"] = [2, 0.5, 0.5]
    plain, tagged = io.read(tmp_path / "a.h5")
    assert (plain.name, plain.axes, plain.spacing) == ("a raw plain", "QYX", None)
    assert (tagged.axes, tagged.spacing) == ("CZYX", (0.002, 0.0005, 0.0005))
    np.testing.assert_array_equal(tagged.values, VALUES[0])


def test_a_folder_of_stores_gives_one_scan_for_each(tmp_path):
    save_ome(tmp_path / "a.ome.zarr")
    zarr.save_group(tmp_path / "plate", one=VALUES, two=VALUES)
    assert [scan.name for scan in io.read(tmp_path)] == ["a", "plate one", "plate two"]


def test_only_a_lone_image_is_replaced_and_never_a_source(tmp_path):
    (scan,) = io.read(save_ome(tmp_path / "in.zarr"))
    for name in ("in.zarr", "in.zarr/inner.zarr"):
        with pytest.raises(io.WriteError, match="source"):
            io.write(tmp_path / name, VALUES, scan, overwrite=True)
    io.write(out := tmp_path / "out.zarr", VALUES, scan)
    with pytest.raises(io.WriteError, match="exists"):
        io.write(out, VALUES, scan)
    io.write(out, VALUES + 1, scan, overwrite=True)
    zarr.open_group(out).create_group("labels")
    with pytest.raises(io.WriteError, match="labels"):
        io.write(out, VALUES, scan, overwrite=True)
    np.testing.assert_array_equal(io.read(out)[0].values, VALUES + 1)
