"""How a plane is put on a screen: in its own window, as any viewer shows a photo, or stretched."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from denoise_cli.files.picture import Plane
from denoise_cli.inspection.stretch import CLIPPED_PERCENT, Blocks, Stretch, fitted_stretch
from denoise_cli.inspection.viewing import part_of_plane, screen_colours
from denoise_cli.pixels.tiles import Window

_BLOCK_SIDE = 8
_MOST_BLOCKS = 1024  # They bound the time, and cover a crop of 256 x 256 pixels.
_LARGEST = 1e300  # Sums of such values do not overflow. A fill is often the largest float.
# Limits that docs/checking.md states, as shares of the type's range.
_DIM, _WIDE = 1 / 4, 1 / 2


@dataclass(frozen=True)
class Tone:
    """One serves all the versions of a plane that are shown together."""

    plane: Plane
    example: np.ndarray
    """The version that the stretch was chosen for."""
    stretch: Stretch

    @classmethod
    def of(cls, plane: Plane, version: np.ndarray | None = None) -> Self:
        """If `version` of the plane's pixels is noisier than they are, its noise is the one to show."""
        example, blocks = plane.pixels, _blocks(plane, plane.pixels)
        samples = blocks.samples
        whole_range = Stretch(0, plane.white, is_inverted=plane.is_inverted)
        if window := _in_window(plane, samples):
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
        """Fitted anew, since the crop's ground may lie elsewhere. That of a photo or a window stays."""
        if self.stretch.origin != "samples":
            return self
        part = part_of_plane(self.plane, crop.slices)
        blocks = _blocks(part, self.example[crop.slices])
        return replace(self, stretch=_fitted(part, blocks, self.example.dtype) or self.stretch)

    def levels(self, image: np.ndarray) -> np.ndarray:
        """(H, W, 3) colours or (H, W, 1) greys, in the image's units."""
        return _levels(self.plane, image)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        shown = self.stretch(self.levels(image))
        return np.broadcast_to(shown, (*shown.shape[:2], 3)).astype(np.float32)


def _levels(plane: Plane, image: np.ndarray) -> np.ndarray:
    pixels = np.atleast_3d(screen_colours(plane, image))
    return pixels.astype(float) if pixels.shape[2] == 3 else pixels.mean(2, float, keepdims=True)


def _blocks(plane: Plane, image: np.ndarray) -> Blocks:
    """On an even grid. Each colour has blocks of its own."""
    shape = np.array(image.shape[:2])
    sides = np.minimum(shape, _BLOCK_SIDE)
    rooms = np.ceil(shape / sides)
    counts = np.ceil(rooms / max(math.sqrt(rooms.prod() / _MOST_BLOCKS), 1)).astype(int)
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


def _in_window(plane: Plane, samples: np.ndarray) -> Stretch | None:
    """None if there is no window, or it would show nothing but black and white."""
    if plane.window is None:
        return None
    slope, intercept = plane.rescale
    low, high = sorted((end - intercept) / slope for end in plane.window)
    if not ((low < samples) & (samples < high)).any():
        return None
    return Stretch(low, high, "window", is_inverted=plane.is_inverted != (slope < 0), rescale=plane.rescale)


def _is_photo(plane: Plane, samples: np.ndarray) -> bool:
    """Whether a viewer shows it well. A photo in colour may be dark; in grey, that is a measurement."""
    kind = plane.pixels.dtype.kind
    if kind == "i" or not samples.size:
        return False
    low, median, high = np.percentile(samples, (CLIPPED_PERCENT, 50, 100 - CLIPPED_PERCENT)) / plane.white
    if kind == "u" and plane.model not in ("grey", "bands"):
        return bool(high >= _DIM if plane.pixels.itemsize == 1 else high - low >= _WIDE)
    return bool(low >= 0 and high <= 1 and median >= _DIM and high - low >= _WIDE)


def _fitted(plane: Plane, blocks: Blocks, dtype: np.dtype) -> Stretch | None:
    with np.errstate(over="ignore"):  # The sigma at the edge of a fill may be infinitely visible.
        stretch = fitted_stretch(blocks, least_step=float(dtype.kind != "f"))
    return stretch and replace(stretch, is_inverted=plane.is_inverted)
