"""The data that phones append to a JPEG or HEIC file."""

import re

# This matches the offset of Samsung's motion photo video, which counts from the start of the file.
_SAMSUNG_VIDEO = re.compile(rb"(?<=MotionPhoto_Datampv2)....", re.DOTALL)


def moved(trailer: bytes, old: int, new: int) -> bytes:
    """Return a trailer with its offsets corrected for a move from `old` to `new`.

    Nearly all trailers count from the end of the file, and so need no change.
    """

    def shifted(found: re.Match[bytes]) -> bytes:
        offset = int.from_bytes(found[0])
        return (offset + new - old).to_bytes(4) if old <= offset < old + len(trailer) else found[0]

    return _SAMSUNG_VIDEO.sub(shifted, trailer)
