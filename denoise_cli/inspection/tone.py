"""Chooses how a plane is displayed: in the file's display window, as an ordinary photo, or stretched."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from denoise_cli.files.picture import Plane
from denoise_cli.inspection.stretch import CLIPPED_PERCENT, Blocks, Stretch, fitted_stretch
from denoise_cli.inspection.viewing import part_of_plane, screen_colours
from denoise_cli.pixels.tiles import Window

_BLOCK_SIDE = 8
# This many blocks bound the running time, and are enough to cover a crop of 256 x 256 pixels.
_MAX_BLOCKS = 1024
# Values are clipped to this so that sums do not overflow. A fill value is often the largest float.
_LARGEST = 1e300
# These are limits that docs/checking.md states, as fractions of the type's range. A picture counts as dim
# below `_DIM_LEVEL`. Its values count as widely spread if they span at least `_WIDE_SPAN`.
_DIM_LEVEL, _WIDE_SPAN = 1 / 4, 1 / 2


@dataclass(frozen=True)
class Tone:
    """A mapping from values to screen shades, shared by the versions of a plane that are shown together."""

    plane: Plane
    example: np.ndarray
    """The version that the stretch was chosen for."""
    stretch: Stretch

    @classmethod
    def of(cls, plane: Plane, version: np.ndarray | None = None) -> Self:
        """Choose the tone for a plane. If `version` is noisier than the plane, fit the stretch to it."""
        example, blocks = plane.pixels, _blocks(plane, plane.pixels)
        samples = blocks.samples
        whole_range = Stretch(0, plane.white, is_inverted=plane.is_inverted)
        if window := _window_stretch(plane, samples):
            return cls(plane, example, window)
        if _is_photo(plane, samples):
            return cls(plane, example, replace(whole_range, origin="type"))
        if (
            version is not None
            and (other := _blocks(plane, version)).typical_sigma() > blocks.typical_sigma()
        ):
            example, blocks = version, other
        return cls(plane, example, _fitted(plane, blocks, example.dtype) or whole_range)

    def for_crop(self, crop: Window) -> Self:
        """Return the tone refitted to a crop, whose background level may differ from the whole plane's.

        The tone of a photo or of a display window is returned unchanged.
        """
        if self.stretch.origin != "samples":
            return self
        part = part_of_plane(self.plane, crop.slices)
        blocks = _blocks(part, self.example[crop.slices])
        return replace(self, stretch=_fitted(part, blocks, self.example.dtype) or self.stretch)

    def levels(self, image: np.ndarray) -> np.ndarray:
        """Return (H, W, 3) colours or (H, W, 1) greys, in the image's units."""
        return _levels(self.plane, image)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        shown = self.stretch(self.levels(image))
        return np.broadcast_to(shown, (*shown.shape[:2], 3)).astype(np.float32)


def _levels(plane: Plane, image: np.ndarray) -> np.ndarray:
    pixels = np.atleast_3d(screen_colours(plane, image))
    return pixels.astype(float) if pixels.shape[2] == 3 else pixels.mean(2, float, keepdims=True)


def _blocks(plane: Plane, image: np.ndarray) -> Blocks:
    """Sample blocks from the image on an evenly spaced grid. Each colour has its own blocks."""
    shape = np.array(image.shape[:2])
    sides = np.minimum(shape, _BLOCK_SIDE)
    rooms = np.ceil(shape / sides)
    counts = np.ceil(rooms / max(math.sqrt(rooms.prod() / _MAX_BLOCKS), 1)).astype(int)
    rows, columns = (
        (np.linspace(0, length - side, count).astype(int)[:, None] + np.arange(side)).ravel()
        for length, side, count in zip(shape, sides, counts, strict=True)
    )
    values = _levels(plane, image[np.ix_(rows, columns)])
    if plane.valid is not None:
        values[~np.atleast_3d(plane.valid[np.ix_(rows, columns)]).all(axis=2)] = np.nan
    values[np.isinf(values)] = np.nan
    grid = values.clip(-_LARGEST, _LARGEST).reshape(counts[0], sides[0], counts[1], sides[1], -1)
    return Blocks(grid.transpose(0, 2, 4, 1, 3).reshape(-1, *sides))


def _window_stretch(plane: Plane, samples: np.ndarray) -> Stretch | None:
    """Return the stretch for the file's display window.

    Return None if there is no window, or if it would show only black and white.
    """
    if plane.window is None:
        return None
    slope, intercept = plane.rescale
    low, high = sorted((end - intercept) / slope for end in plane.window)
    if not ((low < samples) & (samples < high)).any():
        return None
    return Stretch(low, high, "window", is_inverted=plane.is_inverted != (slope < 0), rescale=plane.rescale)


def _is_photo(plane: Plane, samples: np.ndarray) -> bool:
    """Return whether an ordinary viewer would show the plane well.

    A dark colour picture can still be a photo, but a dark grey one is taken to be a measurement.
    """
    kind = plane.pixels.dtype.kind
    if kind == "i" or not samples.size:
        return False
    low, median, high = np.percentile(samples, (CLIPPED_PERCENT, 50, 100 - CLIPPED_PERCENT)) / plane.white
    if kind == "u" and plane.model not in ("grey", "bands"):
        return bool(high >= _DIM_LEVEL if plane.pixels.itemsize == 1 else high - low >= _WIDE_SPAN)
    return bool(low >= 0 and high <= 1 and median >= _DIM_LEVEL and high - low >= _WIDE_SPAN)


def _fitted(plane: Plane, blocks: Blocks, dtype: np.dtype) -> Stretch | None:
    with np.errstate(over="ignore"):  # At the edge of a filled area, the displayed sigma may overflow.
        stretch = fitted_stretch(blocks, least_step=float(dtype.kind != "f"))
    return stretch and replace(stretch, is_inverted=plane.is_inverted)
