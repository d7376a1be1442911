"""Splitting a pipe or a file of concatenated PNG or JPEG files, such as `ffmpeg -f image2pipe` writes."""

import re
from collections.abc import Iterator

from denoise_cli.files.codecs.contract import codec_for
from denoise_cli.files.codecs.table import SNIFF_BYTES, sniff
from denoise_cli.files.errors import FileError, blamed_on
from denoise_cli.files.stream import Stream

_PNG_SIGNATURE_BYTES, _PNG_CHUNK_BYTES = 8, 12
_SIGNATURES = b"\x89PNG\r\n\x1a\n", b"\xff\xd8\xff"
_JPEG_FILL = b"\xff"
_PADDING = b"\0\r\n"
# This matches every marker except those that have no segment, such as restart markers.
_JPEG_MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
_EXIF = b"Exif\0\0"


def files_in(stream: Stream) -> Iterator[tuple[bytes, bool]]:
    """Yield each file and whether it is the last. Trailing data stays with the file that it follows."""
    count = 0
    while (end := _start_of_next(stream, is_first=not count)) is not None:
        yield stream.take(end), False
        count += 1
        if not sniff(stream.at(0, SNIFF_BYTES)):
            raise FileError(f"frame {count + 1}: truncated: the stream ends inside its signature")
    while stream.holds(len(stream.data) + 1):
        pass
    yield stream.take(len(stream.data)), True


def _start_of_next(stream: Stream, is_first: bool) -> int | None:
    format = sniff(stream.at(0, SNIFF_BYTES))
    end = _png_end(stream) if format == "png" else _jpeg_end(stream) if format == "jpeg" else None
    while end is not None and stream.holds(end + 1) and stream.data[end] in _PADDING:
        end += 1
    if end is None or not (head := stream.at(end, SNIFF_BYTES)):
        return None
    if not any(it.startswith(head[: len(it)]) for it in _SIGNATURES) or (is_first and head == _JPEG_FILL):
        return None
    # Some cameras append an undeclared preview or depth map. So an image without EXIF that follows a photo
    # with EXIF is treated as part of that photo.
    return None if format == "jpeg" and _EXIF in stream.at(0, SNIFF_BYTES) and _EXIF not in head else end


def _png_end(stream: Stream) -> int | None:
    position = _PNG_SIGNATURE_BYTES
    while stream.holds(position + _PNG_CHUNK_BYTES):
        length, kind = int.from_bytes(stream.at(position, 4)), stream.at(position + 4, 4)
        position += _PNG_CHUNK_BYTES + length
        if kind == b"IEND":
            return position
    return None


def _jpeg_end(stream: Stream) -> int | None:
    """Return where the JPEG ends, including appended parts such as a gain map, or None if that is unknown."""
    codec_for("jpeg")  # This imports the codec under a lock, which makes the imports below safe.
    from denoise_cli.files.codecs.jpeg.appendix import Appendix
    from denoise_cli.files.codecs.jpeg.segments import END_MARK, split

    position = 2
    while True:
        if not (match := _JPEG_MARKER.search(stream.data, position)):
            position = max(position, len(stream.data) - 1)
            if not stream.holds(len(stream.data) + 1):
                return None
        elif match[0] == END_MARK:
            picture = stream.at(0, match.end())
            with blamed_on("damaged or unsupported JPEG file"):
                return Appendix.of(picture, list(split(picture))).declared_end()
        else:
            position = match.end() + max(2, int.from_bytes(stream.at(match.end(), 2)))
