"""Cutting an image into rectangles. The cuts depend on its size alone, never on the number of threads."""

from itertools import pairwise
from typing import NamedTuple


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`, the ends excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, margin: int, height: int, width: int, grid: int = 1) -> "Window":
        """Add `margin` on each side and align outwards to `grid`, staying within an image of that size."""
        top, left = (max(each - margin, 0) // grid * grid for each in (self.top, self.left))
        bottom, right = (-(-(each + margin) // grid) * grid for each in (self.bottom, self.right))
        return Window(top, min(bottom, height), left, min(right, width))

    def within(self, outer: "Window") -> "Window":
        """Return the same window in coordinates relative to the corner of `outer`."""
        return Window(
            self.top - outer.top, self.bottom - outer.top, self.left - outer.left, self.right - outer.left
        )


def spans(length: int, longest: int) -> list[tuple[int, int]]:
    """Cut `range(length)` into the fewest near-equal (start, stop) spans of at most `longest`."""
    count = max(1, -(-length // longest))
    return list(pairwise(length * index // count for index in range(count + 1)))


def tiles(height: int, width: int, side: int) -> list[Window]:
    """Cover an image with windows of at most `side` by `side`, row by row."""
    return [Window(*rows, *columns) for rows in spans(height, side) for columns in spans(width, side)]
