"""Radiance HDR. imagecodecs codes the pixels; the lines of the header are carried over."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.errors import FileError, blamed_on, truncated
from denoise_cli.files.metadata.record import LINEAR_LIGHT, Metadata, decoded_text, orientation_only
from denoise_cli.files.picture import Picture, Plane

_PLAIN = b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n"
_SIZE = re.compile(rb"\n\r?\n([-+][XY]) +(\d+) +([-+][XY]) +(\d+) *\r?\n")
_MEANING = (b"#?", b"FORMAT=", b"EXPOSURE=", b"COLORCORR=", b"PRIMARIES=", b"PIXASPECT=")
# In the order of EXIF's orientations.
_AXES = (b"-Y+X", b"-Y-X", b"+Y-X", b"+Y+X", b"+X-Y", b"-X-Y", b"-X+Y", b"+X+Y")
_BEST_RATIO = 16  # pixels a byte, with runs of 127


@dataclass(frozen=True)
class _Native:
    lines: list[bytes]
    axes: bytes


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    if not (size := _SIZE.search(data)) or size[1] + size[3] not in _AXES:
        raise FileError("the file is damaged (its header gives no size)")
    height, width = int(size[2]), int(size[4])
    limit.check(width, height)
    if width * height > _BEST_RATIO * (len(data) - size.end()):
        raise truncated()
    native = _Native(data[: size.start()].splitlines(), size[1] + size[3])
    is_xyz = any(line.startswith(b"FORMAT=") and b"xyze" in line for line in native.lines)

    def planes() -> Iterator[Plane]:
        pixels = imagecodecs.rgbe_decode(_PLAIN + b"\n-Y %d +X %d\n" % (height, width) + data[size.end() :])
        yield Plane(pixels, model="bands" if is_xyz else "rgb")

    comments = [line[1:].strip() for line in native.lines[1:] if line.startswith(b"#")]
    has_settings = any(line.strip() and not line.startswith((b"#", b"FORMAT=")) for line in native.lines)
    metadata = Metadata(
        orientation_only(_AXES.index(native.axes) + 1).exif,
        cicp=LINEAR_LIGHT,
        comment=decoded_text(b"\n".join(comments)) or None,
        native_only=("Radiance's header lines",) if has_settings else (),
    )
    return Picture("hdr", 1, planes, metadata, original=data, native=native)


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    is_linear = picture.metadata.cicp == LINEAR_LIGHT
    return Capacity(
        "Radiance HDR",
        whites=(),
        types=("float32",),
        any_type=True,
        only_floats=True,
        models=("rgb", "bands") if picture.native else ("rgb",),
        alpha="none",
        metadata=("comment", *["cicp"] * is_linear, *["exif"] * bool(picture.native)),
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    pixels = np.ascontiguousarray(next(picture.planes()).pixels, np.float32)
    if isinstance(native := picture.native, _Native):
        lines = [line for line in native.lines if not options.strip or line.startswith(_MEANING)]
        axes = _AXES[0] if options.strip else native.axes
    else:
        comments = [b"# " + line for line in (picture.metadata.comment or "").encode().splitlines()]
        lines, axes = [*_PLAIN.splitlines(), *comments], _AXES[0]
    if not (np.isfinite(pixels) & (pixels >= 0)).all():
        options.lose("Radiance HDR cannot hold negative, infinite or missing values: they were made black")
        pixels = np.nan_to_num(pixels, posinf=0, neginf=0).clip(0)
    # The coder cuts off what is finer than a pixel's step, so half a step makes it round.
    peaks = pixels.max(axis=2, keepdims=True)
    with blamed_on("cannot be encoded as Radiance HDR"):
        coded = imagecodecs.rgbe_encode(
            pixels + np.ldexp(np.sign(peaks), np.frexp(peaks)[1] - 9), header=True
        )
    size = _SIZE.search(coded)
    assert size
    resolution = b"%b %b %b %b\n" % (axes[:2], size[2], axes[2:], size[4])
    target.writelines([b"\n".join([*lines, b"", resolution]), coded[size.end() :]])
