"""How much work each job is beside the others, for the progress bar."""

from collections import defaultdict
from statistics import fmean

from denoise_cli.batch.job import Job
from denoise_cli.files.discovery import is_regular, status_of
from denoise_cli.files.errors import FileError, TooLargeError
from denoise_cli.files.reading import open_picture

_MOST_OPENED = 8  # of each suffix, since a reader may take in the whole file before it looks at the header
_CHANNELS = 3
_ONLY_READ = 0.1  # An output that is up to date is read for the page, and not denoised.


def efforts_of(jobs: list[Job]) -> dict[Job, float]:
    """In samples. A few headers say how many a byte stands for, which differs tenfold between formats."""
    if len(jobs) == 1:
        return {jobs[0]: 1}
    sizes, by_suffix = dict[Job, int](), defaultdict[str, list[Job]](list)
    for job in jobs:
        if job.source and is_regular(job.source) and (status := status_of(job.source)) and status.st_size:
            sizes[job] = status.st_size
            by_suffix[job.source.suffix.lower()].append(job)
    efforts: dict[Job, float] = {}
    for alike in by_suffix.values():
        opened = sorted(alike, key=sizes.__getitem__, reverse=True)[:: -(-len(alike) // _MOST_OPENED)]
        # A header is refused for its first plane alone, so a stack's size in bytes says more.
        known = {job: max(_CHANNELS * pixels_in(job), sizes[job]) for job in opened}
        samples_per_byte = sum(known.values()) / sum(sizes[job] for job in opened)
        efforts |= {job: known.get(job, sizes[job] * samples_per_byte) for job in alike}
    usual = fmean(efforts.values() or [1])  # for a pipe
    return {job: efforts.get(job, usual) * (_ONLY_READ if job.up_to_date else 1) for job in jobs}


def pixels_in(job: Job) -> int:
    """Every reader refuses an image that is over the limit before it decodes it, and says its size."""
    assert job.source
    try:
        with open_picture(job.source, max_pixels=0, raw_refusal=None):
            return 0
    except TooLargeError as error:
        return error.pixels
    except (FileError, MemoryError):
        return 0
