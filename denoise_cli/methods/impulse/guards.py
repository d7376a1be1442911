"""Tests that protect real features which resemble impulses: stars, true blacks and blown highlights."""

import math

import numpy as np

from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.signatures import Bytes1, Bytes3, Longs1

NO_DATA, ORDINARY, FIRST_EXTREME = range(3)

# A peak is a star if two adjacent neighbours exceed the first fraction of its height, and the diagonal one
# between them exceeds the second. A star that is 1.5 pixels wide at half maximum passes both.
_SIDE_FRACTION, _CORNER_FRACTION = 0.2, 0.05
# A peak's background is measured at this distance from it, in pixels.
_BACKGROUND_DISTANCE = 3
# Above this log-likelihood ratio, a cluster of extreme values is taken for a saturated region.
_MIN_LOG_RATIO = 10.0
_RADII = 1, 2, 4, 7
# A saturated region may contain this fraction of other values.
_UNSATURATED_FRACTION = 0.15
_CHUNK = 1 << 14
# These are the probabilities that a true extreme has 0, 1, ... 8 neighbours of the same value. It nearly
# always has at least two, even in a thin stroke.
_EQUAL_NEIGHBOR_PRIOR = np.array([0.005, 0.06, *[0.935 / 7] * 7])


def is_star_shaped(plane: np.ndarray, places: np.ndarray, sign: np.ndarray | int) -> np.ndarray:
    """Return whether each peak (or pit, for sign -1) at flat `places` spreads over 2x2 pixels like a star."""
    flat, width = plane.ravel(), plane.shape[1]
    ring = [
        dy * width + dx
        for dy in (-_BACKGROUND_DISTANCE, 0, _BACKGROUND_DISTANCE)
        for dx in (-_BACKGROUND_DISTANCE, 0, _BACKGROUND_DISTANCE)
        if dy or dx
    ]
    background = np.sort([sign * flat[places + offset] for offset in ring], axis=0)[5]

    def height(offset: int) -> np.ndarray:
        return sign * flat[places + offset] - background

    peak = height(0)
    found = np.zeros(len(places), bool)
    for across in (-1, 1):
        for down in (-width, width):
            found |= (np.minimum(height(across), height(down)) > _SIDE_FRACTION * peak) & (
                height(across + down) > _CORNER_FRACTION * peak
            )
    return found & (peak > 0)


def star_shaped_samples(plane: np.ndarray, sign: int) -> np.ndarray:
    """Return `is_star_shaped` for every sample of an unpadded plane."""
    padded = np.pad(plane, _BACKGROUND_DISTANCE, mode="reflect")
    places = np.flatnonzero(np.pad(np.ones(plane.shape, bool), _BACKGROUND_DISTANCE))
    parts = np.array_split(places, -(-len(places) // _CHUNK))
    found = parallel_map(lambda part: is_star_shaped(padded, part, sign), parts)
    return np.concatenate(found).reshape(plane.shape)


def is_true_extreme(labels: np.ndarray, places: np.ndarray, shares: list[float], which: int) -> np.ndarray:
    """Return whether each sample at flat `places` seems to be a true black or white rather than an impulse.

    `labels` is a padded plane that marks each sample as `NO_DATA`, `ORDINARY` or one of the extreme values.
    All of `places` have the label `FIRST_EXTREME + which`. `shares` gives, for each extreme value, the
    fraction of the samples that are impulses of that value.
    """
    counts = np.zeros((len(places), len(_RADII), FIRST_EXTREME + 2), np.uint8)

    def count(first: int) -> None:
        part = slice(first, first + _CHUNK)
        _count_labels(labels.ravel(), labels.shape[1], places[part], counts[part])

    parallel_map(count, range(0, len(places), _CHUNK))
    share, clean = shares[which], 1 - sum(shares)
    ordinary, alike, opposite = (
        counts[..., label] for label in (ORDINARY, FIRST_EXTREME + which, -1 - which)
    )

    # In a saturated region, the value is more common than impulses can explain, and ordinary values are rare.
    gain = np.float32(math.log1p((1 - _UNSATURATED_FRACTION) * clean / share))
    log_ratio = alike * gain + ordinary * np.float32(math.log(_UNSATURATED_FRACTION))
    in_region = ((log_ratio > _MIN_LOG_RATIO) & (alike > opposite)).any(axis=1)

    # A stroke is too thin for that test. It is recognised because its samples have neighbours of the same
    # value, and the widest window holds more of that value than impulses can explain.
    around = np.maximum(ordinary[:, -1] + alike[:, -1] + opposite[:, -1], 1).astype(np.float32)
    excess = alike[:, -1] / around - share - (2 + 4 * share) * np.sqrt(share * (1 - share) / around)
    by_chance = np.array([math.comb(8, k) * share**k * (1 - share) ** (8 - k) for k in range(9)])
    return in_region | (excess * _EQUAL_NEIGHBOR_PRIOR[alike[:, 0]] > share * by_chance[alike[:, 0]])


@kernel
def _count_labels(labels: Bytes1, width: int, places: Longs1, counts: Bytes3) -> None:
    """Count the neighbours with each label around each of `places`, once for each of `_RADII`."""
    for index in range(len(places)):
        place = places[index]
        for ring in range(len(_RADII)):
            radius = _RADII[ring]
            packed = -(1 << 8 * labels[place])  # Each label has one byte. The centre is not counted.
            for dy in range(-radius, radius + 1):
                for dx in range(-radius, radius + 1):
                    packed += 1 << 8 * labels[np.uint64(place + dy * width + dx)]
            for label in range(counts.shape[2]):
                counts[index, ring, label] = packed >> 8 * label & 255
