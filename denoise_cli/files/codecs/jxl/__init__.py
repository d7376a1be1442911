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
from denoise_cli.files.codecs.jxl.header import (
    SIGNATURE,
    Header,
    can_name,
    colour_field,
    parse,
    with_usual_opsin,
)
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
    """The header and any profile, to go before new frames."""
    frames: bytes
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
    if header.preview:
        limit.check(*header.preview)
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
    looks = {
        "the colour profile": is_wide or not header.cicp,
        "alpha's finer steps": header.has_finer_alpha,
    }
    metadata = Metadata(
        exif_in_box(found.get(b"Exif", b"")),
        xmp=found.get(b"xml "),
        cicp=unusual_cicp(*header.cicp) if header.cicp and not is_wide else None,
        native_only=("JPEG XL's boxes",) if found.keys() - {b"Exif", b"xml ", b"jhgm"} else (),
        display_transforms=tuple(name for name, holds in looks.items() if holds),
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
        native=_Native(header, with_usual_opsin(header, stream[:start]), stream[start:], others),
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
        handles_orientation=isinstance(native, _Native),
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
            if header.alpha_bits:
                plane = replace(plane, alpha=frames.alpha_codes(header, native.frames))
            if header.preview:
                opening += _frames(header, _resized(plane, header.preview), 0, options)
        else:
            is_xyb = native.header.is_xyb if native else picture.is_lossy or options.quality is not None
            orientation = native.header.orientation if native else metadata.orientation
            header = _header_for(plane, is_xyb and not metadata.cicp, metadata.cicp, orientation)
            opening = header.packed()
            if native and native.header.preview:
                options.lose("the preview was dropped, as the type changes")
            if native and native.header.has_finer_alpha:
                options.lose("alpha's finer steps were dropped, as the type changes")
        stream = opening + _frames(header, plane, len(native.frames) if native else 0, options)
    parts = (b"Exif", box_of_exif(metadata.exif)), (b"xml ", metadata.xmp)
    others = native.others if native and not options.strip else [(kind, it) for kind, it in parts if it]
    if max(header.bits, header.alpha_bits or 0) > _MOST_PLAIN_BITS or max(plane.size) > _MOST_PLAIN_SIDE:
        others = [(b"jxll", b"\x0a"), *others]
    boxed = [_OPENING, *(boxes.packed(*box) for box in (*others, (b"jxlc", stream)))]
    target.writelines(boxed if others else [stream])


def _frames(header: Header, plane: Plane, source_bytes: int, options: Options) -> bytes:
    if not header.is_xyb:
        return frames.frames_for(header, plane.pixels, plane.alpha, None)

    def encode(samples: np.ndarray, quality: int) -> bytes:
        part = plane_of(samples)  # Joined, the colours and alpha have the wider of their types.
        alpha = None if plane.alpha is None else samples[..., -1].astype(plane.alpha.dtype, copy=False)
        return frames.frames_for(header, part.pixels.astype(plane.pixels.dtype, copy=False), alpha, quality)

    return options.budget(source_bytes, DEFAULT_QUALITY).fit_image(plane.samples(), encode)


def _resized(plane: Plane, size: tuple[int, int]) -> Plane:
    """Each new pixel is the mean of those that it covers."""

    def resized(samples: np.ndarray) -> np.ndarray:
        means = samples
        for axis, count in enumerate(reversed(size)):
            starts = np.arange(count) * samples.shape[axis] // count
            covered = np.maximum(np.diff(starts, append=samples.shape[axis]), 1)
            sums = np.add.reduceat(means, starts, axis, np.float64)
            means = sums / covered.reshape(-1, *[1] * (samples.ndim - 1 - axis))
        return (means if samples.dtype.kind == "f" else np.rint(means)).astype(samples.dtype)

    alpha = None if plane.alpha is None else resized(plane.alpha)
    return replace(plane, pixels=resized(plane.pixels), alpha=alpha, valid=None)


def _header_for(plane: Plane, is_xyb: bool, cicp: tuple[int, int] | None, orientation: int) -> Header:
    """libjxl's own for such samples, but for the colour space."""
    bits = None if plane.pixels.dtype.kind == "f" else plane.white.bit_length()
    header = parse(frames.codestream(encoded(np.zeros_like(plane.samples()), None, bits, effort=1)))
    colours = colour_field(plane.model == "grey", cicp or (1, 13))
    return replace(header, is_xyb=is_xyb, colour_field=colours, orientation=orientation)
