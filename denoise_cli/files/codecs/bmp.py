"""BMP."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO

import imagecodecs
import numpy as np
from PIL import BmpImagePlugin, Image

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.pillow import samples_of
from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.metadata.record import Metadata, dpi_from_metric, metric_from_dpi
from denoise_cli.files.picture import Picture, Plane, plane_of

_FILE_HEADER_BYTES, _LONGEST_HEADERS = 14, 138
_RESOLUTION = slice(38, 46)
_RUN_LENGTH_CODED = (1, 2)


@dataclass(frozen=True)
class _Native:
    is_bilevel: bool = False
    has_spare_byte: bool = False
    """32 bits a pixel, with no mask for alpha: some programs keep it there all the same."""


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    head = file.read(_LONGEST_HEADERS).ljust(_LONGEST_HEADERS, b"\0")
    start, header_bytes, _, signed_height, _, bits = struct.unpack_from("<IIiiHH", head, 10)

    def opened() -> Image.Image:
        file.seek(0)
        return BmpImagePlugin.BmpImageFile(file)

    image = opened()
    limit.check(*image.size)
    width, height, compression = *image.size, image.info["compression"]
    is_modern = header_bytes >= 40
    if (
        is_modern
        and compression not in _RUN_LENGTH_CODED
        and file.seek(0, 2) < start + width * height * bits // 8
    ):
        raise truncated()
    native = _Native(image.mode == "1", is_modern and bits == 32 and compression == 0)

    def planes() -> Iterator[Plane]:
        if not native.has_spare_byte:
            mode = {"1": "L", "L": "L", "RGBA": "RGBA"}.get(image.mode, "RGB")
            yield plane_of(samples_of(opened(), mode))
            return
        file.seek(start)
        stored = np.frombuffer(file.read(4 * width * height), np.uint8).reshape(height, width, 4)
        order = [2, 1, 0, 3] if stored[..., 3].any() else [2, 1, 0]
        yield plane_of(stored[:: -1 if signed_height > 0 else 1].take(order, axis=2))

    icc = None
    if header_bytes >= 124 and head[70:74] == b"DEBM":
        offset, size = struct.unpack_from("<II", head, 126)
        if file.seek(0, 2) < _FILE_HEADER_BYTES + offset + size:
            raise truncated()
        file.seek(_FILE_HEADER_BYTES + offset)
        icc = file.read(size)
    dpi = dpi_from_metric(*struct.unpack("<ii", head[_RESOLUTION])) if is_modern else None
    return Picture("bmp", 1, planes, Metadata(icc=icc, dpi=dpi), native=native)


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    if first.size[0] * first.size[1] >= 2**30:
        raise FileError("BMP cannot hold an image this large; write a TIFF instead")
    return Capacity("BMP", models=("grey", "rgb") if first.alpha is None else ("rgb",), metadata=("dpi",))


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    plane = next(picture.planes())
    native = picture.native if isinstance(picture.native, _Native) else _Native()
    if plane.alpha is not None and not native.has_spare_byte:
        target.write(imagecodecs.bmp_encode(plane.samples()))  # Unlike Pillow, it declares the alpha.
    else:
        Image.fromarray(plane.pixels > 127 if native.is_bilevel else plane.samples()).save(target, "BMP")
    end = target.tell()
    target.seek(_RESOLUTION.start)
    target.write(struct.pack("<ii", *metric_from_dpi(picture.metadata.dpi)))
    target.seek(end)
