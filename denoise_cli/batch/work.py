"""The work on one file: read, go through its planes, write. Local threads and Dask workers both do this."""

import io
from bisect import bisect_left
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

import denoise_cli
from denoise_cli.arguments import Report, SampleType
from denoise_cli.batch.job import Job, Outcome, attempt
from denoise_cli.batch.operations import Operation, PlaneTask
from denoise_cli.batch.region import as_stored
from denoise_cli.batch.sidecars import carry_sidecars
from denoise_cli.batch.snapshots import SnapshotTaker
from denoise_cli.batch.streams import frames_of, open_output, readable
from denoise_cli.batch.window import SequenceWindow, StackWindow
from denoise_cli.files.atomic import check_writable
from denoise_cli.files.codecs.table import FORMATS, format_for_suffix
from denoise_cli.files.discovery import status_of
from denoise_cli.files.errors import FileError, naming
from denoise_cli.files.new_type import changes_type, with_no_data
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.reading import open_picture
from denoise_cli.files.residual import Residual
from denoise_cli.files.samples import turned_upright
from denoise_cli.files.writing import check_masks, write_masks, write_picture
from denoise_cli.inspection.page.snapshot import shown_plane
from denoise_cli.methods.reports import combined, with_parts
from denoise_cli.runtime.forks import cached_property
from denoise_cli.runtime.pool import Progress, part_of

_READ, _SOLVED = 0.02, 0.97  # of a file's progress


