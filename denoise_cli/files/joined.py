"""Detecting concatenated files of one format, of which a codec would silently read only the first.

The same test works for every format: the opening bytes occur again, and the data before them is a complete
file.
"""

import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import BinaryIO

from denoise_cli.files.codecs.contract import PixelLimit, reader_for
from denoise_cli.files.codecs.table import FORMATS
from denoise_cli.files.errors import FileError
from denoise_cli.files.picture import Picture
from denoise_cli.files.views import view_of

_BLOCK_BYTES = 1 << 18
# The trials are limited because each may decode the picture. Four given bytes recur by chance once in 4 GB.
_MOST_TRIALS = 8
# The bytes that all files of a format share. For a format with no signature, they include the image size.
_SHARED_BYTES = {
    **dict.fromkeys(("tiff", "exr", "qoi", "webp", "gif"), slice(0, 4)),
    **dict.fromkeys(("tga", "pcx", "other"), slice(0, 18)),
    **dict.fromkeys(("heif", "avif"), slice(4, 12)),
    "bmp": slice(6, 18),
    "dicom": slice(128, 136),
    "pnm": slice(0, 3),
}
_DEFAULT_SHARED_BYTES = slice(0, 8)


def refuse_joined(
    file: BinaryIO, head: bytes, picture: Picture, limit: PixelLimit, parts: Sequence[str]
) -> None:
    """Raise `FileError` if `file` is several files joined together.

    `head` is the start of the file, and `picture` is the result of reading all of it.
    """
    if picture.format in ("png", "jpeg", "y4m"):  # These are split into frames before they are opened.
        return
    position, shared = file.tell(), _SHARED_BYTES.get(picture.format, _DEFAULT_SHARED_BYTES)
    size = file.seek(0, io.SEEK_END)
    for start in islice(_recurrences(file, head[shared], shared.start), _MOST_TRIALS):
        if _is_whole_before(file, start, picture, limit, parts):
            label = FORMATS[picture.format].label
            raise FileError(f"it is several {label} files joined together; save each alone, or use Y4M")
    for count in range(1, min(shared.stop, size)):
        file.seek(size - count)
        is_begun = any(head[:count]) and file.read(count) == head[:count]
        if is_begun and _is_whole_before(file, size - count, picture, limit, parts):
            raise FileError("it is truncated: it ends inside the signature of a further frame")
    file.seek(position)


def _recurrences(file: BinaryIO, shared: bytes, offset: int) -> Iterator[int]:
    """Yield each later position where a file could start, given that files have `shared` at `offset`."""
    position = offset + 1
    while file.seek(position) and len(block := file.read(_BLOCK_BYTES + len(shared) - 1)) >= len(shared) > 0:
        if (found := block.find(shared)) >= 0:
            yield position + found - offset
        position += _BLOCK_BYTES if found < 0 else found + 1


def _is_whole_before(
    file: BinaryIO, end: int, picture: Picture, limit: PixelLimit, parts: Sequence[str]
) -> bool:
    try:
        first = reader_for(picture.format, parts)(view_of(file, end), limit)
        has_all = (first.plane_count, first.copied_parts) == (picture.plane_count, picture.copied_parts)
        has_all &= first.metadata == picture.metadata and set(first.losses) <= set(picture.losses)
        return has_all and all(first.planes())
    except Exception:  # On a truncated file, codecs raise errors of every type.
        return False
