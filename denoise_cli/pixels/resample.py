"""Halving and doubling an image, and going between its pixels and square cells of them."""

import numpy as np


def halved(planes: np.ndarray) -> np.ndarray:
    """Return the means of the 2x2 cells of the last two axes. An odd side repeats its last line."""
    height, width = planes.shape[-2:]
    if height % 2 or width % 2:
        planes = np.pad(planes, [*[(0, 0)] * (planes.ndim - 2), (0, height % 2), (0, width % 2)], mode="edge")
    pairs = planes[..., ::2, :] + planes[..., 1::2, :]
    pairs *= 0.25
    return pairs[..., ::2] + pairs[..., 1::2]


def doubled(planes: np.ndarray) -> np.ndarray:
    """Enlarge the last two axes to twice their length, by linear interpolation."""
    *leading, height, width = planes.shape
    edged = np.pad(planes, [*[(0, 0)] * len(leading), (1, 1), (1, 1)], "edge") * planes.dtype.type(1 / 16)
    wide = np.empty((*leading, height + 2, 2 * width), planes.dtype)
    middle = 3 * edged[..., 1:-1]
    np.add(middle, edged[..., :-2], out=wide[..., ::2])
    np.add(middle, edged[..., 2:], out=wide[..., 1::2])
    result = np.empty((*leading, 2 * height, 2 * width), planes.dtype)
    middle = 3 * wide[..., 1:-1, :]
    np.add(middle, wide[..., :-2, :], out=result[..., ::2, :])
    np.add(middle, wide[..., 2:, :], out=result[..., 1::2, :])
    return result


def interpolated(cells: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Like `enlarged`, but smooth. `factor` is a power of two, and `shape` ends in the height and width."""
    for _ in range(factor.bit_length() - 1):
        cells = doubled(cells)
    return cells[..., : shape[-2], : shape[-1]]


def enlarged(cells: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Repeat each value of the last two axes as `factor` by `factor` pixels, and crop to `shape`."""
    return cells.repeat(factor, axis=-1)[..., : shape[1]].repeat(factor, axis=-2)[..., : shape[0], :]


def scaled_by_cell(
    plane: np.ndarray, factors: np.ndarray, side: int, out: np.ndarray | None = None
) -> np.ndarray:
    """Multiply an (H, W) plane by its cells' `factors`, without enlarging them to the plane's full size."""
    out = np.empty(plane.shape, plane.dtype) if out is None else out
    wide = factors.astype(plane.dtype, copy=False).repeat(side, axis=1)[:, : plane.shape[1]]
    for first in range(side):
        rows = plane[first::side]
        np.multiply(rows, wide[: len(rows)], out=out[first::side])
    return out


def cell_means(planes: np.ndarray, side: int) -> np.ndarray:
    """Return the means of `side` by `side` cells of the last two axes. Edge cells repeat the last line."""
    return _by_cell(_in_bands(planes, side).sum(axis=-2), side)


def cell_powers(planes: np.ndarray, side: int) -> np.ndarray:
    """Return the `cell_means` of the squares."""
    bands = _in_bands(planes, side)
    return _by_cell(np.einsum("...ij,...ij->...j", bands, bands), side)


def _in_bands(planes: np.ndarray, side: int) -> np.ndarray:
    """Pad to whole cells, and reshape to (..., cells down, side, W)."""
    height, width = planes.shape[-2:]
    if height % side or width % side:
        margins = [*[(0, 0)] * (planes.ndim - 2), (0, -height % side), (0, -width % side)]
        planes = np.pad(planes, margins, "edge")
    return planes.reshape(*planes.shape[:-2], -1, side, planes.shape[-1])


def _by_cell(column_sums: np.ndarray, side: int) -> np.ndarray:
    return column_sums.reshape(*column_sums.shape[:-1], -1, side) @ np.full(side, side**-2, np.float32)
