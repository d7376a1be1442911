"""Relocating maker notes, many of which hold offsets from the start of the EXIF block or the TIFF file."""

import struct

CODE = 37500

_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4), 1))
_LONGEST_HEADER, _ENTRY_BYTES = 32, 12
_FOOTERS = {b"II*\0": "<", b"MM\0*": ">"}  # Canon ends its note with the note's own offset.


def moved(note: bytes, old: int, new: int) -> bytes:
    """Return a note with its offsets corrected for a move from `old` to `new`.

    A note whose offsets count from its own start is returned unchanged.
    """
    for start in range(0, _LONGEST_HEADER + 1, 2):
        for order in "<>":
            if (fields := _offset_fields(note, old, start, order)) and new + len(note) < 2**32:
                patched = bytearray(note)
                for at, offset in fields.items():
                    struct.pack_into(order + "I", patched, at, offset + new - old)
                if _FOOTERS.get(note[-8:-4]) == order and note[-4:] == struct.pack(order + "I", old):
                    patched[-4:] = struct.pack(order + "I", new)
                return bytes(patched)
    return note


def _offset_fields(note: bytes, position: int, start: int, order: str) -> dict[int, int]:
    """Map the position of each offset field in the directory at `start` to the offset that it holds.

    The result is empty if there is no valid directory there, or if an offset points before the directory's
    end.
    """
    count = int.from_bytes(note[start : start + 2], "little" if order == "<" else "big")
    end = start + 2 + count * _ENTRY_BYTES
    if end > len(note):
        return {}
    fields = {}
    for at in range(start + 2, end, _ENTRY_BYTES):
        code, type, length, offset = struct.unpack_from(order + "HHII", note, at)
        if type not in _SIZES and (code or type):
            return {}
        if (size := length * _SIZES.get(type, 0)) > 4 and offset + size <= position + len(note):
            if offset < position + end:
                return {}
            fields[at + 8] = offset
    return fields
