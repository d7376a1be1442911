"""Planning `--sequence`: the images of a folder, in natural order, as the frames of one stack."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job
from denoise_cli.files.discovery import is_regular, status_of


def as_sequences(jobs: list[Job], reach: int) -> list[Job]:
    """Folder by folder, each job with the sources within `reach` of its own."""
    folders: dict[Path, list[Job]] = defaultdict(list)
    for job in (job for job in jobs if not job.unsupported):
        if job.source is None or not (job.problem or is_regular(job.source) or not job.source.exists()):
            raise ArgumentError(
                "--sequence reads each frame more than once, so it needs files and not a pipe"
            )
        if job.replaces:
            raise ArgumentError(
                "--sequence cannot work --in-place: each frame needs its neighbours as they were"
            )
        folders[job.source.parent].append(job)
    linked = [job for job in jobs if job.unsupported]
    for folder, members in folders.items():
        members.sort(key=lambda job: _natural_order(job.source.name if job.source else ""))
        sources = [job.source for job in members if job.source]
        for index, job in enumerate(members):
            before, after = (
                sources[max(index - reach, 0) : index][::-1],
                sources[index + 1 : index + 1 + reach],
            )
            # The folder's own time moves when a frame is added, renamed or deleted.
            up_to_date = job.up_to_date and _is_newer(job.target, [folder, *before, *after])
            linked.append(replace(job, before=tuple(before), after=tuple(after), up_to_date=up_to_date))
    return linked


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """frame9 before frame10. Splitting puts text at the even places and numbers at the odd ones."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def _is_newer(target: Path | None, paths: list[Path]) -> bool:
    output, inputs = status_of(target), filter(None, map(status_of, paths))
    return output is not None and all(output.st_mtime_ns >= each.st_mtime_ns for each in inputs)
