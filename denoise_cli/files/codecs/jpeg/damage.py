"""Telling a damaged scan from a whole one. libjpeg only warns, and fills the rest with grey."""

import re
from itertools import pairwise

import imagecodecs
import numpy as np
import simplejpeg

from denoise_cli.files.codecs.jpeg.segments import END_MARK, FIRST_APP, SCAN, Segment, frame_of
from denoise_cli.files.errors import FileError, truncated

_BASELINE, _EXTENDED = 0xC0, 0xC1
_HARMLESS_BYTES = 16  # that some cameras leave between a scan and the next marker
_LEFT_OVER = re.compile(r"(\d+) extraneous bytes before marker 0x(..)")
_BROKEN = ("Corrupt JPEG data", "Premature end", "Inconsistent progression")


def check(data: bytes, segments: list[Segment], has_end: bool = True) -> None:
    """Raise if the picture's data ends early, runs over, or holds codes that mean nothing."""
    frame = frame_of(segments)
    if frame and not _is_whole(_bare(data, segments, frame), frame):
        raise FileError("the file is damaged (a part of its picture is missing)") if has_end else truncated()


def has_every_scan(segments: list[Segment], frame: Segment) -> bool:
    """Whether each component has come to its last bit. Between two scans, a file can end unnoticed."""
    missing = {(component, index) for component in frame.data[6::3] for index in range(64)}
    for scan in (segment.data for segment in segments if segment.marker == SCAN):
        first, last, bit = (scan[-3], scan[-2], scan[-1] & 15) if frame.marker & 3 == 2 else (0, 63, 0)
        if not bit:
            missing -= {(component, index) for component in scan[1:-3:2] for index in range(first, last + 1)}
    return not missing


def _bare(data: bytes, segments: list[Segment], frame: Segment) -> bytes:
    """Without what is harmless to warn of, since the decoder stops at its first warning."""
    parts = [data[:2]]
    for segment, following in pairwise([*segments, Segment(0, b"", len(data) + 4)]):
        if segment.marker == SCAN:
            if frame.marker in (_BASELINE, _EXTENDED):  # Some phones leave these fields at 0.
                segment = segment._replace(data=segment.data[:-3] + b"\0\x3f\0")
            coded = data[segment.end : following.start - (4 if following.data else 2)]
            parts += [segment.packed(), coded.rstrip(b"\xff")]  # Any marker may follow fill bytes.
        elif segment.data and segment.marker < FIRST_APP:
            parts.append(segment.packed())
    return b"".join([*parts, END_MARK])


def _is_whole(bare: bytes, frame: Segment) -> bool:
    try:
        colors = "cmyk" if frame.data[5] == 4 else "gray"
        if frame.data[0] == 8 and frame.marker & 3 != 3:
            simplejpeg.decode_jpeg(bare, colors, min_height=1, min_width=1, strict=True)
            return True
    except ValueError as error:
        if left_over := _LEFT_OVER.search(str(error)):
            count, is_last = int(left_over[1]), left_over[2] == END_MARK[1:].hex()
            # A decoder that is out of step finishes early too, and leaves data that is no padding.
            tail = bare[-2 - count : -2].rstrip(b"\0\xff")
            return (len(tail) if is_last else count) <= _HARMLESS_BYTES
        if any(words in str(error) for words in _BROKEN):
            return False
    # The strict decoder does not take this kind. A scan that ends early is then known by reading on.
    padded = bare[:-2] + b"\x5a" * 64 + END_MARK
    return frame.marker > 0xC8 or np.array_equal(*map(imagecodecs.jpeg8_decode, (bare, padded)))
