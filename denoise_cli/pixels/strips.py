"""Going through an array in strips of rows, so that no temporary has its whole size."""

from collections.abc import Iterator

import numpy as np

_STRIP_SAMPLES = 1 << 18


def strips(array: np.ndarray) -> Iterator[slice]:
    """Return slices of rows that together cover an array."""
    step = max(1, _STRIP_SAMPLES * len(array) // max(array.size, 1))
    return (slice(top, top + step) for top in range(0, len(array), step))


def are_equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare two arrays, stopping at the first strip that differs, which is nearly always the first."""
    has_nan = first.dtype.kind == "f"
    same = (np.array_equal(first[rows], second[rows], equal_nan=has_nan) for rows in strips(first))
    return first.shape == second.shape and all(same)
