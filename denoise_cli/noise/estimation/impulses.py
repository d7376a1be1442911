"""Estimate from a bounded sample whether an image has impulse noise, of what kind, and how much.

An impulse occurs regardless of its surroundings, whereas detail comes with busy neighbours. So only samples
with smooth ("calm") neighbourhoods are examined. Among them, the histogram of any other noise decays with
distance from the neighbours. That of impulses stays flat to the end of the range, or piles up on one value.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import parallel_map

FoundKind = Literal["none", "random", "salt-pepper", "hot", "dead"]

# Unless a comment derives them, these were set by hand on Set12, Kodak and test_impulses.py.

# About this many samples are examined.
_SAMPLES = 1 << 16
# The tail's near and far bands start at these fractions of the way from the neighbours to the range's end.
_NEAR_BAND, _FAR_BAND = 0.45, 0.7
# A tail is flat if the far band has at least this fraction of the near band's density.
_FLAT_TAIL = 0.55
# Where most of the image is paper, a calm site's spread is at most this fraction of its headroom.
_CALM_STROKE = 0.06
# Outliers are not impulses if their mean `shoulder`, as a fraction of the jump, is above the first value or
# below minus the second. That of impulses is 0.
_LEAST_SHOULDER, _LEAST_DIP = 0.015, 0.05
# Fewer outliers than this may be chance.
_FEWEST_HITS = 8
# Fewer calm sites than this cannot show that impulses have a fixed value.
_FEWEST_SITES = 100
# A higher share of outliers means a pattern, such as stripes one pixel wide.
_MOST_SHARE = 0.97
# At least this share of the samples must be impulses, or half of it for a fixed value at one end.
_LEAST_SHARE = 0.002
# Printed text needs this higher share, because the dots of small type are isolated pixels too.
_LEAST_SHARE_IN_PRINT = 0.025
# Isolated pixels belong to the text if the rows or columns without any cover this much more of the paper than
# chance would give.
_EMPTY_LINE_EXCESS = 0.4
# A hot pixel exceeds its neighbours by this many times their spread.
_HOT_PIXEL_RATIO = 30


@dataclass(frozen=True)
class Impulses:
    """The impulse noise that was found. Values are in the image's own units."""

    kind: FoundKind = "none"
    share: float = 0.0
    """The share of all samples that are impulses, from 0 to 1."""
    salt: tuple[float, float] | None = None
    """The value and the share of the bright impulses, if they all have one value."""
    pepper: tuple[float, float] | None = None
    whole_pixels: bool = False
    """Whether impulses strike all the channels of a pixel at once."""
    grain: float = 0.0
    """A rough standard deviation of the remaining noise, measured in smooth areas."""
    channel_shares: tuple[float, ...] = ()
    """Each channel's share of impulses. It is empty unless the shares differ."""


class _Sites(NamedTuple):
    """Sampled values, each with statistics of its eight neighbours.

    `level` is the neighbours' median, and `spread` is their mean distance from it.

    `shoulder` is how far the four nearest neighbours lie above the four diagonal ones.
    """

    value: np.ndarray
    level: np.ndarray
    spread: np.ndarray
    channel: np.ndarray
    shoulder: np.ndarray

    def mirrored(self) -> "_Sites":
        return _Sites(-self.value, -self.level, self.spread, self.channel, -self.shoulder)


class _Tail(NamedTuple):
    """Counts of the calm sites that lie far above their neighbours.

    `room` is the total headroom: the sum of the distances from the sites' levels to `end`.
    """

    end: float
    sites: int
    room: float
    near: int
    far: int
    at_end: int
    by_channel: np.ndarray
    """A (2, channels) array that counts the sites in the far band or beyond it, and all the sites."""
    is_grain: bool

    @property
    def is_fixed(self) -> bool:
        least = max(_FEWEST_HITS, _LEAST_SHARE / 2 * self.sites, 1.5 * (self.near + self.far))
        return self.sites >= _FEWEST_SITES and self.at_end >= least


