"""Writing PNG. Rows are filtered here, since no library offers 1 to 16 bits on several cores."""

import struct
import zlib
from collections.abc import Iterator
from fractions import Fraction
from itertools import count
from typing import BinaryIO

import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options
from denoise_cli.files.codecs.png.chunks import (
    COLOR_CHUNKS,
    FRAME_CONTROL,
    HEADER,
    SIGNATURE,
    Chunk,
    Native,
    chunks_for,
)
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.samples import packed_rows, rescaled
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map

_COLOR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_PAETH = 4
_LEVEL = 4
_STRIP_BYTES, _TRIAL_BYTES = 1 << 20, 1 << 13
_ZLIB_HEADER, _LAST_BLOCK, _ADLER_BASE = b"\x78\x5e", b"\x03\x00", 65521


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    metadata = ("exif", "icc", "xmp", "dpi", "cicp", "comment")
    return Capacity("PNG", (255, 65535), ("uint8", "uint16"), metadata=metadata, animation=True)


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    native = picture.native
    if not isinstance(native, Native):
        native = Native(list(chunks_for(picture.metadata)), None, None)
    sequence = count()
    for index, plane in enumerate(picture.planes()):
        if (
            native.indexed
            and plane.is_unchanged
            and not (options.strip and picture.metadata.orientation != 1)
        ):
            _write_as_it_was(native.indexed, native, target, options.strip)
            break
        if options.dtype and index == 0:
            native = _at_full_depth(native)
        samples = _stored(plane, native)
        if index == 0:
            target.write(SIGNATURE)
            target.writelines(chunk.packed() for chunk in _opening(picture, samples, native, options.strip))
        if picture.plays is not None and index not in picture.previews:
            control = FRAME_CONTROL.pack(next(sequence), *plane.size, 0, 0, *_delay(plane), 0, 0)
            target.write(Chunk(b"fcTL", control).packed())
        for part in _compressed(samples, native.low_bits):
            chunk = Chunk(b"fdAT", next(sequence).to_bytes(4) + part) if index else Chunk(b"IDAT", part)
            target.write(chunk.packed())
    target.writelines([Chunk(b"IEND", b"").packed(), b"" if options.strip else native.trailer])


def _write_as_it_was(indexed: list[Chunk], native: Native, target: BinaryIO, strip: bool) -> None:
    """With its palette, whose indexes may be the labels of a mask."""
    ancillary = {chunk.kind for chunk in native.chunks if not strip or chunk.kind in COLOR_CHUNKS}
    kept = {b"IHDR", b"PLTE", b"tRNS", b"IDAT", *ancillary}
    target.write(SIGNATURE)
    target.writelines(chunk.packed() for chunk in indexed if chunk.kind in kept)


def _at_full_depth(native: Native) -> Native:
    """Without what speaks of the old depth. A transparent colour becomes alpha."""
    chunks = [chunk for chunk in native.chunks if chunk.kind not in (b"sBIT", b"bKGD")]
    return Native(chunks, None, None, trailer=native.trailer)


def _opening(picture: Picture, samples: np.ndarray, native: Native, strip: bool) -> Iterator[Chunk]:
    height, width, channels = samples.shape
    bits = native.low_bits or 8 * samples.itemsize
    yield Chunk(b"IHDR", HEADER.pack(width, height, bits, _COLOR_TYPES[channels], 0, 0, 0))
    yield from (chunk for chunk in native.chunks if not strip or chunk.kind in COLOR_CHUNKS)
    if native.key:
        yield Chunk(b"tRNS", struct.pack(f">{len(native.key)}H", *native.key))
    if picture.plays is not None:
        yield Chunk(b"acTL", struct.pack(">II", picture.plane_count - len(picture.previews), picture.plays))


def _delay(plane: Plane) -> tuple[int, int]:
    seconds = min(plane.milliseconds / 1000, 65535)
    return Fraction(seconds).limit_denominator(int(65535 / max(seconds, 1))).as_integer_ratio()


