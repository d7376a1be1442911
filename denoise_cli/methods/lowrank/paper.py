"""The `paper` preset: Xu, Zhang, Zhang and Feng's weight matrix and ADMM. See docs/internals/mcwnnm.md."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from denoise_cli.methods.lowrank.algebra import matrices
from denoise_cli.methods.lowrank.engine import Estimator, Grouping, Layout, run_pass
from denoise_cli.methods.lowrank.patches import aggregate, gather
from denoise_cli.runtime.pool import Progress, check_cancelled, part_of
from denoise_cli.runtime.simd import LANES, aligned_zeros

# These settings reproduce the paper's tables. docs/internals/mcwnnm.md explains each of them.
GROUPING = Grouping(patch=6, members=60, stride=5, radius=20, taper=0.0)
_ADMM_STEPS = 10  # Each group is solved with this many steps.
_PENALTY_GROWTH = 1.001  # Each step multiplies rho by this factor.
# A given sigma is removed in `_ROUNDS` rounds. Each round adds `_FEEDBACK` of the residual back. Every second
# round, groups lose `_FEWER_MEMBERS` patches. `_RESIDUAL_SHARE` multiplies the sigma of the remaining noise.
_ROUNDS, _FEEDBACK, _FEWER_MEMBERS, _RESIDUAL_SHARE = 6, 0.1, 10, 0.6
_BLIND_FACTOR = 4  # This multiplies an estimated sigma.
_LEAST_SIGMA = 1e-6  # A channel with a lower sigma is left unchanged.

_Solver = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""A function that estimates centred (LANES, members, channels, area) patches, given their positions too."""


def solve_groups(patches: np.ndarray, sigmas: np.ndarray, penalty: float) -> np.ndarray:
    """Minimise `|W (Y - X)|^2 + |X|_w*` by ADMM, for (groups, members, channels, area) patches.

    `sigmas` is (groups, channels).
    """
    count, members, _, area = patches.shape
    noisy = patches.reshape(count, members, -1)
    sigmas = np.maximum(sigmas, _LEAST_SIGMA)
    least = sigmas.min(axis=1, keepdims=True)
    weights = np.repeat((least / sigmas) ** 2, area, axis=1)[:, None].astype(np.float32)
    constant = 2 * np.sqrt(2 * members) * least**2
    low_rank, multiplier = np.zeros_like(noisy), np.zeros_like(noisy)
    for _ in range(_ADMM_STEPS):
        check_cancelled()
        fitted = (weights * noisy + 0.5 * (penalty * low_rank - multiplier)) / (weights + 0.5 * penalty)
        low_rank = _shrink_singular_values(fitted + multiplier / penalty, 8 * constant / penalty)
        multiplier += penalty * (fitted - low_rank)
        penalty *= _PENALTY_GROWTH
    return low_rank.reshape(patches.shape)


def _shrink_singular_values(matrix: np.ndarray, cutoff: np.ndarray) -> np.ndarray:
    """Each singular value `x` becomes `(x + sqrt(x^2 - cutoff)) / 2`, or 0 where the root is not real."""
    gram = matrix @ matrix.swapaxes(1, 2)
    # No eigenvalue exceeds the Frobenius norm, so flat groups can skip the decomposition.
    may_survive = np.linalg.norm(gram, axis=(1, 2)) > cutoff[:, 0]
    squares, axes = np.linalg.eigh(gram[may_survive])
    ratio = cutoff[may_survive] / np.maximum(squares, 1e-30)
    kept = np.where(ratio <= 1, 0.5 + 0.5 * np.sqrt(np.maximum(1 - ratio, 0)), 0).astype(np.float32)
    result = np.zeros_like(matrix)
    result[may_survive] = axes * kept[:, None] @ (axes.swapaxes(1, 2) @ matrix[may_survive])
    return result


