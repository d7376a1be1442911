"""Convert between the caller's array, of any type and size, and the float32 planes that methods work on."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.arguments import ArgumentError
from denoise_cli.pixels.holes import fill_holes
from denoise_cli.pixels.tiles import Window, spans, tiles
from denoise_cli.runtime.forks import cached_property
from denoise_cli.runtime.pool import Progress, parallel_map, two_at_a_time

BlockSolver = Callable[[np.ndarray, Window, Progress], np.ndarray]
"""Takes (C, H, W) planes, which it must not change, their window and a `Progress`. Returns new planes."""

_BLOCK_SAMPLES = 3 * 1920 * 1080
_GRID = 16
_STRIP_SAMPLES = 1 << 18
_SAMPLED_PIXELS = 1 << 12
# Values are clipped to this many times `scale`, so that sums of their squares fit in float32.
_FARTHEST_OUTLIER = 1e6


def full_range(dtype: np.dtype) -> float:
    """Return the value of 1 on the 0-1 scale: an integer type's whole range, or 1 for floats and booleans."""
    return float(2 ** (8 * dtype.itemsize) - 1) if dtype.kind in "iu" else 1.0


def rounded(values: np.ndarray, digits: int = 6) -> list[Any]:
    """Round to `digits` significant digits, and return lists for JSON."""
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"), otypes=[float])(values).tolist()


def _checked_pixels(image: np.ndarray) -> np.ndarray:
    image = np.asarray(image)
    if image.ndim not in (2, 3) or image.size == 0:
        raise ArgumentError(f"an image must be (H, W) or (H, W, C) and not empty, not {image.shape}")
    if image.dtype.kind not in "biuf":
        raise ArgumentError(f"an image must hold integers or floats, not {image.dtype}")
    return image


def _known(samples: np.ndarray, valid: np.ndarray | None) -> np.ndarray | None:
    known = np.isfinite(samples) if samples.dtype.kind == "f" else None
    if valid is not None:
        known = valid if known is None else known & valid
    return None if known is None or known.all() else np.broadcast_to(known, samples.shape)


