"""YUV4MPEG2: a header line, then frames that each consist of a line of tags and uncompressed planes.

`batch.video` denoises it as a stream. As a `Picture`, with one plane per component, it can only be measured.
"""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, NamedTuple

import numpy as np

from denoise_cli.files.axes import Run, StackChannels
from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.stream import Stream
from denoise_cli.files.views import view_of

_LONGEST_LINE = 1 << 16
_LAYOUT = re.compile(r"(mono|420|422|444|411)(?:p?(9|1[0-6])|jpeg|mpeg2|paldv|(?<=444)(alpha))?")
# Each step is (vertical, horizontal).
_CHROMA_STEPS = {"420": (2, 2), "422": (1, 2), "444": (1, 1), "411": (1, 4)}
_FRAME_LINE = re.compile(rb"FRAME(?: .*)?\n")


class Frame(NamedTuple):
    tags: bytes
    """The frame's whole FRAME line."""
    planes: list[Plane]
    alpha: bytes


@dataclass(frozen=True)
class Header:
    line: bytes
    width: int
    height: int
    steps: tuple[tuple[int, int], ...]
    """The vertical and horizontal subsampling factors of each component."""
    bits: int
    has_alpha: bool
    interlacing: str
    """`p` is progressive, `t` and `b` name the first field, `m` is mixed, and `?` is unknown."""

    @classmethod
    def read(cls, stream: Stream, limit: PixelLimit) -> "Header":
        if not (line := stream.take_line(_LONGEST_LINE)).endswith(b"\n"):
            raise FileError("the video is truncated: it ends inside its header")
        tags = {word[0]: word[1:] for word in line.decode("ascii", "replace").split()[1:]}
        if not all(re.fullmatch("[0-9]{1,10}", tags.get(name, "")) for name in "WH"):
            raise FileError("the video is damaged: its header gives no size")
        limit.check(width := int(tags["W"]), height := int(tags["H"]))
        # Older writers give bit depths above 8 only in the XYSCSS extension tag.
        older = re.search(rb" XYSCSS=(\w+)", line)
        name = tags.get("C") or (older[1].decode().lower() if older else "420")
        if not (layout := _LAYOUT.fullmatch(name)):
            raise UnsupportedError(
                f"Y4M with the samples C{name} is not supported; use yuv420p, yuv422p or yuv444p"
            )
        steps = (1, 1), *[_CHROMA_STEPS.get(layout[1], (1, 1))] * (0 if layout[1] == "mono" else 2)
        return cls(line, width, height, steps, int(layout[2] or 8), bool(layout[3]), tags.get("I", "p"))

    @property
    def names(self) -> tuple[str, ...]:
        return ("y", "cb", "cr")[: len(self.steps)]

    @property
    def dtype(self) -> np.dtype:
        return np.dtype("<u2" if self.bits > 8 else "u1")

    @property
    def shapes(self) -> list[tuple[int, int]]:
        return [(-(-self.height // down), -(-self.width // across)) for down, across in self.steps]

    @property
    def frame_bytes(self) -> int:
        samples = sum(height * width for height, width in self.shapes)
        return samples * self.dtype.itemsize + self.has_alpha * self.height * self.width

    def frames(self, stream: Stream) -> Iterator[Frame]:
        """Yield the frames from a stream that is positioned after the header."""
        number, top = 0, None if self.bits in (8, 16) else 2**self.bits - 1
        while stream.holds(1):
            number += 1
            tags = _checked_tags(stream.take_line(_LONGEST_LINE), number)
            if len(data := stream.take(self.frame_bytes)) < self.frame_bytes:
                raise _truncated(number)
            planes, start = [], 0
            for height, width in self.shapes:
                samples = np.frombuffer(data, self.dtype, height * width, start).reshape(height, width)
                planes.append(Plane(samples, model="grey", top=top))
                start += samples.nbytes
            yield Frame(tags, planes, data[start:])


def _checked_tags(line: bytes, number: int) -> bytes:
    if _FRAME_LINE.fullmatch(line):
        return line
    if b"FRAME ".startswith(line[:6]) and len(line) < _LONGEST_LINE:
        raise _truncated(number)
    cause = "a second video begins" if line.startswith(b"YUV4MPEG2") else "there is no FRAME line"
    raise FileError(f"the video is damaged: {cause} where frame {number} should")


def _truncated(number: int) -> FileError:
    return FileError(f"the video is truncated: it ends inside frame {number}")


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    header, size, count = Header.read(Stream(file.read), limit), file.seek(0, io.SEEK_END), 0
    position = len(header.line)
    while file.seek(position) < size:
        count += 1
        position += len(_checked_tags(file.readline(_LONGEST_LINE), count)) + header.frame_bytes
    if position > size:
        raise _truncated(count)
    if not count:
        raise FileError("the video has no frames")

    def planes() -> Iterator[Plane]:
        (stream := Stream(view_of(file).read)).take(len(header.line))
        return (plane for frame in header.frames(stream) for plane in frame.planes)

    components = len(header.names)
    return Picture(
        "y4m",
        count * components,
        planes,
        stack_shape=lambda: None,
        runs=lambda: [Run(0, count * components, count, components)],
        channels=lambda: StackChannels(header.names, [*range(components)] * count),
    )


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    raise UnsupportedError("only a Y4M video can be written as Y4M; ffmpeg makes one from pictures")


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    raise AssertionError("`capacity` refuses every picture")
