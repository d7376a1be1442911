"""AVIF. Still pictures go through imagecodecs, for 10 and 12 bits; animations and metadata through Pillow."""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import AvifImagePlugin, Image

from denoise_cli.files.codecs import av1
from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.pillow import frames_of
from denoise_cli.files.color import to_rgb
from denoise_cli.files.errors import blamed_on
from denoise_cli.files.metadata import grafting, tracks, xmp
from denoise_cli.files.metadata.items import Container, Item
from denoise_cli.files.metadata.record import ORIENTATION, Metadata, bare_exif, unusual_cicp
from denoise_cli.files.picture import Picture, Plane, plane_of

DEFAULT_QUALITY = 90

_LOSSLESS = 100
_SPEED = 8
_BARE_BYTES = 180  # of the boxes around a bare picture
_IDENTITY_MATRIX, _BT709_MATRIX = 0, 1
_HIGH_DEPTH, _TWELVE_BITS = 0x40, 0x20
_HALF_WIDTH, _HALF_HEIGHT = 0x08, 0x04
_LAYOUTS = {0: "444", _HALF_WIDTH: "422", _HALF_WIDTH | _HALF_HEIGHT: "420"}

AvifImagePlugin.DEFAULT_MAX_THREADS = 1


@dataclass(frozen=True)
class _Native:
    container: Container | None = None
    """Of a still picture."""
    coded_bytes: int = 0
    chroma: str = "444"


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    container = Container.read(data)
    has_still = container.primary in container.items
    main = grafting.with_inherited_colours(container, container.primary) if has_still else Item(b"", b"")
    if size := main.find(b"ispe"):
        limit.check(*struct.unpack_from(">II", size, 4))
    image = AvifImagePlugin.AvifImageFile(io.BytesIO(data))
    count = image.n_frames
    limit.check(*image.size, count)
    tile = grafting.tiles_of(container, container.primary)[0] if has_still else main
    flags = (tile.find(b"av1C") or data.partition(b"av1C")[2] or bytes(3))[2]
    top = None if not flags & _HIGH_DEPTH else 4095 if flags & _TWELVE_BITS else 1023
    tag, coded = main.find(b"colr", b"nclx"), av1.colours_of(tile.data)
    primaries, transfer, matrix = struct.unpack_from(">3H", tag, 4) if tag else coded.cicp

    def planes() -> Iterator[Plane]:
        if count > 1:
            return frames_of(AvifImagePlugin.AvifImageFile(io.BytesIO(data)), image.mode, count)
        return iter([plane_of(imagecodecs.avif_decode(data, 0, numthreads=1), top=top)])

    attachments, is_still = grafting.attachments(container), count == 1 and has_still
    dropped = tracks.side_tracks(data) + ([] if is_still else list(attachments))
    losses = [f"{name} was dropped: it cannot be carried over in an animated AVIF" for name in dropped]
    if count > 1 and top:
        losses.append(f"the animation's depth was reduced from {top.bit_length()} to 8 bits")
    info = image.info
    # Pillow tells the orientation of the container, but packs the EXIF anew to do so.
    orientation = image.getexif().get(ORIENTATION, 1)
    metadata = Metadata(
        bare_exif(grafting.exif_of(container) or info.get("exif")),
        info.get("icc_profile") or next((it.data[4:] for it in grafting.profiles_of(main)), None),
        info.get("xmp"),
        cicp=unusual_cicp(primaries, transfer),
        attachments=(attachments if is_still else ()) + ("the crop",) * bool(main.find(b"clap")),
    )
    coded_bytes = grafting.coded_bytes(container, container.primary) if is_still else len(data)
    chroma = coded.chroma or _LAYOUTS.get(flags & (_HALF_WIDTH | _HALF_HEIGHT), "444")
    return Picture(
        "avif",
        count,
        planes,
        metadata.with_orientation(orientation).with_dpi_from_exif(),
        plays=tracks.plays(data) if count > 1 else None,
        is_lossy=matrix != _IDENTITY_MATRIX,
        losses=losses + [xmp.SIGNATURE_LOSS] * container.had_signature,
        original=data,
        native=_Native(container if is_still else None, coded_bytes, chroma),
    )


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    whites = (255, 1023, 4095) if picture.plane_count == 1 else (255,)
    metadata = ("exif", "icc", "xmp", "dpi", "cicp")
    return Capacity("AVIF", whites, metadata=metadata, animation=True, longest_side=32768)


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    native = picture.native if isinstance(picture.native, _Native) else _Native()
    metadata, planes = picture.metadata.with_dpi_in_exif(), list(picture.planes())
    is_lossless = picture.format == "avif" and not picture.is_lossy
    budget = (
        options.budget(0, _LOSSLESS) if is_lossless else options.budget(native.coded_bytes, DEFAULT_QUALITY)
    )
    cicp = metadata.cicp or (1, 13)

    def still(samples: np.ndarray) -> Container:
        def encode(part: np.ndarray, quality: int) -> bytes:
            return _still(part, planes[0].white, quality, native.chroma)

        # The budget is for the pixels alone, as the source's figure is.
        fitted = replace(budget, source_bytes=budget.source_bytes + _BARE_BYTES).fit_image(samples, encode)
        return Container.read(tracks.with_cicp(fitted, cicp))

    with blamed_on("cannot be encoded as AVIF"):
        if len(planes) > 1:
            if metadata.attachments and not options.strip:
                options.lose("the crop that the file asks for was dropped: the whole picture is shown")
            coded = budget.fit(lambda quality: _animation(planes, quality, native.chroma, metadata))
            target.write(tracks.with_cicp(tracks.with_plays(coded, picture.plays or 0), cicp))
            return
        plane = planes[0]
        if native.container and not options.strip:
            container = native.container.copy()
            pixels = grafting.colours_to_code(container, container.primary, plane)
            grafting.graft(container, container.primary, still(pixels), is_cropped=False)
        else:
            grafting.describe(container := still(plane.samples()), metadata)
        target.write(container.packed())


def _still(samples: np.ndarray, white: int, quality: int, chroma: str) -> bytes:
    channels = np.atleast_3d(samples)
    is_grey = channels.shape[2] < 3
    # imagecodecs codes fewer channels without loss, whatever the quality.
    if is_grey and quality < _LOSSLESS:
        samples = channels[..., [0, 0, *range(channels.shape[2])]]
    return imagecodecs.avif_encode(
        np.ascontiguousarray(samples),
        quality,
        speed=_SPEED,
        bitspersample=white.bit_length(),
        pixelformat="yuv400" if is_grey else "yuv444" if quality == _LOSSLESS else f"yuv{chroma}",
        # libyuv's usual matrix turns half a level green.
        matrix=None if quality == _LOSSLESS else _BT709_MATRIX,
        numthreads=1,
    )


def _animation(planes: list[Plane], quality: int, chroma: str, metadata: Metadata) -> bytes:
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
        subsampling=":".join(chroma),
        advanced={"alpha:lossless": "1"},
        exif=metadata.exif or b"",
        icc_profile=metadata.icc,
        xmp=metadata.xmp,
    )
    return buffer.getvalue()
