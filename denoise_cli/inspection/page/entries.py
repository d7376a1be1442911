"""Orders the files of a page, and keeps only as many pictures as a browser can show quickly."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from denoise_cli.inspection.groups import GROUPS, Group
from denoise_cli.inspection.page.snapshot import CloseUp, Snapshot

# The manual states these limits. Base64 makes the pictures a third larger in the page.
MOST_CLOSE_UPS, CLOSE_UP_BYTES = 500, 30_000_000
MOST_THUMBNAILS, THUMBNAIL_BYTES = 1000, 8_000_000

Item = TypeVar("Item")
_Place = tuple[int, ...]
"""The number of an entry, and the index of one of its snapshots."""


@dataclass(frozen=True)
class Entry:
    groups: tuple[Group, ...]
    """The groups that count this file. Its card is shown under the first."""
    name: str
    output: str | None = None
    notes: tuple[str, ...] = ()
    """What was done, or why it was not."""
    warnings: tuple[str, ...] = ()
    snapshots: tuple[Snapshot, ...] = ()
    channel_notes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """The notes for each channel, keyed by a snapshot's `channel`."""

    @property
    def urgency(self) -> tuple[int, float, list[int]]:
        """The sort key, highest first. Names break ties, so that the order of finishing does not matter."""
        change = max((each.change for each in self.snapshots), default=-1)
        return -[*GROUPS].index(self.groups[0]), change, [-ord(letter) for letter in self.name] + [1]


class _MostUrgent(Generic[Item]):
    """Keeps the items of the most urgent entries up to a count and a size, and drops the rest at once."""

    def __init__(self, most: int, room: int) -> None:
        self.items: dict[_Place, Item] = {}
        self._most, self._room = most, room
        self._heap: list[tuple[tuple, _Place, int]] = []
        self._cut: tuple = ()

    def offer(self, place: _Place, urgency: tuple, item: Item, size: int) -> None:
        if urgency <= self._cut:
            return
        heapq.heappush(self._heap, (urgency, place, size))
        self.items[place] = item
        self._room -= size
        while self._room < 0 or len(self.items) > self._most:
            self._cut, dropped, freed = heapq.heappop(self._heap)
            del self.items[dropped]
            self._room += freed


class Entries:
    """Collects entries. Their pictures never take more memory than the finished page does."""

    def __init__(self) -> None:
        self._bare: list[Entry] = []
        self._close_ups = _MostUrgent[CloseUp](MOST_CLOSE_UPS, CLOSE_UP_BYTES)
        self._thumbnails = _MostUrgent[bytes](MOST_THUMBNAILS, THUMBNAIL_BYTES)

    def add(self, entry: Entry) -> None:
        for index, snapshot in enumerate(entry.snapshots):
            place, urgency = (len(self._bare), index), (*entry.urgency, -index)
            if crop := snapshot.close_up:
                size = len(crop.before) + len(crop.after) + len(crop.removed)
                self._close_ups.offer(place, urgency, crop, size)
            if snapshot.thumbnail:
                self._thumbnails.offer(place, urgency, snapshot.thumbnail, len(snapshot.thumbnail))
        bare = (replace(each, thumbnail=None, close_up=None) for each in entry.snapshots)
        self._bare.append(replace(entry, snapshots=tuple(bare)))

    def in_order(self) -> list[Entry]:
        def illustrated(snapshot: Snapshot, *place: int) -> Snapshot:
            thumbnail, close_up = self._thumbnails.items.get(place), self._close_ups.items.get(place)
            return replace(snapshot, thumbnail=thumbnail, close_up=close_up)

        entries = (
            replace(
                entry, snapshots=tuple(illustrated(it, number, at) for at, it in enumerate(entry.snapshots))
            )
            for number, entry in enumerate(self._bare)
        )
        return sorted(entries, key=lambda entry: entry.urgency, reverse=True)
