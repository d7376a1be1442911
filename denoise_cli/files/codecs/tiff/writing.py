"""Writing TIFF: all the samples first, as ImageJ needs them, and then the directories."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import BinaryIO

import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options
from denoise_cli.files.codecs.tiff import bands, descriptions, tags
from denoise_cli.files.codecs.tiff.coding import DEFLATE, coding_for
from denoise_cli.files.codecs.tiff.pages import Page, to_samples
from denoise_cli.files.codecs.tiff.reading import Native
from denoise_cli.files.codecs.tiff.retyping import retyped
from denoise_cli.files.metadata import ifd
from denoise_cli.files.metadata.record import ORIENTATION, RESOLUTION_UNIT, X_RESOLUTION, Y_RESOLUTION
from denoise_cli.files.picture import MODEL_CHANNELS, Picture, Plane
from denoise_cli.files.samples import turned_upright

_HEADER_BYTES = 16
_ROOM_FOR_NEW_TAGS = 1024
_CLASSIC_LIMIT = 2**32
_PHOTOMETRICS = {"rgb": tags.RGB, "cmyk": tags.SEPARATED, "lab": tags.ICC_LAB, "ycbcr": tags.YCBCR}


@dataclass
class _Written:
    """A page whose samples are in the file, and whose directory is still to come."""

    directory: ifd.Directory
    segments: list[tuple[int, int]]
    children: list["_Written"] = field(default_factory=list)

    def finished(self, is_big: bool) -> ifd.Directory:
        directory = self.directory
        is_tiled = directory.find(tags.TILE_WIDTH)
        codes = (tags.TILE_OFFSETS, tags.TILE_BYTES) if is_tiled else (tags.STRIP_OFFSETS, tags.STRIP_BYTES)
        for code, values in zip(codes, zip(*self.segments, strict=True), strict=False):
            directory.set(code, ifd.LONG8 if is_big else ifd.LONG, values)
        if self.children:
            directory.children[ifd.SUB_IMAGES] = [child.finished(is_big) for child in self.children]
        return directory


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    return Capacity(
        "TIFF",
        () if picture.native else (255, 65535),
        types=("uint8", "uint16", "float32"),
        any_type=first.pixels.dtype.kind != "b" and first.pixels.itemsize <= 8,
        models=tuple(MODEL_CHANNELS),
        metadata=("exif", "icc", "xmp", "iptc", "dpi", "comment"),
        pages="any",
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    native = picture.native if isinstance(picture.native, Native) else None
    writer = _PageWriter(target, options, native)
    planes = picture.planes()
    if native and native.pages_are_rows:
        planes = bands.parted(next(planes))
    room = _room_for_lone_directory(native.pages) if native else 0
    target.write(bytes(_HEADER_BYTES + room))
    if native:
        written = [done for page in native.pages for done in writer.write(page, planes)]
    else:
        written = [
            writer.write(_page_for(picture, plane, index), iter([plane]))[0]
            for index, plane in enumerate(planes)
        ]
    target.write(bytes(target.tell() % 2))
    _write_directories(written, target, room, is_big=bool(native and native.reader.is_big))


def _room_for_lone_directory(pages: list[Page]) -> int:
    """ImageJ's stacks of over 4 GB are classic TIFF with a single directory, so that must come first."""
    if len(pages) > 1 or pages[0].run == 1 or _is_stk(pages[0]):
        return 0
    return len(ifd.pack(pages[0].directory, 0, is_big=True)) // 2 * 2 + _ROOM_FOR_NEW_TAGS


def _write_directories(written: list[_Written], target: BinaryIO, room: int, is_big: bool) -> None:
    def packed(start: int, is_big: bool) -> bytearray:
        data = bytearray()
        for page in written:
            data += ifd.pack(page.finished(is_big), start + len(data), is_big, page is written[-1])
        return data

    start = end = target.tell()
    if room and len(packed(_HEADER_BYTES, True)) <= room:
        start = _HEADER_BYTES
    elif not is_big and end > _CLASSIC_LIMIT // 2:
        is_big = end + len(packed(end, True)) >= _CLASSIC_LIMIT
    target.seek(start)
    target.write(packed(start, is_big))
    end = max(end, target.tell())
    target.seek(0)
    target.write(ifd.header(written[0].directory.order, start, is_big))
    target.seek(end)


