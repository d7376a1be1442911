"""The data after a JPEG's main image: gain maps, depth maps, previews and videos. It is copied unchanged."""

import io
import struct
from contextlib import suppress
from dataclasses import dataclass

from denoise_cli.files.codecs.jpeg.segments import MORE_PICTURES, XMP, Segment, contents
from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import ifd, trailers, xmp

_START = b"\xff\xd8\xff"
_ENTRIES = 0xB002
# This is the MPF class of the images of a stereo pair, panorama or multi-angle shot.
_MULTI_VIEW_CLASS = 0x02
_HEAD_BYTES = 4096  # This many bytes at the start of an appended image are searched to identify it.


@dataclass(frozen=True)
class Appendix:
    data: bytes
    start: int
    hints: bytes
    """The main picture's XMP."""
    index: Segment | None
    """The multi-picture (MPF) segment, whose offsets are relative to its own TIFF header."""

    @classmethod
    def of(cls, file: bytes, segments: list[Segment]) -> "Appendix":
        index = next((segment for segment in segments if segment.is_a(MORE_PICTURES)), None)
        end = segments[-1].end
        return cls(file[end:], end, b"".join(contents(segments, XMP)), index)

    def names(self) -> tuple[str, ...]:
        if not self.data.strip(b"\0\xff\r\n "):
            return ()
        heads = [self.data[place - self.start :][:_HEAD_BYTES] for _, _, place in self._pictures()]
        video = b"MotionPhoto" if b"ftyp" in self.data else b""
        known = xmp.attachments_named_in(b" ".join([self.hints, *heads, video]))
        return tuple(known or ["the further pictures" if heads else "the data after the picture"])

    def warnings(self) -> list[str]:
        has_views = any(kind == _MULTI_VIEW_CLASS for _, kind, _ in self._pictures())
        if self.data.startswith(_START) and not (self._pictures() or xmp.attachments_named_in(self.hints)):
            return ["the JPEG after the picture was taken for a preview, so it was copied and not denoised"]
        return ["only the first view was denoised; the others were copied"] if has_views else []

    def losses(self) -> list[str]:
        has_afcp = self.data[-12:-8] in (b"AXS!", b"AXS*")
        return ["the offsets of the AFCP metadata after the picture are no longer valid"] if has_afcp else []

    def declared_end(self) -> int | None:
        """Return where the indexed images end, or None if the XMP mentions data that may lie beyond them."""
        order, fields = self._entries()
        spans = [struct.unpack_from(order + "4xII", self.index.data, at) for at in fields[1:] if self.index]
        hinted = set(xmp.attachments_named_in(self.hints))
        if hinted - ({"the HDR gain map"} if spans else set()):
            return None
        return max([self.start, *(self._base() + offset + size for size, offset in spans if offset)])

    def behind(self, segments: list[Segment], scan_bytes: int) -> tuple[list[Segment], bytes]:
        """Return the segments and the appendix, with offsets updated for `scan_bytes` between the two."""
        ends = [2]
        for segment in segments:
            ends.append(ends[-1] + len(segment.packed()))
        start = ends[-1] + scan_bytes
        placed = [
            self._relocated_index(end - len(segment.data), start) if segment is self.index else segment
            for segment, end in zip(segments, ends[1:], strict=True)
        ]
        return placed, trailers.moved(self.data, self.start, start)

    def _relocated_index(self, position: int, start: int) -> Segment:
        assert self.index
        order, fields = self._entries()
        patched, shift = bytearray(self.index.data), start - self.start - (position - self.index.start)
        for at, _, place in self._pictures():
            struct.pack_into(order + "I", patched, at + 8, place - self._base() + shift)
        for at in fields[:1]:
            struct.pack_into(order + "I", patched, at + 4, start)
        return self.index._replace(data=bytes(patched))

    def _base(self) -> int:
        return self.index.start + len(MORE_PICTURES.data) if self.index else 0

    def _entries(self) -> tuple[str, range]:
        """Return the index's byte order, and the position in it of each image's entry.

        An entry holds the image's attributes, size and offset.
        """
        prefix = len(MORE_PICTURES.data)
        with suppress(FileError, StopIteration):
            reader = ifd.DirectoryReader(io.BytesIO(self.index.data[prefix:] if self.index else b""))
            if tag := next(reader.chain()).find(_ENTRIES):
                first = prefix + tag.position
                return reader.order, range(first, first + len(tag.data) - 15, 16)
        return ">", range(0)

    def _pictures(self) -> list[tuple[int, int, int]]:
        """Return (entry position, class, file position) for each indexed image that is in the appendix."""
        order, fields = self._entries()
        found = []
        for at in fields[1:]:
            assert self.index
            attributes, _, offset = struct.unpack_from(order + "III", self.index.data, at)
            if self.start <= self._base() + offset < self.start + len(self.data):
                found.append((at, attributes >> 16 & 0xFF, self._base() + offset))
        return found
