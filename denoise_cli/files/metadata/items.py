"""The items of an AVIF or HEIC file: pictures, tiles, gain and depth maps, EXIF and XMP."""

import io
import struct
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from denoise_cli.files.errors import FileError, UnsupportedError, truncated
from denoise_cli.files.metadata import boxes, trailers
from denoise_cli.files.metadata.boxes import FULL, content, packed

_REBUILT_BOXES = (b"hdlr", b"pitm", b"iloc", b"iinf", b"iref", b"iprp", b"idat")
_NOT_CARRIED = (b"ftyp", b"meta", b"mdat", b"moov", b"free", b"skip")
_SEQUENCE_BRANDS = (b"msf1", b"hevc", b"hevx", b"hevm", b"hevs", b"avcs", b"avis", b"avio", b"iso8")
_HANDLER = FULL + bytes(4) + b"pict" + bytes(13)
# Items may share bytes. Their total size is limited to this multiple of the file's size, so that a small file
# cannot fill memory.
_MAX_EXPANSION = 4


class Property(NamedTuple):
    kind: bytes
    data: bytes
    is_essential: bool = False


class Reference(NamedTuple):
    kind: bytes
    source: int
    targets: tuple[int, ...]


@dataclass(frozen=True)
class Item:
    kind: bytes
    data: bytes
    properties: tuple[Property, ...] = ()
    description: bytes = b"\0"
    """The item's name, followed by the content type if it is a `mime` item."""
    is_hidden: bool = False
    is_inline: bool = False
    """Whether the data is stored inside the `meta` box, as the few bytes of a grid are."""

    def find(self, kind: bytes, start: bytes = b"") -> bytes | None:
        return next(
            (it.data for it in self.properties if it.kind == kind and it.data.startswith(start)), None
        )


@dataclass
class Container:
    brands: bytes
    primary: int
    items: dict[int, Item]
    references: list[Reference] = field(default_factory=list)
    other_meta: list[tuple[bytes, bytes]] = field(default_factory=list)
    """The other boxes in `meta`, such as the groups that pair a picture with its HDR version."""
    trailers: list[tuple[int, bytes]] = field(default_factory=list)
    """The other top-level boxes, such as a motion photo's video, each with its original offset."""
    had_signature: bool = False

    @classmethod
    def read(cls, data: bytes) -> "Container":
        if not (boxes.find(data, b"meta") or boxes.find(data, b"moov")):
            raise truncated()
        meta = boxes.split(content(data, b"meta"), len(FULL))
        found = dict(meta)
        places, properties = _item_contents(data, found), _properties(found.get(b"iprp", b""))
        items, listing = {}, found.get(b"iinf", bytes(6))
        for _, entry in boxes.split(listing, 8 if listing[0] else 6):
            at = 6 if entry[0] < 3 else 8
            number = int.from_bytes(entry[4:at])
            stored, is_inline = places.get(number, (b"", False))
            kind, description, own = entry[at + 2 : at + 6], entry[at + 6 :], properties.get(number, ())
            items[number] = Item(kind, stored, own, description, bool(entry[3] & 1), is_inline)
        container = cls(content(data, b"ftyp"), int.from_bytes(found.get(b"pitm", b"")[4:]), items)
        container.references = _references(found.get(b"iref", FULL))
        container.other_meta = [box for box in meta if box[0] not in _REBUILT_BOXES]
        if boxes.find(data, b"moov"):
            container._forget_tracks()
        position = 0
        for box in boxes.find(data, b"*"):
            if boxes.is_signature(box.kind, data[box.start : box.start + 64]):
                container.had_signature = True
            elif box.kind not in _NOT_CARRIED:
                container.trailers.append((position, data[position : box.end]))
            position = box.end
        if data[position:].strip(b"\0"):
            container.trailers.append((position, data[position:]))
        return container

    def _forget_tracks(self) -> None:
        """Remove the brands and groups that refer to tracks.

        Tracks are not carried over, and readers refuse a file that declares tracks but has none.
        """
        listed = [self.brands[at : at + 4] for at in (0, *range(8, len(self.brands), 4))]
        still = list(dict.fromkeys(it for it in (*listed, b"mif1") if it not in _SEQUENCE_BRANDS))
        self.brands = b"".join([still[0], bytes(4), *still])
        known = {*self.items, *self.group_numbers()}
        groups = [packed(*group) for group in self._groups() if known.issuperset(_members(group[1]))]
        self.other_meta = [box for box in self.other_meta if box[0] != b"grpl"]
        self.other_meta += [(b"grpl", b"".join(groups))] * bool(groups)

    def copy(self) -> "Container":
        """Return a copy whose items and references can be changed without affecting this container."""
        return replace(self, items=dict(self.items), references=list(self.references))

    def targets(self, kind: bytes, source: int) -> list[int]:
        return [to for it in self.references if it[:2] == (kind, source) for to in it.targets]

    def sources(self, kind: bytes, target: int) -> list[int]:
        return [it.source for it in self.references if it.kind == kind and target in it.targets]

    def group_numbers(self) -> set[int]:
        """Return the numbers that groups use. Items share the same numbering, so they must avoid these."""
        return {int.from_bytes(group[4:8]) for _, group in self._groups()}

    def group_members(self) -> set[int]:
        return {number for _, group in self._groups() for number in _members(group)}

    def _groups(self) -> list[tuple[bytes, bytes]]:
        return boxes.split(dict(self.other_meta).get(b"grpl", b""))

    def packed(self) -> bytes:
        # The metadata goes before the pixels, so that programs that read only the start of a file find it.
        order = sorted(self.items, key=lambda number: self.items[number].kind not in (b"Exif", b"mime"))
        stored = [self.items[number].data for number in order if not self.items[number].is_inline]
        start = len(self._head(order, 0)) + 8
        parts = [self._head(order, start), packed(b"mdat", *stored)]
        if self.trailers:
            joined = b"".join(data for _, data in self.trailers)
            parts.append(trailers.moved(joined, self.trailers[0][0], sum(map(len, parts))))
        return b"".join(parts)

    def _head(self, order: list[int], start: int) -> bytes:
        rows, ends, items = {}, [start, 0], self.items
        for number in order:
            is_inline, size = items[number].is_inline, len(items[number].data)
            extent = struct.pack(">HII", 1, ends[is_inline], size) if size else bytes(2)
            rows[number] = struct.pack(">HHH", number, is_inline, 0) + extent
            ends[is_inline] += size
        entries = (
            packed(
                b"infe", struct.pack(">B2xBHH4s", 2, item.is_hidden, number, 0, item.kind), item.description
            )
            for number, item in items.items()
        )
        links = [
            packed(kind, struct.pack(f">HH{len(targets)}H", source, len(targets), *targets))
            for kind, source, targets in self.references
        ]
        inline = b"".join(items[number].data for number in order if items[number].is_inline)
        count = struct.pack(">H", len(items))
        return packed(b"ftyp", self.brands) + packed(
            b"meta",
            FULL,
            packed(b"hdlr", _HANDLER),
            packed(b"pitm", FULL, struct.pack(">H", self.primary)),
            packed(b"iloc", b"\1\0\0\0\x44\0", count, *(rows[number] for number in sorted(rows))),
            packed(b"iinf", FULL, count, *entries),
            packed(b"iref", FULL, *links) if links else b"",
            self._packed_properties(),
            packed(b"idat", inline) if inline else b"",
            *(packed(*box) for box in self.other_meta),
        )

    def _packed_properties(self) -> bytes:
        owners = {number: item.properties for number, item in sorted(self.items.items()) if item.properties}
        every = dict.fromkeys(it[:2] for own in owners.values() for it in own)
        indexes, width = {key: index for index, key in enumerate(every, 1)}, 1 if len(every) < 128 else 2
        rows = (
            struct.pack(">HB", number, len(own))
            + b"".join((indexes[it[:2]] | it.is_essential << 8 * width - 1).to_bytes(width) for it in own)
            for number, own in owners.items()
        )
        table = packed(b"ipma", struct.pack(">II", width - 1, len(owners)), *rows)
        return packed(b"iprp", packed(b"ipco", *(packed(*key) for key in every)), table)


