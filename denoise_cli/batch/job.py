"""One file's job, and what came of it."""

import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from denoise_cli.arguments import ArgumentError, Report
from denoise_cli.files.codecs.table import FormatName
from denoise_cli.files.errors import FileError

Status = Literal["ok", "skipped", "error"]


@dataclass(frozen=True, slots=True, eq=False)
class Job:
    """A source and a target; None stands for stdin or stdout."""

    source: Path | None
    target: Path | None = None
    format: FormatName | None = None
    """None keeps the source's."""
    mask: Path | None = None
    make_folders: bool = False
    reference: Path | None = None
    """What `compare` holds the source against."""
    problem: str | None = None
    """Why the job is known to fail."""
    up_to_date: bool = False
    replaces: tuple[int, int] | None = None
    """The time and size of the source, if the target is the source itself."""
    before: tuple[Path, ...] = ()
    after: tuple[Path, ...] = ()
    """The neighbouring frames of a sequence, the nearest first."""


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


def name_of(path: Path | None) -> str:
    return "-" if path is None else str(path)


def path_named(name: str) -> Path | None:
    return None if name in ("-", "/dev/stdin", "/dev/stdout") else Path(name)


def attempt(job: Job, work: Callable[[], Report]) -> Outcome:
    """Do `work`, and turn its failure into an outcome, so that one bad file does not stop the rest."""
    if job.problem:
        return Outcome(job, "error", error=job.problem)
    started, misused, trace = time.perf_counter(), False, None
    try:
        return Outcome(job, "ok", work(), seconds=time.perf_counter() - started)
    except BrokenPipeError:
        raise
    except (ArgumentError, FileError) as error:
        cause, misused = str(error), isinstance(error, ArgumentError)
    except MemoryError:
        cause = "not enough memory"
    except Exception as error:
        cause, trace = f"unexpected {type(error).__name__}: {error}", traceback.format_exc()
    return Outcome(job, "error", {}, cause, time.perf_counter() - started, misused, trace)
