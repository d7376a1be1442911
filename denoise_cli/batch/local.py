"""Running jobs on this machine's threads."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from denoise_cli.batch.job import Job, Outcome
from denoise_cli.files.discovery import is_regular
from denoise_cli.runtime.pool import Progress, cores, parallel_map, thread_budget

Work = Callable[[Job, int, Progress], Outcome]
"""A function that runs a job, and refuses an image with more than the given number of pixels."""

_PIXELS_AT_ONCE = 40_000_000  # Images that run side by side share this budget of pixels.
_ALWAYS_SHARED_PIXELS = 4_000_000  # Up to this size, images run side by side however many threads there are.


class Watcher(Protocol):
    """Receives the jobs' progress and outcomes. Its methods may be called from any thread."""

    def advance(self, job: Job, share: float) -> None: ...

    def finish(self, outcome: Outcome) -> None: ...

    def note(self, message: str) -> None: ...


def run_here(jobs: list[Job], work: Work, watcher: Watcher, threads: int | None, max_pixels: int) -> None:
    """Run the jobs on this machine's threads.

    Small images run side by side, one per thread, so that their reading, solving and writing overlap. Large
    images follow one at a time, with the threads sharing their tiles, so that only one is in memory. To tell
    them apart, each job is first tried with a low pixel limit, which the reader checks against the header.
    """
    large: set[Job] = set()

    def run_if_small(job: Job) -> None:
        if not (job.source and is_regular(job.source)):  # A stream could not be read a second time.
            run(job)
            return
        outcome = work(job, shared_limit, partial(watcher.advance, job))
        if shared_limit < max_pixels and outcome.is_too_large:
            large.add(job)
        else:
            watcher.finish(outcome)

    def run(job: Job) -> None:
        watcher.finish(work(job, max_pixels, partial(watcher.advance, job)))

    with cores(threads):
        shared_limit = min(max_pixels, max(_PIXELS_AT_ONCE // thread_budget(), _ALWAYS_SHARED_PIXELS))
        parallel_map(run_if_small if min(len(jobs), thread_budget()) > 1 else run, jobs)
        for job in filter(large.__contains__, jobs):
            run(job)
