"""The checks that keep a run from destroying an input, one of its own outputs, or a terminal's screen."""

import os
import stat
import sys
from collections.abc import Iterable
from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job, name_of
from denoise_cli.files.atomic import check_writable
from denoise_cli.files.discovery import real_path, status_of
from denoise_cli.files.errors import naming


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


def check_targets(jobs: list[Job], in_place: bool, mask: Path | None = None) -> None:
    """Refuse outputs that clash with each other or with an input, or that are a terminal."""
    inputs = {_identity(job.source) for job in jobs} - {None}
    mask_identity = _identity(mask)
    writers, written = dict[str, Job](), dict[str, str]()
    for job in (job for job in jobs if not job.cannot_run):
        if job.residual:
            _check_not_redirected(job.residual)
        for what, output in {"result": job.target, **job.extras}.items():
            _check_not_terminal(output)
            if other := writers.get(place := _place(output)):
                names = f"{name_of(other.source)} and {name_of(job.source)}"
                who = f"the {written[place]} and its {what}" if other is job else names
                raise ArgumentError(f"{who} would both be written to {name_of(output)}")
            writers[place], written[place] = job, what
            if (identity := _identity(output)) and identity == mask_identity:
                raise ArgumentError(f"{output} is the mask, and an output of {name_of(job.source)} too")
            if identity not in inputs:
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


def check_page_target(page: Path, jobs: list[Job]) -> None:
    """The same for the page, which is written last: no run should end without a place for it."""
    if _identity(page) in {_identity(job.source) for job in jobs} - {None}:
        raise ArgumentError(f"{page} is an input; give the page another name")
    _check_not_redirected(page)
    place, folder, is_folder_made = Path(_place(page)), Path(_place(page.parent)), False
    for job in jobs:
        for output in (Path(_place(path)) for path in (job.target, *job.extras.values()) if path):
            if output.is_relative_to(place):
                raise ArgumentError(f"the page and an output of {name_of(job.source)} would both be {page}")
            is_folder_made |= job.make_folders and output.is_relative_to(folder)
    if not is_folder_made or status_of(page.parent):
        with naming(page):
            check_writable(page)


def _check_not_redirected(output: Path) -> None:
    """As in `--residual a.tif < a.tif`, where no argument names the input."""
    for name, stream in ("stdin", sys.stdin), ("stdout", sys.stdout):
        try:
            status = os.fstat(stream.fileno())
        except (AttributeError, OSError, ValueError):  # It is closed, or is no file.
            continue
        if stat.S_ISREG(status.st_mode) and _identity(output) == (status.st_dev, status.st_ino):
            raise ArgumentError(f"{output} is this command's {name} too; give it another name")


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
