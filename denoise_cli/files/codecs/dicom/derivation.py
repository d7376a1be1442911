"""Marking a DICOM file as derived, so that no archive mistakes it for its source or for another result."""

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
_MULTI_FILE_UIDS = (
    "SeriesInstanceUID",
    "ConcatenationUID",
    "SOPInstanceUIDOfConcatenationSource",
    "PyramidUID",
)
# These extremes span several files, so they cannot be recomputed from one.
_MULTI_FILE_EXTREMES = [
    f"{end}{of}" for end in ("Smallest", "Largest") for of in ("PixelValueInSeries", "ImagePixelValueInPlane")
]
# These codes and their meanings come from DICOM PS3.16.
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


def _prepend_item(dataset: Dataset, keyword: str, item: Dataset) -> None:
    """Insert `item` at the start of a sequence. The source's own references are kept after it."""
    setattr(dataset, keyword, [item, *(dataset.get(keyword) or ())])


def _refer_to_source(dataset: Dataset, description: str) -> None:
    source = {
        "ReferencedSOPClassUID": dataset.SOPClassUID,
        "ReferencedSOPInstanceUID": dataset.SOPInstanceUID,
    }
    purpose = {"PurposeOfReferenceCodeSequence": _code(*_SOURCE), "SpatialLocationsPreserved": "YES"}
    _prepend_item(dataset, "SourceImageSequence", _item(**source, **purpose))
    shared, own = (dataset.get(keyword) or () for keyword in GROUPS)
    # An enhanced image keeps the reference in a functional group, either the shared one or each frame's.
    is_by_frame = not shared or any("DerivationImageSequence" in group for group in own)
    for number, group in enumerate(own if is_by_frame else shared, 1):
        frame = {"ReferencedFrameNumber": number} if is_by_frame and len(own) > 1 else {}
        step = _item(
            DerivationDescription=description,
            DerivationCodeSequence=_code(*_SMOOTHING),
            SourceImageSequence=[_item(**source, **frame, **purpose)],
        )
        _prepend_item(group, "DerivationImageSequence", step)
    if (shared or own) and dataset.get("StudyInstanceUID") and dataset.get("SeriesInstanceUID"):
        series = _item(SeriesInstanceUID=dataset.SeriesInstanceUID, ReferencedSOPSequence=[_item(**source)])
        study = _item(StudyInstanceUID=dataset.StudyInstanceUID, ReferencedSeriesSequence=[series])
        _prepend_item(dataset, "SourceImageEvidenceSequence", study)


def _renew_uids(dataset: Dataset, frames: list[np.ndarray], description: str) -> None:
    """Assign new, deterministic UIDs.

    Files of one series that were processed in the same way share their new series UID. The instance UID also
    depends on the pixels, so different pixels make a different instance.
    """
    digest = hashlib.sha256()
    for frame in frames:
        digest.update(np.ascontiguousarray(frame).data)
    dataset.SOPInstanceUID = _uid(f"{dataset.get('SOPInstanceUID')} {description} {digest.hexdigest()}")
    for keyword in filter(dataset.get, _MULTI_FILE_UIDS):
        dataset[keyword].value = _uid(f"{dataset.get(keyword)} {description}")
    if dataset.file_meta:
        dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID


def _uid(source: str) -> str:
    """Return a UID derived from `source`, under the root 2.25 that is reserved for UUIDs."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'denoise-cli {source}').int}"


def _renew_extremes(dataset: Dataset, frames: list[np.ndarray]) -> None:
    for keyword in _MULTI_FILE_EXTREMES:
        dataset.pop(keyword, None)
    if frames[0].dtype.kind == "f" or frames[0].itemsize > 2:  # These elements hold only 16-bit integers.
        return
    form = "SS" if frames[0].dtype.kind == "i" else "US"
    for keyword, extreme in (("SmallestImagePixelValue", np.min), ("LargestImagePixelValue", np.max)):
        if keyword in dataset:
            extremes = [extreme(Words.of(frame, dataset).values()) for frame in frames]
            dataset.add_new(keyword, form, int(extreme(extremes)))
