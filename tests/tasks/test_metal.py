import dataclasses

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_restore as nr
from napari_restore.estimation.metal import find_metal
from napari_restore.simulation import phantom
from napari_restore.simulation.implant import abdomen_with_implant

pytestmark = pytest.mark.filterwarnings("error::napari_restore.RestoreWarning")

SCAN, TRUTH, METAL = abdomen_with_implant()
DISTANCE = ndimage.distance_transform_edt(~METAL)
BODY = (TRUTH > -500) & (DISTANCE > 2)
RADIUS = np.hypot(*(np.indices((64, 64)) - 32))


def gain(result, where, part=...):
    before, after = ((x.clip(-1000, 1600) - TRUTH[part])[where[part]] for x in (SCAN[part], result))
    return 10 * np.log10(np.square(before).mean() / np.square(after).mean())


def scanned(scene):
    return ndimage.gaussian_filter(np.where(RADIUS > 28, -1000.0, scene), 0.9).clip(None, 3071)


def test_streaks_fall_and_bone_metal_and_padding_stay(monkeypatch):
    result = nr.reduce_metal(SCAN, diagnostics=True)
    assert gain(result.image, BODY) > 6
    assert gain(result.image, BODY & (DISTANCE < 20) & (TRUTH > 200)) > 3
    kept = (SCAN >= 3071) & METAL | (SCAN == phantom.PADDING_HU)
    assert np.array_equal(result.image[kept], SCAN[kept])
    assert abs((result.image - SCAN)[BODY & (DISTANCE > 80)].mean()) < 2
    assert result.stop_reason == "converged" and np.all(np.diff(result.history["trace residual"][1:]) < 0)
    monkeypatch.setenv("NAPARI_RESTORE_THREADS", "1")
    assert np.array_equal(nr.apply(result.recipe, SCAN, reuse=True).image, result.image)


def test_noise_keeps_its_texture_where_there_are_no_streaks():
    scan, clean = phantom.abdomen()
    scan[300:306, 250:256] = 6000
    liver = np.s_[150:200, 120:180]
    assert (nr.reduce_metal(scan).image - clean)[liver].std() > 0.9 * (scan - clean)[liver].std()


@pytest.mark.parametrize("part", [np.s_[200:400, 150:430], np.s_[::2, :]], ids=["cut off", "oblong pixels"])
def test_other_fields_of_view(part):
    assert gain(nr.reduce_metal(SCAN[part]).image, BODY, part) > 4


def test_fine_bone_beside_metal_keeps_its_detail():
    scan, truth, _ = (x[256:416, 176:336] for x in abdomen_with_implant(1, trabeculae=120))
    bone = (truth > 200) & (abs(DISTANCE[256:416, 176:336] - 13) < 7)
    ours, true = ((x - ndimage.gaussian_filter(x, 1.5))[bone] for x in (nr.reduce_metal(scan).image, truth))
    assert ours @ true / (true @ true) > 0.65  # Blurring the bone in the prior leaves a half.


def test_a_crop_without_air_or_fat_is_reduced():
    part = np.s_[280:390, 210:300]
    crop = SCAN[part].clip(0)
    with pytest.warns(nr.RestoreWarning, match="no air or fat"):
        result = nr.reduce_metal(crop).image
    before, after = (np.square(x - TRUTH[part].clip(0))[BODY[part]].mean() for x in (crop, result))
    assert after < before / 4


def test_a_sliver_of_padding_stays_and_cut_metal_is_mentioned():
    crop = SCAN[320:400, 200:310].copy()
    crop[-1, :3] = phantom.PADDING_HU
    with pytest.warns(nr.RestoreWarning, match="reaches the edge"):
        assert (nr.reduce_metal(crop).image[-1, :3] == phantom.PADDING_HU).all()


def test_a_clipped_ct_is_reduced_unless_its_recipe_is_older():
    part = np.s_[240:420, 170:340]
    clipped = SCAN[part].clip(None, 2000)
    with pytest.warns(nr.RestoreWarning, match="clipped at 2000 HU.*Check what was taken"):
        result = nr.reduce_metal(clipped)
    assert gain(result.image, BODY, part) > 6
    chosen = {key: value for key, value in result.recipe.chosen.items() if key != "finds_low_ceilings"}
    older = dataclasses.replace(result.recipe, chosen=chosen)
    assert np.array_equal(nr.apply(older, clipped, reuse=True).image, clipped)


