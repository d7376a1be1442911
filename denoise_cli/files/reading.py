"""Opening a file of any format."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from denoise_cli.files.codecs.contract import PixelLimit, codec_for
from denoise_cli.files.codecs.table import (
    DEFAULT_MAX_PIXELS,
    RAW_SUFFIXES,
    SNIFF_BYTES,
    FormatName,
    has_raw_signature,
    sniff,
)
from denoise_cli.files.errors import FileError, blamed_on, camera_raw, cause_of
from denoise_cli.files.picture import Picture, Plane


@contextmanager
def open_picture(source: Path | bytes, max_pixels: int = DEFAULT_MAX_PIXELS) -> Iterator[Picture]:
    """Recognise a file by its content. Whatever is wrong with it, now or in a plane, is a `FileError`."""
    with _opened(source) as file:
        with blamed_on("cannot be read"):
            format = _recognised(file.read(SNIFF_BYTES), source.suffix if isinstance(source, Path) else "")
            file.seek(0)
        failure = f"damaged or unsupported {format.upper()} file"
        with blamed_on(failure):
            picture = codec_for(format).read(file, PixelLimit(max_pixels))

        def planes() -> Iterator[Plane]:
            with blamed_on(failure):
                yield from picture.planes()

        yield replace(picture, planes=planes)


def _opened(source: Path | bytes) -> BinaryIO:
    if isinstance(source, bytes):
        return io.BytesIO(source)
    try:
        file = source.open("rb")
        if file.seekable():
            return file
        with file:
            return io.BytesIO(file.read())
    except OSError as error:
        raise FileError(f"cannot be read: {cause_of(error)}") from error


def _recognised(head: bytes, suffix: str) -> FormatName:
    if not head:
        raise FileError("the file is empty")
    format = sniff(head)
    # Many raw files are TIFF files whose first page is only a thumbnail.
    if has_raw_signature(head) or (format in ("tiff", None) and suffix.lower() in RAW_SUFFIXES):
        raise camera_raw()
    if format is None:
        raise FileError(
            "not an image in a known format (PNG, JPEG, TIFF, WebP, AVIF, HEIC, BMP, GIF, PNM, npy)"
        )
    return format
