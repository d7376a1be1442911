"""JPEG. libjpeg-turbo codes the pixels; the segments around them are carried over as they are."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO, NamedTuple

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.errors import FileError, blamed_on, truncated
from denoise_cli.files.metadata.record import EXIF_PREFIX, Metadata, decoded_text
from denoise_cli.files.picture import Picture, Plane, plane_of

DEFAULT_QUALITY = 95

_END, _TABLES, _COMMENT = 0xD9, 0xDB, 0xFE
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_LONGEST_SEGMENT = 65533
_STANDARD_LUMA_SUM = 3688  # of the quantisation table that quality 50 stands for
_SAMPLINGS = {0x21: (2, 1), 0x22: (2, 2), 0x12: (1, 2), 0x41: (4, 1)}
_PILLOW_SAMPLINGS = {(1, 1): 0, (2, 1): 1, (2, 2): 2}
_IPTC_RESOURCE = b"8BIM\x04\x04"


class _Segment(NamedTuple):
    marker: int
    data: bytes

    def is_a(self, kind: "_Segment") -> bool:
        return self.marker == kind.marker and self.data.startswith(kind.data)

    def holding(self, data: bytes) -> "_Segment":
        return _Segment(self.marker, self.data + data)

    def packed(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.data) + 2) + self.data


# The kinds of segment, each with the bytes that it starts with.
_JFIF = _Segment(0xE0, b"JFIF\0")
_EXIF = _Segment(0xE1, EXIF_PREFIX)
_XMP = _Segment(0xE1, b"http://ns.adobe.com/xap/1.0/\0")
_MORE_XMP = _Segment(0xE1, b"http://ns.adobe.com/xmp/extension/\0")
_ICC = _Segment(0xE2, b"ICC_PROFILE\0")
_MORE_PICTURES = _Segment(0xE2, b"MPF\0")
_GAIN_MAP = _Segment(0xE2, b"urn:iso:std:iso:ts:21496")
_PHOTOSHOP = _Segment(0xED, b"Photoshop 3.0\0")
_ADOBE = _Segment(0xEE, b"Adobe")
_TEXT = _Segment(_COMMENT, b"")


@dataclass(frozen=True)
class _Native:
    segments: list[_Segment] = field(default_factory=list)
    quality: int = DEFAULT_QUALITY
    sampling: tuple[int, int] = (1, 1)
    is_progressive: bool = False
    is_lossless: bool = False
    is_ycck: bool = False


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    segments, frame, end = [], None, 0
    for segment, end in _segments(data):  # noqa: B007 (the last `end` is that of the picture)
        segments.append(segment)
        if segment.marker in _FRAMES and frame is None:
            frame = segment
            bits, height, width, channels = struct.unpack_from(">BHHB", frame.data)
            limit.check(width, height)
    if frame is None or channels not in (1, 3, 4):
        raise FileError("the file is damaged (it has no picture)")
    # Huffman coding spends at least a bit on each block of 64 pixels; libjpeg would make up the rest.
    if frame.marker < 0xC8 and width * height > 8 * 64 * end:
        raise truncated()

    def planes() -> Iterator[Plane]:
        samples = imagecodecs.jpeg8_decode(data)
        if channels == 4:  # Inks are stored inverted, as Photoshop began it.
            yield Plane(np.subtract(2**bits - 1, samples, out=samples), model="cmyk")
        else:
            yield plane_of(samples, top=None if bits in (8, 16) else 2**bits - 1)

    native = _native(segments, frame)
    warnings = []
    if data[end:].strip(b"\0\xff\r\n "):
        has_pictures = _contents(segments, _MORE_PICTURES)
        what = "further pictures (such as a depth map, HDR gain map or preview)" if has_pictures else "data"
        hint = "" if has_pictures else " (such as a motion photo's video)"
        warnings.append(f"only the main picture was kept: the {what} after it{hint} had to be dropped")
    return Picture(
        "jpeg", 1, planes, _metadata(segments), warnings, is_lossy=not native.is_lossless, native=native
    )


def _segments(data: bytes) -> Iterator[tuple[_Segment, int]]:
    """Each segment of the first picture, its end mark included, and the position after it."""
    position = 2
    while match := _MARKER.search(data, position):
        marker, start = data[match.start() + 1], match.end()
        if marker == _END:
            yield _Segment(marker, b""), start
            return
        position = start + max(2, int.from_bytes(data[start : start + 2]))
        if position <= len(data):
            yield _Segment(marker, data[start + 2 : position]), position
    raise truncated()


def _contents(segments: list[_Segment], kind: _Segment) -> list[bytes]:
    return [segment.data[len(kind.data) :] for segment in segments if segment.is_a(kind)]


def _native(segments: list[_Segment], frame: _Segment) -> _Native:
    kept = [
        segment
        for segment in segments
        if segment.marker >= 0xE0 and not any(map(segment.is_a, (_ADOBE, _MORE_PICTURES, _GAIN_MAP)))
    ]
    quality = DEFAULT_QUALITY
    for table in _contents(segments, _Segment(_TABLES, b"\0"))[:1]:
        quality = max(quality, min(100, round(100 - 50 * sum(table[:64]) / _STANDARD_LUMA_SUM + 0.4)))
    factors = frame.data[7::3]
    is_plain = len(factors) == 3 and factors[1:] == b"\x11\x11"
    return _Native(
        kept,
        quality,
        _SAMPLINGS.get(factors[0], (1, 1)) if is_plain else (1, 1),
        is_progressive=frame.marker & 3 == 2,
        is_lossless=frame.marker & 3 == 3,
        is_ycck=any(adobe[6:7] == b"\2" for adobe in _contents(segments, _ADOBE)),
    )


def _metadata(segments: list[_Segment]) -> Metadata:
    def first(kind: _Segment) -> bytes:
        return next(iter(_contents(segments, kind)), b"")

    dpi = None
    if len(jfif := first(_JFIF)) >= 7:
        unit, x, y = struct.unpack_from(">BHH", jfif, 2)
        scale = {1: 1, 2: 2.54}.get(unit, 0)
        dpi = (x * scale, y * scale) if x * y * scale else None
    return Metadata(
        exif=first(_EXIF) or None,
        icc=b"".join(part[2:] for part in sorted(_contents(segments, _ICC))) or None,
        xmp=first(_XMP) or None,
        iptc=_iptc(b"".join(_contents(segments, _PHOTOSHOP))),
        dpi=dpi,
        comment="\n".join(map(decoded_text, _contents(segments, _TEXT))) or None,
        native_only=("extended XMP",) if first(_MORE_XMP) else (),
    ).with_dpi_from_exif()


def _iptc(resources: bytes) -> bytes | None:
    _, _, resource = resources.partition(_IPTC_RESOURCE)
    if not resource:
        return None
    start = (resource[0] + 2) // 2 * 2 + 4  # after a padded name and a length
    return resource[start : start + int.from_bytes(resource[start - 4 : start])] or None


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    return Capacity(
        "JPEG",
        (first.white if picture.native else 255,),
        models=("grey", "rgb", "cmyk"),
        alpha="none",
        metadata=("exif", "icc", "xmp", "iptc", "dpi", "comment"),
        longest_side=65500,
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    plane = next(picture.planes())
    native = picture.native if isinstance(picture.native, _Native) else _Native()
    if picture.native is None or options.strip:
        native = replace(native, segments=list(_segments_for(picture.metadata, options)))
    with blamed_on("cannot be encoded as JPEG"):
        coded = _encoded(plane, native, native.quality if options.quality is None else options.quality)
    # The encoder's own JFIF segment gives way to ours; its Adobe segment says how the colours are coded.
    first, end = next(_segments(coded))
    is_ycbcr = first.is_a(_JFIF)
    kept = [
        segment for segment in native.segments if is_ycbcr or plane.model == "cmyk" or not segment.is_a(_JFIF)
    ]
    has_own_start = any(segment.is_a(_JFIF) or segment.is_a(_EXIF) for segment in kept)
    opening = [first] if is_ycbcr and not has_own_start else []
    target.writelines([coded[:2], *(segment.packed() for segment in opening + kept)])
    target.write(memoryview(coded)[end if is_ycbcr else 2 :])


def _segments_for(metadata: Metadata, options: Options) -> Iterator[_Segment]:
    if metadata.dpi:
        densities = (min(max(round(value), 1), 65535) for value in metadata.dpi)
        yield _JFIF.holding(struct.pack(">BBBHHBB", 1, 2, 1, *densities, 0, 0))
    iptc = metadata.iptc
    resource = iptc and _IPTC_RESOURCE + bytes(2) + len(iptc).to_bytes(4) + iptc + bytes(len(iptc) % 2)
    for name, kind, data in (
        ("EXIF", _EXIF, metadata.exif),
        ("XMP", _XMP, metadata.xmp),
        ("IPTC", _PHOTOSHOP, resource),
        ("comment", _TEXT, (metadata.comment or "").encode()),
    ):
        if data and len(kind.data + data) > _LONGEST_SEGMENT:
            options.warn(f"the {name} was dropped: it is too long for JPEG")
        elif data:
            yield kind.holding(data)
    icc, room = metadata.icc or b"", _LONGEST_SEGMENT - len(_ICC.data) - 2
    parts = [icc[start : start + room] for start in range(0, len(icc), room)]
    if len(parts) > 255:
        options.warn("the ICC profile was dropped: it is too long for JPEG")
    else:
        yield from (_ICC.holding(bytes([number, len(parts)]) + part) for number, part in enumerate(parts, 1))


def _encoded(plane: Plane, native: _Native, quality: int) -> bytes:
    samples = plane.samples().astype(np.uint8 if plane.white < 256 else np.uint16, copy=False)
    settings: dict[str, object] = {"bitspersample": plane.white.bit_length()}
    if plane.model == "cmyk":
        samples = plane.white - samples
        settings |= {"colorspace": "cmyk", "outcolorspace": "ycck" if native.is_ycck else "cmyk"}
    if native.is_lossless:
        return imagecodecs.jpeg8_encode(samples, lossless=True, **settings)
    coded = imagecodecs.jpeg8_encode(samples, quality, subsampling=native.sampling, optimize=True, **settings)
    # Only Pillow writes progressive files, and only those that fit its buffer.
    room = max(1 << 16, plane.size[0] * plane.size[1] * (2 if quality >= 95 else 1))
    is_usual = plane.white == 255 and not native.is_ycck and native.sampling in _PILLOW_SAMPLINGS
    if not (native.is_progressive and is_usual and len(coded) < 0.9 * room):
        return coded
    from PIL import Image

    mode = {"grey": "L", "rgb": "RGB", "cmyk": "CMYK"}[plane.model]
    buffer, sampling = io.BytesIO(), _PILLOW_SAMPLINGS[native.sampling]
    image = Image.frombytes(mode, plane.size, plane.samples().data)
    image.save(buffer, "JPEG", quality=quality, subsampling=sampling, progressive=True)
    return buffer.getvalue()
