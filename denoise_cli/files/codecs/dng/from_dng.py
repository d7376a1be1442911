"""Reading a DNG into a `Negative`. Its tags are kept, except those that new samples would invalidate."""

import struct
from collections.abc import Iterator

import rawpy

from denoise_cli.files.codecs.dng import libraw, tags
from denoise_cli.files.codecs.dng.negative import Negative, gain_for, widened
from denoise_cli.files.codecs.tiff import tags as tiff
from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.metadata import ifd, xmp
from denoise_cli.pixels.tiles import Window

LOSS = "not carried over into the new DNG: "

# Opcode 4 repairs every sample that has a given value. The other opcodes map values or add to them.
_FIX_BAD_PIXELS_CONSTANT, _SCALE_DEPENDENT_OPCODES = 4, (7, 8, 10, 11)
# The keys are subfile types. Previews are not listed, because the output gets a new one.
_OTHER_IMAGES = {
    0: "a further frame",
    4: "the transparency mask",
    8: "the depth map",
    16: "the enhanced image",
}
_OTHER_IMAGES[0x10004] = "the masks of its subjects"


def mosaic_among(directories: list[ifd.Directory]) -> ifd.Directory:
    """Return the directory of the full-size mosaic. Raise if the tags show that the file is unsupported."""
    full_size = (it for it in directories if it.number(tiff.SUBFILE_TYPE) == 0)
    if not (mosaic := next((it for it in full_size if it.number(tiff.PHOTOMETRIC) == tags.MOSAIC), None)):
        raise UnsupportedError(libraw.NO_MOSAIC)
    if not directories[0].find(tags.MATRIX):
        raise UnsupportedError(libraw.NO_MATRIX)
    plain = tiff.SAMPLE_FORMAT, tiff.SAMPLES, tags.LAYOUT, *tags.INTERLEAVING
    is_plain = all(mosaic.number(code, 1) == 1 for code in plain) and mosaic.number(tiff.BITS) <= 16
    if not is_plain or (_has_scale_dependent_opcodes(mosaic) and mosaic.find(tags.LINEARISATION)):
        raise UnsupportedError(f"a DNG of floats, or with an unusual layout or curve: {libraw.DEVELOP_IT}")
    return mosaic


def negative_of(raw: rawpy.RawPy, first: ifd.Directory, stored: ifd.Directory) -> Negative:
    height, width = raw.sizes.raw_height, raw.sizes.raw_width
    top, left, bottom, right = stored.numbers(tags.ACTIVE_AREA) or (0, 0, height, width)
    area = Window(top, min(bottom, height), left, min(right, width))
    levels = libraw.levels_of(raw, area)
    levels = levels._replace(white=stored.number(tags.WHITE, levels.white))
    gain = (
        1
        if _has_scale_dependent_opcodes(stored)
        else gain_for(max(levels.white, int(raw.raw_image[area.slices].max())))
    )
    dropped = tags.CODING | tags.OF_THE_PREVIEW | {tiff.C2PA, tags.EXTRA_PROFILES}
    main = first.without(dropped | tags.OF_THE_MOSAIC if stored is first else dropped)
    mosaic = (stored.only(tags.OF_THE_MOSAIC) if stored is first else stored).without(dropped)
    mosaic.set(tags.WHITE, ifd.LONG, [gain * levels.white])
    for code in filter(mosaic.find, (tags.BLACK, tags.BLACK_BY_COLUMN, tags.BLACK_BY_ROW)):
        type = ifd.RATIONAL if code == tags.BLACK else ifd.SIGNED_RATIONAL
        tags.set_rationals(mosaic, code, [gain * it for it in tags.values_of(mosaic, code)], type)
    # Before DNG 1.1, lossless JPEG encoded its largest difference in another way.
    for code in tags.VERSION, tags.OLDEST_READER:
        if (version := main.raw(code)) and version < b"\1\1":
            main.set(code, ifd.BYTE, b"\1\1\0\0")
    if packet := main.find(tiff.XMP):
        main.set(tiff.XMP, packet.type, xmp.without_signature(packet.data))
    return Negative(widened(raw.raw_image, gain), area, levels.widened(gain), main, mosaic)


def value_of_bad_pixels(mosaic: ifd.Directory) -> int | None:
    """Return the value that marks bad pixels, if any. Editors repair such samples, so they must keep it."""
    return next(
        (
            int.from_bytes(data[:4])
            for code, data in _first_opcodes(mosaic)
            if code == _FIX_BAD_PIXELS_CONSTANT
        ),
        None,
    )


def losses_of(directories: list[ifd.Directory], mosaic: ifd.Directory) -> list[str]:
    others = (it.number(tiff.SUBFILE_TYPE) for it in directories if it is not mosaic and it.find(tiff.WIDTH))
    names = [_OTHER_IMAGES[kind] for kind in dict.fromkeys(others) if kind in _OTHER_IMAGES]
    names += ["the extra camera profiles"] * bool(directories[0].find(tags.EXTRA_PROFILES))
    losses = [LOSS + "; ".join(names)] * bool(names)
    return losses + [xmp.SIGNATURE_LOSS] * any(it.find(tiff.C2PA) for it in directories)


def _has_scale_dependent_opcodes(mosaic: ifd.Directory) -> bool:
    """Return whether OpcodeList1, which acts on the stored values, would break if they were rescaled."""
    codes = [code for code, _ in _first_opcodes(mosaic)]
    return bool(value_of_bad_pixels(mosaic)) or any(code in _SCALE_DEPENDENT_OPCODES for code in codes)


def _first_opcodes(mosaic: ifd.Directory) -> Iterator[tuple[int, bytes]]:
    data, position = mosaic.raw(tags.FIRST_OPCODES) or b"", 4
    while position + 16 <= len(data):
        code, _version, _flags, size = struct.unpack_from(">4I", data, position)
        yield code, data[position + 16 : position + 16 + size]
        position += 16 + size
