"""The files of a page in their order, with as many of their pictures as a browser takes with ease."""

import heapq
from dataclasses import dataclass, replace
from typing import Generic, Literal, TypeVar

from denoise_cli.inspection.page.snapshot import CloseUp, Snapshot

# Limits that the manual states. The bytes grow by a third as text.
MOST_CLOSE_UPS, CLOSE_UP_BYTES = 500, 30_000_000
MOST_THUMBNAILS, THUMBNAIL_BYTES = 1000, 8_000_000

Group = Literal["failed", "warned", "done", "skipped"]
GROUPS: tuple[Group, ...] = "failed", "warned", "done", "skipped"

Item = TypeVar("Item")


@dataclass(frozen=True)
class Entry:
    group: Group
    name: str
    output: str | None = None
    summary: str = ""
    """What was done, or why it was not."""
    warnings: tuple[str, ...] = ()
    snapshot: Snapshot | None = None

    @property
    def urgency(self) -> tuple[int, float, list[int]]:
        """The highest comes first. Names break ties, so that the order of finishing does not matter."""
        change = self.snapshot.change if self.snapshot else -1
        return -GROUPS.index(self.group), change, [-ord(letter) for letter in self.name] + [1]


class _MostUrgent(Generic[Item]):
    """The items of the first entries, down to the first that does not fit. Others are let go at once."""

    def __init__(self, most: int, room: int) -> None:
        self.items: dict[int, Item] = {}
        self._most, self._room = most, room
        self._heap: list[tuple[tuple, int, int]] = []
        self._cut: tuple = ()

    def offer(self, number: int, urgency: tuple, item: Item, size: int) -> None:
        if urgency <= self._cut:
            return
        heapq.heappush(self._heap, (urgency, number, size))
        self.items[number] = item
        self._room -= size
        while self._room < 0 or len(self.items) > self._most:
            self._cut, dropped, freed = heapq.heappop(self._heap)
            del self.items[dropped]
            self._room += freed


class Entries:
    """Its pictures take no more memory than the page will, however many files there are."""

    def __init__(self) -> None:
        self._bare: list[Entry] = []
        self._close_ups = _MostUrgent[CloseUp](MOST_CLOSE_UPS, CLOSE_UP_BYTES)
        self._thumbnails = _MostUrgent[bytes](MOST_THUMBNAILS, THUMBNAIL_BYTES)

    def add(self, entry: Entry) -> None:
        number = len(self._bare)
        if snapshot := entry.snapshot:
            if crop := snapshot.close_up:
                size = len(crop.before) + len(crop.after) + len(crop.removed)
                self._close_ups.offer(number, entry.urgency, crop, size)
            if snapshot.thumbnail:
                self._thumbnails.offer(number, entry.urgency, snapshot.thumbnail, len(snapshot.thumbnail))
            entry = replace(entry, snapshot=replace(snapshot, thumbnail=None, close_up=None))
        self._bare.append(entry)

    def in_order(self) -> list[Entry]:
        def illustrated(number: int, entry: Entry) -> Entry:
            thumbnail, close_up = self._thumbnails.items.get(number), self._close_ups.items.get(number)
            snapshot = entry.snapshot and replace(entry.snapshot, thumbnail=thumbnail, close_up=close_up)
            return replace(entry, snapshot=snapshot)

        entries = (illustrated(*each) for each in enumerate(self._bare))
        return sorted(entries, key=lambda entry: entry.urgency, reverse=True)
