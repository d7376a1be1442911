"""Supplies a plane's neighbours, either from its own stack or from the adjacent files of a sequence."""

import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job
from denoise_cli.files.axes import Neighbourhood, Run
from denoise_cli.files.discovery import status_of
from denoise_cli.files.errors import FileError
from denoise_cli.files.new_type import with_no_data
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.reading import open_picture
from denoise_cli.files.samples import reframed
from denoise_cli.methods.pipeline.sample import Sampler

_Layers = tuple[str, ...] | int
"""The names of a frame's layers, or its number of planes if it has no layers."""


@dataclass
class Slot:
    """A plane and an operation's cached data about it, which is reused when the plane is a neighbour."""

    plane: Plane
    prepared: Any = None

    def is_like(self, other: "Slot") -> bool:
        own, theirs = self.plane, other.plane
        return (own.pixels.shape, own.pixels.dtype.name, own.top) == (
            theirs.pixels.shape,
            theirs.pixels.dtype.name,
            theirs.top,
        )

    def aligned_with(self, other: "Slot") -> "Slot | None":
        """Return this slot reframed to the area that `other` covers, or None if they do not overlap.

        Pixels that this plane does not cover are marked as invalid.
        """
        own, theirs = self.plane, other.plane
        if not (own.origin and theirs.origin) or (own.origin, own.size) == (theirs.origin, theirs.size):
            return self
        moved = partial(reframed, origin=own.origin, new_origin=theirs.origin, size=theirs.size)
        valid = moved(np.ones(own.pixels.shape[:2], bool) if own.valid is None else own.valid)
        albedo = None if own.albedo is None else moved(own.albedo)
        plane = replace(
            own, pixels=moved(own.pixels), valid=valid, albedo=albedo, alpha=None, origin=theirs.origin
        )
        return Slot(plane) if valid.any() else None


def runs_in(picture: Picture) -> Sequence[Neighbourhood]:
    if (count := picture.plane_count - len(picture.previews)) < 2:
        return []
    return picture.runs() if picture.plays is None else [Run(0, count, count, 1)]


def is_one_frame(picture: Picture) -> bool:
    """Return whether the picture is a single frame.

    It may be one plane, a render's layers, or a microscope's channels at one time and depth.
    """
    if picture.plane_count == 1 or picture.has_layers:
        return True
    return (channels := picture.channels()) is not None and len(channels.names) == picture.plane_count


class StackWindow:
    """Reads ahead of the writer, and keeps only the planes within `reach` of the one that it yielded last."""

    def __init__(self, picture: Picture, reach: int) -> None:
        self._source, self._reach, self._runs = picture, reach, runs_in(picture) if reach else []
        self._main = [index for index in range(picture.plane_count) if index not in picture.previews]
        self.picture = replace(picture, planes=self._planes) if self._runs else picture
        self._current: list[Slot] = []

    def around(self, plane: Plane) -> tuple[Slot, list[Slot]]:
        """Return the slot of the plane that was yielded last, and the slots of its neighbours."""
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
    """Reads and caches the other frames that a frame of a sequence needs.

    A frame's result depends only on the files of its neighbours and its sample, so frames can be processed in
    any order.
    """

    def __init__(self, base: Path, nodata: float | None, parts: tuple[str, ...]) -> None:
        self._base, self._nodata, self._parts = base, nodata, parts
        self._recent: dict[tuple[Path, int, int, _Layers], dict[int, Slot]] = {}
        self._plans: dict[Hashable, Any] = {}
        self._planning = threading.Lock()

    def around(
        self, job: Job, picture: Picture, plane: Plane, index: int, max_pixels: int
    ) -> tuple[Slot, list[Slot]]:
        """Return the slot of the plane at `index` in the job's picture, and the slots of its neighbours.

        On each side, the neighbours stop at the first file that is broken, is a stack, has different layers
        or cannot be aligned.
        """
        layers = _layers_of(picture)

        def run(paths: tuple[Path, ...]) -> Iterator[Slot]:
            for path in paths:
                slot = self._slot_in(path, layers, index, job, max_pixels)
                if not (slot and (slot := slot.aligned_with(own)) and slot.is_like(own)):
                    return
                yield slot

        own = self._slots_of(job.source, layers, job).setdefault(index, Slot(plane))
        return own, [*reversed([*run(job.before)]), *run(job.after)]

    def plan(
        self,
        job: Job,
        picture: Picture,
        own: Slot,
        index: int,
        max_pixels: int,
        planner: Callable[[list[list[Plane]]], Any],
    ) -> Any:
        """Return the plan made from the planes at `index` in the first frames of the run.

        Frames that cannot be read, or whose plane does not match `own`, are left out.
        """
        layers, pixels = _layers_of(picture), own.plane.pixels
        stamps = tuple(
            it and (it.st_mtime_ns, it.st_size) for it in (status_of(self._base / p) for p in job.sample)
        )
        key = job.sample, stamps, layers, index, pixels.shape, pixels.dtype.name, own.plane.top
        with self._planning:
            if key not in self._plans:
                sampler = Sampler[Plane](len(job.sample))
                for path in job.sample:
                    slot = self._slot_in(path, layers, index, job, max_pixels)
                    slot = slot if slot and slot.is_like(own) else None
                    sampler.add((slot or own).plane, slot is None or slot.plane.is_blank)
                self._plans[key] = planner(sampler.pairs)
            return self._plans[key]

    def _slot_in(self, path: Path, layers: _Layers, index: int, job: Job, max_pixels: int) -> Slot | None:
        """Return the slot of the plane at `index` in another frame, or None if it cannot be read."""
        if index not in (slots := self._slots_of(path, layers, job)):
            self._read(path, layers, slots, max_pixels)
        return slots.get(index)

    def _slots_of(self, path: Path | None, layers: _Layers, job: Job) -> dict[int, Slot]:
        """Return the cached slots of a file, and evict the oldest files from the cache."""
        if path is None or (status := status_of(self._base / path)) is None:
            return {}
        slots = self._recent.setdefault((path, status.st_mtime_ns, status.st_size, layers), {})
        # The cache must hold a whole window of neighbours, or a whole sample.
        room = max(2 * max(len(job.before), len(job.after)) + 4, len(job.sample) + 1)
        for old in list(self._recent)[:-room]:
            self._recent.pop(old, None)
        return slots

    def _read(self, path: Path, layers: _Layers, slots: dict[int, Slot], max_pixels: int) -> None:
        """Read all of a frame's layers into `slots` at once, since they are decoded together."""
        with (
            suppress(ArgumentError, FileError),
            open_picture(self._base / path, max_pixels, self._parts) as picture,
        ):
            if _layers_of(picture) == layers and is_one_frame(picture):
                for index, plane in enumerate(with_no_data(picture, self._nodata).planes()):
                    slots.setdefault(index, Slot(plane))


def _layers_of(picture: Picture) -> _Layers:
    return picture.parts if picture.plane_count > 1 and picture.has_layers else picture.plane_count
