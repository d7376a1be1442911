"""A JPEG 2000 codestream: its main header, and its samples as they are stored."""

import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import imagecodecs
import numpy as np

from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.metadata import boxes

START, END = b"\xff\x4f\xff\x51", b"\xff\xd9"
OPENING = boxes.packed(b"jP  ", b"\r\n\x87\n") + boxes.packed(b"ftyp", b"jp2 \0\0\0\0jp2 ")
SRGB, SYCC = 16, 18

_STYLE, _COMMENT, _TILE = 0x52, 0x64, 0x90
_CORNERS, _COMPONENTS = 8, 42  # where these lie in a stream
_LONGEST_COMMENT = 65531
_BY_OPENJPEG = ([(1, 1), (2, 1), (2, 1)], [(1, 1), (2, 2), (2, 2)])  # the subsampling that it undoes


@dataclass(frozen=True)
class Grid:
    """The reference grid, and the components that are laid on it."""

    corners: tuple[int, ...]
    """As x and y: the picture's end and start, a tile's size, and the first tile's start."""
    depths: bytes
    """The bits less one; the highest bit marks a sign."""
    steps: list[tuple[int, int]]

    @property
    def spacing(self) -> tuple[int, int]:
        """The step that all components share. The picture has one pixel for each such step."""
        return self.steps[0] if len(set(self.steps)) == 1 else (1, 1)

    @property
    def pixel_corners(self) -> list[int]:
        return [-(-value // self.spacing[at % 2]) for at, value in enumerate(self.corners)]

    @property
    def width(self) -> int:
        return self.pixel_corners[0] - self.pixel_corners[2]

    @property
    def height(self) -> int:
        return self.pixel_corners[1] - self.pixel_corners[3]

    @property
    def has_coarse_chroma(self) -> bool:
        """Decoders take such components for YCbCr, whatever the file calls them."""
        return len(self.steps) in (3, 4) and self.steps[0] != self.steps[1] == self.steps[2]


def inside(data: bytes) -> bytes:
    """The codestream of a file that may have boxes around it."""
    return data[max(data.find(START), 0) :]


def grid_of(stream: bytes) -> Grid:
    *corners, count = struct.unpack_from(">8IH", stream, _CORNERS)
    rows = stream[_COMPONENTS : _COMPONENTS + 3 * count]
    grid = Grid(tuple(corners), rows[::3], list(zip(rows[1::3], rows[2::3], strict=False)))
    if not (stream.startswith(START) and grid.steps and all(map(all, grid.steps))):
        raise FileError("the file is damaged (its codestream has no valid size)")
    return grid


def colour_box(space: int) -> tuple[bytes, bytes]:
    return b"colr", struct.pack(">BxxI", 1, space)


def size_box(
    width: int, height: int, count: int, depth: int, is_unknown: bool = False
) -> tuple[bytes, bytes]:
    return b"ihdr", struct.pack(">IIHBBBB", height, width, count, depth, 7, is_unknown, 0)


def decoded(stream: bytes, mapping: Sequence[tuple[bytes, bytes]] = (), is_ycc: bool = False) -> np.ndarray:
    """Through `mapping`, the boxes of a palette and of the channels' order. YCbCr becomes RGB.

    The decoder gets boxes of our own making, as it would convert the colours by any profile that it saw.
    """
    grid = grid_of(stream)
    if grid.spacing != (1, 1):
        stream = _dense(stream, grid)
    header = [
        size_box(grid.width, grid.height, len(grid.depths), grid.depths[0]),
        colour_box(SYCC if is_ycc else SRGB),
        *mapping,
    ]
    data = (
        OPENING
        + boxes.packed(b"jp2h", *(boxes.packed(*box) for box in header))
        + boxes.packed(b"jp2c", stream)
    )
    if len(set(grid.steps)) == 1 or (is_ycc and grid.steps in _BY_OPENJPEG):
        return imagecodecs.jpeg2k_decode(data, planar=False, numthreads=1)
    # Pillow takes any steps, but only 8 bits, and it misplaces the rows if a step does not divide them.
    divides = all(value % step[at % 2] == 0 for step in grid.steps for at, value in enumerate(grid.corners))
    if not (is_ycc and divides and set(grid.depths) == {7}):
        raise UnsupportedError("JPEG 2000 whose channels are subsampled in this way is not supported")
    from denoise_cli.files.codecs.pillow import Image

    return np.asarray(Image.open(io.BytesIO(data), formats=["JPEG2000"]))


def spaced_as(stream: bytes, grid: Grid) -> bytes:
    """A new stream of one tile, with its samples as far apart as they are on the source's grid."""
    right, bottom, left, top = grid.corners[:4]
    across, down = grid.spacing
    # With no offset, the grid has to end within the last step.
    width = right if left == 0 else grid.width * across
    height = bottom if top == 0 else grid.height * down
    return _with_grid(stream, [width, height, 0, 0, width, height, 0, 0], grid.spacing)


def _dense(stream: bytes, grid: Grid) -> bytes:
    """The same samples on a grid with no gaps between them, which imagecodecs asks for."""
    for axis, step in enumerate(grid.spacing):
        end, _, tile, first = grid.corners[axis::2]
        if tile % step and first + tile < end:
            raise UnsupportedError("subsampled JPEG 2000 whose tiles differ in size is not supported")
    return _with_grid(stream, grid.pixel_corners, (1, 1))


def _with_grid(stream: bytes, corners: list[int], step: tuple[int, int]) -> bytes:
    patched = bytearray(stream)
    struct.pack_into(">8I", patched, _CORNERS, *corners)
    for index in range(len(grid_of(stream).steps)):
        struct.pack_into("BB", patched, _COMPONENTS + 3 * index + 1, *step)
    return bytes(patched)


def encoded(samples: np.ndarray, quality: int | None, **settings: Any) -> bytes:
    """Without loss if `quality` is None. Otherwise it sets the PSNR, from 20 dB to finer than a level."""
    bits = settings.get("bitspersample") or 8 * samples.itemsize
    psnr = None if quality is None else round(20 + quality * (6 * bits - 8) / 100)
    samples = np.ascontiguousarray(samples, samples.dtype.newbyteorder("="))
    return imagecodecs.jpeg2k_encode(
        samples, psnr, reversible=quality is None, planar=False, numthreads=1, **settings
    )


def is_irreversible(data: bytes) -> bool:
    """Whether the wavelet itself loses precision."""
    return any(marker == _STYLE and content[9:10] == b"\0" for marker, content in _markers(inside(data)))


def comments(stream: bytes) -> list[bytes]:
    """Those that are text, and not the encoder's own."""
    texts = (
        content[2:] for marker, content in _markers(stream) if marker == _COMMENT and content[:2] == b"\0\1"
    )
    return [
        text for text in texts if not text.startswith((b"Created by OpenJPEG", b"Kdu-Layer-Info", b"Kakadu"))
    ]


def with_comment(stream: bytes, text: bytes) -> bytes:
    end, text = 4 + int.from_bytes(stream[4:6]), text[:_LONGEST_COMMENT]
    return b"".join(
        [stream[:end], struct.pack(">BBHH", 0xFF, _COMMENT, len(text) + 4, 1), text, stream[end:]]
    )


def _markers(stream: bytes) -> Iterator[tuple[int, bytes]]:
    """Those of the main header."""
    position = 2
    while position + 4 <= len(stream) and stream[position] == 0xFF and stream[position + 1] != _TILE:
        end = position + 2 + max(int.from_bytes(stream[position + 2 : position + 4]), 2)
        yield stream[position + 1], stream[position + 4 : end]
        position = end
