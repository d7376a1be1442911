"""The quality at which a lossy file stays near its source's size. Encoders' scales do not compare."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

LOWEST_QUALITY = 5

_AIM, _MOST = 1.35, 1.48  # times the source's bytes
_SLACK_BYTES = 384  # for a tiny picture, whose headers are most of it
_USUAL_SLOPE, _NEAR_ENOUGH = 0.04, 0.1  # of the logarithm of the size, for a step of quality and in all
_TILE, _TILES = 128, 6

Coded = TypeVar("Coded")


@dataclass(frozen=True)
class Budget:
    """What the source spent on its pixels, and the qualities to choose from."""

    source_bytes: float
    highest: int
    lowest: int = LOWEST_QUALITY

    def fit(
        self,
        encode: Callable[[int], Coded],
        size_of: Callable[[Any], int] = len,
        trial: Callable[[int], float] | None = None,
    ) -> Coded:
        """At about the highest quality that fits. If none does, the size gives way and not the picture.

        `trial` foretells the size at less cost than `encode`.
        """
        if self.lowest >= self.highest:
            return encode(self.highest)
        encode = cache(encode)
        size_at = cache(trial or (lambda quality: size_of(encode(quality))))
        most = max(_MOST * self.source_bytes, self.source_bytes + _SLACK_BYTES)
        aim, highest = most * (_AIM / _MOST if trial else 1), self.highest
        while highest >= self.lowest:
            quality = _search(size_at, aim, self.lowest, highest)
            if size_of(coded := encode(quality)) <= most:
                return coded
            aim, highest = _AIM * self.source_bytes * size_at(quality) / size_of(coded), quality - 1
        return encode(self.highest)

    def fit_image(
        self,
        samples: np.ndarray,
        encode: Callable[[np.ndarray, int], Coded],
        size_of: Callable[[Any], int] = len,
    ) -> Coded:
        """The same for (H, W, ...) samples. A large image is tried on a mosaic of its parts."""
        area = samples.shape[0] * samples.shape[1]
        if area < 3 * (_TILE * _TILES) ** 2 or min(samples.shape[:2]) < _TILE:
            return self.fit(partial(encode, samples), size_of)
        mosaic = _mosaic_of(samples)
        share = mosaic.shape[0] * mosaic.shape[1] / area
        return self.fit(
            partial(encode, samples), size_of, lambda quality: size_of(encode(mosaic, quality)) / share
        )


def _search(size_at: Callable[[int], float], aim: float, lowest: int, highest: int) -> int:
    """A quality whose size is just under the aim, by secants, as each try may take seconds."""
    fitting, quality, slope, before = lowest, (lowest + highest + 1) // 2, _USUAL_SLOPE, None
    while lowest <= highest:
        room = math.log(aim / max(size_at(quality), 1))
        if 0 <= room < _NEAR_ENOUGH:
            return quality
        if room > 0:
            fitting, lowest = quality, quality + 1
        else:
            highest = quality - 1
        if before:
            slope = max((before[1] - room) / (quality - before[0]), _USUAL_SLOPE / 10)
        before = quality, room
        quality = min(max(quality + round((room - _NEAR_ENOUGH / 2) / slope), lowest), highest)
    return fitting


def _mosaic_of(samples: np.ndarray) -> np.ndarray:
    """Tiles from all over an image, each on the grid of the coding blocks."""

    def picks(side: int) -> np.ndarray:
        starts = ((np.arange(_TILES) + 0.5) / _TILES * (side - _TILE)).astype(int) // 32 * 32
        return (starts[:, None] + np.arange(_TILE)).ravel()

    return np.ascontiguousarray(samples[np.ix_(picks(samples.shape[0]), picks(samples.shape[1]))])
