"""AVIF. Still pictures go through imagecodecs, for 10 and 12 bits; animations and metadata through Pillow."""

import io
import struct
from collections.abc import Iterator
from typing import BinaryIO

import imagecodecs
from PIL import AvifImagePlugin, Image

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.pillow import frames_of
from denoise_cli.files.color import to_rgb
from denoise_cli.files.errors import blamed_on
from denoise_cli.files.metadata import boxes
from denoise_cli.files.metadata.record import Metadata, bare_exif, unusual_cicp
from denoise_cli.files.picture import Picture, Plane, plane_of

DEFAULT_QUALITY = 90

_LOSSLESS = 100
_SPEED = 8
_IDENTITY_MATRIX = 0
_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20

AvifImagePlugin.DEFAULT_MAX_THREADS = 1


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    boxes.check_whole(data)
    properties = boxes.primary_properties(data)
    for kind, content in properties:
        if kind == b"ispe":
            limit.check(*struct.unpack_from(">II", content, 4))
    image = AvifImagePlugin.AvifImageFile(io.BytesIO(data))
    count = image.n_frames
    limit.check(*image.size, count)
    flags = next((content[2] for kind, content in properties if kind == b"av1C"), 0)
    top = None if not flags & _HIGH_DEPTH else 4095 if flags & _TWELVE_BITS else 1023
    colors = next(
        (content for kind, content in properties if (kind, content[:4]) == (b"colr", b"nclx")), None
    )
    primaries, transfer, matrix = struct.unpack_from(">3H", colors, 4) if colors else (2, 2, 2)

    def planes() -> Iterator[Plane]:
        if count > 1:
            return frames_of(AvifImagePlugin.AvifImageFile(io.BytesIO(data)), image.mode, count)
        return iter([plane_of(imagecodecs.avif_decode(data, 0, numthreads=1), top=top)])

    warnings = []
    if count > 1 and top:
        warnings.append(f"the animation's depth was reduced from {top.bit_length()} to 8 bits")
    if b"tmap" in data[: int.from_bytes(data[:4])]:
        warnings.append("the HDR gain map was dropped")
    if any(kind == b"clap" for kind, _ in properties):
        warnings.append("the crop that the file asks for was dropped: the whole picture is shown")
    info = image.info
    metadata = Metadata(
        bare_exif(info.get("exif")),
        info.get("icc_profile"),
        info.get("xmp"),
        cicp=unusual_cicp(primaries, transfer),
    )
    plays = boxes.plays(data) if count > 1 else None
    is_lossy = matrix != _IDENTITY_MATRIX
    return Picture("avif", count, planes, metadata.with_dpi_from_exif(), warnings, plays, is_lossy=is_lossy)


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    whites = (255, 1023, 4095) if picture.plane_count == 1 else (255,)
    metadata = ("exif", "icc", "xmp", "dpi", "cicp")
    return Capacity("AVIF", whites, metadata=metadata, animation=True, longest_side=32768)


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    metadata, quality = picture.metadata.with_dpi_in_exif(), options.quality
    if quality is None:
        quality = _LOSSLESS if picture.format == "avif" and not picture.is_lossy else DEFAULT_QUALITY
    planes = list(picture.planes())
    with blamed_on("cannot be encoded as AVIF"):
        if len(planes) == 1:
            coded = boxes.with_metadata(_still(planes[0], quality), metadata)
        else:
            coded = boxes.with_plays(_animation(planes, quality, metadata), picture.plays or 0)
    target.write(boxes.with_cicp(coded, metadata.cicp or (1, 13)))


def _still(plane: Plane, quality: int) -> bytes:
    if plane.model == "grey" and plane.alpha is None and plane.white == 255 and quality < _LOSSLESS:
        buffer = io.BytesIO()  # imagecodecs codes grey without loss, whatever the quality.
        Image.fromarray(plane.pixels).save(buffer, "AVIF", quality=quality, speed=_SPEED)
        return buffer.getvalue()
    return imagecodecs.avif_encode(
        plane.samples(),
        quality,
        speed=_SPEED,
        bitspersample=plane.white.bit_length(),
        pixelformat="yuv444" if plane.model == "rgb" else None,
        numthreads=1,
    )


def _animation(planes: list[Plane], quality: int, metadata: Metadata) -> bytes:
    first, *rest = (
        Image.fromarray((to_rgb(plane) if plane.model == "grey" else plane).samples()) for plane in planes
    )
    buffer = io.BytesIO()
    first.save(
        buffer,
        "AVIF",
        save_all=True,
        append_images=rest,
        duration=[round(plane.milliseconds) for plane in planes],
        quality=quality,
        speed=_SPEED,
        subsampling="4:4:4",
        advanced={"alpha:lossless": "1"},
        exif=metadata.exif or b"",
        icc_profile=metadata.icc,
        xmp=metadata.xmp,
    )
    return buffer.getvalue()
