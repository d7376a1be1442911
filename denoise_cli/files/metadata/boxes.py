"""The boxes of AVIF and HEIC files, for what the codec libraries neither tell nor let us set."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from denoise_cli.files.errors import truncated
from denoise_cli.files.metadata.record import Metadata

_FULL = bytes(4)  # the version and flags with which some boxes start
_ESSENTIAL = 0x80
_FOREVER = 2**64 - 1
# For each EXIF orientation: quarter turns anticlockwise, then the axis to mirror on.
_TURNS = {2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None)}


class Box(NamedTuple):
    kind: bytes
    start: int
    """Of its content."""
    end: int


def _boxes(data: bytes, position: int, end: int) -> Iterator[Box]:
    while position + 8 <= end:
        size, kind = struct.unpack_from(">I4s", data, position)
        start = position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        stop = position + size if size else end
        if not start <= stop <= end:
            if kind in (b"ftyp", b"meta", b"moov", b"mdat"):
                raise truncated()
            return  # Phones append data of their own.
        yield Box(kind, start, stop)
        position = stop


def _find(data: bytes, path: bytes) -> list[Box]:
    """The boxes at a path such as `meta/iprp/*`."""
    found = [Box(b"", 0, len(data))]
    for kind in path.split(b"/"):
        found = [
            box
            for parent in found
            for box in _boxes(data, parent.start + len(_FULL) * (parent.kind == b"meta"), parent.end)
            if kind in (box.kind, b"*")
        ]
    return found


def _content(data: bytes, path: bytes) -> bytes:
    return next((data[box.start : box.end] for box in _find(data, path)), b"")


def _box(kind: bytes, *parts: bytes) -> bytes:
    return b"".join([struct.pack(">I4s", 8 + sum(map(len, parts)), kind), *parts])


def _associations(data: bytes) -> dict[int, list[int]]:
    """For each item, its properties' numbers from 1, without the mark that they are essential."""
    table = _content(data, b"meta/iprp/ipma")
    if not table:
        return {}
    id_bytes, index_bytes = 4 if table[0] else 2, 1 + (table[3] & 1)
    found, position = {}, 8
    while position < len(table):
        start = position + id_bytes + 1
        end = start + table[start - 1] * index_bytes
        indexes = (int.from_bytes(table[at : at + index_bytes]) for at in range(start, end, index_bytes))
        found[int.from_bytes(table[position : start - 1])] = [i % 2 ** (8 * index_bytes - 1) for i in indexes]
        position = end
    return found


def kinds(data: bytes) -> set[bytes]:
    """Of the outermost boxes."""
    return {box.kind for box in _find(data, b"*")}


def check_whole(data: bytes) -> None:
    if not kinds(data) & {b"meta", b"moov"}:
        raise truncated()


def primary_properties(data: bytes) -> list[tuple[bytes, bytes]]:
    """The kind and content of the main picture's properties; a grid borrows its first tile's coding."""
    every = [(box.kind, data[box.start : box.end]) for box in _find(data, b"meta/iprp/ipco/*")]
    numbers = _associations(data).get(int.from_bytes(_content(data, b"meta/pitm")[4:]), [])
    own = [every[number - 1] for number in numbers if 0 < number <= len(every)]
    return own + [(kind, content) for kind, content in every if kind == b"av1C"][:1]


