"""What follows a JPEG's picture: gain maps, depth maps, previews and videos. It is copied as it is."""

import io
import struct
from contextlib import suppress
from dataclasses import dataclass

from denoise_cli.files.codecs.jpeg.segments import MORE_PICTURES, XMP, Segment, contents
from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import ifd, trailers, xmp

_START = b"\xff\xd8\xff"
_ENTRIES = 0xB002
_OTHER_VIEW = 0x02  # the class of a stereo pair's, a panorama's or a multi-angle shot's pictures
_HEAD_BYTES = 4096  # of a further picture, in which it says what it is


@dataclass(frozen=True)
class Appendix:
    data: bytes
    start: int
    hints: bytes
    """The main picture's XMP."""
    index: Segment | None
    """The multi-picture segment, whose offsets count from its own TIFF header."""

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
        has_views = any(kind == _OTHER_VIEW for _, kind, _ in self._pictures())
        if self.data.startswith(_START) and not (self._pictures() or xmp.attachments_named_in(self.hints)):
            return ["the JPEG after the picture was taken for a preview, so it was copied and not denoised"]
        return ["only the first view was denoised; the others were copied"] if has_views else []

    def losses(self) -> list[str]:
        has_afcp = self.data[-12:-8] in (b"AXS!", b"AXS*")
        return ["the offsets of the AFCP metadata after the picture were made wrong"] if has_afcp else []

    def declared_end(self) -> int | None:
        """Where the pictures in the index end. None if the XMP speaks of something that may lie beyond."""
        order, fields = self._entries()
        spans = [struct.unpack_from(order + "4xII", self.index.data, at) for at in fields[1:] if self.index]
        hinted = set(xmp.attachments_named_in(self.hints))
        if hinted - ({"the HDR gain map"} if spans else set()):
            return None
        return max([self.start, *(self._base() + offset + size for size, offset in spans if offset)])

    def behind(self, segments: list[Segment], scan_bytes: int) -> tuple[list[Segment], bytes]:
        """The segments and the appendix of a file in which so many bytes lie between the two."""
        ends = [2]
        for segment in segments:
            ends.append(ends[-1] + len(segment.packed()))
        start = ends[-1] + scan_bytes
        placed = [
            self._index_for(end - len(segment.data), start) if segment is self.index else segment
            for segment, end in zip(segments, ends[1:], strict=True)
        ]
        return placed, trailers.moved(self.data, self.start, start)

    def _index_for(self, position: int, start: int) -> Segment:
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
        """The index's byte order, and where in it each picture's attributes, size and offset lie."""
        prefix = len(MORE_PICTURES.data)
        with suppress(FileError, StopIteration):
            reader = ifd.DirectoryReader(io.BytesIO(self.index.data[prefix:] if self.index else b""))
            if tag := next(reader.chain()).find(_ENTRIES):
                first = prefix + tag.position
                return reader.order, range(first, first + len(tag.data) - 15, 16)
        return ">", range(0)

    def _pictures(self) -> list[tuple[int, int, int]]:
        """For each that lies in the appendix: its entry's place, its class, and its place in the file."""
        order, fields = self._entries()
        found = []
        for at in fields[1:]:
            assert self.index
            attributes, _, offset = struct.unpack_from(order + "III", self.index.data, at)
            if self.start <= self._base() + offset < self.start + len(self.data):
                found.append((at, attributes >> 16 & 0xFF, self._base() + offset))
        return found