def _cut(array: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
    return sliding_window_view(array, (side, side), axis=(0, 1))[*corners].swapaxes(0, 1)


class Canvas:
    """An image, read in windows as planes of `(value - offset) / scale`, with its holes filled.

    Holes are NaN, infinity, and wherever `valid`, (H, W) or (H, W, C), is false. With `fractions`, the
    results of an integer image are floats in its own units, and are not rounded.
    """

    def __init__(self, image: np.ndarray, valid: np.ndarray | None = None, fractions: bool = False) -> None:
        self.image = _checked_pixels(image)
        self.pixels = np.atleast_3d(self.image)
        self.height, self.width, self.channels = self.pixels.shape
        self.whole = Window(0, self.height, 0, self.width)
        self.full_range = full_range(self.image.dtype)
        if valid is not None and np.shape(valid) not in (self.image.shape, self.image.shape[:2]):
            raise ArgumentError(f"valid must have the image's shape, not {np.shape(valid)}")
        self.given_valid, self.fractions = valid, fractions
        self.valid = None if valid is None else np.atleast_3d(np.asarray(valid, bool))
        self.offset, self.scale = self._centre_and_spread()
        self.measured: dict[object, Any] = {}
        """A cache of measurements of the image, for later steps to reuse."""

    def with_fractions(self) -> "Canvas":
        """Return a canvas of the same image whose results are not rounded."""
        return Canvas(self.image, self.given_valid, fractions=True)

    def with_image(self, image: np.ndarray) -> "Canvas":
        """Return a canvas of another image with the same `valid` mask."""
        return Canvas(image, self.given_valid, self.fractions)

    def known(self, window: Window) -> np.ndarray | None:
        """Return a (C, H, W) mask of the window's samples that hold data, or None if they all do."""
        known = self._known(window.slices)
        return None if known is None else known.transpose(2, 0, 1)

    def read(self, window: Window) -> np.ndarray:
        """Return the window as new, contiguous (C, H, W) float32 planes."""
        source = self.pixels[window.slices].transpose(2, 0, 1)
        planes = np.empty(source.shape, np.float32)
        strips = (slice(*rows) for rows in spans(source.shape[1], self._strip_height(source.shape[2])))
        parallel_map(lambda rows: self._normalised(source[:, rows], planes[:, rows]), strips)
        if (known := self.known(window)) is not None:
            for plane, plane_known in zip(planes, known, strict=True):
                fill_holes(plane, plane_known)
        return planes

    def sample_blocks(self, side: int, count: int) -> np.ndarray:
        """Return about `count` square blocks from all over the image, as (C, blocks, side, side) planes.

        Blocks with holes are left out, unless few others exist.
        """
        return self.placed_blocks(side, count)[0]

    def placed_blocks(self, side: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return `sample_blocks`, and the (2, blocks) rows and columns of their top left pixels."""
        room = self.height - side + 1, self.width - side + 1
        # An odd step samples every phase of a JPEG's blocks and of a sensor's mosaic.
        step = max(math.isqrt(math.prod(room) // count), max(room) // count, side // 4) | 1

        def cut(array: np.ndarray) -> np.ndarray:
            views = sliding_window_view(array, (side, side), axis=(0, 1))[::step, ::step]
            return views.transpose(2, 0, 1, 3, 4).reshape(array.shape[2], -1, side, side)

        samples = cut(self.pixels)
        corners = np.mgrid[: room[0] : step, : room[1] : step].reshape(2, -1)
        blocks, known = (
            self._normalised(samples),
            _known(samples, None if self.valid is None else cut(self.valid)),
        )
        if known is None:
            return blocks, corners
        share = known.mean(axis=(0, 2, 3))
        if not share.any():
            return blocks[:, :0], corners[:, :0]
        usable = share >= np.quantile(share[share > 0], 0.75)
        blocks = np.ascontiguousarray(blocks[:, usable])
        for plane, plane_known in zip(blocks, known[:, usable], strict=True):
            fill_holes(plane.reshape(-1, side), plane_known.reshape(-1, side))
        return blocks, corners[:, usable]

    def in_own_units(self, differences: np.ndarray) -> list[Any]:
        """Convert differences in the planes' units, such as sigmas, to a list in the image's own values."""
        return rounded(np.asarray(differences, float) * self.scale)

    def without(self, holes: np.ndarray) -> "Canvas":
        """Return a canvas of the same image with more `holes`, which are (H, W, 1) or (H, W, C)."""
        valid = ~holes if self.valid is None else self.valid & ~holes
        return Canvas(self.image, valid[..., 0] if valid.shape[2] == 1 else valid, self.fractions)

    def normalised(self, image: np.ndarray, window: Window) -> np.ndarray:
        """Return a window of another image as planes in this one's units. Holes are not filled."""
        return self._normalised(np.atleast_3d(image)[window.slices].transpose(2, 0, 1))

    @cached_property
    def sampled_values(self) -> np.ndarray:
        """A sorted sample of a few thousand of the image's own values."""
        step = max(1, math.isqrt(self.height * self.width // _SAMPLED_PIXELS))
        place = slice(None, None, step), slice(None, None, step)
        known = self._known(place)
        return np.sort(self.pixels[place] if known is None else self.pixels[place][known], axis=None)

    def band(self, channel: int) -> "Canvas":
        """Return one channel as a grey canvas with its own offset and scale."""
        valid = None if self.valid is None else self.valid[..., min(channel, self.valid.shape[2] - 1)]
        return Canvas(self.pixels[..., channel], valid, self.fractions)

    def blocks_at(self, corners: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the blocks at (2, blocks) top left `corners`, and a mask of those that have no holes.

        The blocks are (C, blocks, side, side) planes.
        """
        known = self.known_at(corners, side)
        whole = np.ones(corners.shape[1], bool) if known is None else known.all(axis=(0, 2, 3))
        return self.blocks_of(self.image, corners, side), np.asarray(whole)

    def blocks_of(self, image: np.ndarray, corners: np.ndarray, side: int) -> np.ndarray:
        """Return the blocks at `corners` of another image of this shape, in this one's units."""
        return self._normalised(_cut(np.atleast_3d(image), corners, side))

    def known_at(self, corners: np.ndarray, side: int) -> np.ndarray | None:
        """Return a mask of the samples that hold data in the blocks at `corners`, or None if they all do."""
        if self.valid is None and self.image.dtype.kind != "f":
            return None
        valid = None if self.valid is None else _cut(self.valid, corners, side)
        return _known(_cut(self.pixels, corners, side), valid)

    @cached_property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value that the image holds, in its own units."""
        if self.valid is None and math.isfinite(
            (high := float(self.pixels.max())) - (low := float(self.pixels.min()))
        ):
            return low, high
        lows, highs = [], []
        for rows in spans(self.height, self._strip_height(self.width)):
            strip, known = self.pixels[slice(*rows)], self._known((slice(*rows), slice(None)))
            values = strip if known is None else strip[known]
            if values.size:
                lows.append(float(values.min()))
                highs.append(float(values.max()))
        return (min(lows), max(highs)) if lows else (0.0, 0.0)

    def apply(
        self,
        solve: BlockSolver,
        halo: int,
        progress: Progress | None = None,
        bounded: bool = True,
        in_any_order: bool = False,
        effort: Callable[[Window], float] = lambda _: 1.0,
    ) -> np.ndarray:
        """Run `solve` on the planes, and return a new image like the original with that change applied.

        A large image is processed block by block, each with `halo` pixels of context, so that the block's
        size bounds the memory. Only the change is added to the original, so holes and untouched samples stay
        bit-identical. If `bounded`, no value leaves the image's `limits`. With `in_any_order`, two blocks may
        be solved at once. Progress weighs each block by its `effort`.
        """
        result = np.empty(self.pixels.shape, self._result_type)
        limits = self.limits if bounded else (-math.inf, math.inf)
        side = max(math.isqrt(_BLOCK_SAMPLES // self.channels), 4 * halo)
        blocks = [self.whole] if self.height * self.width <= side**2 else tiles(self.height, self.width, side)
        shares, efforts = np.zeros(len(blocks)), np.array([effort(block) for block in blocks])

        def work(index: int) -> None:
            def advance(share: float) -> None:
                shares[index] = share
                if progress:
                    progress(min(float(shares @ efforts / efforts.sum()), 1.0))

            block = blocks[index]
            # Aligning to `_GRID` keeps halved images and cells on the same grid in every block.
            context = block.grown(halo, self.height, self.width, _GRID)
            before = self.read(context)
            after = solve(before, context, advance)
            inner = (slice(None), *block.within(context).slices)
            self._write(before[inner], after[inner], block, result, limits)
            shares[index] = 1.0

        if in_any_order:
            two_at_a_time(work, range(len(blocks)))
        else:
            for index in range(len(blocks)):
                work(index)
        if progress:
            progress(1.0)
        return result.reshape(self.image.shape)

    def unchanged(self, progress: Progress | None = None) -> np.ndarray:
        """Return what `apply` would return if `solve` changed nothing."""
        if progress:
            progress(1.0)
        return self.image.astype(self._result_type, order="C")

    @property
    def _result_type(self) -> np.dtype:
        wants_floats = self.fractions and self.image.dtype.kind != "f"
        return np.dtype(self._exact_type) if wants_floats else self.image.dtype

    def _normalised(self, source: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        planes = np.empty(source.shape, np.float32) if out is None else out
        with np.errstate(over="ignore", invalid="ignore"):
            if self._exact_type is np.float32:
                np.subtract(source, np.float32(self.offset), out=planes)
                planes *= np.float32(1 / self.scale)
            else:
                for plane, values in zip(planes, source, strict=True):
                    plane[...] = (values.astype(np.float64) - self.offset) / self.scale
        if self.image.dtype.kind == "f" or self.image.dtype.itemsize > 2:
            np.clip(planes, -_FARTHEST_OUTLIER, _FARTHEST_OUTLIER, out=planes)
        return planes

    def _write(
        self,
        before: np.ndarray,
        after: np.ndarray,
        block: Window,
        result: np.ndarray,
        limits: tuple[float, float],
    ) -> None:
        def write_strip(rows: tuple[int, int]) -> None:
            strip = block._replace(top=block.top + rows[0], bottom=block.top + rows[1])
            known = self.known(strip)
            for channel in range(self.channels):
                change = after[channel, slice(*rows)] - before[channel, slice(*rows)]
                if known is not None:
                    change *= known[channel]
                place = (*strip.slices, channel)
                result[place] = self._changed(self.pixels[place], change, result.dtype, limits)

        parallel_map(write_strip, spans(block.shape[0], self._strip_height(block.shape[1])))

    def _changed(
        self, original: np.ndarray, change: np.ndarray, dtype: np.dtype, limits: tuple[float, float]
    ) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            values = change.astype(self._exact_type, copy=False) * self._exact_type(self.scale)
            values += original
        if dtype.kind == "b":
            return values > 0.5
        if dtype.kind == "f":
            high = float(min(np.finfo(dtype).max, np.finfo(self._exact_type).max))
            low = -high
        else:
            np.rint(values, out=values)
            low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
            # The top of a 64-bit type rounds up as a float, and would wrap around.
            high = high if high < 2**53 else high - 2047
        np.clip(values, max(low, limits[0]), min(high, limits[1]), out=values)
        if dtype.kind != "f" and dtype.itemsize < 8 and self.valid is None:
            return values
        return np.where(change == 0, original, values.astype(dtype, copy=False))

    @property
    def _exact_type(self) -> type[np.floating]:
        dtype = self.image.dtype
        narrow = dtype.itemsize <= (4 if dtype.kind == "f" else 2)
        return np.float32 if narrow and 1e-30 < self.scale < 1e30 else np.float64

    def _strip_height(self, width: int) -> int:
        return max(1, _STRIP_SAMPLES // (width * self.channels))

    def _known(self, place: tuple[slice, slice]) -> np.ndarray | None:
        return _known(self.pixels[place], None if self.valid is None else self.valid[place])

    def _centre_and_spread(self) -> tuple[float, float]:
        """Return the median and the width of the central 99% of the values, so outliers have no effect."""
        if (sample := self.sampled_values).size:
            tail = sample.size // 200
            low, centre, high = (float(sample[index]) for index in (tail, sample.size // 2, -1 - tail))
            if 0 < high - low < math.inf:
                return centre, high - low
        low, high = self.limits
        return low, high - low if 0 < high - low < math.inf else 1.0
