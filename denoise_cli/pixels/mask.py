"""A mask that says how much of a result to take: none where it is black, and all where it is white."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.pixels.strips import strips


class Mask(NamedTuple):
    values: np.ndarray
    """The mask's values: (H, W), or (H, W, C) with one for each sample."""
    white: float

    @classmethod
    def of(cls, values: np.ndarray, shape: tuple[int, ...]) -> "Mask":
        """Validate the values as a mask for an image of this shape."""
        if (values := np.asarray(values)).shape not in (shape, shape[:2]):
            raise ArgumentError(f"mask must have the image's shape, {shape[:2]}, not {values.shape}")
        return cls(values, white_of(highest_in([values]), values.dtype))

    def covers(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return which samples of an image of this shape may change."""
        return np.broadcast_to(np.atleast_3d(self.values > 0), (*shape, 1)[:3]).reshape(shape)

    def mixed(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Blend the images in `after`'s type. Black gives exactly `before`, and white exactly `after`."""
        result = np.array(np.atleast_3d(after))
        for rows in strips(result):
            old, new, share = (
                np.atleast_3d(before[rows]),
                result[rows],
                np.atleast_3d(self.values[rows]) / self.white,
            )
            with np.errstate(invalid="ignore", over="ignore"):
                mix = old + share * np.subtract(new, old, dtype=float)
                is_mixed = (share < 1) & (new != old) & np.isfinite(mix)
                np.copyto(new, mix if new.dtype.kind == "f" else np.rint(mix), "unsafe", is_mixed)
            np.copyto(new, old, "unsafe", share == 0)
        return result.reshape(after.shape)


def highest_in(planes: Iterable[np.ndarray]) -> float:
    """Return the highest value in a mask's planes. Raise `ArgumentError` for invalid values."""
    highest = 0.0
    for values in planes:
        if values.dtype.kind not in "biuf" or not values.min() >= 0:
            raise ArgumentError("a mask must hold numbers, none of them negative or NaN")
        highest = max(highest, float(values.max()))
        if values.dtype.kind == "f" and highest > 1:
            raise ArgumentError(f"a mask of floats must lie between 0 and 1, and this reaches {highest:g}")
    return highest


def white_of(highest: float, dtype: np.dtype, top: int | None = None) -> float:
    """Return the value that means white. `top` is the highest value that the file's format allows, if known.

    A mask of only 0 and 1 is binary, whatever its type.
    """
    return 1.0 if highest <= 1 else float(top or np.iinfo(dtype).max)
