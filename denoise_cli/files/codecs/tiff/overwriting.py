"""Writing an instrument's TIFF over a copy of itself.

Its headers and private tags point to places in the file, each in its own way. With the samples replaced
where they lie, nothing moves, and all of that stays true.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from denoise_cli.files.codecs.contract import Options
from denoise_cli.files.codecs.tiff import descriptions, tags
from denoise_cli.files.codecs.tiff.coding import coding_for
from denoise_cli.files.codecs.tiff.pages import Page, to_samples
from denoise_cli.files.metadata import ifd
from denoise_cli.files.picture import Plane

_HEADERS = {(8, 54773648): "Micro-Manager", (8, 483729): "Micro-Manager", (16, 117637889): "ScanImage"}
_COPY_BYTES = 1 << 22


def vendors_of(pages: list[Page], reader: ifd.DirectoryReader) -> list[str]:
    """Those whose metadata would be wrong in a file that is laid out anew."""
    codes = {tag.code for page in pages for tag in page.directory.tags}
    head = reader.bytes_at(0, min(reader.size, 20)).ljust(20)
    names = {name for code, name in tags.VENDOR_POINTERS.items() if code in codes}
    for (at, mark), name in _HEADERS.items():
        if struct.unpack_from(reader.order + "I", head, at)[0] == mark:
            names.add(name)
    return sorted(names)


def is_possible(pages: list[Page], options: Options) -> bool:
    def has_room(page: Page) -> bool:
        rows, columns = page.segment_shape
        count = (
            -(-page.size[1] // rows) * -(-page.size[0] // columns) * (page.samples if page.is_planar else 1)
        )
        is_plain = page.compression == page.depth == page.directory.number(tags.FILL_ORDER, 1) == 1
        is_dense = len(page.segments) == count and all(map(all, page.segments))
        return (
            is_plain
            and is_dense
            and page.bits in (8, 16, 32, 64)
            and not (page.is_expanded or page.is_subsampled)
        )

    is_signed = any(page.directory.find(tags.C2PA) for page in pages)
    return not (options.strip or options.dtype or is_signed) and all(
        it.is_copied or has_room(it) for it in pages
    )


def overwrite(
    pages: list[Page],
    reader: ifd.DirectoryReader,
    planes: Iterator[Plane],
    target: BinaryIO,
    options: Options,
) -> None:
    for start in range(0, reader.size, _COPY_BYTES):
        target.write(reader.bytes_at(start, min(_COPY_BYTES, reader.size - start)))
    for page in pages:
        for tag in page.directory.tags:
            if (text := descriptions.renewed(tag)) != tag.data:
                # What goes is XML, so spaces may take its place.
                head, mark, tail = text.rpartition(b"</")
                target.seek(tag.position)
                target.write(head.ljust(len(head) + len(tag.data) - len(text)) + mark + tail)
        for index in range(page.plane_count):
            samples = to_samples(page, next(planes))
            coding = replace(coding_for(page, samples, reader, options), segment_shape=page.segment_shape)
            for (_, data), (offset, _) in zip(coding.segments(samples), page.segments, strict=True):
                target.seek(offset + index * samples.nbytes)
                target.write(data)
    target.seek(reader.size)
