"""Reading TIFF: every directory is checked first, and the pages are then decoded one at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import imagecodecs
import numpy as np
import tifffile

from denoise_cli.files.axes import Run, runs_along
from denoise_cli.files.codecs.contract import PixelLimit
from denoise_cli.files.codecs.tiff import bands, descriptions, tags
from denoise_cli.files.codecs.tiff.pages import JPEG_COMPRESSIONS, Page, hidden_where, to_plane
from denoise_cli.files.errors import FileError, blamed_on, camera_raw, truncated
from denoise_cli.files.metadata import ifd
from denoise_cli.files.metadata.record import Metadata
from denoise_cli.files.picture import Picture, Plane

_RAW_TAGS = (50706, 33421, 33422)  # DNG's version, and the pattern of a colour filter array
_RAW_PHOTOMETRICS = (32803, 34892)
_RAW_COMPRESSIONS = (32767, 32769, 32770, 34713, 65535)  # Sony, Epson, Samsung, Nikon, Pentax
_USUAL_TILE_PIXELS = 2048**2
_READ_BUFFER_BYTES = 1 << 24


@dataclass(frozen=True)
class Native:
    pages: list[Page]
    reader: ifd.DirectoryReader
    pages_are_rows: bool


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    reader = ifd.DirectoryReader(file)
    pages = [_page(directory) for directory in reader.chain()]
    every = [page for top in pages for page in top.flattened()]
    if any(map(_is_raw, every)):
        raise camera_raw()
    if not pages:
        raise truncated()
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
        page.run = _run(page, reader.size, is_only_page=len(pages) == 1)
    limit.check_stack(sum(math.prod(page.size) * page.plane_count for page in main))
    for page in every:
        _check_whole(page, reader.size)
    file.seek(0)
    decoder = tifffile.TiffFile(file, name="")
    is_preview = [page.is_preview for page in every for _ in range(page.plane_count)]

    def planes() -> Iterator[Plane]:
        for index, page in enumerate(every):
            if page.is_copied:
                continue
            mask = next((other for other in every[index + 1 : index + 2] if other.is_mask), None)
            for samples in _decoded(decoder, reader, page):
                plane = to_plane(page, samples)
                if mask and mask.size == page.size:
                    plane = hidden_where(plane, next(_decoded(decoder, reader, mask))[..., 0] == 0)
                yield plane

    are_rows = bands.pages_are_rows(every)
    return Picture(
        "tiff",
        1 if are_rows else len(is_preview),
        (lambda: iter([bands.joined(planes())])) if are_rows else planes,
        _metadata(main[0], dialect, has_mask=any(page.is_mask for page in every)),
        _warnings(every, reader, description),
        previews=frozenset(index for index, flag in enumerate(is_preview) if flag),
        stack_shape=lambda: _stack_shape(decoder, main),
        runs=lambda: _runs(decoder, main),
        is_lossy=main[0].compression in JPEG_COMPRESSIONS,
        native=Native(pages, reader, are_rows),
    )


def _page(directory: ifd.Directory) -> Page:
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


def _run(page: Page, file_size: int, is_only_page: bool) -> int:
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
    # A slice that another program cut from a stack often keeps the description of the whole.
    return max(run, 1) if run <= room else 1


def _check_whole(page: Page, file_size: int) -> None:
    if page.directory.number(tags.SAMPLE_FORMAT, 1) in (5, 6):
        raise FileError("not an image: it holds complex numbers")
    offsets = page.directory.numbers(tags.TILE_OFFSETS) or page.directory.numbers(tags.STRIP_OFFSETS)
    if not offsets or any(offset + size > file_size for offset, size in page.segments):
        raise truncated()
    # tifffile fills what is missing with zeros, which is right only for the empty tiles of a sparse file.
    width, height = page.size
    tile_width = page.directory.number(tags.TILE_WIDTH) or width
    rows = page.directory.number(tags.TILE_HEIGHT) or page.directory.number(tags.ROWS_PER_STRIP) or height
    if len(offsets) < -(-width // tile_width) * -(-height // rows) and len(offsets) * page.compression > 1:
        raise truncated()
    is_dense = page.compression == 1 and not page.is_subsampled and all(offsets)
    if is_dense and width * height * page.samples * page.bits > 8 * file_size:
        raise truncated()


def _decoded(decoder: tifffile.TiffFile, reader: ifd.DirectoryReader, page: Page) -> Iterator[np.ndarray]:
    """Each of a page's planes as (H, W, S) samples."""
    if page.is_subsampled:
        yield _decoded_by_libtiff(reader, page)
        return
    decoder.filehandle.seek(page.directory.offset)
    stored = tifffile.TiffPage(decoder, index=0)
    for index in range(page.run):
        if index:
            data = reader.bytes_at(page.segments[0][0] + index * stored.nbytes, stored.nbytes)
            samples = np.frombuffer(data, stored.dtype.newbyteorder(reader.order)).astype(stored.dtype)
        else:
            samples = stored.asarray(squeeze=False, maxworkers=1, buffersize=_READ_BUFFER_BYTES)
        # (separate samples, depth, height, width, interleaved samples)
        samples = samples.reshape(stored.shaped)
        yield from np.moveaxis(samples[..., 0], 0, -1) if page.is_planar else samples[0]


