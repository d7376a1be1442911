"""Splitting a plane into a part shared with its neighbours and a part of its own, each with a noise level.

The shared part is a weighted mean of the plane and its motion-compensated neighbours. In each cell, the
weights minimise the expected error. A flash, an occlusion or an unrelated page therefore gets no weight, and
slices on opposite sides, whose differences cancel, get a large one. Some neighbours, such as thick slices,
resemble the plane but would leave a ghost image in any mean. They supply patches to its groups instead.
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

# Unless a comment derives them, these constants were set by hand on the stacks of docs/performance.md.
_COMPARISON_WINDOW = 0.8  # Differences are averaged by a blur of this width, in cells.
_EXPOSURE_WINDOW = 3.0  # A difference that survives a blur of this many cells is a change of exposure.
_BIAS_COST = 3.0  # A ghost image costs this many times as much as noise of the same power.
_RIDGE = 0.2  # This regularises the weights against the sampling error of the differences.
# Flat areas match anything, so a neighbour is judged by the detailed cells, whose detail has more than
# `_LEAST_DETAIL` times the noise's power. If their fraction is below `_LEAST_DETAILED_SHARE`, all cells
# count.
_LEAST_DETAIL, _LEAST_DETAILED_SHARE = 2.0, 0.01
# In detailed cells, a related neighbour's mismatch has less than this fraction of the detail's power.
_MOST_MISMATCH = 0.25
# A plane is a duplicate if its difference has less than this fraction of the variance that noise would give.
_DUPLICATE_FRAME = 0.1
_DUPLICATE_CELL = 0.4  # This is the same threshold for a single cell, whose measurement is less exact.
# The share of the noise that is independent between planes is measured at the `_QUIET_QUANTILE` of the cells'
# differences. All of it is independent if that quantile reaches `_QUIET_RATIO` of the expected variance.
_QUIET_QUANTILE, _QUIET_RATIO = 0.25, 0.8
# If the mismatch of the neighbours' mean exceeds this fraction of the noise's power, in binned pixels, taking
# patches from them gains more than averaging.
_MOST_MEAN_MISMATCH = 0.5
# A group's members must have the same noise level, so a neighbour's sigma must be within `_SIGMA_TOLERANCE`
# of the plane's. Their noise must also be independent, for a share above `_LEAST_INDEPENDENT`.
_SIGMA_TOLERANCE, _LEAST_INDEPENDENT = 0.15, 0.9
_UNCOMPENSATED_MOTION = 4  # The patch search follows motion of up to this many pixels by itself.

# A spark is a small spot that appears in only one plane. It is detected above this many sigmas, which noise
# exceeds in one pixel of 10,000.
_SPARK_THRESHOLD = NormalDist().inv_cdf(1 - 1e-4)
# These are the taps of the first two blurs of `blurs_of`.
_SPARK_BLURS = np.array([1, 2, 1]) / 4, np.array([1, 2, 3, 4, 3, 2, 1]) / 16


@dataclass(frozen=True)
class Neighbour:
    planes: np.ndarray  # These are (C, H, W), in the units of the plane that is being denoised.
    noise: float  # This is the ratio of the neighbour's sigma to that plane's.


@dataclass(frozen=True)
class Split:
    """Two parts that add up to the plane. Each level is a factor on the plane's sigma, per `LEVEL_CELL`."""

    shared: np.ndarray
    own: np.ndarray
    shared_level: np.ndarray
    own_level: np.ndarray


@dataclass(frozen=True)
class PatchSources:
    """Aligned neighbours, from which the plane's groups may take members."""

    planes: list[np.ndarray]


class _Difference(NamedTuple):
    """The difference of an aligned neighbour from the plane."""

    gaps: np.ndarray  # These are the (C, H, W) differences, without any change of exposure.
    noise: np.ndarray  # This is the aligned neighbour's noise variance over the plane's, per cell.
    motion: np.ndarray


def mean_or_patches(
    planes: np.ndarray, neighbours: list[Neighbour], model: NoiseModel, levels: np.ndarray
) -> Split | PatchSources | None:
    """Decide how the neighbours can help: by averaging, by supplying patches, or (None) not at all.

    `planes` holds the model's components, and `levels` their noise levels per cell.
    """
    if not levels[_main_component(model)].any():
        return None
    comparison = _Comparison(planes, neighbours, model, levels)
    useful, independent = comparison.useful_neighbours()
    if not useful:
        return None
    if source_frames := comparison.better_as_patches(useful, independent):
        motions = [comparison.differences[at].motion for at in source_frames]
        return PatchSources(
            [
                _aligned(neighbours[at].planes, it, planes)
                for at, it in zip(source_frames, motions, strict=True)
            ]
        )
    return comparison.split(useful, independent)


