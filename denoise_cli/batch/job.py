"""The job for one file, and its outcome."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from denoise_cli.arguments import ArgumentError, Report
from denoise_cli.files.codecs.table import FormatName
from denoise_cli.files.errors import FileError, TooLargeError, UnsupportedError
from denoise_cli.inspection.groups import Group

if TYPE_CHECKING:
    from denoise_cli.inspection.page.snapshot import Snapshot

Status = Literal["ok", "skipped", "error"]


@dataclass(frozen=True, slots=True, eq=False)
class Job:
    """A source to read and a target to write. A path of None stands for stdin or stdout."""

    source: Path | None
    target: Path | None = None
    format: FormatName | None = None
    """The output format, or None to keep the source's format."""
    mask_out: Path | None = None
    make_folders: bool = False
    reference: Path | None = None
    """The file that `compare` scores the source against."""
    problem: str | None = None
    """The error message, if planning already knows that the job will fail."""
    unsupported: str | None = None
    """The reason for skipping a source that was found in a folder, if planning already knows one."""
    was_found: bool = False
    """Whether the source was found in a folder, rather than named by the user."""
    is_raw: bool = False
    """Whether the source is known to be a camera raw file."""
    up_to_date: bool = False
    earlier: Report | None = None
    """The report stored in the record of an up-to-date result, if there is a record."""
    replaces: tuple[int, int] | None = None
    """The source's modification time and size, if the target is the source itself."""
    before: tuple[Path, ...] = ()
    after: tuple[Path, ...] = ()
    """`before` and `after` hold the neighbouring frames in a sequence, nearest first."""
    sample: tuple[Path, ...] = ()
    """The first frames of this frame's run of equal-sized frames. The denoising plan is made from them."""
    rescales_differ: bool = False
    """Whether the frames of the sequence differ in their rescale slope or intercept."""
    residual: Path | None = None
    is_residual_auto_named: bool = False
    """Whether the program chose the residual's file name, because the user gave only a folder."""
    stale_sidecars: tuple[Path, ...] = ()
    """Sidecars that were written with the earlier result, but that the source no longer has."""
    foreign_sidecars: tuple[Path, ...] = ()
    """Sidecars that match the target's name, but that this program did not write for it."""

    @property
    def cannot_run(self) -> bool:
        return bool(self.problem or self.unsupported)

    @property
    def extras(self) -> dict[str, Path]:
        """The outputs other than the target, keyed by their role."""
        return {what: path for what, path in (("mask", self.mask_out), ("residual", self.residual)) if path}


@dataclass(frozen=True)
class Outcome:
    job: Job
    status: Status
    report: Report = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0
    misused: bool = False
    """Whether the error came from an option that does not suit the image."""
    trace: str | None = None
    """The traceback of an unexpected error."""
    is_too_large: bool = False
    """Whether the error came from exceeding the pixel limit."""
    is_unsupported: bool = False
    """Whether the file was skipped because its kind of image is not supported."""
    snapshots: "tuple[Snapshot, ...]" = ()
    """The pictures of this file for the `--html` page."""

    @property
    def findings(self) -> Report:
        """The report on the job's result, merged with that of the earlier run if the result was kept."""
        earlier = self.job.earlier or {}
        warnings = [*earlier.get("warnings", ()), *self.report.get("warnings", ())]
        seen = {"changed": any(each.rms for each in self.snapshots)} if self.snapshots else {}
        return seen | earlier | self.report | {"warnings": warnings}

    @property
    def groups(self) -> list[Group]:
        """The groups that count this file in the terminal and on the page. Its card goes under the first."""
        if self.status == "error":
            return ["failed"]
        findings = self.findings
        belongs: dict[Group, object] = {
            "warned": findings["warnings"],
            "changed": findings.get("changed"),
            "unchanged": findings.get("changed") is False,
            "skipped": self.status == "skipped",
        }
        return [group for group in belongs if belongs[group]]


def name_of(path: Path | None) -> str:
    return "-" if path is None else str(path)


def path_named(name: str) -> Path | None:
    return None if name in ("-", "/dev/stdin", "/dev/stdout") else Path(name)


def planned_outcome(job: Job) -> Outcome:
    """Return the outcome of a job for which `cannot_run` is true."""
    if job.unsupported:
        return Outcome(job, "skipped", {"reason": job.unsupported}, is_unsupported=True)
    return Outcome(job, "error", error=job.problem)


def attempt(job: Job, work: Callable[[], Report]) -> Outcome:
    """Do `work`, and turn its failure into an outcome, so that one bad file does not stop the rest."""
    if job.cannot_run:
        return planned_outcome(job)
    started = time.perf_counter()
    try:
        outcome = Outcome(job, "ok", work())
    except BrokenPipeError:
        raise
    except (ArgumentError, FileError) as error:
        misused, is_too_large = isinstance(error, ArgumentError), isinstance(error, TooLargeError)
        outcome = Outcome(job, "error", error=str(error), misused=misused, is_too_large=is_too_large)
        # A file found in a folder is skipped if it is unsupported. So is a raw file that the options or the
        # pixel limit rule out, since those were meant for the folder's other pictures.
        if job.was_found and (
            isinstance(error, UnsupportedError) or (job.is_raw and (misused or is_too_large))
        ):
            outcome = Outcome(job, "skipped", {"reason": str(error)}, is_unsupported=True)
    except MemoryError:
        outcome = Outcome(job, "error", error="not enough memory")
    except Exception as error:
        cause = f"unexpected {type(error).__name__}: {error}"
        outcome = Outcome(job, "error", error=cause, trace=traceback.format_exc())
    return replace(outcome, seconds=time.perf_counter() - started)
