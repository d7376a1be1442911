"""Cutting a page's samples into strips or tiles, and compressing them."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, product

import imagecodecs
import numpy as np
import tifffile

from denoise_cli.files.codecs.contract import Options
from denoise_cli.files.codecs.jpeg.writing import DEFAULT_QUALITY
from denoise_cli.files.codecs.tiff import lerc, tags
from denoise_cli.files.codecs.tiff.lossy import Lossy, coder_like
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.codecs.tiff.tags import DEFLATE, JPEG, LERC, PACKBITS, UNCOMPRESSED
from denoise_cli.files.errors import blamed_on
from denoise_cli.files.metadata import ifd
from denoise_cli.files.samples import packed_rows
from denoise_cli.runtime.pool import parallel_map

_BYTE_CODECS = (5, DEFLATE, 32946, 34925, 50000, 50013)  # LZW, Deflate twice, LZMA, Zstandard, PixTIFF
_FAX_CODECS = {2: "tiff_ccitt", 3: "group3", 4: "group4"}
_LOSSLESS_IMAGE_CODECS: dict[int, dict[str, object]] = {
    tags.JPEG_2000: {"codecformat": 0, "reversible": True, "numthreads": 1},
    tags.PNG: {},
    tags.WEBP: {"lossless": True, "numthreads": 1},
    tags.JPEG_XL: {"lossless": True, "numthreads": 1},
}
_STRIP_BYTES, _SEGMENTS_AT_ONCE = 1 << 18, 128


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
    lossy: Lossy | None
    lerc_stage: int
    lerc_error: float
    is_ycbcr: bool
    """RGB samples that the JPEG coder turns into YCbCr."""
    quality: int = DEFAULT_QUALITY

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
            shorts[tags.SUBSAMPLING] = list(self.lossy.sampling) if self.lossy and self.is_ycbcr else [1, 1]
        if self.compression == LERC:
            lerc.describe(directory, self.lerc_stage)
        for code, values in shorts.items():
            directory.set(code, ifd.SHORT, values)

    def segments(self, samples: np.ndarray) -> Iterator[tuple[int, bytes]]:
        """Each coded strip or tile of (H, W, S) samples, with the number of its sample if they lie apart."""
        height, width, count = samples.shape
        rows, columns = self.segment_shape
        layers = np.split(samples, count if self.is_planar else 1, axis=2)

        def code(place: tuple[int, int, int]) -> tuple[int, bytes]:
            number, top, left = place
            part = layers[number][top : top + rows, left : left + columns]
            if self.is_tiled:
                padding = (0, rows - part.shape[0]), (0, columns - part.shape[1]), (0, 0)
                part = np.pad(part, padding, mode="edge")
            with blamed_on("cannot be encoded as TIFF"):
                return number, self._coded(part)

        places = product(range(len(layers)), range(0, height, rows), range(0, width, columns))
        while batch := list(islice(places, _SEGMENTS_AT_ONCE)):
            yield from map(code, batch) if self.compression == UNCOMPRESSED else parallel_map(code, batch)

    def segments_within(
        self, samples: np.ndarray, source_bytes: int, options: Options
    ) -> Iterable[tuple[int, bytes]]:
        """The same, and if they are lossy, at a quality that keeps them near the source's size."""
        if self.lossy is None:
            return self.segments(samples)
        least = self.lossy.least_quality
        return options.budget(source_bytes, max(least, DEFAULT_QUALITY), least).fit_image(
            samples,
            lambda part, quality: list(replace(self, quality=quality).segments(part)),
            lambda segments: sum(len(data) for _, data in segments),
        )

    def _coded(self, part: np.ndarray) -> bytes:
        if self.compression in _FAX_CODECS:
            return _fax_coded(part[..., 0], _FAX_CODECS[self.compression])
        if self.compression == LERC:
            return lerc.encoded(part.astype(self.dtype.newbyteorder("=")), self.lerc_error, self.lerc_stage)
        if self.lossy or self.compression in _LOSSLESS_IMAGE_CODECS:
            image = np.ascontiguousarray(
                part[..., 0] if part.shape[2] == 1 else part, self.dtype.newbyteorder("=")
            )
            if self.lossy:
                return self.lossy.encode(image, self.quality)
            return tifffile.TIFF.COMPRESSORS[self.compression](
                image, **_LOSSLESS_IMAGE_CODECS[self.compression]
            )
        if self.bits < 8 * self.dtype.itemsize:
            part = packed_rows(part.reshape(len(part), -1), self.bits)
        else:
            part = np.ascontiguousarray(part, self.dtype)
        if self.predictor > 1:
            part = tifffile.TIFF.PREDICTORS[self.predictor](part, axis=-2)
        if self.compression == PACKBITS:  # No run may cross from one row to the next.
            return imagecodecs.packbits_encode(part.reshape(len(part), -1).view(np.uint8), axis=-1)
        data = part.tobytes()
        return data if self.compression == UNCOMPRESSED else tifffile.TIFF.COMPRESSORS[self.compression](data)