def _stored(plane: Plane, native: Native) -> np.ndarray:
    """(H, W, C) samples with the values that go in the file."""
    samples = np.atleast_3d(plane.pixels if native.key else plane.samples())
    if native.low_bits:
        samples = rescaled(samples, 255, 2**native.low_bits - 1)
    if native.key and plane.alpha is not None:
        samples = samples.copy()
        hidden = plane.alpha == 0
        # A visible pixel that has come to equal the key moves by one level, or it would vanish.
        samples[(samples == np.array(native.key, samples.dtype)).all(axis=2) & ~hidden, -1] ^= 1
        samples[hidden] = native.key
    return samples


def _compressed(samples: np.ndarray, low_bits: int | None) -> list[bytes]:
    """The pieces of one zlib stream. Its strips are coded apart, on all cores."""

    def code(rows: tuple[int, int]) -> tuple[bytes, int, int]:
        data = _filtered(samples, slice(*rows), low_bits)
        middle = data[len(data) // 2 :][:_TRIAL_BYTES]
        # A photo has no repeats worth looking for: Huffman codes alone are then smaller, and far quicker.
        runs, repeats = (len(_deflated(middle, way)) for way in (zlib.Z_RLE, zlib.Z_DEFAULT_STRATEGY))
        way = zlib.Z_RLE if runs <= repeats else zlib.Z_DEFAULT_STRATEGY
        return _deflated(data, way), zlib.adler32(data.data), len(data)

    coded = parallel_map(code, spans(len(samples), max(1, _STRIP_BYTES // samples[0].nbytes)))
    low, high = 1, 0
    for _, checksum, length in coded:  # Adler's two sums, of the strips one after another
        high = (high + (checksum >> 16) + length * (low - 1)) % _ADLER_BASE
        low = (low + (checksum & 0xFFFF) - 1) % _ADLER_BASE
    parts = [part for part, _, _ in coded]
    parts[0] = _ZLIB_HEADER + parts[0]
    parts[-1] += _LAST_BLOCK + struct.pack(">HH", high, low)
    return parts


def _deflated(data: np.ndarray, strategy: int) -> bytes:
    """Blocks that end on a whole byte, and of which none is marked as the last."""
    coder = zlib.compressobj(_LEVEL, zlib.DEFLATED, -zlib.MAX_WBITS, 9, strategy)
    return coder.compress(data.data) + coder.flush(zlib.Z_SYNC_FLUSH)


def _filtered(samples: np.ndarray, rows: slice, low_bits: int | None) -> np.ndarray:
    """The bytes to compress: each row after its filter's number."""
    if low_bits:
        return np.pad(packed_rows(samples[rows, :, 0], low_bits), ((0, 0), (1, 0))).ravel()
    pixel_bytes, row_bytes = samples[0, 0].nbytes, samples[0].nbytes
    with_row_above = samples[max(rows.start - 1, 0) : rows.stop]
    stored = np.ascontiguousarray(with_row_above, samples.dtype.newbyteorder(">"))
    framed = np.zeros((1 + rows.stop - rows.start, pixel_bytes + row_bytes), np.int16)
    framed[-len(stored) :, pixel_bytes:] = stored.view(np.uint8).reshape(len(stored), -1)
    filtered = np.full((len(framed) - 1, 1 + row_bytes), _PAETH, np.uint8)
    filtered[:, 1:] = _paeth_residuals(framed, pixel_bytes)
    return filtered.ravel()


def _paeth_residuals(framed: np.ndarray, step: int) -> np.ndarray:
    corner = framed[:-1, :-step]
    left, above = framed[1:, :-step] - corner, framed[:-1, step:] - corner
    from_left, from_above, from_corner = np.abs(above), np.abs(left), np.abs(left + above)
    takes_left = from_left <= np.minimum(from_above, from_corner)
    takes_above = (from_above <= from_corner) & ~takes_left
    # Products, not np.where, whose branches are unpredictable on a photo.
    return framed[1:, step:] - corner - left * takes_left - above * takes_above
