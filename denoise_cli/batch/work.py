"""Processes one file, from reading its source to writing its record, on a local thread or a Dask worker."""

from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from denoise_cli.arguments import Report, SampleType
from denoise_cli.batch.job import Job, Outcome, attempt
from denoise_cli.batch.landing import Landing
from denoise_cli.batch.operations import Operation
from denoise_cli.batch.pictures import convert_frames, convert_picture
from denoise_cli.batch.records import Settings
from denoise_cli.batch.streams import open_input
from denoise_cli.batch.window import SequenceWindow
from denoise_cli.files.codecs.table import Y4M_SIGNATURE, sniff
from denoise_cli.files.concatenation import files_in
from denoise_cli.files.discovery import status_of
from denoise_cli.files.parts import check_has_parts
from denoise_cli.runtime.forks import cached_property, importing
from denoise_cli.runtime.pool import Progress

if TYPE_CHECKING:
    from denoise_cli.batch.snapshots import SnapshotTaker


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
    mask: Path | None = None
    parts: tuple[str, ...] = ()
    settings: Settings | None = None
    updates: bool = False

    @cached_property
    def sequence(self) -> SequenceWindow:
        return SequenceWindow(self.base, self.nodata, self.parts)

    @cached_property
    def provenance(self) -> str:
        with importing():
            from denoise_cli.batch.provenance import provenance_of

        return provenance_of(self.settings, self.base) if self.settings else ""

    def __call__(self, job: Job, max_pixels: int, progress: Progress) -> Outcome:
        if job.replaces and job.source:
            # A worker may die after replacing a file but before reporting it, and its job then runs again.
            status = status_of(self.base / job.source)
            if status and (status.st_mtime_ns, status.st_size) != job.replaces:
                return Outcome(job, "skipped", {"reason": "it was replaced after this run began"})
        if job.up_to_date:
            return self._revisit(job, max_pixels, progress)
        taker = _snapshot_taker() if self.takes_snapshots else None

        def convert() -> Report:
            # A later `--update` needs a record of this run's findings for its HTML page.
            keeps_record = self.updates or (self.takes_snapshots and not job.replaces)
            landing = Landing(job, self.base, self.settings if keeps_record else None)
            report = _convert(Conversion(self, job, landing, max_pixels, progress, taker))
            if taker:
                taker.finish(landing)
            report["warnings"] += landing.finish(report, self.updates)
            return report

        outcome = attempt(job, convert)
        if outcome.status != "ok" or not taker:
            return outcome
        outcome.report["warnings"] += taker.warnings
        return replace(outcome, snapshots=taker.snapshots)

    def _revisit(self, job: Job, max_pixels: int, progress: Progress) -> Outcome:
        """Read an earlier run's result, so that the page of a resumed run shows every file."""
        assert job.source and job.target
        progress(0)
        taker = _snapshot_taker()
        taker.revisit(self.base / job.source, self.base / job.target, self.nodata, self.parts, max_pixels)
        report: Report = {"reason": "up to date"} | ({"warnings": taker.warnings} if taker.warnings else {})
        return Outcome(job, "skipped", report, is_too_large=taker.is_too_large, snapshots=taker.snapshots)


def _snapshot_taker() -> "SnapshotTaker":
    with importing():
        from denoise_cli.batch.snapshots import SnapshotTaker

    return SnapshotTaker()


class Conversion(NamedTuple):
    """A running job, and everything that its conversion needs."""

    pipeline: Pipeline
    job: Job
    landing: Landing
    max_pixels: int
    progress: Progress
    taker: "SnapshotTaker | None"


def _convert(work: Conversion) -> Report:
    """Convert the source, which may be a video, a single file or several concatenated files."""
    job, base = work.job, work.pipeline.base
    path = base / job.source if job.source and not (base / job.source).is_fifo() else None
    with open_input(job.source, base) as stream:
        format = sniff(stream.at(0, len(Y4M_SIGNATURE)))
        if format == "y4m":
            check_has_parts(format, work.pipeline.parts)
            with importing():
                from denoise_cli.batch.video import convert_video

            return convert_video(work, stream)
        if path is None or format in ("png", "jpeg"):
            first, is_last = next(frames := files_in(stream))
            if not is_last:
                return convert_frames(work, chain([first], (frame for frame, _ in frames)))
            # A file is opened again by its path, which is needed to find its sidecars and neighbours.
            source = path or first
            del first
        else:
            source = path
    return convert_picture(work, source, work.landing.open("result", job.target))
