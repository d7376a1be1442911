"""What phones append to a JPEG or a HEIC."""

import re

_SAMSUNG_VIDEO = re.compile(rb"(?<=MotionPhoto_Datampv2)....", re.DOTALL)  # counted from the file's start


def moved(trailer: bytes, old: int, new: int) -> bytes:
    """A trailer that began at `old`, fit to begin at `new`. Nearly all count from the file's end."""

    def shifted(found: re.Match[bytes]) -> bytes:
        offset = int.from_bytes(found[0])
        return (offset + new - old).to_bytes(4) if old <= offset < old + len(trailer) else found[0]

    return _SAMSUNG_VIDEO.sub(shifted, trailer)
