"""Decoding raw files with LibRaw. Anything other than a Bayer mosaic is refused."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np
import rawpy

from denoise_cli.files.codecs.dng.negative import Levels
from denoise_cli.files.errors import UnsupportedError
from denoise_cli.pixels.mosaic import SITES
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.silence import without_c_messages

DEVELOP_IT = "develop it first (darktable, RawTherapee) and export a TIFF"
NO_MOSAIC = f"a raw file that has no mosaic, such as a linear DNG or an sRAW: {DEVELOP_IT}"
NO_MATRIX = f"a raw file from a camera whose colour matrix is not known: {DEVELOP_IT}"

# This many bytes cover four of the blocks in which LibRaw reads Panasonic files.
_PADDING = 1 << 16
_BAYER_PATTERNS = (0, 1, 1, 2), (2, 1, 1, 0), (1, 0, 2, 1), (1, 2, 0, 1)


@contextmanager
def opened(data: bytes) -> Iterator[rawpy.RawPy]:
    """Open a raw file, reading only its header, and translate LibRaw's errors into ours."""
    try:
        with without_c_messages(), rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(data))
            yield raw
    except rawpy.LibRawFileUnsupportedError as error:
        raise UnsupportedError(
            "a raw file that is truncated, or of a kind that LibRaw does not read"
        ) from error
    except rawpy.LibRawUnsufficientMemoryError as error:
        raise MemoryError from error
    except (rawpy.LibRawError, OSError) as error:
        raise UnsupportedError("the raw file is truncated or damaged: LibRaw cannot decode it") from error


def has_further_frames(data: bytes) -> bool:
    """Return whether the file has more than one frame, as pixel shift and dual pixel files do.

    The only way to find out from LibRaw is to ask for the second frame.
    """
    with opened(data) as raw:
        raw.set_unpack_params(shot_select=1)
        try:
            raw.unpack()
        except rawpy.LibRawError as error:
            return not isinstance(error, rawpy.LibRawRequestForNonexistentImageError)
    return True


def reads_past_the_end(data: bytes, raw: rawpy.RawPy) -> bool:
    """Return whether decoding reads past the end of the file, which means that the file is truncated.

    Some of LibRaw's decoders invent the missing data, so appending bytes changes their result.
    """
    with opened(data + b"\x55" * _PADDING) as longer:
        return not np.array_equal(longer.raw_image, raw.raw_image)


def thumbnail_of(raw: rawpy.RawPy) -> bytes:
    """Return the embedded JPEG preview, or no bytes if there is none.

    Call this before the mosaic is decoded, because rawpy releases the file at that point.
    """
    with suppress(rawpy.LibRawError, NotImplementedError):
        raw.unpack_thumb()
        if isinstance(jpeg := raw.dcraw_make_mem_thumb().data, bytes):
            return jpeg
    return b""


def visible_area(raw: rawpy.RawPy) -> Window:
    sizes = raw.sizes
    top, left = sizes.top_margin, sizes.left_margin
    return Window(
        top, min(top + sizes.height, sizes.raw_height), left, min(left + sizes.width, sizes.raw_width)
    )


def levels_of(raw: rawpy.RawPy, area: Window) -> Levels:
    """Return the Bayer pattern and the black and white levels. This makes LibRaw decode the mosaic."""
    if raw.raw_type != rawpy.RawType.Flat:
        raise UnsupportedError(NO_MOSAIC)
    cell, names = np.zeros((0, 0), int), raw.color_desc
    with suppress(NotImplementedError):
        cell = np.asarray(raw.raw_pattern)
    if len(cell) == 2 and names == b"RGBG":
        colours = [int(cell[(area.top + row) % 2, (area.left + column) % 2]) for row, column in SITES]
        if (pattern := tuple(b"RGB".index(names[colour]) for colour in colours)) in _BAYER_PATTERNS:
            return Levels(pattern, tuple(raw.black_level_per_channel[it] for it in colours), raw.white_level)
    kinds = {1: "a monochrome", 6: "an X-Trans"} | (
        {} if names == b"RGBG" else {2: "a four-colour", 4: "a four-colour"}
    )
    sensor = f"{kinds[len(cell)]} sensor" if len(cell) in kinds else "a sensor with an unusual pattern"
    raise UnsupportedError(f"a raw file from {sensor}, and only Bayer mosaics are denoised: {DEVELOP_IT}")
