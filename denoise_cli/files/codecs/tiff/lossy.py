"""The lossy compressions of TIFF: which pages have one, and coding a strip or a tile like them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import imagecodecs
import numpy as np

from denoise_cli.files.codecs import jp2, jxl
from denoise_cli.files.codecs.jpeg import segments
from denoise_cli.files.codecs.jpeg.reading import sampling_of
from denoise_cli.files.codecs.quality import LOWEST_QUALITY
from denoise_cli.files.codecs.tiff import tags
from denoise_cli.files.codecs.tiff.decoding import whole_jpeg
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.metadata import ifd


@dataclass(frozen=True)
class Lossy:
    encode: Callable[[np.ndarray, int], bytes]
    """Takes samples and a quality."""
    least_quality: int = LOWEST_QUALITY
    sampling: tuple[int, int] = (1, 1)


def coder_like(page: Page, reader: ifd.DirectoryReader) -> Lossy | None:
    """None if the page is coded without loss."""
    compression = page.compression
    if compression == tags.OLD_JPEG:
        is_whole = page.samples == 1 or page.directory.numbers(tags.SUBSAMPLING) == (1, 1)
        return _jpeg(50, (1, 1) if is_whole else (2, 2))
    if compression not in (tags.JPEG, tags.WEBP, tags.JPEG_2000, tags.JPEG_XL):
        return None
    first = reader.bytes_at(*next(filter(all, page.segments), (0, 0)))
    if compression == tags.JPEG:
        found = list(segments.split(whole_jpeg(page, first)))
        frame = segments.frame_of(found)
        return _jpeg(segments.quality_of(found), sampling_of(frame) if frame else (1, 1))
    if compression == tags.WEBP and first[12:16] != b"VP8L":
        is_lossy = first[12:16] == b"VP8 " or first[30:34] in (b"VP8 ", b"ALPH")
        return Lossy(partial(imagecodecs.webp_encode, lossless=False, numthreads=1)) if is_lossy else None
    if compression == tags.JPEG_2000 and jp2.is_irreversible(first):
        return Lossy(partial(jp2.encoded, codecformat="j2k"))
    if compression == tags.JPEG_XL and first and jxl.is_lossy(first):
        return Lossy(jxl.encoded)
    return None


def _jpeg(quality: int, sampling: tuple[int, int]) -> Lossy:
    sampling = sampling if sampling[1] <= sampling[0] else (1, 1)  # TIFF allows no other
    return Lossy(partial(imagecodecs.jpeg8_encode, subsampling=sampling, optimize=True), quality, sampling)
