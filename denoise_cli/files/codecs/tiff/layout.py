"""Where a TIFF's directories go: behind the samples, or before them as in a Cloud Optimized GeoTIFF."""

import re
from dataclasses import dataclass, field
from typing import BinaryIO

from denoise_cli.files.codecs.tiff import tags
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.metadata import ifd

HEADER_BYTES = 16

_CLASSIC_LIMIT = 2**32
# GDAL's note behind the header, on how the tiles are arranged.
_GHOST = re.compile(rb"GDAL_STRUCTURAL_METADATA_SIZE=(\d{6}) bytes\n")
_GHOST_BYTES = 43


@dataclass
class Written:
    """A page whose samples are in the file, and whose directory is still to come."""

    directory: ifd.Directory
    segments: list[tuple[int, int]]
    children: list["Written"] = field(default_factory=list)

    def finished(self, is_big: bool) -> ifd.Directory:
        directory = self.directory
        is_tiled = directory.find(tags.TILE_WIDTH)
        codes = (tags.TILE_OFFSETS, tags.TILE_BYTES) if is_tiled else (tags.STRIP_OFFSETS, tags.STRIP_BYTES)
        for code, values in zip(codes, zip(*self.segments, strict=True), strict=False):
            directory.set(code, ifd.LONG8 if is_big else ifd.LONG, values)
        if self.children:
            directory.children[ifd.SUB_IMAGES] = [child.finished(is_big) for child in self.children]
        return directory


def write_directories(written: list[Written], target: BinaryIO, room: int, is_big: bool) -> None:
    """In the `room` behind the header if they fit, or else at the end."""
    target.write(bytes(target.tell() % 2))
    start = end = target.tell()
    if room and len(_packed(written, HEADER_BYTES, True)) <= room:
        start = HEADER_BYTES
    else:
        is_big = is_big or _outgrows_classic(written, end)
    target.seek(start)
    target.write(_packed(written, start, is_big))
    end = max(end, target.tell())
    target.seek(0)
    target.write(ifd.header(written[0].directory.order, start, is_big))
    target.seek(end)


def is_cloud_optimized(pages: list[Page]) -> bool:
    """Whether it is a tiled map whose directories all come before its tiles."""
    offsets = [offset for page in pages for offset, _ in page.segments if offset]
    is_flat = all(page.is_tiled and page.depth == 1 and not page.children for page in pages)
    is_map = any(map(pages[0].directory.find, tags.GEOREFERENCE)) or pages[0].directory.offset > HEADER_BYTES
    return is_flat and is_map and max(page.directory.offset for page in pages) < min(offsets, default=0)


def write_cloud_optimized(
    written: list[Written], spool: BinaryIO, pages: list[Page], reader: ifd.DirectoryReader, target: BinaryIO
) -> None:
    """The directories, and then the tiles from `spool` in the order that they had in the source."""
    ghost = _ghost(reader)
    margin = 4 * (b"BLOCK_LEADER=SIZE_AS_UINT4" in ghost)  # for a tile's size before it, and its end repeated
    tiles = sorted(
        (old[0], number, index, place)
        for number, (page, done) in enumerate(zip(pages, written, strict=True))
        for index, (old, place) in enumerate(zip(page.segments, done.segments, strict=False))
    )
    is_big = reader.is_big or _outgrows_classic(written, spool.tell() + len(ghost) + 2 * margin * len(tiles))
    start = (16 if is_big else 8) + len(ghost)
    target.writelines([ifd.header(reader.order, start, is_big), ghost, _packed(written, start, is_big)])
    for old_offset, number, index, (offset, size) in tiles:
        if not old_offset:  # A sparse file's empty tiles stay out.
            written[number].segments[index] = 0, 0
            continue
        spool.seek(offset)
        data = spool.read(size)
        written[number].segments[index] = target.tell() + margin, size
        target.writelines([size.to_bytes(4, "little")[:margin], data, data[-4:].rjust(4, b"\0")[:margin]])
    end = target.tell()
    target.seek(start)
    target.write(_packed(written, start, is_big))
    target.seek(end)


def _ghost(reader: ifd.DirectoryReader) -> bytes:
    start = 16 if reader.is_big else 8
    found = _GHOST.match(reader.bytes_at(start, _GHOST_BYTES))
    ghost = reader.bytes_at(start, _GHOST_BYTES + int(found[1])) if found else b""
    return ghost + bytes(len(ghost) % 2)


def _outgrows_classic(written: list[Written], end: int) -> bool:
    return end > _CLASSIC_LIMIT // 2 and end + len(_packed(written, end, True)) >= _CLASSIC_LIMIT


def _packed(written: list[Written], start: int, is_big: bool) -> bytearray:
    data = bytearray()
    for page in written:
        data += ifd.pack(page.finished(is_big), start + len(data), is_big, page is written[-1])
    return data
