"""The non-local engine, which runs match, gather, estimate and aggregate on fixed bands of rows.

Only the estimator differs between presets.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from denoise_cli.methods.lowrank.match import Matcher
from denoise_cli.methods.lowrank.patches import count_corners, normalise
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import Progress, check_cancelled, parallel_map
from denoise_cli.runtime.simd import LANES, WIDE, aligned_arrays, aligned_zeros, padded

# These sizes were chosen for speed.
_LEAST_BAND = 24  # A band of fewer rows than this would spend more time on calls than on work.
_SAMPLES_PER_FILL = 1 << 19  # This is 2 MB, the size of a huge page.
_OPERATIONS_PER_CALL = 2e9  # This takes under 0.1 s, so Ctrl-C is prompt whatever the settings.
_kaiser = cache(np.kaiser)

Estimator = Callable[[np.ndarray, np.ndarray, np.ndarray], None]
"""A function that gathers, estimates and aggregates groups.

Its arguments are the (groups, members) positions, the aggregation window, and the sums to add to.
"""


@dataclass(frozen=True)
class Layout:
    """The memory layout of `height` by `width` planes, with spare rows and columns for vectors to overrun.

    A channel may have several `layers`, one below the other: a plane, and then its neighbours in a stack.
    """

    height: int
    width: int
    layers: int = 1

    @property
    def layer_rows(self) -> int:
        return self.height + LANES + 1

    @property
    def pitch(self) -> int:
        # The pitch is an odd number of cache lines, or a patch's rows would compete for one cache set.
        return (padded(self.width + LANES, WIDE) // WIDE | 1) * WIDE

    def zeros(self, channels: int) -> np.ndarray:
        # This avoids `np.zeros`: if one of its pages is read before it is written, it faults twice and stalls
        # every thread.
        [sheet] = aligned_arrays((channels, self.layers * self.layer_rows, self.pitch))
        flat = sheet.ravel()
        parallel_map(lambda span: flat[slice(*span)].fill(0), spans(flat.size, _SAMPLES_PER_FILL))
        return sheet

    def with_planes(self, planes: np.ndarray) -> np.ndarray:
        sheet = self.zeros(len(planes))
        self.inside(sheet)[...] = planes
        return sheet

    def inside(self, sheet: np.ndarray, layer: int = 0) -> np.ndarray:
        top = layer * self.layer_rows
        return sheet[:, top : top + self.height, : self.width]


@dataclass(frozen=True)
class Grouping:
    """How patches form groups.

    A reference patch lies every `stride` pixels, and its group has `members` patches from within `radius` of
    it.
    """

    patch: int
    members: int
    stride: int
    radius: int
    pull: float = 0.0  # This is added to a candidate's squared distance per pixel of displacement.
    shift: int = 0  # This offsets the grid of references, so that successive passes use different grids.
    taper: float = 2.0  # This is the Kaiser parameter of the aggregation window; 0 makes it flat.

    @property
    def cost(self) -> float:
        """A number proportional to the time that a pass takes per pixel."""
        return self.members * self.patch**4 / self.stride**2

    def fitted(self, layout: Layout) -> "Grouping":
        """Return the grouping reduced to fit the image, so that even a corner's window has enough patches."""
        patch = min(self.patch, layout.height, layout.width)
        down, across = (min(self.radius, side - patch) + 1 for side in (layout.height, layout.width))
        return replace(
            self,
            patch=patch,
            members=min(self.members, layout.layers * down * across),
            stride=min(self.stride, patch),
        )

    def references(self, length: int) -> np.ndarray:
        """Return the references' coordinates along one side, including the first and the last possible."""
        last = length - self.patch
        return np.unique(np.r_[0, np.arange(self.shift % self.stride, last, self.stride), last])

    def bands(self, height: int) -> list[np.ndarray]:
        """Split the references' rows into bands, so that only adjacent bands write to the same pixels."""
        rows, side = self.references(height), max(_LEAST_BAND, 2 * self.radius + self.patch)
        return np.array_split(rows, max(1, len(rows) // (-(-side // self.stride) + 1)))


def run_pass(
    guide: np.ndarray,
    layout: Layout,
    grouping: Grouping,
    channels: int,
    new_estimator: Callable[[], Estimator],
    progress: Progress,
    wanted: Callable[[np.ndarray], np.ndarray] | None = None,
    layers: int = 1,
) -> np.ndarray:
    """Match on `guide`, estimate every group, and return the average of the overlapping estimates.

    `wanted` takes reference positions and returns which of them need a group. Pixels that no group covers are
    returned as 0. Only the first `layers` layers have references, but a group takes its members from all the
    layout's layers.

    The even bands do not overlap, so they add to the same sums concurrently. Each odd band waits for the two
    beside it. The result therefore has no seams, and the order of its additions does not depend on the
    threads.
    """
    sums, corners = layout.zeros(channels), layout.zeros(1).ravel()
    taper = _kaiser(grouping.patch, grouping.taper).astype(np.float32)
    window = aligned_zeros(grouping.patch, padded(grouping.patch))
    window[:, : grouping.patch] = np.outer(taper, taper)
    group_cost = 8 * channels * max(grouping.patch**2, grouping.members) ** 3
    groups_per_call = max(1, int(_OPERATIONS_PER_CALL / group_cost) // LANES) * LANES
    own, columns = threading.local(), grouping.references(layout.width)

    def run_band(rows: np.ndarray) -> None:
        if not hasattr(own, "matcher"):
            shape = layout.height, layout.width
            own.matcher = Matcher(guide, shape, grouping.patch, grouping.radius, grouping.pull, layout.layers)
            own.estimate = new_estimator()
        tops = np.arange(layers)[:, None] * layout.layer_rows + rows
        # The references go column by column, so that the pixels in use stay in the cache.
        references = (columns[:, None] + tops.ravel() * layout.pitch).ravel()
        if wanted and not len(references := references[wanted(references)]):
            return
        # Spare lanes repeat the first references, whose groups then merely count twice.
        references = np.resize(references, padded(len(references))).astype(np.int32)
        for first in range(0, len(references), groups_per_call):
            check_cancelled()
            groups = np.empty((min(groups_per_call, len(references) - first), grouping.members), np.int32)
            own.matcher.find(references[first : first + groups_per_call], groups)
            count_corners(groups, corners)
            own.estimate(groups, window, sums)

    bands = grouping.bands(layout.height)
    finished = [threading.Event() for _ in bands]

    def take_turn(index: int) -> None:
        try:
            # The bands beside an odd one were handed out before it, so some thread is at work on them.
            for event in finished[index - 1 : index + 2 : 2] if index % 2 else ():
                event.wait()
            run_band(bands[index])
        finally:
            finished[index].set()

    parallel_map(take_turn, [*range(0, len(bands), 2), *range(1, len(bands), 2)], progress)

    def normalise_rows(span: tuple[int, int]) -> None:
        normalise(sums, corners, taper, span, aligned_zeros(padded(grouping.patch) + layout.pitch))

    parallel_map(normalise_rows, spans((layers - 1) * layout.layer_rows + layout.height, 256))
    return sums
