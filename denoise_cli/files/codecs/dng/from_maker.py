"""Reading a proprietary raw file into a `Negative`. Its DNG tags are built from LibRaw and then verified."""

import numpy as np
import rawpy

from denoise_cli.files.codecs.dng import libraw, tags
from denoise_cli.files.codecs.dng.development import LINEAR, mosaic_tags, plain_dng
from denoise_cli.files.codecs.dng.negative import Levels, Negative, gain_for, widened
from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.metadata import ifd
from denoise_cli.pixels.holes import fill_holes
from denoise_cli.pixels.mosaic import SITES
from denoise_cli.pixels.tiles import Window

# The check develops about this many 2x2 cells along the shorter side, which bounds its running time.
_CHECKED_CELLS = 256
# The following are limits that docs/raw.md states. At least this share of the checked cells must develop as
# they do in the source.
_MIN_MATCHING_SHARE = 0.99
# A cell matches if it differs by at most the first share of its value plus the second share of white.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 0.01, 0.0002
# Samples that form a histogram spike within this share of the highest value are saturated.
_SPIKE_WIDTH = 0.01
# As in LibRaw, a spike counts only if it lies above this share of the white level.
_MIN_WHITE_SHARE = 0.75
# A spike's count must exceed twice that of the band below it by this many standard deviations.
_MIN_EXCESS_SIGMAS = 5


def negative_of(raw: rawpy.RawPy, main: ifd.Directory, marks_bad_pixels: bool) -> Negative:
    """Return the negative. `main` holds the camera and exposure tags, and the colour tags are added to it."""
    levels = libraw.levels_of(raw, area := libraw.visible_area(raw))
    if not raw.rgb_xyz_matrix[:3].any(axis=1).all():
        raise UnsupportedError(libraw.NO_MATRIX)
    gain = gain_for(max(levels.white, int(raw.raw_image[area.slices].max())))
    samples, levels = widened(raw.raw_image, gain), levels.widened(gain)
    if marks_bad_pixels:
        _fill_zeros(samples[area.slices])
    wanted = raw.postprocess(**LINEAR)
    _set_colours(main, raw)
    _check_development(main, samples[area.slices], levels, wanted)
    levels = levels._replace(white=_saturation(samples[area.slices], levels.white))
    mosaic = mosaic_tags(main.order, levels)
    mosaic.set(tags.ACTIVE_AREA, ifd.LONG, [area.top, area.left, area.bottom, area.right])
    _set_crop(mosaic, raw.sizes, area)
    return Negative(samples, area, levels, main, mosaic)


def _fill_zeros(sites: np.ndarray) -> None:
    for row, column in SITES:
        if not (plane := sites[row::2, column::2]).all():
            fill_holes(filled := plane.astype(np.float32), plane > 0)
            plane[...] = np.rint(filled)


def _saturation(sites: np.ndarray, white: int) -> int:
    """Return the level at which the sensor clips, or `white` if the samples show no lower one.

    Many sensors clip below LibRaw's white level, and an editor would render those highlights pink.
    """
    highest = int(sites.max())
    edge = int(highest * (1 - _SPIKE_WIDTH))
    if not _MIN_WHITE_SHARE * white < highest < white * (1 - _SPIKE_WIDTH):
        return white
    piled = np.count_nonzero(sites >= edge)
    below = np.count_nonzero(sites >= 2 * edge - highest) - piled
    return edge if piled - 2 * below > _MIN_EXCESS_SIGMAS * (piled + 4 * below) ** 0.5 else white


def _set_colours(main: ifd.Directory, raw: rawpy.RawPy) -> None:
    """Set the colour tags. Call this after a development, which reveals the white balance that applies."""
    main.set(tags.VERSION, ifd.BYTE, b"\1\4\0\0")
    main.set(tags.OLDEST_READER, ifd.BYTE, b"\1\1\0\0")
    main.set(tags.ILLUMINANT, ifd.SHORT, [tags.D65])
    tags.set_rationals(main, tags.MATRIX, raw.rgb_xyz_matrix[:3].ravel().tolist(), ifd.SIGNED_RATIONAL)
    gains = raw.auto_whitebalance or raw.daylight_whitebalance
    tags.set_rationals(main, tags.NEUTRAL, [gains[1] / gain for gain in gains[:3]])


def _check_development(main: ifd.Directory, sites: np.ndarray, levels: Levels, wanted: np.ndarray) -> None:
    """Raise unless a DNG with these tags and samples develops to the same image as the source.

    For some cameras LibRaw corrects values or geometry only during development, which no tag can express.
    """
    down, across = (side // 2 for side in sites.shape)
    if wanted.shape[:2] == tuple(-(-side // 2) for side in sites.shape):
        step = max(min(down, across) // _CHECKED_CELLS, 1)
        cells = sites[: 2 * down, : 2 * across].reshape(down, 2, across, 2)[::step, :, ::step]
        with libraw.opened(plain_dng(main, cells.reshape(2 * len(cells), -1), levels)) as copy:
            made, expected = copy.postprocess(**LINEAR), wanted[:down:step, :across:step]
        is_alike = np.isclose(made, expected, _RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE * 0xFFFF).all(axis=2)
        if is_alike.mean() >= _MIN_MATCHING_SHARE:
            return
    raise UnsupportedError(f"a DNG of this raw file would not develop as the file does: {libraw.DEVELOP_IT}")


def _set_crop(mosaic: ifd.Directory, sizes: rawpy.ImageSizes, area: Window) -> None:
    """Set the default crop. LibRaw measures it from the sensor's corner, and DNG from the active area's."""
    origin = sizes.crop_left_margin - area.left, sizes.crop_top_margin - area.top
    size, room = (sizes.crop_width, sizes.crop_height), area.shape[::-1]
    if not all(
        0 <= start < start + side <= most for start, side, most in zip(origin, size, room, strict=True)
    ):
        origin, size = (0, 0), room
    mosaic.set(tags.CROP_ORIGIN, ifd.LONG, origin)
    mosaic.set(tags.CROP_SIZE, ifd.LONG, size)
