"""Choosing the part of an image to show."""

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.inspection.text import parse_crop
from denoise_cli.pixels.tiles import Window

# Detail is measured on this many cells across a crop, which is coarse enough that noise does not count.
_CELLS = 16
_CELL_SAMPLES = 8  # About this many samples are read across each cell.


def choose_crop(image: np.ndarray, text: str | None, side: int) -> Window:
    """Return the window that `--crop` names, clipped to the image.

    Without `--crop`, return a detailed window of at most `side` pixels each way.
    """
    height, width = image.shape[:2]
    if text is None:
        return _most_detailed(image, min(side, height), min(side, width))
    left, top, across, down = parse_crop(text) or (0, 0, width, height)
    if left >= width or top >= height:
        raise ArgumentError(f"--crop {text} lies outside this {width}x{height} image")
    return Window(top, min(top + down, height), left, min(left + across, width))


def crop_text(crop: Window) -> str:
    """Format a window as a value for `--crop`."""
    return f"{crop.left},{crop.top},{crop.shape[1]},{crop.shape[0]}"


def _most_detailed(image: np.ndarray, height: int, width: int) -> Window:
    def detail(window: Window) -> float:
        step = max(1, min(height, width) // (_CELLS * _CELL_SAMPLES))
        grey = np.atleast_3d(image[window.slices][::step, ::step]).mean(axis=2, dtype=float)
        cell = max(1, min(grey.shape) // _CELLS)
        rows, columns = grey.shape[0] // cell, grey.shape[1] // cell
        coarse = grey[: rows * cell, : columns * cell].reshape(rows, cell, columns, cell).mean(axis=(1, 3))
        # The square root favours many modest edges over one strong edge.
        return sum(float(np.nansum(np.sqrt(np.abs(np.diff(coarse, axis=axis))))) for axis in (0, 1))

    # The candidates form a 5x5 grid over the middle, where the subject tends to be.
    shares = (0.5, 0.3, 0.7, 0.1, 0.9)
    tops = [int(share * (image.shape[0] - height)) for share in shares]
    lefts = [int(share * (image.shape[1] - width)) for share in shares]
    return max((Window(top, top + height, left, left + width) for top in tops for left in lefts), key=detail)