def estimate_impulses(canvas: Canvas) -> Impulses:
    """Detect impulses down to a share of about 0.5%, and sparser hot pixels in data deeper than 8 bits."""
    windows, places = _sample_windows(canvas)
    if windows.shape[1] < _FEWEST_HITS or (span := float(windows.max()) - float(windows.min())) == 0:
        return Impulses()
    ring = _sorted_across([windows[at].ravel() for at in range(9) if at != 4]).astype(np.float64)
    spread = np.repeat([-1, 1], 4) / 8 @ ring
    channel = np.tile(np.arange(canvas.channels), windows.shape[1])
    shoulder = np.array([-1, 1, -1, 1, 0, 1, -1, 1, -1]) / 4 @ windows.reshape(9, -1)
    level = (ring[3] + ring[4]) / 2
    sites = _Sites(windows[4].ravel().astype(np.float64), level, spread, channel, shoulder)
    up, down = parallel_map(lambda side: _upper_tail(side, span), (sites, sites.mirrored()))
    # Correlated noise that reaches far towards white is also clipped at black, which looks like pepper.
    if up.is_grain or down.is_grain:
        down = down._replace(near=0, far=0, at_end=0)
    if up.is_grain:
        up = up._replace(near=0, far=0, at_end=0)

    salt = pepper = None
    if up.is_fixed or down.is_fixed:
        salt, pepper = _fixed_value(sites, up, down, 1), _fixed_value(sites, down, up, -1)
        share = sum(side[1] for side in (salt, pepper) if side)
        kind: FoundKind = "salt-pepper" if salt and pepper else "hot" if salt else "dead"
    else:
        kind, share = _flat_tails(sites, up, down)
    grain = _residual_sigma(sites, min(share, _MOST_SHARE))
    if share > _MOST_SHARE or (share > 0 and _belong_to_text(sites, places, span, share)):
        return Impulses(grain=grain)
    if kind == "none" and canvas.image.dtype.itemsize > 1:
        kind, share = _sparse_hot_pixels(sites, span, grain)
    whole_pixels = kind != "none" and _affect_whole_pixels(sites, span, share, canvas.channels, salt, pepper)
    return Impulses(
        kind, share, salt, pepper, whole_pixels, grain, _channel_shares(up, down, share) if share else ()
    )


def _sample_windows(canvas: Canvas) -> tuple[np.ndarray, np.ndarray]:
    """Return the hole-free 3x3 windows on a grid, as (9, pixels, channels), and their indexes in it."""
    if min(canvas.height, canvas.width) < 3:
        return np.empty((9, 0, canvas.channels)), np.empty((2, 0), int)
    step = max(1, round(math.sqrt(canvas.pixels.size / _SAMPLES)))

    def windows_of(array: np.ndarray) -> np.ndarray:
        views = np.lib.stride_tricks.sliding_window_view(array, (3, 3), axis=(0, 1))[::step, ::step]
        return views.transpose(3, 4, 0, 1, 2).reshape(9, -1, array.shape[2])

    windows = windows_of(canvas.pixels)
    places = np.indices(canvas.pixels[:-2:step, :-2:step].shape[:2]).reshape(2, -1)
    if windows.dtype.kind != "f" and canvas.valid is None:
        return windows, places
    with np.errstate(invalid="ignore"):
        usable = np.asarray((np.abs(windows.astype(np.float64)) < 1e300).all(axis=0))
    if canvas.valid is not None:
        usable &= windows_of(canvas.valid).all(axis=0)
    whole = np.all(usable, axis=1)
    return (windows, places) if whole.all() else (windows[:, whole], places[:, whole])


def _sorted_across(rows: list[np.ndarray]) -> np.ndarray:
    """Sort across the list by odd-even transposition, because `np.sort` is slow on many short runs."""
    for sweep in range(len(rows)):
        for at in range(sweep % 2, len(rows) - 1, 2):
            rows[at : at + 2] = np.minimum(rows[at], rows[at + 1]), np.maximum(rows[at], rows[at + 1])
    return np.array(rows)


