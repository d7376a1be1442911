"""Splitting a plane into what it shares with its neighbours and what is its own, each with its noise.

The shared part is a weighted mean of the plane and its matched neighbours. The weights are, in each cell,
those of least expected error. So a flash, an occlusion or an unrelated page gets none, and slices on
opposite sides, whose differences cancel, get much. Neighbours that resemble the plane but would leave a
ghost in any mean, as thick slices do, lend their patches to its groups instead.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from denoise_cli.methods.lowrank.blend.bands import blurs_of, inverses_of
from denoise_cli.methods.lowrank.motion import BLOCK, find_motion, moved, pyramid_of
from denoise_cli.noise.model import CELL, LEVEL_CELL, NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_means, doubled, enlarged, halved, scaled_by_cell
from denoise_cli.runtime.pool import parallel_map

# Where no comment derives them, these were set by hand on the stacks of docs/performance.md.
_WINDOW = 0.8  # in cells: the width of the blur over which differences are compared
_EXPOSURE_WINDOW = 3.0  # wider differences are of exposure
_BIAS_COST = 3.0  # of a ghost against noise of the same power
_RIDGE = 0.2  # steadies the weights against the sampling error of the differences
# Flat areas match anything, so a neighbour is judged by the cells whose detail has more power than the noise.
_LEAST_DETAIL, _LEAST_DETAILED_SHARE = 2.0, 0.01
_MOST_GHOST = 0.25  # the power of the difference there, as a share of the detail's
_REPEAT = 0.1  # of the noise's variance: a plane that differs less is a copy
_REPEATED_CELL = 0.4  # the same for a cell, whose figure is less exact
_CALMEST, _CALM_RATIO = 0.25, 0.8  # that quantile of the cells' differences, and the least for fresh noise
_MOST_MEAN_GHOST = 0.5  # its power over the noise's, in binned pixels: beyond it, lending gains more
_SAME_NOISE, _FRESH = 0.15, 0.9  # a group's members must have noise of one level, and each its own
_LEFT_TO_SEARCH = 4  # pixels of motion that the search for a group's members follows by itself

_SPARK = NormalDist().inv_cdf(1 - 1e-4)  # in sigmas: noise rises so high in one pixel of 10,000
_SPARK_BLURS = np.array([1, 2, 1]) / 4, np.array([1, 2, 3, 4, 3, 2, 1]) / 16  # the taps of `blurs_of`


@dataclass(frozen=True)
class Neighbour:
    planes: np.ndarray  # (C, H, W), in the units of the plane that it is a neighbour of
    noise: float  # its deviation over that plane's


@dataclass(frozen=True)
class Split:
    """The two parts add up to the plane. The levels multiply its noise, by `LEVEL_CELL`."""

    shared: np.ndarray
    own: np.ndarray
    shared_level: np.ndarray
    own_level: np.ndarray


@dataclass(frozen=True)
class PatchSources:
    """Neighbours, moved into place, in which the plane's groups may find members."""

    planes: list[np.ndarray]


class _Difference(NamedTuple):
    """Of a neighbour, moved into place, from the plane."""

    gaps: np.ndarray  # (C, H, W), at the same exposure
    noise: np.ndarray  # by cell: the variance of the moved neighbour's noise over the plane's
    motion: np.ndarray


def mean_or_patches(
    planes: np.ndarray, neighbours: list[Neighbour], model: NoiseModel, levels: np.ndarray
) -> Split | PatchSources | None:
    """Of planes of the model's components, with these `levels` by cell. None if no neighbour is of use."""
    if not levels[_main_component(model)].any():
        return None
    comparison = _Comparison(planes, neighbours, model, levels)
    useful, fresh = comparison.useful_neighbours()
    if not useful:
        return None
    if source_frames := comparison.better_as_patches(useful, fresh):
        motions = [comparison.differences[at].motion for at in source_frames]
        return PatchSources(
            [
                _in_place(neighbours[at].planes, it, planes)
                for at, it in zip(source_frames, motions, strict=True)
            ]
        )
    return comparison.split(useful, fresh)


