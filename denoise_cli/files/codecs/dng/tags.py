"""DNG tag codes, grouped by purpose."""

from collections.abc import Iterable
from fractions import Fraction

from denoise_cli.files.codecs.tiff import tags as tiff
from denoise_cli.files.metadata import ifd
from denoise_cli.files.metadata.record import ORIENTATION

MAKE, MODEL, DATE, ARTIST, COPYRIGHT = 271, 272, 306, 315, 33432
PATTERN_SIZE, PATTERN, PLANE_COLOURS, LAYOUT = 33421, 33422, 50710, 50711
VERSION, OLDEST_READER, UNIQUE_MODEL, LINEARISATION = 50706, 50707, 50708, 50712
BLACK_SIZE, BLACK, BLACK_BY_COLUMN, BLACK_BY_ROW, WHITE = 50713, 50714, 50715, 50716, 50717
CROP_ORIGIN, CROP_SIZE, ACTIVE_AREA = 50719, 50720, 50829
MATRIX, NEUTRAL, PRIVATE_DATA, ILLUMINANT = 50721, 50728, 50740, 50778
EXTRA_PROFILES, PREVIEW_PROGRAM, PREVIEW_SPACE = 50933, 50966, 50970
FIRST_OPCODES = 51008
INTERLEAVING = 50974, 50975, 52547

# These are the photometric interpretations of a mosaic and of demosaicked values.
MOSAIC, LINEAR = 32803, 34892
# D65 is a value of ILLUMINANT, and SRGB is a value of PREVIEW_SPACE.
D65, SRGB = 21, 2

# These describe how the samples were encoded. The final range holds the JPEG XL settings.
CODING = {
    *tiff.CODING,
    *INTERLEAVING,
    tiff.SUBFILE_TYPE,
    tiff.PHOTOMETRIC,
    LINEARISATION,
    *range(52553, 52556),
}
# These describe the source's preview: its colours, the program that made it, and its gain.
OF_THE_PREVIEW = {529, 531, tiff.REFERENCE_LEVELS, *range(PREVIEW_PROGRAM, 50972), 51112}
# These are checksums of the stored values.
DIGESTS = {50972, 51111}
# Denoising invalidates these: the raw data's unique ID, the noise reduction applied, and the noise profile.
INVALIDATED_BY_DENOISING = {50781, 50935, 51041}
# These belong in the mosaic's own directory: its pattern, levels, crops, sharpness, opcodes and gain map.
OF_THE_MOSAIC = {
    *(PATTERN_SIZE, PATTERN, *range(PLANE_COLOURS, MATRIX), ACTIVE_AREA, 50830, 51125),
    *(50733, 50737, 50738, 50780, FIRST_OPCODES, 51009, 51022, 52525),
}
# A basic development needs these: the version, the matrices, the calibration and the white balance.
OF_COLOUR = {VERSION, UNIQUE_MODEL, *range(MATRIX, 50730), ILLUMINANT, 50779}
# These can be personal: a serial number, the maker's private data, the original file and its name, and a
# video's time code and labels.
_PERSONAL = {50735, PRIVATE_DATA, 50827, 50828, 50973, 51043, 51081, 51105}


def stripped(directory: ifd.Directory) -> ifd.Directory:
    """Return the directory with only the tags that an editor needs to develop the picture."""
    needed = {tag.code for tag in directory.tags if tag.code >= VERSION} - _PERSONAL
    return directory.only(needed | {MAKE, MODEL, ORIENTATION})


def values_of(directory: ifd.Directory, code: int) -> list[Fraction]:
    """Return the values of an integer or rational tag as fractions."""
    tag, numbers = directory.find(code), directory.numbers(code)
    if tag and tag.type in (ifd.RATIONAL, ifd.SIGNED_RATIONAL):
        return [Fraction(top, bottom or 1) for top, bottom in zip(numbers[::2], numbers[1::2], strict=True)]
    return [*map(Fraction, numbers)]


def set_rationals(
    directory: ifd.Directory, code: int, values: Iterable[float | Fraction], type: int = ifd.RATIONAL
) -> None:
    """Set a rational tag, approximating each value with a numerator and denominator that fit 31 bits."""
    exact = [Fraction(value) for value in values]
    ratios = (it.limit_denominator(min(10**6, 2**31 // (int(abs(it)) + 2))) for it in exact)
    directory.set(code, type, [part for ratio in ratios for part in ratio.as_integer_ratio()])
