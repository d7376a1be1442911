"""One file's job, and what came of it."""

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
    """A source and a target; None stands for stdin or stdout."""

    source: Path | None
    target: Path | None = None
    format: FormatName | None = None
    """None keeps the source's."""
    mask_out: Path | None = None
    make_folders: bool = False
    reference: Path | None = None
    """What `compare` holds the source against."""
    problem: str | None = None
    """Why the job is known to fail."""
    unsupported: str | None = None
    """Why its source, which was found in a folder, is known to be skipped."""
    was_found: bool = False
    """In a folder, and not named by the user."""
    is_raw: bool = False
    """Its source is known to be a camera raw file."""
    up_to_date: bool = False
    earlier: Report | None = None
    """The report of the result that is up to date, if it has a record."""
    replaces: tuple[int, int] | None = None
    """The time and size of the source, if the target is the source itself."""
    before: tuple[Path, ...] = ()
    after: tuple[Path, ...] = ()
    """The neighbouring frames of a sequence, the nearest first."""
    sample: tuple[Path, ...] = ()
    """The first frames of its run, which settle the plan."""
    rescales_differ: bool = False
    """A stored value means something else in each frame of its sequence."""
    residual: Path | None = None
    has_chosen_residual: bool = False
    """The user named only the residual's folder."""
    stale_sidecars: tuple[Path, ...] = ()
    """They came with the earlier result, and the source has them no more."""
    foreign_sidecars: tuple[Path, ...] = ()
    """They have the target's name, and are not ours."""

    @property
    def cannot_run(self) -> bool:
        return bool(self.problem or self.unsupported)

    @property
    def extras(self) -> dict[str, Path]:
        """Its outputs besides the target, by what they are."""
        return {what: path for what, path in (("mask", self.mask_out), ("residual", self.residual)) if path}


@dataclass(frozen=True)
class Outcome:
    job: Job
    status: Status
    report: Report = field(default_factory=dict)
    error: str | None = None
    seconds: float = 0.0
    misused: bool = False
    """The error was an option that does not suit the image."""
    trace: str | None = None
    """Where an error that nobody foresaw came from."""
    is_too_large: bool = False
    """The error was the limit on pixels."""
    is_unsupported: bool = False
    """It was skipped as an image of a kind that cannot be handled."""
    snapshots: "tuple[Snapshot, ...]" = ()
    """Its pictures for the page of `--html`."""

    @property
    def findings(self) -> Report:
        """The report of its result, which an earlier run may have made."""
        earlier = self.job.earlier or {}
        warnings = [*earlier.get("warnings", ()), *self.report.get("warnings", ())]
        seen = {"changed": any(each.rms for each in self.snapshots)} if self.snapshots else {}
        return seen | earlier | self.report | {"warnings": warnings}

    @property
    def groups(self) -> list[Group]:
        """Those that count it, in the terminal and on the page. Its card goes under the first."""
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
    """Of a job that `cannot_run`."""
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
        # The options of a folder's run are meant for its other pictures.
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
