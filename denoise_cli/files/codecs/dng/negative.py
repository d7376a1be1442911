"""The in-memory form of a raw file between reading and writing."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from denoise_cli.files.metadata import ifd
from denoise_cli.pixels.tiles import Window


class Levels(NamedTuple):
    """The pattern and levels. The tuples list the sites of the active area's first 2x2 cell, row by row."""

    pattern: tuple[int, ...]
    """0 is red, 1 green and 2 blue."""
    blacks: tuple[int, ...]
    white: int

    def widened(self, gain: int) -> "Levels":
        return Levels(self.pattern, tuple(gain * black for black in self.blacks), gain * self.white)


@dataclass(frozen=True)
class Negative:
    """A raw image whose sample values and tags are already those of the DNG that will be written."""

    samples: np.ndarray
    """The samples of the whole sensor, including the masked margins."""
    area: Window
    levels: Levels
    main: ifd.Directory
    """The tags that describe the camera, the shot and the colours."""
    mosaic: ifd.Directory
    """The tags that describe the samples, except for their encoding."""
    thumbnail: bytes = b""
    """The source's preview, if it has a JPEG one."""


def gain_for(highest: int) -> int:
    """Return the power of two that scales values to 16 bits.

    Rounding the result to the sensor's own bit depth would add noise.
    """
    return 2 ** max(16 - highest.bit_length(), 0)


def widened(samples: np.ndarray, gain: int) -> np.ndarray:
    """Return a copy scaled by `gain`. Only the margins, which may hold any value, can need clipping."""
    result = np.minimum(samples, 0xFFFF // gain)
    result *= gain
    return result
