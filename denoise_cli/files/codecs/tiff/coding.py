"""Cutting a page's samples into strips or tiles, and compressing them."""

import io
from collections.abc import Iterator
from dataclasses import dataclass

import imagecodecs
import numpy as np
import tifffile

from denoise_cli.files.codecs.contract import Options
from denoise_cli.files.codecs.jpeg import DEFAULT_QUALITY
from denoise_cli.files.codecs.tiff import tags
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.errors import blamed_on
from denoise_cli.files.metadata import ifd
from denoise_cli.files.samples import packed_rows

NONE, JPEG, DEFLATE = 1, 7, 8

_PACKBITS, _LERC = 32773, 34887
_BYTE_CODECS = (5, DEFLATE, 32946, 34925, 50000, 50013)  # LZW, Deflate twice, LZMA, Zstandard, PixTIFF
_FAX_CODECS = {2: "tiff_ccitt", 3: "group3", 4: "group4"}
_LOSSLESS_IMAGE_CODECS: dict[int, dict[str, object]] = {
    34712: {"codecformat": 0, "reversible": True, "numthreads": 1},  # JPEG 2000
    34933: {},  # PNG
    50001: {"lossless": True, "numthreads": 1},  # WebP
    50002: {"lossless": True, "numthreads": 1},  # JPEG XL
    _LERC: {},
}
_LERC_SECOND_STAGES = {1: "deflate", 2: "zstd"}
_STRIP_BYTES = 1 << 18


@dataclass(frozen=True)
class Coding:
    """How one page is stored: as its source was, wherever that can be written."""

    dtype: np.dtype
    bits: int
    compression: int
    predictor: int
    is_planar: bool
    is_tiled: bool
    segment_shape: tuple[int, int]
    quality: int
    lerc_stage: int
    is_ycbcr: bool
    """RGB samples that the JPEG coder turns into YCbCr."""

    def describe(self, directory: ifd.Directory, shape: tuple[int, ...]) -> None:
        """Set the tags that say so, for (H, W, S) samples."""
        height, width, count = shape
        rows, columns = self.segment_shape
        cuts = (
            {tags.TILE_HEIGHT: rows, tags.TILE_WIDTH: columns}
            if self.is_tiled
            else {tags.ROWS_PER_STRIP: rows}
        )
        for code, value in ({tags.WIDTH: width, tags.HEIGHT: height} | cuts).items():
            directory.set(code, ifd.LONG, [value])
        shorts = {
            tags.BITS: [self.bits] * count,
            tags.COMPRESSION: [self.compression],
            tags.SAMPLES: [count],
            tags.PLANAR: [2 if self.is_planar else 1],
        }
        if self.dtype.kind != "u":
            shorts[tags.SAMPLE_FORMAT] = [2 if self.dtype.kind == "i" else 3] * count
        if self.predictor > 1:
            shorts[tags.PREDICTOR] = [self.predictor]
        if self.is_ycbcr:
            shorts[tags.PHOTOMETRIC] = [tags.YCBCR]
            directory.set(tags.REFERENCE_LEVELS, ifd.RATIONAL, (0, 1, 255, 1, *(128, 1, 255, 1) * 2))
        if self.is_ycbcr or directory.number(tags.PHOTOMETRIC) == tags.YCBCR:
            shorts[tags.SUBSAMPLING] = [1, 1]
        if self.compression == _LERC:
            directory.set(tags.LERC_SETTINGS, ifd.LONG, [4, self.lerc_stage])
        for code, values in shorts.items():
            directory.set(code, ifd.SHORT, values)

    def segments(self, samples: np.ndarray) -> Iterator[tuple[int, bytes]]:
        """Each coded strip or tile of (H, W, S) samples, with the number of its sample if they lie apart."""
        height, width, count = samples.shape
        rows, columns = self.segment_shape
        for number, layer in enumerate(np.split(samples, count if self.is_planar else 1, axis=2)):
            for top in range(0, height, rows):
                for left in range(0, width, columns):
                    part = layer[top : top + rows, left : left + columns]
                    if self.is_tiled:
                        padding = (0, rows - part.shape[0]), (0, columns - part.shape[1]), (0, 0)
                        part = np.pad(part, padding, mode="edge")
                    with blamed_on("cannot be encoded as TIFF"):
                        coded = self._coded(part)
                    yield number, coded

    def _coded(self, part: np.ndarray) -> bytes:
        if self.compression in _FAX_CODECS:
            return _fax_coded(part[..., 0], _FAX_CODECS[self.compression])
        if self.compression == JPEG or self.compression in _LOSSLESS_IMAGE_CODECS:
            image = np.ascontiguousarray(
                part[..., 0] if part.shape[2] == 1 else part, self.dtype.newbyteorder("=")
            )
            if self.compression == _LERC:
                return imagecodecs.lerc_encode(image, compression=_LERC_SECOND_STAGES.get(self.lerc_stage))
            if self.compression == JPEG:
                return imagecodecs.jpeg8_encode(image, self.quality, subsampling=(1, 1))
            return tifffile.TIFF.COMPRESSORS[self.compression](
                image, **_LOSSLESS_IMAGE_CODECS[self.compression]
            )
        if self.bits < 8 * self.dtype.itemsize:
            part = packed_rows(part.reshape(len(part), -1), self.bits)
        else:
            part = np.ascontiguousarray(part, self.dtype)
        if self.predictor > 1:
            part = tifffile.TIFF.PREDICTORS[self.predictor](part, axis=-2)
        if self.compression == _PACKBITS:  # No run may cross from one row to the next.
            return imagecodecs.packbits_encode(part.reshape(len(part), -1).view(np.uint8), axis=-1)
        data = part.tobytes()
        return data if self.compression == NONE else tifffile.TIFF.COMPRESSORS[self.compression](data)


