"""Chooses the planes that represent a channel, in one pass and without keeping the other planes.

This module does not import numpy.
"""

from typing import Generic, TypeVar

Item = TypeVar("Item")

SAMPLE_PLANES = 6
"""This is a stated limit: three pairs of adjacent planes, the fewest whose median ignores an outlier."""


class Sampler(Generic[Item]):
    """Keeps the two non-blank planes nearest the middle of each third of `count` planes."""

    def __init__(self, count: int) -> None:
        self._count, self._seen = count, 0
        self._pairs: list[list[Item]] = [[] for _ in range(SAMPLE_PLANES // 2)]

    def add(self, plane: Item, is_blank: bool) -> None:
        total = max(self._count, SAMPLE_PLANES)
        third, place = divmod(self._seen * len(self._pairs), total)
        pair = self._pairs[third]
        if not is_blank and (len(pair) < 2 or 2 * place <= total):
            pair[:] = [*pair[-1:], plane]
        self._seen += 1

    @property
    def is_complete(self) -> bool:
        return self._seen == self._count

    @property
    def pairs(self) -> list[list[Item]]:
        """The chosen groups, each of one or two planes. The list is empty if every plane was blank."""
        return [pair for pair in self._pairs if pair]
