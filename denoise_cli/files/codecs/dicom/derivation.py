"""Marking a DICOM as derived, so that no archive takes it for its source."""

import hashlib
import uuid

import numpy as np
from pydicom import Dataset
from pydicom.multival import MultiValue

from denoise_cli.files.codecs.contract import Options

_DESCRIPTION = "Processed by denoise-cli: for research, not for diagnosis"
_LONGEST_DESCRIPTION = 1024
_TIFF_ORDERS = (b"II", b"MM")


def mark(dataset: Dataset, frames: list[np.ndarray], options: Options) -> None:
    dataset.ImageType = _derived(dataset.get("ImageType"))
    for keyword in ("SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"):
        for group in dataset.get(keyword) or ():
            for kind in (item for name in group.dir("FrameTypeSequence") for item in group[name]):
                kind.FrameType = _derived(kind.get("FrameType"))
    earlier = dataset.get("DerivationDescription")
    dataset.DerivationDescription = "; ".join(filter(None, [earlier, _DESCRIPTION]))[:_LONGEST_DESCRIPTION]
    _renew_uids(dataset, frames)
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


def _renew_uids(dataset: Dataset, frames: list[np.ndarray]) -> None:
    """The series' depends on the old one alone, so files stay together. Other pixels are another instance."""
    digest = hashlib.sha256()
    for frame in frames:
        digest.update(np.ascontiguousarray(frame).data)
    dataset.SOPInstanceUID = _uid(f"{dataset.get('SOPInstanceUID')} {digest.hexdigest()}")
    if dataset.get("SeriesInstanceUID"):
        dataset.SeriesInstanceUID = _uid(dataset.SeriesInstanceUID)
    if dataset.file_meta:
        dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID


def _uid(source: str) -> str:
    """Under 2.25, the root of the UIDs that are UUIDs."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, f'denoise-cli {source}').int}"


def _renew_extremes(dataset: Dataset, frames: list[np.ndarray]) -> None:
    if frames[0].dtype.kind == "f" or frames[0].itemsize > 2:  # The elements have 16 bits.
        return
    form = "SS" if frames[0].dtype.kind == "i" else "US"
    for keyword, extreme in (("SmallestImagePixelValue", np.min), ("LargestImagePixelValue", np.max)):
        if keyword in dataset:
            dataset.add_new(keyword, form, int(extreme([extreme(frame) for frame in frames])))
