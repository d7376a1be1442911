"""Which planes of a stack follow one another in depth or in time, and which are of one channel."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from denoise_cli.files.metadata.ifd import Directory

_MOST_UNNAMED_CHANNELS = 4


class Run(NamedTuple):
    """Of `total` planes from `first`, those that lie `stride` apart form sequences of `length`.

    Planes are counted without the previews.
    """

    first: int
    total: int
    length: int
    stride: int
    outer: tuple[tuple[int, str], ...] = ()
    """The lengths and the names of the axes outside the sequences."""

    def group_of(self, plane: int) -> tuple[int, ...]:
        """It is the same for the planes that share a plan: they differ in their time or depth alone."""
        rest, inner = divmod(plane - self.first, self.stride * self.length)
        group = [self.first, inner % self.stride]
        for length, name in reversed(self.outer):
            rest, index = divmod(rest, length)
            group += [] if name in "TZV" else [index]
        return tuple(group)

    def neighbours(self, plane: int, reach: int) -> list[int]:
        position = (plane - self.first) // self.stride % self.length
        steps = range(-min(reach, position), min(reach, self.length - 1 - position) + 1)
        return [plane + step * self.stride for step in steps if step]


class Chains:
    """The same for planes in any order, each of which the file has placed. A chain is a sequence of them."""

    def __init__(self, groups: Sequence[Sequence[Sequence[int]]]) -> None:
        """The chains of a group share a plan."""
        chains = [(at, chain) for at, group in enumerate(groups) for chain in group]
        self._places = {
            plane: (at, chain, index) for at, chain in chains for index, plane in enumerate(chain)
        }
        self.first, self.total = 0, len(self._places)
        self.stride = max((abs(a - b) for _, chain in chains for a, b in pairwise(chain)), default=1)

    def group_of(self, plane: int) -> tuple[int, ...]:
        return (self._places[plane][0],)

    def neighbours(self, plane: int, reach: int) -> list[int]:
        _, chain, index = self._places[plane]
        return [other for other in chain[max(index - reach, 0) : index + reach + 1] if other != plane]


Neighbourhood = Run | Chains


class Geometry(NamedTuple):
    """The meaning and the spacing of a picture's axes."""

    axes: str
    """A letter for each leading axis, as tifffile has them: Z, T, C, or Q if it is unknown."""
    spacing: dict[str, float]
    """Between the samples along X, Y and Z, in `unit`, and along T, in seconds. Only what is known."""
    unit: str = ""
    tiff_tags: "Directory | None" = None
    """A TIFF's own, which say the same in their dialect, and may place a map too."""


def runs_along(shape: Sequence[int], axes: str, first: int = 0) -> list[Run]:
    """Along the innermost Z or T axis, or else an unnamed one that is too long to be channels."""
    named = [at for at, axis in enumerate(axes) if axis in "ZT" and shape[at] > 1]
    unnamed = [at for at, axis in enumerate(axes) if axis in "QI" and shape[at] > _MOST_UNNAMED_CHANNELS]
    return [
        Run(
            first,
            math.prod(shape),
            shape[at],
            math.prod(shape[at + 1 :]),
            tuple(zip(shape, axes[:at], strict=False)),
        )
        for at in (named or unnamed)[-1:]
    ]


class StackChannels(NamedTuple):
    """Of a hyperstack, which has each channel in planes of its own."""

    names: tuple[str, ...]
    """The file's own, or else the indexes."""
    indexes: list[int]
    """Each plane's channel."""


def channels_along(shape: Sequence[int], axes: str) -> list[int]:
    at = axes.find("C")
    stride, count = (1, 1) if at < 0 else (math.prod(shape[at + 1 :]), shape[at])
    return [plane // stride % count for plane in range(math.prod(shape))]
