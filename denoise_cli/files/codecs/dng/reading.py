"""Reading a raw file. Its single plane is the active area of the mosaic, scaled to 16 bits."""

import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import BinaryIO

from denoise_cli.files.codecs.contract import PixelLimit
from denoise_cli.files.codecs.dng import from_dng, from_maker, libraw, shot, tags
from denoise_cli.files.codecs.dng.development import developed
from denoise_cli.files.codecs.dng.negative import Negative
from denoise_cli.files.codecs.tiff import tags as tiff
from denoise_cli.files.errors import FileError, TooLargeError, UnsupportedError, blamed_on, truncated
from denoise_cli.files.metadata import ifd
from denoise_cli.files.metadata.record import ORIENTATION, orientation_only
from denoise_cli.files.picture import Picture, Plane, hidden_where

# Panasonic's files mark bad pixels with 0.
_PANASONIC = b"IIU\0"
_LIKE_TIFF = rb"II[*R]|MM[\0O]|" + _PANASONIC
# This is the EXIF orientation for each of LibRaw's `flip` values.
_ORIENTATIONS = 1, 2, 4, 3, 5, 8, 6, 7


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    """Read a raw file. An unusable one raises `UnsupportedError`, so that a run over a folder continues."""
    file.seek(0)
    try:
        with blamed_on("damaged raw file"):
            negative, losses = _decoded(file.read(), limit)
    except (TooLargeError, UnsupportedError):
        raise
    except FileError as error:
        raise UnsupportedError(str(error)) from error
    sites, bad = negative.samples[negative.area.slices], from_dng.value_of_bad_pixels(negative.mosaic)
    plane = Plane(sites, model="grey", no_data=bad, content="mosaic", clips_at=negative.levels.white)
    plane = replace(plane, developed=partial(developed, negative))
    plane = plane if bad is None else hidden_where(plane, sites == bad)
    metadata = orientation_only(negative.main.number(ORIENTATION, 1))
    return Picture("dng", 1, lambda: iter([plane]), metadata, losses=losses, native=negative)


def _decoded(data: bytes, limit: PixelLimit) -> tuple[Negative, list[str]]:
    """Return the negative, and warnings about what a DNG made from it will lack."""
    if data.startswith(b"FOVb"):
        raise UnsupportedError(f"a raw file from a Foveon sensor, which has no mosaic: {libraw.DEVELOP_IT}")
    directories = _directories_of(data)
    first = next(iter(directories), None)
    mosaic = from_dng.mosaic_among(directories) if first and first.find(tags.VERSION) else None
    with libraw.opened(data) as raw:
        limit.check(raw.sizes.raw_width, raw.sizes.raw_height)
        thumbnail = libraw.thumbnail_of(raw)
        if first and mosaic:
            negative = replace(from_dng.negative_of(raw, first, mosaic), thumbnail=thumbnail)
            return negative, from_dng.losses_of(directories, mosaic)
        if data.startswith(_PANASONIC) and libraw.reads_past_the_end(data, raw):
            raise truncated()
        main = shot.shot_of(data, first, thumbnail)
        main.set(ORIENTATION, ifd.SHORT, [_ORIENTATIONS[raw.sizes.flip % 8]])
        negative = from_maker.negative_of(raw, main, marks_bad_pixels=data.startswith(_PANASONIC))
        shot.complete(main, raw)
    lost = ["any lens corrections and picture style of the camera's maker"]
    lost += ["the camera's make and model"] * (not main.find(tags.MAKE))
    lost += ["all but the first of its frames"] * libraw.has_further_frames(data)
    return replace(negative, thumbnail=thumbnail), [from_dng.LOSS + "; ".join(lost)]


def _directories_of(data: bytes) -> list[ifd.Directory]:
    """Return all the image directories of a TIFF-based file, or an empty list for any other file."""
    if not re.match(_LIKE_TIFF, data):
        return []
    reader = ifd.DirectoryReader(io.BytesIO(data))
    directories = [each for top in reader.chain() for each in _with_sub_images(top)]
    if (reader.lost_tags or reader.lost_exif) and directories[0].find(tags.VERSION):
        raise truncated()
    # The strip tags of a Panasonic file are meaningless, so they are not checked.
    for directory in () if data.startswith(_PANASONIC) else directories:
        _check_complete(directory, data)
    return directories


def _check_complete(image: ifd.Directory, data: bytes) -> None:
    """Raise if strips or tiles are missing. For some files LibRaw would silently leave them black."""
    offsets = image.numbers(tiff.TILE_OFFSETS) or image.numbers(tiff.STRIP_OFFSETS)
    sizes = image.numbers(tiff.TILE_BYTES) or image.numbers(tiff.STRIP_BYTES)
    if any(offset + size > len(data) for offset, size in zip(offsets, sizes, strict=False)):
        raise truncated()
    is_jpeg = (image.number(tiff.PHOTOMETRIC), image.number(tiff.COMPRESSION)) == (tags.MOSAIC, tiff.JPEG)
    if is_jpeg and not all(data.startswith(b"\xff\xd8", offset) for offset in offsets):
        raise FileError("the raw file is damaged: a part of its mosaic is missing")


def _with_sub_images(directory: ifd.Directory) -> Iterator[ifd.Directory]:
    yield directory
    for child in directory.children.get(ifd.SUB_IMAGES, ()):
        yield from _with_sub_images(child)
