"""Map the noise's place and strength, from the network's estimates of each cell and its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from denoise_cli.noise.estimation.blocks import Blocks
from denoise_cli.noise.estimation.confidence import confidence_and_level_factor
from denoise_cli.noise.estimation.network.inference import NetworkEstimate, run_network
from denoise_cli.noise.model import CELL
from denoise_cli.pixels.blur import dilated
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import cosine_basis
from denoise_cli.pixels.resample import doubled, halved
from denoise_cli.runtime.forks import cached_property
from denoise_cli.runtime.pool import Progress

# Unless a comment derives them, these were set by hand on the sets of docs/performance.md.

# The natural logarithm of the noise level usually differs by this much between a cell and its surroundings.
_USUAL_CHANGE = 0.3
# It usually differs by this much between an area and one that is twice as wide.
_CHANGE_PER_OCTAVE = 0.1
# The surroundings move a cell's estimate by at most this many of its expected errors.
_FARTHEST_PULL = 2.0
# This floor on the expected error keeps a single cell from outweighing all its neighbours.
_LEAST_ERROR = 0.1
# When the user asserts that there is noise, its logarithm is raised by the first value times the amount by
# which the expected error exceeds the second.
_ASSUMED_ERRORS, _USUAL_ERROR = 0.5, 0.2


@dataclass(frozen=True)
class NoiseMap:
    """The noise in each `CELL`, of a colour picture's opponent components or else of the channels themselves.

    A colour picture is judged as a whole, and other bands are judged one by one. Each such judgement is a
    "view", so there is one view for colour, and C views otherwise.
    """

    sigmas: np.ndarray  # (C, cells down, cells across), assuming that there is noise
    rings: np.ndarray  # (C, RINGS, half as many down and across), as in a `NetworkEstimate`
    means: np.ndarray  # (C, cells down, cells across): the channels' mean values
    confidence: np.ndarray  # (views, cells down, cells across): the share of the noise that counts, 0 to 1
    level_factor: np.ndarray  # the same shape: the share of sigma that cannot be texture
    errors: np.ndarray  # the same shape: the expected error of the logarithm of `levels + floors`
    floors: np.ndarray  # the same shape: fainter noise counts as none

    @classmethod
    def of_bands(cls, maps: Sequence["NoiseMap"]) -> "NoiseMap":
        return cls(*(np.concatenate([getattr(each, part.name) for each in maps]) for part in fields(cls)))

    def with_known_white(self, sigma: float) -> "NoiseMap":
        """Return this one-band map with a measured white sigma in place of the network's estimate."""
        ones = np.ones_like(self.sigmas)
        return NoiseMap(
            np.float32(sigma) * ones, 0 * self.rings, self.means, ones, ones, np.inf * ones, self.floors
        )

    @property
    def is_colour(self) -> bool:
        return len(self.confidence) < len(self.sigmas)

    @property
    def basis(self) -> np.ndarray:
        return cosine_basis(3) if self.is_colour else np.eye(len(self.sigmas))

    @cached_property
    def is_noisy(self) -> np.ndarray:
        """A (cells down, cells across) mask of the cells that have noise in any view."""
        return np.asarray(self.confidence.any(axis=0))

    @cached_property
    def levels(self) -> np.ndarray:
        return self.by_view(self.sigmas)

    @cached_property
    def usual_sigmas(self) -> np.ndarray:
        """Each component's RMS sigma over the cells that have noise."""
        weights = np.broadcast_to(self.confidence + np.float32(1e-9), self.sigmas.shape)
        return np.sqrt(np.average(self.sigmas**2 + (self.floors / 100) ** 2, axis=(1, 2), weights=weights))

    @property
    def usual_level_factor(self) -> np.ndarray:
        """Each view's RMS `level_factor` over the cells that have noise."""
        weights = self.confidence * self.levels**2 + np.float32(1e-30)
        return np.sqrt(np.average(self.level_factor**2, axis=(1, 2), weights=weights))

    def trusted_sigmas(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's usual sigma, and the factors on it by cell.

        Their product is `sigmas` reduced by `confidence` and `level_factor`.
        """
        usual = self.usual_sigmas * self.usual_level_factor
        return usual, self.sigmas * self.confidence * self.level_factor / usual[:, None, None]

    @staticmethod
    def at(cells: np.ndarray, blocks: Blocks) -> np.ndarray:
        """Look up a (K, cells down, cells across) map at the blocks' centres, and return (K, blocks)."""
        rows, columns = blocks.cells(CELL)
        return cells[:, rows, columns]

    def by_view(self, sigmas: np.ndarray) -> np.ndarray:
        """Reduce (C, ...) sigmas to one per view: their RMS for colour, and otherwise unchanged."""
        return np.sqrt(np.mean(sigmas**2, axis=0, keepdims=True)) if self.is_colour else sigmas


def map_noise(canvas: Canvas, is_certain: bool, progress: Progress | None = None) -> NoiseMap:
    """Map the noise of a grey or colour picture. If noise `is_certain`, only its strength is estimated."""
    estimate = run_network(canvas, progress)
    # A border or a hole says nothing about the picture beside it.
    votes = np.where(dilated(estimate.is_blank, 1), np.float32(1e-3), np.float32(1))
    sigmas = _pooled_sigmas(estimate, votes / (1 + np.exp(-estimate.odds.clip(-5, 5))))
    confidence = level_factor = np.ones_like(votes)
    if is_certain:
        # A large expected error means that the network thinks most of the signal may be texture. The user has
        # said that it is noise, so the level is raised.
        sigmas *= np.exp(_ASSUMED_ERRORS * (estimate.errors - _USUAL_ERROR).clip(0, 1))
    else:
        confidence, level_factor = confidence_and_level_factor(estimate, sigmas, votes)
    views = confidence, level_factor, estimate.errors[0], estimate.floors
    return NoiseMap(sigmas, estimate.rings, estimate.means, *(each[None] for each in views))


def map_band(canvas: Canvas, channel: int, is_certain: bool) -> NoiseMap:
    """Map the noise of one channel as if it were a grey picture, in the units of the whole canvas."""
    band = canvas.band(channel)
    own, gain = map_noise(band, is_certain), np.float32(np.clip(band.scale / canvas.scale, 1e-6, 1e6))
    means = own.means * gain + np.float32(np.clip((band.offset - canvas.offset) / canvas.scale, -1e6, 1e6))
    return replace(own, sigmas=own.sigmas * gain, means=means, floors=own.floors * gain)


def _pooled_sigmas(estimate: NetworkEstimate, votes: np.ndarray) -> np.ndarray:
    """Pull uncertain sigmas towards confident neighbours, since texture both hides and mimics noise."""
    logarithms = np.log(np.maximum(estimate.sigmas, 0) + estimate.floors)
    variances, farthest = estimate.errors**2, _FARTHEST_PULL * estimate.errors
    around = _surroundings(logarithms, votes / (variances + _LEAST_ERROR**2))[0]
    pull = variances / (variances + _USUAL_CHANGE**2) * (around - logarithms)
    return np.maximum(np.exp(logarithms + np.clip(pull, -farthest, farthest)) - estimate.floors, 0)


def _surroundings(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a weighted mean around each cell, and its variance.

    The mean reaches further where the weights nearby are low.
    """
    coarse_weights = halved(weights)
    coarse = halved(values * weights) / coarse_weights
    if coarse[0].size > 1:
        wider, variance = _surroundings(coarse, coarse_weights)
        total = coarse_weights + 1 / variance
        coarse, coarse_weights = (coarse * coarse_weights + wider / variance) / total, total
    inside = tuple(map(slice, values.shape))
    return doubled(coarse)[inside], doubled(1 / coarse_weights)[inside] + _CHANGE_PER_OCTAVE**2