def _decoded_by_libtiff(reader: ifd.DirectoryReader, page: Page) -> np.ndarray:
    """As RGB. The page is given to libtiff as a file of its own, without an orientation to apply."""
    parts = [reader.bytes_at(*segment) for segment in page.segments]
    directory = page.directory.only((tags.CODING | tags.MEANING) - {ifd.SUB_IMAGES})
    code = tags.TILE_OFFSETS if directory.find(tags.TILE_OFFSETS) else tags.STRIP_OFFSETS
    *offsets, end = np.cumsum([8, *map(len, parts)]).tolist()
    directory.set(code, ifd.LONG, offsets)
    start = end + end % 2
    whole = [ifd.header(reader.order, start), *parts, bytes(end % 2), ifd.pack(directory, start)]
    return imagecodecs.tiff_decode(b"".join(whole), asrgb=True)[..., :3]


def _stack_shape(decoder: tifffile.TiffFile, main: list[Page]) -> tuple[int, ...] | None:
    if len({(page.size, page.kind) for page in main}) > 1:
        return None
    count = sum(page.plane_count for page in main)
    with blamed_on("the stack's description is damaged"):
        shape = tuple(map(int, decoder.series[0].shape))
    leading = (shape[:end] for end in range(1, len(shape) - 1))
    return next((axes for axes in leading if math.prod(axes) == count), (count,))


def _runs(decoder: tifffile.TiffFile, main: list[Page]) -> list[Run]:
    """None unless the description accounts for every plane, in the order in which they are stored."""
    runs, first, offsets = [], 0, []
    try:
        for series in decoder.series:
            leading = [
                (size, axis)
                for size, axis in zip(series.shape, series.axes, strict=True)
                if axis not in "YXS"
            ]
            shape, axes = [int(size) for size, _ in leading], "".join(axis for _, axis in leading)
            runs += runs_along(shape, axes, first)
            first += math.prod(shape)
            if series.kind in ("ome", "mmstack", "generic"):  # these may list their pages in any order
                offsets += [page.offset for page in series.pages]
    except Exception:  # tifffile fails in many ways on a wrong description, and each plane can still go alone
        return []
    stored = [page.directory.offset for page in main]
    is_whole = first == sum(page.plane_count for page in main)
    return runs if is_whole and offsets in ([], stored) else []


def _metadata(page: Page, dialect: descriptions.Dialect | None, has_mask: bool) -> Metadata:
    has_axes = descriptions.dialect_of(page.directory.raw(tags.DESCRIPTION) or b"") is not None
    metadata = tags.metadata_of(page.directory, has_axes)
    axes = (f"the {dialect} axes and pixel size",) if dialect in ("ImageJ", "OME") else ()
    is_white_zero = page.photometric == tags.WHITE_IS_ZERO
    looks = {
        "the transparency mask": has_mask,
        "the colour lookup table": page.photometric == tags.PALETTE and page.has_lookup_table,
        "that zero is white": is_white_zero and page.directory.number(tags.SAMPLE_FORMAT, 1) != 1,
    }
    native_look = tuple(name for name, is_present in looks.items() if is_present)
    return replace(metadata, native_only=metadata.native_only + axes, native_look=native_look)


def _warnings(pages: list[Page], reader: ifd.DirectoryReader, description: bytes) -> list[str]:
    codes = {tag.code for page in pages for tag in page.directory.tags}
    vendors = sorted({name for code, name in tags.VENDOR_POINTERS.items() if code in codes})
    warnings = [f"the {vendor} metadata was dropped: it cannot be moved to a new file" for vendor in vendors]
    if tags.PHOTOSHOP_LAYERS in codes:
        warnings.append("only the flattened picture is denoised, not its Photoshop layers")
    if reader.lost_exif:
        warnings.append("damaged EXIF was dropped")
    if descriptions.refers_to_other_files(description):
        warnings.append("part of a multi-file OME set: keep the files' names, in another folder")
    return warnings
