"""Running jobs on this machine's threads."""

from collections.abc import Callable
from functools import partial
from typing import Protocol

from denoise_cli.batch.job import Job, Outcome
from denoise_cli.files.discovery import is_regular
from denoise_cli.runtime.pool import Progress, cores, parallel_map, thread_budget

Work = Callable[[Job, int, Progress], Outcome]
"""Does a job, refusing an image of more than so many pixels."""

_PIXELS_AT_ONCE = 40_000_000  # over all threads
_ALWAYS_SHARED_PIXELS = 4_000_000


class Watcher(Protocol):
    """Hears how the jobs go, from any thread."""

    def advance(self, job: Job, share: float) -> None: ...

    def finish(self, outcome: Outcome) -> None: ...

    def note(self, message: str) -> None: ...


def run_here(jobs: list[Job], work: Work, watcher: Watcher, threads: int | None, max_pixels: int) -> None:
    """Small images go side by side, one a thread, which overlaps their reading, solving and writing.

    Large ones follow one at a time, with the threads on their tiles, so that memory is that of one. The
    reader tells them apart, from the header, when it is given a low limit.
    """
    large: set[Job] = set()

    def run_if_small(job: Job) -> None:
        if not (job.source and is_regular(job.source)):  # a stream could not be read a second time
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