def _is_stk(page: Page) -> bool:
    return page.directory.find(tags.STK_PLANES) is not None


def _page_for(picture: Picture, plane: Plane, index: int) -> Page:
    """The page that a plane from another format would have come from."""
    directory = tags.directory_for(picture.metadata)
    if index:
        directory = directory.only({ORIENTATION, tags.ICC, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT})
    has_alpha = plane.alpha is not None
    extras = [0] * (plane.channels - (MODEL_CHANNELS[plane.model] or 1)) + [tags.PLAIN_ALPHA] * has_alpha
    for code, values in {
        tags.PHOTOMETRIC: [_PHOTOMETRICS.get(plane.model, tags.BLACK_IS_ZERO)],
        tags.SAMPLES: [plane.channels + has_alpha],
        tags.BITS: [8 * plane.pixels.itemsize],
        tags.COMPRESSION: [DEFLATE],
        tags.PREDICTOR: [2 if plane.pixels.itemsize < 8 else 1],
        tags.EXTRA_SAMPLES: extras,
    }.items():
        if values:
            directory.set(code, ifd.SHORT, values)
    leading = (
        picture.stack_shape() if picture.stack_shape and picture.plane_count > 1 and index == 0 else None
    )
    if leading:
        shape = (*leading, *plane.samples().shape)
        directory.tags.append(ifd.Tag(tags.DESCRIPTION, ifd.ASCII, descriptions.shaped(shape)))
    return Page(directory)


@dataclass(frozen=True)
class _PageWriter:
    target: BinaryIO
    options: Options
    native: Native | None

    def write(self, page: Page, planes: Iterator[Plane]) -> list[_Written]:
        """Write the samples of a page and its children, taking as many planes as they had."""
        written = (
            [self._copied(page)] if page.is_copied else self._coded(page, islice(planes, page.plane_count))
        )
        written[0].children = [done for child in page.children for done in self.write(child, planes)]
        return written

    def _put(self, data: bytes) -> tuple[int, int]:
        offset = self.target.tell() if data else 0
        self.target.write(data)
        return offset, len(data)

    def _copied(self, page: Page) -> _Written:
        assert self.native
        directory = page.directory.without({ifd.SUB_IMAGES, *tags.VENDOR_POINTERS})
        if self.options.strip:
            directory = directory.only({*tags.CODING, *tags.MEANING, ORIENTATION})
        return _Written(
            directory, [self._put(self.native.reader.bytes_at(*place)) for place in page.segments]
        )

    def _coded(self, page: Page, planes: Iterator[Plane]) -> list[_Written]:
        orientation = self._orientation_to_apply(page)
        peeked = [next(planes)]
        if self._keeps_its_palette(page, peeked[0]) and orientation == 1:
            return [self._copied(page)]
        if self.options.dtype and self.native:
            page = retyped(page, peeked[0], self.options)
        first = turned_upright(to_samples(page, peeked.pop()), orientation)
        stored = (turned_upright(to_samples(page, plane), orientation) for plane in planes)
        coding = coding_for(page, first, self.options)
        if page.run > 1:
            coding = replace(coding, is_tiled=False, segment_shape=first.shape[:2])
        directory = self._carried_tags(page, first, keeps_orientation=orientation == 1)
        coding.describe(directory, first.shape)
        places = [
            [(number, self._put(data)) for number, data in coding.segments(samples)]
            for samples in chain([first], stored)
        ]
        if page.run > 1:
            # MetaMorph's count of planes is among the tags that are dropped, so each plane needs a page.
            pages = places if _is_stk(page) else places[:1]
            return [_Written(directory.without(()), [place for _, place in plane]) for plane in pages]
        by_sample = sorted(chain.from_iterable(places), key=lambda entry: entry[0])
        return [_Written(directory, [place for _, place in by_sample])]

    def _keeps_its_palette(self, page: Page, plane: Plane) -> bool:
        """Indexes may be labels, which colours cannot replace. The pages of a stack must stay alike."""
        if not (self.native and page.is_expanded and plane.is_unchanged and page.plane_count == 1):
            return False
        return page.is_class_map or len(self.native.pages) == 1

    def _orientation_to_apply(self, page: Page) -> int:
        """With `--strip` the pixels are turned, unless other pages or a stack's axes rely on their shape."""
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
        directory = page.directory.without({*tags.CODING, *tags.VENDOR_POINTERS})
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
