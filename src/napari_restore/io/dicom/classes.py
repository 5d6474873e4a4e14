"""The SOP class of a derived image, and what the standard (PS3.3) asks of each class."""

from pydicom import Dataset, uid

from napari_restore.io.dicom.header import vector

PET = uid.PositronEmissionTomographyImageStorage
PROJECTION_X_RAY = (
    uid.DigitalXRayImageStorageForPresentation,
    uid.DigitalXRayImageStorageForProcessing,
    uid.DigitalMammographyXRayImageStorageForPresentation,
    uid.DigitalMammographyXRayImageStorageForProcessing,
    uid.DigitalIntraOralXRayImageStorageForPresentation,
    uid.DigitalIntraOralXRayImageStorageForProcessing,
)
"""The classes with the DX Image module, whose pixels are unsigned and have slope 1 and intercept 0."""

_CLASSIC_CLASSES = {
    uid.EnhancedCTImageStorage: uid.CTImageStorage,
    uid.LegacyConvertedEnhancedCTImageStorage: uid.CTImageStorage,
    uid.EnhancedMRImageStorage: uid.MRImageStorage,
    uid.LegacyConvertedEnhancedMRImageStorage: uid.MRImageStorage,
}
_PLANE = {"ImagePositionPatient": 3, "ImageOrientationPatient": 6, "PixelSpacing": 2}
# Type 2 attributes, which must be present even if empty.
_REQUIRED = """
    PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime StudyID AccessionNumber
    ReferringPhysicianName Manufacturer
""".split()  # noqa: SIM905
_REQUIRED_BY_CLASS: dict[str, dict[str, str | None]] = {
    uid.CTImageStorage: dict.fromkeys(("KVP", "AcquisitionNumber", "SliceThickness", "PatientPosition")),
    uid.MRImageStorage: {"ScanningSequence": "RM", "SequenceVariant": "NONE"}
    | dict.fromkeys(("ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength"))
    | dict.fromkeys(("SliceThickness", "PatientPosition")),
    uid.SecondaryCaptureImageStorage: {"ConversionType": "WSD", "PatientOrientation": None},
}
# These describe a multi-frame image as a whole, and some require attributes that a single frame lacks.
_MULTI_FRAME_ONLY = """
    PixelPresentation VolumetricProperties VolumeBasedCalculationTechnique FrameType FrameLaterality
    ReferencedImageEvidenceSequence
""".split()  # noqa: SIM905
_ANATOMY = ("Laterality", "ImageLaterality", "BodyPartExamined", "AnatomicRegionSequence")


def sop_class(header: Dataset, colour: bool) -> uid.UID:
    """Return the source's SOP class if it suits a single frame, and else the nearest class that does."""
    own = header.get("SOPClassUID")
    if colour or not own:
        is_ct = not colour and header.get("Modality") == "CT" and "ImagePositionPatient" in header
        return uid.CTImageStorage if is_ct else uid.SecondaryCaptureImageStorage
    if own in _CLASSIC_CLASSES:
        has_plane = all(len(vector(header, keyword, count)) for keyword, count in _PLANE.items())
        return _CLASSIC_CLASSES[own] if has_plane else uid.SecondaryCaptureImageStorage
    classic = own in (uid.CTImageStorage, uid.MRImageStorage, PET, *PROJECTION_X_RAY)
    single = "NumberOfFrames" not in header and "DoseGridScaling" not in header
    return own if classic or single else uid.SecondaryCaptureImageStorage


def conform_to_class(header: Dataset, kind: uid.UID) -> None:
    """Make `header` that of an image of class `kind`, with the attributes that this requires."""
    if header.get("SOPClassUID") != kind:
        if side := header.get("FrameLaterality"):
            header.ImageLaterality = side
        if header.get("ImageLaterality"):
            header.pop("Laterality", None)  # the two exclude each other
        for keyword in _MULTI_FRAME_ONLY:
            header.pop(keyword, None)
        if kind == uid.MRImageStorage and len(echo := vector(header, "EffectiveEchoTime", 1)):
            header.setdefault("EchoTime", f"{echo[0]:.10g}")
    if not any(keyword in header for keyword in _ANATOMY):
        header.Laterality = None  # unknown, as the body part may be one of a pair
    header.SOPClassUID = kind
    for keyword, value in (dict.fromkeys(_REQUIRED) | _REQUIRED_BY_CLASS.get(kind, {})).items():
        header.setdefault(keyword, value)


def derived_image_type(header: Dataset) -> list[str]:
    old = header.get("ImageType") or ()
    kept = [] if isinstance(old, str) else list(old)[2:]
    if not kept and header.SOPClassUID == uid.CTImageStorage:
        kept = ["AXIAL"]  # CT needs a third value, and this one means any cross-section
    elif not kept and header.SOPClassUID == uid.MRImageStorage:
        kept = ["OTHER"]
    elif not kept and header.SOPClassUID in PROJECTION_X_RAY:
        kept = [""]  # the third value must be present, and empty
    return ["DERIVED", "PRIMARY" if header.SOPClassUID == PET else "SECONDARY", *kept]
