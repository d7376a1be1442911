"""A value that stands for "no data here"."""

import math

import numpy as np

Sample = float | np.generic


def as_sample(value: float, dtype: np.dtype) -> np.generic | None:
    """Return the value as a sample of that type, or None if no sample can equal it."""
    try:
        if dtype.kind != "f":
            sample = dtype.type(int(value))
            return sample if sample == value else None
        largest = float(np.finfo(dtype).max)
        if abs(abs(value) / largest - 1) < 1e-5:  # The type's extreme, printed with too few digits.
            value = math.copysign(largest, value)
    except (ValueError, OverflowError):
        return None
    return dtype.type(value) if abs(value) <= largest else None


def nudged_off_no_data(pixels: np.ndarray, fill: Sample, original: np.ndarray, no_data: Sample) -> np.ndarray:
    """Move the pixels that have become `fill`, but were not `no_data`, one step back towards the original."""
    hit = (pixels == fill) & (original != no_data)
    if not hit.any():
        return pixels
    pixels, here, rises = pixels.copy(), pixels[hit], original[hit] > no_data
    if pixels.dtype.kind == "f":
        pixels[hit] = np.nextafter(here, np.where(rises, np.inf, -np.inf).astype(pixels.dtype))
    elif pixels.dtype.kind == "b":
        pixels[hit] = ~here
    else:
        info = np.iinfo(pixels.dtype)
        pixels[hit] = np.where((rises | (here == info.min)) & (here < info.max), here + 1, here - 1)
    return pixels


def is_blank(pixels: np.ndarray, valid: np.ndarray | None) -> bool:
    """Return whether all the samples that hold data are equal."""
    values = np.atleast_3d(pixels)
    known = np.isfinite(values) if valid is None else np.isfinite(values) & np.atleast_3d(valid).astype(bool)
    return not np.any((values != values.flat[known.argmax()]) & known)
