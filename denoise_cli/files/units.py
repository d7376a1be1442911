"""Converting between a plane's stored values and the instrument's units."""

from dataclasses import replace

import numpy as np

from denoise_cli.files.picture import Plane


def in_units(plane: Plane) -> np.ndarray:
    """Return the pixels in the instrument's units, as floats wide enough to keep stored values distinct."""
    slope, intercept = plane.rescale
    values = plane.pixels * np.float64(slope) + intercept
    is_narrow = plane.pixels.itemsize <= 2 and abs(intercept / slope) < 2**20
    return values.astype(np.float32) if is_narrow else values


def as_stored_values(result: np.ndarray, plane: Plane, fractions: bool) -> np.ndarray:
    """Convert a result within the plane's range back to stored values. `fractions` leaves them unrounded."""
    with np.errstate(invalid="ignore"):
        change = np.nan_to_num(result - in_units(plane)) / np.float64(plane.rescale[0])
    values = plane.pixels + change
    if fractions and plane.pixels.dtype.kind != "f":
        return values.astype(np.float32)
    return (values if plane.pixels.dtype.kind == "f" else np.rint(values)).astype(plane.pixels.dtype)


def with_rescale_of(own: Plane, other: Plane) -> Plane:
    """Return `other` converted to the slope and intercept of `own`, as far as its sample type allows."""
    slope, intercept = own.rescale
    values, dtype = (in_units(other) - intercept) / slope, other.pixels.dtype
    if dtype.kind != "f":
        values = np.rint(values).clip(np.iinfo(dtype).min, np.iinfo(dtype).max)
    return replace(other, pixels=values.astype(dtype), rescale=own.rescale)


def stored_zero(plane: Plane) -> float:
    """Return the stored value that corresponds to zero in the instrument's units."""
    slope, intercept = plane.rescale
    return -intercept / slope
