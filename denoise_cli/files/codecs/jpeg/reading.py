"""Reading JPEG."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.contract import PixelLimit
from denoise_cli.files.codecs.jpeg import damage
from denoise_cli.files.codecs.jpeg.appendix import Appendix
from denoise_cli.files.codecs.jpeg.segments import (
    ADOBE,
    END,
    END_MARK,
    FIRST_APP,
    XMP,
    Segment,
    contents,
    frame_of,
    metadata_of,
    quality_of,
    signature_of,
    split,
    tables_of,
)
from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.metadata import xmp
from denoise_cli.files.picture import Picture, Plane, plane_of

_SAMPLINGS = {0x21: (2, 1), 0x22: (2, 2), 0x12: (1, 2), 0x41: (4, 1)}
_HALVED_YCCK = b"\x22\x11\x11\x22"  # The sampling factors of Y, Cb, Cr and K in 4:2:0.


@dataclass(frozen=True)
class Native:
    segments: list[Segment] = field(default_factory=list)
    appendix: Appendix | None = None
    quality: int = 1
    coded_bytes: int = 0
    sampling: tuple[int, int] = (1, 1)
    is_progressive: bool = False
    is_lossless: bool = False
    is_ycck: bool = False


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    segments = list(split(data))
    frame = frame_of(segments)
    has_end = bool(segments) and segments[-1].marker == END
    if frame is None and not has_end:
        raise truncated()
    if frame is None or frame.data[5] not in (1, 3, 4):
        raise FileError("the file is damaged (it has no picture)")
    bits, height, width, channels = struct.unpack_from(">BHHB", frame.data)
    limit.check(width, height)
    if not has_end:
        if not damage.has_every_scan(segments, frame):
            raise truncated()
        data = data.removesuffix(END_MARK[:1]) + END_MARK
        segments.append(Segment(END, b"", len(data)))
    # Huffman coding spends at least a bit on each block of 64 pixels; libjpeg would make up the rest.
    if frame.marker < 0xC8 and width * height > 8 * 64 * segments[-1].end:
        raise truncated()

    def planes() -> Iterator[Plane]:
        damage.check(data, segments, has_end)
        samples, top = imagecodecs.jpeg8_decode(data), None if bits in (8, 16) else 2**bits - 1
        if channels == 4:  # Inks are stored inverted, as Photoshop began it.
            plane = Plane(np.subtract(2**bits - 1, samples, out=samples), model="cmyk", top=top)
        else:
            plane = plane_of(samples, top=top)
        yield replace(plane, jpeg_tables=tables_of(segments, frame))

    appendix = Appendix.of(data, segments)
    native = _native(segments, frame, appendix)
    return Picture(
        "jpeg",
        1,
        planes,
        replace(metadata_of(segments), attachments=appendix.names()),
        appendix.warnings(),
        is_lossy=not native.is_lossless,
        losses=[xmp.SIGNATURE_LOSS] * bool(signature_of(segments)) + appendix.losses(),
        original=data,
        native=native,
    )


def sampling_of(frame: Segment) -> tuple[int, int]:
    """How many pixels, across and down, share a chroma sample."""
    factors = frame.data[7::3]
    is_plain = len(factors) == 3 and factors[1:] == b"\x11\x11"
    return _SAMPLINGS.get(factors[0], (1, 1)) if is_plain else (1, 1)


def _native(segments: list[Segment], frame: Segment, appendix: Appendix) -> Native:
    signature, described = signature_of(segments), [it for it in segments if it.marker >= FIRST_APP]
    kept = [
        segment._replace(data=xmp.without_signature(segment.data)) if segment.is_a(XMP) else segment
        for segment in described
        if not segment.is_a(ADOBE) and segment not in signature
    ]
    is_ycck = any(adobe[6:7] == b"\2" for adobe in contents(segments, ADOBE))
    return Native(
        kept,
        appendix,
        quality_of(segments),
        segments[-1].end - sum(len(segment.data) for segment in described),
        (2, 2) if is_ycck and frame.data[7::3] == _HALVED_YCCK else sampling_of(frame),
        is_progressive=frame.marker & 3 == 2,
        is_lossless=frame.marker & 3 == 3,
        is_ycck=is_ycck,
    )
