"""Which planes of a stack are adjacent in depth or in time, and which belong to the same channel."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from denoise_cli.files.metadata.ifd import Directory

_MOST_UNNAMED_CHANNELS = 4


class Run(NamedTuple):
    """A range of `total` planes, starting at `first`, that divides into sequences of `length` planes.

    Successive planes of a sequence are `stride` apart. Previews are not counted.
    """

    first: int
    total: int
    length: int
    stride: int
    outer: tuple[tuple[int, str], ...] = ()
    """The lengths and the names of the axes outside the sequences."""

    def group_of(self, plane: int) -> tuple[int, ...]:
        """Return a key shared by the planes that differ only in time or depth, and so use the same plan."""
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
    """Like `Run`, for planes that are stored in any order. Each chain lists the planes of one sequence."""

    def __init__(self, groups: Sequence[Sequence[Sequence[int]]]) -> None:
        """Take a list of groups of chains. The chains in one group use the same plan."""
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
    """One letter for each leading axis, as in tifffile: Z, T, C, or Q if the axis is unknown."""
    spacing: dict[str, float]
    """The known distances between samples: along X, Y and Z in `unit`, and along T in seconds."""
    unit: str = ""
    tiff_tags: "Directory | None" = None
    """The source TIFF's tags, which give the same facts in its own convention and may hold a georeference."""


def runs_along(shape: Sequence[int], axes: str, first: int = 0) -> list[Run]:
    """Return the run along the innermost Z or T axis, or else an unnamed axis too long to be channels."""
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
    """The channels of a hyperstack, which stores each channel in separate planes."""

    names: tuple[str, ...]
    """The channel names from the file, or the channel indexes if it has no names."""
    indexes: list[int]
    """The channel index of each plane."""


def channels_along(shape: Sequence[int], axes: str) -> list[int]:
    at = axes.find("C")
    stride, count = (1, 1) if at < 0 else (math.prod(shape[at + 1 :]), shape[at])
    return [plane // stride % count for plane in range(math.prod(shape))]
