"""Decoding and encoding a DICOM file's frames according to its transfer syntax."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from pydicom import Dataset, encaps, pixels, uid

from denoise_cli.files.codecs.contract import Options
from denoise_cli.files.codecs.dicom import jpeg_family
from denoise_cli.files.errors import FileError, UnsupportedError, truncated

LAYOUT = ("Rows", "Columns", "SamplesPerPixel", "BitsAllocated", "PhotometricInterpretation")

_PIXEL_KEYWORDS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_ENCAPSULATION_KEYWORDS = (
    "ExtendedOffsetTable",
    "ExtendedOffsetTableLengths",
    "EncapsulatedPixelDataValueTotalLength",
)
_SYNTAX_BY_ENCODING = {
    (True, True): uid.ImplicitVRLittleEndian,
    (False, True): uid.ExplicitVRLittleEndian,
    (False, False): uid.ExplicitVRBigEndian,
}


def keyword_of(dataset: Dataset) -> str | None:
    """Return the keyword of the element that holds the pixels, or None if there is none."""
    return next(
        (keyword for keyword in _PIXEL_KEYWORDS if keyword in dataset and dataset[keyword].value), None
    )


def count_of(dataset: Dataset) -> int:
    return int(dataset.get("NumberOfFrames") or 1)


def stored_range(dataset: Dataset) -> tuple[int, int]:
    levels = 2 ** min(dataset.get("BitsStored") or dataset.BitsAllocated, dataset.BitsAllocated)
    return (-levels // 2, levels // 2 - 1) if dataset.get("PixelRepresentation") else (0, levels - 1)


def decoded_photometric(dataset: Dataset) -> str:
    """Return the photometric interpretation that the frames have after decoding.

    Decoding undoes chroma subsampling, and the colour transforms of lossy JPEG and JPEG 2000.
    """
    name = dataset.PhotometricInterpretation
    is_converted = _syntax(dataset) in jpeg_family.LOSSY_JPEG and name.startswith("YBR")
    return "RGB" if is_converted or name in ("YBR_RCT", "YBR_ICT") else name.removesuffix("_422")


def check(dataset: Dataset) -> None:
    """Raise if the pixel data cannot be decoded, or holds more or fewer frames than the file declares."""
    syntax = _syntax(dataset)
    if syntax not in (*uid.UncompressedTransferSyntaxes, uid.RLELossless, *jpeg_family.SYNTAXES):
        raise UnsupportedError(f"a DICOM file in a transfer syntax that is not supported: {syntax.name!r}")
    if dataset.BitsAllocated not in (8, 16, 32, 64):
        raise UnsupportedError(f"a DICOM image of {dataset.BitsAllocated} packed bits is not supported")
    if syntax.is_compressed:
        found = sum(1 for _ in _compressed_frames(dataset))
    else:
        samples = 2 if dataset.PhotometricInterpretation.endswith("_422") else dataset.SamplesPerPixel
        frame_bytes = dataset.Rows * dataset.Columns * samples * dataset.BitsAllocated // 8
        found = len(dataset[keyword_of(dataset)].value) // frame_bytes
    if found < count_of(dataset):
        raise truncated()
    if found > count_of(dataset):
        raise FileError(f"the file is damaged (it holds {found} frames, and declares {count_of(dataset)})")


def decoded(dataset: Dataset) -> Iterator[np.ndarray]:
    """Yield each frame as (H, W) or (H, W, C), with all its allocated bits, in native byte order."""
    syntax = _syntax(dataset)
    if syntax in jpeg_family.SYNTAXES:
        yield from (jpeg_family.decoded(coded, syntax, dataset) for coded in _compressed_frames(dataset))
        return
    decoder, plugin = pixels.get_decoder(syntax), "pydicom" * syntax.is_compressed
    for index in range(count_of(dataset)):
        frame, _ = decoder.as_array(
            dataset, index=index, raw=True, decoding_plugin=plugin, correct_unused_bits=False
        )
        yield np.ascontiguousarray(frame, frame.dtype.newbyteorder("="))


def store(dataset: Dataset, frames: list[np.ndarray], options: Options) -> None:
    """Store the frames in the source's transfer syntax if it is lossless and writable, else uncompressed."""
    syntax = _syntax(dataset)
    for keyword in _ENCAPSULATION_KEYWORDS:
        dataset.pop(keyword, None)
    if syntax == uid.RLELossless or syntax in jpeg_family.WRITTEN:
        with suppress(ValueError, RuntimeError):  # Each encoder supports only some bit depths.
            dataset.PixelData = encaps.encapsulate([_encoded(frame, syntax, dataset) for frame in frames])
            return
    dataset.PhotometricInterpretation = decoded_photometric(dataset)
    if syntax.is_compressed:
        _declare_uncompressed(dataset, options)
    dataset[keyword_of(dataset)].value = b"".join(_uncompressed_bytes(frames, dataset))


