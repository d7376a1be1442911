"""Reading and setting the details of an animated AVIF's tracks that the codec libraries do not expose."""

import struct

from denoise_cli.files.metadata.boxes import content, find

_FOREVER = 2**64 - 1
_PICTURES = (b"pict", b"vide")


def side_tracks(data: bytes) -> list[str]:
    """Return the names of the tracks that hold neither the frames nor their alpha, for use in a warning."""
    names, has_frames = [], False
    for box in find(data, b"moov/trak"):
        track = data[box.start : box.end]
        handler = content(track, b"mdia/hdlr")[8:12]
        if handler in _PICTURES and not has_frames and not find(track, b"tref/auxl"):
            has_frames = True
        elif b"auxiliary:alpha" not in track:
            names.append("the sound" if handler == b"soun" else "a depth map or other further track")
    return list(dict.fromkeys(names))


def plays(data: bytes) -> int:
    """Return how many times an animation plays, or 0 for forever, from its total and single durations."""
    edits, track = content(data, b"moov/trak/edts/elst"), content(data, b"moov/trak/tkhd")
    if not edits:
        return 0
    if not edits[3] & 1:
        return 1
    one_run = int.from_bytes(edits[8 : 16 if edits[0] else 12])
    total = track[28:36] if track[0] else track[20:24]
    count = -(-int.from_bytes(total) // max(one_run, 1))
    return 0 if not total.strip(b"\xff") or count >= 2**31 else count


def with_plays(data: bytes, count: int) -> bytes:
    """Make an animation from libavif play `count` times, and clear its timestamps to make it reproducible."""
    patched = bytearray(data)
    total = count * int.from_bytes(content(data, b"moov/trak/edts/elst")[8:16]) or _FOREVER
    for path, duration_at in ((b"moov/mvhd", 24), (b"moov/trak/tkhd", 28), (b"moov/trak/mdia/mdhd", None)):
        for box in find(data, path):
            struct.pack_into(">QQ", patched, box.start + 4, 0, 0)
            if duration_at:
                struct.pack_into(">Q", patched, box.start + duration_at, total)
    for box in find(data, b"moov/trak/edts/elst"):
        patched[box.start + 3] = count != 1
    return bytes(patched)


def with_cicp(data: bytes, cicp: tuple[int, int]) -> bytes:
    """Set these primaries and this transfer curve in the still picture and in every track."""
    patched, end = bytearray(data), find(data, b"mdat")[0].start
    position = 0
    while (position := data.find(b"\0\0\0\x13colrnclx", position, end)) >= 0:
        position += 12
        struct.pack_into(">HH", patched, position, *cicp)
    return bytes(patched)
