"""Running jobs on an existing Dask cluster whose workers see the same files."""

import logging
from collections import deque
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job, Outcome
from denoise_cli.batch.local import Watcher, Work
from denoise_cli.files.errors import FileError, cause_of
from denoise_cli.runtime.pool import cores, ignore_progress, usable_cores

_CONNECT_SECONDS = 3
_POLL_SECONDS = 1
_TASKS_PER_THREAD = 2  # one running, and one ready to follow it


def run_on_cluster(
    jobs: list[Job], work: Work, watcher: Watcher, threads: int | None, max_pixels: int, address: str
) -> None:
    """One task a file, a few for each worker thread at a time. Dask reruns a dead worker's tasks."""
    client = _connect(address)
    waiting, running, finished = deque(jobs), dict[Any, Job](), SimpleQueue[Any]()

    def top_up() -> int:
        slots = sum(client.nthreads().values())
        while waiting and len(running) < _TASKS_PER_THREAD * max(slots, 1):
            future = client.submit(_Task.run, _Task(work, waiting[0], threads, max_pixels), pure=False)
            running[future] = waiting.popleft()
            future.add_done_callback(finished.put)
        return slots

    try:
        had_workers = True
        while waiting or running:
            try:
                has_workers = top_up() > 0
            except Exception as error:  # Dask reports a lost scheduler by errors of several types.
                cause = f"lost the scheduler at {address} ({cause_of(error)})"
                for job in [*running.values(), *waiting]:
                    watcher.finish(Outcome(job, "error", error=cause))
                return
            if had_workers and not has_workers:
                watcher.note(f"the scheduler at {address} has no workers; waiting for some")
            had_workers = has_workers
            with suppress(Empty):
                future = finished.get(timeout=_POLL_SECONDS)
                watcher.finish(_outcome(future, running.pop(future)))
                future.release()
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)


class _Task:
    """Not a dataclass, which Dask would take apart in search of futures."""

    def __init__(self, work: Work, job: Job, threads: int | None, max_pixels: int) -> None:
        self._work, self._job, self._threads, self._max_pixels = work, job, threads, max_pixels

    def run(self) -> Outcome:
        from distributed import get_worker

        with cores(self._threads or max(1, usable_cores() // get_worker().state.nthreads)):
            return self._work(self._job, self._max_pixels, ignore_progress)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise FileError("--scheduler needs Dask: install denoise-cli with its `cluster` extra") from None
    # Dask would log, with tracebacks, what is reported here in one line.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)
    except ValueError:
        raise ArgumentError(f"--scheduler must look like tcp://HOST:8786, not {address!r}") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise FileError(f"no Dask scheduler answers at {address} ({cause_of(error)})") from error


def _outcome(future: Any, job: Job) -> Outcome:
    from distributed import KilledWorker

    try:
        return replace(future.result(), job=job)
    except KilledWorker:
        cause = "every worker that tried it died; it may need more memory than they have"
    except CancelledError:
        cause = "the scheduler dropped it, or was lost"
    except ImportError as error:
        cause = f"the cluster needs this version of denoise-cli installed ({cause_of(error)})"
    except Exception as error:
        cause = f"failed on the cluster ({cause_of(error)})"
    return Outcome(job, "error", error=cause)