class _Fields(io.BytesIO):
    def number(self, size: int) -> int:
        if len(data := self.read(size)) < size:
            raise FileError("the file is damaged (its list of items ends early)")
        return int.from_bytes(data)


def _members(group: bytes) -> list[int]:
    take = _Fields(group[8:]).number
    return [take(4) for _ in range(take(4))]


def _item_contents(data: bytes, meta: dict[bytes, bytes]) -> dict[int, tuple[bytes, bool]]:
    """Return each item's bytes and whether they are stored inline, by item number."""
    take = _Fields(meta.get(b"iloc", bytes(8))).number
    version, sizes = take(4) >> 24, take(2)
    offset_bytes, length_bytes, base_bytes, index_bytes = (sizes >> shift & 15 for shift in (12, 8, 4, 0))
    number_bytes, places, room = 2 if version < 2 else 4, {}, _MAX_EXPANSION * len(data)
    for _ in range(take(number_bytes)):
        number, method = take(number_bytes), take(2) & 15 if version else 0
        if take(2) or method > 1:
            raise UnsupportedError("its pictures are stored in other files or items, which is not supported")
        base, store, parts = take(base_bytes), meta.get(b"idat", b"") if method else data, []
        for _ in range(take(2)):
            take(index_bytes if version else 0)
            start = base + take(offset_bytes)
            end = start + length if (length := take(length_bytes)) else len(store)
            if end > len(store) or (room := room - max(end - start, 1)) < 0:
                raise truncated()
            parts.append(store[start:end])
        places[number] = b"".join(parts), bool(method)
    return places


def _properties(box: bytes) -> dict[int, tuple[Property, ...]]:
    every, found = boxes.split(content(box, b"ipco")), {}
    for table in (table for kind, table in boxes.split(box) if kind == b"ipma"):
        take = _Fields(table[4:]).number
        width = 1 + (table[3] & 1)
        for _ in range(take(4)):
            number = take(4 if table[0] else 2)
            marks = [divmod(take(width), 1 << 8 * width - 1) for _ in range(take(1))]
            found[number] = tuple(Property(*every[index - 1], bool(mark)) for mark, index in marks if index)
    return found


def _references(box: bytes) -> list[Reference]:
    size, found = 4 if box[0] else 2, []
    for kind, data in boxes.split(box, len(FULL)):
        take = _Fields(data).number
        found.append(Reference(kind, take(size), tuple(take(size) for _ in range(take(2)))))
    return found