def plays(data: bytes) -> int:
    """How often an animation runs: its track's length over that of one run."""
    edits, track = _content(data, b"moov/trak/edts/elst"), _content(data, b"moov/trak/tkhd")
    if not edits:
        return 0
    if not edits[3] & 1:
        return 1
    one_run = int.from_bytes(edits[8 : 16 if edits[0] else 12])
    total = track[28:36] if track[0] else track[20:24]
    count = -(-int.from_bytes(total) // max(one_run, 1))
    return 0 if not total.strip(b"\xff") or count >= 2**31 else count


def with_plays(data: bytes, count: int) -> bytes:
    """libavif's animation, run `count` times, and without the time of day, so that its bytes repeat."""
    patched = bytearray(data)
    total = count * int.from_bytes(_content(data, b"moov/trak/edts/elst")[8:16]) or _FOREVER
    for path, duration_at in ((b"moov/mvhd", 24), (b"moov/trak/tkhd", 28), (b"moov/trak/mdia/mdhd", None)):
        for box in _find(data, path):
            struct.pack_into(">QQ", patched, box.start + 4, 0, 0)
            if duration_at:
                struct.pack_into(">Q", patched, box.start + duration_at, total)
    for box in _find(data, b"moov/trak/edts/elst"):
        patched[box.start + 3] = count != 1
    return bytes(patched)


def with_cicp(data: bytes, cicp: tuple[int, int]) -> bytes:
    """With these primaries and this transfer curve, in the still picture and in any track."""
    patched, end = bytearray(data), _find(data, b"mdat")[0].start
    position = 0
    while (position := data.find(b"\0\0\0\x13colrnclx", position, end)) >= 0:
        position += 12
        struct.pack_into(">HH", patched, position, *cicp)
    return bytes(patched)


def with_metadata(data: bytes, metadata: Metadata) -> bytes:
    """libavif's bare still picture (item 1, and maybe its alpha), rebuilt with the metadata."""
    locations = _content(data, b"meta/iloc")[8:]
    payloads = [data[at : at + size] for *_, at, size in struct.iter_unpack(">HHHII", locations)]
    picture_count = len(payloads)
    entries, references = _content(data, b"meta/iinf")[6:], _content(data, b"meta/iref")[4:]
    for kind, payload in (
        (b"ExifExif\0", metadata.exif and bytes(4) + metadata.exif),
        (b"mimeXMP\0application/rdf+xml\0", metadata.xmp),
    ):
        if payload:
            payloads.append(payload)
            entries += _box(b"infe", struct.pack(">B3xHH", 2, len(payloads), 0), kind)
            references += _box(b"cdsc", struct.pack(">HHH", len(payloads), 1, 1))
    count = struct.pack(">H", len(payloads))
    # Readers of the start of a file find the metadata sooner if it comes before the pixels.
    order = [*range(picture_count, len(payloads)), *reversed(range(picture_count))]

    def head(start: int) -> bytes:
        places = {}
        for index in order:
            places[index], start = start, start + len(payloads[index])
        rows = (struct.pack(">HHHII", i + 1, 0, 1, places[i], len(payloads[i])) for i in sorted(places))
        return _box(b"ftyp", _content(data, b"ftyp")) + _box(
            b"meta",
            _FULL,
            *(_box(kind, _content(data, b"meta/" + kind)) for kind in (b"hdlr", b"pitm")),
            _box(b"iloc", _FULL, b"\x44\0", count, *rows),
            _box(b"iinf", _FULL, count, entries),
            _box(b"iref", _FULL, references) if references else b"",
            _properties(data, metadata),
        )

    return head(len(head(0)) + 8) + _box(b"mdat", *(payloads[index] for index in order))


def _properties(data: bytes, metadata: Metadata) -> bytes:
    every = [_box(box.kind, data[box.start : box.end]) for box in _find(data, b"meta/iprp/ipco/*")]
    items = _associations(data)
    if metadata.icc:
        every.append(_box(b"colr", b"prof", metadata.icc))
        items[1].append(len(every))
    turns, axis = _TURNS.get(metadata.orientation, (0, None))
    for kind, value in ((b"irot", turns or None), (b"imir", axis)):
        if value is not None:
            every.append(_box(kind, bytes([value])))
            for numbers in items.values():
                numbers.append(len(every))

    def marked(number: int) -> int:
        return number | _ESSENTIAL * (every[number - 1][4:8] in (b"av1C", b"irot", b"imir"))

    rows = (
        struct.pack(">HB", item, len(numbers)) + bytes(map(marked, numbers))
        for item, numbers in items.items()
    )
    return _box(b"iprp", _box(b"ipco", *every), _box(b"ipma", _FULL, struct.pack(">I", len(items)), *rows))
