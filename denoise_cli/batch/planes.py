"""The loop over a file's planes, which gives the operation each plane with its plan and its neighbours."""

from bisect import bisect_left
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from denoise_cli.arguments import Report, SampleType
from denoise_cli.batch.job import Job
from denoise_cli.batch.mask_file import MaskFile
from denoise_cli.batch.operations import Operation, PlaneTask, Planning
from denoise_cli.batch.window import SequenceWindow, Slot, StackWindow, runs_in
from denoise_cli.files.new_type import changes_type
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.methods.pipeline.sample import Sampler
from denoise_cli.methods.reports import UNCHOSEN, combined, left_because, with_channels
from denoise_cli.pixels.strips import are_equal
from denoise_cli.runtime.pool import Progress, check_cancelled, ignore_progress, part_of


class PlaneLoop:
    """Applies an operation to a picture. Call it with each plane of its `picture` attribute in turn.

    `previews` holds the indexes of the previews that will be among those planes.
    """

    def __init__(
        self,
        picture: Picture,
        operation: Operation,
        progress: Progress,
        *,
        previews: frozenset[int] = frozenset(),
        dtype: SampleType | None = None,
        neighbors: int = 0,
        plans: bool = False,
        wants_masks: bool = False,
        mask: MaskFile | None = None,
        sequence: tuple[SequenceWindow, Job, int] | None = None,
    ) -> None:
        self._operation, self._progress, self._dtype = operation, progress, dtype
        self._previews, self._wants_masks, self._sequence = sorted(previews), wants_masks, sequence
        self._mask, self.channels = mask, picture.channels()
        names = self.channels.names if self.channels else ()
        self._by_channel = [operation.for_channel(names, at) for at in range(len(names))]
        self._window, self._main = StackWindow(picture, neighbors), picture.without_previews()
        self.picture, self._count = self._window.picture, 0
        self._rescales = sequence[1].rescales_differ if sequence else plans and picture.rescales_differ
        self._plans = self._make_plans() if plans else {}
        self.reports: list[Report] = []
        self.packed_masks: list[tuple[np.ndarray, tuple[int, ...]]] = []
        self.number: int | None = None
        """The index of the last plane processed, not counting previews, or None if it was a preview."""

    def __call__(self, plane: Plane) -> np.ndarray:
        index, self._count = self._count, self._count + 1
        before = index - bisect_left(self._previews, index)
        self.number = number = None if index in self._previews else before
        # A thumbnail takes little work compared with its picture, so it gets no share of the progress bar.
        ends = (at / self._main.plane_count for at in (before, before + (number is not None)))
        solving, operation = part_of(self._progress, *ends), self._operation_for(number)
        solving(0)
        mask = self._mask and (
            self._mask.for_preview(plane)
            if number is None
            else self._mask.next_for(plane.size, plane.channels)
        )
        if mask and not mask.values.any():
            operation = None
        if self._sequence and operation:
            window, job, max_pixels = self._sequence
            slot, neighbours = window.around(job, self.picture, plane, index, max_pixels)
            plan = window.plan(job, self.picture, slot, index, max_pixels, partial(self._plan, operation))
        else:
            (slot, neighbours), plan = self._window.around(plane), self._plans.get(number)
        flags = np.zeros(plane.pixels.shape, bool) if self._wants_masks else None
        task = replace(self._task(slot), index=index, progress=solving, mask_out=flags, neighbours=neighbours)
        task.plan, task.is_preview = plan, number is None
        if operation and plane.keep_reason and (report_only := operation.for_non_image_data(plane)):
            report_only(replace(task, mask_out=None, neighbours=[]))
            pixels = plane.pixels
            task.report.update(left_because(plane.keep_reason))
        else:
            pixels = operation(task) if operation else plane.pixels
        if mask and operation:
            pixels = mask.mixed(plane.pixels, pixels)
        solving(1)
        if number is not None:
            if self._operation.method != "estimate":
                task.report["changed"] = not are_equal(plane.pixels, pixels)
            self.reports.append(task.report if operation else dict(UNCHOSEN))
        if flags is not None:
            flags = flags & mask.covers(flags.shape) if mask else flags
            self.packed_masks.append((np.packbits(flags), flags.shape))
        return pixels

    def report(self, warnings: list[str]) -> Report:
        whole = combined(self.reports, warnings)
        return with_channels(whole, self.reports, *self.channels) if self.channels else whole

    def _task(self, slot: Slot) -> PlaneTask:
        fractions = changes_type(slot.plane, self._dtype)
        return PlaneTask(
            slot,
            0,
            ignore_progress,
            {},
            fractions=fractions,
            metadata=self._main.metadata,
            rescales=self._rescales,
        )

    def _operation_for(self, number: int | None) -> Operation | None:
        if self.channels is None:
            return self._operation
        if number is not None:
            return self._by_channel[self.channels.indexes[number]]
        # A preview does not say which channel it shows, so it is processed only if all the channels have the
        # same options.
        first = self._by_channel[0]
        return first if all(each == first for each in self._by_channel) else None

    def _plan(self, operation: Operation, sample: list[list[Plane]]) -> Any:
        assert isinstance(operation, Planning)
        return operation.plan([[self._task(Slot(plane)) for plane in pair] for pair in sample])

    def _make_plans(self) -> dict[int | None, Any]:
        """Return each plane's plan, keyed by the plane's number.

        This takes an extra pass over the file. Only the samples that are still incomplete are kept in memory.
        """
        groups = {
            number: run.group_of(number)
            for run in runs_in(self._main)
            for number in range(run.first, run.first + run.total)
        }
        samplers = {group: Sampler[Plane](size) for group, size in Counter(groups.values()).items()}
        plans = dict[tuple[int, ...], Any]()
        for number, plane in enumerate(self._main.planes() if groups else ()):
            check_cancelled()
            if number in groups and (operation := self._operation_for(number)):
                samplers[group := groups[number]].add(plane, plane.is_blank)
                if samplers[group].is_complete:
                    plans[group] = self._plan(operation, samplers.pop(group).pairs)
        return {number: plans.get(group) for number, group in groups.items()}
