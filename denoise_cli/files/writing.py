"""Writing a picture in any format."""

import io
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from denoise_cli.arguments import ArgumentError, SampleType
from denoise_cli.files.codecs.contract import Options, codec_for
from denoise_cli.files.codecs.table import FORMATS, FormatName
from denoise_cli.files.conversion import Conversion
from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.metadata.record import orientation_only
from denoise_cli.files.new_type import NewType, changes_type
from denoise_cli.files.picture import Picture, Plane, plain_plane
from denoise_cli.files.proofreading import Proofreader
from denoise_cli.pixels.no_data import nudged_off_no_data
from denoise_cli.pixels.strips import are_equal

Transform = Callable[[Plane], np.ndarray]

_MASK_FRAME_MILLISECONDS = 100


def write_picture(
    picture: Picture,
    target: BinaryIO,
    format: FormatName,
    transform: Transform | None = None,
    *,
    quality: int | None = None,
    strip: bool = False,
    suffix: str = "",
    dtype: SampleType | None = None,
    keeps_size: bool = True,
    replaces_source: bool = False,
    provenance: str = "",
    observe: Callable[[Plane, np.ndarray], None] | None = None,
) -> list[str]:
    """Write a picture to an empty, seekable file, and return warnings about what had to change.

    The planes go through `transform` one at a time, in order. If the format cannot hold the picture, it is
    refused before any plane is transformed. If `dtype` changes a plane's type, `transform` may return floats
    in the plane's units. `observe` is called with each plane and its new pixels, still in the plane's units.

    `suffix` is the suffix of the output's name, which chooses among the kinds of PNM. With `replaces_source`,
    the picture is refused if any part of it would be lost, or if the result does not read back correctly.
    """
    if not FORMATS[format].is_writable:
        raise UnsupportedError("this format can be read but not written; add --format tiff, or another")
    codec = codec_for(format)
    options = Options(format, quality, strip, suffix.lower(), dtype, keeps_size, replaces_source, provenance)
    for loss in picture.losses:
        options.lose(loss)
    as_it_is = format == picture.format and not (strip or dtype or quality) and picture.plane_count == 1
    as_it_is &= not FORMATS[format].suffix_is_kind or options.suffix in ("", picture.suffix)
    original = picture.original if as_it_is else None
    if format != picture.format:
        if picture.previews:
            options.warn("the smaller or still copies of the picture, such as thumbnails, were dropped")
        picture = replace(picture.without_previews(), native=None, geometry=None)
    new_type = NewType(picture, options)
    planes = picture.planes()
    peeked = [next(planes)]
    first = new_type.applied(peeked[0], peeked[0].pixels)
    capacity = codec.capacity(picture, first, options)
    if dtype and dtype not in capacity.types:
        raise ArgumentError(f"{capacity.name} cannot hold --dtype {dtype}; write a TIFF instead")
    conversion = Conversion(picture, first, capacity, options)
    del first

    proofreader = Proofreader(picture, options) if replaces_source else None

    def finish(source: Plane) -> Plane:
        plane, pixels = source, transform(source) if transform else source.pixels
        if changes_type(plane, dtype):
            plane = new_type.applied(plane, pixels)
        elif transform:
            pixels = _storable(pixels, plane)
            plane = replace(plane, pixels=pixels, is_unchanged=are_equal(pixels, plane.pixels))
        if observe:
            observe(source, pixels)
        plane = conversion.apply(replace(plane, no_data=None) if plane.is_no_data_given else plane)
        if proofreader:
            proofreader.note(source, plane)
        return plane

    # No variable refers to the original plane, so it can be freed before its result is encoded.
    peeked = [finish(peeked.pop())]
    if original and peeked[0].is_unchanged:  # Encoding it again could only lose quality.
        target.write(original)
        return []

    def finished_planes() -> Iterator[Plane]:
        yield peeked.pop()
        yield from map(finish, planes)

    codec.write(replace(picture, planes=finished_planes, metadata=conversion.metadata), target, options)
    if proofreader:
        proofreader.check(target)
    return options.warnings


def _storable(pixels: np.ndarray, original: Plane) -> np.ndarray:
    """Clip new pixels to the file's maximum, and move any that have become the no-data value away from it."""
    if original.top is not None:
        pixels = np.minimum(pixels, original.top)
    if original.no_data is None:
        return pixels
    return nudged_off_no_data(pixels, original.no_data, original.pixels, original.no_data)


def check_masks(picture: Picture, format: FormatName) -> None:
    """Raise any error that `write_masks` would raise, before time is spent on denoising."""
    count = picture.without_previews().plane_count
    write_masks(picture, [np.zeros((1, 1), bool)] * count, io.BytesIO(), format)


def write_masks(picture: Picture, masks: Iterable[np.ndarray], target: BinaryIO, format: FormatName) -> None:
    """Write one boolean mask for each plane, as 0 and 255, oriented to line up with the picture."""
    if picture.previews:  # Previews have masks only if the output kept them.
        masks = list(masks)
        if len(masks) == picture.plane_count:
            masks = [mask for index, mask in enumerate(masks) if index not in picture.previews]

    def plane(mask: np.ndarray) -> Plane:
        is_merged = mask.ndim == 3 and mask.shape[2] != 3 and format not in ("tiff", "npy", "fits")
        flags = np.asarray(mask.any(axis=2)) if is_merged else mask
        return replace(plain_plane(flags * np.uint8(255)), milliseconds=_MASK_FRAME_MILLISECONDS)

    masks_picture = Picture(
        "npy",
        picture.without_previews().plane_count,
        lambda: map(plane, masks),
        orientation_only(picture.metadata.orientation),
        plays=picture.plays,
        stack_shape=picture.stack_shape,
    )
    write_picture(masks_picture, target, format)
