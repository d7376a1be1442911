"""Writing TIFF. All the samples come first, contiguously as ImageJ requires, and the directories follow."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from denoise_cli.files.axes import Geometry
from denoise_cli.files.codecs.contract import Capacity, Options
from denoise_cli.files.codecs.tiff import bands, descriptions, layout, overwriting, tags
from denoise_cli.files.codecs.tiff.coding import coding_for
from denoise_cli.files.codecs.tiff.geometry import describe
from denoise_cli.files.codecs.tiff.layout import Written
from denoise_cli.files.codecs.tiff.lossy import coder_like
from denoise_cli.files.codecs.tiff.pages import Page, to_samples
from denoise_cli.files.codecs.tiff.reading import Native
from denoise_cli.files.codecs.tiff.retyping import retyped
from denoise_cli.files.metadata import ifd
from denoise_cli.files.metadata.record import ORIENTATION, RESOLUTION_UNIT, X_RESOLUTION, Y_RESOLUTION
from denoise_cli.files.picture import MODEL_CHANNELS, Picture, Plane
from denoise_cli.files.samples import turned_upright

_ROOM_FOR_NEW_TAGS = 1024
_PHOTOMETRICS = {"rgb": tags.RGB, "cmyk": tags.SEPARATED, "lab": tags.ICC_LAB, "ycbcr": tags.YCBCR}


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    return Capacity(
        "TIFF",
        () if picture.native else (255, 65535),
        types=("uint8", "uint16", "float32"),
        any_type=first.pixels.dtype.kind != "b" and first.pixels.itemsize <= 8,
        models=tuple(MODEL_CHANNELS),
        metadata=("exif", "icc", "xmp", "iptc", "dpi", "comment"),
        pages="any",
        handles_orientation=picture.native is not None,  # Each page has an orientation of its own.
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    native = picture.native if isinstance(picture.native, Native) else None
    planes = picture.planes()
    if native is None:
        first = tags.directory_for(picture.metadata)
        writer = _PageWriter(target, options, None, _reserve_header(target, first, 0))
        written = [
            writer.write(_page_for(picture, plane, index), iter([plane]))[0]
            for index, plane in enumerate(planes)
        ]
        layout.write_directories(written, target, 0, is_big=False)
        return
    pages, reader = native.pages, native.reader
    planes = bands.parted(next(planes)) if native.pages_are_rows else planes
    every = [page for top in pages for page in top.flattened()]
    if (native.vendors or ifd.maker_note(pages[0].directory)) and overwriting.is_possible(every, options):
        overwriting.overwrite(every, reader, planes, target, options)
        return
    for vendor in native.vendors:
        options.lose(f"the {vendor} metadata was dropped: it cannot be moved to a new file")
    if layout.is_cloud_optimized(pages) and not options.strip:
        with tempfile.TemporaryFile() as spool:
            written = _PageWriter(spool, options, native).write_all(planes)
            layout.write_cloud_optimized(written, spool, pages, reader, target)
        return
    room = _room_for_lone_directory(pages)
    note = _reserve_header(target, ifd.Directory("<") if options.strip else pages[0].directory, room)
    layout.write_directories(
        _PageWriter(target, options, native, note).write_all(planes), target, room, reader.is_big
    )


def _reserve_header(target: BinaryIO, first: ifd.Directory, room: int) -> ifd.Tag | None:
    """Reserve the header and `room` more bytes. Return the maker note if it fits at its original offset."""
    opening = ifd.with_note_in_place(first, layout.HEADER_BYTES + room)[1]
    target.write(bytes(layout.HEADER_BYTES + room) + opening)
    return ifd.maker_note(first) if opening else None


def _room_for_lone_directory(pages: list[Page]) -> int:
    """Return how many bytes to reserve after the header for a stack's only directory, or 0.

    ImageJ stores stacks over 4 GB as classic TIFF with a single directory, which must therefore come first.
    """
    if len(pages) > 1 or pages[0].run == 1 or _is_stk(pages[0]):
        return 0
    return len(ifd.pack(pages[0].directory, 0, is_big=True)) // 2 * 2 + _ROOM_FOR_NEW_TAGS


def _without_stale_tags(directory: ifd.Directory) -> ifd.Directory:
    kept = directory.without({*tags.VENDOR_POINTERS, tags.C2PA})
    return replace(kept, tags=[tag._replace(data=descriptions.renewed(tag)) for tag in kept.tags])


def _is_stk(page: Page) -> bool:
    return page.directory.find(tags.STK_PLANES) is not None


def _page_for(picture: Picture, plane: Plane, index: int) -> Page:
    """Return a TIFF page that describes a plane from another format."""
    directory = tags.directory_for(picture.metadata)
    if index:
        directory = directory.only({ORIENTATION, tags.ICC, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT})
    has_alpha = plane.alpha is not None
    extras = [0] * (plane.channels - (MODEL_CHANNELS[plane.model] or 1)) + [tags.PLAIN_ALPHA] * has_alpha
    for code, values in {
        tags.PHOTOMETRIC: [_PHOTOMETRICS.get(plane.model, tags.BLACK_IS_ZERO)],
        tags.SAMPLES: [plane.channels + has_alpha],
        tags.BITS: [8 * plane.pixels.itemsize],
        tags.COMPRESSION: [tags.DEFLATE],
        # Only a residual has a geometry here. A predictor does not help to compress noise, and ImageJ cannot
        # undo one.
        tags.PREDICTOR: [2 if plane.pixels.itemsize < 8 and not picture.geometry else 1],
        tags.EXTRA_SAMPLES: extras,
    }.items():
        if values:
            directory.set(code, ifd.SHORT, values)
    if index == 0 and (picture.plane_count == 1 or (picture.stack_shape and picture.stack_shape())):
        shape = (*plane.pixels.shape[:2], plane.channels + 1) if has_alpha else plane.pixels.shape
        describe(
            directory,
            picture.geometry() if picture.geometry else Geometry("", {}),
            picture.leading_axes(),
            shape,
        )
    return Page(directory)


@dataclass(frozen=True)
class _PageWriter:
    target: BinaryIO
    options: Options
    native: Native | None
    placed_note: ifd.Tag | None = None

    def write_all(self, planes: Iterator[Plane]) -> list[Written]:
        assert self.native
        return [done for page in self.native.pages for done in self.write(page, planes)]

    def write(self, page: Page, planes: Iterator[Plane]) -> list[Written]:
        """Write the samples of a page and its children, consuming as many planes as they had."""
        written = (
            [self._write_copy(page)]
            if page.is_copied
            else self._write_encoded(page, islice(planes, page.plane_count))
        )
        if self.placed_note and ifd.maker_note(written[0].directory) == self.placed_note:
            written[0].directory = ifd.with_note_in_place(written[0].directory, 0)[0]
        written[0].children = [done for child in page.children for done in self.write(child, planes)]
        return written

    def _put(self, data: bytes) -> tuple[int, int]:
        offset = self.target.tell() if data else 0
        self.target.write(data)
        return offset, len(data)

    def _write_copy(self, page: Page) -> Written:
        assert self.native
        directory = _without_stale_tags(page.directory).without({ifd.SUB_IMAGES})
        if self.options.strip:
            directory = directory.only({*tags.CODING, *tags.MEANING, ORIENTATION})
        return Written(directory, [self._put(self.native.reader.bytes_at(*place)) for place in page.segments])

    def _write_encoded(self, page: Page, planes: Iterator[Plane]) -> list[Written]:
        orientation = self._orientation_to_apply(page)
        peeked = [next(planes)]
        if orientation == 1 and (
            self._keeps_its_palette(page, peeked[0]) or self._can_copy_lossy_page(page, peeked[0])
        ):
            return [self._write_copy(page)]
        if self.options.dtype and self.native:
            page = retyped(page, peeked[0], self.options)
        first = turned_upright(to_samples(page, peeked.pop()), orientation)
        stored = (turned_upright(to_samples(page, plane), orientation) for plane in planes)
        coding = coding_for(page, first, self.native.reader if self.native else None, self.options)
        if page.run > 1:
            coding = replace(coding, is_tiled=False, segment_shape=first.shape[:2])
        directory = self._carried_tags(page, first, keeps_orientation=orientation == 1)
        coding.describe(directory, first.shape)
        spent = sum(size for _, size in page.segments) // page.plane_count
        places = [
            [
                (number, self._put(data))
                for number, data in coding.segments_within(samples, spent, self.options)
            ]
            for samples in chain([first], stored)
        ]
        if page.run > 1:
            # MetaMorph's plane count is among the dropped tags, so each plane needs its own page.
            pages = places if _is_stk(page) else places[:1]
            return [Written(directory.without(()), [place for _, place in plane]) for plane in pages]
        by_sample = sorted(chain.from_iterable(places), key=lambda entry: entry[0])
        return [Written(directory, [place for _, place in by_sample])]

    def _keeps_its_palette(self, page: Page, plane: Plane) -> bool:
        """Return whether an unchanged palette page is copied instead of being expanded to RGB.

        Its indexes may be labels, which colours cannot replace. However, all the pages of a stack must keep
        the same type.
        """
        if not (self.native and page.is_expanded and plane.is_unchanged and page.plane_count == 1):
            return False
        return page.is_class_map or len(self.native.pages) == 1

    def _can_copy_lossy_page(self, page: Page, plane: Plane) -> bool:
        """Return whether this is an unchanged lossy page, which is copied instead of being re-encoded."""
        options = self.options
        if (
            not (self.native and plane.is_unchanged and page.plane_count == 1)
            or options.quality
            or options.strip
        ):
            return False
        return page.compression != tags.OLD_JPEG and coder_like(page, self.native.reader) is not None

    def _orientation_to_apply(self, page: Page) -> int:
        """Return the orientation to apply to the pixels, or 1 to leave them as they are.

        `--strip` turns the pixels upright, unless other pages or a stack's axes depend on their shape.
        """
        if not (self.options.strip and self.native):
            return 1
        pages = self.native.pages
        dialect, _ = descriptions.structure_of(pages[0].directory)
        is_tied = dialect == "OME" or (dialect == "shaped" and (len(pages) > 1 or page.plane_count > 1))
        orientation = page.directory.number(ORIENTATION, 1)
        if orientation not in range(2, 9) or is_tied or any(other.is_mask for other in pages):
            return 1
        return orientation

    def _carried_tags(self, page: Page, samples: np.ndarray, keeps_orientation: bool) -> ifd.Directory:
        directory = _without_stale_tags(page.directory).without(tags.CODING)
        texts = [tag.data for tag in directory.tags if tag.code == tags.DESCRIPTION]
        if self.options.strip:
            directory = directory.only({*tags.MEANING, ORIENTATION} if keeps_orientation else tags.MEANING)
        directory = directory.without({tags.DESCRIPTION})
        for text in texts:
            if not keeps_orientation and descriptions.dialect_of(text) == "shaped":
                continue
            if new := descriptions.rewritten(
                text, self.options.strip, samples.shape[2] if page.is_expanded else None
            ):
                directory.tags.append(ifd.Tag(tags.DESCRIPTION, ifd.ASCII, new))
        if page.is_expanded:
            directory = directory.without(
                {tags.COLOR_MAP, tags.NO_DATA, tags.EXTRA_SAMPLES, tags.LOWEST, tags.HIGHEST}
            )
            if samples.shape[2] == 4:
                directory.set(tags.EXTRA_SAMPLES, ifd.SHORT, [tags.PLAIN_ALPHA])
        directory.set(tags.PHOTOMETRIC, ifd.SHORT, [tags.RGB if page.is_expanded else page.photometric])
        return directory
