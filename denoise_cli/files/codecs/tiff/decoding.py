"""A page's samples: by tifffile, and by other means where it would get them wrong or refuse them."""

from collections.abc import Iterator

import imagecodecs
import numpy as np
import tifffile

from denoise_cli.files.codecs.jpeg import damage, segments
from denoise_cli.files.codecs.jpeg.segments import END_MARK
from denoise_cli.files.codecs.tiff import lerc, tags
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.metadata import ifd
from denoise_cli.runtime.pool import free_threads

_READ_BUFFER_BYTES = 1 << 24


def decoded(decoder: tifffile.TiffFile, reader: ifd.DirectoryReader, page: Page) -> Iterator[np.ndarray]:
    """Each of a page's planes as (H, W, S) samples."""
    if page.is_subsampled or page.compression == tags.OLD_JPEG:
        yield _by_libtiff(reader, page)
        return
    decoder.filehandle.seek(page.directory.offset)
    stored = tifffile.TiffPage(decoder, index=0)
    if page.compression == tags.LERC and page.depth == 1:
        yield lerc.decoded(page, reader, stored.dtype, stored.nodata)
        return
    if page.compression == tags.JPEG:
        for place in filter(all, page.segments):
            stream = whole_jpeg(page, reader.bytes_at(*place))
            damage.check(stream, list(segments.split(stream)))
    for index in range(page.run):
        if index:
            data = reader.bytes_at(page.segments[0][0] + index * stored.nbytes, stored.nbytes)
            samples = np.frombuffer(data, stored.dtype.newbyteorder(reader.order)).astype(stored.dtype)
        else:
            threads = free_threads() if page.compression > 1 and stored.nbytes > _READ_BUFFER_BYTES else 1
            samples = stored.asarray(squeeze=False, maxworkers=threads, buffersize=_READ_BUFFER_BYTES)
        # (separate samples, depth, height, width, interleaved samples)
        samples = samples.reshape(stored.shaped)
        yield from np.moveaxis(samples[..., 0], 0, -1) if page.is_planar else samples[0]


def whole_jpeg(page: Page, segment: bytes) -> bytes:
    """A strip or a tile, with the tables that the page's segments share."""
    tables = page.directory.raw(tags.JPEG_TABLES)
    return tables[: tables.rfind(END_MARK)] + segment[2:] if tables else segment


def _by_libtiff(reader: ifd.DirectoryReader, page: Page) -> np.ndarray:
    """As RGB or grey. The page is given to libtiff as a file of its own, without an orientation to apply."""
    directory = page.directory.only((tags.CODING | tags.MEANING) - {ifd.SUB_IMAGES})
    if page.compression == tags.OLD_JPEG:  # Its tables may lie anywhere.
        parts = [reader.bytes_at(8, reader.size - 8)]
    else:
        parts = [reader.bytes_at(*segment) for segment in page.segments]
        code = tags.TILE_OFFSETS if page.is_tiled else tags.STRIP_OFFSETS
        directory.set(code, ifd.LONG, np.cumsum([8, *map(len, parts[:-1])]).tolist())
    end = 8 + sum(map(len, parts))
    start = end + end % 2
    whole = [ifd.header(reader.order, start), *parts, bytes(end % 2), ifd.pack(directory, start)]
    return imagecodecs.tiff_decode(b"".join(whole), asrgb=True)[..., : min(page.samples, 3)]
