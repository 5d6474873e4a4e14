"""Derived images keep the rules of their class. dciodvfy, from dicom3tools, checks them where installed."""

import shutil
import subprocess

import numpy as np
import pydicom
import pytest
from dicom_files import ct_slice, item, save, save_series
from pydicom import uid

from napari_restore import io
from napari_restore.io.dicom import derived

PIXELS = np.arange(48, dtype=np.uint16).reshape(6, 8) * 80
PLANE = {
    "ImagePositionPatient": [1, 2, 3],
    "ImageOrientationPatient": [1, 0, 0, 0, 1, 0],
    "PixelSpacing": [2, 2],
}
PET = {
    "SOPClassUID": uid.PositronEmissionTomographyImageStorage,
    "Modality": "PT",
    "ImageType": ["ORIGINAL", "PRIMARY"],
    "Units": "BQML",
    "SeriesType": ["STATIC", "IMAGE"],
    "RescaleSlope": 0.5,
    "RescaleIntercept": 0,
}
X_RAY = {
    "ImageType": ["ORIGINAL", "PRIMARY", ""],
    "BitsStored": 12,
    "HighBit": 11,
    "RescaleIntercept": 0,
    "RescaleType": "US",
    "PresentationLUTShape": "IDENTITY",
    "ImagerPixelSpacing": [0.1, 0.1],
    "ImageLaterality": "L",
}
DX = X_RAY | {"SOPClassUID": uid.DigitalXRayImageStorageForPresentation, "Modality": "DX"}
MAMMOGRAM = X_RAY | {"Modality": "MG", "ImageType": ["ORIGINAL", "PRIMARY"]}
INVERSE = {"PhotometricInterpretation": "MONOCHROME1", "PresentationLUTShape": "INVERSE"}


def single(**attributes):
    return ct_slice(PIXELS, **attributes)


def plain(frames=1, **attributes):
    dataset = ct_slice(np.stack([PIXELS // 16] * frames).squeeze(), **attributes)
    del dataset.RescaleSlope, dataset.RescaleIntercept
    return dataset


def enhanced(kind, modality, **shared):
    dataset = plain(2, SOPClassUID=kind, Modality=modality, PixelPresentation="MONOCHROME")
    dataset.ImageType = ["ORIGINAL", "PRIMARY", "VOLUME", "NONE"]
    dataset.SharedFunctionalGroupsSequence = item(
        PixelMeasuresSequence=item(PixelSpacing=[1, 1], SliceThickness=2),
        PlaneOrientationSequence=item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0]),
        PixelValueTransformationSequence=item(RescaleSlope=1, RescaleIntercept=0, RescaleType="US"),
        FrameAnatomySequence=item(
            FrameLaterality="R",
            AnatomicRegionSequence=item(
                CodeValue="72696002", CodingSchemeDesignator="SCT", CodeMeaning="Knee"
            ),
        ),
        **shared,
    )
    dataset.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=item(ImagePositionPatient=[0, 0, z]))[0] for z in (0, 2)
    ]
    return dataset


SOURCES = {
    "pet": lambda: single(**PET | PLANE, NumberOfSlices=40, ImageIndex=7),
    "dx": lambda: single(**DX),
    "inverse dx": lambda: single(**DX | INVERSE),
    "mammogram": lambda: single(
        **MAMMOGRAM, SOPClassUID=uid.DigitalMammographyXRayImageStorageForPresentation
    ),
    "raw mammogram": lambda: single(
        **MAMMOGRAM | INVERSE, SOPClassUID=uid.DigitalMammographyXRayImageStorageForProcessing
    ),
    "dental": lambda: single(
        **X_RAY, Modality="IO", SOPClassUID=uid.DigitalIntraOralXRayImageStorageForPresentation
    ),
    "cr": lambda: plain(SOPClassUID=uid.ComputedRadiographyImageStorage, Modality="CR"),
    "mr": lambda: plain(SOPClassUID=uid.MRImageStorage, Modality="MR", **PLANE),
    "angiogram": lambda: plain(
        SOPClassUID=uid.XRayAngiographicImageStorage,
        Modality="XA",
        ImageType=["ORIGINAL", "PRIMARY", "SINGLE PLANE"],
    ),
    "cine": lambda: plain(3, SOPClassUID=uid.XRayAngiographicImageStorage, Modality="XA", FrameTime=40),
    "nm": lambda: plain(3, SOPClassUID=uid.NuclearMedicineImageStorage, Modality="NM"),
    "enhanced ct": lambda: enhanced(
        uid.EnhancedCTImageStorage, "CT", CTXRayDetailsSequence=item(KVP=120, FilterType="FLAT")
    ),
    "enhanced mr": lambda: enhanced(
        uid.EnhancedMRImageStorage, "MR", MREchoSequence=item(EffectiveEchoTime=4.5)
    ),
    "enhanced pet": lambda: enhanced(uid.EnhancedPETImageStorage, "PT"),
    "tomosynthesis": lambda: enhanced(uid.BreastTomosynthesisImageStorage, "MG"),
}


