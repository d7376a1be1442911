"""Planning `--sequence`: the images of a folder, in natural order, as the frames of one stack."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job
from denoise_cli.files.discovery import is_regular
from denoise_cli.methods.pipeline.sample import SAMPLE_PLANES


def as_sequences(jobs: list[Job], reach: int) -> list[Job]:
    """Folder by folder, each job with the sources within `reach` of its own, and the first of its run."""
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
    for members in folders.values():
        members.sort(key=lambda job: _natural_order(job.source.name if job.source else ""))
        sources = [job.source for job in members if job.source]
        samples = _samples(members) if reach else {job: tuple[Job, ...]() for job in members}
        for index, job in enumerate(members):
            before, after = (
                sources[max(index - reach, 0) : index][::-1],
                sources[index + 1 : index + 1 + reach],
            )
            sample = tuple(each.source for each in samples[job] if each.source)
            linked.append(replace(job, before=tuple(before), after=tuple(after), sample=sample))
    return linked


def _samples(frames: list[Job]) -> dict[Job, tuple[Job, ...]]:
    """The first frames of each one's run. The headers show where the size changes, or a frame is broken."""
    from denoise_cli.batch.effort import pixels_in  # It loads numpy.

    runs = (tuple(run) for _, run in groupby(frames, pixels_in))
    return {job: run[:SAMPLE_PLANES] for run in runs for job in run}


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """frame9 before frame10. Splitting puts text at the even places and numbers at the odd ones."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
