"""A Bayer mosaic, and the four planes of half its size that each hold one site of its 2x2 cell."""

from typing import NamedTuple

import numpy as np

SITES = (0, 0), (0, 1), (1, 0), (1, 1)
"""The row and the column of each plane's site in the cell."""


class Mosaic(NamedTuple):
    """A marker that an image's four channels are the planes of a mosaic."""

    white: float
    """Samples of this value and above are clipped."""


def packed(sites: np.ndarray) -> np.ndarray:
    """Pack (H, W) sites as (H / 2, W / 2, 4).

    An odd side is padded with the nearest line of the same colours.
    """
    if sites.shape[0] % 2 or sites.shape[1] % 2:
        sites = np.pad(sites, [(0, side % 2) for side in sites.shape], mode="reflect")
    return np.stack([sites[row::2, column::2] for row, column in SITES], axis=2)


def interleaved(planes: np.ndarray) -> np.ndarray:
    """Interleave (4, H, W) planes into a (2 H, 2 W) mosaic."""
    sites = np.empty((2 * planes.shape[1], 2 * planes.shape[2]), planes.dtype)
    for plane, (row, column) in zip(planes, SITES, strict=True):
        sites[row::2, column::2] = plane
    return sites


def shifted(plane: np.ndarray, down: int, across: int) -> np.ndarray:
    """Shift a plane by a quarter of a pixel, which is half a site. `down` and `across` are each 1 or -1."""
    edged = np.pad(plane, 1, "edge")
    rows = 3 * edged[1:-1] + edged[1 + down :][: len(plane)]
    result = 3 * rows[:, 1:-1] + rows[:, 1 + across :][:, : plane.shape[1]]
    result *= 1 / 16
    return result


def at_centres(planes: np.ndarray) -> np.ndarray:
    """Interpolate (4, H, W) planes to the cells' centres, so that a gradient is not mistaken for a colour."""
    return np.stack([shifted(it, 1 - 2 * y, 1 - 2 * x) for it, (y, x) in zip(planes, SITES, strict=True)])


def at_sites(planes: np.ndarray) -> np.ndarray:
    """Interpolate planes from the cells' centres back to their sites, reversing the shift of `at_centres`."""
    return at_centres(planes[::-1])[::-1]
