"""Laying out a DNG file: the directories come first, followed by the encoded samples."""

from itertools import accumulate

import imagecodecs
import numpy as np

from denoise_cli.files.codecs.dng import tags
from denoise_cli.files.codecs.tiff import tags as tiff
from denoise_cli.files.metadata import ifd
from denoise_cli.runtime.pool import parallel_map

# This is the usual side of a DNG tile, in pixels. TIFF requires a multiple of 16.
_TILE = 256
_HEADER_BYTES = 8


def describe_image(
    directory: ifd.Directory, shape: tuple[int, ...], photometric: int, compression: int
) -> None:
    """Set an image's basic tags. A mosaic has one 16-bit sample, and a preview has three 8-bit samples."""
    bits = [16] if photometric == tags.MOSAIC else [8, 8, 8]
    for code, value in (tiff.SUBFILE_TYPE, len(bits) > 1), (tiff.HEIGHT, shape[0]), (tiff.WIDTH, shape[1]):
        directory.set(code, ifd.LONG, [value])
    shorts = {
        tiff.PHOTOMETRIC: photometric,
        tiff.COMPRESSION: compression,
        tiff.SAMPLES: len(bits),
        tiff.PLANAR: 1,
    }
    for code, value in shorts.items():
        directory.set(code, ifd.SHORT, [value])
    directory.set(tiff.BITS, ifd.SHORT, bits)


def lossless_tiles(directory: ifd.Directory, samples: np.ndarray) -> list[bytes]:
    """Return the mosaic as lossless JPEG tiles, and set the tags that describe them.

    As in Adobe's files, each tile has two components predicted from the left; darktable reads no other
    predictor. The tile size avoids two cases that LibRaw misreads: a single tile wider than the image, and
    tiles exactly half as wide as the image.
    """
    height, width = samples.shape
    side = min(_TILE, 16 * -(-width // 32))
    side += 16 * (2 * side == width)
    describe_image(directory, samples.shape, tags.MOSAIC, tiff.JPEG)
    directory.set(tiff.TILE_WIDTH, ifd.LONG, [side])
    directory.set(tiff.TILE_HEIGHT, ifd.LONG, [side])

    def coded(corner: tuple[int, int]) -> bytes:
        part, tile = samples[corner[0] :, corner[1] :][:side, :side], np.zeros((side, side), np.uint16)
        tile[: len(part), : part.shape[1]] = part
        pairs = tile.reshape(side, side // 2, 2)
        return bytes(imagecodecs.jpeg8_encode(pairs, lossless=True, predictor=1, bitspersample=16))

    return parallel_map(coded, [(y, x) for y in range(0, height, side) for x in range(0, width, side)])


def laid_out(main: ifd.Directory, images: list[tuple[ifd.Directory, list[bytes]]]) -> list[bytes]:
    """Return the byte strings that make up the file.

    Each entry of `images` pairs `main`, or one of its children, with its single strip or its tiles.
    """
    _, opening = ifd.with_note_in_place(main, _HEADER_BYTES)
    start = _HEADER_BYTES + len(opening)
    padded = [part + bytes(len(part) % 2) for _, parts in images for part in parts]

    def packed(first: int) -> bytes:
        offsets = accumulate(map(len, padded), initial=first)
        for directory, parts in images:
            is_tiled = directory.find(tiff.TILE_WIDTH)
            directory.set(
                tiff.TILE_OFFSETS if is_tiled else tiff.STRIP_OFFSETS,
                ifd.LONG,
                [next(offsets) for _ in parts],
            )
            directory.set(tiff.TILE_BYTES if is_tiled else tiff.STRIP_BYTES, ifd.LONG, [*map(len, parts)])
            if not is_tiled:
                directory.set(tiff.ROWS_PER_STRIP, ifd.LONG, directory.numbers(tiff.HEIGHT))
        return ifd.pack(ifd.with_note_in_place(main, _HEADER_BYTES)[0], start)

    return [ifd.header(main.order, start), opening, packed(start + len(packed(0))), *padded]
