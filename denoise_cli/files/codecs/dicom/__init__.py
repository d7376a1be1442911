"""DICOM, through the `medical` extra. The stored values are denoised, and all other elements are kept."""

import io
import warnings
from collections.abc import Iterator
from functools import cache
from itertools import repeat
from typing import BinaryIO

import pydicom
from pydicom import Dataset
from pydicom.dataelem import RawDataElement

from denoise_cli.files.axes import Chains
from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.dicom import derivation, frames, series, values
from denoise_cli.files.codecs.dicom.elements import FrameElements
from denoise_cli.files.errors import FileError, UnsupportedError, blamed_on, truncated
from denoise_cli.files.metadata.record import Metadata
from denoise_cli.files.picture import MODEL_CHANNELS, Picture, Plane

_UNDEFINED_LENGTH = 0xFFFFFFFF

# Scanners deviate from the standard in many harmless ways, and pydicom warns about each one.
warnings.filterwarnings("ignore", category=UserWarning, module=r"pydicom\.|denoise_cli\.files\.codecs\.dicom")


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    dataset = _parsed(data)
    _check_is_picture(dataset)
    count = frames.count_of(dataset)
    limit.check(dataset.Columns, dataset.Rows, count, dataset.SamplesPerPixel)
    frames.check(dataset)
    elements = [FrameElements(dataset, index) for index in range(count)]

    def planes() -> Iterator[Plane]:
        return map(values.to_plane, frames.decoded(dataset), repeat(dataset), elements)

    @cache
    def runs() -> list[Chains]:
        # The frames of a whole-slide image are tiles that lie side by side, so they do not form a stack.
        is_tiled = "TotalPixelMatrixRows" in dataset
        return [] if is_tiled else [Chains(series.chains_of(list(map(series.Place.of, elements))))]

    return Picture(
        "dicom",
        count,
        planes,
        Metadata(native_only=("the DICOM elements",), display_transforms=values.looks(dataset)),
        stack_shape=lambda: (count,),
        runs=runs,
        geometry=lambda: series.geometry_of(elements),
        rescales_differ=len({frame.rescale for frame in elements}) > 1,
        native=data,
    )


def _parsed(data: bytes) -> Dataset:
    # `force` accepts old files that have no preamble.
    return pydicom.dcmread(io.BytesIO(data), force=True)


def _check_is_picture(dataset: Dataset) -> None:
    # For a truncated file, pydicom returns whatever it could read, which may be nothing.
    if dataset.file_meta and (not dataset or any(map(_is_truncated, dataset.values()))):
        raise truncated()
    if not frames.keyword_of(dataset):
        raise UnsupportedError("a DICOM file that holds no pixels")
    if missing := [keyword for keyword in frames.LAYOUT if dataset.get(keyword) in (None, "")]:
        raise FileError(f"the file is damaged (its pixels have no {missing[0]})")
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        raise UnsupportedError("a DICOM image with a palette: its values are indexes, not intensities")
    if dataset.BitsAllocated == 1 or dataset.get("Modality") == "SEG":
        raise UnsupportedError("a DICOM segmentation or mask, which holds no noise")


def _is_truncated(element: object) -> bool:
    if not isinstance(element, RawDataElement) or element.length == _UNDEFINED_LENGTH:
        return False
    return len(element.value or b"") < element.length


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    if picture.format != "dicom":
        raise FileError("only a DICOM file can be written as DICOM; write a TIFF instead")
    return Capacity("DICOM", whites=(), types=(), any_type=True, models=tuple(MODEL_CHANNELS), pages="alike")


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    assert isinstance(picture.native, bytes)
    dataset = _parsed(picture.native)
    if options.strip:
        options.warn("--strip does not anonymise a DICOM file: every element was kept")
    stored, is_kept = [], True
    for plane in picture.planes():
        stored.append(values.to_frame(plane, dataset))
        is_kept &= plane.is_unchanged and plane.keep_reason is not None
    if is_kept:  # No frame was processed, so the file must not be marked as derived.
        target.write(picture.native)
        return
    with blamed_on("cannot be encoded as DICOM"):
        frames.store(dataset, stored, options)
        derivation.mark(dataset, stored, options)
        coded = _serialised(dataset)
    target.write(coded)


def _serialised(dataset: Dataset) -> memoryview:
    # Some files use implicit VR although they declare explicit VR. pydicom would copy their elements unparsed
    # unless it is told the real encoding.
    if any(element.VR is None for element in dataset.values()):
        dataset.set_original_encoding(True, True, dataset.original_character_set)
    pydicom.dcmwrite(buffer := io.BytesIO(), dataset)
    return buffer.getbuffer()
