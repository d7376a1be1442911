"""Estimates the relative amount of work in each job, for the progress bar."""

from collections import defaultdict
from statistics import fmean

from denoise_cli.batch.job import Job
from denoise_cli.files.discovery import is_regular, status_of
from denoise_cli.files.errors import FileError, TooLargeError
from denoise_cli.files.reading import open_picture

# At most this many files with each suffix are opened, because a reader may load the whole file before it
# looks at the header.
_MAX_FILES_OPENED = 8
_CHANNELS = 3
# An up-to-date job costs this fraction of a full one: it is read for the HTML page, but not denoised.
_UP_TO_DATE_COST = 0.1


def efforts_of(jobs: list[Job]) -> dict[Job, float]:
    """Return each job's estimated work, in samples.

    The number of samples per byte differs tenfold between formats, so it is measured from a few headers.
    """
    if len(jobs) == 1:
        return {jobs[0]: 1}
    sizes, by_suffix = dict[Job, int](), defaultdict[str, list[Job]](list)
    for job in jobs:
        if job.source and is_regular(job.source) and (status := status_of(job.source)) and status.st_size:
            sizes[job] = status.st_size
            by_suffix[job.source.suffix.lower()].append(job)
    efforts: dict[Job, float] = {}
    for alike in by_suffix.values():
        opened = sorted(alike, key=sizes.__getitem__, reverse=True)[:: -(-len(alike) // _MAX_FILES_OPENED)]
        # `pixels_in` counts only the first plane, so for a stack the file size is the better estimate.
        known = {job: max(_CHANNELS * pixels_in(job), sizes[job]) for job in opened}
        samples_per_byte = sum(known.values()) / sum(sizes[job] for job in opened)
        efforts |= {job: known.get(job, sizes[job] * samples_per_byte) for job in alike}
    usual = fmean(efforts.values() or [1])  # This stands in where the size is unknown, as for a pipe.
    return {job: efforts.get(job, usual) * (_UP_TO_DATE_COST if job.up_to_date else 1) for job in jobs}


def pixels_in(job: Job) -> int:
    """Return the number of pixels in the first plane of the job's source, or 0 if it cannot be read.

    With a limit of 0 pixels, every reader refuses the image before decoding it, and the error gives its size.
    """
    assert job.source
    try:
        with open_picture(job.source, max_pixels=0, raw_refusal=None):
            return 0
    except TooLargeError as error:
        return error.pixels
    except (FileError, MemoryError):
        return 0