def _estimator(source: np.ndarray, grouping: Grouping, solve: _Solver) -> Estimator:
    members, values = grouping.members, len(source) * grouping.patch**2
    matrix, mean, ones = (
        matrices(members, values),
        aligned_zeros(values + LANES, LANES),
        np.ones(LANES, np.float32),
    )

    def estimate(groups: np.ndarray, window: np.ndarray, sums: np.ndarray) -> None:
        for lanes in groups.reshape(-1, LANES, members):
            gather(source, lanes, grouping.patch, matrix)
            patches = matrix[:members, :values]
            mean[:values] = patches.mean(axis=0)
            centred = np.ascontiguousarray((patches - mean[:values]).transpose(2, 0, 1))
            solved = solve(centred.reshape(LANES, members, len(source), -1), lanes)
            patches[...] = solved.reshape(LANES, members, values).transpose(1, 2, 0)
            aggregate(matrix, ones, mean, lanes, window, sums)

    return estimate


def _round(
    source: np.ndarray,
    guide: np.ndarray,
    layout: Layout,
    grouping: Grouping,
    solve: _Solver,
    progress: Progress,
) -> np.ndarray:
    grouping = grouping.fitted(layout)
    return run_pass(
        guide, layout, grouping, len(source), partial(_estimator, source, grouping, solve), progress
    )


def _with_known_noise(
    planes: np.ndarray, sigmas: np.ndarray, grouping: Grouping, progress: Progress
) -> np.ndarray:
    """Denoise as for Table 1: six rounds, each on the last result plus a tenth of its residual."""
    layout = Layout(*planes.shape[1:])
    noisy = result = guide = layout.with_planes(planes)
    patch = np.arange(grouping.fitted(layout).patch)
    offsets = (patch[:, None] * layout.pitch + patch).ravel()

    def solve(removed: np.ndarray | None, patches: np.ndarray, groups: np.ndarray) -> np.ndarray:
        if removed is None:
            return solve_groups(patches, np.tile(sigmas, (LANES, 1)), penalty=3.0)
        removed_variance = np.mean(removed[:, groups[:, :1] + offsets] ** 2, axis=2).T
        return solve_groups(
            patches, _RESIDUAL_SHARE * np.sqrt(np.maximum(sigmas**2 - removed_variance, 0)), penalty=3.0
        )

    for index in range(_ROUNDS):
        source = result + np.float32(_FEEDBACK) * (noisy - result)
        guide = guide if index % 2 else source
        members = max(grouping.members - _FEWER_MEMBERS * (index // 2), grouping.members // 2, 2)
        removed = (noisy - source).reshape(len(noisy), -1) if index else None
        share = part_of(progress, index / _ROUNDS, (index + 1) / _ROUNDS)
        result = _round(
            source, guide, layout, replace(grouping, members=members), partial(solve, removed), share
        )
    return layout.inside(result)


def _with_estimated_noise(
    planes: np.ndarray, sigmas: np.ndarray, grouping: Grouping, progress: Progress
) -> np.ndarray:
    """Denoise as for Table 2: solve each group twice, taking the second sigma from the first residual."""

    def solve(patches: np.ndarray, _groups: np.ndarray) -> np.ndarray:
        first = solve_groups(patches, np.tile(_BLIND_FACTOR * sigmas, (LANES, 1)), penalty=6.0)
        removed = np.sqrt(np.mean((patches - first) ** 2, axis=(1, 3)))
        return solve_groups(patches, _BLIND_FACTOR * removed, penalty=6.0)

    layout = Layout(*planes.shape[1:])
    noisy = layout.with_planes(planes)
    return layout.inside(_round(noisy, noisy, layout, grouping, solve, progress))


def denoise(
    planes: np.ndarray, progress: Progress, *, sigmas: np.ndarray, blind: bool, grouping: Grouping
) -> np.ndarray:
    """Return new, denoised (C, H, W) planes.

    A channel with no noise would take all the weight, so it is left out and returned unchanged.
    """
    noisy, result = sigmas > _LEAST_SIGMA, planes.copy()
    if noisy.any():
        solve = _with_estimated_noise if blind else _with_known_noise
        result[noisy] = solve(planes[noisy], sigmas[noisy], grouping, progress)
    return result
