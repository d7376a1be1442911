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
    """Drop the jobs that duplicate another, as in `a.png ./a.png`."""
    unique: dict[tuple[str, str], Job] = {}
    for job in jobs:
        key = _path_key(job.source), _path_key(job.target)
        if key not in unique or unique[key].was_found > job.was_found:
            # Prefer the job for a named file, since that one is never skipped.
            unique[key] = job
    return list(unique.values())


def check_targets(jobs: list[Job], in_place: bool, mask: Path | None = None) -> None:
    """Refuse outputs that clash with each other or with an input, or that are a terminal."""
    inputs = {_file_key(job.source) for job in jobs} - {None}
    mask_identity = _file_key(mask)
    writers, written = dict[str, Job](), dict[str, str]()
    for job in (job for job in jobs if not job.cannot_run):
        if job.residual:
            _check_not_redirected(job.residual)
        for what, output in {"result": job.target, **job.extras}.items():
            _check_not_terminal(output)
            if other := writers.get(place := _path_key(output)):
                names = f"{name_of(other.source)} and {name_of(job.source)}"
                who = f"the {written[place]} and its {what}" if other is job else names
                raise ArgumentError(f"{who} would both be written to {name_of(output)}")
            writers[place], written[place] = job, what
            if (identity := _file_key(output)) and identity == mask_identity:
                raise ArgumentError(f"{output} is the mask, and an output of {name_of(job.source)} too")
            if identity not in inputs:
                continue
            if output is not job.target or identity != _file_key(job.source):
                raise ArgumentError(f"{output} is an input, and an output of {name_of(job.source)} too")
            if not in_place:
                raise ArgumentError(f"{output} is an input; add --in-place to replace it")


def check_picture_target(target: Path | None, sources: Iterable[Path | None]) -> None:
    """Refuse a figure's target if it is a terminal or one of the figure's sources."""
    _check_not_terminal(target)
    if _file_key(target) in {_file_key(source) for source in sources} - {None}:
        raise ArgumentError(f"{target} is an input; give the figure another name")


def check_page_target(page: Path, jobs: list[Job]) -> None:
    """Refuse a path for the HTML page that clashes with an input or an output, or that cannot be written.

    The page is written last, so this check keeps a run from finishing with nowhere to put it.
    """
    if _file_key(page) in {_file_key(job.source) for job in jobs} - {None}:
        raise ArgumentError(f"{page} is an input; give the page another name")
    _check_not_redirected(page)
    place, folder, is_folder_made = Path(_path_key(page)), Path(_path_key(page.parent)), False
    for job in jobs:
        for output in (Path(_path_key(path)) for path in (job.target, *job.extras.values()) if path):
            if output.is_relative_to(place):
                raise ArgumentError(f"the page and an output of {name_of(job.source)} would both be {page}")
            is_folder_made |= job.make_folders and output.is_relative_to(folder)
    if not is_folder_made or status_of(page.parent):
        with naming(page):
            check_writable(page)


def _check_not_redirected(output: Path) -> None:
    """Refuse an output that is also stdin or stdout.

    An example is `--residual a.tif < a.tif`, where no argument names the input.
    """
    for name, stream in ("stdin", sys.stdin), ("stdout", sys.stdout):
        try:
            status = os.fstat(stream.fileno())
        except (AttributeError, OSError, ValueError):  # The stream is closed, or is not a real file.
            continue
        if stat.S_ISREG(status.st_mode) and _file_key(output) == (status.st_dev, status.st_ino):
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


def _file_key(path: Path | None) -> tuple[int, int] | None:
    """Return a key that is the same for every name of an existing file, or None if there is no such file."""
    status = status_of(path)
    return (status.st_dev, status.st_ino) if status else None


def _path_key(path: Path | None) -> str:
    """Return a key that is the same for every spelling of a path, whether or not the file exists."""
    place = os.path.normcase(real_path(path)) if path else "-"
    return place.casefold() if sys.platform == "darwin" else place
