"""GIF. Pillow encodes the frames, but the file is assembled here, as its writer merges identical frames."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from PIL import GifImagePlugin, Image

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.pillow import frames_of
from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.metadata import xmp
from denoise_cli.files.metadata.record import Metadata, decoded_text
from denoise_cli.files.picture import Picture, Plane, plane_of

_IMAGE, _EXTENSION, _END = b",", b"!", b";"
_COMMENT, _APPLICATION = b"!\xfe", b"!\xff\x0b"
_LOOP = _APPLICATION + b"NETSCAPE2.0\x03\x01"
_ICC = _APPLICATION + b"ICCRGBG1012"
_XMP = _APPLICATION + b"XMP DataXMP"
_SIGNATURE = _APPLICATION + b"C2PA_GIF"
# XMP is stored without sub-block lengths. A reader that parses it as sub-blocks anyway lands somewhere in
# this descending trailer, which leads it to the end of the block.
_XMP_TRAILER = bytes([1, *range(255, -1, -1), 0])
_KEEP, _CLEAR = 1, 2


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    if len(data) < 13:
        raise truncated()
    width, height = struct.unpack_from("<HH", data, 6)
    limit.check(width or 1, height or 1)
    blocks = list(_blocks(data))
    images = [block for block in blocks if block.startswith(_IMAGE)]
    areas = [struct.unpack_from("<4H", image, 1) for image in images]
    for left, top, wide, high in areas:  # Pillow enlarges the canvas if a frame extends beyond it.
        width, height = max(width, left + wide), max(height, top + high)
    limit.check(width, height, len(areas))

    palettes = [
        data[13 : 13 + _palette_bytes(data[10])],
        *(image[10 : 10 + _palette_bytes(image[9])] for image in images),
    ]
    is_grey = all(palette[::3] == palette[1::3] == palette[2::3] for palette in palettes) and _ICC not in data

    def content(start: bytes) -> bytes:
        return next((block[len(start) :] for block in blocks if block.startswith(start)), b"")

    def planes() -> Iterator[Plane]:
        image = GifImagePlugin.GifImageFile(io.BytesIO(data))
        mode = ("L" if is_grey else "RGB") + ("A" if "transparency" in image.info else "")
        for plane in frames_of(image, mode, len(areas)):
            yield _on_canvas(plane, width, height)

    known = _LOOP, _ICC, _XMP, _SIGNATURE
    others = [block for block in blocks if block.startswith(_APPLICATION) and not block.startswith(known)]
    metadata = Metadata(
        icc=_join_sub_blocks(content(_ICC)) or None,
        xmp=content(_XMP)[: -len(_XMP_TRAILER)] or None,
        comment=decoded_text(_join_sub_blocks(content(_COMMENT))) or None,
        native_only=("private blocks",) * bool(others),
    )
    # A GIF's loop count excludes the first play.
    repeats = int.from_bytes(content(_LOOP)[:2], "little")
    plays = (repeats and repeats + 1) if content(_LOOP) else 1
    return Picture(
        "gif",
        len(areas),
        planes,
        metadata,
        plays=plays if len(areas) > 1 else None,
        losses=[xmp.SIGNATURE_LOSS] * bool(content(_SIGNATURE)),
        original=data,
        native=others,
    )


def _on_canvas(plane: Plane, width: int, height: int) -> Plane:
    if plane.size == (width, height):
        return plane
    padding = [(0, height - plane.size[1]), (0, width - plane.size[0])]
    return plane_of(
        np.pad(np.atleast_3d(plane.samples()), [*padding, (0, 0)]), milliseconds=plane.milliseconds
    )


def _palette_bytes(flags: int) -> int:
    return 6 << (flags & 7) if flags & 0x80 else 0


def _blocks(data: bytes) -> Iterator[bytes]:
    position = 13 + _palette_bytes(data[10])
    try:
        while (kind := bytes([data[position]])) != _END:
            start = position
            if kind not in (_IMAGE, _EXTENSION):
                position += 1
                continue
            position += 2 if kind == _EXTENSION else 11 + _palette_bytes(data[position + 9])
            while data[position]:
                position += 1 + data[position]
            position += 1
            yield data[start:position]
    except IndexError:
        raise truncated() from None
    if data.startswith(_EXTENSION + b"\xf9", position + 1):  # `ffmpeg -f image2pipe` writes such files.
        raise FileError("it has frames after its end mark; write it with `ffmpeg -f gif`, or use Y4M")


def _join_sub_blocks(blocks: bytes) -> bytes:
    parts, position = [], 0
    while position < len(blocks):
        parts.append(blocks[position + 1 : position + 1 + blocks[position]])
        position += 1 + blocks[position]
    return b"".join(parts)


def _sub_blocks(data: bytes) -> bytes:
    parts = (data[start : start + 255] for start in range(0, len(data), 255))
    return b"".join(bytes([len(part)]) + part for part in parts) + b"\0"


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    # Few viewers honour an ICC profile in a GIF, so one is kept only if the source is a GIF.
    metadata = ("xmp", "comment", "icc") if picture.format == "gif" else ("xmp", "comment")
    return Capacity("GIF", alpha="binary", metadata=metadata, animation=True, longest_side=65535)


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    elapsed, ticks = 0.0, 0
    for index, plane in enumerate(picture.planes()):
        # Even an opaque frame must be cleared after display, in case the next frame has transparency.
        frame, transparent = _indexed(plane, picture.plane_count > 1 and plane.alpha is not None, options)
        if index == 0:
            screen = struct.pack("<HHBBB", *plane.size, 0xF7, transparent or 0, 0)
            target.writelines([b"GIF89a", screen, bytes(frame.getpalette() or []), *_extensions(picture)])
            target.writelines(
                picture.native if isinstance(picture.native, list) and not options.strip else []
            )
        settings = {} if transparent is None else {"transparency": transparent}
        if picture.plays is not None:
            # The running total is rounded instead of each delay, so that the average frame rate is preserved.
            elapsed += plane.milliseconds
            delay = min(round(elapsed / 10) - ticks, 65535)
            ticks += delay
            settings |= {"duration": 10 * delay, "disposal": _KEEP if transparent is None else _CLEAR}
        target.writelines(GifImagePlugin.getdata(frame, (0, 0), include_color_table=index > 0, **settings))
    target.write(_END)


def _extensions(picture: Picture) -> Iterator[bytes]:
    metadata = picture.metadata
    if picture.plays not in (None, 1):
        yield _LOOP + struct.pack("<HB", min(picture.plays - 1, 65535) if picture.plays else 0, 0)
    if metadata.icc:
        yield _ICC + _sub_blocks(metadata.icc)
    if metadata.xmp:
        yield _XMP + metadata.xmp.replace(b"\0", b"") + _XMP_TRAILER
    if metadata.comment:
        yield _COMMENT + _sub_blocks(metadata.comment.encode())


def _indexed(plane: Plane, may_hide: bool, options: Options) -> tuple[Image.Image, int | None]:
    """Return the frame with its own palette, and its transparent index. Dithering is off: it adds noise."""
    shown = np.ones(plane.pixels.shape[:2], bool) if plane.alpha is None else plane.alpha > 0
    transparent = 255 if may_hide or not shown.all() else None
    room = transparent or 256
    indexes = np.full(shown.shape, 255, np.uint8)
    palette: list[int] = []
    if shown.any():
        visible = Image.fromarray(plane.pixels[shown][None]).convert("RGB")
        if visible.getcolors(room) is None:
            options.warn(f"GIF cannot hold more than 256 colours: the result was reduced to {room}")
        reduced = visible.quantize(room, Image.Quantize.MEDIANCUT, dither=Image.Dither.NONE)
        indexes[shown], palette = np.asarray(reduced)[0], reduced.getpalette() or []
    frame = Image.fromarray(indexes)
    frame.putpalette(bytes(palette).ljust(768, b"\0"))
    return frame, transparent
