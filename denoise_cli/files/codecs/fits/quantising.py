"""Floats as the integers of a compressed tile, by section 10.2 of the FITS standard (version 4.0).

astropy can only give all tiles one step, or measure new ones, which would shrink with the noise.
"""

from functools import cache

import numpy as np

DITHER_PERIOD = 10_000
"""The length of the standard's list of random numbers."""

NULL, _ZERO = -2147483647, -2147483646
_MULTIPLIER, _MODULUS = 16807, 2**31 - 1  # of the standard's generator
_FIRST_PLACES = 500


def quantised(tile: np.ndarray, step: float, zero: float, method: str, seed: int) -> np.ndarray | None:
    """None if the values do not fit. With its source's settings, a value that stayed comes back exactly."""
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
    """`seed` counts from 1. It picks a place in the list, and the next seed does so when the list ends."""
    numbers, pieces = _random_numbers(), []
    while count:
        pieces.append(numbers[int(numbers[(seed - 1) % DITHER_PERIOD] * _FIRST_PLACES) :][:count])
        seed, count = seed + 1, count - len(pieces[-1])
    return np.concatenate(pieces, dtype=np.float64)


@cache
def _random_numbers() -> np.ndarray:
    states = [pow(_MULTIPLIER, index + 1, _MODULUS) for index in range(DITHER_PERIOD)]
    return (np.array(states) / _MODULUS).astype(np.float32)
