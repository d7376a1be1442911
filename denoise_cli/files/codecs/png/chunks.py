"""PNG's chunks, and the metadata in them."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.metadata.record import (
    Metadata,
    bare_exif,
    dpi_from_metric,
    metric_from_dpi,
    unusual_cicp,
)

SIGNATURE = b"\x89PNG\r\n\x1a\n"
HEADER = struct.Struct(">IIBBBBB")
FRAME_CONTROL = struct.Struct(">IIIIIHHBB")
COLOR_CHUNKS = (b"iCCP", b"sRGB", b"gAMA", b"cHRM", b"cICP", b"mDCV", b"cLLI", b"sBIT")

_TEXT_CHUNKS = (b"tEXt", b"zTXt", b"iTXt")
_XMP_KEY, _COMMENT_KEY = b"XML:com.adobe.xmp", b"Comment"
_OLD_EXIF_KEYS = (b"Raw profile type exif", b"Raw profile type APP1")
_AS_SRGB = {
    b"gAMA": struct.pack(">I", 45455),
    b"cHRM": struct.pack(">8I", 31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000),
}
_LARGEST_INFLATED = 1 << 26


class Chunk(NamedTuple):
    kind: bytes
    data: bytes | memoryview

    def packed(self) -> bytes:
        checksum = zlib.crc32(self.data, zlib.crc32(self.kind))
        return b"".join([len(self.data).to_bytes(4), self.kind, self.data, checksum.to_bytes(4)])


@dataclass(frozen=True)
class Native:
    chunks: list[Chunk]
    """The ancillary chunks that are still true of the denoised picture."""
    low_bits: int | None
    """1, 2 or 4 for such a grey image."""
    key: tuple[int, ...] | None
    """The one colour that is transparent."""
    indexed: list[Chunk] | None = None
    """All the chunks of a still image with a palette."""
    trailer: bytes = b""
    """What follows the end mark."""


def split(data: bytes) -> Iterator[tuple[Chunk, bool]]:
    """Each chunk up to the end mark, and whether its checksum holds."""
    view, position = memoryview(data), len(SIGNATURE)
    while (kind := data[position + 4 : position + 8]) != b"IEND":
        end = position + 8 + int.from_bytes(view[position : position + 4])
        if end + 4 > len(data):
            raise truncated()
        is_sound = zlib.crc32(view[position + 4 : end]) == int.from_bytes(view[end : end + 4])
        if not is_sound and (kind[:1].isupper() or kind in (b"tRNS", b"acTL", b"fcTL", b"fdAT")):
            raise FileError("the file is damaged (a checksum is wrong)")
        yield Chunk(kind, view[position + 8 : end]), is_sound
        position = end + 4


def metadata_of(chunks: list[Chunk]) -> Metadata:
    found = {chunk.kind: bytes(chunk.data) for chunk in chunks}
    texts: dict[bytes, bytes] = {}
    for chunk in chunks:
        if chunk.kind in _TEXT_CHUNKS:
            with suppress(zlib.error, ValueError):
                texts.update([_text(chunk)])
    exif, icc, dpi = found.get(b"eXIf"), None, None
    for key in _OLD_EXIF_KEYS:
        with suppress(KeyError, ValueError, IndexError):  # ImageMagick's way: a name, a length, then hex.
            exif = exif or bytes.fromhex(texts.pop(key).split(maxsplit=2)[2].decode())
    with suppress(KeyError, zlib.error):
        icc = _inflated(found[b"iCCP"].partition(b"\0")[2][1:])
    if found.get(b"pHYs", b"")[8:] == b"\1":
        dpi = dpi_from_metric(*struct.unpack_from(">II", found[b"pHYs"]))
    xmp, comment = texts.pop(_XMP_KEY, None), texts.pop(_COMMENT_KEY, b"").decode(errors="replace")
    cicp = unusual_cicp(*found[b"cICP"][:2]) if len(found.get(b"cICP", b"")) == 4 else None
    is_unlike_srgb = any(found.get(kind, usual) != usual for kind, usual in _AS_SRGB.items())
    has_own_look = is_unlike_srgb and not found.keys() & {b"iCCP", b"sRGB", b"cICP"}
    return Metadata(
        bare_exif(exif),
        icc,
        xmp,
        dpi=dpi,
        cicp=cicp,
        comment=comment or None,
        native_only=("PNG text",) if texts else (),
        display_transforms=("PNG gamma and colour chunks",) if has_own_look else (),
    )


def chunks_for(metadata: Metadata) -> Iterator[Chunk]:
    if metadata.cicp:
        yield Chunk(b"cICP", bytes([*(code & 255 for code in metadata.cicp), 0, 1]))
    if metadata.icc:
        yield Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc))
    if metadata.dpi:
        yield Chunk(b"pHYs", struct.pack(">IIB", *metric_from_dpi(metadata.dpi), 1))
    if metadata.exif:
        yield Chunk(b"eXIf", metadata.exif)
    if metadata.xmp:
        yield Chunk(b"iTXt", _XMP_KEY + bytes(5) + metadata.xmp)
    if metadata.comment:
        yield Chunk(b"iTXt", _COMMENT_KEY + bytes(5) + metadata.comment.encode())


def _text(chunk: Chunk) -> tuple[bytes, bytes]:
    """A text chunk's keyword, and its text in UTF-8."""
    key, _, rest = bytes(chunk.data).partition(b"\0")
    if chunk.kind != b"iTXt":
        return key, (rest if chunk.kind == b"tEXt" else _inflated(rest[1:])).decode("latin-1").encode()
    _language, _translated_key, text = rest[2:].split(b"\0", 2)
    return key, _inflated(text) if rest[0] else text


def _inflated(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, _LARGEST_INFLATED)
