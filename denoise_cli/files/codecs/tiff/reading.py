"""Reading TIFF: every directory is checked first, and the pages are then decoded one at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import tifffile

from denoise_cli.files.codecs.contract import PixelLimit
from denoise_cli.files.codecs.table import RAW_REASON
from denoise_cli.files.codecs.tiff import bands, descriptions, dimensions, overwriting, tags
from denoise_cli.files.codecs.tiff.decoding import decoded
from denoise_cli.files.codecs.tiff.pages import JPEG_COMPRESSIONS, Page, to_plane
from denoise_cli.files.errors import FileError, IsRawError, UnsupportedError, blamed_on, truncated
from denoise_cli.files.metadata import ifd, xmp
from denoise_cli.files.metadata.record import Metadata
from denoise_cli.files.picture import Picture, Plane, hidden_where

_RAW_TAGS = (50706, 33421, 33422)  # These are DNG's version and the colour filter array pattern.
_RAW_PHOTOMETRICS = (32803, 34892)
_RAW_COMPRESSIONS = (32767, 32769, 32770, 34713, 65535)  # Sony, Epson, Samsung, Nikon, Pentax
_NEEDED_TAGS = {*tags.CODING, tags.PHOTOMETRIC, tags.COLOR_MAP, tags.EXTRA_SAMPLES}
_USUAL_TILE_PIXELS = 2048**2


@dataclass(frozen=True)
class Native:
    pages: list[Page]
    reader: ifd.DirectoryReader
    pages_are_rows: bool
    vendors: list[str]


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    reader = ifd.DirectoryReader(file)
    pages = [_page(directory) for directory in reader.chain()]
    # An empty last page is the result of following a dangling link.
    while len(pages) > 1 and not any(pages[-1].size):
        reader.has_dangling_link = bool(pages.pop())
    every = [page for top in pages for page in top.flattened()]
    if any(map(_is_raw, every)):
        raise IsRawError(RAW_REASON)
    if not pages or reader.lost_tags & _NEEDED_TAGS:
        raise truncated()
    if pages[0].directory.find(tags.LSM) and reader.size >= 2**32:  # Its offsets wrap around.
        raise UnsupportedError("an LSM file of over 4 GB: export it as OME-TIFF (Fiji, Bio-Formats)")
    dialect, description = descriptions.structure_of(pages[0].directory)
    is_map = any(map(pages[0].directory.find, tags.GEOREFERENCE))
    for page in every:
        page.has_lookup_table = dialect in ("ImageJ", "OME")
        page.is_class_map = is_map and page.is_expanded
        limit.check(*page.size, page.depth, page.samples)
        number = page.directory.number
        tile = number(tags.TILE_WIDTH, 1), number(tags.TILE_HEIGHT, 1), number(tags.TILE_DEPTH, 1)
        if math.prod(tile) > _USUAL_TILE_PIXELS:
            limit.check(*tile, page.samples)
    main = _assign_roles(every)
    for page in every:
        page.run = _contiguous_planes(page, reader.size, is_only_page=len(pages) == 1)
    limit.check_stack(sum(math.prod(page.size) * page.plane_count for page in main))
    for page in every:
        _check_complete(page, reader.size)
    samples = sum(math.prod(page.size) * page.samples * page.plane_count for page in main)
    if reader.has_dangling_link and descriptions.promises_more(description, len(main), samples):
        raise truncated()
    file.seek(0)
    decoder = tifffile.TiffFile(file, name="")
    is_preview = [page.is_preview for page in every for _ in range(page.plane_count)]

    masks = _masks(every, is_one_image=len(main) == 1)

    def planes() -> Iterator[Plane]:
        for page, mask in zip(every, masks, strict=True):
            for samples in () if page.is_copied else decoded(decoder, reader, page):
                plane = to_plane(page, samples)
                yield (
                    hidden_where(plane, next(decoded(decoder, reader, mask))[..., 0] == 0) if mask else plane
                )

    vendors = overwriting.vendors_of(every, reader)
    are_rows = bands.pages_are_rows(every)
    return Picture(
        "tiff",
        1 if are_rows else len(is_preview),
        (lambda: iter([bands.joined(planes())])) if are_rows else planes,
        _metadata(main[0], dialect, vendors, has_mask=any(page.is_mask for page in every)),
        _warnings(every, description),
        previews=frozenset(index for index, flag in enumerate(is_preview) if flag),
        stack_shape=lambda: _stack_shape(decoder, main),
        runs=lambda: dimensions.runs_of(decoder, main),
        channels=lambda: None if are_rows else dimensions.channels_of(decoder, main),
        geometry=None if are_rows else lambda: dimensions.geometry_of(decoder, main),
        is_lossy=main[0].compression in JPEG_COMPRESSIONS,
        losses=_losses(every, reader),
        native=Native(pages, reader, are_rows, vendors),
    )


def _page(directory: ifd.Directory) -> Page:
    if directory.number(tags.COMPRESSION) == tags.OLD_JPEG:
        # Scanners leave these tags out of old-style JPEG, and libtiff then assumes 8-bit colour.
        is_colour = directory.number(tags.PHOTOMETRIC, tags.YCBCR) in (tags.RGB, tags.YCBCR)
        samples = directory.number(tags.SAMPLES, 3 if is_colour else 1)
        directory.set(tags.SAMPLES, ifd.SHORT, [samples])
        directory.set(tags.BITS, ifd.SHORT, directory.numbers(tags.BITS) or [8] * samples)
    return Page(directory, [_page(child) for child in directory.children.get(ifd.SUB_IMAGES, [])])


def _is_raw(page: Page) -> bool:
    has_raw_tag = any(map(page.directory.find, _RAW_TAGS))
    return has_raw_tag or page.photometric in _RAW_PHOTOMETRICS or page.compression in _RAW_COMPRESSIONS


def _assign_roles(pages: list[Page]) -> list[Page]:
    """Mark the previews and the pages to copy, and return the others."""
    images = [page for page in pages if not page.is_mask] or pages
    main = [page for page in images if not page.directory.number(tags.SUBFILE_TYPE) & 1] or images
    kinds, identities = {page.kind for page in main}, set(map(id, main))
    for page in pages:
        page.is_preview = id(page) not in identities
        page.is_copied = page.is_preview and (page.is_mask or page.kind not in kinds)
    return main


def _masks(pages: list[Page], is_one_image: bool) -> list[Page | None]:
    """Return each page's mask, or None.

    A mask normally follows its page, but GDAL puts the overviews' masks after all the overviews.
    """
    by_size = {page.size: page for page in pages if page.is_mask and is_one_image}
    return [
        after if after and after.is_mask and after.size == page.size else by_size.get(page.size)
        for page, after in zip(pages, [*pages[1:], None], strict=True)
    ]


def _contiguous_planes(page: Page, file_size: int, is_only_page: bool) -> int:
    if page.compression != 1 or page.depth > 1 or page.is_copied or not page.segments:
        return 1
    samples = math.prod(page.size) * page.samples
    stk = page.directory.find(tags.STK_PLANES)
    run = (
        stk.length
        if stk and is_only_page
        else descriptions.planes_behind(page.directory, samples, is_only_page)
    )
    room = (file_size - page.segments[0][0]) * 8 // (samples * page.bits)
    if 1 < room < run:
        raise truncated()
    # A slice that another program extracted from a stack often keeps the whole stack's description.
    return max(run, 1) if run <= room else 1


def _check_complete(page: Page, file_size: int) -> None:
    if page.directory.number(tags.SAMPLE_FORMAT, 1) in (5, 6):
        raise FileError("not an image: it holds complex numbers")
    offsets = page.directory.numbers(tags.TILE_OFFSETS) or page.directory.numbers(tags.STRIP_OFFSETS)
    if not offsets or any(offset + size > file_size for offset, size in page.segments):
        raise truncated()
    # tifffile fills what is missing with zeros, which is right only for the empty tiles of a sparse file.
    width, height = page.size
    rows, tile_width = page.segment_shape
    if len(offsets) < -(-width // tile_width) * -(-height // rows) and len(offsets) * page.compression > 1:
        raise truncated()
    is_dense = page.compression == 1 and not page.is_subsampled and all(offsets)
    if is_dense and width * height * page.samples * page.bits > 8 * file_size:
        raise truncated()


def _stack_shape(decoder: tifffile.TiffFile, main: list[Page]) -> tuple[int, ...] | None:
    if len({(page.size, page.kind) for page in main}) > 1:
        return None
    count = sum(page.plane_count for page in main)
    with blamed_on("the stack's description is damaged"):
        shape = tuple(map(int, decoder.series[0].shape))
    leading = (shape[:end] for end in range(1, len(shape) - 1))
    return next((axes for axes in leading if math.prod(axes) == count), (count,))


def _metadata(
    page: Page, dialect: descriptions.Dialect | None, vendors: list[str], has_mask: bool
) -> Metadata:
    has_axes = descriptions.dialect_of(page.directory.raw(tags.DESCRIPTION) or b"") is not None
    metadata = tags.metadata_of(page.directory, has_axes)
    axes = (f"the {dialect} axes and pixel size",) if dialect in ("ImageJ", "OME") else ()
    is_white_zero = page.photometric == tags.WHITE_IS_ZERO
    looks = {
        "the transparency mask": has_mask,
        "the colour lookup table": page.photometric == tags.PALETTE and page.has_lookup_table,
        "that zero is white": is_white_zero and page.directory.number(tags.SAMPLE_FORMAT, 1) != 1,
    }
    display_transforms = tuple(name for name, is_present in looks.items() if is_present)
    private = (f"the {vendor} metadata" for vendor in vendors)
    return replace(
        metadata, native_only=(*metadata.native_only, *axes, *private), display_transforms=display_transforms
    )


def _warnings(pages: list[Page], description: bytes) -> list[str]:
    warnings = []
    if any(page.directory.find(tags.PHOTOSHOP_LAYERS) for page in pages):
        warnings.append("only the flattened picture is denoised, not its Photoshop layers")
    if descriptions.refers_to_other_files(description):
        warnings.append("part of a multi-file OME set: keep the files' names, in another folder")
    return warnings


def _losses(pages: list[Page], reader: ifd.DirectoryReader) -> list[str]:
    codes = ", ".join(map(str, sorted(reader.lost_tags)))
    losses = {
        "damaged EXIF was dropped": reader.lost_exif,
        f"a damaged tag was dropped ({codes})": codes,
        "a link to a further page was dropped: none is there, so the file may have been cut short": (
            reader.has_dangling_link
        ),
        xmp.SIGNATURE_LOSS: any(page.directory.find(tags.C2PA) for page in pages),
    }
    return [loss for loss, is_so in losses.items() if is_so]
