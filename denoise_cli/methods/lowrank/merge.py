"""Splitting a plane into what it shares with its neighbours and what is its own, each with its noise.

The shared part is a weighted mean of the plane and its matched neighbours. The weights are, in each cell,
those of least expected error. So a flash, an occlusion or an unrelated page gets none, and slices on
opposite sides, whose differences cancel, get much. Neighbours that resemble the plane but would leave a
ghost in any mean, as thick slices do, lend their patches to its groups instead.
"""

from dataclasses import dataclass

import numpy as np

from denoise_cli.methods.lowrank.guard import guarded
from denoise_cli.methods.lowrank.motion import BLOCK, find_motion, moved, pyramid_of
from denoise_cli.noise.model import CELL, LEVEL_CELL, NoiseModel
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.resample import cell_means, doubled, enlarged, halved
from denoise_cli.runtime.pool import parallel_map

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
_MOST_MEAN_GHOST = 0.7  # its power over the noise's, in binned pixels: beyond it, lending gains more
_SAME_NOISE, _FRESH = 0.15, 0.9  # a group's members must have noise of one level, and each its own
_LEFT_TO_SEARCH = 4  # pixels of motion that the search for a group's members follows by itself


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


def split(
    planes: np.ndarray, neighbours: list[Neighbour], model: NoiseModel, levels: np.ndarray
) -> Split | PatchSources | None:
    """Of planes of the model's components, with these `levels` by cell. None if no neighbour is of use."""
    main = _main_component(model)
    shape, pyramid, count = planes.shape[1:], pyramid_of(planes[main]), len(neighbours)
    variances = halved(levels[main] ** 2) * np.float32(model.filtered_sigmas(np.ones(1))[main] ** 2)
    is_noisy = variances > 0
    if not is_noisy.any():
        return None
    variances = np.maximum(variances, 1e-4 * variances.max())

    def difference(neighbour: Neighbour) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """From the plane; the variance of the neighbour's noise over the plane's, by cell; and the motion."""
        motion = find_motion(pyramid, pyramid_of(neighbour.planes[main]))
        matched, kept = moved(neighbour.planes, motion)
        gaps = matched - planes
        for gap in gaps:
            gap -= _by_pixel(blurred(cell_means(gap, CELL), _EXPOSURE_WINDOW), shape)
        kept = enlarged(np.ones_like(kept) if model.is_correlated else kept, BLOCK // CELL, variances.shape)
        return gaps, blurred(kept, _WINDOW) * np.float32(neighbour.noise**2), motion

    def product(pair: tuple[int, int]) -> np.ndarray:
        return blurred(cell_means(gaps[pair[0]][main] * gaps[pair[1]][main], CELL) / variances, _WINDOW)

    gaps, by_neighbour, motions = zip(*parallel_map(difference, neighbours), strict=True)
    pairs = [(first, second) for first in range(count) for second in range(first + 1)]
    noises, moments = np.dstack(by_neighbour), np.empty((*variances.shape, count, count), np.float32)
    for (first, second), mean in zip(pairs, parallel_map(product, pairs), strict=True):
        moments[..., first, second] = moments[..., second, first] = mean
    # Binned pixels show faint detail that the noise hides at full size.
    lags = model.autocovariances(1, LEVEL_CELL)[main, 0, 0] / model.autocovariances(1)[main, 0, 0]
    binned = (variances * np.float32(lags))[is_noisy]
    detail = _binned_power(planes[main])[is_noisy] / binned - 1

    def ghost(*indexes: int) -> np.ndarray:
        """By cell: the power, beyond the noise's, of the plane's difference from these neighbours' mean."""
        gap = np.mean([gaps[index][main] for index in indexes], axis=0)
        noise = sum(neighbours[index].noise ** 2 for index in indexes) / len(indexes) ** 2
        return _binned_power(gap)[is_noisy] / binned - 1 - noise

    ghosts = [ghost(index) for index in range(count)]
    related = [index for index in range(count) if _is_related(detail, ghosts[index])]
    useful, fresh = _without_copies(related, moments[is_noisy], noises[is_noisy])
    if not useful:
        return None
    nearest = sorted(useful, key=lambda index: np.median(ghosts[index]))[:2]
    can_group = fresh > _FRESH and all(abs(neighbours[index].noise - 1) < _SAME_NOISE for index in nearest)
    if can_group and not model.is_correlated and np.median(ghost(*nearest)) > _MOST_MEAN_GHOST:
        return PatchSources([_in_place(neighbours[at].planes, motions[at], planes) for at in nearest])

    # Only the `fresh` share of the noise differs between planes, and only that averages out.
    noises = noises[..., useful]
    weights = _weights(moments[..., useful, :][..., useful] / np.float32(fresh), noises) * is_noisy[..., None]

    def weighted_gap(index: int) -> np.ndarray:
        # A spark is too small to move the weights of its cell, so the guard keeps it out.
        gap = guarded(
            gaps[useful[index]], model, levels * np.hypot(np.float32(1), neighbours[useful[index]].noise)
        )
        gap *= _by_pixel(weights[..., index], shape)
        return gap

    own = np.zeros_like(planes)
    for each in parallel_map(weighted_gap, range(len(useful))):
        own -= each
    total_weight, added_variance = weights.sum(axis=2), np.sum(weights**2 * noises, axis=2)
    # Too low a level would leave noise in, so both parts take the larger of what they may hold.
    shares = 1 - fresh + fresh * ((1 - total_weight) ** 2 + added_variance), total_weight**2 + added_variance
    by_cell = (enlarged(np.sqrt(each), CELL // LEVEL_CELL, levels.shape[1:]) for each in shares)
    return Split(planes - own, own, *by_cell)


def _in_place(planes: np.ndarray, motion: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Moved by whole pixels, which keeps the noise white, and at the same exposure."""
    is_far = np.abs(motion).max(axis=2, keepdims=True) > _LEFT_TO_SEARCH
    matched = moved(planes, np.rint(motion) * is_far)[0]
    return matched - np.median(matched[:, ::2, ::2] - like[:, ::2, ::2], axis=(1, 2), keepdims=True)


def _main_component(model: NoiseModel) -> int:
    """The first, unless another has far more of the noise, as when one noise field lies in all channels."""
    amounts = np.linalg.norm(model.inverse_basis, axis=0) * model.filtered_sigmas(np.ones(1))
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
