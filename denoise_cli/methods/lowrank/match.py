"""The match stage, which finds the most similar patches in a window around each reference patch."""

from typing import Any

import numpy as np

from denoise_cli.runtime.jit import inlined, kernel, plain_int, subroutine
from denoise_cli.runtime.signatures import Floats1, Floats2, Floats3, Ints1, Ints2
from denoise_cli.runtime.simd import (
    LANES,
    Vector,
    bit_count,
    lanes_below,
    load,
    lowest_bit,
    padded,
    splat,
    store,
)

# These constants only bound time and memory, or guard the arithmetic.
_NO_CANDIDATE = 1e30  # This distance marks a position that is not a candidate.
_MOST_BISECTIONS = 30  # This exceeds float32's precision in bits, so only ties reach it.
_WORD_BITS = 64  # Candidates are compared in runs of this length, with one bit of a mask for each.


class Matcher:
    """Finds groups in `guide`, which is (channels, rows, pitch) planes with LANES spare rows and columns.

    A patch is identified by its position, which is `row * pitch + column` of its top left pixel. The rows may
    hold several `layers` of the given `shape`, one below the other. The search window then lies at the same
    place in every layer.
    """

    def __init__(
        self, guide: np.ndarray, shape: tuple[int, int], patch: int, radius: int, pull: float, layers: int = 1
    ) -> None:
        side = padded(2 * radius + 1)
        offsets = np.arange(radius + side, dtype=np.float32) - radius
        # Distant patches are penalised. Nearer ones then win ties, and they are more likely to be similar
        # than their noisy distances suggest.
        penalties = np.float32(pull) * np.hypot(offsets[:, None], offsets)
        size = padded(layers * side * side, _WORD_BITS) + _WORD_BITS
        scratch = np.empty(size, np.float32), np.empty(size, np.float32), np.empty(size, np.int32)
        self._arguments = guide, layers, *shape, patch, radius, penalties, *scratch

    def find(self, references: np.ndarray, groups: np.ndarray) -> None:
        """Fill each row of the int32 `groups` with positions: the reference, then its matches unsorted."""
        _find_groups(references, groups, *self._arguments)


@inlined
def _plus_square(sums: Vector, guide: np.ndarray, at: int, value: Vector) -> Vector:
    difference = load(guide, at) - value
    return sums + difference * difference


@subroutine
def _add_block_distances(
    guide: np.ndarray, patch: int, reference: int, corner: int, distances: np.ndarray, at: int, width: int
) -> None:
    """Add the squared distances of 8 x LANES candidates to `distances`. Their sums fit the registers."""
    channels, rows, pitch = guide.shape
    top, left = divmod(reference, pitch)
    s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = splat(0)
    for channel in range(channels):
        for y in range(patch):
            start = corner + (channel * rows + y) * pitch
            for x in range(patch):
                value = splat(guide[channel, np.uint64(top + y), np.uint64(left + x)])
                s0 = _plus_square(s0, guide, start + x, value)
                s1 = _plus_square(s1, guide, start + x + pitch, value)
                s2 = _plus_square(s2, guide, start + x + 2 * pitch, value)
                s3 = _plus_square(s3, guide, start + x + 3 * pitch, value)
                s4 = _plus_square(s4, guide, start + x + 4 * pitch, value)
                s5 = _plus_square(s5, guide, start + x + 5 * pitch, value)
                s6 = _plus_square(s6, guide, start + x + 6 * pitch, value)
                s7 = _plus_square(s7, guide, start + x + 7 * pitch, value)
    for sums in (s0, s1, s2, s3, s4, s5, s6, s7):
        store(distances, at, load(distances, at) + sums)
        at += width


@inlined
def _mask_below(values: np.ndarray, start: int, limit: Any) -> int:
    bits = 0
    for shift in range(0, _WORD_BITS, LANES):
        bits |= lanes_below(load(values, start + shift), limit) << shift
    return bits


