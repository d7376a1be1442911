"""Basic raw development by LibRaw, with only the camera's colours, for the preview and inspection page."""

import io
from contextlib import suppress
from typing import Any

import numpy as np
import rawpy
from PIL import Image

from denoise_cli.files.codecs.dng import container, libraw, tags
from denoise_cli.files.codecs.dng.negative import Levels, Negative
from denoise_cli.files.codecs.tiff import tags as tiff
from denoise_cli.files.metadata import ifd
from denoise_cli.pixels.mosaic import SITES, interleaved
from denoise_cli.pixels.resample import cell_means

_BASIC_SETTINGS: dict[str, Any] = {
    "use_camera_wb": True,
    "no_auto_bright": True,
    "adjust_maximum_thr": 0,
    "user_flip": 0,
}
LINEAR: dict[str, Any] = _BASIC_SETTINGS | {"half_size": True, "gamma": (1, 1), "output_bps": 16}
"""These settings give one pixel for each 2x2 cell, with values that are linear in the light."""
_SRGB_CURVE = 2.4, 12.92
# The next three are limits that docs/raw.md states. A preview has at most this many pixels along its longer
# side.
_PREVIEW_SIDE = 1024
# The inspection page's image is brightened until `_WHITE_SHARE` of the samples are white. The factor is at
# most `_MAX_BRIGHTENING`, which is four stops.
# `_MAX_BRIGHTENING`, which is four stops.
_WHITE_SHARE, _MAX_BRIGHTENING = 0.01, 16
# LibRaw cannot open a mosaic with a side shorter than this.
_MIN_SIDE = 22


def developed(negative: Negative, sites: np.ndarray) -> np.ndarray:
    """Return `sites`, the active area's samples, developed to 8-bit sRGB without applying the orientation.

    The brightness is set from the source's samples, so it is the same before and after denoising.
    """
    levels, given = negative.levels, negative.samples[negative.area.slices]
    step = max(given.shape) // _PREVIEW_SIDE | 1
    highlight = float(np.quantile(given[::step, ::step], 1 - _WHITE_SHARE)) - min(levels.blacks)
    bright = np.clip((levels.white - min(levels.blacks)) / max(highlight, 1), 1, _MAX_BRIGHTENING)
    return _in_srgb(negative, sites, bright=bright, demosaic_algorithm=rawpy.DemosaicAlgorithm.LINEAR)


def preview_of(negative: Negative, sites: np.ndarray) -> np.ndarray:
    """Return the source's preview scaled down, or a development of `sites` if it has no usable preview.

    The source's preview is preferred because RawTherapee matches its tone curve to it.
    """
    with (
        suppress(OSError, ValueError, Image.DecompressionBombError),
        Image.open(io.BytesIO(negative.thumbnail)) as own,
    ):
        own.thumbnail((_PREVIEW_SIDE, _PREVIEW_SIDE))
        return np.array(own.convert("RGB"))
    factor = max(min(-(-max(sites.shape) // (2 * _PREVIEW_SIDE)), min(sites.shape) // _MIN_SIDE), 1)
    height, width = (side // 2 * 2 for side in sites.shape)
    planes = np.stack([cell_means(sites[row:height:2, column:width:2], factor) for row, column in SITES])
    return _in_srgb(negative, interleaved(np.rint(planes).astype(np.uint16)), half_size=True)


def mosaic_tags(order: ifd.ByteOrder, levels: Levels) -> ifd.Directory:
    mosaic = ifd.Directory(order)
    mosaic.set(tags.PATTERN_SIZE, ifd.SHORT, [2, 2])
    mosaic.set(tags.PATTERN, ifd.BYTE, levels.pattern)
    mosaic.set(tags.PLANE_COLOURS, ifd.BYTE, [0, 1, 2])
    mosaic.set(tags.BLACK_SIZE, ifd.SHORT, [2, 2])
    mosaic.set(tags.BLACK, ifd.LONG, levels.blacks)
    mosaic.set(tags.WHITE, ifd.LONG, [levels.white])
    return mosaic


def plain_dng(main: ifd.Directory, sites: np.ndarray, levels: Levels) -> bytes:
    """Return an uncompressed DNG of `sites` with the colour tags of `main`."""
    directory = mosaic_tags(main.order, levels)
    directory.tags += main.only(tags.OF_COLOUR).tags
    container.describe_image(directory, sites.shape, tags.MOSAIC, tiff.UNCOMPRESSED)
    strip = sites.astype(f"{main.order}u2", copy=False).tobytes()
    return b"".join(container.laid_out(directory, [(directory, [strip])]))


def _in_srgb(negative: Negative, sites: np.ndarray, **settings: Any) -> np.ndarray:
    with libraw.opened(plain_dng(negative.main, sites, negative.levels)) as raw:
        return np.asarray(raw.postprocess(**_BASIC_SETTINGS, gamma=_SRGB_CURVE, **settings))
