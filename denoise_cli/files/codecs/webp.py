"""WebP. Frames are coded one by one and wrapped here, as libwebp's own animator merges and alters them."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.errors import FileError, blamed_on, truncated
from denoise_cli.files.metadata import xmp
from denoise_cli.files.metadata.record import Metadata, bare_exif
from denoise_cli.files.picture import Picture, Plane, plane_of

DEFAULT_QUALITY = 95

_HAS_ICC, _HAS_ALPHA, _HAS_EXIF, _HAS_XMP, _IS_ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02
_FRAME_HEADER_BYTES = 16
_NO_BLENDING = b"\2"
_LOSSLESS_EFFORT = 50
_KNOWN = (b"VP8X", b"VP8 ", b"VP8L", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP ", b"C2PA")


@dataclass(frozen=True)
class _Native:
    bytes_a_pixel: float = 0
    """Of those that are coded: a frame may cover only a part of the picture."""
    background: bytes = bytes(4)
    other_chunks: list[bytes] = field(default_factory=list)


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    end = 8 + int.from_bytes(data[4:8], "little")
    if end > len(data):
        raise truncated()
    chunks = list(_chunks(memoryview(data)[12:end]))
    found = dict(chunks)
    frames = [dict(_chunks(frame[_FRAME_HEADER_BYTES:])) for kind, frame in chunks if kind == b"ANMF"]
    limit.check(*_size(found), len(frames) or 1)

    def planes() -> Iterator[Plane]:
        if not frames:
            yield plane_of(imagecodecs.webp_decode(data))
            return
        from PIL.WebPImagePlugin import WebPImageFile

        from denoise_cli.files.codecs.pillow import frames_of

        image = WebPImageFile(io.BytesIO(data))
        yield from frames_of(image, image.mode, len(frames))

    coded = [
        (len(it), _size(dict(_chunks(it[_FRAME_HEADER_BYTES:])))) for kind, it in chunks if kind == b"ANMF"
    ]
    coded = coded or [(sum(len(found.get(kind, b"")) for kind in (b"VP8 ", b"ALPH")), _size(found))]
    others = [_chunk(kind, content) for kind, content in chunks if kind not in _KNOWN]
    native = _Native(
        sum(size for size, _ in coded) / max(sum(wide * high for _, (wide, high) in coded), 1),
        bytes(found.get(b"ANIM", bytes(4))[:4]),
        others,
    )
    icc, packet = (bytes(found.get(kind, b"")) or None for kind in (b"ICCP", b"XMP "))
    is_lossy = any(b"VP8 " in frame for frame in frames or [found])
    return Picture(
        "webp",
        len(frames) or 1,
        planes,
        Metadata(
            bare_exif(found.get(b"EXIF")), icc, packet, native_only=("private chunks",) * bool(others)
        ).with_dpi_from_exif(),
        plays=int.from_bytes(found[b"ANIM"][4:6], "little") if frames else None,
        is_lossy=is_lossy,
        losses=[xmp.SIGNATURE_LOSS] * (b"C2PA" in found)
        + ["the data after the picture was dropped"] * bool(data[end:].strip(b"\0")),
        original=data,
        native=native,
    )


def _chunks(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    position = 0
    while position + 8 <= len(data):
        kind, size = struct.unpack_from("<4sI", data, position)
        if position + 8 + size > len(data):
            raise truncated()
        yield kind, data[position + 8 : position + 8 + size]
        position += 8 + size + size % 2


def _size(found: dict[bytes, memoryview]) -> tuple[int, int]:
    if extended := found.get(b"VP8X"):
        return 1 + int.from_bytes(extended[4:7], "little"), 1 + int.from_bytes(extended[7:10], "little")
    if lossless := found.get(b"VP8L"):
        bits = int.from_bytes(lossless[1:5], "little")
        return 1 + (bits & 0x3FFF), 1 + (bits >> 14 & 0x3FFF)
    if lossy := found.get(b"VP8 "):
        width, height = struct.unpack_from("<HH", lossy, 6)
        return width & 0x3FFF, height & 0x3FFF
    raise FileError("the file is damaged (it has no picture)")


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    metadata = ("exif", "icc", "xmp", "dpi")
    return Capacity("WebP", models=("rgb",), metadata=metadata, animation=True, longest_side=16383)


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    metadata, quality = picture.metadata.with_dpi_in_exif(), _quality(picture, options)
    native = picture.native if isinstance(picture.native, _Native) else _Native()
    flags = _HAS_ICC * bool(metadata.icc) | _HAS_EXIF * bool(metadata.exif) | _HAS_XMP * bool(metadata.xmp)
    body = [_chunk(b"ICCP", metadata.icc)]
    if picture.plays is not None:
        flags |= _IS_ANIMATED
        body.append(_chunk(b"ANIM", struct.pack("<4sH", native.background, min(picture.plays, 65535))))
    for plane in picture.planes():
        size = b"".join((side - 1).to_bytes(3, "little") for side in plane.size)
        if quality is None:
            coded = _encoded(plane.samples(), None)
        else:
            budget = options.budget(native.bytes_a_pixel * plane.size[0] * plane.size[1], quality)
            coded = budget.fit_image(plane.samples(), _encoded)
        flags |= _HAS_ALPHA * bool(plane.alpha is not None and plane.alpha.min() < 255)
        if picture.plays is not None:
            duration = min(round(plane.milliseconds), 2**24 - 1).to_bytes(3, "little")
            coded = _chunk(b"ANMF", bytes(6) + size + duration + _NO_BLENDING + coded)
        body.append(coded)
    body += [_chunk(b"EXIF", metadata.exif), _chunk(b"XMP ", metadata.xmp)]
    others = [] if options.strip else native.other_chunks
    body += others
    if flags or others:
        body.insert(0, _chunk(b"VP8X", struct.pack("<I", flags) + size))
    target.writelines([b"RIFF", struct.pack("<I", 4 + sum(map(len, body))), b"WEBP", *body])


def _quality(picture: Picture, options: Options) -> int | None:
    """None for lossless."""
    if picture.format == "webp" and not picture.is_lossy:
        if options.quality is not None:
            options.warn("a lossless WebP stays lossless: --quality was not used")
        return None
    return DEFAULT_QUALITY if options.quality is None and picture.is_lossy else options.quality


def _encoded(samples: np.ndarray, quality: int | None) -> bytes:
    """The chunks that hold one frame's pixels."""
    with blamed_on("cannot be encoded as WebP"):
        level = _LOSSLESS_EFFORT if quality is None else quality
        whole = imagecodecs.webp_encode(samples, level, lossless=quality is None, numthreads=1)
    return b"".join(_chunk(kind, data) for kind, data in _chunks(memoryview(whole)[12:]) if kind != b"VP8X")


def _chunk(kind: bytes, data: bytes | memoryview | None) -> bytes:
    return b"".join([kind, struct.pack("<I", len(data)), data, bytes(len(data) % 2)]) if data else b""