def errors(path):
    report = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace")
    assert report.returncode >= 0, "dciodvfy crashed, and so found no errors"
    return {line for line in (report.stdout + report.stderr).splitlines() if line.startswith("Error")}


def derive(tmp_path, dataset, change=np.asarray, **options):
    (scan,) = io.read(save(dataset, tmp_path / "in.dcm"))
    io.write(tmp_path / "out", change(np.asarray(scan.values)), scan, **options)
    return pydicom.dcmread(tmp_path / "out" / "slice-00001.dcm")


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dciodvfy, from dicom3tools")
@pytest.mark.parametrize("name", SOURCES)
def test_a_zoom_beyond_the_stored_range_adds_no_error(tmp_path, name):
    written = derive(tmp_path, SOURCES[name](), lambda values: values.repeat(2, -1) * 15 - 300)
    assert errors(written.filename) - errors(tmp_path / "in.dcm") == set()


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (1, -50), (100, 0), (100, -1e5)])
def test_pet_keeps_its_values_with_an_intercept_of_zero(tmp_path, gain, offset):
    written = derive(tmp_path, SOURCES["pet"](), lambda values: values * gain + offset)
    slope = float(written.RescaleSlope)
    assert (written.RescaleIntercept, written.ImageType) == (0, ["DERIVED", "PRIMARY"])
    assert slope == 0.5 if gain == 1 else slope < 4
    assert abs(written.pixel_array * slope - (PIXELS / 2 * gain + offset)).max() <= 0.51 * slope


def test_pet_slices_are_counted_anew(tmp_path):
    save_series(tmp_path / "in", [0, 1], **PET, NumberOfSlices=2, NumberOfTimeSlices=5, ImageIndex=9)
    (scan,) = io.read(tmp_path / "in")
    io.write(tmp_path / "out", np.ones((4, 3, 4)), scan)
    written = map(pydicom.dcmread, sorted((tmp_path / "out").iterdir()))
    counts = [(each.ImageIndex, each.NumberOfSlices, each.NumberOfTimeSlices) for each in written]
    assert counts == [(number, 4, 1) for number in (1, 2, 3, 4)]


@pytest.mark.parametrize(("offset", "bits"), [(-100, 12), (1000, 16)])
def test_a_radiograph_stays_unsigned_and_unscaled(tmp_path, offset, bits):
    written = derive(tmp_path, single(**DX), lambda values: values + offset)
    assert (written.RescaleSlope, written.RescaleIntercept, written.BitsStored) == (1, 0, bits)
    assert written.pixel_array.dtype == np.uint16
    np.testing.assert_array_equal(written.pixel_array, (PIXELS.astype(int) + offset).clip(0))


def test_an_enhanced_frame_keeps_its_side_and_echo_time(tmp_path):
    written = derive(tmp_path, SOURCES["enhanced mr"]())
    assert (written.SOPClassUID, written.ImageLaterality, written.EchoTime) == (uid.MRImageStorage, "R", 4.5)


@pytest.mark.parametrize(
    ("character_set", "word"),
    [("ISO_IR 192", "Грудь"), ("ISO_IR 100", "Hüfte"), ("GB18030", "胸部"), (["", "ISO 2022 IR 87"], "胸部")],
)
def test_long_text_fits_its_field_in_bytes(tmp_path, character_set, word):
    texts = {"SeriesDescription": (word * 32)[:60], "DerivationDescription": (word * 512)[:1020]}
    written = derive(tmp_path, single(SpecificCharacterSet=character_set, **texts), description="denoise")
    assert 56 <= written.get_item("SeriesDescription").length <= 64
    assert 1000 <= written.get_item("DerivationDescription").length <= 1024
    kept, label = written.SeriesDescription.split()
    assert texts["SeriesDescription"].startswith(kept) and label == "restored"


@pytest.mark.parametrize(
    ("description", "label"), [(derived.DEGRADED, "degraded"), (derived.INTERPOLATED, "bicubic")]
)
def test_only_a_restoration_is_called_restored(tmp_path, description, label):
    written = derive(tmp_path, single(SeriesDescription="Liver"), description=description)
    assert (written.SeriesDescription, written.DerivationDescription) == (f"Liver {label}", description)
