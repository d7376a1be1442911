"""A maker's raw file as a negative: its tags are made from what LibRaw knows, and then checked."""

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

# About this many cells along the shorter side are developed for the check, which bounds its time.
_CHECKED_CELLS = 256
# Limits that docs/raw.md states. This share of those cells must develop as they do in the source.
_LEAST_ALIKE = 0.99
# They may differ by this share of their value, and by this share of white.
_RELATIVE_GAP, _ABSOLUTE_GAP = 0.01, 0.0002
# Samples that pile up within this share of the highest value are saturated.
_PILE_WIDTH = 0.01
# As in LibRaw, a pile counts if it lies above this share of the white level.
_LEAST_WHITE = 0.75
# In standard deviations, by which a pile holds more than twice the samples of the band below it.
_LEAST_EXCESS = 5


def negative_of(raw: rawpy.RawPy, main: ifd.Directory, marks_bad_pixels: bool) -> Negative:
    """`main` has the tags on the camera and the shot, and gets those on colour."""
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
    """Many sensors clip below LibRaw's white level, and an editor would paint those highlights pink."""
    highest = int(sites.max())
    edge = int(highest * (1 - _PILE_WIDTH))
    if not _LEAST_WHITE * white < highest < white * (1 - _PILE_WIDTH):
        return white
    piled = np.count_nonzero(sites >= edge)
    below = np.count_nonzero(sites >= 2 * edge - highest) - piled
    return edge if piled - 2 * below > _LEAST_EXCESS * (piled + 4 * below) ** 0.5 else white


def _set_colours(main: ifd.Directory, raw: rawpy.RawPy) -> None:
    """After a development, since only that tells which of a file's white balances counts."""
    main.set(tags.VERSION, ifd.BYTE, b"\1\4\0\0")
    main.set(tags.OLDEST_READER, ifd.BYTE, b"\1\1\0\0")
    main.set(tags.ILLUMINANT, ifd.SHORT, [tags.D65])
    tags.set_rationals(main, tags.MATRIX, raw.rgb_xyz_matrix[:3].ravel().tolist(), ifd.SIGNED_RATIONAL)
    gains = raw.auto_whitebalance or raw.daylight_whitebalance
    tags.set_rationals(main, tags.NEUTRAL, [gains[1] / gain for gain in gains[:3]])


def _check_development(main: ifd.Directory, sites: np.ndarray, levels: Levels, wanted: np.ndarray) -> None:
    """LibRaw corrects some cameras' values or geometry only when it develops them, which no tag can say."""
    down, across = (side // 2 for side in sites.shape)
    if wanted.shape[:2] == tuple(-(-side // 2) for side in sites.shape):
        step = max(min(down, across) // _CHECKED_CELLS, 1)
        cells = sites[: 2 * down, : 2 * across].reshape(down, 2, across, 2)[::step, :, ::step]
        with libraw.opened(plain_dng(main, cells.reshape(2 * len(cells), -1), levels)) as copy:
            made, expected = copy.postprocess(**LINEAR), wanted[:down:step, :across:step]
        is_alike = np.isclose(made, expected, _RELATIVE_GAP, _ABSOLUTE_GAP * 0xFFFF).all(axis=2)
        if is_alike.mean() >= _LEAST_ALIKE:
            return
    raise UnsupportedError(f"a DNG of this raw file would not develop as the file does: {libraw.DEVELOP_IT}")


def _set_crop(mosaic: ifd.Directory, sizes: rawpy.ImageSizes, area: Window) -> None:
    """LibRaw counts it from the sensor's corner, and DNG from the active area's."""
    origin = sizes.crop_left_margin - area.left, sizes.crop_top_margin - area.top
    size, room = (sizes.crop_width, sizes.crop_height), area.shape[::-1]
    if not all(
        0 <= start < start + side <= most for start, side, most in zip(origin, size, room, strict=True)
    ):
        origin, size = (0, 0), room
    mosaic.set(tags.CROP_ORIGIN, ifd.LONG, origin)
    mosaic.set(tags.CROP_SIZE, ifd.LONG, size)
