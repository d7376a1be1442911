"""Splitting an OpenEXR file into parts and joining them again, keeping attributes and chunks as raw bytes.

The library's Python binding changes the type of some attributes, rejects others, and cannot write mipmap or
ripmap levels.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

from denoise_cli.files.errors import FileError, truncated

_MAGIC, _VERSION = b"v/1\x01", 2
_TILED, _LONG_NAMES, _DEEP, _MULTIPART = 0x200, 0x400, 0x800, 0x1000
# These are no compression, RLE, ZIPS, ZIP, PIZ, both HTJ2K variants and ZSTD. Unknown ones may be lossy.
_LOSSLESS = (0, 1, 2, 3, 4, 10, 11, 13)
_FOR_DECODING = (
    *("channels", "compression", "dataWindow", "displayWindow", "lineOrder", "tiles", "type"),
    *("pixelAspectRatio", "screenWindowCenter", "screenWindowWidth", "dwaCompressionLevel"),
)


class Channel(NamedTuple):
    name: str
    type: int
    """The pixel type: 0 for integers, 1 for halves, 2 for floats."""
    sampling: tuple[int, int]


@dataclass(frozen=True)
class Part:
    attributes: dict[str, tuple[bytes, bytes]]
    """The type and the value of each attribute, by name."""
    chunks: dict[int, bytes]
    """The chunks by number, in the order in which they are stored."""

    def value(self, name: str) -> bytes:
        return self.attributes.get(name, (b"", b""))[1]

    def text(self, name: str) -> str:
        return self.value(name).decode(errors="replace")

    @property
    def views(self) -> list[str]:
        """The names of the part's views, with the default view first."""
        views, rest = [self.text("view")] if self.value("view") else [], self.value("multiView")
        while rest:
            end = 4 + int.from_bytes(rest[:4], "little")
            views.append(rest[4:end].decode(errors="replace"))
            rest = rest[end:]
        return views

    @property
    def window(self) -> tuple[int, ...]:
        """The data window as (left, top, right, bottom), all inclusive."""
        return struct.unpack("<4i", self.value("dataWindow"))

    @property
    def origin(self) -> tuple[int, int]:
        """The first row and column of the data window."""
        return self.window[1], self.window[0]

    @property
    def size(self) -> tuple[int, int]:
        left, top, right, bottom = self.window
        return right - left + 1, bottom - top + 1

    @property
    def is_deep(self) -> bool:
        return self.value("type").startswith(b"deep")

    @property
    def is_tiled(self) -> bool:
        return b"tile" in self.value("type") if self.value("type") else "tiles" in self.attributes

    @property
    def is_lossy(self) -> bool:
        return int.from_bytes(self.value("compression")) not in _LOSSLESS

    @property
    def has_levels(self) -> bool:
        return self.is_tiled and bool(self.value("tiles")[8] & 15)

    def channels(self) -> Iterator[Channel]:
        rest = self.value("channels")
        while rest[:1].strip(b"\0"):
            name, _, rest = rest.partition(b"\0")
            type, across, down = struct.unpack_from("<i4xii", rest)
            yield Channel(name.decode(), type, (across, down))
            rest = rest[16:]

    def can_filter(self, channel: Channel) -> bool:
        """Return whether the channel has exactly one floating-point value per pixel."""
        return channel.type > 0 and channel.sampling == (1, 1) and not self.is_deep

    def bare(self) -> "Part":
        """Return the part with only the attributes that the library needs to decode it."""
        return replace(
            self, attributes={name: it for name, it in self.attributes.items() if name in _FOR_DECODING}
        )


def split(data: bytes) -> list[Part]:
    is_multipart, position, headers = bool(int.from_bytes(data[4:8], "little") & _MULTIPART), 8, list[Part]()
    try:
        while not headers or (is_multipart and data[position]):
            attributes = {}
            while data[position]:
                name_end = data.index(b"\0", position)
                start = data.index(b"\0", name_end + 1) + 5
                end = start + struct.unpack_from("<I", data, start - 4)[0]
                attributes[data[position:name_end].decode("latin-1")] = (
                    data[name_end + 1 : start - 5],
                    data[start:end],
                )
                position = end
            headers.append(Part(attributes, {}))
            position += 1
        position, first, offsets = position + is_multipart, len(data), []
        while position < first:  # The offset tables end where the first chunk begins.
            offsets.append(struct.unpack_from("<Q", data, position)[0])
            position, first = position + 8, min(first, offsets[-1])
    except (IndexError, ValueError, struct.error):
        raise truncated() from None
    if first != position or max(offsets, default=len(data)) >= len(data):
        raise truncated()
    counts = (
        [int.from_bytes(part.value("chunkCount"), "little") for part in headers]
        if is_multipart
        else [len(offsets)]
    )
    if sum(counts) != len(offsets):
        raise FileError("the file is damaged (its chunk offset table is invalid)")
    owners = ((part, number) for part, count in zip(headers, counts, strict=True) for number in range(count))
    owner_of = dict(zip(offsets, owners, strict=True))
    for start, end in pairwise([*sorted(offsets), len(data)]):
        part, number = owner_of[start]
        part.chunks[number] = chunk = data[start + 4 * is_multipart : end]
        leader = 20 if part.is_tiled else 8
        if not part.is_deep and len(chunk) < leader + int.from_bytes(chunk[leader - 4 : leader], "little"):
            raise truncated()
    return headers


def joined(parts: list[Part]) -> list[bytes]:
    """Return the byte strings that make up a file with these parts."""
    is_multipart = len(parts) > 1
    names = [name for part in parts for name in (*part.attributes, *(it.name for it in part.channels()))]
    flags = _DEEP * any(part.is_deep for part in parts) | _LONG_NAMES * any(
        len(name.encode()) > 31 for name in names
    )
    flags |= _MULTIPART if is_multipart else _TILED * (parts[0].is_tiled and not parts[0].is_deep)
    head = [_MAGIC, struct.pack("<I", _VERSION | flags)]
    for part in parts:
        for name, (type, value) in part.attributes.items():
            head += [name.encode("latin-1"), b"\0", type, b"\0", struct.pack("<I", len(value)), value]
        head.append(b"\0")
    head.append(b"\0" * is_multipart)
    position, body = sum(map(len, head)) + 8 * sum(len(part.chunks) for part in parts), []
    for index, part in enumerate(parts):
        offsets, prefix = {}, struct.pack("<I", index) * is_multipart
        for number, chunk in part.chunks.items():
            offsets[number], position = position, position + len(prefix) + len(chunk)
            body += [prefix, chunk]
        head += [struct.pack("<Q", offsets[number]) for number in sorted(offsets)]
    return head + body