class _Comparison:
    """Compares a plane with each of its neighbours, on one component and in units of its noise."""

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
        """Return the indexes of the neighbours that show the same scene and are not duplicates.

        The second result is the share of the noise that is independent between the planes.
        """
        detail = self._binned_power_over_noise(self._planes[self._main]) - 1
        related = [index for index, mismatch in enumerate(self._mismatches) if _is_related(detail, mismatch)]
        return _without_duplicates(related, self._moments[self._is_noisy], self._noises[self._is_noisy])

    def better_as_patches(self, useful: list[int], independent: float) -> list[int]:
        """Return the two most similar neighbours if they should supply patches, and otherwise an empty list.

        They should if even their mean would leave a ghost, and their noise allows mixed groups.
        """
        nearest = sorted(useful, key=lambda index: np.median(self._mismatches[index]))[:2]
        is_alike = all(abs(self._neighbours[index].noise - 1) < _SIGMA_TOLERANCE for index in nearest)
        can_group = independent > _LEAST_INDEPENDENT and is_alike and not self._model.is_correlated
        return (
            nearest if can_group and np.median(self._mismatch_power(*nearest)) > _MOST_MEAN_MISMATCH else []
        )

    def split(self, useful: list[int], independent: float) -> Split:
        """Split the plane into the weighted mean and the rest.

        Only the `independent` share of the noise differs between planes, and only that share averages out.
        """
        noises, moments = self._noises[..., useful], self._moments[..., useful, :][..., useful]
        weights = _weights(moments / np.float32(independent), noises) * self._is_noisy[..., None]
        own = np.zeros_like(self._planes)
        for gap in parallel_map(
            lambda at: self._weighted_difference(useful[at], weights[..., at]), range(len(useful))
        ):
            own -= gap
        total, added = weights.sum(axis=2), np.sum(weights**2 * noises, axis=2)
        # Too low a level would leave noise in, so each part gets the most noise that it may hold.
        shares = 1 - independent + independent * ((1 - total) ** 2 + added), total**2 + added
        by_cell = (enlarged(np.sqrt(each), CELL // LEVEL_CELL, self._levels.shape[1:]) for each in shares)
        return Split(self._planes - own, own, *by_cell)

    def _difference(self, neighbour: Neighbour) -> _Difference:
        motion = find_motion(self._pyramid, pyramid_of(neighbour.planes[self._main]))
        matched, kept = moved(neighbour.planes, motion)
        gaps = matched - self._planes
        for gap in gaps:
            gap -= _by_pixel(blurred(cell_means(gap, CELL), _EXPOSURE_WINDOW), gap.shape)
        kept = np.ones_like(kept) if self._model.is_correlated else kept
        noise = blurred(enlarged(kept, BLOCK // CELL, self._variances.shape), _COMPARISON_WINDOW)
        return _Difference(gaps, noise * np.float32(neighbour.noise**2), motion)

    def _second_moments(self) -> np.ndarray:
        """Return the local mean products of the differences, over the noise variance.

        The shape is (cells down, cells across, neighbours, neighbours).
        """
        gaps = [each.gaps[self._main] for each in self.differences]

        def mean_product(pair: tuple[int, int]) -> np.ndarray:
            return blurred(
                cell_means(gaps[pair[0]] * gaps[pair[1]], CELL) / self._variances, _COMPARISON_WINDOW
            )

        pairs = list(combinations_with_replacement(range(len(gaps)), 2))
        moments = np.empty((*self._variances.shape, len(gaps), len(gaps)), np.float32)
        for (first, second), mean in zip(pairs, parallel_map(mean_product, pairs), strict=True):
            moments[..., first, second] = moments[..., second, first] = mean
        return moments

    def _binned_power_over_noise(self, plane: np.ndarray) -> np.ndarray:
        """Return the power of the binned plane over that of the noise, for each noisy cell.

        Binning reveals faint detail that the noise hides at full size.
        """
        binned, whole = (self._model.autocovariances(1, side)[self._main, 0, 0] for side in (LEVEL_CELL, 1))
        return (_binned_power(plane) / (self._variances * np.float32(binned / whole)))[self._is_noisy]

    def _mismatch_power(self, *indexes: int) -> np.ndarray:
        """Return, per noisy cell, how far the plane differs from the mean of these neighbours.

        The result is the power of the difference in excess of what noise explains, in units of the noise's.
        """
        gap = np.mean([self.differences[index].gaps[self._main] for index in indexes], axis=0)
        noise = sum(self._neighbours[index].noise ** 2 for index in indexes) / len(indexes) ** 2
        return self._binned_power_over_noise(gap) - 1 - noise

    def _weighted_difference(self, index: int, weights: np.ndarray) -> np.ndarray:
        both = self._levels * np.hypot(np.float32(1), self._neighbours[index].noise)
        gap = _without_sparks(self.differences[index].gaps, self._model, both)
        gap *= _by_pixel(weights, gap.shape[1:])
        return gap


def _without_sparks(gaps: np.ndarray, model: NoiseModel, levels: np.ndarray) -> np.ndarray:
    """Suppress the differences at sparks, in place, and return them.

    A spark in either plane is too small to change its cell's weights, but must not be averaged.
    """
    sigmas = np.array([model.filtered_sigmas(taps) for taps in _SPARK_BLURS], np.float32)
    for gap, level, own in zip(gaps, levels, sigmas.T, strict=True):
        blurs = blurs_of(scaled_by_cell(gap, inverses_of(level), LEVEL_CELL), len(own))
        heights = np.maximum(
            *(np.abs(blur, out=blur) / sigma for blur, sigma in zip(blurs, own, strict=True))
        )
        # The blur extends the mask over the spark's faint rim. It keeps a quarter of a single pixel's excess,
        # hence the factor of 4.
        gap *= 1 - np.minimum(4 * blurs_of(np.maximum(heights - _SPARK_THRESHOLD, 0), 1)[0], 1)
    return gaps


def _aligned(planes: np.ndarray, motion: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Return the planes aligned with `like` and at its exposure. Whole-pixel shifts keep the noise white."""
    is_far = np.abs(motion).max(axis=2, keepdims=True) > _UNCOMPENSATED_MOTION
    matched = moved(planes, np.rint(motion) * is_far)[0]
    return matched - np.median(matched[:, ::2, ::2] - like[:, ::2, ::2], axis=(1, 2), keepdims=True)


def _main_component(model: NoiseModel) -> int:
    """Return the component to compare on: the first, unless another has far more of the noise.

    That happens when the same noise field lies in all channels.
    """
    amounts = np.linalg.norm(model.inverse_basis, axis=0) * model.component_sigmas
    return int(amounts.argmax()) if amounts.max() > 3 * amounts[0] else 0


def _binned_power(plane: np.ndarray) -> np.ndarray:
    """Return the mean square, per cell, of the plane at quarter size with its local mean subtracted."""
    small = cell_means(plane, LEVEL_CELL)
    small -= doubled(blurred(halved(small), _EXPOSURE_WINDOW))[: len(small), : small.shape[1]]
    return blurred(halved(small**2), _COMPARISON_WINDOW)


def _is_related(detail: np.ndarray, mismatch: np.ndarray) -> bool:
    """Return whether a neighbour shows the same scene.

    The arguments are the power per cell, in excess of the noise's, of the plane and of its difference from
    the neighbour.
    """
    detailed = detail > _LEAST_DETAIL
    if detailed.mean() < _LEAST_DETAILED_SHARE:
        return bool(np.median(mismatch) < _LEAST_DETAIL)
    return bool(np.median(mismatch[detailed] / detail[detailed]) < _MOST_MISMATCH)


def _without_duplicates(
    related: list[int], moments: np.ndarray, noises: np.ndarray
) -> tuple[list[int], float]:
    """Return the neighbours that duplicate no other plane, and the independent share of the noise.

    The rest of the noise is a fixed pattern.
    """
    useful: list[int] = []
    shares = []
    for index in related:
        own, expected = moments[:, index, index], 1 + noises[:, index]
        apart = [own, *(own + moments[:, at, at] - 2 * moments[:, index, at] for at in useful)]
        if all(np.median(each / expected) > _DUPLICATE_FRAME for each in apart):
            useful.append(index)
            shares.append(np.quantile(own / expected, _QUIET_QUANTILE) / _QUIET_RATIO)
    return useful, float(np.clip(min(shares, default=1), _DUPLICATE_FRAME, 1))


def _weights(moments: np.ndarray, noises: np.ndarray) -> np.ndarray:
    """Return each neighbour's weight per cell.

    `moments` holds the second moments of the differences, in units of the plane's noise variance.
    """
    count = noises.shape[2]
    ratio = np.diagonal(moments, axis1=2, axis2=3) / (1 + noises)
    moments = moments.astype(float) + (np.maximum(1 - ratio, 0) * (1 + noises) + _RIDGE)[..., None] * np.eye(
        count
    )
    weights = np.maximum(np.linalg.solve(moments, np.ones((*noises.shape, 1)))[..., 0], 0)
    # Where a difference is far less than noise would make it, that part of the frame was repeated.
    weights *= ratio > _DUPLICATE_CELL
    total_weight = weights.sum(axis=2)
    noise = total_weight**2 + np.sum(weights**2 * noises, axis=2)
    mismatch = (
        np.einsum("...i,...ij,...j", weights, moments, weights) - noise - _RIDGE * np.sum(weights**2, axis=2)
    )
    best = total_weight / (noise + _BIAS_COST * np.maximum(mismatch, 0) + 1e-30)
    return (weights * best[..., None]).astype(np.float32)


def _by_pixel(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return enlarged(doubled(doubled(cells)), CELL // 4, shape)