def coding_for(
    page: Page, samples: np.ndarray, reader: ifd.DirectoryReader | None, options: Options
) -> Coding:
    """For (H, W, S) samples that take the place of a page's."""
    source = page.directory
    dtype, (height, width, count) = samples.dtype.newbyteorder(source.order), samples.shape
    compression = _compression(page, samples)
    if compression != page.compression and compression != JPEG:
        name = next((it.name for it in tifffile.COMPRESSION if it == page.compression), "its")
        options.warn(f"{name} compression cannot be written for this image: lossless Deflate was used")
    is_packed = dtype.kind == "u" and page.bits < 8 * dtype.itemsize and not page.is_expanded
    predictor = 1
    if source.number(tags.PREDICTOR) > 1 and compression in _BYTE_CODECS and not is_packed:
        predictor = 3 if dtype.kind == "f" else 2
    lossy = coder_like(page, reader) if reader and compression != DEFLATE else None
    if compression != JPEG and source.find(tags.NO_DATA):  # Loss would move that value.
        lossy = None
    rows = max(1, _STRIP_BYTES // (width * count * dtype.itemsize))
    if compression == JPEG:
        rows = -(-rows // 16) * 16
    return Coding(
        dtype,
        page.bits if is_packed else 8 * dtype.itemsize,
        compression,
        predictor,
        page.is_planar,
        page.is_tiled,
        page.segment_shape if page.is_tiled else (min(rows, height), width),
        lossy,
        lerc.second_stage(page),
        lerc.tolerance(page, reader) if reader and compression == LERC and not options.dtype else 0,
        is_ycbcr=compression == JPEG and count == 3 and not page.is_planar,
    )


def holds_any_type(compression: int) -> bool:
    return compression in (UNCOMPRESSED, PACKBITS, LERC, *_BYTE_CODECS)


def _compression(page: Page, samples: np.ndarray) -> int:
    compression = JPEG if page.compression == tags.OLD_JPEG else page.compression
    is_whole = page.bits == 8 * samples.itemsize and not page.is_expanded
    if compression == JPEG:
        # Loss would change alpha and move the no-data value.
        is_exact = page.alpha or page.directory.find(tags.NO_DATA)
        is_usual = page.is_planar or page.samples == 1 or (page.photometric, page.samples) == (tags.RGB, 3)
        fits = is_whole and samples.dtype == np.uint8 and is_usual and not is_exact
    elif compression in _FAX_CODECS:
        fits = not page.is_expanded
    elif compression == LERC:
        fits = is_whole and not np.isinf(samples).any()
    elif compression in _LOSSLESS_IMAGE_CODECS:
        fits = is_whole and (samples.dtype.kind != "f" or bool(np.isfinite(samples).all()))
    else:
        fits = compression in (UNCOMPRESSED, PACKBITS, *_BYTE_CODECS)
    return compression if fits else DEFLATE


def _fax_coded(bits: np.ndarray, name: str) -> bytes:
    """Only Pillow's libtiff writes fax codes: the one strip is taken from a file that it makes."""
    from PIL import Image

    buffer = io.BytesIO()
    Image.fromarray(bits > 0).save(buffer, "TIFF", compression=name, strip_size=2**30)
    reader = ifd.DirectoryReader(buffer)
    return reader.bytes_at(*Page(next(reader.chain())).segments[0])