def _upper_tail(sites: _Sites, span: float) -> _Tail:
    outlier_values = sites.value[sites.value - sites.level > span / 4]
    # A quantile is used because unclipped noise reaches a little beyond the impulses' own range.
    end = float(
        np.quantile(outlier_values, 0.98, method="higher") if outlier_values.size else sites.value.max()
    )
    calm = _calm_sites(sites, end, span)
    room = end - sites.level[calm]
    reach = (sites.value[calm] - sites.level[calm]) / room
    near = np.count_nonzero((reach > _NEAR_BAND) & (reach <= _FAR_BAND))
    far = np.count_nonzero((reach > _FAR_BAND) & (reach < 1))
    at_end = np.count_nonzero(reach == 1)
    is_grain = _affect_neighbours((sites.shoulder[calm] / room)[reach > _FAR_BAND])
    channel, count = sites.channel[calm], int(sites.channel[-1]) + 1
    by_channel = np.array(
        [np.bincount(part, minlength=count) for part in (channel[reach > _FAR_BAND], channel)]
    )
    return _Tail(end, calm.size, float(room.sum()), int(near), int(far), int(at_end), by_channel, is_grain)


def _affect_neighbours(shoulders: np.ndarray) -> bool:
    """Return whether the outliers affect their nearest neighbours, which impulses do not.

    Stars and the peaks of demosaicked noise raise those neighbours, and the peaks of a fine pattern lower
    them.
    """
    if len(shoulders) < _FEWEST_HITS:
        return False
    mean, margin = shoulders.mean(), 4 * shoulders.std() / len(shoulders) ** 0.5
    return bool(mean > max(_LEAST_SHOULDER, margin) or -mean > max(_LEAST_DIP, margin))


def _calm_sites(sites: _Sites, end: float, span: float) -> np.ndarray:
    """Return the indexes of the calmest sites that have headroom below `end`.

    They are chosen channel by channel, because impulses may affect only one.
    """
    chosen = []
    count = int(sites.channel[-1]) + 1
    for channel in range(count):
        room, spread = end - sites.level[channel::count], sites.spread[channel::count]
        below = np.flatnonzero(room > span / 5)
        roughness = spread[below] / room[below]
        limit = float(np.quantile(roughness, 0.4)) if below.size else 0.0
        # If most of the image is paper, the remaining sites may all lie on thin strokes.
        if 2 * below.size <= room.size:
            limit = min(limit, _CALM_STROKE)
        chosen.append(below[roughness <= limit] * count + channel)
    return np.concatenate(chosen)


def _channel_shares(up: _Tail, down: _Tail, share: float) -> tuple[float, ...]:
    """Return each channel's share of impulses if the shares clearly differ, and () otherwise."""
    hits, sites = up.by_channel + down.by_channel
    rates = hits / np.maximum(sites, 1)
    if hits.max() < 2 * _FEWEST_HITS or rates.max() < 3 * rates.min():
        return ()
    return tuple(np.minimum(share * rates / rates.mean(), _MOST_SHARE).tolist())


def _fixed_value(sites: _Sites, tail: _Tail, opposite: _Tail, sign: int) -> tuple[float, float] | None:
    """Return the value and the share of the fixed impulses at one end of the range, or None.

    Less evidence is needed once the opposite end is known to have them.
    """
    value = sign * tail.end + 0.0
    if tail.is_fixed:
        return value, tail.at_end / tail.sites
    expected = opposite.at_end / opposite.sites
    if expected * tail.sites >= _FEWEST_HITS:
        share = min(tail.at_end / tail.sites, expected)
    else:
        share = min(float(np.mean(sites.value == value)), expected)
    return (value, share) if share > expected / 4 else None


