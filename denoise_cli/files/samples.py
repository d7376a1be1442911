"""Arithmetic on samples, done in strips so that no step needs a whole image of floats."""

from collections.abc import Callable

import numpy as np

from denoise_cli.pixels.strips import strips


def by_strips(compute: Callable[..., np.ndarray], dtype: np.dtype | type, *arrays: np.ndarray) -> np.ndarray:
    """Return `compute(*arrays).astype(dtype)`, strip by strip. `compute` must treat rows independently."""
    row_shape = compute(*(array[:1] for array in arrays)).shape[1:]
    result = np.empty((len(arrays[0]), *row_shape), dtype)
    for rows in strips(arrays[0]):
        result[rows] = compute(*(array[rows] for array in arrays))
    return result


def rescaled(samples: np.ndarray, white: float, new_white: int) -> np.ndarray:
    """Scale `white` to `new_white` and return 8 or 16-bit samples. Values are clipped, and NaN becomes 0."""

    def scale(strip: np.ndarray) -> np.ndarray:
        clipped = np.clip(np.nan_to_num(strip.astype(np.float64)), 0, white)
        return np.rint(clipped * (new_white / white))

    return by_strips(scale, np.uint8 if new_white < 256 else np.uint16, samples)


def packed_rows(rows: np.ndarray, bits: int) -> np.ndarray:
    """Pack (H, N) unsigned samples of `bits` bits each, high bit first, padding each row to a whole byte."""

    def pack(strip: np.ndarray) -> np.ndarray:
        shifts = np.arange(bits - 1, -1, -1, dtype=np.uint8)
        digits = (strip[..., None] >> shifts & 1).astype(np.uint8)
        return np.packbits(digits.reshape(len(strip), -1), axis=1)

    return by_strips(pack, np.uint8, rows)


def turned_upright(array: np.ndarray, orientation: int) -> np.ndarray:
    """Return a view of (H, W, ...) samples, rotated and flipped as the EXIF `orientation` says."""
    if orientation > 4:
        array = array.swapaxes(0, 1)
    return array[:: -1 if orientation in (3, 4, 7, 8) else 1, :: -1 if orientation in (2, 3, 6, 7) else 1]


def straightened(pixels: np.ndarray, alpha: np.ndarray, opaque: float) -> np.ndarray:
    """Divide premultiplied colours by their alpha. Fully transparent pixels are left unchanged."""
    return _times_alpha(pixels, alpha, opaque, -1)


def premultiplied(pixels: np.ndarray, alpha: np.ndarray, opaque: float) -> np.ndarray:
    """Multiply colours by alpha. This exactly undoes `straightened` for integers up to their alpha."""
    return _times_alpha(pixels, alpha, opaque, 1)


def _times_alpha(pixels: np.ndarray, alpha: np.ndarray, opaque: float, power: int) -> np.ndarray:
    def scale(strip: np.ndarray, opacity: np.ndarray) -> np.ndarray:
        factor = np.where(opacity > 0, opacity / np.float64(opaque), 1) ** power
        scaled = strip * (factor if strip.ndim == 2 else factor[..., None])
        return scaled if strip.dtype.kind == "f" else np.minimum(np.rint(scaled), opaque)

    return by_strips(scale, pixels.dtype, pixels, alpha)


def reframed(
    array: np.ndarray, origin: tuple[int, int], new_origin: tuple[int, int], size: tuple[int, int]
) -> np.ndarray:
    """Crop or zero-pad an array at `origin` to a window at `new_origin`.

    Each origin is (row, column), and `size` is the window's (width, height).
    """
    result = np.zeros((size[1], size[0], *array.shape[2:]), array.dtype)
    down, across = origin[0] - new_origin[0], origin[1] - new_origin[1]
    place, shared = result[max(down, 0) :, max(across, 0) :], array[max(-down, 0) :, max(-across, 0) :]
    place[: len(shared), : shared.shape[1]] = shared[: len(place), : place.shape[1]]
    return result
