"""Blocks sampled from all over an image, with their cosine transforms, for measuring noise directly."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.forks import cached_property
from denoise_cli.runtime.pool import parallel_map

# Unless a comment derives them, these were set by hand on the sets of docs/performance.md.

# Only diagonal frequencies lie above this, in cycles per pixel, and pictures have the least power there.
CORNER = 0.52

# The block's side is the largest of these for which the image has enough blocks.
_SIDES = 16, 8, 4
# Any measurement needs the first number of blocks, and a full one needs the second.
_LEAST_BLOCKS, _ENOUGH_BLOCKS = 12, 400
# The sample is limited to the size of 3,000 colour blocks.
_MOST_SAMPLES = 3 * 3000 * 16 * 16
# A thread transforms this many blocks at a time.
_BLOCKS_A_TASK = 256
# A block is clipped if more than this share of its samples lie at one limit.
_CLIPPED_SHARE = 0.015
# A spike has this many times the block's mean square. Gaussian noise reaches that in under 1% of blocks.
_SPIKE = 18
# A brightness bin holds at least the first number of blocks, and there are at most the second number of bins.
_BLOCKS_A_BIN, _MOST_BINS = 16, 10


@cache
def frequencies(side: int) -> np.ndarray:
    steps = np.arange(side, dtype=np.float32) / (2 * side)
    return np.hypot(steps[:, None], steps).ravel()


@cache
def band_weights(side: int, low: float, high: float) -> np.ndarray:
    frequency = frequencies(side)
    inside = ((frequency >= low) & (frequency < high) & (frequency > 0)).astype(np.float32)
    return inside / inside.sum()


@dataclass(frozen=True)
class Blocks:
    """`samples` and `coefficients` are (C, blocks, side^2); the first coefficient gives a block's mean."""

    side: int
    samples: np.ndarray
    coefficients: np.ndarray
    limits: tuple[float, float]  # the image's lowest and highest value
    centres: np.ndarray  # (2, blocks): rows and columns

    @property
    def count(self) -> int:
        return self.samples.shape[1]

    def cells(self, side: int) -> tuple[np.ndarray, ...]:
        """Return the indexes of the blocks' centres in a map whose cells have this side."""
        return tuple(self.centres // side)

    def only(self, chosen: np.ndarray) -> "Blocks":
        samples, coefficients, centres = (
            np.compress(chosen, each, axis=1) for each in (self.samples, self.coefficients, self.centres)
        )
        return Blocks(self.side, samples, coefficients, self.limits, centres)

    def of(self, channels: list[int]) -> "Blocks":
        return Blocks(
            self.side, self.samples[channels], self.coefficients[channels], self.limits, self.centres
        )

    @cached_property
    def means(self) -> np.ndarray:
        return self.coefficients[:, :, 0] / self.side

    @cached_property
    def _piled(self) -> list[np.ndarray]:
        low, high = np.clip(self.limits, -1e30, 1e30).astype(np.float32)
        hits = self.samples <= low + 1e-6, self.samples >= high - 1e-6
        return [each.sum(axis=2, dtype=np.uint16) > _CLIPPED_SHARE * self.side**2 + 1 for each in hits]

    @cached_property
    def clipped(self) -> np.ndarray:
        """A (C, blocks) mask of the blocks whose samples pile up at one of the image's limits."""
        return self._piled[0] | self._piled[1]

    @property
    def clipping_limits(self) -> tuple[float, float]:
        """The low and the high clipping limit. A limit at which no samples pile up is infinite."""
        at_low, at_high = (each.any() for each in self._piled)
        return self.limits[0] if at_low else -np.inf, self.limits[1] if at_high else np.inf

    @property
    def touch_a_flat_area(self) -> np.ndarray:
        """A mask of the blocks that have a constant edge.

        Borders, captions and blown highlights have no noise, and would be mistaken for the calmest blocks.
        """
        blocks = self.samples.reshape(*self.samples.shape[:2], self.side, self.side)
        edges = blocks[:, :, :2], blocks[:, :, -2:], blocks[..., :2], blocks[..., -2:]
        is_flat = np.zeros(self.count, bool)
        for edge in edges:
            maybe = np.flatnonzero(edge[0, :, 0, 0] == edge[0, :, -1, -1])  # avoids most of the comparisons
            is_flat[maybe] |= (edge[:, maybe] == edge[:, maybe, :1, :1]).all(axis=(0, 2, 3))
        return is_flat

    @property
    def hold_a_spike(self) -> np.ndarray:
        """A mask of the blocks that contain a spike.

        A star makes its block both brighter and rougher, which would be mistaken for photon noise.
        """
        luma = self.samples.sum(axis=0).reshape(-1, self.side, self.side)
        power = np.diff(np.diff(luma, axis=1), axis=2) ** 2
        return power.max(axis=(1, 2)) > _SPIKE * power.mean(axis=(1, 2))

    def band(self, low: float, high: float = 1.0) -> np.ndarray:
        """Return weights that average the coefficients from frequency `low` up to `high`."""
        return band_weights(self.side, low, high)

    def correlation(self, coefficients: np.ndarray, low: float, high: float = 1.0) -> np.ndarray:
        """Return the channels' correlation matrix in one band of (C, blocks, side^2) coefficients.

        It is the identity if there are too few coefficients.
        """
        values = coefficients[:, :, self.band(low, high) > 0].reshape(len(coefficients), -1).astype(float)
        if values.shape[1] < 30 * len(values):
            return np.eye(len(values))
        covariance = values @ values.T + 1e-30 * np.eye(len(values))
        return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def sample(canvas: Canvas) -> Blocks | None:
    """Sample blocks from all over the image. Return None if it is too small for any."""
    shortest = min(canvas.height, canvas.width)
    for side in _SIDES:
        if 2 * side <= shortest or side == _SIDES[-1] <= shortest:
            # Blocks that overlap by more than half add little.
            samples = min(_MOST_SAMPLES // max(canvas.channels, 3), 4 * canvas.height * canvas.width)
            blocks, corners = canvas.placed_blocks(side, max(samples // side**2, _ENOUGH_BLOCKS))
            if blocks.shape[1] >= _LEAST_BLOCKS:
                break
    else:
        return None
    flat = len(blocks), blocks.shape[1], side * side
    low, high = ((limit - canvas.offset) / canvas.scale for limit in canvas.limits)
    coefficients = _transformed(blocks.reshape(-1, side, side)).reshape(flat)
    return Blocks(side, blocks.reshape(flat), coefficients, (low, high), corners + side // 2)


def _transformed(squares: np.ndarray) -> np.ndarray:
    side, out = squares.shape[1], np.empty(squares.shape, np.float32)
    basis = cosine_basis(side).astype(np.float32)

    def transform(span: tuple[int, int]) -> None:
        part = squares[slice(*span)]
        np.matmul(basis, (part.reshape(-1, side) @ basis.T).reshape(part.shape), out=out[slice(*span)])

    parallel_map(transform, spans(len(squares), _BLOCKS_A_TASK))
    return out


def lowest(scores: np.ndarray, share: float) -> np.ndarray:
    """Return the indexes of the lowest `share` of the scores, and at least one index."""
    return np.argsort(scores, kind="stable")[: max(1, round(share * len(scores)))]


def brightness_bins(brightness: np.ndarray) -> list[np.ndarray]:
    """Split the indexes into bins of rising brightness.

    The bins are a compromise between equal counts and equal widths, so that highlights get their own.
    """
    order = np.argsort(brightness, kind="stable")
    values = brightness[order]
    place = np.linspace(0, 1, len(order)) + (values - values[0]) / max(values[-1] - values[0], 1e-30)
    cuts = [0]
    for cut in np.searchsorted(place, np.linspace(0, 2, _MOST_BINS + 1)[1:-1]):
        if min(cut - cuts[-1], len(order) - cut) >= max(_BLOCKS_A_BIN, len(order) // 100):
            cuts.append(int(cut))
    return np.split(order, cuts[1:])