@pytest.mark.parametrize("ceiling", [1500, 2000, 2500])
def test_dense_bone_and_contrast_agent_under_a_low_ceiling_are_not_metal(ceiling):
    bone = np.where(abs(RADIUS - 22) < 3, ceiling + 300, 40)
    for scene in (bone, np.where(RADIUS < 12, 3500 - 280 * RADIUS, 40)):
        scan = scanned(scene.astype(float)).clip(None, ceiling)
        with pytest.warns(nr.RestoreWarning, match=f"clipped at {ceiling} HU.*Nothing was taken"):
            assert np.array_equal(nr.reduce_metal(scan).image, scan)
    if ceiling >= 2000:  # nor beside an implant
        found = find_metal(scanned(np.where(RADIUS < 5, 12000.0, bone)).clip(None, ceiling))
        assert found[RADIUS < 5].all() and not found[RADIUS > 10].any()


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_slice_without_metal_comes_back_exactly(wrap):
    plain = phantom.abdomen()[0][::2, ::2]
    result = nr.reduce_metal(plain)
    assert np.array_equal(result.image, plain) and result.iterations == 0 and "no metal" in result.note
    stack = np.asarray(nr.reduce_metal(wrap(np.stack([plain, SCAN[::2, ::2]]))).image)
    assert np.array_equal(stack[0], plain) and gain(stack[1], BODY, np.s_[::2, ::2]) > 3


def test_a_mask_or_a_threshold_replaces_the_detection():
    faint = SCAN.clip(None, 2500)
    assert nr.reduce_metal(SCAN, metal=np.zeros(SCAN.shape)).note
    for given in ({"threshold": 2500}, {"metal": METAL}):
        assert gain(nr.reduce_metal(faint, **given).image, BODY) > 5


def test_missing_pixels_come_back_and_spoil_nothing():
    scan = SCAN[::2, ::2].copy()
    scan[100:103, 60:63] = np.nan
    assert np.array_equal(np.isnan(nr.reduce_metal(scan).image), np.isnan(scan))


@pytest.mark.parametrize("ceiling", [3071, 2976, 2500, 2000])
def test_clipped_metal_is_found(ceiling):
    assert find_metal(scanned(np.where(RADIUS < 5, 12000, 40)).clip(None, ceiling))[RADIUS < 5].all()


@pytest.mark.parametrize(
    "scene",
    [
        np.where(RADIUS < 10, 3500 - 100 * RADIUS, 40),
        np.select([RADIUS < 9, RADIUS < 12.5], [1900, 4000], 40),
    ],
    ids=["contrast agent", "enamel on dentine"],
)
def test_what_only_reaches_the_ceiling_is_not_metal_and_is_mentioned(scene):
    with pytest.warns(nr.RestoreWarning, match="not for metal"):
        assert np.array_equal(nr.reduce_metal(scanned(scene)).image, scanned(scene))


@pytest.mark.parametrize(
    ("image", "settings", "words"),
    [
        (SCAN.clip(-1024) + 1024, {}, "not in Hounsfield units"),
        (SCAN[280:390, 210:300].clip(0) + 1024, {}, "not in Hounsfield units"),
        ((SCAN.clip(-160, 240) + 160) * (255 / 400), {}, "not in Hounsfield units"),
        (SCAN.clip(-1024) / 3071, {}, "not in Hounsfield units"),
        (np.dstack([SCAN] * 3), {"channel_axis": -1}, "several channels"),
        (SCAN, {"metal": np.ones(SCAN.shape)}, "too few rays"),
        (SCAN, {"refine": True}, "refine is not offered"),
        (SCAN[None], {"volume": True}, "slice by slice"),
    ],
)
def test_bad_input_is_named(image, settings, words):
    with pytest.raises(ValueError, match=words):
        nr.reduce_metal(image, **settings)