class _Comparison:
    """A plane against each of its neighbours, judged on one component and in units of its noise."""

    def __init__(
        self, planes: np.ndarray, neighbours: list[Neighbour], model: NoiseModel, levels: np.ndarray
    ) -> None:
        self._planes, self._neighbours, self._model, self._levels = planes, neighbours, model, levels
        self._main = main = _main_component(model)
        variances = halved(levels[main] ** 2) * np.float32(model.component_sigmas[main] ** 2)
        self._is_noisy, self._variances = variances > 0, np.maximum(variances, 1e-4 * variances.max())
        self._pyramid = pyramid_of(planes[main])
        self.differences = parallel_map(self._difference, neighbours)
        self._noises = np.dstack([each.noise for each in self.differences])
        self._moments = self._second_moments()
        self._mismatches = [self._mismatch_power(index) for index in range(len(neighbours))]

    def useful_neighbours(self) -> tuple[list[int], float]:
        """Those of the same scene that are no copies; and the share of the noise that differs in them."""
        detail = self._binned_over_noise(self._planes[self._main]) - 1
        related = [index for index, ghost in enumerate(self._mismatches) if _is_related(detail, ghost)]
        return _without_copies(related, self._moments[self._is_noisy], self._noises[self._is_noisy])

    def better_as_patches(self, useful: list[int], fresh: float) -> list[int]:
        """The nearest two, if even their mean would leave a ghost, and groups can take members from them."""
        nearest = sorted(useful, key=lambda index: np.median(self._mismatches[index]))[:2]
        is_alike = all(abs(self._neighbours[index].noise - 1) < _SAME_NOISE for index in nearest)
        can_group = fresh > _FRESH and is_alike and not self._model.is_correlated
        return nearest if can_group and np.median(self._mismatch_power(*nearest)) > _MOST_MEAN_GHOST else []

    def split(self, useful: list[int], fresh: float) -> Split:
        """Only the `fresh` share of the noise differs between planes, and only that averages out."""
        noises, moments = self._noises[..., useful], self._moments[..., useful, :][..., useful]
        weights = _weights(moments / np.float32(fresh), noises) * self._is_noisy[..., None]
        own = np.zeros_like(self._planes)
        for gap in parallel_map(
            lambda at: self._weighted_gap(useful[at], weights[..., at]), range(len(useful))
        ):
            own -= gap
        total, added = weights.sum(axis=2), np.sum(weights**2 * noises, axis=2)
        # Too low a level would leave noise in, so both parts take the larger of what they may hold.
        shares = 1 - fresh + fresh * ((1 - total) ** 2 + added), total**2 + added
        by_cell = (enlarged(np.sqrt(each), CELL // LEVEL_CELL, self._levels.shape[1:]) for each in shares)
        return Split(self._planes - own, own, *by_cell)

    def _difference(self, neighbour: Neighbour) -> _Difference:
        motion = find_motion(self._pyramid, pyramid_of(neighbour.planes[self._main]))
        matched, kept = moved(neighbour.planes, motion)
        gaps = matched - self._planes
        for gap in gaps:
            gap -= _by_pixel(blurred(cell_means(gap, CELL), _EXPOSURE_WINDOW), gap.shape)
        kept = np.ones_like(kept) if self._model.is_correlated else kept
        noise = blurred(enlarged(kept, BLOCK // CELL, self._variances.shape), _WINDOW)
        return _Difference(gaps, noise * np.float32(neighbour.noise**2), motion)

    def _second_moments(self) -> np.ndarray:
        """(cells down, cells across, neighbours, neighbours), of the differences."""
        gaps = [each.gaps[self._main] for each in self.differences]

        def mean_product(pair: tuple[int, int]) -> np.ndarray:
            return blurred(cell_means(gaps[pair[0]] * gaps[pair[1]], CELL) / self._variances, _WINDOW)

        pairs = list(combinations_with_replacement(range(len(gaps)), 2))
        moments = np.empty((*self._variances.shape, len(gaps), len(gaps)), np.float32)
        for (first, second), mean in zip(pairs, parallel_map(mean_product, pairs), strict=True):
            moments[..., first, second] = moments[..., second, first] = mean
        return moments

    def _binned_over_noise(self, plane: np.ndarray) -> np.ndarray:
        """In each noisy cell. Binned pixels show faint detail that the noise hides at full size."""
        binned, whole = (self._model.autocovariances(1, side)[self._main, 0, 0] for side in (LEVEL_CELL, 1))
        return (_binned_power(plane) / (self._variances * np.float32(binned / whole)))[self._is_noisy]

    def _mismatch_power(self, *indexes: int) -> np.ndarray:
        """By cell: the power, beyond the noise's, of the plane's difference from these neighbours' mean."""
        gap = np.mean([self.differences[index].gaps[self._main] for index in indexes], axis=0)
        noise = sum(self._neighbours[index].noise ** 2 for index in indexes) / len(indexes) ** 2
        return self._binned_over_noise(gap) - 1 - noise

    def _weighted_gap(self, index: int, weights: np.ndarray) -> np.ndarray:
        both = self._levels * np.hypot(np.float32(1), self._neighbours[index].noise)
        gap = _without_sparks(self.differences[index].gaps, self._model, both)
        gap *= _by_pixel(weights, gap.shape[1:])
        return gap


def _without_sparks(gaps: np.ndarray, model: NoiseModel, levels: np.ndarray) -> np.ndarray:
    """In place. A spark in either plane is too small to move its cell's weights, and must not be averaged."""
    sigmas = np.array([model.filtered_sigmas(taps) for taps in _SPARK_BLURS], np.float32)
    for gap, level, own in zip(gaps, levels, sigmas.T, strict=True):
        blurs = blurs_of(scaled_by_cell(gap, inverses_of(level), LEVEL_CELL), len(own))
        heights = np.maximum(
            *(np.abs(blur, out=blur) / sigma for blur, sigma in zip(blurs, own, strict=True))
        )
        # The blur leaves a quarter of a lone pixel's excess, and takes in the spark's faint rim.
        gap *= 1 - np.minimum(4 * blurs_of(np.maximum(heights - _SPARK, 0), 1)[0], 1)
    return gaps


def _in_place(planes: np.ndarray, motion: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Moved by whole pixels, which keeps the noise white, and at the same exposure."""
    is_far = np.abs(motion).max(axis=2, keepdims=True) > _LEFT_TO_SEARCH
    matched = moved(planes, np.rint(motion) * is_far)[0]
    return matched - np.median(matched[:, ::2, ::2] - like[:, ::2, ::2], axis=(1, 2), keepdims=True)


def _main_component(model: NoiseModel) -> int:
    """The first, unless another has far more of the noise, as when one noise field lies in all channels."""
    amounts = np.linalg.norm(model.inverse_basis, axis=0) * model.component_sigmas
    return int(amounts.argmax()) if amounts.max() > 3 * amounts[0] else 0


def _binned_power(plane: np.ndarray) -> np.ndarray:
    """By cell: the mean square of the plane at a quarter of its size, less its exposure."""
    small = cell_means(plane, LEVEL_CELL)
    small -= doubled(blurred(halved(small), _EXPOSURE_WINDOW))[: len(small), : small.shape[1]]
    return blurred(halved(small**2), _WINDOW)


def _is_related(detail: np.ndarray, ghosts: np.ndarray) -> bool:
    """From the power, beyond the noise's, of the plane and of its difference from a neighbour."""
    detailed = detail > _LEAST_DETAIL
    if detailed.mean() < _LEAST_DETAILED_SHARE:
        return bool(np.median(ghosts) < _LEAST_DETAIL)
    return bool(np.median(ghosts[detailed] / detail[detailed]) < _MOST_GHOST)


def _without_copies(related: list[int], moments: np.ndarray, noises: np.ndarray) -> tuple[list[int], float]:
    """The neighbours that repeat no other plane, and the share of the noise that is no fixed pattern."""
    useful: list[int] = []
    shares = []
    for index in related:
        own, expected = moments[:, index, index], 1 + noises[:, index]
        apart = [own, *(own + moments[:, at, at] - 2 * moments[:, index, at] for at in useful)]
        if all(np.median(each / expected) > _REPEAT for each in apart):
            useful.append(index)
            shares.append(np.quantile(own / expected, _CALMEST) / _CALM_RATIO)
    return useful, float(np.clip(min(shares, default=1), _REPEAT, 1))


def _weights(moments: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """Each neighbour's, by cell, from the second moments of the differences in units of the plane's noise."""
    count = noises.shape[2]
    shown = np.diagonal(moments, axis1=2, axis2=3) / (1 + noises)
    moments = moments.astype(float) + (np.maximum(1 - shown, 0) * (1 + noises) + _RIDGE)[..., None] * np.eye(
        count
    )
    weights = np.maximum(np.linalg.solve(moments, np.ones((*noises.shape, 1)))[..., 0], 0)
    # Where a difference is far less than noise would make it, that part of the frame was repeated.
    weights *= shown > _REPEATED_CELL
    total_weight = weights.sum(axis=2)
    noise = total_weight**2 + np.sum(weights**2 * noises, axis=2)
    ghosts = (
        np.einsum("...i,...ij,...j", weights, moments, weights) - noise - _RIDGE * np.sum(weights**2, axis=2)
    )
    best = total_weight / (noise + _BIAS_COST * np.maximum(ghosts, 0) + 1e-30)
    return (weights * best[..., None]).astype(np.float32)


def _by_pixel(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return enlarged(doubled(doubled(cells)), CELL // 4, shape)
