"""The work on one file: read, go through its planes, write. Local threads and Dask workers both do this."""

import io
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from denoise_cli.arguments import Report, SampleType
from denoise_cli.batch.job import Job, Outcome, attempt
from denoise_cli.batch.landing import Landing
from denoise_cli.batch.mask_file import open_mask
from denoise_cli.batch.operations import Operation
from denoise_cli.batch.planes import PlaneLoop
from denoise_cli.batch.records import Settings
from denoise_cli.batch.sidecars import carry_sidecars
from denoise_cli.batch.snapshots import SnapshotTaker
from denoise_cli.batch.streams import open_input, open_live_output
from denoise_cli.batch.window import SequenceWindow, is_one_frame
from denoise_cli.files.atomic import check_writable
from denoise_cli.files.codecs.contract import PixelLimit
from denoise_cli.files.codecs.table import FORMATS, Y4M_SIGNATURE, format_for_suffix, sniff
from denoise_cli.files.concatenation import files_in
from denoise_cli.files.discovery import status_of
from denoise_cli.files.errors import FileError, UnsupportedError, naming
from denoise_cli.files.new_type import with_no_data
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.reading import open_picture
from denoise_cli.files.residual import Residual, may_be_residual_of
from denoise_cli.files.stream import Stream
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
    mask: Path | None = None
    recorded: Settings | None = None
    """What goes into each result's record, if records are kept."""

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
        outcome = attempt(job, lambda: self._landed(job, max_pixels, progress, taker))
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

    def _landed(self, job: Job, max_pixels: int, progress: Progress, taker: SnapshotTaker) -> Report:
        landing = Landing(job, self.base, self.recorded)
        report = self._convert_each(job, landing, max_pixels, progress, taker)
        report["warnings"] += landing.finish(report)
        return report

    def _convert_each(
        self, job: Job, landing: Landing, max_pixels: int, progress: Progress, taker: SnapshotTaker
    ) -> Report:
        """A source is a video, one file, or files that follow each other."""
        convert = partial(self._convert, job, landing, max_pixels=max_pixels, progress=progress, taker=taker)
        path = self.base / job.source if job.source and not (self.base / job.source).is_fifo() else None
        with open_input(job.source, self.base) as stream:
            format = sniff(stream.at(0, len(Y4M_SIGNATURE)))
            if format == "y4m":
                return self._convert_video(job, landing, stream, max_pixels, progress, taker)
            if path is None or format in ("png", "jpeg"):
                first, is_last = next(frames := files_in(stream))
                if not is_last:
                    report = self._convert_frames(
                        job, landing, chain([first], (it for it, _ in frames)), convert
                    )
                    taker.name_frame(len(report["planes"]))
                    return report
                source, first = path or first, b""
            else:
                source = path
        return convert(source, landing.open("result", job.target))

    def _convert_frames(
        self, job: Job, landing: Landing, frames: Iterable[bytes], convert: Callable[..., Report]
    ) -> Report:
        """They reach stdout as they are done, and a file when all are."""
        if job.residual:
            raise FileError("--residual cannot take frames that follow each other; save them as files first")
        if job.mask_out or job.format not in (None, "png", "jpeg", "pnm"):
            which = "--mask-out" if job.mask_out else FORMATS[job.format or "other"].label
            raise FileError(f"{which} cannot take frames that follow each other; PNG, JPEG and PNM can")
        reports: list[Report] = []
        with self._flowing_output(job, landing) as target:
            for frame in frames:
                try:
                    reports.append(convert(frame, nullcontext(buffer := io.BytesIO())))
                except FileError as error:
                    raise type(error)(f"frame {len(reports) + 1}: {error}") from error
                target.write(buffer.getbuffer())
                target.flush()
        return combined(reports, [], "frame")

    def _convert_video(
        self,
        job: Job,
        landing: Landing,
        stream: Stream,
        max_pixels: int,
        progress: Progress,
        taker: SnapshotTaker,
    ) -> Report:
        from denoise_cli.batch.video import VideoLoop
        from denoise_cli.files.codecs.y4m import Header

        refused = {"another format": job.format not in (None, "y4m"), "--dtype": self.dtype}
        for what, is_asked in (refused | {"--residual": job.residual, "--mask-out": job.mask_out}).items():
            if is_asked:
                raise UnsupportedError(
                    f"a Y4M video comes back as the same kind of Y4M, so {what} cannot be had"
                )
        header = Header.read(stream, PixelLimit(max_pixels))
        with open_mask(self.mask, self.base, max_pixels) as mask_file:
            mask = mask_file.next_for((header.width, header.height), 1) if mask_file else None
        loop = VideoLoop(header, self.operation, self.neighbors, mask)
        status = status_of(job.source and self.base / job.source)
        count = status.st_size // header.frame_bytes if status else 0

        def frame_progress(index: int) -> Progress:
            return part_of(progress, index / count, (index + 1) / count) if index < count else progress

        def observe(luma: Plane, result: np.ndarray) -> None:
            if self.takes_snapshots:
                taker.take(luma, result, 1, "")

        with self._flowing_output(job, landing) as target:
            report = loop.run(header.frames(stream), target, frame_progress, observe)
        taker.name_frame(report["frames"])
        report["warnings"] += [*(mask_file.warnings if mask_file else ()), *self._split_links(job)]
        return report

    @contextmanager
    def _flowing_output(self, job: Job, landing: Landing) -> Iterator[BinaryIO]:
        is_live = job.target is None or (self.base / job.target).is_fifo()
        with (
            open_live_output(job.target, self.base) if is_live else landing.open("result", job.target) as file
        ):
            yield file
        if is_live:
            landing.check_input()

    def _convert(
        self,
        job: Job,
        landing: Landing,
        source: Path | bytes,
        output: AbstractContextManager[BinaryIO],
        max_pixels: int,
        progress: Progress,
        taker: SnapshotTaker,
    ) -> Report:
        def observe(plane: Plane, result: np.ndarray) -> None:
            if residual and loop.number is not None:
                residual.add(plane, result)
            if self.takes_snapshots and loop.number == shown:
                taker.take(plane, result, picture.metadata.orientation, shown_name)

        # The source closes first, as Windows cannot replace an open file; the target lands last.
        with ExitStack() as outputs, open_picture(source, max_pixels) as picture, ExitStack() as inputs:
            layout = picture.without_previews().plane_count, picture.metadata.orientation
            mask = inputs.enter_context(open_mask(self.mask, self.base, max_pixels, *layout))
            target = outputs.enter_context(output)
            mask_file = job.mask_out and outputs.enter_context(landing.open("mask", job.mask_out))
            mask_format = format_for_suffix(job.mask_out.suffix) or "png" if job.mask_out else None
            if mask_format:
                with naming(job.mask_out):
                    check_masks(picture, mask_format)
            file_format, suffix = job.format or picture.format, job.target.suffix if job.target else ""
            shown, shown_name = shown_plane(picture)
            residual = outputs.enter_context(self._residual(job, picture))
            previews = picture.previews if file_format == picture.format else frozenset()  # Others drop them.
            is_frame = bool(job.before or job.after) and isinstance(source, Path) and is_one_frame(picture)
            loop = PlaneLoop(
                with_no_data(picture, self.nodata),
                self.operation,
                part_of(progress, _READ, _SOLVED),
                previews=previews,
                dtype=self.dtype,
                neighbors=self.neighbors,
                plans=self.neighbors > 0,
                wants_masks=bool(job.mask_out),
                mask=mask,
                sequence=(self._sequence, job, max_pixels) if is_frame else None,
            )
            notes = write_picture(
                loop.picture,
                target,
                file_format,
                loop,
                quality=self.quality,
                strip=self.strip,
                suffix=suffix,
                dtype=self.dtype,
                keeps_size=self.keeps_size,
                replaces_source=job.replaces is not None,
                observe=observe,
            )
            notes += carry_sidecars(job, self.base, self.strip, landing, outputs) + self._split_links(job)
            notes += mask.warnings if mask else []
            if mask_format and mask_file:
                masks = (_unpacked(*packed) for packed in loop.packed_masks)
                write_masks(picture, masks, mask_file, mask_format)
            if residual and job.residual:
                file = outputs.enter_context(landing.open("residual", job.residual))
                with naming(job.residual):
                    residual.write(file, format_for_suffix(job.residual.suffix) or "tiff")
            copied = picture.copied_parts if file_format == picture.format else ()
            return with_parts(loop.report([*picture.warnings, *notes]), picture.parts, copied)

    def _residual(self, job: Job, picture: Picture) -> AbstractContextManager[Residual | None]:
        """Refuses now a file that could not be written after the work."""
        if job.residual and not job.make_folders:
            with naming(job.residual):
                check_writable(self.base / job.residual)
        name = job.source.name if job.source else None
        if (
            job.residual
            and job.has_chosen_residual
            and not may_be_residual_of(self.base / job.residual, name)
        ):
            raise FileError(
                f"its residual would replace {job.residual}, which is another picture or its residual"
            )
        return Residual(picture, name) if job.residual else nullcontext()

    def _split_links(self, job: Job) -> list[str]:
        status = status_of(self.base / job.source) if job.replaces and job.source else None
        others = status.st_nlink - 1 if status else 0
        return (
            [f"it had {others} other name(s) (hard links), which keep the old pixels"] if others > 0 else []
        )


def _unpacked(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.unpackbits(bits, count=int(np.prod(shape))).reshape(shape).view(bool)
