"""The estimate stage of `fast`, `balanced` and `best`, which shrinks patch matrices without an SVD.

Both estimators work on one channel, and multiply each singular value by a factor that depends on its square
`s` in whitened space. They start from the matrix `(S + ridge)^-1 ridge`, which gives the fraction `ridge / (s
+ ridge)` to remove from each.
"""

from typing import NamedTuple

import numpy as np

from denoise_cli.methods.lowrank.algebra import (
    BLOCK,
    DENSE,
    REPLACE,
    SUBTRACT,
    TRIANGULAR,
    add,
    add_to_diagonal,
    flipped,
    gram,
    invert,
    matrices,
    multiply,
    plain,
    solve,
    trace,
)
from denoise_cli.methods.lowrank.patches import aggregate, centre, gather
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.signatures import Floats1, Floats2, Floats3, Ints2
from denoise_cli.runtime.simd import LANES, aligned_zeros, padded, splat

# This fraction of the trace is added to every eigenvalue, which bounds the condition number to what float32
# can invert.
_ROUNDING = 4e-6
# This floor for pivots is in units of the ridge, and lies below the eigenvalues of any noise covariance.
_LEAST_EIGENVALUE = 1e-4


class Workspace(NamedTuple):
    """One thread's matrices for LANES groups."""

    noisy: Floats3
    other: Floats3
    noisy_mean: Floats2
    pilot_mean: Floats2
    filter: Floats3
    scratch: Floats3

    @classmethod
    def sized(cls, members: int, values: int, filter_size: int) -> "Workspace":
        patches = (matrices(members, values) for _ in range(2))
        means = (aligned_zeros(padded(values, BLOCK) + LANES, LANES) for _ in range(2))
        return cls(*patches, *means, *(matrices(filter_size, filter_size) for _ in range(2)))


def in_lanes(square: np.ndarray) -> np.ndarray:
    """Return the square matrix repeated in every lane."""
    lanes = matrices(*square.shape)
    lanes[: len(square), : len(square)] = square[..., None]
    return lanes


def midpoint(sharpenings: int) -> float:
    """Return the squared singular value, in units of the ridge, of which `threshold_groups` keeps half."""
    removed = 0.5
    for steps_from_last in range(sharpenings):
        removed = 1 - (1 - removed) ** 0.5 if steps_from_last % 2 else removed**0.5
    return 1 / removed - 1


@kernel
def threshold_groups(
    noisy: Floats3,
    groups: Ints2,
    scales: Floats1,
    window: Floats2,
    whitener: Floats3,
    correlated: bool,
    ridge: float,
    sharpenings: int,
    space: Workspace,
    sums: Floats3,
) -> None:
    """Keep the singular values that stand out from the noise, using the Gram matrix of a group's members.

    `whitener` is lower triangular. Alternately squaring the removed fraction and the kept fraction,
    `sharpenings` times in all, steepens the filter towards a hard threshold.
    """
    members, values = groups.shape[1], len(window) ** 2
    rows, square = plain(space.noisy), plain(space.filter)
    for first in range(0, len(groups), LANES):
        lanes, scale = groups[first : first + LANES], scales[first : first + LANES]
        gather(noisy, lanes, len(window), space.noisy)
        centre(space.noisy, members, scale, space.noisy_mean[: values + values % 2])
        if correlated:
            multiply(
                space.noisy,
                whitener,
                plain(whitener),
                space.other,
                (members, values, values),
                TRIANGULAR,
                REPLACE,
            )
        share, spare = space.filter, space.scratch
        gram(space.other if correlated else space.noisy, rows, share, members, values, 1 / ridge, DENSE)
        add_to_diagonal(share, members, trace(share, members) * _ROUNDING + 1)
        # Each step computes 1 - share^2, which switches between the removed and the kept fraction. The start
        # is chosen so that the last step gives the kept fraction.
        invert(share, members, 0.5, 1.0 if sharpenings % 2 else -1.0, spare)
        add_to_diagonal(share, members, splat(1 - sharpenings % 2))
        for _ in range(sharpenings):
            gram(share, square, spare, members, members, -1.0, DENSE)
            add_to_diagonal(spare, members, splat(1))
            share, spare = spare, share

        multiply(share, space.noisy, flipped(rows), space.other, (members, values, members), DENSE, REPLACE)
        aggregate(space.other, scale, space.noisy_mean, lanes, window, sums)


@kernel
def wiener_groups(
    noisy: Floats3,
    pilot: Floats3,
    groups: Ints2,
    scales: Floats1,
    window: Floats2,
    noise: Floats3,
    correlated: bool,
    ridge: float,
    space: Workspace,
    sums: Floats3,
) -> None:
    """Shrink by the covariance `S` of an earlier result's patches: the filter is `I - N (S / ridge + N)^-1`.

    Correlated noise does not average out of a group's mean, so the pilot's mean then replaces it.
    """
    members, values = groups.shape[1], len(window) ** 2
    rows = plain(space.noisy)
    for first in range(0, len(groups), LANES):
        lanes, scale = groups[first : first + LANES], scales[first : first + LANES]
        gather(pilot, lanes, len(window), space.other)
        centre(space.other, members, scale, space.pilot_mean[: values + values % 2])
        gram(space.other, flipped(rows), space.filter, values, members, 1 / ridge, DENSE)
        add_to_diagonal(
            space.filter, values, trace(space.filter, values) * _ROUNDING + (0 if correlated else 1)
        )
        if correlated:
            add(space.filter, noise, values, values, 1.0)

        gather(noisy, lanes, len(window), space.noisy)
        centre(space.noisy, members, scale, space.noisy_mean[: values + values % 2])
        solve(space.filter, values, _LEAST_EIGENVALUE, space.noisy, members, space.other)
        if correlated:
            multiply(
                space.other, noise, plain(noise), space.noisy, (members, values, values), DENSE, SUBTRACT
            )
        else:
            add(space.noisy, space.other, members, values, -1.0)
        mean = space.pilot_mean if correlated else space.noisy_mean
        aggregate(space.noisy, scale, mean, lanes, window, sums)
