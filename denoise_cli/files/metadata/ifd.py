"""The tag directories (IFDs) of TIFF files and EXIF blocks. Values are kept as their original bytes."""

import io
import struct
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import BinaryIO, Literal, NamedTuple

from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.metadata import maker_notes

ByteOrder = Literal["<", ">"]

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL, LONG8 = 1, 2, 3, 4, 5, 7, 10, 16
SUB_IMAGES, EXIF, GPS, INTEROPERABILITY = 330, 34665, 34853, 40965

_FORMATS = {1: "B", 2: "B", 3: "H", 4: "I", 5: "II", 6: "b", 7: "B", 8: "h", 9: "i", 10: "ii", 11: "f"}
_FORMATS |= {12: "d", 13: "I", 16: "Q", 17: "q", 18: "Q", 129: "B"}  # Type 129 is the UTF-8 of Exif 3.0.
_POINTERS = (SUB_IMAGES, EXIF, GPS, INTEROPERABILITY)
_POINTER_TYPES = (13, 18)
_MAX_MAKER_NOTE_OFFSET = (
    16384  # Beyond this offset, keeping a maker note in place would waste too much space.
)
_MOST_TAGS = 4096
_MAX_DEPTH = 3


class Tag(NamedTuple):
    code: int
    type: int
    data: bytes
    position: int = 0
    """The offset from which the value was read."""
    stays: bool = False
    """Whether the value has already been written at that offset in the new file."""

    @property
    def length(self) -> int:
        return len(self.data) // _size_of(self.type)


def _size_of(type: int) -> int:
    return struct.calcsize("<" + _FORMATS[type])


@dataclass
class Directory:
    order: ByteOrder
    tags: list[Tag] = field(default_factory=list)
    children: dict[int, list["Directory"]] = field(default_factory=dict)
    offset: int = 0

    def find(self, code: int) -> Tag | None:
        return next((tag for tag in self.tags if tag.code == code), None)

    def raw(self, code: int) -> bytes | None:
        tag = self.find(code)
        return tag.data if tag else None

    def numbers(self, code: int) -> tuple[int, ...]:
        """Return a tag's values. Each rational gives two numbers, its numerator and its denominator."""
        tag = self.find(code)
        if tag is None:
            return ()
        kind = _FORMATS[tag.type]
        return struct.unpack(f"{self.order}{tag.length * len(kind)}{kind[0]}", tag.data)

    def number(self, code: int, default: int = 0) -> int:
        return next(iter(self.numbers(code)), default)

    def set(self, code: int, type: int, values: bytes | Sequence[int]) -> None:
        if not isinstance(values, bytes):
            values = struct.pack(f"{self.order}{len(values)}{_FORMATS[type][0]}", *values)
        self.tags = [*(tag for tag in self.tags if tag.code != code), Tag(code, type, values)]

    def only(self, codes: Container[int]) -> "Directory":
        """Return a copy that has only the tags and child directories with these codes."""
        children = {code: found for code, found in self.children.items() if code in codes}
        return Directory(self.order, [tag for tag in self.tags if tag.code in codes], children)

    def without(self, codes: Container[int]) -> "Directory":
        present = [*(tag.code for tag in self.tags), *self.children]
        return self.only({code for code in present if code not in codes})


