"""The formats that have no module of their own, through imageio's Pillow plugin.

It is given bytes and never a name, which it might take for a URL. Its other plugins are not used: some need a
name, and some fetch a library or start a program.
"""

import io
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import imageio.v3 as iio

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.pillow import Image
from denoise_cli.files.codecs.table import FORMATS, WRITABLE, format_for_suffix, is_image_suffix
from denoise_cli.files.errors import FileError, UnsupportedError, blamed_on
from denoise_cli.files.metadata.record import Metadata, bare_exif, decoded_text
from denoise_cli.files.picture import Picture, Plane, plane_of

# Pillow would start Ghostscript for the first, and only recognises the others.
_BARRED_IN_PILLOW = ("EPS", "WMF", "MPEG", "HDF5", "BUFR", "GRIB", "IPTC")
_READ_IN_PART = {"PSD": "the layers", "ICO": "the smaller icons", "ICNS": "the smaller icons"}
_VIDEO_SUFFIXES = ".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mts", ".mpg", ".mpeg", ".wmv"
_TGA_FOOTER, _LONGEST_TGA_COMMENT = b"TRUEVISION-XFILE.\0", 255
_PCX_DPI, _SGI_NAME = slice(12, 16), slice(24, 104)
_METADATA = {"tga": ("comment",), "pcx": ("dpi",), "sgi": ("comment",), "qoi": ()}


@dataclass(frozen=True)
class _Native:
    is_bilevel: bool = False
    settings: dict[str, Any] = field(default_factory=dict)


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    name = getattr(file, "name", "")
    suffix = Path(name).suffix.lower() if isinstance(name, str) else ""
    image = None
    with suppress(OSError):  # Pillow takes much for an image, and then fails on it.
        image = Image.open(file)
    if image and image.format not in _BARRED_IN_PILLOW:
        file.seek(0)
        return _by_pillow(file.read(), image, limit)
    if is_image_suffix(suffix) and not format_for_suffix(suffix):
        raise UnsupportedError(f"damaged, or a kind of {suffix} file that is not supported")
    if suffix in _VIDEO_SUFFIXES:
        raise FileError(
            "a video can be read only as Y4M: "
            "ffmpeg -i IN -f yuv4mpegpipe - | denoise - | ffmpeg -i - OUT.mp4"
        )
    raise FileError(f"not an image in a known format ({', '.join(FORMATS[name].label for name in WRITABLE)})")


def _by_pillow(data: bytes, image: Image.Image, limit: PixelLimit) -> Picture:
    kind, first, info = image.format or "", image.tell(), image.info
    count = 1 if kind == "PSD" else getattr(image, "n_frames", 1)
    limit.check(*image.size, count)
    if kind == "SGI" and data[3] > 1:  # Pillow would drop the low bytes.
        raise UnsupportedError("an SGI file of 16 bits is not supported: convert it to TIFF")
    mode = {"1": "L", "P": "RGBA" if image.has_transparency_data else "RGB", "PA": "RGBA", "LAB": "RGB"}.get(
        image.mode
    )

    def planes() -> Iterator[Plane]:
        with iio.imopen(io.BytesIO(data), "r", plugin="pillow") as frames:
            for index in range(first, first + count):
                limit.check(*frames.properties(index=index).shape[1::-1])
                samples = frames.read(index=index, mode=mode)
                yield Plane(samples, model="cmyk") if image.mode == "CMYK" else plane_of(samples)

    comment = data[_SGI_NAME].partition(b"\0")[0] if kind == "SGI" else info.get("id_section", b"")
    dpi = info.get("dpi")
    metadata = Metadata(
        bare_exif(info.get("exif")),
        info.get("icc_profile"),
        dpi=(float(dpi[0]), float(dpi[1])) if dpi and all(dpi) else None,
        comment=decoded_text(comment) or None,
    )
    losses = [f"{_READ_IN_PART[kind]} were dropped"] if kind in _READ_IN_PART else []
    if kind == "TGA" and data.endswith(_TGA_FOOTER) and any(data[-26:-18]):
        losses.append("the TGA's extension area (author, date, thumbnail) was dropped")
    settings: dict[str, Any] = {
        key: info[key] for key in ("compression", "orientation") if kind == "TGA" and key in info
    }
    format = kind.lower() if kind.lower() in _METADATA else "other"
    native = _Native(image.mode == "1", settings)
    return Picture(format, count, planes, metadata, losses=losses, original=data, native=native)


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    format = options.format
    is_rgb_only = format == "qoi" or (format == "sgi" and first.alpha is not None)
    return Capacity(
        format.upper(),
        models=("rgb",) if is_rgb_only else ("grey", "rgb"),
        alpha="none" if format == "pcx" else "full",
        metadata=_METADATA[format],
        longest_side=65535,
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    plane, format, metadata = next(picture.planes()), options.format, picture.metadata
    native = picture.native if isinstance(picture.native, _Native) else _Native()
    comment, settings = (metadata.comment or "").encode(), dict(native.settings)
    if len(comment) > (
        room := _LONGEST_TGA_COMMENT if format == "tga" else _SGI_NAME.stop - _SGI_NAME.start - 1
    ):
        options.lose(f"the comment was cut to {room} bytes")
    if format == "tga":
        settings["id_section"] = comment[:room]
    samples = plane.pixels > 127 if native.is_bilevel else plane.samples()
    with blamed_on(f"cannot be encoded as {format.upper()}"):
        coded = bytearray(
            iio.imwrite("<bytes>", samples, plugin="pillow", extension=f".{format}", **settings)
        )
    if format == "pcx":
        coded[_PCX_DPI] = struct.pack("<HH", *(min(round(value), 65535) for value in metadata.dpi or (0, 0)))
    if format == "sgi":
        coded[_SGI_NAME] = comment[:room].ljust(room + 1, b"\0")
    target.write(coded)
