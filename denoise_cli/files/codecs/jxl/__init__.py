"""JPEG XL. libjxl codes the frames; the header, the profile and the boxes around them are carried over."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.files.codecs import jpeg
from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.jxl import frames
from denoise_cli.files.codecs.jxl.frames import encoded, is_lossy
from denoise_cli.files.codecs.jxl.header import SIGNATURE, Header, can_name, colour_field, parse
from denoise_cli.files.errors import blamed_on
from denoise_cli.files.metadata import boxes, xmp
from denoise_cli.files.metadata.record import Metadata, box_of_exif, exif_in_box, unusual_cicp
from denoise_cli.files.picture import Picture, Plane, plane_of

__all__ = ["capacity", "encoded", "is_lossy", "read", "write"]

DEFAULT_QUALITY = 95

_OPENING = boxes.packed(b"JXL ", b"\r\n\x87\n") + boxes.packed(b"ftyp", b"jxl \0\0\0\0jxl ")
_OF_THE_CODING = (b"JXL ", b"ftyp", b"jxll", b"jxli", b"jxlc", b"jxlp", b"jbrd", b"free")
_LARGEST_METADATA = 1 << 24
_MOST_PLAIN_BITS, _MOST_PLAIN_SIDE = 12, 1 << 14  # beyond which a file must say that it is of level 10


@dataclass(frozen=True)
class _Native:
    header: Header
    opening: bytes
    """The header and any profile, as they are stored."""
    coded_bytes: int
    others: list[tuple[bytes, bytes]]


@dataclass(frozen=True)
class _Recompressed:
    """A JPEG that was packed without loss. It is denoised as that JPEG, and packed again."""

    native: object


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    outer = [] if data.startswith(SIGNATURE) else boxes.split(data)
    stream = frames.codestream(data)
    header = parse(stream)
    limit.check(header.width, header.height)
    if b"jbrd" in dict(outer):
        inner = jpeg.read(io.BytesIO(imagecodecs.jpegxl_decode_jpeg(data, numthreads=1)), limit)
        return replace(inner, format="jxl", original=data, native=_Recompressed(inner.native))
    start, is_wide = frames.frames_start(header, stream), frames.is_wide(header)

    def planes() -> Iterator[Plane]:
        samples = frames.decoded_wide(header, stream[start:]) if is_wide else frames.decoded(stream)
        top = 2**header.bits - 1 if samples.dtype.kind == "u" and header.bits % 8 else None
        yield replace(plane_of(samples, top=top), is_premultiplied=header.is_premultiplied)

    unpacked = [_unpacked(*box) for box in outer if box[0] not in _OF_THE_CODING]
    others = [(kind, xmp.without_signature(it)) for kind, it in unpacked if not boxes.is_signature(kind, it)]
    found = dict(others)
    metadata = Metadata(
        exif_in_box(found.get(b"Exif", b"")),
        xmp=found.get(b"xml "),
        cicp=unusual_cicp(*header.cicp) if header.cicp and not is_wide else None,
        native_only=("JPEG XL's boxes",) if found.keys() - {b"Exif", b"xml ", b"jhgm"} else (),
        native_look=("the colour profile",) if is_wide or not header.cicp else (),
        attachments=("the HDR gain map",) if b"jhgm" in found else (),
    )
    return Picture(
        "jxl",
        1,
        planes,
        metadata.with_orientation(header.orientation).with_dpi_from_exif(),
        is_lossy=header.is_xyb,
        losses=[xmp.SIGNATURE_LOSS] * (len(others) < len(unpacked)),
        original=data,
        native=_Native(header, stream[:start], len(stream) - start, others),
    )


def _unpacked(kind: bytes, content: bytes) -> tuple[bytes, bytes]:
    if kind != b"brob":
        return kind, content
    return content[:4], bytes(imagecodecs.brotli_decode(content[4:], out=_LARGEST_METADATA))


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    native = picture.native
    if isinstance(native, _Recompressed):
        return jpeg.capacity(picture, first, options)
    is_plain = not isinstance(native, _Native) or (native.header.cicp and not frames.is_wide(native.header))
    return Capacity(
        "JPEG XL" if is_plain else "JPEG XL with this colour profile",
        whites=(),
        types=("uint8", "uint16", "float32") if is_plain else (),
        any_type=first.pixels.dtype.name in ("float16", "float32"),
        metadata=("exif", "xmp", "dpi", *["cicp"] * can_name(picture.metadata.cicp)),
        turns_itself=isinstance(native, _Native),
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    if isinstance(picture.native, _Recompressed):
        jpeg.write(replace(picture, native=picture.native.native), buffer := io.BytesIO(), options)
        with blamed_on("cannot be encoded as JPEG XL"):
            target.write(imagecodecs.jpegxl_encode_jpeg(buffer.getvalue(), usecontainer=True, numthreads=1))
        return
    plane, metadata = next(picture.planes()), picture.metadata.with_dpi_in_exif()
    native = picture.native if isinstance(picture.native, _Native) else None
    if native and not native.header.is_xyb and options.quality:
        options.warn("a lossless JPEG XL stays lossless: --quality was not used")
    with blamed_on("cannot be encoded as JPEG XL"):
        if native and not options.dtype:
            header, opening = native.header, native.opening
        else:
            is_xyb = native.header.is_xyb if native else picture.is_lossy or options.quality is not None
            orientation = native.header.orientation if native else metadata.orientation
            header = _header_for(plane, is_xyb and not metadata.cicp, metadata.cicp, orientation)
            opening = header.packed()
        stream = opening + _frames(header, plane, native.coded_bytes if native else 0, options)
    parts = (b"Exif", box_of_exif(metadata.exif)), (b"xml ", metadata.xmp)
    others = native.others if native and not options.strip else [(kind, it) for kind, it in parts if it]
    if header.bits > _MOST_PLAIN_BITS or max(plane.size) > _MOST_PLAIN_SIDE:
        others = [(b"jxll", b"\x0a"), *others]
    boxed = [_OPENING, *(boxes.packed(*box) for box in (*others, (b"jxlc", stream)))]
    target.writelines(boxed if others else [stream])


def _frames(header: Header, plane: Plane, source_bytes: int, options: Options) -> bytes:
    if not header.is_xyb:
        return frames.frames_for(header, plane.pixels, plane.alpha, None)

    def encode(samples: np.ndarray, quality: int) -> bytes:
        part = plane_of(samples)
        return frames.frames_for(header, part.pixels, part.alpha, quality)

    return options.budget(source_bytes, DEFAULT_QUALITY).fit_image(plane.samples(), encode)


def _header_for(plane: Plane, is_xyb: bool, cicp: tuple[int, int] | None, orientation: int) -> Header:
    """libjxl's own for such samples, but for the colour space."""
    bits = None if plane.pixels.dtype.kind == "f" else plane.white.bit_length()
    header = parse(frames.codestream(encoded(np.zeros_like(plane.samples()), None, bits, effort=1)))
    colours = colour_field(plane.model == "grey", cicp or (1, 13))
    return replace(header, is_xyb=is_xyb, colour_field=colours, orientation=orientation)
