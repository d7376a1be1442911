"""JPEG's segments, and the metadata in them."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.files.codecs.contract import Options
from denoise_cli.files.errors import truncated
from denoise_cli.files.metadata.record import EXIF_PREFIX, Metadata, decoded_text

END, SCAN, TABLES, FIRST_APP, COMMENT = 0xD9, 0xDA, 0xDB, 0xE0, 0xFE
_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
END_MARK = b"\xff\xd9"

_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_LONGEST_SEGMENT = 65533
_STANDARD_LUMA_SUM = 3688  # of the quantisation table that quality 50 stands for
_IPTC_RESOURCE = b"8BIM\x04\x04"
# A table is stored along its diagonals, up and down in turn.
_ZIGZAG = sorted(range(64), key=lambda at: (at // 8 + at % 8, at // 8 if (at // 8 + at % 8) % 2 else at % 8))


class Segment(NamedTuple):
    marker: int
    data: bytes
    start: int = 0
    """Of its data, in the file that it was read from."""

    @property
    def end(self) -> int:
        return self.start + len(self.data)

    def is_a(self, kind: "Segment") -> bool:
        return self.marker == kind.marker and self.data.startswith(kind.data)

    def with_data(self, data: bytes) -> "Segment":
        return Segment(self.marker, self.data + data)

    def packed(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.data) + 2) + self.data


# The kinds of segment, each with the bytes that it starts with.
JFIF = Segment(0xE0, b"JFIF\0")
EXIF = Segment(0xE1, EXIF_PREFIX)
XMP = Segment(0xE1, b"http://ns.adobe.com/xap/1.0/\0")
MORE_PICTURES = Segment(0xE2, b"MPF\0")
JUMBF = Segment(0xEB, b"JP")
ADOBE = Segment(0xEE, b"Adobe")
_MORE_XMP = Segment(0xE1, b"http://ns.adobe.com/xmp/extension/\0")
_ICC = Segment(0xE2, b"ICC_PROFILE\0")
_PHOTOSHOP = Segment(0xED, b"Photoshop 3.0\0")
_TEXT = Segment(COMMENT, b"")


def split(data: bytes) -> Iterator[Segment]:
    """Each segment of the first picture, up to its end mark if it has one."""
    position = 2
    while match := _MARKER.search(data, position):
        marker, start = data[match.start() + 1], match.end()
        if marker == END:
            yield Segment(marker, b"", start)
            return
        position = start + max(2, int.from_bytes(data[start : start + 2]))
        if position > len(data):
            raise truncated()
        yield Segment(marker, data[start + 2 : position], start + 2)


def contents(segments: list[Segment], kind: Segment) -> list[bytes]:
    return [segment.data[len(kind.data) :] for segment in segments if segment.is_a(kind)]


def frame_of(segments: list[Segment]) -> Segment | None:
    return next((segment for segment in segments if segment.marker in _FRAMES), None)


def quality_of(segments: list[Segment]) -> int:
    """On libjpeg's scale, from the first quantisation table; 1 if there is none of 8 bits."""
    for table in contents(segments, Segment(TABLES, b"\0")):
        scale = 100 * max(sum(table[:64]), 1) / _STANDARD_LUMA_SUM
        return max(1, min(100, round((100 - scale / 2 if scale <= 100 else 5000 / scale) + 0.4)))
    return 1


def tables_of(segments: list[Segment], frame: Segment) -> np.ndarray | None:
    """(components, 8, 8) quantisation steps, by frequency down and across; None if any is missing."""
    tables = {}
    for rest in contents(segments, Segment(TABLES, b"")):
        while rest and len(rest) > 64 * (width := 2 if rest[0] >> 4 else 1):
            tables[rest[0] & 15] = np.frombuffer(rest, f">u{width}", 64, 1)[np.argsort(_ZIGZAG)].reshape(8, 8)
            rest = rest[1 + 64 * width :]
    used = frame.data[8::3]
    return np.array([tables[number] for number in used]) if used and set(used) <= tables.keys() else None


def signature_of(segments: list[Segment]) -> list[Segment]:
    """Those of a C2PA manifest. A box that spans segments has the same number in each."""
    boxes = [segment for segment in segments if segment.is_a(JUMBF)]
    numbers = {segment.data[2:4] for segment in boxes if b"c2pa" in segment.data[:64]}
    return [segment for segment in boxes if segment.data[2:4] in numbers]


def metadata_of(segments: list[Segment]) -> Metadata:
    def first(kind: Segment) -> bytes:
        return next(iter(contents(segments, kind)), b"")

    dpi = None
    if len(jfif := first(JFIF)) >= 7:
        unit, x, y = struct.unpack_from(">BHH", jfif, 2)
        scale = {1: 1, 2: 2.54}.get(unit, 0)
        dpi = (x * scale, y * scale) if x * y * scale else None
    return Metadata(
        exif=first(EXIF) or None,
        icc=b"".join(part[2:] for part in sorted(contents(segments, _ICC))) or None,
        xmp=first(XMP) or None,
        iptc=_iptc(b"".join(contents(segments, _PHOTOSHOP))),
        dpi=dpi,
        comment="\n".join(map(decoded_text, contents(segments, _TEXT))) or None,
        native_only=("extended XMP",) if first(_MORE_XMP) else (),
    ).with_dpi_from_exif()


def _iptc(resources: bytes) -> bytes | None:
    _, _, resource = resources.partition(_IPTC_RESOURCE)
    if not resource:
        return None
    start = (resource[0] + 2) // 2 * 2 + 4  # after a padded name and a length
    return resource[start : start + int.from_bytes(resource[start - 4 : start])] or None


def segments_for(metadata: Metadata, options: Options) -> Iterator[Segment]:
    if metadata.dpi:
        densities = (min(max(round(value), 1), 65535) for value in metadata.dpi)
        yield JFIF.with_data(struct.pack(">BBBHHBB", 1, 2, 1, *densities, 0, 0))
    iptc = metadata.iptc
    resource = iptc and _IPTC_RESOURCE + bytes(2) + len(iptc).to_bytes(4) + iptc + bytes(len(iptc) % 2)
    for name, kind, data in (
        ("EXIF", EXIF, metadata.exif),
        ("XMP", XMP, metadata.xmp),
        ("IPTC", _PHOTOSHOP, resource),
        ("comment", _TEXT, (metadata.comment or "").encode()),
    ):
        if data and len(kind.data + data) > _LONGEST_SEGMENT:
            options.warn(f"the {name} was dropped: it is too long for JPEG")
        elif data:
            yield kind.with_data(data)
    icc, room = metadata.icc or b"", _LONGEST_SEGMENT - len(_ICC.data) - 2
    parts = [icc[start : start + room] for start in range(0, len(icc), room)]
    if len(parts) > 255:
        options.warn("the ICC profile was dropped: it is too long for JPEG")
    else:
        yield from (
            _ICC.with_data(bytes([number, len(parts)]) + part) for number, part in enumerate(parts, 1)
        )