@subroutine
def _bracket(values: np.ndarray, size: int, least: int, most: int, guess: float) -> tuple[Any, Any]:
    """Find two thresholds, `(low, high)`, by bisection.

    Fewer than `least` of the values are below `low`, and between `least` and `most` are below `high`. Only
    ties can leave more than `most`. Counting vectorises fully, whereas a heap would be all branches.
    """
    low, high = np.float32(0), np.float32(_NO_CANDIDATE)
    limit = np.float32(guess)
    for _ in range(_MOST_BISECTIONS):
        count = 0
        for start in range(0, size, _WORD_BITS):
            count += bit_count(_mask_below(values, start, limit))
        if count < least:
            low = limit
        else:
            high = limit
            if count <= most:
                break
        limit = np.float32(3 * low if high == np.float32(_NO_CANDIDATE) else 0.5 * (low + high))
    return low, high


@kernel
def _find_groups(
    references: Ints1,
    groups: Ints2,
    guide: Floats3,
    layers: int,
    height: int,
    width: int,
    patch: int,
    radius: int,
    penalties: Floats2,
    distances: Floats1,
    shortlist: Floats1,
    places: Ints1,
) -> None:
    pitch, others, layer_rows = guide.shape[2], groups.shape[1] - 1, guide.shape[1] // layers
    guess = 2.0 * patch * patch
    for index in range(len(references)):
        reference = plain_int(references[index])
        row, column = divmod(reference, pitch)
        own_layer, row = divmod(row, layer_rows)
        top, left = max(row - radius, 0), max(column - radius, 0)
        rows = min(row + radius, height - patch) + 1 - top
        columns = min(column + radius, width - patch) + 1 - left
        span = -(-columns // LANES) * LANES
        area = -(-rows // 8) * 8 * span
        size = layers * area
        for layer in range(layers):
            first, corner = layer * area, (layer * layer_rows + top) * pitch + left
            for y in range(rows):
                line = (top - row + radius + y) * penalties.shape[1] + left - column + radius
                for x in range(0, span, LANES):
                    store(distances, first + y * span + x, load(penalties, line + x))
                store(distances, first + y * span + columns, splat(_NO_CANDIDATE))
            for at in range(first + rows * span, first + area, LANES):
                store(distances, at, splat(_NO_CANDIDATE))
            for y in range(0, rows, 8):
                for x in range(0, span, LANES):
                    at = first + y * span + x
                    _add_block_distances(guide, patch, reference, corner + y * pitch + x, distances, at, span)
        distances[own_layer * area + (row - top) * span + column - left] = _NO_CANDIDATE

        high = _bracket(distances, size, others, 2 * others, guess)[1]
        guess = min(max(high, 1e-3), 1e20)
        count = 0
        for start in range(0, size, _WORD_BITS):
            bits = _mask_below(distances, start, high)
            while bits:
                place = np.uint64(start + lowest_bit(bits))
                shortlist[np.uint64(count)], places[np.uint64(count)] = distances[place], place
                count += 1
                bits &= bits - 1
        for at in range(count, count + _WORD_BITS, LANES):
            store(shortlist, at, splat(_NO_CANDIDATE))
        low, high = _bracket(shortlist, count, others, others, 0.9 * guess)

        group = groups[index]
        group[0], filled = reference, 1
        for ties in range(2):
            for start in range(0, count, _WORD_BITS):
                bits = _mask_below(shortlist, start, low)
                if ties:
                    bits = _mask_below(shortlist, start, high) & ~bits
                while bits and filled <= others:
                    position, found = top * pitch + left, plain_int(places[start + lowest_bit(bits)])
                    while found >= area:
                        position, found = position + layer_rows * pitch, found - area
                    down, across = divmod(np.uint32(found), np.uint32(span))
                    group[filled] = position + plain_int(down) * pitch + plain_int(across)
                    filled += 1
                    bits &= bits - 1
        # If distances overflowed, too few matches were found, and the reference fills the group.
        for rest in range(filled, others + 1):
            group[rest] = reference
