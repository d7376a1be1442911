"""Quantising floats to the integers of a compressed tile, by section 10.2 of the FITS standard (4.0).

astropy can only apply one step to all tiles, or estimate new steps, which would shrink with the noise.
"""

from functools import cache

import numpy as np

DITHER_PERIOD = 10_000
"""The length of the standard's list of random numbers."""

NULL, _ZERO = -2147483647, -2147483646
_MULTIPLIER, _MODULUS = 16807, 2**31 - 1  # These define the standard's random number generator.
_START_POSITIONS = 500


def quantised(tile: np.ndarray, step: float, zero: float, method: str, seed: int) -> np.ndarray | None:
    """Return the tile as 32-bit integers, or None if its values do not fit.

    With the source tile's settings, an unchanged value is reproduced exactly.
    """
    values = tile.astype(np.float64).ravel()
    with np.errstate(all="ignore"):
        levels = (values - zero) / step
    if method.startswith("SUBTRACTIVE_DITHER"):
        levels += _dither(seed, levels.size) - 0.5
    levels = np.rint(levels)
    is_null, is_zero = np.isnan(values), (values == 0) & (method == "SUBTRACTIVE_DITHER_2")
    if not ((levels > _ZERO) & (levels <= _MODULUS) | is_null | is_zero).all():
        return None
    levels[is_null], levels[is_zero] = NULL, _ZERO
    return levels.astype(np.int32).reshape(tile.shape)


def _dither(seed: int, count: int) -> np.ndarray:
    """Return `count` dither offsets from the standard's list of random numbers.

    `seed` counts from 1 and selects where in the list to start. When the list runs out, the next seed selects
    a new start.
    """
    numbers, pieces = _random_numbers(), []
    while count:
        pieces.append(numbers[int(numbers[(seed - 1) % DITHER_PERIOD] * _START_POSITIONS) :][:count])
        seed, count = seed + 1, count - len(pieces[-1])
    return np.concatenate(pieces, dtype=np.float64)


@cache
def _random_numbers() -> np.ndarray:
    states = [pow(_MULTIPLIER, index + 1, _MODULUS) for index in range(DITHER_PERIOD)]
    return (np.array(states) / _MODULUS).astype(np.float32)
