"""Denoises a Y4M stream. Each component is a separate stack, and so is each field of an interlaced video."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from denoise_cli.arguments import Report
from denoise_cli.batch.operations import Operation, PlaneTask, Planning
from denoise_cli.batch.shots import shots_in
from denoise_cli.batch.window import Slot
from denoise_cli.files.codecs.y4m import Frame, Header
from denoise_cli.files.errors import FileError, UnsupportedError
from denoise_cli.files.picture import Plane
from denoise_cli.methods.pipeline.sample import SAMPLE_PLANES, Sampler
from denoise_cli.methods.reports import UNCHOSEN, combined, with_channels
from denoise_cli.pixels.mask import Mask
from denoise_cli.pixels.strips import are_equal
from denoise_cli.runtime.pool import Progress, ignore_progress, parallel_map


class _Track(NamedTuple):
    """The rows of one component that were exposed together: all of them, or one interlaced field."""

    component: int
    rows: slice
    steps: tuple[int, int]
    operation: Operation | None
    mask: Mask | None


@dataclass
class _BufferedFrame:
    frame: Frame
    slots: list[Slot]
    """The frame's slots, one for each track."""


class VideoLoop:
    def __init__(self, header: Header, operation: Operation, reach: int, mask: Mask | None) -> None:
        if header.interlacing == "m":
            raise UnsupportedError("the video mixes interlaced and progressive frames; deinterlace it first")
        self._header, self._reach, self._tracks = header, reach, list[_Track]()
        fields = 2 if header.interlacing in ("t", "b") else 1
        for component, ((down, across), (height, _)) in enumerate(
            zip(header.steps, header.shapes, strict=True)
        ):
            own = operation.for_channel(header.names, component)
            for rows in (slice(field, None, fields) for field in range(min(fields, height))):
                part = mask and Mask(_minimum_by_cell(mask.values, down, across)[rows], mask.white)
                self._tracks.append(_Track(component, rows, (down * fields, across), own, part))
        self._frame_count, self._shot_count = 0, 0
        self._reports: list[Report] = []
        self._warnings: dict[str, None] = {}
        self._has_changed = False

    def run(
        self,
        frames: Iterable[Frame],
        target: BinaryIO,
        progress: Callable[[int], Progress],
        observe: Callable[[int, Plane, np.ndarray], None],
    ) -> Report:
        """Denoise the frames, write them to `target` and return the report.

        `progress` maps a frame's index to that frame's progress callback. `observe` is called with each
        component's index, plane and result.
        """
        errors: list[FileError] = []

        def whole_frames() -> Iterator[Frame]:
            try:
                yield from frames
            except FileError as error:  # The frames before the error are still written.
                errors.append(error)

        target.write(self._header.line)
        for shot in shots_in(whole_frames()) if self._reach else [whole_frames()]:
            for frame, results in self._denoise_shot(shot, progress):
                for data in (frame.tags, *(each.tobytes() for each in results), frame.alpha):
                    target.write(data)
                target.flush()
                for component, pair in enumerate(zip(frame.planes, results, strict=True)):
                    observe(component, *pair)
        if errors:
            raise errors[0]
        if not self._frame_count:
            raise FileError("the video has no frames")
        return self._report()

    def _denoise_shot(
        self, shot: Iterator[Frame], progress: Callable[[int], Progress]
    ) -> Iterator[tuple[Frame, list[np.ndarray]]]:
        held = (_BufferedFrame(it, [Slot(_rows_of(it, track)) for track in self._tracks]) for it in shot)
        ahead = deque(islice(held, SAMPLE_PLANES if self._reach else 1))
        behind = deque[_BufferedFrame](maxlen=self._reach)
        plans = parallel_map(lambda at: self._plan(at, ahead), range(len(self._tracks)))
        self._shot_count += bool(ahead)
        is_first = True
        while True:
            ahead.extend(islice(held, max(self._reach + 1 - len(ahead), 0)))
            if not ahead:
                return
            own = ahead.popleft()
            results, reports = self._denoise_frame(
                own, [*behind, *islice(ahead, self._reach)], plans, progress
            )
            # Keeping every frame's report would use unbounded memory, so a shot's first frame represents it.
            self._reports += reports * is_first
            self._frame_count, is_first = self._frame_count + 1, False
            yield own.frame, results
            behind.append(own)

    def _plan(self, at: int, first: deque[_BufferedFrame]) -> Any:
        if len(first) < 2 or not isinstance(operation := self._tracks[at].operation, Planning):
            return None
        sampler = Sampler[Slot](len(first))
        for slot in (each.slots[at] for each in first):
            sampler.add(slot, slot.plane.is_blank)
        return operation.plan([[self._task(at, slot) for slot in pair] for pair in sampler.pairs])

    def _task(self, at: int, slot: Slot) -> PlaneTask:
        index = self._frame_count * len(self._tracks) + at
        return PlaneTask(slot, index, ignore_progress, {}, steps=self._tracks[at].steps)

    def _denoise_frame(
        self,
        own: _BufferedFrame,
        neighbours: list[_BufferedFrame],
        plans: list[Any],
        progress: Callable[[int], Progress],
    ) -> tuple[list[np.ndarray], list[Report]]:
        results = [plane.pixels.copy() for plane in own.frame.planes]

        def denoise(at: int) -> Report:
            track, task = self._tracks[at], self._task(at, own.slots[at])
            if track.operation is None:
                return dict(UNCHOSEN)
            task.plan, task.neighbours = plans[at], [each.slots[at] for each in neighbours]
            task.progress = ignore_progress if at else progress(self._frame_count)
            pixels = np.minimum(track.operation(task), task.plane.white)
            pixels = track.mask.mixed(task.plane.pixels, pixels) if track.mask else pixels
            results[track.component][track.rows] = pixels
            return task.report | {"changed": not are_equal(task.plane.pixels, pixels)}

        progress(self._frame_count)(0)
        reports = parallel_map(denoise, range(len(self._tracks)))
        for track, report in zip(self._tracks, reports, strict=True):
            name = self._header.names[track.component]
            self._warnings |= dict.fromkeys(f"{name}: {warning}" for warning in report.pop("warnings", ()))
            self._has_changed |= report["changed"]
        return results, reports

    def _report(self) -> Report:
        components = [track.component for track in self._tracks] * self._shot_count
        whole = with_channels(combined(self._reports, []), self._reports, self._header.names, components)
        whole.pop("planes", None)
        counts = f"{self._frame_count} frame(s)" + f" in {self._shot_count} shots" * (self._shot_count > 1)
        quoted = next((at for at, it in enumerate(self._reports) if it["changed"]), 0)
        if "summary" in (report := self._reports[quoted]):
            counts += f"; for {self._header.names[components[quoted]]}: {report['summary']}"
        whole |= {"frames": self._frame_count, "shots": self._shot_count, "warnings": [*self._warnings]}
        return whole | {"summary": counts, "changed": self._has_changed}


def _rows_of(frame: Frame, track: _Track) -> Plane:
    plane = frame.planes[track.component]
    return replace(plane, pixels=plane.pixels[track.rows])


def _minimum_by_cell(values: np.ndarray, down: int, across: int) -> np.ndarray:
    """Subsample a mask by taking the minimum of each cell.

    A chroma sample then changes no more than the mask allows for any pixel that it colours.
    """
    rows = np.minimum.reduceat(values, range(0, len(values), down), axis=0)
    return np.minimum.reduceat(rows, range(0, values.shape[1], across), axis=1)
