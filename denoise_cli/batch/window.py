"""The planes around the one in hand: those of its own stack, or of the files beside it in a sequence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

from denoise_cli.batch.job import Job
from denoise_cli.files.axes import Run
from denoise_cli.files.discovery import status_of
from denoise_cli.files.errors import FileError
from denoise_cli.files.new_type import with_no_data
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.reading import open_picture


@dataclass
class Slot:
    """A plane, and what an operation has worked out about it, to use again when it helps another."""

    plane: Plane
    prepared: Any = None

    def is_like(self, other: "Slot") -> bool:
        own, theirs = self.plane, other.plane
        return (own.pixels.shape, own.pixels.dtype.name, own.top) == (
            theirs.pixels.shape,
            theirs.pixels.dtype.name,
            theirs.top,
        )


class StackWindow:
    """Reads ahead of the writer, and holds only the planes within `reach` of the last one that it gave."""

    def __init__(self, picture: Picture, reach: int) -> None:
        self._source, self._reach, self._runs = picture, reach, list[Run]()
        self._main = [index for index in range(picture.plane_count) if index not in picture.previews]
        if reach and (count := len(self._main)) > 1:
            self._runs = picture.runs() if picture.plays is None else [Run(0, count, count, 1)]
        self.picture = replace(picture, planes=self._planes) if self._runs else picture
        self._current: list[Slot] = []

    def around(self, plane: Plane) -> tuple[Slot, list[Slot]]:
        """The slot of the plane that was given last, and those of its neighbours."""
        return (self._current[0], self._current[1:]) if self._runs else (Slot(plane), [])

    def _planes(self) -> Iterator[Plane]:
        upcoming, slots = enumerate(self._source.planes()), dict[int, Slot]()
        numbers = {index: number for number, index in enumerate(self._main)}
        for index in range(self._source.plane_count):
            number, wanted = numbers.get(index, -1), [index]
            for run in self._runs:
                if run.first <= number < run.first + run.total:
                    wanted += [self._main[other] for other in run.neighbours(number, self._reach)]
                    oldest = self._main[max(number - self._reach * run.stride, run.first)]
                    slots = {at: slot for at, slot in slots.items() if at >= oldest}
            while max(wanted) not in slots:
                at, plane = next(upcoming)
                slots[at] = Slot(plane)
            self._current = [slots[at] for at in wanted]
            if len(wanted) == 1:
                del slots[index]
            yield self._current[0].plane


class SequenceWindow:
    """Each frame's result depends on its neighbours' files alone, so the frames may go in any order."""

    def __init__(self, base: Path, nodata: float | None) -> None:
        self._base, self._nodata = base, nodata
        self._recent: dict[tuple[Path, int, int, int], Slot] = {}

    def around(
        self, job: Job, plane: Plane, layer: tuple[int, int], max_pixels: int
    ) -> tuple[Slot, list[Slot]]:
        """A file that is broken, is a stack, or has another size ends the run on its side.

        `layer` is the plane's index in its frame, and the frame's number of them.
        """
        room = (2 * max(len(job.before), len(job.after)) + 4) * layer[1]  # a window, and the next few frames

        def slot_of(path: Path | None, known: Plane | None = None) -> Slot | None:
            if path is None or (status := status_of(self._base / path)) is None:
                return None
            key = path, status.st_mtime_ns, status.st_size, layer[0]
            if not (slot := self._recent.get(key)) and (
                found := known or self._read(path, *layer, max_pixels)
            ):
                slot = self._recent[key] = Slot(found)
                for old in list(self._recent)[:-room]:
                    self._recent.pop(old, None)
            return slot

        def run(paths: tuple[Path, ...]) -> Iterator[Slot]:
            for path in paths:
                slot = slot_of(path)
                if slot is None or not slot.is_like(own):
                    return
                yield slot

        own = slot_of(job.source, plane) or Slot(plane)
        return own, [*reversed([*run(job.before)]), *run(job.after)]

    def _read(self, path: Path, index: int, count: int, max_pixels: int) -> Plane | None:
        try:
            with open_picture(self._base / path, max_pixels) as picture:
                if picture.plane_count != count or not (count == 1 or picture.has_layers):
                    return None
                return next(islice(with_no_data(picture, self._nodata).planes(), index, None))
        except FileError:
            return None
