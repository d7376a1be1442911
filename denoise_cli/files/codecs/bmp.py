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
from denoise_cli.files.samples import rescaled

_FILE_HEADER_BYTES, _LONGEST_HEADERS = 14, 138
_RESOLUTION = slice(38, 46)
_RUN_LENGTH_CODED, _BIT_FIELDS = (1, 2), (3, 6)
_BGR = 0xFF0000, 0xFF00, 0xFF
_PLAIN_MASKS = _BGR, (*_BGR, 0), (*_BGR, 0xFF000000)


@dataclass(frozen=True)
class _Native:
    is_bilevel: bool = False
    has_spare_byte: bool = False
    """32 bits a pixel, with no mask for alpha: some programs keep it there all the same."""


@dataclass(frozen=True)
class _Fields:
    """A file whose pixels are words with a mask for each channel. It is written over a copy of itself."""

    data: bytes
    start: int
    width: int
    signed_height: int
    word_bytes: int
    masks: tuple[int, ...]

    @property
    def white(self) -> int:
        return 255 if max(mask.bit_count() for mask in self.masks) <= 8 else 65535

    def words(self, data: bytes | bytearray) -> np.ndarray:
        """A view, from the top row down."""
        height, row_bytes = abs(self.signed_height), -(-self.width * self.word_bytes // 4) * 4
        if self.start + height * row_bytes > len(data):
            raise truncated()
        strides = row_bytes, self.word_bytes
        rows: np.ndarray = np.ndarray((height, self.width), f"<u{self.word_bytes}", data, self.start, strides)
        return rows[::-1] if self.signed_height > 0 else rows


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    head = file.read(_LONGEST_HEADERS).ljust(_LONGEST_HEADERS, b"\0")
    start, header_bytes, _, signed_height, _, bits = struct.unpack_from("<IIiiHH", head, 10)

    if header_bytes >= 40 and bits in (16, 32) and head[30] in _BIT_FIELDS:
        masks = struct.unpack_from("<4I", head, 54)[: 4 if header_bytes >= 56 or head[30] == 6 else 3]
        if masks not in _PLAIN_MASKS:
            return _read_fields(file, limit, head, tuple(masks[:3]) + tuple(filter(None, masks[3:])))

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

    return Picture("bmp", 1, planes, _metadata(file, head), native=native)


def _read_fields(file: BinaryIO, limit: PixelLimit, head: bytes, masks: tuple[int, ...]) -> Picture:
    """Pillow knows only the usual masks. Samples are spread over 8 bits, or over 16 if any has more."""
    start, _, width, signed_height, _, bits = struct.unpack_from("<IIiiHH", head, 10)
    limit.check(width, abs(signed_height))
    file.seek(0)
    native = _Fields(file.read(), start, width, signed_height, bits // 8, masks)

    def planes() -> Iterator[Plane]:
        words = native.words(native.data)
        yield plane_of(
            np.dstack([rescaled((words & m) // _step(m), max(m // _step(m), 1), native.white) for m in masks])
        )

    native.words(native.data)
    # Up to 8 bits fit an ordinary BMP, which more programs open.
    return Picture("bmp", 1, planes, _metadata(file, head), native=native if native.white > 255 else None)


def _step(mask: int) -> int:
    return mask & -mask or 1


def _metadata(file: BinaryIO, head: bytes) -> Metadata:
    icc, header_bytes = None, head[_FILE_HEADER_BYTES]
    if header_bytes >= 124 and head[70:74] == b"DEBM":
        offset, size = struct.unpack_from("<II", head, 126)
        if file.seek(0, 2) < _FILE_HEADER_BYTES + offset + size:
            raise truncated()
        file.seek(_FILE_HEADER_BYTES + offset)
        icc = file.read(size)
    dpi = dpi_from_metric(*struct.unpack("<ii", head[_RESOLUTION])) if header_bytes >= 40 else None
    return Metadata(icc=icc, dpi=dpi)


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    if first.size[0] * first.size[1] >= 2**30:
        raise FileError("BMP cannot hold an image this large; write a TIFF instead")
    if isinstance(picture.native, _Fields) and not (options.strip or options.dtype):
        return Capacity("BMP", whites=(), metadata=("dpi", "icc"))
    return Capacity("BMP", models=("grey", "rgb") if first.alpha is None else ("rgb",), metadata=("dpi",))


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    plane = next(picture.planes())
    if isinstance(fields := picture.native, _Fields) and not (options.strip or options.dtype):
        words = fields.words(data := bytearray(fields.data))
        for mask, channel in zip(fields.masks[:3], np.moveaxis(plane.pixels, 2, 0), strict=True):
            levels = np.rint(channel * (mask // _step(mask) / fields.white)).astype(words.dtype)
            words[...] = (words ^ words & mask) | levels * _step(mask)
        target.write(data)
        return
    native = picture.native if isinstance(picture.native, _Native) else _Native()
    if plane.alpha is not None and not native.has_spare_byte:
        target.write(imagecodecs.bmp_encode(plane.samples()))  # Unlike Pillow, it declares the alpha.
    else:
        Image.fromarray(plane.pixels > 127 if native.is_bilevel else plane.samples()).save(target, "BMP")
    end = target.tell()
    target.seek(_RESOLUTION.start)
    target.write(struct.pack("<ii", *metric_from_dpi(picture.metadata.dpi)))
    target.seek(end)
