"""Reading and writing the ISO boxes that make up AVIF, HEIC, JPEG 2000 and JPEG XL files."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from denoise_cli.files.errors import truncated

FULL = bytes(4)  # The version and flags that start a "full box", all zero.

_ESSENTIAL_BOXES = (b"ftyp", b"meta", b"moov", b"mdat", b"jp2h", b"jp2c", b"jxlc", b"jxlp")
_C2PA = bytes.fromhex("d8fec3d61b0e483c92975828877ec481")


class Box(NamedTuple):
    kind: bytes
    start: int
    """The offset of the box's content, after its header."""
    end: int


def between(data: bytes, position: int, end: int) -> Iterator[Box]:
    while position + 8 <= end:
        size, kind = struct.unpack_from(">I4s", data, position)
        start = position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        stop = position + size if size else end
        if not start <= stop <= end:
            if kind in _ESSENTIAL_BOXES:
                raise truncated()
            return  # Phones append data of their own.
        yield Box(kind, start, stop)
        position = stop


def split(data: bytes, position: int = 0) -> list[tuple[bytes, bytes]]:
    """Return the type and content of each top-level box."""
    return [(box.kind, data[box.start : box.end]) for box in between(data, position, len(data))]


def find(data: bytes, path: bytes) -> list[Box]:
    """Return the boxes at a path such as `meta/iprp/*`."""
    found = [Box(b"", 0, len(data))]
    for kind in path.split(b"/"):
        found = [
            box
            for parent in found
            for box in between(data, parent.start + len(FULL) * (parent.kind == b"meta"), parent.end)
            if kind in (box.kind, b"*")
        ]
    return found


def content(data: bytes, path: bytes) -> bytes:
    return next((data[box.start : box.end] for box in find(data, path)), b"")


def packed(kind: bytes, *parts: bytes) -> bytes:
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, parts)), kind), *parts])


def is_signature(kind: bytes, start: bytes) -> bool:
    """Return whether a box of this type, whose content begins with `start`, is a C2PA manifest."""
    return (kind == b"uuid" and start.startswith(_C2PA)) or (kind == b"jumb" and b"c2pa" in start[:64])
