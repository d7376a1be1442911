"""Detecting damaged JPEG scans. libjpeg only warns about them, and fills the rest of the image with grey."""

import re
from itertools import pairwise

import imagecodecs
import numpy as np
import simplejpeg

from denoise_cli.files.codecs.jpeg.segments import END_MARK, FIRST_APP, SCAN, Segment, frame_of
from denoise_cli.files.errors import FileError, truncated

_BASELINE, _EXTENDED = 0xC0, 0xC1
_HARMLESS_BYTES = 16  # Some cameras leave stray bytes after a scan, so up to this many are tolerated.
_LEFT_OVER = re.compile(r"(\d+) extraneous bytes before marker 0x(..)")
_BROKEN = ("Corrupt JPEG data", "Premature end", "Inconsistent progression")


def check(data: bytes, segments: list[Segment], has_end: bool = True) -> None:
    """Raise if the scan data ends early, runs on too long, or contains invalid codes."""
    frame = frame_of(segments)
    if frame and not _is_intact(_minimal_stream(data, segments, frame), frame):
        raise FileError("the file is damaged (a part of its picture is missing)") if has_end else truncated()


def has_every_scan(segments: list[Segment], frame: Segment) -> bool:
    """Return whether the scans cover every coefficient of every component down to the last bit.

    Otherwise a file that is cut off between two scans could go unnoticed.
    """
    missing = {(component, index) for component in frame.data[6::3] for index in range(64)}
    for scan in (segment.data for segment in segments if segment.marker == SCAN):
        first, last, bit = (scan[-3], scan[-2], scan[-1] & 15) if frame.marker & 3 == 2 else (0, 63, 0)
        if not bit:
            missing -= {(component, index) for component in scan[1:-3:2] for index in range(first, last + 1)}
    return not missing


def _minimal_stream(data: bytes, segments: list[Segment], frame: Segment) -> bytes:
    """Return the file without anything that causes harmless warnings, as the decoder stops at the first."""
    parts = [data[:2]]
    for segment, following in pairwise([*segments, Segment(0, b"", len(data) + 4)]):
        if segment.marker == SCAN:
            if frame.marker in (_BASELINE, _EXTENDED):  # Some phones leave these fields at 0.
                segment = segment._replace(data=segment.data[:-3] + b"\0\x3f\0")
            coded = data[segment.end : following.start - (4 if following.data else 2)]
            parts += [segment.packed(), coded.rstrip(b"\xff")]  # Fill bytes may precede any marker.
        elif segment.data and segment.marker < FIRST_APP:
            parts.append(segment.packed())
    return b"".join([*parts, END_MARK])


def _is_intact(bare: bytes, frame: Segment) -> bool:
    try:
        colors = "cmyk" if frame.data[5] == 4 else "gray"
        if frame.data[0] == 8 and frame.marker & 3 != 3:
            simplejpeg.decode_jpeg(bare, colors, min_height=1, min_width=1, strict=True)
            return True
    except ValueError as error:
        if left_over := _LEFT_OVER.search(str(error)):
            count, is_last = int(left_over[1]), left_over[2] == END_MARK[1:].hex()
            # A decoder that has lost synchronisation also finishes early, but it leaves data that is not
            # padding.
            tail = bare[-2 - count : -2].rstrip(b"\0\xff")
            return (len(tail) if is_last else count) <= _HARMLESS_BYTES
        if any(words in str(error) for words in _BROKEN):
            return False
    # The strict decoder does not support this kind of JPEG. A truncated scan is detected instead by appending
    # bytes and checking whether the decoded image changes.
    padded = bare[:-2] + b"\x5a" * 64 + END_MARK
    return frame.marker > 0xC8 or np.array_equal(*map(imagecodecs.jpeg8_decode, (bare, padded)))