def coding_for(page: Page, samples: np.ndarray, options: Options) -> Coding:
    """For (H, W, S) samples that take the place of a page's."""
    source = page.directory
    dtype, (height, width, count) = samples.dtype.newbyteorder(source.order), samples.shape
    compression = _compression(page, samples)
    if compression != page.compression:
        name = tifffile.COMPRESSION(page.compression).name
        options.warn(f"{name} compression cannot be written for this image: lossless Deflate was used")
    is_packed = dtype.kind == "u" and page.bits < 8 * dtype.itemsize and not page.is_expanded
    predictor = 1
    if source.number(tags.PREDICTOR) > 1 and compression in _BYTE_CODECS and not is_packed:
        predictor = 3 if dtype.kind == "f" else 2
    tile = source.number(tags.TILE_HEIGHT), source.number(tags.TILE_WIDTH)
    rows = max(1, _STRIP_BYTES // (width * count * dtype.itemsize))
    if compression == JPEG:
        rows = -(-rows // 16) * 16
    return Coding(
        dtype,
        page.bits if is_packed else 8 * dtype.itemsize,
        compression,
        predictor,
        page.is_planar,
        all(tile),
        tile if all(tile) else (min(rows, height), width),
        DEFAULT_QUALITY if options.quality is None else options.quality,
        lerc_stage=(0, *source.numbers(tags.LERC_SETTINGS)[1:2])[-1],
        is_ycbcr=compression == JPEG and count == 3 and not page.is_planar,
    )


def holds_any_type(compression: int) -> bool:
    return compression in (NONE, _PACKBITS, _LERC, *_BYTE_CODECS)


def _compression(page: Page, samples: np.ndarray) -> int:
    compression = page.compression
    is_whole = page.bits == 8 * samples.itemsize and not page.is_expanded
    if compression == JPEG:
        # Loss would change alpha and move the no-data value.
        is_exact = page.alpha or page.directory.find(tags.NO_DATA)
        is_usual = page.is_planar or page.samples == 1 or (page.photometric, page.samples) == (tags.RGB, 3)
        fits = is_whole and samples.dtype == np.uint8 and is_usual and not is_exact
    elif compression in _FAX_CODECS:
        fits = not page.is_expanded
    elif compression in _LOSSLESS_IMAGE_CODECS:
        fits = is_whole and (samples.dtype.kind != "f" or bool(np.isfinite(samples).all()))
    else:
        fits = compression in (NONE, _PACKBITS, *_BYTE_CODECS)
    return compression if fits else DEFLATE


def _fax_coded(bits: np.ndarray, name: str) -> bytes:
    """Only Pillow's libtiff writes fax codes: the one strip is taken from a file that it makes."""
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray(bits > 0).save(buffer, "TIFF", compression=name, strip_size=2**30)
    reader = ifd.DirectoryReader(buffer)
    return reader.bytes_at(*Page(next(reader.chain())).segments[0])