@dataclass(frozen=True)
class Pipeline:
    """Turns a job's source into its target. Relative paths start at `base`."""

    operation: Operation
    quality: int | None = None
    strip: bool = False
    base: Path = Path()
    dtype: SampleType | None = None
    nodata: float | None = None
    neighbors: int = 0
    keeps_size: bool = True
    takes_snapshots: bool = False

    @cached_property
    def _sequence(self) -> SequenceWindow:
        return SequenceWindow(self.base, self.nodata)

    def __call__(self, job: Job, max_pixels: int, progress: Progress) -> Outcome:
        if job.replaces and job.source:
            # A worker may die after replacing a file and before saying so; its job then runs again.
            status = status_of(self.base / job.source)
            if status and (status.st_mtime_ns, status.st_size) != job.replaces:
                return Outcome(job, "skipped", {"reason": "it was replaced after this run began"})
        if job.up_to_date:
            return self._revisit(job, max_pixels, progress)
        taker = SnapshotTaker()
        outcome = attempt(job, lambda: self._convert_each(job, max_pixels, progress, taker))
        if outcome.status != "ok":
            return outcome
        outcome.report["warnings"] += taker.warnings
        return replace(outcome, snapshot=taker.snapshot)

    def _revisit(self, job: Job, max_pixels: int, progress: Progress) -> Outcome:
        """Read an earlier run's result, so that the page of a resumed run shows every file."""
        assert job.source and job.target
        progress(0)
        taker = SnapshotTaker()
        taker.take_from_files(self.base / job.source, self.base / job.target, self.nodata, max_pixels)
        report: Report = {"reason": "up to date"} | ({"warnings": taker.warnings} if taker.warnings else {})
        return Outcome(job, "skipped", report, is_too_large=taker.is_too_large, snapshot=taker.snapshot)

    def _convert_each(self, job: Job, max_pixels: int, progress: Progress, taker: SnapshotTaker) -> Report:
        """The frames of a pipe reach stdout as they are done, and a file when all are."""
        frames = frames_of(job.source, self.base)
        source, is_last = next(frames)
        output = partial(open_output, job.target, self.base, job.make_folders)
        if is_last:
            return self._convert(job, source, output(), max_pixels, progress, taker)
        if job.residual:
            raise FileError("--residual cannot take frames that follow each other; save them as files first")
        if job.mask or job.format not in (None, "png", "jpeg", "pnm"):
            which = "--mask-out" if job.mask else FORMATS[job.format or "other"].label
            raise FileError(f"{which} cannot take frames that follow each other; PNG, JPEG and PNM can")
        reports: list[Report] = []
        with output() if job.target else nullcontext() as file:
            for frame in chain([source], (frame for frame, _ in frames)):
                try:
                    buffer = io.BytesIO()
                    reports.append(
                        self._convert(job, frame, nullcontext(buffer), max_pixels, progress, taker)
                    )
                except FileError as error:
                    raise type(error)(f"frame {len(reports) + 1}: {error}") from error
                with nullcontext(file) if file else output() as target:
                    target.write(buffer.getbuffer())
        taker.snapshot = taker.snapshot and replace(taker.snapshot, which=f"frame 1 of {len(reports)}")
        return combined(reports, [], "frame")

    def _convert(
        self,
        job: Job,
        source: Path | bytes,
        output: AbstractContextManager[BinaryIO],
        max_pixels: int,
        progress: Progress,
        taker: SnapshotTaker,
    ) -> Report:
        reports: list[Report] = []
        packed_masks: list[tuple[np.ndarray, tuple[int, ...]]] = []

        def transform(plane: Plane) -> np.ndarray:
            index, count = len(reports), picture.plane_count
            # A thumbnail is little work beside its picture, so it gets no part of the bar.
            start, stop = (main_planes_before(at) / main_count for at in (index, index + 1))
            solving = part_of(part_of(progress, _READ, _SOLVED), start, stop)
            is_frame = (count == 1 or picture.has_layers) and bool(job.before or job.after)
            slot, neighbours = (
                self._sequence.around(job, picture, plane, index, max_pixels)
                if is_frame
                else stack.around(plane)
            )
            mask = np.zeros(plane.pixels.shape, bool) if job.mask else None
            task = PlaneTask(slot, index, solving, {}, mask, changes_type(plane, self.dtype), neighbours)
            task.orientation, task.is_preview = picture.metadata.orientation, index in previews
            solving(0)
            pixels = self.operation(task)
            solving(1)
            reports.append(task.report)
            if task.mask is not None:
                packed_masks.append((np.packbits(task.mask), task.mask.shape))
            return pixels

        def observe(plane: Plane, result: np.ndarray) -> None:
            if (index := len(reports) - 1) in previews:
                return
            if residual:
                residual.add(plane, result)
            if self.takes_snapshots and main_planes_before(index) == shown:
                taker.take(plane, result, picture.metadata.orientation, shown_name)

        def main_planes_before(index: int) -> int:
            return index - bisect_left(previews, index)

        # The source closes first, as Windows cannot replace an open file; the target lands last.
        with ExitStack() as outputs, open_picture(source, max_pixels) as picture:
            target = outputs.enter_context(output)
            mask_file = job.mask and outputs.enter_context(open_output(job.mask, self.base, job.make_folders))
            mask_format = format_for_suffix(job.mask.suffix) or "png" if job.mask else None
            if mask_format:
                with naming(job.mask):
                    check_masks(picture, mask_format)
            file_format, suffix = job.format or picture.format, job.target.suffix if job.target else ""
            previews = sorted(picture.previews) if file_format == picture.format else []  # Others drop them.
            main_count, (shown, shown_name) = picture.without_previews().plane_count, shown_plane(picture)
            residual = outputs.enter_context(self._residual(job, picture))
            stack = StackWindow(with_no_data(picture, self.nodata), self.neighbors)
            notes = write_picture(
                stack.picture,
                target,
                file_format,
                transform,
                quality=self.quality,
                strip=self.strip,
                suffix=suffix,
                dtype=self.dtype,
                keeps_size=self.keeps_size,
                replaces_source=job.replaces is not None,
                observe=observe,
            )
            notes += carry_sidecars(job, self.base, self.strip, outputs) + self._split_links(job)
            if mask_format and mask_file:
                masks = (_unpacked(*packed) for packed in packed_masks)
                write_masks(picture, masks, mask_file, mask_format)
            if residual and job.residual:
                file = outputs.enter_context(open_output(job.residual, self.base, job.make_folders))
                with naming(job.residual):
                    residual.write(file, format_for_suffix(job.residual.suffix) or "tiff")
            reports = [report for index, report in enumerate(reports) if index not in previews]
            copied = picture.copied_parts if file_format == picture.format else ()
            return with_parts(combined(reports, [*picture.warnings, *notes]), picture.parts, copied)

    def _residual(self, job: Job, picture: Picture) -> AbstractContextManager[Residual | None]:
        """Refuses now a file that could not be written after the work."""
        if job.residual and not job.make_folders:
            with naming(job.residual):
                check_writable(self.base / job.residual)
        return Residual(picture) if job.residual else nullcontext()

    def _split_links(self, job: Job) -> list[str]:
        status = status_of(self.base / job.source) if job.replaces and job.source else None
        others = status.st_nlink - 1 if status else 0
        return (
            [f"it had {others} other name(s) (hard links), which keep the old pixels"] if others > 0 else []
        )


def _unpacked(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.unpackbits(bits, count=int(np.prod(shape))).reshape(shape).view(bool)


def estimate_file(
    job: Job,
    max_pixels: int,
    progress: Progress,
    sigma_map: bool = False,
    profile: bool = False,
    assume: str | None = None,
    noise_region: str | None = None,
) -> Outcome:
    """Estimate the noise of each plane of a job's source, and map that of the first if asked to."""

    def work() -> Report:
        reports: list[Report] = []
        with open_picture(readable(job.source), max_pixels) as stored:
            picture = stored.without_previews()
            for plane in picture.planes():
                region = (
                    as_stored(noise_region, plane.size, picture.metadata.orientation)
                    if noise_region
                    else None
                )
                report = denoise_cli.estimate(
                    plane.pixels,
                    valid=plane.valid,
                    sigma_map=sigma_map and not reports,
                    profile=profile,
                    assume=assume,
                    noise_region=region,
                )
                if "sigma_map" in report:
                    upright = turned_upright(np.array(report["sigma_map"]), picture.metadata.orientation)
                    report["sigma_map"] = upright.tolist()
                reports.append(report)
                progress(len(reports) / picture.plane_count)
            profiles = [report.pop("profile") for report in reports if profile]
            return combined(reports, []) | ({"profiles": profiles} if profile else {})

    return attempt(job, work)