def _syntax(dataset: Dataset) -> uid.UID:
    """Return the transfer syntax. Without meta information, it is the uncompressed one pydicom detected."""
    return uid.UID(
        dataset.file_meta.get("TransferSyntaxUID") or _SYNTAX_BY_ENCODING[dataset.original_encoding]
    )


def _compressed_frames(dataset: Dataset) -> Iterator[bytes]:
    return encaps.generate_frames(dataset.PixelData, number_of_frames=count_of(dataset))


def _encoded(frame: np.ndarray, syntax: uid.UID, dataset: Dataset) -> bytes:
    if syntax == uid.RLELossless:
        layout = pixels.as_pixel_options(dataset, number_of_frames=1, planar_configuration=0)
        layout["bits_stored"] = dataset.BitsAllocated  # RLE encodes whole words.
        return pixels.get_encoder(syntax).encode(frame, encoding_plugin="pydicom", **layout)
    low, high = stored_range(dataset)
    fits = low <= frame.min() and frame.max() <= high
    bits = (high - low).bit_length() if fits else dataset.BitsAllocated
    return jpeg_family.encoded(frame, syntax, bits, dataset.PhotometricInterpretation)


def _declare_uncompressed(dataset: Dataset, options: Options) -> None:
    syntax = _syntax(dataset)
    options.warn(f"written uncompressed, and not as {syntax.name}")
    may_lose = syntax in jpeg_family.LOSSY and not dataset.get("LossyImageCompression")
    if may_lose and not all(jpeg_family.is_exact(coded, syntax) for coded in _compressed_frames(dataset)):
        dataset.LossyImageCompression = "01"  # The new transfer syntax no longer shows the earlier loss.
    icons = dataset.get("IconImageSequence") or ()
    if any("PixelData" in icon and icon["PixelData"].is_undefined_length for icon in icons):
        options.lose("the compressed icon was dropped: an uncompressed file cannot hold it")
        del dataset.IconImageSequence
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset["PixelData"].VR = "OB" if dataset.BitsAllocated == 8 else "OW"


def _uncompressed_bytes(frames: list[np.ndarray], dataset: Dataset) -> list[bytes]:
    is_little = _syntax(dataset).is_little_endian
    dtype = frames[0].dtype.newbyteorder("<" if is_little else ">")
    if frames[0].ndim == 3 and dataset.get("PlanarConfiguration"):
        frames = [np.moveaxis(frame, 2, 0) for frame in frames]
    parts = [frame.astype(dtype, copy=False).tobytes() for frame in frames]
    parts.append(bytes(sum(map(len, parts)) % 2))
    # OW packs two 8-bit samples into each word, so big-endian files store them in swapped pairs.
    if not is_little and dataset.BitsAllocated == 8 and dataset["PixelData"].VR == "OW":
        return [np.frombuffer(b"".join(parts), "u2").byteswap().tobytes()]
    return parts