class DirectoryReader:
    """Reads the directories of a TIFF structure. Damaged parts are skipped, and their loss is recorded."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, io.SEEK_END)
        self.order: ByteOrder = "<" if self.bytes_at(0, 2) == b"II" else ">"
        self.is_big = self._number(2, "H") == 43
        self.lost_exif = False
        self.lost_tags: set[int] = set()
        self.has_dangling_link = False
        self._offset, self._count = ("Q", "Q") if self.is_big else ("I", "H")
        self._width = 8 if self.is_big else 4
        self._seen: set[int] = set()

    def chain(self) -> Iterator[Directory]:
        """Yield the top-level directories in order."""
        return self._chain(self._number(self._width, self._offset), 0)

    def bytes_at(self, position: int, size: int) -> bytes:
        if position + size > self.size:
            raise truncated()
        self._file.seek(position)
        return self._file.read(size)

    def _chain(self, offset: int, depth: int) -> Iterator[Directory]:
        is_first = True
        while offset and offset not in self._seen:
            self._seen.add(offset)
            try:
                directory, end = self._directory(offset, depth)
            except FileError:
                if is_first:
                    raise
                self.has_dangling_link = True
                return
            yield directory
            offset, is_first = self._number(end, self._offset) if end + self._width <= self.size else 0, False

    def _directory(self, offset: int, depth: int) -> tuple[Directory, int]:
        count = self._number(offset, self._count)
        if count > _MOST_TAGS or depth > _MAX_DEPTH:
            raise FileError("the file is damaged (its tag directory is invalid)")
        entry = struct.Struct(f"{self.order}HH{self._offset}{self._width}s")
        position = offset + struct.calcsize(self._count)
        directory = Directory(self.order, offset=offset)
        for code, type, length, value in entry.iter_unpack(self.bytes_at(position, count * entry.size)):
            position += entry.size
            if type not in _FORMATS:
                self.lost_tags.update([code] if length else [])
                continue
            size, place = length * _size_of(type), position - self._width
            if size > self._width:
                (place,) = struct.unpack(self.order + self._offset, value)
                if place + size > self.size:
                    self.lost_tags.add(code)
                    continue
                value = self.bytes_at(place, size)
            directory.tags.append(Tag(code, type, value[:size], place))
        pointers = [tag.code for tag in directory.tags if tag.code in _POINTERS or tag.type in _POINTER_TYPES]
        for code in dict.fromkeys(pointers):
            if children := self._children(directory, code, depth + 1):
                directory.children[code] = children
        directory.tags = [tag for tag in directory.tags if tag.code not in pointers]
        return directory, position

    def _children(self, parent: Directory, code: int, depth: int) -> list[Directory]:
        offsets = [int(offset) for offset in parent.numbers(code) if offset > 0]
        if code == SUB_IMAGES:
            return [child for offset in offsets for child in self._chain(offset, depth)]
        try:
            return [self._directory(offset, depth)[0] for offset in offsets[:1]]
        except FileError:
            self.lost_exif = True
            return []

    def _number(self, position: int, kind: str) -> int:
        return struct.unpack(self.order + kind, self.bytes_at(position, struct.calcsize(kind)))[0]


def header(order: ByteOrder, first: int, is_big: bool = False) -> bytes:
    """Return the header of a TIFF structure whose first directory is at offset `first`."""
    mark = b"II" if order == "<" else b"MM"
    if is_big:
        return mark + struct.pack(order + "HHHQ", 43, 8, 0, first)
    return mark + struct.pack(order + "HI", 42, first)


def maker_note(directory: Directory) -> Tag | None:
    return next((exif.find(maker_notes.CODE) for exif in directory.children.get(EXIF, ())), None)


def with_note_in_place(directory: Directory, start: int) -> tuple[Directory, bytes]:
    """Return an updated directory, and the bytes to write at `start` to keep the maker note's offset.

    Only at its original offset is a maker note sure to stay valid, whatever its layout.
    """
    note = maker_note(directory)
    if note is None or not start <= note.position <= _MAX_MAKER_NOTE_OFFSET or len(note.data) <= 8:
        return directory, b""
    exif = directory.children[EXIF][0]
    exif = replace(exif, tags=[tag._replace(stays=tag is note) for tag in exif.tags])
    opening = bytes(note.position - start) + note.data
    return replace(directory, children=directory.children | {EXIF: [exif]}), opening + bytes(len(opening) % 2)


def amended(block: bytes, first: Directory, changes: Directory) -> bytes:
    """Return the EXIF block with a copy of its `first` directory appended, updated with `changes`."""
    order, start = first.order, len(block) + len(block) % 2

    def entries(data: bytes, offset: int) -> list[bytes]:
        (count,) = struct.unpack_from(order + "H", data, offset)
        return [data[at : at + 12] for at in range(offset + 2, offset + 2 + 12 * count, 12)]

    old, new = entries(block, first.offset), pack(changes, start)
    table = {struct.unpack(order + "H", entry[:2]): entry for entry in old + entries(new, 0)}
    link = block[first.offset + 2 + 12 * len(old) :][:4].ljust(4, b"\0")
    rows = [struct.pack(order + "H", len(table)), *(table[code] for code in sorted(table)), link]
    return b"".join([header(order, start + len(new)), block[8:].ljust(start - 8, b"\0"), new, *rows])


def pack(directory: Directory, offset: int, is_big: bool = False, is_last: bool = True) -> bytes:
    """Serialise a directory with its values and children, for writing at the even `offset`.

    Unless `is_last` is set, it links to a next directory that must follow immediately.
    """
    order = directory.order
    word, count, width = ("Q", "Q", 8) if is_big else ("I", "H", 4)
    entry_count = len(directory.tags) + len(directory.children)
    start = offset + struct.calcsize(count) + entry_count * (4 + 2 * width) + width
    heap = bytearray()
    whole = Directory(order, list(directory.tags))
    for code, children in directory.children.items():
        places = []
        for child in children:
            places.append(start + len(heap))
            heap += pack(child, places[-1], is_big, child is children[-1])
        plain = LONG8 if is_big else LONG
        whole.set(code, plain if code in _POINTERS else _POINTER_TYPES[is_big], places)
    table = bytearray(struct.pack(order + count, entry_count))
    for tag in sorted(whole.tags, key=lambda tag: tag.code):
        value = tag.data
        if len(value) > width:
            place = tag.position if tag.stays else start + len(heap)
            if not tag.stays:
                heap += (
                    maker_notes.moved(value, tag.position, place) if tag.code == maker_notes.CODE else value
                )
                heap += bytes(len(value) % 2)
            value = struct.pack(order + word, place)
        table += struct.pack(f"{order}HH{word}{width}s", tag.code, tag.type, tag.length, value)
    return bytes(table + struct.pack(order + word, 0 if is_last else start + len(heap)) + heap)
