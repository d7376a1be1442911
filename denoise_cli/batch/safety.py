"""The checks that keep a run from destroying an input, one of its own outputs, or a terminal's screen."""

import os
import stat
import sys
from collections.abc import Iterable
from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job, name_of
from denoise_cli.files.discovery import real_path, status_of


def check_stdin(sources: list[Path | None]) -> None:
    if sources.count(None) > 1:
        raise ArgumentError("stdin (-) can be read only once")
    if None in sources and (sys.stdin is None or sys.stdin.isatty()):
        raise ArgumentError("- reads an image from stdin, but nothing is piped in")


def without_repeats(jobs: list[Job]) -> list[Job]:
    """Drop the jobs that would do the same again, as in `a.png ./a.png`."""
    unique: dict[tuple[str, str], Job] = {}
    for job in jobs:
        key = _place(job.source), _place(job.target)
        if key not in unique or unique[key].was_found > job.was_found:  # A named file is never skipped.
            unique[key] = job
    return list(unique.values())


def check_targets(jobs: list[Job], in_place: bool) -> None:
    """Refuse outputs that clash with each other or with an input, or that are a terminal."""
    inputs = {_identity(job.source) for job in jobs} - {None}
    writers: dict[str, Job] = {}
    for job in (job for job in jobs if not job.cannot_run):
        for output in [job.target, job.mask] if job.mask else [job.target]:
            _check_not_terminal(output)
            if other := writers.get(place := _place(output)):
                names = f"{name_of(other.source)} and {name_of(job.source)}"
                who = "the result and its mask" if other is job else names
                raise ArgumentError(f"{who} would both be written to {name_of(output)}")
            writers[place] = job
            if (identity := _identity(output)) not in inputs:
                continue
            if output is not job.target or identity != _identity(job.source):
                raise ArgumentError(f"{output} is an input, and an output of {name_of(job.source)} too")
            if not in_place:
                raise ArgumentError(f"{output} is an input; add --in-place to replace it")


def check_picture_target(target: Path | None, sources: Iterable[Path | None]) -> None:
    """The same for a figure, which is made from several sources."""
    _check_not_terminal(target)
    if _identity(target) in {_identity(source) for source in sources} - {None}:
        raise ArgumentError(f"{target} is an input; give the figure another name")


def _check_not_terminal(target: Path | None) -> None:
    if target is None and sys.stdout is None:
        raise ArgumentError("stdout is closed; name a file with -o")
    if sys.stdout.isatty() if target is None else _is_terminal(target):
        raise ArgumentError("will not write an image to a terminal; redirect it, or name a file with -o")


def _is_terminal(path: Path) -> bool:
    status = status_of(path)
    if not (status and stat.S_ISCHR(status.st_mode)):
        return False
    try:
        with path.open("ab", buffering=0) as device:
            return device.isatty()
    except OSError:
        return False


def _identity(path: Path | None) -> tuple[int, int] | None:
    """The same for every name of a file that exists."""
    status = status_of(path)
    return (status.st_dev, status.st_ino) if status else None


def _place(path: Path | None) -> str:
    """The same for every spelling of a path, whether or not it exists."""
    place = os.path.normcase(real_path(path)) if path else "-"
    return place.casefold() if sys.platform == "darwin" else place