def _flat_tails(sites: _Sites, up: _Tail, down: _Tail) -> tuple[FoundKind, float]:
    width = up.end + down.end

    def share_in(*tails: _Tail) -> float:
        room = sum(tail.room for tail in tails) / width
        near = sum(tail.near for tail in tails) / (_FAR_BAND - _NEAR_BAND)
        far = sum(tail.far for tail in tails)
        if far < _FEWEST_HITS or far / (1 - _FAR_BAND) < _FLAT_TAIL * near:
            return 0.0
        share = far / (1 - _FAR_BAND) / room
        return share if share >= _LEAST_SHARE else 0.0

    if width <= 0:
        return "none", 0.0
    jump = (sites.value - sites.level) / np.maximum(sites.spread, width / 255)
    one_sided: tuple[tuple[FoundKind, _Tail, _Tail, int], ...] = ("hot", up, down, 1), ("dead", down, up, -1)
    for kind, tail, other, sign in one_sided:
        if share := share_in(tail):
            expected = share * (1 - _FAR_BAND) * other.room / width
            if expected >= _FEWEST_HITS:
                alone = other.far < expected / 5
            else:  # A dark picture leaves little room for dark impulses, so small jumps count too.
                alone = bool(50 * np.count_nonzero(sign * jump < -8) < np.count_nonzero(sign * jump > 8))
            if alone:
                return kind, share * tail.room / tail.sites / width
    share = share_in(up, down) or share_in(max(up, down, key=lambda tail: tail.room / max(tail.sites, 1)))
    return "random" if share else "none", share


def _residual_sigma(sites: _Sites, share: float) -> float:
    calm = sites.spread <= np.median(sites.spread)
    return 1.4 * float(np.quantile(np.abs(sites.value - sites.level)[calm], (1 - share) / 2))


def _belong_to_text(sites: _Sites, places: np.ndarray, span: float, share: float) -> bool:
    """Return whether the isolated pixels belong to printed text.

    They do if they are few, or if they lie on the lines of text and not in the gaps between them.
    """
    if not _is_print(sites, span):
        return False
    if share < _LEAST_SHARE_IN_PRINT:
        return True
    calm = (sites.spread < span / 8).reshape(places.shape[1], -1).all(axis=1)
    lone = (np.abs(sites.value - sites.level) > span / 3).reshape(places.shape[1], -1).any(axis=1)[calm]

    def many_lines_are_empty(lines: np.ndarray) -> bool:
        room, hits = np.bincount(lines), np.bincount(lines, lone)
        by_chance = room @ (1 - lone.mean()) ** room
        return bool(room[hits == 0].sum() > by_chance + _EMPTY_LINE_EXCESS * len(lone))

    return bool(lone.any()) and any(map(many_lines_are_empty, places[:, calm]))


def _is_print(sites: _Sites, span: float) -> bool:
    """Return whether the image is mostly one tone, with many thin strokes of a very different tone."""
    distance = np.abs(sites.value - np.median(sites.level))
    strokes = (distance > span / 3) & (sites.spread > span / 8)
    return bool(np.mean(distance < span / 8) > 0.55 and strokes.mean() > 0.03)


def _sparse_hot_pixels(sites: _Sites, span: float, grain: float) -> tuple[FoundKind, float]:
    """Detect sparse hot pixels, and return their kind and share.

    Optics spread even a star over several pixels, so a spike with calm neighbours comes from the sensor.
    """
    jump = sites.value - sites.level
    is_spike = (jump > _HOT_PIXEL_RATIO * np.maximum(sites.spread, grain)) & (jump > span / 20)
    spikes = int(np.count_nonzero(is_spike))
    if not grain or spikes < _FEWEST_HITS or _affect_neighbours(sites.shoulder[is_spike] / jump[is_spike]):
        return "none", 0.0
    return "hot", spikes / jump.size


def _affect_whole_pixels(
    sites: _Sites, span: float, share: float, channels: int, *fixed: tuple[float, float] | None
) -> bool:
    if channels == 1:
        return False
    jump = np.abs(sites.value - sites.level)
    values = [side[0] for side in fixed if side]
    struck = np.isin(sites.value, values) if values else jump > span / 10 + sites.spread
    calm = 8 if share < 0.05 else 2  # When impulses are few, highlights must not outnumber them.
    certain = (struck & (jump > span / 4) & (jump > calm * sites.spread)).reshape(-1, channels)
    if np.count_nonzero(certain) < 3 * _FEWEST_HITS:
        return False
    beside = np.roll(struck.reshape(-1, channels), 1, axis=1)
    chance = beside.mean()
    return bool(beside[certain].mean() - chance > (0.7 if values else 0.6 - chance) * (1 - chance))
