"""Chooses the plane of each channel that changed most, while a file's planes are being written."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.files.picture import Plane, plain_plane
from denoise_cli.inspection.page.snapshot import Change, Snapshot, take_snapshot


@dataclass
class _Channel:
    count: int = 0
    """How many planes have been offered."""
    rank: tuple[float, bool] = (-1.0, False)
    number: int = 0
    """The number of the chosen plane, counted from 1."""
    undrawn: tuple[Plane, np.ndarray, int, Change] | None = None
    snapshot: Snapshot | None = None


class Selection:
    """Holds one plane and its result for each channel, until they are drawn."""

    def __init__(self) -> None:
        self._channels: dict[str, _Channel] = {}
        self._is_developed = False

    def offer(self, source: Plane, result: np.ndarray, orientation: int, channel: str, middle: int) -> None:
        """Consider a plane. Ties go to the index `middle`, since a stack's ends are often blank."""
        if developed := source.developed:
            source, result = plain_plane(developed(source.pixels)), developed(result)
            self._is_developed = True
        for name, before, after in _bands(channel, source, result):
            own, change = self._channels.setdefault(name, _Channel()), Change.between(before, after)
            rank = change.rms * abs(before.rescale[0]), own.count >= middle
            own.count += 1
            if rank > own.rank:
                own.rank, own.number, own.undrawn = rank, own.count, (before, after, orientation, change)

    def draw(self) -> None:
        """Draw the planes that are held, and let go of them."""
        for own in self._channels.values():
            if own.undrawn:
                own.snapshot, own.undrawn = take_snapshot(*own.undrawn), None

    def snapshots(self, unit: str) -> tuple[Snapshot, ...]:
        """`unit` is the word for a plane."""

        def which(own: _Channel) -> str:
            if self._is_developed:
                return "a simple development of the raw data"
            return f"{unit} {own.number} of {own.count}" if own.count > 1 else ""

        self.draw()
        return tuple(
            replace(own.snapshot, channel=name if len(self._channels) > 1 else "", which=which(own))
            for name, own in self._channels.items()
            if own.snapshot
        )


def _bands(channel: str, source: Plane, result: np.ndarray) -> Iterator[tuple[str, Plane, np.ndarray]]:
    """Yield the plane whole if it can be shown as grey or as colour, and otherwise band by band."""
    if source.channels in (1, 3) or (source.model, source.channels) == ("cmyk", 4):
        yield channel, source, result
        return
    for band in range(source.channels):
        valid = source.valid if source.valid is None or source.valid.ndim == 2 else source.valid[..., band]
        alone = replace(source, pixels=source.pixels[..., band], valid=valid, model="grey")
        yield f"{channel}, band {band}" if channel else f"Band {band}", alone, result[..., band]
