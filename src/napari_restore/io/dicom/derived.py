"""Turning a copy of a source's header into that of an image derived from it."""

import datetime
import re
import uuid
from collections.abc import Sequence

from pydicom import Dataset, uid
from pydicom.charset import convert_encodings, encode_string
from pydicom.dataset import FileMetaDataset

from napari_restore._version import __version__
from napari_restore.io.dicom import classes
from napari_restore.io.pixels import plain_text

_PRODUCT = "napari-restore"
UNCHANGED = f"Copied without processing by {_PRODUCT} {__version__}"
"""The description of an image that has the pixels of its source. Its series is called a copy."""
DEGRADED = f"Degraded with simulated damage by {_PRODUCT} {__version__}"
INTERPOLATED = f"Enlarged with bicubic interpolation by {_PRODUCT} {__version__}"
_SERIES_LABELS = {UNCHANGED: "copy", DEGRADED: "degraded", INTERPOLATED: "bicubic"}
_SERIES_NUMBER_STEP = 1000
_VALID_UID = re.compile(r"[012](\.(0|[1-9]\d*))+")
_LOSSY_METHODS = {
    uid.JPEGBaseline8Bit: "ISO_10918_1",
    uid.JPEGExtended12Bit: "ISO_10918_1",
    uid.JPEGLSNearLossless: "ISO_14495_1",
}
# These describe the old pixels, their encoding, their frames or their instance.
_OUTDATED_KEYWORDS = """
    SmallestImagePixelValue LargestImagePixelValue SmallestPixelValueInSeries LargestPixelValueInSeries
    SmallestImagePixelValueInPlane LargestImagePixelValueInPlane SmallestValidPixelValue
    LargestValidPixelValue IconImageSequence HistogramSequence RealWorldValueMappingSequence
    FloatPixelPaddingValue FloatPixelPaddingRangeLimit DoubleFloatPixelPaddingValue
    DoubleFloatPixelPaddingRangeLimit PixelDataProviderURL CompressionCode ImageLocation LengthToEnd
    RecognitionCode DataSetType DataSetSubtype ImageDimensions ImageFormat
    NumberOfFrames FrameIncrementPointer FrameDimensionPointer FrameTime FrameTimeVector
    RepresentativeFrameNumber GridFrameOffsetVector DoseGridScaling DimensionOrganizationSequence
    DimensionOrganizationType DimensionIndexSequence ConcatenationUID InConcatenationNumber
    InConcatenationTotalNumber ConcatenationFrameOffsetNumber SOPInstanceUIDOfConcatenationSource
    InstanceCreatorUID InstanceCoercionDateTime SOPInstanceStatus OriginalAttributesSequence
    MACParametersSequence EncryptedAttributesSequence DerivationCodeSequence SourceImageEvidenceSequence
    SourceInstanceSequence ImagesInAcquisition NumberOfSeriesRelatedInstances
    ReferencedPerformedProcedureStepSequence PaletteColorLookupTableUID
""".split()  # noqa: SIM905
_PALETTE_TAGS = slice(0x00281100, 0x00281300)


def _derived_uid(parent: str, role: object) -> uid.UID:
    """Return a deterministic UID, so that all slices of a series get the same study and frame UIDs."""
    return uid.UID(f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'{parent}.{role}').int}")


def source_image_item(header: Dataset, frame_number: int | None, same_pixels: bool) -> list[Dataset]:
    """Return the item of Source Image Sequence for a source slice, or nothing if that has no valid UIDs."""
    if not (header.get("SOPClassUID") and _VALID_UID.fullmatch(str(header.get("SOPInstanceUID")))):
        return []
    item = Dataset()
    item.ReferencedSOPClassUID, item.ReferencedSOPInstanceUID = header.SOPClassUID, header.SOPInstanceUID
    if frame_number is not None and header.SOPClassUID != uid.SecondaryCaptureImageStorage:
        item.ReferencedFrameNumber = frame_number + 1
    item.PurposeOfReferenceCodeSequence = [_code("121322", "Source image for image processing operation")]
    item.SpatialLocationsPreserved = "YES" if same_pixels else "NO"
    return [item]


def note_lossy_source(header: Dataset) -> None:
    """Record lossy compression that only the source's transfer syntax shows, as that is replaced."""
    if method := _LOSSY_METHODS.get(header.file_meta.get("TransferSyntaxUID", "")):
        header.LossyImageCompression = "01"
        header.setdefault("LossyImageCompressionMethod", method)


def start_instance(header: Dataset, kind: uid.UID, series_uid: str, index: int) -> None:
    """Make `header` that of slice `index` of a new series in the same study."""
    source_series = header.get("SeriesInstanceUID") or series_uid
    header.StudyInstanceUID = header.get("StudyInstanceUID") or _derived_uid(source_series, "study")
    if "ImagePositionPatient" in header:
        header.FrameOfReferenceUID = header.get("FrameOfReferenceUID") or _derived_uid(source_series, "frame")
        header.setdefault("PositionReferenceIndicator", None)
    header.SeriesInstanceUID, header.InstanceNumber = series_uid, index + 1
    header.SOPInstanceUID = _derived_uid(series_uid, index)
    number = header.get("SeriesNumber")
    header.SeriesNumber = (number if isinstance(number, int) else 0) % 10**9 + _SERIES_NUMBER_STEP
    header.Modality = header.get("Modality") or "OT"
    classes.conform_to_class(header, kind)
    now = datetime.datetime.now()
    header.InstanceCreationDate, header.InstanceCreationTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    header.file_meta = FileMetaDataset()
    header.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian


def drop_outdated(header: Dataset) -> None:
    for keyword in _OUTDATED_KEYWORDS:
        header.pop(keyword, None)
    del header[_PALETTE_TAGS]


def mark_derived(header: Dataset, description: str, references: Sequence[Dataset]) -> None:
    """Mark the image as derived, and record the processing, the source images and the program."""
    header.ImageType = classes.derived_image_type(header)
    kind = _SERIES_LABELS.get(description, "restored")
    header.SeriesDescription = _shortened(header, str(header.get("SeriesDescription") or ""), f" {kind}", 64)
    steps = plain_text(description or f"Processed with {_PRODUCT} {__version__}", 1024)
    earlier = str(header.get("DerivationDescription") or "")
    header.DerivationDescription = _shortened(
        header, f"{steps}; source: {earlier}" if earlier else steps, "", 1024
    )
    header.pop("SourceImageSequence", None)
    if references:
        header.SourceImageSequence = list(references)
    program = Dataset()
    program.Manufacturer, program.SoftwareVersions = _PRODUCT, __version__
    program.PurposeOfReferenceCodeSequence = [_code("109102", "Processing Equipment")]
    header.ContributingEquipmentSequence = [*(header.get("ContributingEquipmentSequence") or ()), program]


def _shortened(header: Dataset, text: str, ending: str, limit: int) -> str:
    """Drop characters from `text` until it fits `limit` bytes with `ending`, as `header` encodes it."""
    encodings = convert_encodings(header.get("SpecificCharacterSet"))
    text = text[: limit - len(ending)]
    while len(encode_string(text + ending, encodings)) > limit:
        text = text[:-1]
    return (text.rstrip() + ending).strip()


def _code(value: str, meaning: str) -> Dataset:
    code = Dataset()
    code.CodeValue, code.CodingSchemeDesignator, code.CodeMeaning = value, "DCM", meaning
    return code
