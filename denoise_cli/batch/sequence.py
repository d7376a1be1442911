"""Planning `--sequence`: the images of a folder as the frames of one stack, or of several in DICOM."""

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
    """Folder by folder, each job with the sources within `reach` of its own, and the first of its run."""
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
            (job for frames in _sequences(members) for job in _linked(frames, reach)) if reach else members
        )
    return linked


def _sequences(members: list[Job]) -> Iterator[list[Job]]:
    """DICOM files go by their headers, and all others stay in the order of their names."""
    placed = set[Job]()
    for chain, rescales_differ in _dicom_chains(members):
        placed.update(chain)
        yield [replace(job, rescales_differ=rescales_differ) for job in chain]
    yield [job for job in members if job not in placed]


def _dicom_chains(members: list[Job]) -> Iterator[tuple[list[Job], bool]]:
    """Each with whether its slices differ in their rescale."""
    if not (slices := {job: job.source for job in members if job.source and _is_dicom(job.source)}):
        return
    try:
        from denoise_cli.files.codecs.dicom import series
    except ImportError:  # The work says that the extra is missing.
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


def _linked(frames: list[Job], reach: int) -> Iterator[Job]:
    sources, samples = [job.source for job in frames if job.source], _samples(frames)
    for index, job in enumerate(frames):
        before, after = sources[max(index - reach, 0) : index][::-1], sources[index + 1 : index + 1 + reach]
        sample = tuple(each.source for each in samples[job] if each.source)
        yield replace(job, before=tuple(before), after=tuple(after), sample=sample)


def _samples(frames: list[Job]) -> dict[Job, tuple[Job, ...]]:
    """The first frames of each one's run. The headers show where the size changes, or a frame is broken."""
    from denoise_cli.batch.effort import pixels_in  # It loads numpy.

    runs = (tuple(run) for _, run in groupby(frames, pixels_in))
    return {job: run[:SAMPLE_PLANES] for run in runs for job in run}


def _natural_order(name: str) -> tuple[list[str | int], str]:
    """frame9 before frame10. Splitting puts text at the even places and numbers at the odd ones."""
    parts = re.split(r"([0-9]+)", name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name
