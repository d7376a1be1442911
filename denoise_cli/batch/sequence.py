"""Plans `--sequence`, which treats a folder's images as the frames of one stack (or several, for DICOM)."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job
from denoise_cli.files.codecs.table import SNIFF_BYTES, format_of
from denoise_cli.files.discovery import is_regular
from denoise_cli.methods.pipeline.sample import SAMPLE_PLANES


def as_sequences(jobs: list[Job], reach: int) -> list[Job]:
    """Return the jobs, each linked to other frames in its folder.

    A job gets the sources within `reach` of its own as neighbours, and the first frames of its run as the
    sample for its plan.
    """
    folders: dict[Path, list[Job]] = defaultdict(list)
    for job in (job for job in jobs if not (job.unsupported or job.is_raw)):
        if job.source is None or not (job.problem or is_regular(job.source) or not job.source.exists()):
            raise ArgumentError(
                "--sequence reads each frame more than once, so it needs files and not a pipe"
            )
        if job.replaces:
            raise ArgumentError(
                "--sequence cannot work --in-place: each frame needs its neighbours as they were"
            )
        folders[job.source.parent].append(job)
    linked = [job for job in jobs if job.unsupported or job.is_raw]
    for members in folders.values():
        members.sort(key=lambda job: _natural_order(job.source.name if job.source else ""))
        linked += (
            (job for frames in _sequences(members) for job in _with_neighbours(frames, reach))
            if reach
            else members
        )
    return linked


def _sequences(members: list[Job]) -> Iterator[list[Job]]:
    """Yield a folder's sequences. DICOM files are arranged by their headers, and other files by name."""
    placed = set[Job]()
    for chain, rescales_differ in _dicom_chains(members):
        placed.update(chain)
        yield [replace(job, rescales_differ=rescales_differ) for job in chain]
    yield [job for job in members if job not in placed]


def _dicom_chains(members: list[Job]) -> Iterator[tuple[list[Job], bool]]:
    """Yield each chain of DICOM slices, and whether its slices differ in their rescale slope or intercept."""
    if not (slices := {job: job.source for job in members if job.source and _is_dicom(job.source)}):
        return
    try:
        from denoise_cli.files.codecs.dicom import series
    except ImportError:  # The job itself will report that the DICOM extra is missing.
        return
    places = {job: place for job, path in slices.items() if (place := series.place_of_file(path))}
    jobs = list(places)
    for kind in series.chains_of(list(places.values())):
        for chain in ([jobs[at] for at in indexes] for indexes in kind):
            yield chain, len({places[job].rescale for job in chain}) > 1


def _is_dicom(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return format_of(path.suffix, file.read(SNIFF_BYTES)) == "dicom"
    return False


def _with_neighbours(frames: list[Job], reach: int) -> Iterator[Job]:
    sources, samples = [job.source for job in frames if job.source], _samples(frames)
    for index, job in enumerate(frames):
        before, after = sources[max(index - reach, 0) : index][::-1], sources[index + 1 : index + 1 + reach]
        sample = tuple(each.source for each in samples[job] if each.source)
        yield replace(job, before=tuple(before), after=tuple(after), sample=sample)


def _samples(frames: list[Job]) -> dict[Job, tuple[Job, ...]]:
    """Return the first frames of each frame's run.

    A run ends where the headers show that the size changes or that a frame is broken.
    """
    from denoise_cli.batch.effort import pixels_in  # This import is deferred because it loads numpy.

    runs = (tuple(run) for _, run in groupby(frames, pixels_in))
    return {job: run[:SAMPLE_PLANES] for run in runs for job in run}


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """Return a sort key that puts frame9 before frame10.

    The split puts text at the even indexes and numbers at the odd ones.
    """
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
