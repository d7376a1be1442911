"""Marking a DICOM as derived, so that no archive takes it for its source or for another result."""

import hashlib
import uuid

import numpy as np
from pydicom import Dataset
from pydicom.multival import MultiValue

from denoise_cli import __version__
from denoise_cli.files.codecs.contract import Options
from denoise_cli.files.codecs.dicom.bits import Words
from denoise_cli.files.codecs.dicom.elements import GROUPS

_DESCRIPTION = f"Processed by denoise-cli {__version__}: for research, not for diagnosis"
_LONGEST_DESCRIPTION = 1024
_TIFF_ORDERS = (b"II", b"MM")
_OF_SEVERAL_FILES = (
    "SeriesInstanceUID",
    "ConcatenationUID",
    "SOPInstanceUIDOfConcatenationSource",
    "PyramidUID",
)
# One file cannot know the extremes of the others.
_WIDER_EXTREMES = [
    f"{end}{of}" for end in ("Smallest", "Largest") for of in ("PixelValueInSeries", "ImagePixelValueInPlane")
]
# Codes of PS3.16.
_SOURCE = "121322", "Source image for image processing operation"
_SMOOTHING = "113087", "Smoothing"


def mark(dataset: Dataset, frames: list[np.ndarray], options: Options) -> None:
    dataset.ImageType = _derived(dataset.get("ImageType"))
    for keyword in GROUPS:
        for group in dataset.get(keyword) or ():
            for kind in (item for name in group.dir("FrameTypeSequence") for item in group[name]):
                kind.FrameType = _derived(kind.get("FrameType"))
    description = f"{_DESCRIPTION} ({options.provenance})" if options.provenance else _DESCRIPTION
    history = "; ".join(filter(None, [dataset.get("DerivationDescription"), description]))
    if len(history) > _LONGEST_DESCRIPTION:
        options.lose("the start of DerivationDescription was cut, to make room for this step")
    dataset.DerivationDescription = history[-_LONGEST_DESCRIPTION:]
    if dataset.get("SOPClassUID") and dataset.get("SOPInstanceUID"):
        _refer_to_source(dataset, description[:_LONGEST_DESCRIPTION])
    _renew_uids(dataset, frames, description)
    _renew_extremes(dataset, frames)
    if "DigitalSignaturesSequence" in dataset:
        options.lose("the digital signature was dropped: it cannot match new pixels")
        del dataset.DigitalSignaturesSequence
        dataset.pop("MACParametersSequence", None)
    if (dataset.preamble or b"").startswith(_TIFF_ORDERS):
        options.warn("the TIFF header in the preamble was cleared, as its offsets no longer hold")
        dataset.preamble = bytes(len(dataset.preamble))


def _derived(kind: MultiValue | str | None) -> list[str]:
    return ["DERIVED", *(kind[1:] if isinstance(kind, MultiValue) else ["SECONDARY"])]


def _item(**elements: object) -> Dataset:
    item = Dataset()
    item.update(elements)  # type: ignore[arg-type]
    return item


def _code(value: str, meaning: str) -> list[Dataset]:
    return [_item(CodeValue=value, CodingSchemeDesignator="DCM", CodeMeaning=meaning)]


def _put_first(dataset: Dataset, keyword: str, item: Dataset) -> None:
    """What the source says of its own sources stays, behind it."""
    setattr(dataset, keyword, [item, *(dataset.get(keyword) or ())])


def _refer_to_source(dataset: Dataset, description: str) -> None:
    source = {
        "ReferencedSOPClassUID": dataset.SOPClassUID,
        "ReferencedSOPInstanceUID": dataset.SOPInstanceUID,
    }
    purpose = {"PurposeOfReferenceCodeSequence": _code(*_SOURCE), "SpatialLocationsPreserved": "YES"}
    _put_first(dataset, "SourceImageSequence", _item(**source, **purpose))
    shared, own = (dataset.get(keyword) or () for keyword in GROUPS)
    # An enhanced image has the reference in a functional group, which is either shared or in every frame.
    is_by_frame = not shared or any("DerivationImageSequence" in group for group in own)
    for number, group in enumerate(own if is_by_frame else shared, 1):
        frame = {"ReferencedFrameNumber": number} if is_by_frame and len(own) > 1 else {}
        step = _item(
            DerivationDescription=description,
            DerivationCodeSequence=_code(*_SMOOTHING),
            SourceImageSequence=[_item(**source, **frame, **purpose)],
        )
        _put_first(group, "DerivationImageSequence", step)
    if (shared or own) and dataset.get("StudyInstanceUID") and dataset.get("SeriesInstanceUID"):
        series = _item(SeriesInstanceUID=dataset.SeriesInstanceUID, ReferencedSOPSequence=[_item(**source)])
        study = _item(StudyInstanceUID=dataset.StudyInstanceUID, ReferencedSeriesSequence=[series])
        _put_first(dataset, "SourceImageEvidenceSequence", study)


def _renew_uids(dataset: Dataset, frames: list[np.ndarray], description: str) -> None:
    """Files that were done alike stay together. Other pixels are another instance."""
    digest = hashlib.sha256()
    for frame in frames:
        digest.update(np.ascontiguousarray(frame).data)
    dataset.SOPInstanceUID = _uid(f"{dataset.get('SOPInstanceUID')} {description} {digest.hexdigest()}")
    for keyword in filter(dataset.get, _OF_SEVERAL_FILES):
        dataset[keyword].value = _uid(f"{dataset.get(keyword)} {description}")
    if dataset.file_meta:
        dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID


def _uid(source: str) -> str:
    """Under 2.25, the root of the UIDs that are UUIDs."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'denoise-cli {source}').int}"


def _renew_extremes(dataset: Dataset, frames: list[np.ndarray]) -> None:
    for keyword in _WIDER_EXTREMES:
        dataset.pop(keyword, None)
    if frames[0].dtype.kind == "f" or frames[0].itemsize > 2:  # The elements have 16 bits.
        return
    form = "SS" if frames[0].dtype.kind == "i" else "US"
    for keyword, extreme in (("SmallestImagePixelValue", np.min), ("LargestImagePixelValue", np.max)):
        if keyword in dataset:
            extremes = [extreme(Words.of(frame, dataset).values()) for frame in frames]
            dataset.add_new(keyword, form, int(extreme(extremes)))
