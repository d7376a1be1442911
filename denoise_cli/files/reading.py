"""Opening a file of any format."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from denoise_cli.files.codecs.contract import PixelLimit, reader_for
from denoise_cli.files.codecs.table import (
    DEFAULT_MAX_PIXELS,
    FORMATS,
    RAW_REASON,
    SNIFF_BYTES,
    FormatName,
    format_of,
    why_unopened,
)
from denoise_cli.files.errors import FileError, IsRawError, UnsupportedError, blamed_on, cause_of
from denoise_cli.files.joined import refuse_joined
from denoise_cli.files.metadata import sidecars
from denoise_cli.files.parts import check_has_parts
from denoise_cli.files.picture import Picture, Plane, hidden_where


@contextmanager
def open_picture(
    source: Path | bytes,
    max_pixels: int = DEFAULT_MAX_PIXELS,
    parts: Sequence[str] = (),
    raw_refusal: str | None = RAW_REASON,
) -> Iterator[Picture]:
    """Open a file, recognising its format by its content.

    Any problem raises `FileError`, either now or when a plane is decoded. `parts` names what the user wants
    denoised, and overrides what the file says. A camera raw file is refused with the message `raw_refusal`,
    unless that is None.
    """
    suffix = source.suffix if isinstance(source, Path) else ""
    with _opened(source) as file:
        with blamed_on("cannot be read"):
            head = file.read(SNIFF_BYTES)
            file.seek(0)
        if not head:
            raise FileError("the file is empty")
        if reason := why_unopened(source if isinstance(source, Path) else None, head):
            raise UnsupportedError(reason)
        format = format_of(suffix, head)
        failure = f"damaged or unsupported {FORMATS[format].label} file"
        with blamed_on(failure):
            picture = _read(format, file, head, PixelLimit(max_pixels), parts, raw_refusal)
        check_has_parts(format, parts)

        def planes() -> Iterator[Plane]:
            mask = _mask_beside(source, max_pixels)
            with blamed_on(failure):
                for stored in picture.planes():
                    is_overruled = parts and stored.keep_reason
                    plane = replace(stored, keep_reason=None, content=None) if is_overruled else stored
                    yield hidden_where(plane, mask.pixels == 0) if mask and mask.size == plane.size else plane

        yield replace(picture, planes=planes, suffix=suffix.lower())


def _read(
    format: FormatName,
    file: BinaryIO,
    head: bytes,
    limit: PixelLimit,
    parts: Sequence[str],
    raw_refusal: str | None,
) -> Picture:
    if format != "dng":
        with suppress(IsRawError):  # A raw file that is misnamed or piped looks like a TIFF at first.
            picture = reader_for(format, parts)(file, limit)
            refuse_joined(file, head, picture, limit, parts)
            return picture
    if raw_refusal:
        raise UnsupportedError(raw_refusal)
    return reader_for("dng")(file, limit)


def _mask_beside(source: Path | bytes, max_pixels: int) -> Plane | None:
    """Read the source's GDAL mask file, if it has one. The mask is 0 where the map has no data."""
    path = sidecars.mask_of(source) if isinstance(source, Path) else None
    if path is None:
        return None
    try:
        with open_picture(path, max_pixels) as picture:
            return next(picture.planes())
    except FileError as error:
        raise type(error)(f"its mask {path.name}: {error}") from error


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
