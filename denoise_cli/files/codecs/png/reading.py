"""Reading PNG. libpng decodes; the frames of an animation are laid over each other here, at full depth."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.contract import PixelLimit
from denoise_cli.files.codecs.png.chunks import (
    COLOR_CHUNKS,
    FRAME_CONTROL,
    HEADER,
    SIGNATURE,
    Chunk,
    Native,
    metadata_of,
    split,
)
from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.metadata import xmp
from denoise_cli.files.picture import Picture, Plane, plane_of

_GREY, _PALETTE = 0, 3
_CLEAR, _RESTORE = 1, 2
_DEFLATE_BEST_RATIO = 1032
# By their names these may not be copied to changed pixels, but they stay true.
_STILL_TRUE = (*COLOR_CHUNKS, b"bKGD", b"sPLT", b"tIME", b"sCAL", b"pCAL", b"sTER")
_OF_THE_CODING = {b"IHDR", b"PLTE", b"IDAT", b"tRNS", b"hIST", b"acTL", b"fcTL", b"fdAT", b"iDOT"}


@dataclass
class _Frame:
    width: int
    height: int
    left: int = 0
    top: int = 0
    milliseconds: float | None = None
    """None for a still image, which an animation may have as its poster."""
    disposal: int = 0
    blends: bool = False
    data: list[bytes | memoryview] = field(default_factory=list)


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    start = file.read(16 + HEADER.size)
    if len(start) < 16 + HEADER.size:
        raise truncated()
    width, height, bits, color_type, *_ = HEADER.unpack(start[16:])
    limit.check(width, height)
    file.seek(0)
    data = file.read()
    if width * height * bits > 8 * _DEFLATE_BEST_RATIO * len(data):
        raise truncated()
    checked = list(split(data))
    chunks = [chunk for chunk, is_sound in checked if is_sound]
    found = {chunk.kind: chunk.data for chunk in chunks}
    frames = _frames(chunks, width, height, is_animated=b"acTL" in found)
    limit.check(width, height, len(frames))
    has_poster = len(frames) > 1 and frames[0].milliseconds is None
    plays = None
    if b"acTL" in found:
        count, plays = struct.unpack(">II", found[b"acTL"])
        if len(frames) - has_poster < count:
            raise truncated()
    palette = [Chunk(kind, found[kind]) for kind in (b"PLTE", b"tRNS") if kind in found]

    def decode(frame: _Frame) -> np.ndarray:
        header = Chunk(b"IHDR", struct.pack(">II", frame.width, frame.height) + start[24:])
        parts = [header, *palette, *(Chunk(b"IDAT", part) for part in frame.data), Chunk(b"IEND", b"")]
        return imagecodecs.png_decode(b"".join([SIGNATURE, *(part.packed() for part in parts)]))

    def planes() -> Iterator[Plane]:
        canvas = None
        for frame in frames:
            if frame.milliseconds is None:
                yield plane_of(imagecodecs.png_decode(data) if plays is None else decode(frame))
                continue
            samples = np.atleast_3d(decode(frame))
            if canvas is None:
                canvas = np.zeros((height, width, samples.shape[2]), samples.dtype)
            yield plane_of(_shown(canvas, frame, samples), milliseconds=frame.milliseconds)

    end = len(SIGNATURE) + sum(12 + len(chunk.data) for chunk, _ in checked) + 12
    native = replace(_native(chunks, bits, color_type, is_still=plays is None), trailer=data[end:])
    attachments = ("the data after the picture",) * bool(native.trailer.strip(b"\0\r\n "))
    return Picture(
        "png",
        len(frames),
        planes,
        replace(metadata_of(native.chunks), attachments=attachments).with_dpi_from_exif(),
        plays=plays,
        previews=frozenset([0] if has_poster else []),
        losses=["damaged metadata was dropped"] * (len(chunks) < len(checked)) + _losses(chunks, native),
        native=native,
    )


def _losses(chunks: list[Chunk], native: Native) -> list[str]:
    dropped = {chunk.kind for chunk in chunks} - {chunk.kind for chunk in native.chunks} - _OF_THE_CODING
    return [
        xmp.SIGNATURE_LOSS
        if kind == b"caBX"
        else f"the {kind.decode('latin-1')} chunk was dropped: it is marked as tied to the old pixels"
        for kind in sorted(dropped)
    ]


def _frames(chunks: list[Chunk], width: int, height: int, is_animated: bool) -> list[_Frame]:
    frames = [_Frame(width, height)]
    for kind, data in chunks:
        if kind == b"fcTL" and is_animated:
            _, wide, high, left, top, delay, ticks, disposal, blend = FRAME_CONTROL.unpack(data)
            if left + wide > width or top + high > height:
                raise FileError("the file is damaged (a frame lies outside the picture)")
            frames.append(_Frame(wide, high, left, top, 1000 * delay / (ticks or 100), disposal, bool(blend)))
        elif kind == b"IDAT" or (kind == b"fdAT" and is_animated):
            frames[-1].data.append(data if kind == b"IDAT" else data[4:])
    if not any(frame.data for frame in frames):
        raise truncated()
    return [frame for frame in frames if frame.data]


def _shown(canvas: np.ndarray, frame: _Frame, samples: np.ndarray) -> np.ndarray:
    """The whole picture while a frame is on show. `canvas` is left as the next frame finds it."""
    place = np.s_[frame.top : frame.top + frame.height, frame.left : frame.left + frame.width]
    shown = canvas.copy()
    shown[place] = _over(samples, canvas[place]) if frame.blends and samples.shape[2] in (2, 4) else samples
    if frame.disposal != _RESTORE:
        canvas[place] = 0 if frame.disposal == _CLEAR else shown[place]
    return shown


def _over(front: np.ndarray, back: np.ndarray) -> np.ndarray:
    opaque = np.float32(np.iinfo(front.dtype).max)
    front_share = front[..., -1:] / opaque
    back_share = back[..., -1:] / opaque * (1 - front_share)
    total = front_share + back_share
    colors = (front[..., :-1] * front_share + back[..., :-1] * back_share) / np.maximum(total, 1e-12)
    return np.rint(np.dstack([colors, total * opaque]))


def _native(chunks: list[Chunk], bits: int, color_type: int, is_still: bool) -> Native:
    found = {chunk.kind: chunk.data for chunk in chunks}
    transparency = found.get(b"tRNS")
    key = None
    if transparency and is_still and len(transparency) == {_GREY: 2, 2: 6}.get(color_type):
        key = tuple(int(value) % 2**bits for value in np.frombuffer(transparency, ">u2"))
    gains_alpha = transparency is not None and key is None
    kept = []
    for kind, data in chunks:
        if kind == b"bKGD" and color_type == _PALETTE:
            entry = 3 * int.from_bytes(data)
            data = np.frombuffer(found.get(b"PLTE", b""), np.uint8)[entry : entry + 3].astype(">u2").tobytes()
        elif kind == b"sBIT" and gains_alpha:
            data = bytes(data) + bytes([max(bits, 8)])
        elif kind == b"iTXt":
            data = xmp.without_signature(bytes(data))
        if kind in _STILL_TRUE or (kind[:1].islower() and kind[3:].islower()):
            kept.append(Chunk(kind, data))
    low_bits = bits if bits < 8 and color_type == _GREY and not gains_alpha else None
    return Native(kept, low_bits, key, chunks if is_still and color_type == _PALETTE else None)
