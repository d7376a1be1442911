"""A cheap first pass, which gives every sample an impulse probability and the suspects a rough value.

`doubt` is the probability that a sample is an impulse.
"""

import numpy as np

from denoise_cli.methods.impulse.regression import MARGIN
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.signatures import Floats1, Floats2, Longs1

_STRIP_ROWS = 64
_CHUNK = 1 << 15
_ZERO, _ONE = np.float32(0), np.float32(1)
_FALLOFF = 2.0


def _spatial_weights() -> np.ndarray:
    squares = np.arange(-2, 3) ** 2
    weights = np.exp(-np.add.outer(squares, squares) / _FALLOFF)
    weights[2, 2] = 0
    return weights.astype(np.float32)


def screen(plane: np.ndarray, doubt: np.ndarray, width: float, odds: float, discount: float) -> np.ndarray:
    """Return new impulse probabilities for a padded plane.

    The likelihood that a sample is clean is a kernel density estimate from its 5x5 neighbours, each weighted
    by its own probability of being clean. `width` is the kernel's bandwidth. `odds` is the prior odds of an
    impulse times the probability density of its value. The largest contribution to the estimate is reduced by
    the fraction `discount`, so that two similar impulses do not make each other look clean.
    """
    settings = np.float32(width), np.float32(odds), np.float32(discount)
    result, window = np.ones_like(doubt), _spatial_weights()

    def work(rows: tuple[int, int]) -> None:
        sums = np.empty((3, plane.shape[1] - 2 * MARGIN), np.float32)
        _screen_rows(plane, doubt, window, *rows, settings, sums, result)

    parallel_map(work, spans(len(plane) - 2 * MARGIN, _STRIP_ROWS))
    return result


@kernel
def _screen_rows(
    plane: Floats2,
    doubt: Floats2,
    window: Floats2,
    top: int,
    bottom: int,
    settings: tuple[np.float32, np.float32, np.float32],
    sums: Floats2,
    result: Floats2,
) -> None:
    width, odds, discount = settings
    support, total, best = sums[0], sums[1], sums[2]
    sharpness, peak = _ONE / (width * width), np.float32(2 / np.pi) / width
    for row in range(top + MARGIN, bottom + MARGIN):
        own, outcome = plane[row, MARGIN:], result[row, MARGIN:]
        for x in range(len(total)):
            support[x], total[x], best[x] = _ZERO, np.float32(1e-6), _ZERO
        for dy in range(5):
            for dx in range(5):
                values, doubts = (
                    plane[row + dy - 2, MARGIN + dx - 2 :],
                    doubt[row + dy - 2, MARGIN + dx - 2 :],
                )
                closeness = window[dy, dx]
                for x in range(len(total)):
                    weight, gap = closeness * (_ONE - doubts[x]), values[x] - own[x]
                    distance = min(_ONE + gap * gap * sharpness, np.float32(1e12))
                    contribution = weight / (distance * distance)
                    support[x] += contribution
                    best[x] = max(best[x], contribution)
                    total[x] += weight
        for x in range(len(total)):
            density = peak * (max(support[x] - discount * best[x], _ZERO) + np.float32(1e-6))
            outcome[x] = odds * total[x] / (odds * total[x] + density)


def neighborhood_means(plane: np.ndarray, doubt: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the mean of the neighbours at flat `places`, favouring those that are close and likely clean."""
    means, window = np.empty(len(places), np.float32), _spatial_weights() ** 2

    def work(first: int) -> None:
        part = slice(first, first + _CHUNK)
        _means(plane.ravel(), doubt.ravel(), plane.shape[1], window, places[part], means[part])

    parallel_map(work, range(0, len(places), _CHUNK))
    return means


@kernel
def _means(
    plane: Floats1,
    doubt: Floats1,
    width: int,
    window: Floats2,
    places: Longs1,
    means: Floats1,
) -> None:
    for index in range(len(places)):
        weighted = total = _ZERO
        for dy in range(5):
            for dx in range(5):
                place = np.uint64(places[index] + (dy - 2) * width + dx - 2)
                confidence = _ONE - doubt[place]
                weight = window[dy, dx] * (confidence * confidence + np.float32(1e-5))
                weighted += weight * plane[place]
                total += weight
        means[index] = weighted / total


def smooth_fill(plane: np.ndarray, places: np.ndarray, sweeps: int) -> None:
    """Relax the values at flat `places` towards a thin-plate spline in tension through the other values."""
    for _ in range(sweeps):
        _plate_sweep(plane.ravel(), plane.shape[1], places)


@kernel
def _plate_sweep(plane: Floats1, width: int, places: Longs1) -> None:
    for place in places:
        sides = plane[place - 1] + plane[place + 1] + plane[place - width] + plane[place + width]
        corners = plane[place - width - 1] + plane[place - width + 1]
        corners += plane[place + width - 1] + plane[place + width + 1]
        beyond = plane[place - 2] + plane[place + 2] + plane[place - 2 * width] + plane[place + 2 * width]
        plane[place] += 1.5 * ((9 * sides - 2 * corners - beyond) / 24 - plane[place])
