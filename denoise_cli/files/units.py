"""Between a plane's stored values and the instrument's units."""

from dataclasses import replace

import numpy as np

from denoise_cli.files.picture import Plane


def in_units(plane: Plane) -> np.ndarray:
    """As floats that tell any two stored values apart."""
    slope, intercept = plane.rescale
    values = plane.pixels * np.float64(slope) + intercept
    is_narrow = plane.pixels.itemsize <= 2 and abs(intercept / slope) < 2**20
    return values.astype(np.float32) if is_narrow else values


def as_stored_values(result: np.ndarray, plane: Plane, fractions: bool) -> np.ndarray:
    """The way back, for a result that lies within the plane's range. `fractions` leaves it unrounded."""
    with np.errstate(invalid="ignore"):
        change = np.nan_to_num(result - in_units(plane)) / np.float64(plane.rescale[0])
    values = plane.pixels + change
    if fractions and plane.pixels.dtype.kind != "f":
        return values.astype(np.float32)
    return (values if plane.pixels.dtype.kind == "f" else np.rint(values)).astype(plane.pixels.dtype)


def with_rescale_of(own: Plane, other: Plane) -> Plane:
    """The `other` plane with the slope and the intercept of `own`, as far as its type can hold that."""
    slope, intercept = own.rescale
    values, dtype = (in_units(other) - intercept) / slope, other.pixels.dtype
    if dtype.kind != "f":
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return replace(other, pixels=values.astype(dtype), rescale=own.rescale)


def stored_zero(plane: Plane) -> float:
    """The stored value that stands for no signal."""
    slope, intercept = plane.rescale
    return -intercept / slope
