"""A raw file as it is held between reading and writing."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from denoise_cli.files.metadata import ifd
from denoise_cli.pixels.tiles import Window


class Levels(NamedTuple):
    """By site of the active area's first 2x2 cell, row by row."""

    pattern: tuple[int, ...]
    """0 is red, 1 green and 2 blue."""
    blacks: tuple[int, ...]
    white: int

    def widened(self, gain: int) -> "Levels":
        return Levels(self.pattern, tuple(gain * black for black in self.blacks), gain * self.white)


@dataclass(frozen=True)
class Negative:
    """Its values and its tags are those of the DNG that it will be."""

    samples: np.ndarray
    """Of the whole sensor, with the masked margins."""
    area: Window
    levels: Levels
    main: ifd.Directory
    """The tags on the camera, the shot and the colours."""
    mosaic: ifd.Directory
    """The tags on the samples, but for their coding."""
    thumbnail: bytes = b""
    """The source's preview, if it has one in JPEG."""


def gain_for(highest: int) -> int:
    """The power of two that widens values to 16 bits. Rounding to a sensor's own bits would add noise."""
    return 2 ** max(16 - highest.bit_length(), 0)


def widened(samples: np.ndarray, gain: int) -> np.ndarray:
    """A new array. Only the margins, which may hold anything, can overflow."""
    result = np.minimum(samples, 0xFFFF // gain)
    result *= gain
    return result
