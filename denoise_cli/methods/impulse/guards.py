"""What looks like an impulse and is not: stars, true blacks and blown highlights."""

import math

import numpy as np

from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.signatures import Bytes1, Bytes3, Longs1

NO_DATA, ORDINARY, FIRST_EXTREME = range(3)

_SHOULDER, _CORNER = 0.2, 0.05  # of a peak's height; a star 1.5 pixels wide at half height has more
_GROUND = 3  # how far from a peak its background is read
_SURPRISE = 10.0  # the log-likelihood ratio at which a crowd of extreme values is no accident
_RADII = 1, 2, 4, 7
_STRAY = 0.15  # the share of other values that a saturated region may hold
_CHUNK = 1 << 14
# How often a true extreme has 0, 1, ... 8 neighbours like itself: nearly always two, even in a thin stroke.
_COMPANY = np.array([0.005, 0.06, *[0.935 / 7] * 7])


def has_shoulders(plane: np.ndarray, places: np.ndarray, sign: np.ndarray | int) -> np.ndarray:
    """Whether each peak (or pit, for sign -1) at flat `places` lifts a 2x2 square, as a star does."""
    flat, width = plane.ravel(), plane.shape[1]
    ring = [dy * width + dx for dy in (-_GROUND, 0, _GROUND) for dx in (-_GROUND, 0, _GROUND) if dy or dx]
    ground = np.sort([sign * flat[places + offset] for offset in ring], axis=0)[5]

    def height(offset: int) -> np.ndarray:
        return sign * flat[places + offset] - ground

    peak = height(0)
    found = np.zeros(len(places), bool)
    for across in (-1, 1):
        for down in (-width, width):
            found |= (np.minimum(height(across), height(down)) > _SHOULDER * peak) & (
                height(across + down) > _CORNER * peak
            )
    return found & (peak > 0)


def shouldered_samples(plane: np.ndarray, sign: int) -> np.ndarray:
    """`has_shoulders` for every sample of a plane that is not padded."""
    padded = np.pad(plane, _GROUND, mode="reflect")
    places = np.flatnonzero(np.pad(np.ones(plane.shape, bool), _GROUND))
    parts = np.array_split(places, -(-len(places) // _CHUNK))
    found = parallel_map(lambda part: has_shoulders(padded, part, sign), parts)
    return np.concatenate(found).reshape(plane.shape)


def is_true_extreme(labels: np.ndarray, places: np.ndarray, shares: list[float], which: int) -> np.ndarray:
    """Whether the samples at flat `places`, all of extreme number `which`, seem to be the picture's own.

    `labels` is a padded plane that sorts the samples, and `shares` has the impulses' share at each extreme.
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

    # In a saturated region the value is commoner than impulses explain, and ordinary values are missing.
    gain = np.float32(math.log1p((1 - _STRAY) * clean / share))
    surprise = alike * gain + ordinary * np.float32(math.log(_STRAY))
    in_region = ((surprise > _SURPRISE) & (alike > opposite)).any(axis=1)

    # A stroke is too thin for that, but its samples have company, and the value is in excess around it.
    around = np.maximum(ordinary[:, -1] + alike[:, -1] + opposite[:, -1], 1).astype(np.float32)
    excess = alike[:, -1] / around - share - (2 + 4 * share) * np.sqrt(share * (1 - share) / around)
    by_chance = np.array([math.comb(8, k) * share**k * (1 - share) ** (8 - k) for k in range(9)])
    return in_region | (excess * _COMPANY[alike[:, 0]] > share * by_chance[alike[:, 0]])


@kernel
def _count_labels(labels: Bytes1, width: int, places: Longs1, counts: Bytes3) -> None:
    """Count each label among a place's neighbours, within each of the radii."""
    for index in range(len(places)):
        place = places[index]
        for ring in range(len(_RADII)):
            radius = _RADII[ring]
            packed = -(1 << 8 * labels[place])  # one byte a label
            for dy in range(-radius, radius + 1):
                for dx in range(-radius, radius + 1):
                    packed += 1 << 8 * labels[np.uint64(place + dy * width + dx)]
            for label in range(counts.shape[2]):
                counts[index, ring, label] = packed >> 8 * label & 255
